"""The paper's measures of prediction, of recovered communities, and of network structure."""

from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from jcrep_jax import checks
from jcrep_jax.errors import InputError
from jcrep_jax.io import as_network
from jcrep_jax.model.factors import best_matching
from jcrep_jax.model.pair import Joint
from jcrep_jax.model.params import Params
from jcrep_jax.results.result import Result, shares
from jcrep_jax.results.structure import census_and_clustering, observed_census

__all__ = [
    "auc",
    "clustering",
    "confusion_matrix",
    "cosine_similarity",
    "joint_accuracy",
    "joint_baselines",
    "l1_loss",
    "log_loss",
    "modularity",
    "pair_states",
    "precision_recall",
    "reciprocity",
    "triad_census",
]


# The paper's measures of prediction.
#
# A pair's state is 0 for no tie, 1 for i→j alone, 2 for j→i alone and 3 for both, which is the
# order of the columns p00, p10, p01 and p11.

CLIP = 1e-12
_STATE_NAMES = ("00", "10", "01", "11")


def auc(ties: ArrayLike, scores: ArrayLike, *, weights: ArrayLike | None = None) -> float:
    """P(an edge outscores a non-edge), equal scores counting half. NaN without one of each."""
    truth, values, weight = _scored(ties, scores, weights)
    level = np.unique(values, return_inverse=True)[1]
    edges, others = (np.bincount(level, weight * side) for side in (truth, 1 - truth))
    if not (edges.sum() and others.sum()):
        return np.nan
    return float(edges @ (np.cumsum(others) - others / 2) / edges.sum() / others.sum())


def log_loss(
    ties: ArrayLike, probabilities: ArrayLike, *, weights: ArrayLike | None = None
) -> float:
    """The mean of −log P(what happened), with probabilities clipped to [1e-12, 1 − 1e-12]."""
    truth, values, weight = _scored(ties, probabilities, weights)
    return _mean(-np.log(np.clip(np.where(truth, values, 1 - values), CLIP, 1 - CLIP)), weight)


def l1_loss(
    ties: ArrayLike, probabilities: ArrayLike, *, weights: ArrayLike | None = None
) -> float:
    """The mean of |A_ij − P(A_ij = 1)|."""
    truth, values, weight = _scored(ties, probabilities, weights)
    return _mean(np.abs(truth - values), weight)


def pair_states(net: object, pairs: object) -> NDArray:
    """The state of each pair of labels, or −1 where either direction is unobserved."""
    net = as_network(net)
    sources, targets = net.pair_positions(pairs)
    there, back = net.tie_states(sources, targets), net.tie_states(targets, sources)
    return np.where((there < 0) | (back < 0), -1, there + 2 * back)


def joint_accuracy(states: ArrayLike, joint: pd.DataFrame | ArrayLike) -> float:
    """Among pairs with a tie, how often the likeliest of the three tied states is the true one.

    `joint` is the table from `predict`, or an array of its four probabilities.
    """
    truth, probabilities = _with_joint(states, joint)
    hits = (1 + probabilities[:, 1:].argmax(axis=1) == truth)[truth > 0]
    return _mean(hits, np.ones(len(hits)))


def joint_baselines(training_states: ArrayLike, states: ArrayLike) -> dict[str, float]:
    """`joint_accuracy` of a guess among the tied states in training, and of the commonest."""
    training, test = (np.asarray(x)[np.asarray(x) > 0] for x in (training_states, states))
    if not (len(training) and len(test)):
        return {"random": np.nan, "most_frequent": np.nan}
    counts = np.bincount(training)
    return {
        "random": 1 / np.count_nonzero(counts),
        "most_frequent": float(np.mean(test == counts.argmax())),
    }


def confusion_matrix(states: ArrayLike, joint: pd.DataFrame | ArrayLike) -> pd.DataFrame:
    """Counts of pairs by true state (rows) and likeliest state (columns)."""
    truth, probabilities = _with_joint(states, joint)
    counts = np.bincount(4 * truth + probabilities.argmax(axis=1), minlength=16).reshape(4, 4)
    return pd.DataFrame(
        counts, pd.Index(_STATE_NAMES, name="true"), pd.Index(_STATE_NAMES, name="predicted")
    )


def precision_recall(states: ArrayLike, joint: pd.DataFrame | ArrayLike) -> pd.DataFrame:
    """By state: the share of its predictions that are right, and of its pairs that are found."""
    counts = confusion_matrix(states, joint)
    right = np.diag(counts)
    return pd.DataFrame(
        {"precision": right / counts.sum(axis=0), "recall": right / counts.sum(axis=1)}
    )


def _scored(ties: ArrayLike, scores: ArrayLike, weights: ArrayLike | None) -> tuple[NDArray, ...]:
    truth, values = np.asarray(ties, float).ravel(), np.asarray(scores, float).ravel()
    weight = np.ones(len(truth)) if weights is None else np.asarray(weights, float).ravel()
    if not len(truth) == len(values) == len(weight):
        raise InputError(
            f"There are {len(truth)} ties, {len(values)} scores and {len(weight)} weights."
        )
    if not np.isin(truth, (0, 1)).all() or np.isnan(values).any():
        raise InputError(
            "Ties must be 0 or 1, and scores numbers. Leave out unobserved ties and i = j."
        )
    return truth, values, weight


def _mean(values: NDArray, weights: NDArray) -> float:
    return float(values @ weights / weights.sum()) if len(values) else np.nan


def _with_joint(states: ArrayLike, joint: pd.DataFrame | ArrayLike) -> tuple[NDArray, NDArray]:
    truth = np.asarray(states, int)
    probabilities = np.asarray(
        joint[list(Joint._fields)] if isinstance(joint, pd.DataFrame) else joint
    )
    if probabilities.shape != (len(truth), 4) or (truth > 3).any():
        raise InputError("Give a state from 0 to 3, and four probabilities, for each pair.")
    return truth[truth >= 0], probabilities[truth >= 0]


# The paper's measures of recovered communities and of network structure.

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
