"""Clustering and the triad census, from one pass over the triangles."""

from collections.abc import Iterator
from functools import cache
from itertools import permutations
from math import comb

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.network import Network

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
    """The count of each triad type, and networkx's directed average clustering."""
    n = net.n_nodes
    low, high, state = _ranked_pairs(net)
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
    possible = degree * (degree - 1) - 2 * mutual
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
    for name, digit, n_pairs in (("102", 0, (state == 3).sum()), ("012", 1, (state != 3).sum())):
        counts[name] = int(n_pairs) * (n - 2) - sum(int(t[digit]) * c for t, c in counts.items())
    counts["003"] = comb(n, 3) - sum(counts.values())
    return pd.Series(counts, name="triads"), clustering


@cache
def _type_of_code() -> dict[int, str]:
    types = {}
    for name, edges in _EXAMPLES.items():
        for order in permutations("abc"):
            renamed = edges.translate(str.maketrans("abc", "".join(order)))
            types[sum(1 << _BITS.index(edge) for edge in renamed.split())] = name
    return types


def _ranked_pairs(net: Network) -> tuple[NDArray, NDArray, NDArray]:
    """Tied pairs, with nodes renumbered by rising degree. State 1 is low→high, 2 back, 3 both."""
    rank = np.argsort(np.argsort(net.in_degrees + net.out_degrees, kind="stable"))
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
