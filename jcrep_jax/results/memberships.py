"""Shares of communities that do not depend on the scale that u, v and w trade among themselves."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax import checks
from jcrep_jax.labels import label_text
from jcrep_jax.model.factors import reach
from jcrep_jax.model.params import Params
from jcrep_jax.network import Network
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
            _normalised(np.asarray(side)[rows] * np.broadcast_to(scale, (n, k))[rows], 0)
            for side, scale in zip(params[:2], reaches, strict=True)
        )
        overlap += sent.T @ received
        squares += [np.einsum("nk,nk->k", x, x) for x in (sent, received)]
    return best_matching(overlap / np.maximum(np.sqrt(np.outer(*squares)), 1e-300))


def _normalised(weights: NDArray, blank: float) -> NDArray:
    """In place. A row of zeros becomes `blank`."""
    totals = weights.sum(axis=1, keepdims=True)
    weights /= np.where(totals > 0, totals, 1)
    weights[~(totals[:, 0] > 0)] = blank
    return weights


def shares(params: Params, direction: str = "both", groups: NDArray | None = None) -> NDArray:
    """N × K. The out-share of k is in proportion to u_ik Σ_q w_kq Σ_j v_jq, and in mirrors it."""
    checks.one_of("direction", direction, ("both", "out", "in"))
    reaches = reaches_of(params, groups)
    weights = np.asarray(params.u, float) * (reaches[0] * (direction != "in" or params.eta is None))
    if direction != "out" and params.eta is not None:
        matching, scale = matching_of(params, reaches), np.broadcast_to(reaches[1], weights.shape)
        for rows in in_blocks(len(weights)):
            weights[rows] += (np.asarray(params.v)[rows] * scale[rows])[:, matching]
    return _normalised(weights, np.nan)


def with_matched_columns(params: Params) -> Params:
    """The same λ, with column k of v describing the same nodes as column k of u."""
    matching = matching_of(params, reaches_of(params, None))
    return params._replace(v=params.v[:, matching], w=params.w[..., matching])


def membership_table(node_shares: NDArray, net: Network) -> pd.DataFrame:
    """With groups, `community` counts within each, and `group_community` tells them apart."""
    columns = [f"share_{k}" for k in range(node_shares.shape[1])]
    table = pd.DataFrame(node_shares, index=net.node_index, columns=columns, copy=False)
    main = node_shares.argmax(axis=1)
    table["community"] = pd.arrays.IntegerArray(main, mask=np.isnan(node_shares[:, 0]))
    if (groups := net.groups) is not None:
        table.insert(0, "group", groups)
        names = groups.map(label_text).astype(str) + "/" + main.astype(str)
        table["group_community"] = names.where(table["community"].notna())
    return table
