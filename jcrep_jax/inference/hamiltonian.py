"""Hamiltonian Monte Carlo: its warm-up, and NUTS or plain paths in compiled chunks."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray
from numpyro.infer import hmc_util
from numpyro.infer.hmc_util import IntegratorState as Point

from jcrep_jax.arrays import Tree, Values
from jcrep_jax.engines.compiling import QuickUpTo, tuned_jit
from jcrep_jax.engines.data import NetworkData
from jcrep_jax.inference import preconditioner
from jcrep_jax.inference.loop import choose
from jcrep_jax.inference.target import Target

# Warm-up: a chain adapts its step size throughout, and a diagonal mass matrix in windows.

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
    half_period: Values  # the time in which a typical coordinate crosses its range
    averaging: Tree
    moments: Tree  # of the positions, and then of the gradients


class Schedule(NamedTuple):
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


def schedule_of(numbers: NDArray, warmup: int, max_depth: int) -> Schedule:
    """Each window is as long as all before it. After the last, only the step size is tuned."""
    last = max(warmup - int(np.clip(warmup // 5, 10, 60)), 0)
    ends = last >> np.arange(last.bit_length())
    # Until the scales are roughly known, long paths are wasted.
    is_early = numbers < min(0.15 * warmup, _MOST_EARLY)
    return Schedule(
        numbers < warmup,
        np.isin(numbers + 1, ends[ends >= _SHORTEST_WINDOW]),
        numbers == warmup - 1,
        np.where(is_early, min(_EARLY_DEPTH, max_depth), max_depth),
        (0.5 + numbers * _GOLDEN_RATIO % 1).astype(np.float32),
    )


def useful_depth(adapter: Adapter, max_depth: Values) -> Array:
    """A path that misses its first U-turn goes round in circles, so half a period is the limit."""
    doublings = jnp.ceil(jnp.log2(1 + adapter.half_period / adapter.step_size))
    return jnp.clip(doublings, 1, max_depth).astype(int)


def path_length(adapter: Adapter, schedule: Schedule) -> Array:
    """In steps. It varies, so that no coordinate keeps coming back to where it began."""
    usual = jnp.minimum(adapter.half_period / adapter.step_size, 2.0**schedule.max_depth)
    return jnp.ceil(schedule.stretch * usual).astype(int)


def adapted(
    old: Adapter,
    sites: list[slice],
    position: Array,
    gradient: Array,
    shortfall: Array,
    schedule: Schedule,
) -> Adapter:
    """After a transition whose acceptance fell short of the target by `shortfall`."""
    averaging = _average(shortfall, old.averaging)
    step_size = jnp.exp(jnp.clip(jnp.where(schedule.is_last, averaging[1], averaging[0]), -60, 60))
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
    return choose(schedule.adapts, choose(schedule.ends_window, restarted, going_on), old)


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


# Hamiltonian Monte Carlo from NumPyro's parts, in compiled chunks: NUTS, or plain paths. NumPyro's
# own kernels compile their tuning in. Here that is an argument, like the data, so the short chains
# of a fold and the long ones of the final fit share one program.

_UNKNOWN_ENERGY = 1e30
_DIVERGENT_ERROR = 1000.0
_USUAL_DEPTH = 8
_STEP_JITTER = 0.2  # The shorter steps get out of a narrow place.
_kinetic = hmc_util.euclidean_kinetic_energy


class Tuning(NamedTuple):
    """With the method "hmc", a path has on average up to 2 ** `max_tree_depth` steps."""

    method: str
    warmup: int
    target_accept: float
    max_tree_depth: int


class State(NamedTuple):
    position: Values
    energy: Values
    gradient: Values
    adapter: Adapter


class Noise(NamedTuple):
    """For each transition of a chunk. JAX's generator would add a fifth to the time to compile."""

    push: Values
    uniform: Values  # to accept a path's end, and to vary its step
    key: Values  # to grow a tree


class Move(NamedTuple):
    end: Point
    acceptance: Array  # the mean along the path
    diverging: Array
    leapfrogs: Array


def start_chain(
    target: Target, tuning: Tuning, capacity: int, data: NetworkData, position: NDArray, lanes: int
) -> State | None:
    """The state before the first transition, or None if the density is not finite there.

    A transition with a step of 0, from a huge energy, stays in place and finds the true energy and
    its gradient. That spares compiling the model a second time, a third of the wait.
    """
    blank = blank_state(position)
    still = blank._replace(adapter=blank.adapter._replace(step_size=0 * blank.adapter.step_size))
    found = advance_chain(
        target, tuning._replace(warmup=0), capacity, data, still, (0, 0), 0, 1, lanes
    )[0]
    if not float(found.energy) < _UNKNOWN_ENERGY / 2:
        return None
    return blank._replace(energy=found.energy, gradient=found.gradient)


def blank_state(position: NDArray) -> State:
    energy = np.asarray(_UNKNOWN_ENERGY, position.dtype)
    return State(position, energy, np.zeros_like(position), first_adapter(position))


def advance_chain(
    target: Target,
    tuning: Tuning,
    capacity: int,
    data: NetworkData,
    state: State,
    seeds: tuple[int, int],
    first: int,
    count: int,
    lanes: int,
) -> tuple[State, tuple[NDArray, NDArray, NDArray]]:
    """Up to `capacity` transitions: the last state, and each position, divergence and length."""
    schedule = schedule_of(first + np.arange(capacity), tuning.warmup, tuning.max_tree_depth)
    deepest = max(tuning.max_tree_depth, _USUAL_DEPTH) if tuning.method == "nuts" else None
    noise = Noise(
        np.zeros((capacity, target.size), np.float32),
        np.zeros((capacity, 2), np.float32),
        np.zeros((capacity, 2), np.uint32),
    )
    for index in range(count):  # Seeded one by one, so that no draw depends on the chunks.
        rng = np.random.default_rng([*seeds, first + index])
        noise.push[index], noise.uniform[index] = rng.standard_normal(target.size), rng.random(2)
        noise.key[index] = rng.integers(2**32, size=2)
    accept = tuning.target_accept
    found = _advance(target, deepest, data, state, accept, schedule, noise, count, lanes=lanes)
    return jax.device_get(found)


@tuned_jit(QuickUpTo(low_rank=200, by_pair=100, waves=30), static_argnums=(0, 1))
def _advance(
    target: Target,
    deepest: int | None,
    data: NetworkData,
    state: State,
    target_accept: float,
    schedule: Schedule,
    noise: Noise,
    count: int,
) -> tuple[State, tuple[Array, Array, Array]]:
    sites = list(target.slices.values())
    leapfrog = hmc_util.velocity_verlet(partial(target.potential, data), _kinetic)[1]
    move = _along_a_path if deepest is None else partial(_within_a_tree, deepest)

    def transition(index: Array, carry: Tree) -> Tree:
        old, logs = carry
        stage, own = jax.tree.map(lambda each: each[index], (schedule, noise))
        push = own.push / jnp.sqrt(old.adapter.inverse_mass)
        start = Point(old.position, push, old.energy, old.gradient)
        end, acceptance, diverging, leapfrogs = move(leapfrog, start, old.adapter, stage, own)
        shortfall = target_accept - acceptance
        adapter = adapted(old.adapter, sites, end.z, end.z_grad, shortfall, stage)
        new = State(end.z, end.potential_energy, end.z_grad, adapter)
        kept = end.z, diverging, leapfrogs
        return new, jax.tree.map(lambda log, value: log.at[index].set(value), logs, kept)

    capacity = len(schedule.adapts)
    logs = (
        jnp.zeros((capacity, len(state.position)), state.position.dtype),
        jnp.zeros(capacity, bool),
        jnp.zeros(capacity, int),
    )
    return jax.lax.fori_loop(0, count, transition, (state, logs))


def _within_a_tree(
    deepest: int,
    leapfrog: Callable[..., Point],
    start: Point,
    adapter: Adapter,
    stage: Schedule,
    noise: Noise,
) -> Move:
    depths = useful_depth(adapter, stage.max_depth), deepest
    tree = hmc_util.build_tree(
        leapfrog,
        _kinetic,
        start,
        adapter.inverse_mass,
        adapter.step_size,
        noise.key,
        _DIVERGENT_ERROR,
        depths,
    )
    end = Point(tree.z_proposal, start.r, tree.z_proposal_pe, tree.z_proposal_grad)
    return Move(end, tree.sum_accept_probs / tree.num_proposals, tree.diverging, tree.num_proposals)


def _along_a_path(
    leapfrog: Callable[..., Point],
    start: Point,
    adapter: Adapter,
    stage: Schedule,
    noise: Noise,
) -> Move:
    """Proposes the path's end. A tree grows both ways, so for as many steps it goes half as far."""
    length = path_length(adapter, stage)
    step_size = adapter.step_size * (1 + _STEP_JITTER * (2 * noise.uniform[1] - 1))

    def energy(point: Point) -> Array:
        return point.potential_energy + _kinetic(adapter.inverse_mass, point.r)

    def step(carry: Tree) -> Tree:
        point, _, accepted, count = carry
        point = leapfrog(step_size, adapter.inverse_mass, point)
        error = energy(point) - first
        error = jnp.where(jnp.isnan(error), jnp.inf, error)
        return point, error, accepted + jnp.exp(-jnp.maximum(error, 0)), count + 1

    def goes_on(carry: Tree) -> Array:
        return (carry[3] < length) & (carry[1] < _DIVERGENT_ERROR)

    first = energy(start)
    end, error, accepted, count = jax.lax.while_loop(
        goes_on, step, (start, 0 * first, 0 * first, jnp.zeros((), int))
    )
    end = choose(noise.uniform[0] < jnp.exp(-error), end, start)
    return Move(end, accepted / count, error >= _DIVERGENT_ERROR, count)
