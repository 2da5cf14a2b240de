"""What a network holds, and the questions that it answers without making another."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from jcrep_jax.checks import require_memory
from jcrep_jax.errors import InputError
from jcrep_jax.labels import LabelIndex, counted
from jcrep_jax.network.pairs import (
    HiddenBlocks,
    Pairs,
    checked_ends,
    contains,
    count_mutual,
    ends_of,
    find_edges,
    frozen,
    pair_columns,
    pair_keys,
)

if TYPE_CHECKING:
    import scipy.sparse

# How long each node or tie was watched, and the ties that were never watched.

_BYTES_PER_LISTED_TIE = 40


def require_matrix_memory(n: int) -> None:
    require_memory(
        20 * n * n,
        f"An exposure for each tie among {n:,} nodes",
        "Give one for each node instead.",
    )


def checked_exposure(
    given: ArrayLike, nodes: Sequence[Hashable], groups: NDArray | None, impossible: NDArray
) -> NDArray:
    """A frozen vector or matrix. One that is so already is shared, and not copied."""
    n = len(nodes)
    try:
        values = np.asarray(given)
        if values.dtype.kind not in "iufO":
            raise TypeError(f"it holds {values.dtype}")
        if values.shape == (n, n) and not _is_frozen(values):
            require_matrix_memory(n)
        values = values if _is_frozen(values) else values.astype(np.float64, order="C")
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"The exposure must be an array of numbers: {error}.") from None
    if values.shape not in ((n,), (n, n)):
        raise InputError(
            f"The exposure has the shape {values.shape}. It needs ({n},) for a value per node, or "
            f"({n}, {n}) for one per tie."
        )
    if values.ndim == 2:
        void = np.isnan(values) | ~within_groups(n, groups)
        void.flat[impossible] = True
        if values.any(where=void):
            if not values.flags.writeable:
                require_matrix_memory(n)
                values = values.copy()
            values[void] = 0
    if not (usable := (values >= 0) & (values < np.inf)).all():
        at = np.unravel_index(usable.argmin(), values.shape)
        whose = " → ".join(repr(nodes[int(position)]) for position in at)
        raise InputError(
            f"The exposure of {whose} is {values[at]:g}, but it must be finite and not negative."
        )
    return frozen(values)


def _is_frozen(values: NDArray) -> bool:
    return values.dtype == np.float64 and values.flags.owndata and not values.flags.writeable


def within_groups(n: int, groups: NDArray | None) -> NDArray:
    """Which ties join two different nodes of one group."""
    within = np.ones((n, n), dtype=bool) if groups is None else groups[:, None] == groups[None, :]
    np.fill_diagonal(within, False)
    return within


def exposure_of_ties(exposure: NDArray | None, sources: NDArray, targets: NDArray) -> NDArray:
    if exposure is None:
        return np.ones(np.broadcast_shapes(np.shape(sources), np.shape(targets)))
    if exposure.ndim == 1:
        return exposure[sources] + exposure[targets]
    return exposure[sources, targets]


def refuse_unwatched_edges(
    exposure: NDArray, nodes: Sequence[Hashable], sources: NDArray, targets: NDArray
) -> None:
    if len(faulty := np.flatnonzero(exposure_of_ties(exposure, sources, targets) == 0)):
        source, target = nodes[sources[faulty[0]]], nodes[targets[faulty[0]]]
        more = f" So it is with {counted(len(faulty) - 1, 'more tie')}." if len(faulty) > 1 else ""
        raise InputError(
            f"The tie {source!r} → {target!r} exists, but its exposure is 0 or unknown, as if it "
            f"was never watched.{more} Correct the exposure, or remove such ties."
        )


def unwatched_keys(exposure: NDArray, groups: NDArray | None) -> NDArray:
    """The keys of the ties within groups whose exposure is 0, and perhaps of self-loops."""
    n = len(exposure)
    if exposure.ndim == 2:
        unwatched = (exposure == 0) & within_groups(n, groups)
        _require_list_memory(int(np.count_nonzero(unwatched)))
        return np.flatnonzero(unwatched)
    idle = np.flatnonzero(exposure == 0)
    codes = np.zeros(len(idle), dtype=np.intp) if groups is None else groups[idle]
    order = np.argsort(codes, kind="stable")
    idle, codes = idle[order], codes[order]
    firsts, sizes = np.searchsorted(codes, codes), np.bincount(codes)[codes]
    _require_list_memory(int(sizes.sum()))
    partners = np.arange(sizes.sum()) + np.repeat(firsts - (np.cumsum(sizes) - sizes), sizes)
    return np.repeat(idle * n, sizes) + idle[partners]


def _require_list_memory(count: int) -> None:
    require_memory(
        _BYTES_PER_LISTED_TIE * count,
        f"Listing the {count:,} ties with an exposure of 0",
        "Leave out the nodes that were never watched.",
    )


# What a network holds, and the questions that it answers without making another.

UNOBSERVED = -1
"""The state of a tie that was not measured, beside 0 (absent) and 1 (present)."""
IMPOSSIBLE = -2
"""The state of a tie that cannot exist: one that is listed so, or one between two groups."""


class Ties:
    """`Network` describes the attributes, and sets them."""

    nodes: tuple[Hashable, ...]
    sources: NDArray
    targets: NDArray
    weights: NDArray | None
    unobserved_sources: NDArray
    unobserved_targets: NDArray
    group_codes: NDArray | None
    group_names: tuple[Hashable, ...]
    impossible_sources: NDArray
    impossible_targets: NDArray
    exposure: NDArray | None
    hidden_blocks: HiddenBlocks | None
    _attributes: pd.DataFrame | None

    @property
    def n_nodes(self) -> int:
        return len(self.nodes)

    @property
    def n_edges(self) -> int:
        return len(self.sources)

    @property
    def n_unobserved(self) -> int:
        """The number of unobserved ties. A hidden pair counts twice, once for each direction."""
        if not (blocks := self.hidden_blocks):
            return len(self.unobserved_sources)
        beside = ~blocks.covers(self.unobserved_sources, self.unobserved_targets)
        impossible = blocks.covers(self.impossible_sources, self.impossible_targets)
        return blocks.n_ties(self.group_codes) + int(beside.sum() - impossible.sum())

    @property
    def n_possible(self) -> int:
        """The number of ordered pairs i ≠ j that are not impossible."""
        codes = self.group_codes
        sizes = np.array([self.n_nodes]) if codes is None else np.bincount(codes)
        return int(sizes @ (sizes - 1)) - len(self.impossible_sources)

    @cached_property
    def n_mutual(self) -> int:
        """The number of pairs with an edge each way."""
        return count_mutual(self.sources, self.targets, self.n_nodes)

    @cached_property
    def n_returnable(self) -> int:
        """The number of edges whose reverse is neither unobserved nor impossible."""
        if not len(self.unobserved_sources) + len(self.impossible_sources):
            return self.n_edges
        return int(np.count_nonzero(self.tie_states(self.targets, self.sources) >= 0))

    @property
    def reciprocity(self) -> float:
        """The share that is returned, of the edges whose reverse was observed. NaN if none was."""
        if not self.n_returnable:
            return np.nan if self.n_edges else 0.0
        return 2 * self.n_mutual / self.n_returnable

    @property
    def avg_degree(self) -> float:
        """⟨k⟩ = 2M / N, with any unobserved ties taken to be as dense as the observed ones."""
        if not self.n_edges:
            return 0.0
        observed = 1 - self.n_unobserved / self.n_possible
        return 2 * self.n_edges / self.n_nodes / observed

    @cached_property
    def nonrespondents(self) -> NDArray:
        """For each node, whether all the ties that it could have sent are unobserved."""
        unobserved, impossible = (
            np.bincount(sources, minlength=self.n_nodes)
            for sources in (self.unobserved_sources, self.impossible_sources)
        )
        codes = self.group_codes
        others = self.n_nodes - 1 if codes is None else np.bincount(codes)[codes] - 1
        return frozen((unobserved > 0) & (unobserved + impossible == others))

    @property
    def is_undirected(self) -> bool:
        """Whether there are edges and every one is mutual."""
        return self.n_edges > 0 and 2 * self.n_mutual == self.n_edges

    @property
    def out_degrees(self) -> NDArray:
        return np.diff(self._row_starts).astype(np.intp)

    @property
    def in_degrees(self) -> NDArray:
        return np.bincount(self.targets, minlength=self.n_nodes)

    @property
    def attributes(self) -> pd.DataFrame:
        """A copy of the node attributes, by label. It has no columns where there are none."""
        if self._attributes is None:
            return pd.DataFrame(index=self.node_index)
        return self._attributes.copy().set_axis(self.node_index)

    @property
    def groups(self) -> pd.Series | None:
        """Each node's group, by label, or None."""
        if self.group_codes is None:
            return None
        names = pd.Index(list(self.group_names), tupleize_cols=False)
        return pd.Series(names.take(self.group_codes), index=self.node_index, name="group")

    @cached_property
    def node_index(self) -> pd.Index:
        """The labels as a flat pandas index."""
        return pd.Index(list(self.nodes), name="node", tupleize_cols=False)

    @cached_property
    def labels(self) -> LabelIndex:
        """Looks up positions by label; 3 finds "3"."""
        return LabelIndex(self.nodes)

    @cached_property
    def _row_starts(self) -> NDArray:
        starts = np.searchsorted(self.sources, np.arange(self.n_nodes + 1, dtype=np.int32))
        return starts.astype(np.int32) if self.n_edges < 2**31 else starts

    def _find_edges(self, sources: NDArray, targets: NDArray) -> NDArray:
        ends = checked_ends(sources, targets, self.n_nodes)
        return find_edges(self._row_starts, self.targets, *ends)

    def edges(self, *, weights: bool = False) -> pd.DataFrame:
        """The edges by label: `source`, `target` and, on request, `weight`."""
        table = self.pair_table(self.sources, self.targets)
        if weights:
            table["weight"] = 1.0 if self.weights is None else self.weights
        return table

    def unobserved(self) -> pd.DataFrame:
        """The unobserved ties by label: `source`, `target`."""
        if self.hidden_blocks:
            raise InputError("This network hides whole blocks of pairs, too many to list.")
        return self.pair_table(self.unobserved_sources, self.unobserved_targets)

    def impossible(self) -> pd.DataFrame:
        """The impossible ties by label: `source`, `target`. Those between groups are not listed."""
        return self.pair_table(self.impossible_sources, self.impossible_targets)

    def pair_table(self, sources: NDArray, targets: NDArray) -> pd.DataFrame:
        """Positions as a table of labels."""
        index = self.node_index
        return pd.DataFrame({"source": index.take(sources), "target": index.take(targets)})

    def pair_positions(self, pairs: Pairs) -> tuple[NDArray, NDArray]:
        """The positions of (source, target) labels, given as a DataFrame or a list of pairs."""
        sources, targets = map(self.labels.positions, pair_columns(pairs))
        if (loops := sources == targets).any():
            label = self.nodes[sources[loops][0]]
            raise InputError(f"The pair ({label!r}, {label!r}) is a self-loop; the model has none.")
        return sources, targets

    def tie_states(self, sources: NDArray, targets: NDArray) -> NDArray:
        """1, 0, `UNOBSERVED` or `IMPOSSIBLE` for each tie, given by positions."""
        states = (self._find_edges(sources, targets) >= 0).astype(np.int8)
        if len(self.unobserved_sources):
            listed = pair_keys(self.unobserved_sources, self.unobserved_targets, self.n_nodes)
            states[contains(listed, pair_keys(sources, targets, self.n_nodes))] = UNOBSERVED
        if self.hidden_blocks:
            states[self.hidden_blocks.covers(sources, targets)] = UNOBSERVED
        if self.group_names or len(self.impossible_sources):
            states[self._are_impossible(pair_keys(sources, targets, self.n_nodes))] = IMPOSSIBLE
        return states

    def _are_impossible(self, keys: NDArray) -> NDArray:
        listed = pair_keys(self.impossible_sources, self.impossible_targets, self.n_nodes)
        return contains(listed, keys) | self._cross_groups(keys)

    def _cross_groups(self, keys: NDArray) -> NDArray:
        if self.group_codes is None:
            return np.zeros(len(keys), dtype=bool)
        sources, targets = ends_of(keys, self.n_nodes)
        return self.group_codes[sources] != self.group_codes[targets]

    def tie_weights(self, sources: NDArray, targets: NDArray) -> NDArray:
        """`tie_states`, with each edge's weight in place of 1."""
        values = self.tie_states(sources, targets).astype(np.float64)
        if self.weights is not None:
            values[values == 1] = self.weights[self._find_edges(sources, targets)[values == 1]]
        return values

    def tie_exposure(self, sources: NDArray, targets: NDArray) -> NDArray:
        """How long each tie, given by positions, was watched; 1 in a network without exposure.

        With an exposure for each node, a pair was watched while either node was: e_i + e_j.
        """
        return exposure_of_ties(self.exposure, sources, targets)

    def to_scipy(self, *, weights: bool = False) -> scipy.sparse.csr_array:
        """The adjacency matrix, row → column, in the order of `nodes`. Only edges are not 0."""
        import scipy.sparse

        values = self.weights if weights and self.weights is not None else np.ones(self.n_edges)
        shape = (self.n_nodes, self.n_nodes)
        return scipy.sparse.csr_array((values, (self.sources, self.targets)), shape=shape)
