"""Sets of ordered pairs, held as sorted integer keys."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.labels import counted

Pairs: TypeAlias = pd.DataFrame | NDArray | Iterable[Sequence[Hashable]]
"""(source, target) labels."""

_BLOCK = 2**15


def in_blocks(count: int) -> Iterator[slice]:
    """Pieces of a long array, whose temporaries stay in the cache."""
    return (slice(start, start + _BLOCK) for start in range(0, count, _BLOCK))


def checked_ends(sources: ArrayLike, targets: ArrayLike, n: int) -> tuple[NDArray, NDArray]:
    first, second = np.asarray(sources), np.asarray(targets)
    if first.shape != second.shape or first.ndim != 1:
        raise InputError("Sources and targets must be two flat lists of the same length.")
    for ends in (first, second):
        if ends.size and (ends.dtype.kind not in "iu" or ends.min() < 0 or ends.max() >= n):
            raise InputError(f"Sources and targets must be positions from 0 to {n - 1}.")
    return first, second


def pair_keys(sources: ArrayLike, targets: ArrayLike, n: int) -> NDArray:
    """One integer per ordered pair, which sorts by source and then target."""
    first, second = checked_ends(sources, targets, n)
    keys = np.multiply(first, n, dtype=np.int64, casting="unsafe")
    return np.add(keys, second, out=keys, dtype=np.int64, casting="unsafe")


def ends_of(keys: NDArray, n: int) -> tuple[NDArray, NDArray]:
    sources, targets = np.empty(len(keys), dtype=np.int32), np.empty(len(keys), dtype=np.int32)
    for block in in_blocks(len(keys)):
        sources[block] = rows = keys[block] // n
        targets[block] = keys[block] - rows * n
    return frozen(sources), frozen(targets)


def frozen(array: NDArray) -> NDArray:
    array.flags.writeable = False
    return array


def _run_starts(sorted_keys: NDArray) -> NDArray:
    starts = np.ones(len(sorted_keys), dtype=bool)
    np.not_equal(sorted_keys[1:], sorted_keys[:-1], out=starts[1:])
    return starts


def sorted_distinct(keys: NDArray) -> NDArray:
    # Several times faster than np.unique, which hashes before it sorts.
    keys = np.sort(keys)
    return keys[_run_starts(keys)]


def contains(sorted_keys: NDArray, keys: NDArray) -> NDArray:
    if not len(sorted_keys):
        return np.zeros(len(keys), dtype=bool)
    return sorted_keys.take(np.searchsorted(sorted_keys, keys), mode="clip") == keys


def find_edges(row_starts: NDArray, ends: NDArray, sources: NDArray, targets: NDArray) -> NDArray:
    """Each tie's position among sorted edges, or -1. `ends` are the edges' targets.

    Bisecting each source's own row, for a block of ties at once, waits for memory far less than
    `searchsorted` on all the keys does.
    """
    found = np.full(len(sources), -1, dtype=row_starts.dtype)
    for block in in_blocks(len(sources) if len(ends) else 0):
        rows = sources[block].astype(np.intp)
        low = row_starts.take(rows).astype(np.intp)
        size = row_starts.take(rows + 1) - low
        active = np.flatnonzero(size)
        low, size, wanted = low[active], size[active], targets[block][active]
        while len(active):
            # Up to the typical row's depth, so that a few hubs do not hold up the rest.
            for _ in range(int(size.mean()).bit_length()):
                half = size >> 1
                low += half * (ends.take(low + half) <= wanted)
                size -= half
            hit = ends.take(low) == wanted
            found[block][active[hit]] = low[hit]
            rest = np.flatnonzero((size > 1) & ~hit)
            active, low, size, wanted = active[rest], low[rest], size[rest], wanted[rest]
    return found


def count_mutual(sources: NDArray, targets: NDArray, n: int) -> int:
    """Among distinct edges, a mutual pair is one that comes up twice."""
    keys = unordered_keys(sources, targets, n)
    keys.sort()
    return int(np.count_nonzero(keys[1:] == keys[:-1]))


def distinct_edges(
    sources: ArrayLike, targets: ArrayLike, weights: ArrayLike | None, n: int, notes: list[str]
) -> tuple[NDArray, NDArray | None]:
    """Sorted keys without self-loops, and the summed weights."""
    keys, values = pair_keys(sources, targets, n), None
    if weights is not None:
        values = np.array(weights, dtype=np.float64)
        if values.shape != keys.shape or not (np.isfinite(values) & (values > 0)).all():
            raise InputError("Every edge needs one finite weight above 0.")
    loops = np.flatnonzero(np.equal(sources, targets))
    if len(loops):
        notes.append(f"Dropped {counted(len(loops), 'self-loop')}.")
        keys[loops] = -1
    if len(loops) or not (keys[1:] > keys[:-1]).all():
        if values is None:
            keys.sort()
        else:
            order = np.argsort(keys)
            keys, values = keys[order], values[order[len(loops) :]]
        keys = keys[len(loops) :]
        starts = _run_starts(keys)
        if repeats := len(keys) - int(np.count_nonzero(starts)):
            notes.append(f"Merged {counted(repeats, 'repeated edge')}.")
            keys = keys[starts]
            values = None if values is None else np.add.reduceat(values, np.flatnonzero(starts))
    return keys, None if values is None else frozen(values)


def pair_columns(pairs: Pairs) -> tuple[Iterable[Hashable], Iterable[Hashable]]:
    if isinstance(pairs, pd.DataFrame):
        if {"source", "target"} <= set(pairs.columns):
            return pairs["source"], pairs["target"]
        if pairs.shape[1] == 2:
            return pairs.iloc[:, 0], pairs.iloc[:, 1]
        raise InputError("A table of pairs needs the columns `source` and `target`.")
    rows = list(pairs) if isinstance(pairs, Iterable) else [pairs]
    for row in rows:
        if not isinstance(row, tuple | list | np.ndarray) or len(row) != 2:
            raise InputError(f"Give pairs as a list like [(source, target), ...], not {row!r}.")
    return [row[0] for row in rows], [row[1] for row in rows]


def unordered_keys(i: ArrayLike, j: ArrayLike, n: int) -> NDArray:
    """The same for (i, j) as for (j, i): the key of whichever has its lower node first."""
    return pair_keys(np.minimum(i, j), np.maximum(i, j), n)
