"""A pair of ties as a NumPyro distribution."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.util import promote_shapes, validate_sample

from jcrep_jax.model.pair import Joint, joint, log_probability

_STATES = ((0, 0), (1, 0), (0, 1), (1, 1))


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

    def _broadcast(self, shape: tuple[int, ...]) -> list[Array]:
        return [jnp.broadcast_to(x, shape) for x in (self.forward, self.backward, self.eta)]

    @property
    def _joint(self) -> Joint:
        return joint(*self._broadcast(self.batch_shape))

    @property
    def probs(self) -> Array:
        """p00, p10, p01 and p11, along the last axis."""
        return jnp.stack(self._joint, axis=-1)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        logits = jnp.broadcast_to(jnp.log(self.probs), (*sample_shape, *self.batch_shape, 4))
        return jnp.array(_STATES)[jax.random.categorical(key, logits)]

    @validate_sample
    def log_prob(self, value: ArrayLike) -> Array:
        shape = jnp.broadcast_shapes(jnp.shape(value)[:-1], self.batch_shape)
        value = jnp.broadcast_to(jnp.asarray(value), (*shape, 2))
        forward, backward, eta = self._broadcast(shape)
        return log_probability(forward, backward, eta, value[..., 0], value[..., 1], jnp)

    @property
    def mean(self) -> Array:
        p = self._joint
        return jnp.stack([p.marginal, p.p01 + p.p11], axis=-1)

    @property
    def variance(self) -> Array:
        return self.mean * (1 - self.mean)

    @property
    def covariance(self) -> Array:
        """Cov(A_ij, A_ji), which is (η − 1) λ_ij λ_ji / Z²."""
        return self._joint.covariance

    def entropy(self) -> Array:
        return jax.scipy.special.entr(self.probs).sum(axis=-1)

    def enumerate_support(self, expand: bool = True) -> Array:
        states = jnp.array(_STATES).reshape(4, *(1 for _ in self.batch_shape), 2)
        return jnp.broadcast_to(states, (4, *self.batch_shape, 2)) if expand else states
