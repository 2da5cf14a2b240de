"""Cutting every block in two at once, along its leading eigenvector in one of three senses."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.sparse import csr_array, hstack

from jcrep_jax.blocks.partition import Partition

Step = tuple[Callable[[NDArray], NDArray], NDArray]
"""A symmetric operator that keeps within blocks, and the sums of its rows."""
Sense = Callable[[Partition], Step]


def by_inner_ties(partition: Partition) -> Step:
    """Halves that keep together."""
    inner = _inner(partition.ties.pairs, partition.labels)
    weights = inner.sum(axis=1)
    return lambda x: inner @ x + 0.5 * weights * x, 1.5 * weights


def by_shared_neighbours(partition: Partition) -> Step:
    """Halves whose ties go to the same nodes, as with two sides."""
    labels, k, by_own_block = partition.labels, partition.k, []
    for matrix in partition.ties.present:
        keys = matrix.indices.astype(np.int64) * k + np.repeat(labels, np.diff(matrix.indptr))
        columns, distinct = pd.factorize(keys)
        shape = len(labels), len(distinct) + 1
        by_own_block.append(csr_array((matrix.data, columns, matrix.indptr), shape))
    return _through_columns(by_own_block)


def by_profile(partition: Partition) -> Step:
    """Halves whose ties go to different blocks."""
    labels, k, profiles = partition.labels, partition.k, []
    for matrix in partition.ties.present:
        cells = np.repeat(labels * k, np.diff(matrix.indptr)) + labels[matrix.indices]
        profiles.append(csr_array((matrix.data, cells, matrix.indptr), (len(labels), k * k)))
    return _through_columns(profiles)


SENSES = (by_inner_ties, by_profile, by_shared_neighbours)


def halved(
    partition: Partition,
    sense: Sense,
    rng: np.random.Generator,
    power_steps: int = 25,
) -> Partition:
    labels, k, (step, degrees) = partition.labels, partition.k, sense(partition)

    def block_mean(values: NDArray) -> NDArray:
        return np.bincount(labels, degrees * values, k) / (np.bincount(labels, degrees, k) + 1e-30)

    # Without this, a dangling piece would take the leading vector.
    weights = degrees + 0.5 * degrees.mean() + 1e-9
    vector = rng.normal(size=len(labels))
    for count in range(1, power_steps + 1):
        vector = step((vector - block_mean(vector)[labels]).astype(np.float32)) / weights
        if count % 5 == 0:  # Each block's part grows or dwindles at a rate of its own.
            vector /= np.bincount(labels, np.abs(vector), k)[labels] + 1e-300
    # The noise parts nodes that nothing else does.
    vector += 1e-12 * rng.normal(size=len(labels))
    return Partition.of(partition.ties, 2 * labels + (vector > block_mean(vector)[labels]))


def _inner(matrix: csr_array, labels: NDArray) -> csr_array:
    inner = matrix.copy()
    inner.data *= np.repeat(labels, np.diff(matrix.indptr)) == labels[matrix.indices]
    inner.eliminate_zeros()
    return inner


def _through_columns(matrices: list[csr_array]) -> Step:
    """From a node to a column, and back to a node that shares it."""
    joined = hstack(matrices, "csr")
    back, totals = joined.T, joined.sum(axis=0)
    shares = 1 / (totals + 2)
    return lambda x: joined @ (shares * (back @ x)), joined @ (shares * totals)
