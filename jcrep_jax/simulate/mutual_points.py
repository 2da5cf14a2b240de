"""Points of intensity η λ_ij λ_ji, where K is too large for a pass over the nodes for each term.

The intensity is a sum of K² terms, η (a_ik b_iq) (b_jk a_jq). Each end of a point is found in two
steps: a run of nodes, by that term's total in each run, and then a node within the run.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.model.factors import Factors

_NUMBERS_AT_ONCE = 1 << 18


def mutual_points(
    factors: Factors, bounds: NDArray, cuts: NDArray, rng: np.random.Generator
) -> Iterator[tuple[NDArray, NDArray]]:
    """Between the nodes of each tier, which `bounds` mark off, and those before its cut."""
    k = factors.a.shape[1]
    length = max(32, k)  # So the runs' totals take no more room than a does.
    starts = np.concatenate([np.arange(*span, length) for span in pairwise(bounds)] + [bounds[-1:]])
    a, b = np.zeros((2, k, len(starts) - 1, length))
    for run, (start, stop) in enumerate(pairwise(starts)):
        a[:, run, : stop - start], b[:, run, : stop - start] = (
            x[start:stop].T for x in factors[:2]
        )
    totals = np.zeros((len(starts), k, k))
    np.matmul(a.transpose(1, 0, 2), b.transpose(1, 2, 0), out=totals[1:])
    np.cumsum(totals, axis=0, out=totals)

    def ends(of_a: NDArray, of_b: NDArray, first: int, last: int) -> NDArray:
        """Nodes from these runs, in proportion to a[of_a] · b[of_b]."""
        spot = rng.uniform(totals[first, of_a, of_b], totals[last, of_a, of_b])
        low, high = np.full(len(spot), first), np.full(len(spot), last)
        for _ in range((last - first).bit_length()):
            middle = (low + high) // 2
            is_later = totals[middle, of_a, of_b] <= spot
            low, high = np.where(is_later, middle, low), np.where(is_later, high, middle)
        within = np.cumsum(a[of_a, low] * b[of_b, low], axis=1)
        return starts[low] + (within < rng.random((len(spot), 1)) * within[:, -1:]).sum(axis=1)

    runs = np.searchsorted(starts, [bounds[:-1], bounds[1:], cuts])
    for first, last, cut in runs.T.tolist():
        counts = rng.poisson(factors.eta * (totals[last] - totals[first]) * totals[cut].T)
        terms = np.repeat(np.arange(k * k), counts.ravel())
        for part in np.array_split(terms, 1 + len(terms) * length // _NUMBERS_AT_ONCE):
            row, column = np.divmod(part, k)
            yield ends(row, column, first, last), ends(column, row, 0, cut)
