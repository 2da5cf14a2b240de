"""Sets of ordered pairs: listed as sorted keys, or marked by a partition of the nodes."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.labels import LabelIndex, counted, natural_order, unused_name

# Sets of ordered pairs, held as sorted integer keys.

Pairs: TypeAlias = pd.DataFrame | NDArray | Iterable[Sequence[Hashable]]
"""(source, target) labels."""

_BLOCK = 2**15


def in_chunks(count: int) -> Iterator[slice]:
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
    for block in in_chunks(len(keys)):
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
    for block in in_chunks(len(sources) if len(ends) else 0):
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


# Partitions of the nodes: groups that no tie crosses, and blocks of hidden pairs.

GroupLabels: TypeAlias = str | pd.Series | Mapping[Hashable, Hashable] | Iterable[Hashable]
"""An attribute's name, a Series or dict by label, or a sequence in the order of the nodes."""


class HiddenBlocks(NamedTuple):
    """Too many hidden pairs to list: (i, j) is hidden where `hidden[groups[i], groups[j]]`."""

    groups: NDArray
    hidden: NDArray

    def covers(self, sources: NDArray, targets: NDArray) -> NDArray:
        return self.hidden[self.groups[sources], self.groups[targets]]

    def n_ties(self, group_codes: NDArray | None = None) -> int:
        """The number of hidden ties, counting only those within a group."""
        codes = np.zeros_like(self.groups) if group_codes is None else group_codes
        sizes = np.zeros((codes.max(initial=0) + 1, len(self.hidden)), dtype=np.int64)
        np.add.at(sizes, (codes, self.groups), 1)
        return int((sizes @ self.hidden * sizes).sum() - (sizes @ np.diag(self.hidden)).sum())


def coded_groups(
    groups: Iterable[Hashable], nodes: Sequence[Hashable]
) -> tuple[NDArray, tuple[Hashable, ...]]:
    """Each node's group as a position among the groups' names, which are in natural order."""
    values = np.fromiter(groups, dtype=object)
    if len(values) != len(nodes):
        raise InputError(f"There are {len(nodes)} nodes but {len(values)} group labels.")
    try:
        codes, distinct = pd.factorize(values)
    except TypeError as error:
        raise InputError(f"A group's name must be text or a number: {error}.") from None
    if len(lacking := np.flatnonzero(codes < 0)):
        more = f", nor have {len(lacking) - 1:,} more" if len(lacking) > 1 else ""
        raise InputError(
            f"The node {nodes[lacking[0]]!r} has no group{more}. Every node needs one."
        )
    names = list(map(_plain_name, distinct))
    order = natural_order(names)
    return frozen(np.argsort(order).astype(np.int32)[codes]), tuple(names[at] for at in order)


def _plain_name(name: Hashable) -> Hashable:
    name = name.item() if isinstance(name, np.number | np.bool_ | np.str_) else name
    return int(name) if isinstance(name, float) and name.is_integer() else name


def groups_in_order(labels: GroupLabels, attributes: pd.DataFrame) -> Iterable[Hashable]:
    """A group for each row of `attributes`, which is indexed by label."""
    if isinstance(labels, str):
        if labels not in attributes.columns:
            known = ", ".join(map(repr, attributes.columns)) or "none"
            raise InputError(f"The nodes have no attribute {labels!r}. They have {known}.")
        return attributes[labels]
    if isinstance(labels, pd.Series | Mapping):
        given = list(labels.items())
        index = LabelIndex([label for label, _ in given])
        if len(dict(given)) < len(given):
            raise InputError("The groups list a label twice. Give each node one group.")
        found = map(index.find, attributes.index)
        return [given[at][1] if at >= 0 else None for at in found]
    if not isinstance(labels, Iterable) or isinstance(labels, pd.DataFrame | set | frozenset):
        raise InputError(
            "Give groups as an attribute's name, a Series or dict by label, or a list in the "
            f"order of the nodes, not as a {type(labels).__name__}."
        )
    return labels


def with_group_column(
    attributes: pd.DataFrame, groups: pd.Series | None
) -> tuple[pd.DataFrame, str | None]:
    """The attributes with a column that holds the groups, and its name."""
    if groups is None:
        return attributes, None
    for name, column in attributes.items():
        if isinstance(name, str) and column.notna().all() and column.tolist() == groups.tolist():
            return attributes, name
    name = unused_name("group", attributes.columns)
    return attributes.assign(**{name: groups.to_numpy()}), name


def members_by_group(group: NDArray) -> list[NDArray]:
    """The places at which each of the codes 0, 1, … stands."""
    return np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])
