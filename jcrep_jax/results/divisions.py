"""Comparing divisions of the same nodes, in ways that do not depend on how they are numbered."""

import numpy as np
from numpy.typing import NDArray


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
