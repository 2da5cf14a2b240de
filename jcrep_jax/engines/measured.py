"""Every pair at once, in N × N arrays: for a model of what was recorded, and for drawing."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jcrep_jax.arrays import Scalar, Values, matmul
from jcrep_jax.engines.by_pair import Tile
from jcrep_jax.errors import InputError
from jcrep_jax.model.pair import joint
from jcrep_jax.model.pair_terms import Between, Nodes, pair_odds
from jcrep_jax.model.params import Params
from jcrep_jax.model.term import Term

Measurement = Callable[[NDArray, NDArray], Values]
"""Pairs i < j to the log-probability of their record: given no tie, i→j alone, j→i alone, both."""


def state_probabilities(params: Params, terms: Sequence[Term], is_possible: Values | bool) -> Array:
    """Pairs i < j × their four states, for one layer."""
    everyone, (i, j) = jnp.arange(n := len(params.u)), np.triu_indices(n, 1)
    nodes = Nodes.of(params, terms, matmul(params.v, params.w.T), jnp)
    odds = pair_odds(Between(nodes, nodes, terms, Tile(everyone, everyone), jnp), params.eta)
    rates, eta = jnp.where(is_possible, odds[0], 0), odds[2]
    eta = jnp.broadcast_to(eta, (n, n))[i, j] if np.ndim(eta) else eta
    return jnp.stack(joint(rates[i, j], rates[j, i], eta), axis=-1)


def measured_log_likelihood(probabilities: Array, n_nodes: int, seen: Measurement) -> Scalar:
    logs = jnp.asarray(seen(*np.triu_indices(n_nodes, 1)))
    if logs.shape != probabilities.shape:
        raise InputError(
            f"For {len(probabilities):,} pairs, a measurement must give the shape "
            f"{probabilities.shape}, with the four true states last. It gave {logs.shape}."
        )
    # A pair that can have no tie was not asked about, so its record does not count.
    is_asked = (probabilities[:, 1:] > 0).any(axis=1, keepdims=True)
    logs = jnp.where(probabilities > 0, jnp.where(is_asked, logs, 0), -jnp.inf)
    top = jax.lax.stop_gradient(logs.max(axis=1, keepdims=True))
    return jnp.sum(top[:, 0] + jnp.log(jnp.sum(probabilities * jnp.exp(logs - top), axis=1)))
