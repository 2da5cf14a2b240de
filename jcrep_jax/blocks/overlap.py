"""Shares for the nodes that belong to two communities, or send in one and receive in another.

Each side of a node is wholly in its own block, wholly in the next likeliest, or half in each.
How common these are is learned by EM, so that where blocks do not overlap, little changes.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, hstack

from jcrep_jax.blocks.modularity import one_hot
from jcrep_jax.blocks.parameters import Shares
from jcrep_jax.network import Network
from jcrep_jax.network.views import group_codes, layers_of

_IN_SECOND = np.array([0, 0.5, 1], np.float32)
_ROUNDS, _STEPS = 3, 12


def overlapping(net: Network, probabilities: NDArray, undirected: bool) -> Shares:
    k, groups = probabilities.shape[1], group_codes(net)
    edges = [x.to_scipy().astype(np.float32) for x in layers_of(net)]
    is_in_group = (one_hot(groups, groups.max() + 1).T @ probabilities > 0)[groups]

    def side(ties: list[csr_array], others: NDArray) -> NDArray:
        ends = one_hot(others.argmax(axis=1), k)
        return _shares(hstack([x @ ends for x in ties], "csr"), probabilities, is_in_group)

    sending = receiving = probabilities
    for _ in range(_ROUNDS * (k > 1)):
        sending = side(edges, receiving)
        receiving = sending if undirected else side([x.T for x in edges], sending)
    return Shares(sending, receiving)


def _shares(counts: csr_array, probabilities: NDArray, is_in_group: NDArray) -> NDArray:
    """`counts` has each node's ties, by layer and by the block at their other end."""
    (n, k), width = probabilities.shape, counts.shape[1]
    node, column = np.repeat(np.arange(n), np.diff(counts.indptr)), counts.indices
    own = probabilities.argmax(axis=1)

    def profiles(weights: NDArray) -> NDArray:
        totals = np.bincount(own[node] * width + column, weights[node] * counts.data, k * width)
        rows = totals.reshape(k, width) + 0.5
        return (rows / rows.sum(axis=1, keepdims=True)).astype(np.float32)

    fits = counts @ np.log(profiles(np.ones(n))).T
    fits[~is_in_group] = -1e30
    fits[np.arange(n), own] = -1e29
    second = fits.argmax(axis=1)
    states = np.tile([0.8, 0.1, 0.1], (n, 1))
    for _ in range(_STEPS):
        pure = profiles(states[:, 0])
        first, other = pure[own[node], column], pure[second[node], column]
        logs = [counts.data * np.log(first + x * (other - first)) for x in _IN_SECOND]
        scores = np.transpose([np.bincount(node, x, n) for x in logs])
        scores[:, 1:] -= np.log(k - 1)  # The second was picked as the best of so many.
        states = (states.mean(axis=0) + 1e-9) * np.exp(scores - scores.max(axis=1, keepdims=True))
        states /= states.sum(axis=1, keepdims=True)
    moved = (states @ _IN_SECOND).astype(np.float32)
    shares = probabilities * (1 - moved[:, None])
    shares[np.arange(n), second] += moved
    return shares
