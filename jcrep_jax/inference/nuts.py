"""NUTS from NumPyro's parts, in compiled chunks.

NumPyro's own kernel compiles its tuning in. Here that is an argument, like the data, so the short
chains of a fold and the long ones of the final fit share one program.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray
from numpyro.infer import hmc_util

from jcrep_jax.arrays import Tree, Values
from jcrep_jax.engines.data import NetworkData
from jcrep_jax.inference.compiling import SAMPLER_QUICK_UP_TO, tuned_jit
from jcrep_jax.inference.loop import choose
from jcrep_jax.inference.target import Target

_UNKNOWN_ENERGY = 1e30
_FIRST_STEP = 0.05
_USUAL_DEPTH = 8
_start_averaging, _average = hmc_util.dual_averaging()
_start_moments, _add_to_moments, _variances = hmc_util.welford_covariance()


class Tuning(NamedTuple):
    warmup: int
    target_accept: float
    max_tree_depth: int


class State(NamedTuple):
    position: Values
    energy: Values
    gradient: Values
    step_size: Values
    variances: Values
    averaging: Tree
    moments: Tree
    key: Values


class _Duties(NamedTuple):
    """What each transition of a chunk does besides moving."""

    adapts: Values
    measures: Values
    restarts: Values
    is_last: Values


def start_chain(
    target: Target, tuning: Tuning, room: int, data: NetworkData, key: Values, position: NDArray
) -> State | None:
    """The state before the first transition, or None if the density is not finite there.

    A transition with a step of 0, from a huge energy, stays in place and finds the true energy and
    its gradient. That spares compiling the model a second time, a third of the wait.
    """
    blank = blank_state(key, position)
    still = blank._replace(step_size=0 * blank.step_size)
    found = advance_chain(target, Tuning(0, 0.5, tuning.max_tree_depth), room, data, still, 0, 1)[0]
    if not float(found.energy) < _UNKNOWN_ENERGY / 2:
        return None
    return blank._replace(energy=found.energy, gradient=found.gradient)


def blank_state(key: Values, position: NDArray) -> State:
    def number(value: float) -> NDArray:
        return np.asarray(value, position.dtype)

    adapters = _start_averaging(np.log(10 * _FIRST_STEP)), _start_moments(len(position))
    # Weak types in a fresh state would change in the loop, and compile it a second time.
    averaging, moments = jax.tree.map(np.asarray, jax.device_put(adapters))
    ones = np.ones_like(position)
    return State(
        position,
        number(_UNKNOWN_ENERGY),
        0 * ones,
        number(_FIRST_STEP),
        ones,
        averaging,
        moments,
        key,
    )


def advance_chain(
    target: Target,
    tuning: Tuning,
    room: int,
    data: NetworkData,
    state: State,
    first: int,
    count: int,
) -> tuple[State, tuple[NDArray, NDArray, NDArray]]:
    """Up to `room` transitions: the last state, and each position, divergence and length."""
    number = first + np.arange(room)
    windows = hmc_util.build_adaptation_schedule(tuning.warmup)[1:-1]
    measures = (number >= windows[0].start) & (number <= windows[-1].end) if windows else number < 0
    ends = np.isin(number, [window.end for window in windows])
    duties = _Duties(number < tuning.warmup, measures, ends, number == tuning.warmup - 1)
    deepest = max(tuning.max_tree_depth, _USUAL_DEPTH)
    return jax.device_get(_advance(target, deepest, data, state, tuning, duties, count))


@tuned_jit(SAMPLER_QUICK_UP_TO, static_argnums=(0, 1))
def _advance(
    target: Target,
    deepest: int,
    data: NetworkData,
    state: State,
    tuning: Tuning,
    duties: _Duties,
    count: int,
) -> tuple[State, tuple[Array, Array, Array]]:
    kinetic = hmc_util.euclidean_kinetic_energy
    leapfrog = hmc_util.velocity_verlet(partial(target.potential, data), kinetic)[1]

    def transition(index: Array, carry: Tree) -> Tree:
        old, logs = carry
        key, push_key, tree_key = jax.random.split(old.key, 3)
        push = jax.random.normal(push_key, old.position.shape, jnp.float32) / jnp.sqrt(
            old.variances
        )
        start = hmc_util.IntegratorState(old.position, push, old.energy, old.gradient)
        depths = tuning.max_tree_depth, deepest
        tree = hmc_util.build_tree(
            leapfrog, kinetic, start, old.variances, old.step_size, tree_key, max_tree_depth=depths
        )
        moved = old._replace(
            position=tree.z_proposal,
            energy=tree.z_proposal_pe,
            gradient=tree.z_proposal_grad,
            key=key,
        )
        shortfall = tuning.target_accept - tree.sum_accept_probs / tree.num_proposals
        new = _adapted(moved, shortfall, _Duties._make(duty[index] for duty in duties))
        kept = new.position, tree.diverging, tree.num_proposals
        return new, jax.tree.map(lambda log, value: log.at[index].set(value), logs, kept)

    room = len(duties.adapts)
    logs = (
        jnp.zeros((room, len(state.position)), state.position.dtype),
        jnp.zeros(room, bool),
        jnp.zeros(room, int),
    )
    return jax.lax.fori_loop(0, count, transition, (state, logs))


def _adapted(state: State, shortfall: Array, duties: _Duties) -> State:
    """Stan's warm-up: the step size throughout, and the variances in windows that double."""
    averaging = _average(shortfall, state.averaging)
    step_size = jnp.exp(jnp.clip(jnp.where(duties.is_last, averaging[1], averaging[0]), -60, 60))
    moments = choose(duties.measures, _add_to_moments(state.position, state.moments), state.moments)
    going_on = state._replace(step_size=step_size, averaging=averaging, moments=moments)
    restarted = going_on._replace(
        variances=_variances(moments, regularize=True)[0],
        averaging=_start_averaging(jnp.log(10 * step_size)),
        moments=_start_moments(len(state.position)),
    )
    return choose(duties.adapts, choose(duties.restarts, restarted, going_on), state)
