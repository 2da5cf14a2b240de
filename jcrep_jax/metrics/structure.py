"""The paper's measures of recovered communities and of network structure."""

from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from jcrep_jax import checks
from jcrep_jax.errors import InputError
from jcrep_jax.io import as_network
from jcrep_jax.model.matching import best_matching
from jcrep_jax.model.params import Params
from jcrep_jax.results.memberships import shares
from jcrep_jax.results.result import Result
from jcrep_jax.results.triads import census_and_clustering, observed_census

Memberships: TypeAlias = Params | Result | pd.DataFrame | ArrayLike


def cosine_similarity(found: Memberships, truth: Memberships) -> float:
    """The mean cosine between each node's two vectors of shares, at the best matching of columns.

    Each argument is an N × K array, a Params or a fitted result, with rows in the same order. For
    the last two, out- and in-shares are scored apart and averaged. A node with no shares in
    `found` scores 0, and one with none in `truth` is left out.
    """
    scores = []
    for direction in ("out", "in"):
        first, second = (_unit_rows(_shares_of(side, direction)) for side in (found, truth))
        if len(first) != len(second):
            raise InputError(f"The memberships have {len(first)} and {len(second)} rows.")
        k = max(first.shape[1], second.shape[1])
        overlap = np.zeros((k, k))
        overlap[: first.shape[1], : second.shape[1]] = first.T @ second
        scores.append(
            overlap[np.arange(k), best_matching(overlap)].sum() / second.any(axis=1).sum()
        )
    return float(np.mean(scores))


def modularity(net: object, memberships: Memberships, *, aggregate: str = "mean") -> float:
    """Directed overlapping modularity (Nicosia et al. 2009), on out-shares where given a result.

    An edge belongs to community c by F(α_ic, α_jc), where F is the "mean", "max" or "product".
    """
    net = as_network(net)
    checks.one_of("aggregate", aggregate, ("mean", "max", "product"))
    belonging = np.nan_to_num(_shares_of(memberships, "out"))
    if len(belonging) != net.n_nodes or not net.n_edges:
        raise InputError(
            "Modularity needs a network with edges, and a row of shares for each node."
        )
    total = 0.0
    for share in belonging.T:
        sender, receiver = share[net.sources], share[net.targets]
        if aggregate == "max":
            ordered = np.sort(share)
            below = np.searchsorted(ordered, share, side="right")
            above = ordered.sum() - np.cumsum(ordered)[below - 1]
            inside, typical = np.maximum(sender, receiver), (below * share + above) / len(share)
        elif aggregate == "mean":
            inside, typical = (sender + receiver) / 2, (share + share.mean()) / 2
        else:
            inside, typical = sender * receiver, share * share.mean()
        total += (
            inside.sum() - (typical @ net.out_degrees) * (typical @ net.in_degrees) / net.n_edges
        )
    return float(total / net.n_edges)


def reciprocity(net: object) -> float:
    """The share that is returned, of the edges whose reverse was observed."""
    return as_network(net).reciprocity


def clustering(net: object) -> float:
    """The average directed clustering coefficient, as networkx defines it.

    A tie between two of a node's neighbours that is unobserved or impossible is left out.
    """
    return census_and_clustering(as_network(net))[1]


def triad_census(net: object) -> pd.Series:
    """The count of each of the 16 types of triad, among those whose ties were all observed."""
    return observed_census(as_network(net))


def _shares_of(source: Memberships, direction: str) -> NDArray:
    if isinstance(source, Params):
        return shares(source, direction)
    if isinstance(source, Result):
        source = source.memberships(direction)
    if isinstance(source, pd.DataFrame) and "share_0" in source:
        source = source.filter(like="share_")
    if np.ndim(source) != 2:
        raise InputError("Memberships need a row for each node, and a column for each community.")
    return np.asarray(source, float)


def _unit_rows(matrix: NDArray) -> NDArray:
    matrix = np.nan_to_num(matrix)
    return matrix / np.maximum(np.linalg.norm(matrix, axis=1, keepdims=True), 1e-300)
