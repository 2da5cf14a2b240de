"""The log-likelihood of the amounts: one pass over the edges, on any engine."""

from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jcrep_jax.arrays import Scalar, matmul, rounded_up, take_rows
from jcrep_jax.engines.listed import row_dots
from jcrep_jax.model.amount_noise import Sizes, log_density
from jcrep_jax.model.amounts import AmountData, AmountList, AmountTerms, mean_logs
from jcrep_jax.model.pair_terms import Between, ListedPairs, Nodes
from jcrep_jax.model.params import Params
from jcrep_jax.model.term import Term
from jcrep_jax.model.weights import log_moments
from jcrep_jax.network import Network

_FEWEST_ROWS = 32


def amount_data(net: Network, whole: Network, are_counts: bool) -> AmountData:
    """`net` may be a fold of `whole`, whose shapes it then takes, but never its weights."""
    assert net.weights is not None
    i, j = net.sources, net.targets
    sizes, reverse = np.stack([net.weights, net.tie_weights(j, i)]), net.tie_states(j, i)

    def listed(chosen: NDArray, n_sides: int, room: int) -> AmountList | None:
        if not room:
            return None
        rows = np.flatnonzero(chosen)
        is_real = np.arange(max(rounded_up(room, 2 if room < 1000 else 4), _FEWEST_ROWS)) < len(
            rows
        )
        rows = np.pad(rows, (0, len(is_real) - len(rows)), constant_values=rows[:1].sum())
        found = Sizes.of(np.where(is_real, sizes[:n_sides, rows], 1), are_counts)
        return AmountList(i[rows], j[rows], reverse[rows], is_real, found)

    return AmountData(
        listed(reverse != 1, 1, whole.n_edges - 2 * whole.n_mutual),
        listed((reverse == 1) & (i < j), 2, whole.n_mutual),
        *log_moments(net, are_counts),
    )


def amounts_log_likelihood(
    data: AmountData, params: Params, terms: Sequence[Term], level: Scalar, amounts: AmountTerms
) -> tuple[Scalar, AmountTerms]:
    """Also the terms, shifted so that their mean over the ties is `level`.

    With that as the parameter, it need not move whenever any other does.
    """
    nodes = Nodes.of(params, terms, matmul(params.v, params.w.T), jnp)
    lists = [ties for ties in (data.alone, data.mutual) if ties is not None]

    def means_of(ties: AmountList) -> jax.Array:
        first, second = (jax.tree.map(partial(take_rows, rows=end), nodes) for end in ties[:2])
        pairs = ListedPairs(jnp.asarray(ties.i), jnp.asarray(ties.j), row_dots)
        both = mean_logs(
            Between(first, second, terms, pairs, jnp), params.eta, amounts, ties.reverse
        )
        return jnp.stack(both[: len(ties.sizes.log)])

    parts = [(ties, means_of(ties), ties.is_real.astype(level.dtype)) for ties in lists]
    n_ties = sum(len(means) * weights.sum() for _, means, weights in parts)
    shift = level - sum(matmul(means, weights).sum() for _, means, weights in parts) / n_ties
    values = (
        matmul(log_density(ties.sizes, means + shift, amounts.sigma, amounts.rho), weights)
        for ties, means, weights in parts
    )
    return sum(values, 0 * level), amounts._replace(sending=amounts.sending + shift)
