"""NumPyro's NUTS kernel, run in compiled chunks that take the data as an argument."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from numpyro.infer import NUTS

from jcrep_jax.inference.compiling import tuned_jit
from jcrep_jax.inference.target import Target
from jcrep_jax.model.data import NetworkData


class Tuning(NamedTuple):
    warmup: int
    target_accept: float
    max_tree_depth: int


def _kernel(target: Target, tuning: Tuning, data: NetworkData, key: Any, position: Any) -> Any:
    kernel = NUTS(
        potential_fn=partial(target.potential, data),
        step_size=0.05,
        target_accept_prob=tuning.target_accept,
        max_tree_depth=tuning.max_tree_depth,
    )
    return kernel, kernel.init(key, tuning.warmup, init_params=position)


@tuned_jit(static_argnums=(0, 1))
def start_chain(target: Target, tuning: Tuning, data: NetworkData, key: Any, position: Any) -> Any:
    state = _kernel(target, tuning, data, key, position)[1]
    # Weak types in a fresh state would change in the loop, and compile it a second time.
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), state)


@tuned_jit(static_argnums=(0, 1, 2))
def advance_chain(
    target: Target, tuning: Tuning, room: int, data: NetworkData, state: Any, n_steps: Any
) -> tuple[Any, tuple[Any, Any, Any]]:
    """Up to `room` transitions: the last state, and each position, divergence and length."""
    # A kernel works only once it is initialised. The compiler drops that unused first state.
    kernel = _kernel(target, tuning, data, state.rng_key, state.z)[0]

    def kept(state: Any) -> tuple[Any, Any, Any]:
        return state.z, state.diverging, state.num_steps

    def transition(index: Any, carry: Any) -> Any:
        state = kernel.sample(carry[0], (), {})
        return state, jax.tree.map(lambda log, new: log.at[index].set(new), carry[1], kept(state))

    logs = jax.tree.map(lambda leaf: jnp.zeros((room, *leaf.shape), leaf.dtype), kept(state))
    return jax.lax.fori_loop(0, n_steps, transition, (state, logs))
