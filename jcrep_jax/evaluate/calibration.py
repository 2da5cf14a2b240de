"""A point fit's log loss once its confidence is set right, which is fair to every K.

A larger K brings more of the prior to each node. Where ties are few that alone predicts better,
communities or not. So the hidden pairs' states are regressed on the fit's log odds and on the
nodes' degrees, which gives every K its best shrinkage. The regression pays for its freedom as in
Akaike's criterion.
"""

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.network import Network

_MOST_OF_A_KIND = 15_000  # of tied pairs, and of empty ones
_NEWTON_STEPS = 25
# By state: none, i→j, j→i, both.
_THERE, _BACK = np.array([0, 1, 0, 1]), np.array([0, 0, 1, 1])


def calibrated_loss(
    training: Network, i: NDArray, j: NDArray, joint: NDArray, states: NDArray, weight: NDArray
) -> float:
    """`joint` has the four probabilities of each pair, and `states` which one came true."""
    if not states.any():
        return np.nan
    rows, weight = _thinned(states, weight)
    i, j, joint, states = i[rows], j[rows], joint[rows], states[rows]
    # An impossible state, or a one-way one in the undirected model, stays so.
    ruled_out = np.where((joint > 0) | (np.arange(4) == states[:, None]), 0, -np.inf)
    logs = np.log(joint + 1e-300) - np.log(joint[:, :1] + 1e-300)
    logs = np.where(np.isfinite(ruled_out), logs, 0)
    x = _features(training, i, j, logs)
    x_true, ridge = x[np.arange(len(x)), states], np.diag([0.05, 0.05, 1, 1, 1, 1])

    def fitted(slopes: NDArray) -> tuple[float, NDArray]:
        z = logs + x @ slopes + ruled_out
        z -= np.logaddexp.reduce(z, axis=1, keepdims=True)
        return -weight @ z[np.arange(len(z)), states], np.exp(z)

    slopes = np.zeros(x.shape[2])
    loss, p = fitted(slopes)
    for _ in range(_NEWTON_STEPS):
        mean = np.einsum("ps,psd->pd", p, x)
        apart = ((x - mean[:, None]) * np.sqrt(p * weight[:, None])[..., None]).reshape(
            -1, len(slopes)
        )
        curvature = apart.T @ apart
        gradient = weight @ (x_true - mean) - ridge @ slopes
        step = np.linalg.solve(curvature + ridge, gradient)
        if step @ gradient < 1e-3:
            break
        slopes += step / max(1, 2 * np.abs(step).max())
        loss, p = fitted(slopes)
    return float(loss + np.trace(np.linalg.solve(curvature + ridge, curvature))) / weight.sum()


def _thinned(states: NDArray, weight: NDArray) -> tuple[NDArray, NDArray]:
    rows, weights = [], []
    for kind in (np.flatnonzero(states > 0), np.flatnonzero(states == 0)):
        step = 1 + len(kind) // _MOST_OF_A_KIND
        rows.append(kind[::step])
        weights.append(step * weight[kind[::step]])
    return np.concatenate(rows), np.concatenate(weights)


def _features(training: Network, i: NDArray, j: NDArray, logs: NDArray) -> NDArray:
    """Pairs × states × (ties, both ties, three sums of log degrees, the fit's log odds)."""
    usual = training.n_edges / training.n_nodes
    sent, got = (np.log(x / (2 * usual) + 0.5) for x in (training.out_degrees, training.in_degrees))
    ones = np.ones(len(i))
    there, back = ((ones, sent[a], got[b], got[a] + sent[b]) for a, b in ((i, j), (j, i)))
    sums = [np.outer(x, _THERE) + np.outer(y, _BACK) for x, y in zip(there, back, strict=True)]
    return np.stack([sums[0], np.outer(ones, _THERE * _BACK), *sums[1:], logs], axis=2)
