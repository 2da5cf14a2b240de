"""Array types, and array operations as this package needs them done."""

from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float
from numpy.typing import NDArray

Values: TypeAlias = Array | NDArray
"""An array that is in NumPy on the host, and in JAX in compiled code."""
Numeric: TypeAlias = Values | float
Elementwise: TypeAlias = Any
"""A number, or a NumPy or JAX array, in a formula that gives back whichever it was given."""
Tree: TypeAlias = Any
"""A JAX pytree. Python's types cannot describe one."""

Factor = Float[Array, "nodes k"]
Scalar = Float[Array, ""]


def platform() -> str:
    """That of the device on which new arrays go: "cpu", "gpu" or "tpu"."""
    device = jax.default_device.value
    return jax.default_backend() if device is None else str(getattr(device, "platform", device))


def is_traced(tree: Tree) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def matmul(left: Values, right: Values) -> Array:
    # GPUs and TPUs would round float32 products to TF32 or bfloat16.
    return jnp.matmul(left, right, precision="highest")


def take_rows(array: Values, rows: Values) -> Array:
    return jnp.asarray(array).at[rows].get(mode="promise_in_bounds", wrap_negative_indices=False)


def add_rows(array: Array, rows: Values, values: Values) -> Array:
    return array.at[rows].add(values, mode="promise_in_bounds", wrap_negative_indices=False)


def rounded_up(length: int, digits: int) -> int:
    """To this many leading binary digits, so that lists of like length share a compilation."""
    step = 1 << max(length.bit_length() - digits, 0)
    return -(-length // step) * step


@jax.custom_jvp
def log1p(odds: Array) -> Array:
    """As exact as log1p, by adding back what 1 + odds lost in rounding, and twice as fast."""
    z = 1 + odds
    return jnp.log(z) + jnp.where(odds < 1, odds - jnp.abs(jnp.abs(z) - 1), 0) * (2 - z)


log1p.defjvps(lambda step, _, odds: step / (1 + odds))
