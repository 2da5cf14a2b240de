"""The sum for effects that vary by pair. They break λ's low rank, so it takes N × N arrays."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jcrep_jax.arrays import Scalar, matmul
from jcrep_jax.errors import InputError
from jcrep_jax.model.effects import PairEffects
from jcrep_jax.model.pair import log_probability
from jcrep_jax.model.params import Params
from jcrep_jax.network import Network

MOST_NODES = 2_000
_TOO_LARGE = (
    "Pair covariates and reciprocity by node need the exact engine and N × N arrays, so they stop "
    f"at {MOST_NODES:,} nodes. Sender and receiver covariates work at any size."
)


def require_small(n_nodes: int) -> None:
    if n_nodes > MOST_NODES:
        raise InputError(f"This network has {n_nodes:,} nodes. {_TOO_LARGE}")


def state_matrix(net: Network) -> NDArray:
    require_small(net.n_nodes)
    sources, targets = np.divmod(np.arange(net.n_nodes**2), net.n_nodes)
    return net.tie_states(sources, targets).reshape(net.n_nodes, net.n_nodes)


def log_likelihood_with_effects(
    states: Sequence[Any], params: Params, effects: PairEffects
) -> Scalar:
    if states[0] is None:
        raise InputError(_TOO_LARGE)
    u, v, w, eta = params
    n = len(u)
    if eta is None and (effects.gamma is not None or effects.r is not None):
        raise InputError("The undirected model has no η for effects to act on.")

    def factor(coefficients: Any, stack: Any) -> Any:
        if coefficients is None:
            return 1.0
        if np.shape(stack) != (len(coefficients), n, n):
            raise InputError(
                f"{len(coefficients)} coefficients need covariates of shape "
                f"{(len(coefficients), n, n)}, not {np.shape(stack)}."
            )
        return jnp.exp(
            sum(value * matrix for value, matrix in zip(coefficients, stack, strict=True))
        )

    boost = factor(effects.beta, effects.x)
    if eta is not None:
        eta = eta * factor(effects.gamma, effects.z)
    if effects.r is not None:
        eta = eta * jnp.outer(jnp.exp(effects.r), jnp.exp(effects.r))
    total = jnp.zeros((), u.dtype)
    for seen, layer_w in zip(states, w if w.ndim == 3 else [w], strict=True):
        rates = matmul(matmul(u, layer_w), v.T) * boost
        total += jnp.triu(log_probability(rates, rates.T, eta, seen, seen.T, jnp), 1).sum()
    return total
