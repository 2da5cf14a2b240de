"""NumPyro's NUTS kernel, run in compiled chunks that take the data as an argument."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.infer import NUTS
from numpyro.infer.hmc import HMCState

from jcrep_jax.arrays import Tree, Values
from jcrep_jax.engines.data import NetworkData
from jcrep_jax.inference.compiling import tuned_jit
from jcrep_jax.inference.target import Target

_UNKNOWN_ENERGY = 1e30


class Tuning(NamedTuple):
    warmup: int
    target_accept: float
    max_tree_depth: int


def _kernel(
    potential: Callable[[Array], Array], tuning: Tuning, key: Array, position: Values
) -> tuple[NUTS, HMCState]:
    kernel = NUTS(
        potential_fn=potential,
        step_size=0.05,
        target_accept_prob=tuning.target_accept,
        max_tree_depth=tuning.max_tree_depth,
    )
    return kernel, kernel.init(key, tuning.warmup, init_params=position)


def start_chain(
    target: Target, tuning: Tuning, room: int, data: NetworkData, key: Array, position: Values
) -> HMCState | None:
    """The state before the first transition, or None if the density is not finite there.

    A transition with a step of 0, from a huge energy, stays in place and finds the true energy and
    its gradient. That spares compiling the model a second time, a third of the wait.
    """
    blank, still = _blank_states(tuning, data, key, position)
    found = advance_chain(target, tuning, room, data, still, 1)[0]
    if not found.potential_energy < _UNKNOWN_ENERGY / 2:
        return None
    return blank._replace(potential_energy=found.potential_energy, z_grad=found.z_grad)


@tuned_jit(static_argnums=0)
def _blank_states(
    tuning: Tuning, data: NetworkData, key: Array, position: Values
) -> tuple[HMCState, HMCState]:
    """`data` only selects the compiler's options."""
    state = _kernel(lambda z: _UNKNOWN_ENERGY + 0 * z.sum(), tuning, key, position)[1]
    # Weak types in a fresh state would change in the loop, and compile it a second time.
    state = jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), state)
    frozen = state.adapt_state._replace(step_size=0 * state.adapt_state.step_size)
    return state, state._replace(adapt_state=frozen)


@tuned_jit(static_argnums=(0, 1, 2))
def advance_chain(
    target: Target, tuning: Tuning, room: int, data: NetworkData, state: HMCState, n_steps: int
) -> tuple[HMCState, tuple[Array, Array, Array]]:
    """Up to `room` transitions: the last state, and each position, divergence and length."""
    # A kernel works only once it is initialised. The compiler drops that unused first state.
    kernel = _kernel(partial(target.potential, data), tuning, state.rng_key, state.z)[0]

    def kept(state: HMCState) -> tuple[Array, Array, Array]:
        return state.z, state.diverging, state.num_steps

    def transition(index: Array, carry: Tree) -> Tree:
        state = kernel.sample(carry[0], (), {})
        return state, jax.tree.map(lambda log, new: log.at[index].set(new), carry[1], kept(state))

    logs = jax.tree.map(lambda leaf: jnp.zeros((room, *leaf.shape), leaf.dtype), kept(state))
    return jax.lax.fori_loop(0, n_steps, transition, (state, logs))
