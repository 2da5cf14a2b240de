"""Summarising draws whose labels are arbitrary, and their diagnostics."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from jcrep_jax.model.factors import best_matching, with_matched_columns
from jcrep_jax.model.params import Params
from jcrep_jax.network import Network
from jcrep_jax.network.views import layers_of

# R-hat and effective draws, from ArviZ.

_MOST_ENTRIES = 100


def convergence_table(traces: dict[str, NDArray]) -> pd.DataFrame:
    """Each trace is chains × draws × any shape. An array's row has the worst of its entries."""
    rows = {name: _worst(np.asarray(values, np.float64)) for name, values in traces.items()}
    return pd.DataFrame.from_dict(rows, orient="index", columns=["r_hat", "ess", "ess_tail"])


def _worst(values: NDArray) -> tuple[float, float, float]:
    from arviz_stats.base import array_stats  # These take a second to import.
    from scipy import stats

    entries = np.moveaxis(values.reshape(*values.shape[:2], -1), 2, 0)
    entries, half = entries[:: -(-len(entries) // _MOST_ENTRIES)], values.shape[1] // 2
    if half < 2 or np.isnan(entries).any():
        return np.nan, np.nan, np.nan
    chains, method = entries, "rank"
    if len(values) == 1:
        # ArviZ declines to split a lone chain, so it is handed the halves, and their spreads.
        halves = np.hstack([entries[..., :half], entries[..., -half:]])
        both = np.vstack([halves, np.abs(halves - np.median(halves, (1, 2), keepdims=True))])
        ranks = stats.rankdata(both.reshape(len(both), -1), axis=1).reshape(both.shape)
        chains, method = stats.norm.ppf((ranks - 3 / 8) / (2 * half + 1 / 4)), "identity"
    with np.errstate(all="ignore"):
        return (
            np.fmax.reduce(array_stats.rhat(chains, method=method)),
            array_stats.ess(entries).min(),
            array_stats.ess(entries, method="tail", prob=(0.05, 0.95)).min(),
        )


# Comparing divisions of the same nodes, in ways that do not depend on how they are numbered.


def best_jaccard(labels: NDArray, others: NDArray) -> NDArray:
    """Divisions × communities: each community's Jaccard index with its best match in each other."""
    both = _overlaps(labels, others)
    either = both.sum(axis=2, keepdims=True) + both.sum(axis=1, keepdims=True) - both
    return (both / np.maximum(either, 1)).max(axis=2)


def disagreement(labels: NDArray, others: NDArray) -> NDArray:
    """For each other division, the ordered pairs that only one of the two puts together."""
    both = _overlaps(labels, others)
    apart = sum((both.sum(axis=axis) ** 2).sum(axis=1) for axis in (1, 2))
    return apart - 2 * (both**2).sum(axis=(1, 2))


def _overlaps(labels: NDArray, others: NDArray) -> NDArray:
    shape = len(others), labels.max(initial=0) + 1, others.max(initial=0) + 1
    cells = (np.arange(len(others))[:, None] * shape[1] + labels) * shape[2] + others
    return np.bincount(cells.ravel(), minlength=np.prod(shape)).reshape(shape)


# Undoing what the likelihood cannot see: which community has which number, and which way is up.

_NEAREST, _LEEWAY = 0.1, 0.1  # of the draws, and of the pairs within communities


class Alignment(NamedTuple):
    """Draws × groups: each draw's order of the communities, and its weight in their means.

    Chains may find rival divisions, which no numbering can reconcile. A mean of all draws would
    then be a division that none supports, so those that are far from the best have no weight.
    """

    orders: NDArray
    weights: NDArray

    @classmethod
    def of(cls, shares: NDArray, groups: list[NDArray], is_tied: NDArray) -> "Alignment":
        """From chains × draws × N × K. Each group's communities switch numbers on their own."""
        judged = (x[is_tied[x]] if is_tied[x].any() else x for x in groups)
        found = zip(*(_aligned(shares[:, :, members]) for members in judged), strict=True)
        return cls._make(np.stack(each, axis=1) for each in found)


def _aligned(chains: NDArray) -> tuple[NDArray, NDArray]:
    """To the chain whose division has the least expected distance to all the draws (Binder's)."""
    drawn = chains.reshape(-1, *chains.shape[2:])
    labels = drawn.argmax(axis=2)
    means = [
        _mean(own, _orders(own, _mean(own, _orders(own, own[len(own) // 2])))) for own in chains
    ]
    best = min(means, key=lambda mean: disagreement(mean.argmax(axis=1), labels).sum())
    best = best[:, _orders(best[None], drawn[0])[0]]  # Numbered as the first draw is.
    distances = disagreement(main := best.argmax(axis=1), labels)
    is_near = distances <= 2 * np.quantile(distances, _NEAREST) + _LEEWAY * np.sum(
        np.bincount(main) ** 2
    )
    return _orders(drawn, best), is_near / is_near.sum()


def _orders(drawn: NDArray, reference: NDArray) -> NDArray:
    """For draws × N × K shares, the order of each draw's columns that best fits the reference."""
    overlaps = reference.T @ drawn
    orders = overlaps.argmax(axis=2)
    for clash in np.flatnonzero((np.diff(np.sort(orders)) == 0).any(axis=1)):
        orders[clash] = best_matching(overlaps[clash])
    return orders


def _mean(drawn: NDArray, orders: NDArray) -> NDArray:
    return np.take_along_axis(drawn, orders[:, None], axis=2).mean(axis=0)


def mean_params(draws: Sequence[Params], alignment: Alignment, codes: NDArray) -> list[NDArray]:
    """The means of u, v and w."""
    total: list[NDArray] = []
    sizes = np.bincount(codes) / len(codes)
    for params, order, weight in zip(draws, *alignment, strict=True):
        u, v, w = map(np.asarray, with_matched_columns(params)[:3])
        # Each draw's columns are scaled to mean 1 first, since that scale is arbitrary.
        w = w * np.outer(u.mean(axis=0), v.mean(axis=0))
        parts = [
            weight[codes, None] * np.take_along_axis(side / side.mean(axis=0), order[codes], axis=1)
            for side in (u, v)
        ]
        by_group = w[..., order[:, :, None], order[:, None]]
        parts.append(np.einsum("g,...gkq->...kq", sizes * weight, by_group))
        total = [sum_ + part for sum_, part in zip(total, parts, strict=True)] if total else parts
    return total


def mean_positions(drawn: NDArray, groups: list[NDArray]) -> NDArray:
    """Of draws × nodes × dimensions, each turned to match the rest, and then on its main axes."""
    mean = np.empty(drawn.shape[1:])
    for members in groups:
        points = drawn[:, members] - drawn[:, members].mean(axis=1, keepdims=True)
        reference = points[len(points) // 2]
        for _ in range(3):
            left, _, right = np.linalg.svd(points.mT @ reference)
            reference = (points @ (left @ right)).mean(axis=0)
        turned = reference @ np.linalg.eigh(reference.T @ reference)[1][:, ::-1]
        mean[members] = turned * np.where((turned**3).sum(axis=0) < 0, -1, 1)
    return mean


# The circles that a posterior's draws agree on, and the pairs within one draw's.

FEWEST_MEMBERS = 3  # A couple is just a pair with its ties.


def layer_densities(net: Network) -> NDArray:
    """How far circles raise λ in each layer, beside the densest."""
    edges = np.array([layer.n_edges for layer in layers_of(net)])
    return edges / max(edges.max(), 1)


def pairs_within(labels: NDArray) -> tuple[NDArray, NDArray]:
    """Every i < j that share a circle, in any of some draws."""
    pairs = sparse.triu(_times_together(labels), 1)
    return pairs.row, pairs.col


def circles_table(labels: NDArray, net: Network) -> pd.DataFrame:
    """Two nodes are joined if they share a circle in most draws of every chain.

    `labels` is chains × draws × nodes.
    """
    by_chain = [_times_together(drawn) / len(drawn) for drawn in labels]
    agreed = reduce(sparse.csr_array.minimum, by_chain) > 0.5
    found = connected_components(agreed, directed=False)[1]
    together = sparse.triu(sum(by_chain), 1) / len(labels)
    size = np.bincount(found)
    circle = np.argsort(np.argsort(-size, kind="stable"))[found]
    is_inside = found[together.row] == found[together.col]
    total = sum(
        np.bincount(ends, together.data * is_inside, net.n_nodes)
        for ends in (together.row, together.col)
    )
    is_out = size[found] < FEWEST_MEMBERS
    certainty = np.where(is_out, np.nan, total / np.maximum(size[found] - 1, 1))
    columns = {"circle": pd.arrays.IntegerArray(circle, is_out), "certainty": certainty}
    return pd.DataFrame(columns, net.node_index)


def _times_together(labels: NDArray) -> sparse.csr_array:
    n_draws, n = labels.shape
    circles = (labels + n * np.arange(n_draws)[:, None]).ravel()
    member = sparse.csr_array((np.ones(labels.size), (np.tile(np.arange(n), n_draws), circles)))
    return member @ member.T
