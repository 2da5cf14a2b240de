"""Warm-up: a chain adapts its step size throughout, and a diagonal mass matrix in windows."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray
from numpyro.infer import hmc_util

from jcrep_jax.arrays import Tree, Values
from jcrep_jax.inference import preconditioner
from jcrep_jax.inference.loop import choose

_FIRST_STEP = 0.05
_GOLDEN_RATIO = (1 + 5**0.5) / 2  # Its multiples cover a range evenly.
_SHORTEST_WINDOW = 7
_MOST_EARLY, _EARLY_DEPTH = 45, 5
_STIFFNESS_OF_A_SITE = 20.0  # spread × curvature, summed over its coordinates
_start_averaging, _average = hmc_util.dual_averaging()
_start_moments, _add_to_moments, _variances = hmc_util.welford_covariance()


class Adapter(NamedTuple):
    step_size: Values
    inverse_mass: Values
    swing: Values  # the time in which a typical coordinate crosses its range
    averaging: Tree
    moments: Tree  # of the positions, and then of the gradients


class Duties(NamedTuple):
    """What each transition of a chunk does besides moving."""

    adapts: Values
    ends_window: Values
    is_last: Values
    max_depth: Values
    stretch: Values  # of a plain path


def first_adapter(position: NDArray) -> Adapter:
    def number(value: float) -> NDArray:
        return np.asarray(value, position.dtype)

    # Both start at 0. Running NumPyro's own starts would compile each of their operations.
    shapes = jax.eval_shape(lambda: (_start_averaging(0.0), _start_moments(2 * len(position))))
    averaging, moments = jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), shapes)
    averaging = (*averaging[:-1], averaging[-1] + number(np.log(10 * _FIRST_STEP)))
    return Adapter(number(_FIRST_STEP), np.ones_like(position), number(np.inf), averaging, moments)


def duties_of(numbers: NDArray, warmup: int, max_depth: int) -> Duties:
    """Each window is as long as all before it. After the last, only the step size is tuned."""
    last = max(warmup - int(np.clip(warmup // 5, 10, 60)), 0)
    ends = last >> np.arange(last.bit_length())
    # Until the scales are roughly known, long paths are wasted.
    is_early = numbers < min(0.15 * warmup, _MOST_EARLY)
    return Duties(
        numbers < warmup,
        np.isin(numbers + 1, ends[ends >= _SHORTEST_WINDOW]),
        numbers == warmup - 1,
        np.where(is_early, min(_EARLY_DEPTH, max_depth), max_depth),
        (0.5 + numbers * _GOLDEN_RATIO % 1).astype(np.float32),
    )


def useful_depth(adapter: Adapter, max_depth: Values) -> Array:
    """A path that misses its first U-turn goes round in circles, so one swing is the limit."""
    doublings = jnp.ceil(jnp.log2(1 + adapter.swing / adapter.step_size))
    return jnp.clip(doublings, 1, max_depth).astype(int)


def path_length(adapter: Adapter, duties: Duties) -> Array:
    """In steps. It varies, so that no coordinate keeps coming back to where it began."""
    usual = jnp.minimum(adapter.swing / adapter.step_size, 2.0**duties.max_depth)
    return jnp.ceil(duties.stretch * usual).astype(int)


def adapted(
    old: Adapter,
    sites: list[slice],
    position: Array,
    gradient: Array,
    shortfall: Array,
    duties: Duties,
) -> Adapter:
    """After a transition whose acceptance fell short of the target by `shortfall`."""
    averaging = _average(shortfall, old.averaging)
    step_size = jnp.exp(jnp.clip(jnp.where(duties.is_last, averaging[1], averaging[0]), -60, 60))
    moments = _add_to_moments(jnp.concatenate([position, gradient]), old.moments)
    going_on = old._replace(step_size=step_size, averaging=averaging, moments=moments)

    spread, curvature = jnp.split(_variances(moments)[0], 2)
    inverse_mass = _inverse_mass(spread, curvature, sites)
    is_known = jnp.isfinite(inverse_mass) & (inverse_mass > 0)
    ranges = jnp.where(is_known, spread / inverse_mass, jnp.inf)
    restarted = Adapter(
        step_size,
        jnp.where(is_known, inverse_mass, old.inverse_mass),
        np.pi * jnp.sqrt(jnp.maximum(ranges.mean(), 1)),
        _start_averaging(jnp.log(2 * step_size)),
        _start_moments(2 * len(position)),
    )
    return choose(duties.adapts, choose(duties.ends_window, restarted, going_on), old)


def _inverse_mass(spread: Array, curvature: Array, sites: list[slice]) -> Array:
    """The inverse masses, from the variances of the draws and of their gradients.

    A coordinate's `spread` moves it best, and 1 / `curvature` allows the longest step. The nodes'
    many coordinates set the step, so they take the geometric mean of the two, as nutpie's do. A
    small site, such as η's, can afford to come nearer to its spread.
    """
    allowed = preconditioner.by_coordinate(
        _STIFFNESS_OF_A_SITE / preconditioner.sizes(sites), sites
    )
    allowed = allowed.astype(spread.dtype)
    return jnp.maximum(jnp.sqrt(spread / curvature), jnp.minimum(spread, allowed / curvature))
