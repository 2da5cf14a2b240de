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
from jcrep_jax.engines.compiling import QuickUpTo, tuned_jit
from jcrep_jax.engines.data import NetworkData
from jcrep_jax.inference import adaptation
from jcrep_jax.inference.target import Target

_UNKNOWN_ENERGY = 1e30
_USUAL_DEPTH = 8


class Tuning(NamedTuple):
    warmup: int
    target_accept: float
    max_tree_depth: int


class State(NamedTuple):
    position: Values
    energy: Values
    gradient: Values
    adapter: adaptation.Adapter
    key: Values


def start_chain(
    target: Target,
    tuning: Tuning,
    room: int,
    data: NetworkData,
    key: Values,
    position: NDArray,
    lanes: int,
) -> State | None:
    """The state before the first transition, or None if the density is not finite there.

    A transition with a step of 0, from a huge energy, stays in place and finds the true energy and
    its gradient. That spares compiling the model a second time, a third of the wait.
    """
    blank = blank_state(key, position)
    still = blank._replace(adapter=blank.adapter._replace(step_size=0 * blank.adapter.step_size))
    found = advance_chain(
        target, Tuning(0, 0.5, tuning.max_tree_depth), room, data, still, 0, 1, lanes
    )[0]
    if not float(found.energy) < _UNKNOWN_ENERGY / 2:
        return None
    return blank._replace(energy=found.energy, gradient=found.gradient)


def blank_state(key: Values, position: NDArray) -> State:
    energy = np.asarray(_UNKNOWN_ENERGY, position.dtype)
    return State(position, energy, np.zeros_like(position), adaptation.first_adapter(position), key)


def advance_chain(
    target: Target,
    tuning: Tuning,
    room: int,
    data: NetworkData,
    state: State,
    first: int,
    count: int,
    lanes: int,
) -> tuple[State, tuple[NDArray, NDArray, NDArray]]:
    """Up to `room` transitions: the last state, and each position, divergence and length."""
    duties = adaptation.duties_of(first + np.arange(room), tuning.warmup, tuning.max_tree_depth)
    deepest = max(tuning.max_tree_depth, _USUAL_DEPTH)
    found = _advance(target, deepest, data, state, tuning.target_accept, duties, count, lanes=lanes)
    return jax.device_get(found)


@tuned_jit(QuickUpTo(low_rank=120, by_pair=30, waves=30), static_argnums=(0, 1))
def _advance(
    target: Target,
    deepest: int,
    data: NetworkData,
    state: State,
    target_accept: float,
    duties: adaptation.Duties,
    count: int,
) -> tuple[State, tuple[Array, Array, Array]]:
    sites = list(target.slices.values())
    kinetic = hmc_util.euclidean_kinetic_energy
    leapfrog = hmc_util.velocity_verlet(partial(target.potential, data), kinetic)[1]

    def transition(index: Array, carry: Tree) -> Tree:
        old, logs = carry
        key, push_key, tree_key = jax.random.split(old.key, 3)
        duty = adaptation.Duties._make(each[index] for each in duties)
        step_size, inverse_mass = old.adapter.step_size, old.adapter.inverse_mass
        push = jax.random.normal(push_key, old.position.shape, jnp.float32) / jnp.sqrt(inverse_mass)
        start = hmc_util.IntegratorState(old.position, push, old.energy, old.gradient)
        depths = adaptation.useful_depth(old.adapter, duty.max_depth), deepest
        tree = hmc_util.build_tree(
            leapfrog, kinetic, start, inverse_mass, step_size, tree_key, max_tree_depth=depths
        )
        position, gradient = tree.z_proposal, tree.z_proposal_grad
        shortfall = target_accept - tree.sum_accept_probs / tree.num_proposals
        adapter = adaptation.adapted(old.adapter, sites, position, gradient, shortfall, duty)
        new = State(position, tree.z_proposal_pe, gradient, adapter, key)
        kept = new.position, tree.diverging, tree.num_proposals
        return new, jax.tree.map(lambda log, value: log.at[index].set(value), logs, kept)

    room = len(duties.adapts)
    logs = (
        jnp.zeros((room, len(state.position)), state.position.dtype),
        jnp.zeros(room, bool),
        jnp.zeros(room, int),
    )
    return jax.lax.fori_loop(0, count, transition, (state, logs))
