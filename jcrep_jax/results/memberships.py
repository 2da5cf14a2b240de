"""Shares of communities that do not depend on the scale that u, v and w trade among themselves."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax import checks
from jcrep_jax.labels import label_text
from jcrep_jax.model.params import Params
from jcrep_jax.network import Network


def best_matching(overlap: NDArray) -> NDArray:
    """For each row, its column in the one-to-one matching of greatest total overlap."""
    favourites = overlap.argmax(axis=1)
    if len(set(favourites)) == len(favourites):
        return favourites  # The usual case, and it spares the slow import below.
    from scipy.optimize import linear_sum_assignment

    return linear_sum_assignment(overlap, maximize=True)[1]


def _weights(params: Params, groups: NDArray | None = None) -> tuple[NDArray, NDArray, NDArray]:
    """The part of each node's λ that goes out, and in, through each column; and v's matching."""
    u, v, w = map(np.asarray, params[:3])
    w = w.sum(axis=0) if w.ndim == 3 else w
    outgoing, incoming = u * (_reach(v, groups) @ w.T), v * (_reach(u, groups) @ w)
    if params.eta is None:
        return outgoing, outgoing, np.arange(len(w))
    sent, received = (np.nan_to_num(_normalised(side)) for side in (outgoing, incoming))
    lengths = np.outer(np.linalg.norm(sent, axis=0), np.linalg.norm(received, axis=0))
    return outgoing, incoming, best_matching(sent.T @ received / np.maximum(lengths, 1e-300))


def _reach(side: NDArray, groups: NDArray | None) -> NDArray:
    """The sum of the rows in each node's group."""
    if groups is None:
        return side.sum(axis=0)
    return np.stack([np.bincount(groups, column) for column in side.T], axis=1)[groups]


def _normalised(weights: NDArray) -> NDArray:
    totals = weights.sum(axis=1, keepdims=True)
    return np.divide(weights, totals, out=np.full(weights.shape, np.nan), where=totals > 0)


def shares(params: Params, direction: str = "both", groups: NDArray | None = None) -> NDArray:
    """N × K. The out-share of k is in proportion to u_ik Σ_q w_kq Σ_j v_jq, and in mirrors it."""
    checks.one_of("direction", direction, ("both", "out", "in"))
    outgoing, incoming, matching = _weights(params, groups)
    return _normalised(
        outgoing * (direction != "in") + incoming[:, matching] * (direction != "out")
    )


def with_matched_columns(params: Params) -> Params:
    """The same λ, with column k of v describing the same nodes as column k of u."""
    matching = _weights(params)[2]
    return params._replace(v=params.v[:, matching], w=params.w[..., matching])


def membership_table(node_shares: NDArray, net: Network) -> pd.DataFrame:
    """With groups, `community` counts within each, and `group_community` tells them apart."""
    columns = [f"share_{k}" for k in range(node_shares.shape[1])]
    table = pd.DataFrame(node_shares, index=net.node_index, columns=columns)
    main = np.nan_to_num(node_shares).argmax(axis=1)
    table["community"] = pd.arrays.IntegerArray(main, mask=np.isnan(node_shares[:, 0]))
    if (groups := net.groups) is not None:
        table.insert(0, "group", groups)
        names = groups.map(label_text).astype(str) + "/" + main.astype(str)
        table["group_community"] = names.where(table["community"].notna())
    return table
