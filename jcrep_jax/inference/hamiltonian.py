"""Hamiltonian Monte Carlo from NumPyro's parts, in compiled chunks: NUTS, or plain paths.

NumPyro's own kernels compile their tuning in. Here that is an argument, like the data, so the short
chains of a fold and the long ones of the final fit share one program.
"""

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
from jcrep_jax.inference import adaptation
from jcrep_jax.inference.loop import choose
from jcrep_jax.inference.target import Target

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
    adapter: adaptation.Adapter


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
    target: Target, tuning: Tuning, room: int, data: NetworkData, position: NDArray, lanes: int
) -> State | None:
    """The state before the first transition, or None if the density is not finite there.

    A transition with a step of 0, from a huge energy, stays in place and finds the true energy and
    its gradient. That spares compiling the model a second time, a third of the wait.
    """
    blank = blank_state(position)
    still = blank._replace(adapter=blank.adapter._replace(step_size=0 * blank.adapter.step_size))
    found = advance_chain(
        target, tuning._replace(warmup=0), room, data, still, (0, 0), 0, 1, lanes
    )[0]
    if not float(found.energy) < _UNKNOWN_ENERGY / 2:
        return None
    return blank._replace(energy=found.energy, gradient=found.gradient)


def blank_state(position: NDArray) -> State:
    energy = np.asarray(_UNKNOWN_ENERGY, position.dtype)
    return State(position, energy, np.zeros_like(position), adaptation.first_adapter(position))


def advance_chain(
    target: Target,
    tuning: Tuning,
    room: int,
    data: NetworkData,
    state: State,
    seeds: tuple[int, int],
    first: int,
    count: int,
    lanes: int,
) -> tuple[State, tuple[NDArray, NDArray, NDArray]]:
    """Up to `room` transitions: the last state, and each position, divergence and length."""
    duties = adaptation.duties_of(first + np.arange(room), tuning.warmup, tuning.max_tree_depth)
    deepest = max(tuning.max_tree_depth, _USUAL_DEPTH) if tuning.method == "nuts" else None
    noise = Noise(
        np.zeros((room, target.size), np.float32),
        np.zeros((room, 2), np.float32),
        np.zeros((room, 2), np.uint32),
    )
    for index in range(count):  # Seeded one by one, so that no draw depends on the chunks.
        rng = np.random.default_rng([*seeds, first + index])
        noise.push[index], noise.uniform[index] = rng.standard_normal(target.size), rng.random(2)
        noise.key[index] = rng.integers(2**32, size=2)
    accept = tuning.target_accept
    found = _advance(target, deepest, data, state, accept, duties, noise, count, lanes=lanes)
    return jax.device_get(found)


@tuned_jit(QuickUpTo(low_rank=200, by_pair=100, waves=30), static_argnums=(0, 1))
def _advance(
    target: Target,
    deepest: int | None,
    data: NetworkData,
    state: State,
    target_accept: float,
    duties: adaptation.Duties,
    noise: Noise,
    count: int,
) -> tuple[State, tuple[Array, Array, Array]]:
    sites = list(target.slices.values())
    leapfrog = hmc_util.velocity_verlet(partial(target.potential, data), _kinetic)[1]
    move = _along_a_path if deepest is None else partial(_within_a_tree, deepest)

    def transition(index: Array, carry: Tree) -> Tree:
        old, logs = carry
        duty, own = jax.tree.map(lambda each: each[index], (duties, noise))
        push = own.push / jnp.sqrt(old.adapter.inverse_mass)
        start = Point(old.position, push, old.energy, old.gradient)
        end, acceptance, diverging, leapfrogs = move(leapfrog, start, old.adapter, duty, own)
        shortfall = target_accept - acceptance
        adapter = adaptation.adapted(old.adapter, sites, end.z, end.z_grad, shortfall, duty)
        new = State(end.z, end.potential_energy, end.z_grad, adapter)
        kept = end.z, diverging, leapfrogs
        return new, jax.tree.map(lambda log, value: log.at[index].set(value), logs, kept)

    room = len(duties.adapts)
    logs = (
        jnp.zeros((room, len(state.position)), state.position.dtype),
        jnp.zeros(room, bool),
        jnp.zeros(room, int),
    )
    return jax.lax.fori_loop(0, count, transition, (state, logs))


def _within_a_tree(
    deepest: int,
    leapfrog: Callable[..., Point],
    start: Point,
    adapter: adaptation.Adapter,
    duty: adaptation.Duties,
    noise: Noise,
) -> Move:
    depths = adaptation.useful_depth(adapter, duty.max_depth), deepest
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
    adapter: adaptation.Adapter,
    duty: adaptation.Duties,
    noise: Noise,
) -> Move:
    """Proposes the path's end. A tree grows both ways, so for as many steps it goes half as far."""
    length = adaptation.path_length(adapter, duty)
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
