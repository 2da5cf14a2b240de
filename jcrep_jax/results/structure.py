"""A network's structure beyond pairs: clustering, triads and hierarchy."""

from collections.abc import Iterator
from functools import cache
from itertools import permutations
from math import comb
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.network import Network
from jcrep_jax.network.views import group_codes

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Clustering and the triad census, from one pass over the triangles.

# One example of each of Holland and Leinhardt's types, as edges among the nodes a, b and c.
_EXAMPLES = {
    "003": "",
    "012": "ab",
    "102": "ab ba",
    "021D": "ba bc",
    "021U": "ab cb",
    "021C": "ab bc",
    "111D": "ab ba cb",
    "111U": "ab ba bc",
    "030T": "ab cb ac",
    "030C": "ab bc ca",
    "201": "ab ba bc cb",
    "120D": "ba bc ac ca",
    "120U": "ab cb ac ca",
    "120C": "ab bc ac ca",
    "210": "ab bc cb ac ca",
    "300": "ab ba bc cb ac ca",
}
_BITS = ("ab", "ba", "ac", "ca", "bc", "cb")
_WEDGES_AT_ONCE = 2_000_000


def census_and_clustering(net: Network) -> tuple[pd.Series, float]:
    """The count of each triad type among the edges, and networkx's directed average clustering.

    The second leaves out each tie between two of a node's neighbours that could not be seen.
    """
    n = net.n_nodes
    rank = np.argsort(np.argsort(net.in_degrees + net.out_degrees, kind="stable"))
    low, high, state = _ranked_pairs(net, rank)
    closed, triangles = np.zeros(64, np.int64), np.zeros(n)
    ties = 1 + (state == 3)
    for ab, ac, bc in _triangles(low, high, n):
        closed += np.bincount(state[ab] + 4 * state[ac] + 16 * state[bc], minlength=64)
        strength = (ties[ab] * ties[ac] * ties[bc]).astype(float)
        for corner in (low[ab], high[ab], high[ac]):
            triangles += np.bincount(corner, strength, n)

    def per_node(as_low: int, as_high: int) -> NDArray:
        return np.bincount(
            np.concatenate([low[state == as_low], high[state == as_high]]), minlength=n
        )

    sent, received, mutual = per_node(1, 2), per_node(2, 1), per_node(3, 3)
    degree = sent + received + 2 * mutual
    possible = (
        degree * (degree - 1) - 2 * mutual - _unseen_between_neighbours(net)[np.argsort(rank)]
    )
    clustering = float(np.mean(triangles / np.maximum(possible, 1))) if n else 0.0

    counts = dict.fromkeys(_EXAMPLES, 0) | {
        "021D": int(sent @ (sent - 1)) // 2,
        "021U": int(received @ (received - 1)) // 2,
        "021C": int(sent @ received),
        "111D": int(mutual @ received),
        "111U": int(mutual @ sent),
        "201": int(mutual @ (mutual - 1)) // 2,
    }
    types = _type_of_code()
    for code in np.flatnonzero(closed).tolist():
        counts[types[code]] += int(closed[code])
        # Each of a triangle's three corners was counted above as an open triad.
        for side in (3, 12, 48):
            counts[types[code & ~side]] -= int(closed[code])
    n_mutual, n_one_way = (int(np.sum(x)) * (n - 2) for x in (state == 3, state != 3))
    return _with_sparse_types(counts, n_mutual, n_one_way, comb(n, 3)), clustering


def observed_census(net: Network) -> pd.Series:
    """That of the triads whose six ties were all observed."""
    if not len(net.unobserved_sources):
        return census_and_clustering(net)[0]
    kept = np.flatnonzero(~net.nonrespondents)
    n, unseen = len(kept), _matrix(net.unobserved_sources, net.unobserved_targets, net.n_nodes)
    unseen = (unseen + unseen.T).sign()[kept][:, kept]
    ties = net.to_scipy().astype(np.int64)[kept][:, kept]
    ties -= ties * unseen
    counts = census_and_clustering(Network(range(n), *ties.nonzero()))[0]
    mutual = ties * ties.T
    sent = ties - mutual
    # That census took each unseen pair for empty. Triads with two tied pairs beside one go again.
    for name, first, second, times in (
        ("021D", sent, sent, 2),
        ("021U", sent.T, sent.T, 2),
        ("021C", sent, sent.T, 1),
        ("111D", mutual, sent.T, 1),
        ("111U", mutual, sent, 1),
        ("201", mutual, mutual, 2),
    ):
        counts[name] -= ((first @ unseen) * second).sum() // times
    gaps, shared = unseen.sum(axis=1), unseen @ unseen

    def thirds(pairs: "csr_array") -> int:
        """How many nodes complete each of these pairs to an observed triad, in all."""
        i, j = pairs.nonzero()
        return int(np.sum(n - 2 - gaps[i] - gaps[j]) + (pairs * shared).sum())

    broken = gaps.sum() // 2 * (n - 2) - gaps @ (gaps - 1) // 2 + (unseen * shared).sum() // 6
    return _with_sparse_types(dict(counts), thirds(mutual) // 2, thirds(sent), comb(n, 3) - broken)


def _with_sparse_types(
    counts: dict[str, int], n_mutual: int, n_one_way: int, n_triads: int
) -> pd.Series:
    """Those with under two tied pairs, from how often each kind of pair stands in any triad."""
    counts |= {"003": 0, "012": 0, "102": 0}
    for name, digit, total in (("102", 0, n_mutual), ("012", 1, n_one_way)):
        counts[name] = total - sum(int(kind[digit]) * count for kind, count in counts.items())
    counts["003"] = n_triads - sum(counts.values())
    return pd.Series(counts, name="triads")


def _unseen_between_neighbours(net: Network) -> NDArray:
    i = np.r_[net.unobserved_sources, net.impossible_sources]
    j = np.r_[net.unobserved_targets, net.impossible_targets]
    if not len(i):
        return np.zeros(net.n_nodes)
    ties = net.to_scipy()
    near = ties + ties.T
    return ((near @ _matrix(i, j, net.n_nodes)) * near).sum(axis=1)


def _matrix(i: NDArray, j: NDArray, n: int) -> "csr_array":
    from scipy.sparse import csr_array

    return csr_array((np.ones(len(i), np.int64), (i, j)), shape=(n, n))


@cache
def _type_of_code() -> dict[int, str]:
    types = {}
    for name, edges in _EXAMPLES.items():
        for order in permutations("abc"):
            renamed = edges.translate(str.maketrans("abc", "".join(order)))
            types[sum(1 << _BITS.index(edge) for edge in renamed.split())] = name
    return types


def _ranked_pairs(net: Network, rank: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Tied pairs, with nodes renumbered by rising degree. State 1 is low→high, 2 back, 3 both."""
    i, j = rank[net.sources], rank[net.targets]
    coded = np.sort((np.minimum(i, j) * net.n_nodes + np.maximum(i, j)) * 4 + 1 + (i > j))
    starts = np.flatnonzero(np.diff(coded >> 2, prepend=-1))
    low, high = np.divmod(coded[starts] >> 2, max(net.n_nodes, 1))
    return low, high, np.add.reduceat(coded & 3, starts)


def _triangles(low: NDArray, high: NDArray, n: int) -> Iterator[tuple[NDArray, NDArray, NDArray]]:
    """Each triangle a < b < c once, as the places of its pairs. Hubs come last, to save work."""
    keys, places = low * n + high, np.arange(len(low))
    later = np.searchsorted(low, low, side="right") - places - 1
    ends = np.cumsum(later)
    marks = np.searchsorted(ends, np.arange(_WEDGES_AT_ONCE, later.sum(), _WEDGES_AT_ONCE))
    for chunk in np.split(places, marks):
        ab = np.repeat(chunk, later[chunk])
        ac = (
            ab
            + 1
            + np.arange(len(ab))
            - np.repeat(np.cumsum(later[chunk]) - later[chunk], later[chunk])
        )
        wanted = high[ab] * n + high[ac]
        order = np.argsort(wanted)  # Searching in order is kinder to the cache.
        bc = np.minimum(np.searchsorted(keys, wanted[order]), len(keys) - 1)
        found = keys[bc] == wanted[order]
        yield ab[order[found]], ac[order[found]], bc[found]


# The ranking that a network's one-way ties follow best.

_TOLERANCE = 1e-3


class Hierarchy(NamedTuple):
    """`scores` fall along the ties, and are NaN for a node with no one-way tie."""

    scores: NDArray
    share_against: float

    @classmethod
    def of(cls, net: Network) -> "Hierarchy":
        """SpringRank (De Bacco, Larremore and Moore 2018), with a spring from each node to 0.

        Mutual ties are left out, so that how often ties are returned has no part in it.
        """
        from scipy.sparse import csr_array, diags_array
        from scipy.sparse.linalg import cg

        is_one_way, n = net.tie_states(net.targets, net.sources) == 0, net.n_nodes
        i, j = net.sources[is_one_way], net.targets[is_one_way]
        sent, received = np.bincount(i, minlength=n), np.bincount(j, minlength=n)
        ties, stiffness = csr_array((np.ones(len(i)), (i, j)), (n, n)), 1.0 + sent + received
        springs = diags_array(stiffness) - ties - ties.T
        scores = cg(springs, sent - received, rtol=_TOLERANCE, M=diags_array(1 / stiffness))[0]
        against = np.sum(1 + np.sign(np.round(scores[j] - scores[i], 9))) / 2
        return cls(np.where(stiffness > 1, scores, np.nan), float(against / max(len(i), 1)))

    def table(self, net: Network) -> pd.DataFrame:
        """By label, in order: any `group`, the `rank` from 1 within it, and the `score`."""
        table = pd.DataFrame({"score": self.scores}, net.node_index)
        ranks = (
            table["score"].round(9).groupby(group_codes(net)).rank(method="min", ascending=False)
        )
        table.insert(0, "rank", ranks.astype("Int64"))
        if net.groups is not None:
            table.insert(0, "group", net.groups)
        return table.iloc[np.lexsort((ranks, group_codes(net)))]
