"""A pair of ties as a NumPyro distribution."""

import copy
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.util import promote_shapes, validate_sample

from jcrep_jax.model.pair import Joint

_STATES = ((0, 0), (1, 0), (0, 1), (1, 1))
# Its exponential is finite in float32.
_LARGEST_EXPONENT = 80.0


class BivariateBernoulli(Distribution):
    """(A_ij, A_ji), with probabilities in proportion to (1, λ_ij, λ_ji, η λ_ij λ_ji).

    Args:
        forward: λ_ij.
        backward: λ_ji.
        eta: the odds ratio between the two ties. 1 makes them independent.
    """

    arg_constraints: ClassVar[dict[str, Any]] = dict.fromkeys(  # type: ignore[misc]
        ("forward", "backward", "eta"), constraints.nonnegative
    )
    support = constraints.independent(constraints.boolean, 1)
    has_enumerate_support = True

    def __init__(
        self,
        forward: ArrayLike,
        backward: ArrayLike,
        eta: ArrayLike,
        *,
        validate_args: bool | None = None,
    ) -> None:
        self.forward, self.backward, self.eta = promote_shapes(forward, backward, eta)
        batch_shape = jnp.broadcast_shapes(*map(jnp.shape, (forward, backward, eta)))
        super().__init__(batch_shape, (2,), validate_args=validate_args)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        # `vmap` adds and removes axes of the parameters, and cannot update a stored shape.
        return jnp.broadcast_shapes(*map(jnp.shape, self._odds))

    @property
    def _odds(self) -> tuple[ArrayLike, ArrayLike, ArrayLike]:
        return self.forward, self.backward, self.eta

    def expand(self, batch_shape: Sequence[int]) -> Self:
        """The same distribution with a larger batch shape."""
        # NumPyro's own wrapper cannot enumerate values that are vectors.
        shape, wider = tuple(batch_shape), copy.copy(self)
        wider.forward, wider.backward, wider.eta = (jnp.broadcast_to(x, shape) for x in self._odds)
        wider._batch_shape = shape
        return wider

    @property
    def probs(self) -> Array:
        """p00, p10, p01 and p11, along the last axis."""
        return jnp.stack(_joint(*self._odds), axis=-1)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        logits = jnp.broadcast_to(jnp.log(self.probs), (*sample_shape, *self.batch_shape, 4))
        return jnp.array(_STATES)[jax.random.categorical(key, logits)]

    @validate_sample
    def log_prob(self, value: ArrayLike) -> Array:
        return _log_probability(*self._odds, jnp.asarray(value))

    @property
    def mean(self) -> Array:
        return _each_tie(*self._odds)[0]

    @property
    def variance(self) -> Array:
        return jnp.multiply(*_each_tie(*self._odds))

    @property
    def covariance(self) -> Array:
        """Cov(A_ij, A_ji), which is (η − 1) λ_ij λ_ji / Z²."""
        return _joint(*self._odds).covariance

    def entropy(self) -> Array:
        return jax.scipy.special.entr(self.probs).sum(axis=-1)

    def enumerate_support(self, expand: bool = True) -> Array:
        states = jnp.array(_STATES).reshape(4, *(1 for _ in self.batch_shape), 2)
        return jnp.broadcast_to(states, (4, *self.batch_shape, 2)) if expand else states


@jax.jit
def _joint(forward: ArrayLike, backward: ArrayLike, eta: ArrayLike) -> Joint:
    weights, _ = _scaled_weights(forward, backward, eta, True)
    return Joint._make(jnp.moveaxis(weights / weights.sum(axis=-1, keepdims=True), -1, 0))


@jax.jit
def _each_tie(forward: ArrayLike, backward: ArrayLike, eta: ArrayLike) -> tuple[Array, Array]:
    """The probabilities that each tie is present, and absent. Rounding carries none past 1."""
    p = _joint(forward, backward, eta)
    present = jnp.stack([p.p10 + p.p11, p.p01 + p.p11], axis=-1)
    absent = jnp.stack([p.p00 + p.p01, p.p00 + p.p10], axis=-1)
    return present / (present + absent), absent / (present + absent)


@jax.jit
def _log_probability(
    forward: ArrayLike, backward: ArrayLike, eta: ArrayLike, value: Array
) -> Array:
    there, back = value[..., 0], value[..., 1]
    # A tie that is neither 0 nor 1 is unobserved, and is summed out.
    agrees = jnp.stack([(there != 1 - i) & (back != 1 - j) for i, j in _STATES], axis=-1)
    part, part_scale = _scaled_weights(forward, backward, eta, agrees)
    whole, scale = _scaled_weights(forward, backward, eta, True)
    total, scale = (jnp.broadcast_to(x, part_scale.shape) for x in (whole.sum(axis=-1), scale))
    return part_scale - scale + jnp.log(part.sum(axis=-1) / total)


def _scaled_weights(
    forward: ArrayLike, backward: ArrayLike, eta: ArrayLike, states: ArrayLike
) -> tuple[Array, Array]:
    """The four weights over the largest, and its log. Those outside the mask `states` are 0.

    The product η λ_ij λ_ji can overflow, and plain logs have no gradient at 0. So each factor is
    split into a constant size, which is added in logs, and a unit that carries the gradient.
    """
    dtype = jnp.result_type(forward, backward, eta, float)
    odds = jnp.stack(jnp.broadcast_arrays(forward, backward, eta)).astype(dtype)
    odds = jnp.where(jnp.isposinf(odds), jnp.finfo(dtype).max, odds)
    constant = jax.lax.stop_gradient(odds)
    size = jnp.where(constant == 0, 1, constant)
    (f, b, e), (log_f, log_b, log_e) = (constant != 0) + (odds - constant) / size, jnp.log(size)
    units, logs, states = jnp.broadcast_arrays(
        jnp.stack([jnp.ones_like(f), f, b, e * f * b], axis=-1),
        jnp.stack([jnp.zeros_like(f), log_f, log_b, log_e + log_f + log_b], axis=-1),
        states,
    )
    top = jnp.where(states & (units != 0), logs, -jnp.inf).max(axis=-1)
    sizes = jnp.exp(jnp.minimum(logs - top[..., None], _LARGEST_EXPONENT))
    return jnp.where(states, units * sizes, 0), top
