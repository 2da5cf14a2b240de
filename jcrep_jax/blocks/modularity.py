"""A partition of high modularity, from which the search starts."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

_SWEEPS = 12
_MOVING = 0.6
_FEW_MOVES = 0.02  # of the nodes


def louvain(pairs: csr_array, rng: np.random.Generator) -> NDArray:
    """Labels by the method of Blondel et al. (2008), with many nodes moving at once."""
    labels = np.arange(pairs.shape[0], dtype=np.int32)
    while (level := _local_moves(pairs, rng)).max() + 1 < len(level):
        members = one_hot(level, level.max() + 1)
        labels, pairs = level[labels], members.T.tocsr() @ (pairs @ members)
    return labels


def _local_moves(pairs: csr_array, rng: np.random.Generator) -> NDArray:
    n, degrees = pairs.shape[0], pairs.sum(axis=1)
    pull = degrees * np.float32(1 / max(degrees.sum(dtype=float), 1))
    others = pairs.copy()
    # A trifle in place of each loop lets a node weigh staying where it is.
    others.data *= others.indices != np.repeat(np.arange(n, dtype=np.int32), np.diff(others.indptr))
    others = others + 1e-4 * one_hot(np.arange(n), n)
    labels = np.arange(n, dtype=np.int32)
    for _ in range(_SWEEPS):
        rows = np.flatnonzero(rng.random(n) < _MOVING)
        gains = others[rows] @ one_hot(labels, n)
        node = np.repeat(rows, np.diff(gains.indptr))
        crowd = np.bincount(labels, degrees, n).astype(np.float32)[gains.indices]
        gains.data -= pull[node] * (crowd - degrees[node] * (gains.indices == labels[node]))
        chosen = _row_argmax(gains)
        n_moves, labels[rows] = (chosen != labels[rows]).sum(), chosen
        if n_moves < _FEW_MOVES * n and n > 200:
            break
    return np.unique(labels, return_inverse=True)[1]


def one_hot(labels: NDArray, k: int) -> csr_array:
    n = len(labels)
    parts = np.ones(n, np.float32), labels.astype(np.int32), np.arange(n + 1, dtype=np.int32)
    return csr_array(parts, (n, k))


def _row_argmax(matrix: csr_array) -> NDArray:
    """The column of each row's largest stored value. SciPy's own would count the zeros too."""
    starts = matrix.indptr[:-1]
    largest = np.repeat(np.maximum.reduceat(matrix.data, starts), np.diff(matrix.indptr))
    places = np.flatnonzero(matrix.data == largest)
    return matrix.indices[places[np.searchsorted(places, starts)]]
