"""Which column of v is the same community as each column of u."""

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.model.factors import reach
from jcrep_jax.model.params import Params
from jcrep_jax.network.pairs import in_blocks


def best_matching(overlap: NDArray) -> NDArray:
    """For each row, its column in the one-to-one matching of greatest total overlap."""
    favourites = overlap.argmax(axis=1)
    if len(set(favourites)) == len(favourites):
        return favourites  # The usual case, and it spares the slow import below.
    from scipy.optimize import linear_sum_assignment

    return linear_sum_assignment(overlap, maximize=True)[1]


def reaches_of(params: Params, groups: NDArray | None) -> tuple[NDArray, NDArray]:
    """What a unit of u, and of v, adds to a node's λ through each column."""
    u, v, w = map(np.asarray, params[:3])
    w = w.sum(axis=0) if w.ndim == 3 else w
    return reach(v, groups) @ w.T, reach(u, groups) @ w


def matching_of(params: Params, reaches: tuple[NDArray, NDArray]) -> NDArray:
    """For each column of u, that of v with the most nodes in common."""
    n, k = params.u.shape
    if params.eta is None:
        return np.arange(k)
    overlap, squares = np.zeros((k, k)), np.zeros((2, k))
    for rows in in_blocks(n):
        sent, received = (
            normalised(np.asarray(side)[rows] * np.broadcast_to(scale, (n, k))[rows], 0)
            for side, scale in zip(params[:2], reaches, strict=True)
        )
        overlap += sent.T @ received
        squares += [np.einsum("nk,nk->k", x, x) for x in (sent, received)]
    return best_matching(overlap / np.maximum(np.sqrt(np.outer(*squares)), 1e-300))


def normalised(weights: NDArray, blank: float) -> NDArray:
    """In place. A row of zeros becomes `blank`."""
    totals = weights.sum(axis=1, keepdims=True)
    weights /= np.where(totals > 0, totals, 1)
    weights[~(totals[:, 0] > 0)] = blank
    return weights


def with_matched_columns(params: Params) -> Params:
    """The same λ, with column k of v describing the same nodes as column k of u."""
    matching = matching_of(params, reaches_of(params, None))
    return params._replace(v=params.v[:, matching], w=params.w[..., matching])
