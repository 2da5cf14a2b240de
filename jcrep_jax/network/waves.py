"""A panel's waves taken together: each pair's history, and what changed."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.network.pairs import sorted_distinct, unordered_keys
from jcrep_jax.network.ties import Ties

if TYPE_CHECKING:
    import scipy.sparse

_PATHS_AT_ONCE = 2**22


def _neighbours(wave: Ties) -> scipy.sparse.csr_array:
    """1 where a pair has an edge either way."""
    ties = wave.to_scipy()
    return ((ties + ties.T) > 0).astype(np.int32)


def two_paths(wave: Ties, i: NDArray, j: NDArray) -> NDArray:
    """Three rows: how many k are tied to both i and j, have i→k→j, and have j→k→i."""
    ties, counts = wave.to_scipy().astype(np.int8), np.zeros((3, len(i)), np.int32)
    # 1 for a tie out, 2 for one in, and 3 for both. Against 4 times that, a sum tells both apart.
    ways = (ties + 2 * ties.T).tocsr()
    sizes = np.diff(ways.indptr)
    for start, stop in _runs(sizes[i] + sizes[j]):
        both = (ways[i[start:stop]] + 4 * ways[j[start:stop]]).tocoo()
        first, second = both.data % 4, both.data // 4
        kinds = first * second, (first & 1) * (second & 2), (first & 2) * (second & 1)
        counts[:, start:stop] = [
            np.bincount(both.row[x > 0], minlength=stop - start) for x in kinds
        ]
    return counts


def _runs(costs: NDArray) -> Iterator[tuple[int, int]]:
    """Starts and stops, between which the costs fit in memory."""
    starts = np.flatnonzero(np.diff(np.cumsum(costs) // _PATHS_AT_ONCE, prepend=-1))
    return pairwise([*starts.tolist(), len(costs)])


def pairs_with_partners(waves: Sequence[Ties]) -> Iterator[tuple[NDArray, NDArray]]:
    """Each i < j that has a shared partner in any of the waves, a few rows at a time."""
    if not (near := [_neighbours(wave) for wave in waves]):
        return
    for start, stop in _runs(np.sum([x @ np.diff(x.indptr) for x in near], axis=0)):
        first, *others = (x[start:stop] @ x for x in near)
        found = sum(others, first).tocoo()
        i, j = found.row.astype(np.int64) + start, found.col.astype(np.int64)
        yield i[i < j], j[i < j]


def noted_keys(waves: Sequence[Ties]) -> NDArray:
    """i N + j, for each i < j that is anything but absent both ways in every wave."""
    n, keys = waves[0].n_nodes, []
    for wave in waves:
        for i, j in (
            (wave.sources, wave.targets),
            (wave.unobserved_sources, wave.unobserved_targets),
            (wave.impossible_sources, wave.impossible_targets),
        ):
            keys.append(unordered_keys(i, j, n))
    return sorted_distinct(np.concatenate(keys))


def waves_table(waves: Mapping[str, Ties]) -> pd.DataFrame:
    rows = [
        (name, x.n_edges, x.reciprocity, x.n_unobserved, len(x.impossible_sources))
        for name, x in waves.items()
    ]
    return pd.DataFrame(rows, columns=["wave", "edges", "reciprocity", "unobserved", "impossible"])


def changes_table(waves: Mapping[str, Ties]) -> pd.DataFrame:
    rows = [
        {"from": earlier, "to": later, **_changes(before, after)}
        for (earlier, before), (later, after) in pairwise(waves.items())
    ]
    table = pd.DataFrame(rows)
    in_either = table[["formed", "kept", "dropped"]].sum(axis=1)
    table["jaccard"] = table["kept"] / in_either.where(in_either > 0)
    return table


def _changes(before: Ties, after: Ties) -> dict[str, int]:
    is_new = before.tie_states(after.sources, after.targets) == 0
    was_named = before.tie_states(after.targets, after.sources) == 1
    fate = after.tie_states(before.sources, before.targets)
    is_open = before.tie_states(before.targets, before.sources) == 0
    is_open &= after.tie_states(before.targets, before.sources) >= 0
    return {
        "formed": int(is_new.sum()),
        "kept": int((fate == 1).sum()),
        "dropped": int((fate == 0).sum()),
        "one_way": int(is_open.sum()),
        "returned": int((is_new & was_named).sum()),
    }
