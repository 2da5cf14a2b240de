"""Sets of ordered pairs, held as sorted integer keys."""

from collections.abc import Hashable, Iterable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.labels import counted

Pairs: TypeAlias = pd.DataFrame | NDArray | Iterable[Sequence[Hashable]]
"""(source, target) labels."""


def pair_keys(sources: ArrayLike, targets: ArrayLike, n: int) -> NDArray:
    """One integer per ordered pair, which sorts by source and then target."""
    first, second = np.asarray(sources), np.asarray(targets)
    if first.shape != second.shape or first.ndim != 1:
        raise InputError("Sources and targets must be two flat lists of the same length.")
    for ends in (first, second):
        if ends.size and (ends.dtype.kind not in "iu" or ends.min() < 0 or ends.max() >= n):
            raise InputError(f"Sources and targets must be positions from 0 to {n - 1}.")
    keys = first.astype(np.int64)
    keys *= n
    keys += second.astype(np.int64, copy=False)
    return keys


def ends_of(keys: NDArray, n: int) -> tuple[NDArray, NDArray]:
    sources, targets = (frozen(ends.astype(np.int32)) for ends in np.divmod(keys, max(n, 1)))
    return sources, targets


def frozen(array: NDArray) -> NDArray:
    array.flags.writeable = False
    return array


def _run_starts(sorted_keys: NDArray) -> NDArray:
    return np.diff(sorted_keys, prepend=-1) != 0


def sorted_distinct(keys: NDArray) -> NDArray:
    # Several times faster than np.unique, which hashes before it sorts.
    keys = np.sort(keys)
    return keys[_run_starts(keys)]


def contains(sorted_keys: NDArray, keys: NDArray) -> NDArray:
    if not len(sorted_keys):
        return np.zeros(len(keys), dtype=bool)
    return sorted_keys.take(np.searchsorted(sorted_keys, keys), mode="clip") == keys


def distinct_edges(
    keys: NDArray, weights: ArrayLike | None, n: int, notes: list[str]
) -> tuple[NDArray, NDArray | None]:
    proper = keys % (n + 1) != 0
    n_proper = int(proper.sum())
    if n_proper < len(keys):
        notes.append(f"Dropped {counted(len(keys) - n_proper, 'self-loop')}.")
    summed = None
    if weights is None:
        keys = sorted_distinct(keys[proper])
    else:
        values = np.asarray(weights, dtype=np.float64)
        if values.shape != keys.shape or not (np.isfinite(values) & (values > 0)).all():
            raise InputError("Every edge needs one finite weight above 0.")
        keys, values = keys[proper], values[proper]
        order = np.argsort(keys)
        keys, values = keys[order], values[order]
        starts = np.flatnonzero(_run_starts(keys))
        keys, summed = keys[starts], frozen(np.add.reduceat(values, starts))
    if len(keys) < n_proper:
        notes.append(f"Merged {counted(n_proper - len(keys), 'repeated edge')}.")
    return keys, summed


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
