"""What every sum over pairs returns, and how its work is shared among devices.

The sums see λ only as λ_ij = a_i · b_j, where a = u and b = v wᵀ.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, Float
from numpy.typing import NDArray

AXIS = "shards"

Factor = Float[Array, "nodes k"]
Scalar = Float[Array, ""]


class Sums(NamedTuple):
    """A sum over pairs and its derivatives in a, b and η. XLA drops the ones that go unused."""

    value: Any
    a: Any
    b: Any
    eta: Any

    def plus(self, other: "Sums") -> "Sums":
        return jax.tree.map(jnp.add, self, other)

    def times(self, factor: Any) -> "Sums":
        return jax.tree.map(lambda part: part * factor, self)


def matmul(left: Any, right: Any) -> Array:
    # GPUs and TPUs would round float32 products to TF32 or bfloat16.
    return jnp.matmul(left, right, precision="highest")


def take_rows(array: Array, rows: Any) -> Array:
    return array.at[rows].get(mode="promise_in_bounds", wrap_negative_indices=False)


def add_rows(array: Array, rows: Any, values: Any) -> Array:
    return array.at[rows].add(values, mode="promise_in_bounds", wrap_negative_indices=False)


def rounded_up(length: int, digits: int) -> int:
    """To this many leading binary digits, so that lists of like length share a compilation."""
    step = 1 << max(length.bit_length() - digits, 0)
    return -(-length // step) * step


def deal(work: NDArray, n_shards: int, capacity: int) -> tuple[NDArray, NDArray]:
    """Deal items out to shards: (items padded to one length, how many each shard has).

    Loops run to the count, not the length, so spare capacity costs no time and changes no bit of
    a result. It lets different networks, such as folds, share one compilation.
    """
    length = max(1, -(-max(capacity, len(work)) // n_shards))
    items = np.zeros((n_shards, length, *work.shape[1:]), work.dtype)
    counts = np.zeros(n_shards, np.int32)
    for shard in range(n_shards):
        share = work[shard::n_shards]
        items[shard, : len(share)], counts[shard] = share, len(share)
    return items, counts


def over_shards(mesh: Mesh | None, sum_one: Callable[..., Sums], dealt: Any, *shared: Any) -> Sums:
    """Add up `sum_one(a shard's work, *shared)`, with each shard on its own device."""

    def local(dealt: Any, shared: Any) -> Sums:
        sums = sum_one(jax.tree.map(lambda part: jnp.asarray(part)[0], dealt), *shared)
        return sums if mesh is None else jax.lax.psum(sums, AXIS)

    if mesh is None:
        return local(dealt, shared)
    everywhere = PartitionSpec()
    in_specs = (PartitionSpec(AXIS), everywhere)
    return jax.shard_map(
        local, mesh=mesh, in_specs=in_specs, out_specs=everywhere, check_vma=False
    )(dealt, shared)
