"""The paper's measures of prediction.

A pair's state is 0 for no tie, 1 for i→j alone, 2 for j→i alone and 3 for both, which is the
order of the columns p00, p10, p01 and p11.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io import as_network
from jcrep_jax.model.pair import Joint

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
