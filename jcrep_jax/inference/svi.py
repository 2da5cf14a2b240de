"""Stochastic variational inference, with a guide in which all may move with η and the effects.

The guide is normal on the unconstrained scale. A mean-field guide would give each of those the
spread that it has with all else held fixed, which is too small. Here they lead, and every other
coordinate's mean is linear in theirs. For a normal posterior that gives them their exact marginal
spread, at the cost of one more vector each.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from jcrep_jax import workers
from jcrep_jax.arrays import Tree, matmul
from jcrep_jax.engines.compiling import QuickUpTo, tuned_jit
from jcrep_jax.engines.data import NetworkData
from jcrep_jax.inference import preconditioner
from jcrep_jax.inference.target import Target

LONGEST_CHUNK = 256
_OPTIMIZER = optax.scale_by_adam(b2=0.98)
_FIRST_RATE, _LAST_RATE = 0.06, 0.002
# Neighbours' positions can move together, which this guide cannot say. It so overrates what sharp
# positions cost, blurs them, and leaves η too high. This share of that cost is waived.
RELIEF = 0.2
# At that cost, a dimension would shrink to nothing before its positions had found their places. So
# a fresh guide starts with more waived, which falls away over this share of the steps.
_FIRST_RELIEF, _UNFOLDING_SHARE = 0.7, 0.7
_ROOMY_SCALE = 4.0
_QUICK_UP_TO = QuickUpTo(low_rank=120, by_pair=540, waves=90)
_SHARED_FROM = 20_000  # nodes


class Guide(NamedTuple):
    mean: Array
    log_spread: Array
    slope: Array  # leading coordinates × coordinates


class State(NamedTuple):
    guide: Guide
    by_coordinate: optax.OptState  # Adam's moments
    by_site: preconditioner.Moments


@partial(jax.jit, static_argnums=0)
def draw(target: Target, guide: Guide, key: Array) -> Array:
    return _position(target, guide, _noise(guide, key))


def _noise(guide: Guide, key: Array) -> Array:
    # Noise in float32 is several times cheaper, and as good.
    return jax.random.normal(key, guide.mean.shape, jnp.float32).astype(guide.mean.dtype)


def eta_coordinate(target: Target) -> int | None:
    """Where log η sits in a position, if the model has a site for it."""
    place = target.slices.get("log_eta", target.slices.get("eta"))
    return None if place is None else place.start


def _leaders(target: Target) -> list[int]:
    eta, sites = eta_coordinate(target), map(target.slices.__getitem__, target.declared.slopes)
    effects = [place for site in sites for place in range(site.start, site.stop)]
    return list(dict.fromkeys(effects if eta is None else [eta, *effects]))


def _position(target: Target, guide: Guide, noise: Array) -> Array:
    position, places = guide.mean + jnp.exp(guide.log_spread) * noise, jnp.arange(len(noise))
    follows = jnp.ones(len(noise), bool)
    for slope, leader in zip(guide.slope, _leaders(target), strict=True):
        follows &= places != leader
        position += follows * slope * noise[leader]
    return position


def _first_guide(target: Target, position: np.ndarray) -> Guide:
    log_spread, sites = 0 * position - 2.5, target.slices
    if "_location" in sites:
        # A wider spread would blur the neighbourhoods that the start has found.
        by_dimension = np.minimum(-2.5, -1.6 - position[sites["closeness_scales"]])
        log_spread[sites["_location"]] = np.tile(by_dimension, dict(target.sites)["_location"][0])
    slope = np.zeros((len(_leaders(target)), len(position)), position.dtype)
    return Guide(jnp.asarray(position), jnp.asarray(log_spread), jnp.asarray(slope))


def start_state(target: Target, start: np.ndarray | Guide) -> State:
    guide = (
        jax.tree.map(jnp.array, start) if isinstance(start, Guide) else _first_guide(target, start)
    )
    sizes = preconditioner.sizes(list(target.slices.values()))
    n_moves = len(sizes) + int((sizes > 1).sum())
    return State(
        guide, _OPTIMIZER.init(guide), preconditioner.start_moments(n_moves, guide.mean.dtype)
    )


def _descend(target: Target, state: State, grad: Guide, rate: Array, count: Array) -> State:
    """One step for each coordinate, and one that shifts each site and stretches each array."""
    guide, sites = state.guide, list(target.slices.values())
    is_array = preconditioner.sizes(sites) > 1
    arrays = np.flatnonzero(is_array)

    along_stretch = grad.mean * guide.mean + grad.log_spread + (grad.slope * guide.slope).sum(0)
    totals = [preconditioner.site_totals(grad.mean, sites)]
    if len(arrays):
        totals.append(preconditioner.site_totals(along_stretch, [sites[i] for i in arrays]))
    moves, by_site = preconditioner.whiten(state.by_site, jnp.concatenate(totals), count)
    moves = -rate * jnp.where(jnp.isfinite(moves), moves, 0)
    shift = moves[: len(sites)]
    stretch = jnp.zeros_like(shift).at[arrays].set(moves[len(sites) :])

    own, by_coordinate = _OPTIMIZER.update(grad, state.by_coordinate)
    # A hub's values are known so closely that a full step would shake all of its neighbours.
    pace = rate * jnp.exp(jnp.minimum(guide.log_spread, 0) / 2)
    if (place := target.slices.get("_location")) is not None:
        # However many neighbourhoods fit in the space, a step must stay within one.
        scales = jnp.exp(guide.mean[target.slices["closeness_scales"]])
        slower = jnp.sqrt(jnp.minimum(_ROOMY_SCALE / scales, 1))
        pace = pace.at[place].multiply(jnp.tile(slower, dict(target.sites)["_location"][0]))
    factor = preconditioner.by_coordinate(jnp.exp(stretch), sites)
    in_array = preconditioner.by_coordinate(is_array, sites)
    guide = Guide(
        factor * (guide.mean - in_array * pace * own.mean)
        + preconditioner.by_coordinate(shift, sites),
        guide.log_spread - rate * own.log_spread + preconditioner.by_coordinate(stretch, sites),
        factor[None] * (guide.slope - pace[None] * own.slope),
    )
    return State(guide, by_coordinate, by_site)


def shares_steps(n_nodes: int) -> bool:
    """Whether the cores share each step. Fits that run side by side are quicker with one each."""
    return n_nodes >= _SHARED_FROM and workers.has_cores_to_spare()


@tuned_jit(_QUICK_UP_TO, is_shared=shares_steps, static_argnums=(0,), donate_argnums=(2,))
def advance_guide(
    target: Target,
    data: NetworkData,
    state: State,
    key: Array,
    first: int,
    last: int,
    total: int,
    hot_share: float,
) -> tuple[State, Array]:
    """Make steps `first` to `last` of `total`. Also returns each one's ELBO and mean of log η."""
    eta = eta_coordinate(target) or 0

    def negative_elbo(guide: Guide, noise: Array, data: NetworkData, relief: Array) -> Array:
        position = _position(target, guide, noise)
        loss = target.potential(data, position) - guide.log_spread.sum()
        if (place := target.slices.get("_location")) is None:
            return loss
        divergence = matmul(position[place], position[place]) / 2 - guide.log_spread[place].sum()
        return loss - relief * divergence

    def noise_for(index: Array | int) -> Array:
        return _noise(state.guide, jax.random.fold_in(key, index))

    def step(index: Array, carry: Tree) -> Tree:
        # Made a step ahead, the noise is a real buffer. XLA would otherwise redo it for each use.
        state, log, noise = carry
        pairs = data.resampled(jax.random.fold_in(key, total + 1 + index))
        unfolding = (hot_share > 0) * jnp.clip(1 - index / total / _UNFOLDING_SHARE, 0, 1)
        relief = RELIEF + (_FIRST_RELIEF - RELIEF) * unfolding.astype(noise.dtype)
        loss, grad = jax.value_and_grad(negative_elbo)(state.guide, noise, pairs, relief)
        grad = jax.tree.map(lambda part: jnp.where(jnp.isfinite(part), part, 0), grad)
        # The rate holds at first, and then falls to damp the noise.
        cooled = jnp.clip((index / total - hot_share) / (1 - hot_share), 0, 1).astype(loss.dtype)
        rate = _FIRST_RATE * (_LAST_RATE / _FIRST_RATE) ** cooled
        state = _descend(target, state, grad, rate, (index + 1).astype(loss.dtype))
        log = log.at[index - first].set(jnp.stack([-loss, state.guide.mean[eta]]))
        return state, log, noise_for(index + 1)

    log = jnp.zeros((LONGEST_CHUNK, 2), state.guide.mean.dtype)
    return jax.lax.fori_loop(first, last, step, (state, log, noise_for(first)))[:2]
