"""Stochastic variational inference, with a guide in which everything may move with η.

The guide is normal on the unconstrained scale. A mean-field guide would give η the spread that it
has with all else frozen, which is far too small. Here each other coordinate's mean is linear in
η's, which for a normal posterior gives η its exact marginal spread at the cost of one more vector.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jcrep_jax.inference.loop import COMPILER_OPTIONS
from jcrep_jax.inference.target import Target
from jcrep_jax.model.data import NetworkData

LONGEST_CHUNK = 256
_OPTIMIZER = optax.scale_by_adam(b2=0.98)
_FIRST_RATE, _LAST_RATE = 0.06, 0.002


class Guide(NamedTuple):
    mean: Any
    log_spread: Any
    slope: Any


@partial(jax.jit, static_argnums=0)
def draw(target: Target, guide: Guide, key: Any) -> Any:
    return _position(target, guide, _noise(guide, key))


def _noise(guide: Guide, key: Any) -> Any:
    # Noise in float32 is several times cheaper, and as good.
    return jax.random.normal(key, guide.mean.shape, jnp.float32).astype(guide.mean.dtype)


def _position(target: Target, guide: Guide, noise: Any) -> Any:
    position = guide.mean + jnp.exp(guide.log_spread) * noise
    slices = target.slices
    if (place := slices.get("log_eta", slices.get("eta"))) is None:
        return position
    others = jnp.arange(len(position)) != place.start
    return position + others * guide.slope * noise[place.start]


def start_guide(position: np.ndarray) -> tuple[Guide, Any]:
    guide = Guide(jnp.asarray(position), jnp.asarray(0 * position - 2.5), jnp.asarray(0 * position))
    return guide, _OPTIMIZER.init(guide)


@partial(jax.jit, static_argnums=0, donate_argnums=2, compiler_options=COMPILER_OPTIONS)
def advance_guide(
    target: Target, data: NetworkData, state: Any, key: Any, first: Any, last: Any, total: Any
) -> tuple[Any, Any]:
    """Make steps `first` to `last` of `total`. Also returns each one's estimate of the ELBO."""

    def negative_elbo(guide: Guide, noise: Any) -> Any:
        return target.potential(data, _position(target, guide, noise)) - guide.log_spread.sum()

    def noise_for(index: Any) -> Any:
        return _noise(state[0], jax.random.fold_in(key, index))

    def step(index: Any, carry: Any) -> Any:
        # Made a step ahead, the noise is a real buffer. XLA would otherwise redo it for each use.
        (guide, moments), elbos, noise = carry
        loss, grad = jax.value_and_grad(negative_elbo)(guide, noise)
        grad = jax.tree.map(lambda part: jnp.where(jnp.isfinite(part), part, 0), grad)
        direction, moments = _OPTIMIZER.update(grad, moments)
        # The rate holds for the first half, and then falls to settle the noise.
        cooled = jnp.clip(2 * index / total - 1, 0, 1).astype(loss.dtype)
        rate = _FIRST_RATE * (_LAST_RATE / _FIRST_RATE) ** cooled
        guide = jax.tree.map(lambda value, way: value - rate * way, guide, direction)
        return (guide, moments), elbos.at[index - first].set(-loss), noise_for(index + 1)

    elbos = jnp.zeros(LONGEST_CHUNK, state[0].mean.dtype)
    return jax.lax.fori_loop(first, last, step, (state, elbos, noise_for(first)))[:2]
