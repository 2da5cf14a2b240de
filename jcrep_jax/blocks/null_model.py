"""The null model: the ties that degrees alone would give, which blocks must improve on.

In one layer, the odds of a pair's being in channel c are activity[c, i] · activity[REVERSE[c], j].
That is JointCRep with one community, and a node's mutual ties left free. For most pairs the odds
are as good as the probability, and sums over them have a closed form. The rest are listed.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array

OUT, IN, MUTUAL = range(3)
"""The channels of a layer. A tied pair is in one of them, as seen from either of its nodes."""
REVERSE = [IN, OUT, MUTUAL]
_CROWDED = (
    0.2  # the odds from which a pair is listed. Left out, hubs would seem to shun each other.
)
_MOST_CROWDED = 4  # to a tied pair
_ROUNDS, _STEPS = 3, 10


class Strata(NamedTuple):
    """A large network's fold hides too many pairs to list. Those seen are `visible` by `codes`."""

    codes: NDArray
    visible: NDArray

    def reach(self, values: NDArray) -> NDArray:
        """For each node, the sum of the values of those that it can be seen with."""
        return (self.visible @ np.bincount(self.codes, values, len(self.visible)))[self.codes]


def chance_of(
    degrees: NDArray, unseen: csr_array, strata: Strata
) -> tuple[NDArray, list[csr_array]]:
    """The activities that give these degrees, and by channel how far listed pairs fall short.

    `unseen` marks the ties that are unobserved or impossible.
    """
    n = len(strata.codes)
    activity = degrees / np.sqrt(degrees.sum(axis=1, keepdims=True) + 1e-9)
    for _ in range(_ROUNDS):  # Hubs' activity grows once they are listed, which lists more.
        crowded = _crowded(np.linalg.norm(activity, axis=0), _MOST_CROWDED * degrees.sum() + n)
        # Bits: i→j is unseen, j→i is unseen, and the pair is crowded or a node with itself.
        listed = (unseen + 2 * unseen.T + 4 * crowded).tocoo()
        is_visible = strata.visible[strata.codes[listed.row], strata.codes[listed.col]] > 0
        i, j, bits = listed.row[is_visible], listed.col[is_visible], listed.data[is_visible]
        seen = (bits.astype(np.uint8) & np.array([[1], [2], [3]], np.uint8) == 0) & (i != j)

        for _ in range(_STEPS):
            shortfall = _shortfall(activity, i, j, seen)
            lost = np.array([np.bincount(i, x, n) for x in shortfall])
            expected = activity * np.array([strata.reach(x) for x in activity[REVERSE]]) - lost
            activity = activity * np.clip(degrees / np.maximum(expected, 1e-9), 0, 10) ** 0.7
    return activity, [
        csr_array((x, (i, j)), (n, n), np.float32) for x in _shortfall(activity, i, j, seen)
    ]


def _shortfall(activity: NDArray, i: NDArray, j: NDArray, seen: NDArray) -> NDArray:
    odds = activity.take(i, axis=1) * activity[REVERSE].take(j, axis=1)
    return odds - seen * odds / (1 + (seen * odds).sum(axis=0))


def _crowded(sizes: NDArray, most: float) -> csr_array:
    """Each node with itself, and the pairs whose sizes multiply to high odds, up to `most`."""
    n, order = len(sizes), np.argsort(-sizes, kind="stable")
    ordered, least = sizes[order] + 1e-12, _CROWDED
    while (counts := np.searchsorted(-ordered, -least / ordered)).sum() > most:
        least *= 1.5
    i = np.repeat(np.arange(n), counts)
    j = np.arange(len(i)) - np.repeat(np.cumsum(counts) - counts, counts)
    i, j = order[i[i != j]], order[j[i != j]]
    ends = np.r_[i, :n].astype(np.int32), np.r_[j, :n].astype(np.int32)
    return coo_array((np.ones(len(ends[0]), np.float32), ends), (n, n)).tocsr()
