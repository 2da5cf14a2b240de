"""The immutable Network: labels, edges, unobserved ties, weights, attributes and layers."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from jcrep_jax.errors import InputError, import_extra
from jcrep_jax.labels import LabelIndex, counted

if TYPE_CHECKING:
    import scipy.sparse

UNOBSERVED = -1
"""The state of a tie that was not measured, beside 0 (absent) and 1 (present)."""


class HiddenBlocks(NamedTuple):
    """Too many hidden pairs to list: (i, j) is hidden where `hidden[groups[i], groups[j]]`."""

    groups: NDArray
    hidden: NDArray

    def covers(self, sources: NDArray, targets: NDArray) -> NDArray:
        return self.hidden[self.groups[sources], self.groups[targets]]

    def n_ties(self) -> int:
        sizes = np.bincount(self.groups, minlength=len(self.hidden))
        return int(sizes @ self.hidden @ sizes - sizes @ np.diag(self.hidden))


class Network:
    """A directed network in which every tie i→j, i ≠ j, is present, absent or unobserved.

    Users get one from `read_network` or `as_network`. The constructor takes positions in `nodes`,
    in any order. It drops self-loops, merges repeated edges (summing their weights), lets an edge
    overrule an unobserved entry, and adds a line to `notes` for each of these that it did.

    Attributes:
        nodes: the labels.
        sources, targets: the edges as positions in `nodes`, sorted by source and then target.
        weights: one per edge, or None. JointCRep itself does not use them.
        unobserved_sources, unobserved_targets: the listed unobserved ties, sorted likewise.
        layers: a Network on the same nodes for each layer's name; empty for a plain network.
        notes: what was read, dropped and merged, in plain sentences.
    """

    nodes: tuple[Hashable, ...]
    sources: NDArray
    targets: NDArray
    weights: NDArray | None
    unobserved_sources: NDArray
    unobserved_targets: NDArray
    hidden_blocks: HiddenBlocks | None
    layers: Mapping[str, Network]
    notes: tuple[str, ...]
    _attributes: pd.DataFrame | None

    def __init__(
        self,
        nodes: Iterable[Hashable],
        sources: ArrayLike,
        targets: ArrayLike,
        *,
        weights: ArrayLike | None = None,
        unobserved: tuple[ArrayLike, ArrayLike] = ((), ()),
        attributes: pd.DataFrame | None = None,
        layers: Mapping[str, Network] | None = None,
        notes: Iterable[str] = (),
        hidden_blocks: HiddenBlocks | None = None,
    ) -> None:
        nodes, notes = tuple(nodes), list(notes)
        n = len(nodes)
        if len(set(nodes)) < n:
            raise InputError(f"Two nodes are both called {Counter(nodes).most_common(1)[0][0]!r}.")
        if attributes is not None and len(attributes) != n:
            raise InputError(f"There are {n} nodes but {len(attributes)} rows of attributes.")
        if any(layer.nodes != nodes for layer in (layers or {}).values()):
            raise InputError("Every layer must have the network's nodes, in the same order.")

        keys, merged_weights = _distinct_edges(_keys(sources, targets, n), weights, n, notes)
        hidden = _sorted_distinct(_keys(*unobserved, n))
        hidden = hidden[hidden % (n + 1) != 0]
        overruled = _contains(keys, hidden)
        if overruled.any():
            notes.append(f"{overruled.sum():,} ties both present and unobserved count as present.")

        edge_sources, edge_targets = _ends(keys, n)
        hidden_sources, hidden_targets = _ends(hidden[~overruled], n)
        self.__dict__.update(
            nodes=nodes,
            sources=edge_sources,
            targets=edge_targets,
            weights=merged_weights,
            unobserved_sources=hidden_sources,
            unobserved_targets=hidden_targets,
            hidden_blocks=hidden_blocks,
            layers=MappingProxyType(dict(layers or {})),
            notes=tuple(notes),
            _attributes=None if attributes is None else attributes.reset_index(drop=True),
        )

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("A Network cannot be changed. `replace` and `hide` make new ones.")

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "layers": dict(self.layers)}

    def __repr__(self) -> str:
        return f"<Network: {self.describe()}>"

    def describe(self) -> str:
        parts = [counted(self.n_nodes, "node"), counted(self.n_edges, "edge")]
        parts += [f"reciprocity {self.reciprocity:.3f}"]
        parts += [f"{self.n_unobserved:,} unobserved ties"] if self.n_unobserved else []
        parts += [f"{len(self.layers)} layers"] if self.layers else []
        return ", ".join(parts)

    @property
    def n_nodes(self) -> int:
        return len(self.nodes)

    @property
    def n_edges(self) -> int:
        return len(self.sources)

    @property
    def n_unobserved(self) -> int:
        """The number of unobserved ties. A hidden pair counts twice, once for each direction."""
        listed = len(self.unobserved_sources)
        return listed + (self.hidden_blocks.n_ties() if self.hidden_blocks else 0)

    @cached_property
    def n_mutual(self) -> int:
        """The number of pairs with an edge each way."""
        reverse = np.sort(_keys(self.targets, self.sources, self.n_nodes))
        return int(_contains(self._edge_keys, reverse).sum()) // 2

    @property
    def reciprocity(self) -> float:
        """The share of edges whose reverse is an edge too."""
        return 2 * self.n_mutual / self.n_edges if self.n_edges else 0.0

    @property
    def avg_degree(self) -> float:
        """⟨k⟩ = 2M / N."""
        return 2 * self.n_edges / self.n_nodes if self.n_nodes else 0.0

    @property
    def is_undirected(self) -> bool:
        """Whether there are edges and every one is mutual."""
        return self.n_edges > 0 and 2 * self.n_mutual == self.n_edges

    @property
    def out_degrees(self) -> NDArray:
        return np.bincount(self.sources, minlength=self.n_nodes)

    @property
    def in_degrees(self) -> NDArray:
        return np.bincount(self.targets, minlength=self.n_nodes)

    @property
    def attributes(self) -> pd.DataFrame:
        """A copy of the node attributes, by label. It has no columns where there are none."""
        if self._attributes is None:
            return pd.DataFrame(index=self.node_index)
        return self._attributes.copy().set_axis(self.node_index)

    @cached_property
    def node_index(self) -> pd.Index:
        """The labels as a flat pandas index."""
        return pd.Index(list(self.nodes), name="node", tupleize_cols=False)

    @cached_property
    def labels(self) -> LabelIndex:
        """Looks up positions by label; 3 finds "3"."""
        return LabelIndex(self.nodes)

    @cached_property
    def _edge_keys(self) -> NDArray:
        return _keys(self.sources, self.targets, self.n_nodes)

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

    def pair_table(self, sources: NDArray, targets: NDArray) -> pd.DataFrame:
        """Positions as a table of labels."""
        index = self.node_index
        return pd.DataFrame({"source": index.take(sources), "target": index.take(targets)})

    def pair_positions(self, pairs: Any) -> tuple[NDArray, NDArray]:
        """The positions of (source, target) labels, given as a DataFrame or a list of pairs."""
        sources, targets = map(self.labels.positions, _pair_columns(pairs))
        if (loops := sources == targets).any():
            label = self.nodes[sources[loops][0]]
            raise InputError(f"The pair ({label!r}, {label!r}) is a self-loop; the model has none.")
        return sources, targets

    def tie_states(self, sources: NDArray, targets: NDArray) -> NDArray:
        """1, 0 or `UNOBSERVED` for each tie, given by positions."""
        keys = _keys(sources, targets, self.n_nodes)
        states = _contains(self._edge_keys, keys).astype(np.int8)
        listed = _keys(self.unobserved_sources, self.unobserved_targets, self.n_nodes)
        states[_contains(listed, keys)] = UNOBSERVED
        if self.hidden_blocks:
            states[self.hidden_blocks.covers(sources, targets)] = UNOBSERVED
        return states

    def tie_weights(self, sources: NDArray, targets: NDArray) -> NDArray:
        """`tie_states`, with each edge's weight in place of 1."""
        values = self.tie_states(sources, targets).astype(np.float64)
        if self.weights is not None:
            keys = _keys(sources, targets, self.n_nodes)[values == 1]
            values[values == 1] = self.weights[np.searchsorted(self._edge_keys, keys)]
        return values

    def replace(self, **changes: Any) -> Network:
        """A new Network with some of the constructor's arguments changed."""
        arguments: dict[str, Any] = {
            "nodes": self.nodes,
            "sources": self.sources,
            "targets": self.targets,
            "weights": self.weights,
            "unobserved": (self.unobserved_sources, self.unobserved_targets),
            "attributes": self._attributes,
            "layers": self.layers,
            "notes": self.notes,
            "hidden_blocks": self.hidden_blocks,
        }
        return Network(**(arguments | changes))

    def hide(self, pairs: Any) -> Network:
        """A new Network in which both directions of each pair of labels are unobserved."""
        return self.hide_positions(*self.pair_positions(pairs))

    def hide_positions(self, first: NDArray, second: NDArray) -> Network:
        """`hide`, for positions in `nodes`."""
        sources, targets = np.concatenate([first, second]), np.concatenate([second, first])
        hidden = np.sort(_keys(sources, targets, self.n_nodes))
        return self._keeping_edges(
            ~_contains(hidden, self._edge_keys),
            unobserved=(
                np.concatenate([self.unobserved_sources, sources]),
                np.concatenate([self.unobserved_targets, targets]),
            ),
            layers={name: net.hide_positions(first, second) for name, net in self.layers.items()},
        )

    def hide_blocks(self, blocks: HiddenBlocks) -> Network:
        """A new Network with whole blocks of pairs unobserved, in O(N + M)."""
        if self.hidden_blocks:
            raise InputError("This network already hides blocks of pairs.")
        listed = ~blocks.covers(self.unobserved_sources, self.unobserved_targets)
        return self._keeping_edges(
            ~blocks.covers(self.sources, self.targets),
            unobserved=(self.unobserved_sources[listed], self.unobserved_targets[listed]),
            hidden_blocks=blocks,
            layers={name: net.hide_blocks(blocks) for name, net in self.layers.items()},
        )

    def _keeping_edges(self, keep: NDArray, **changes: Any) -> Network:
        weights = None if self.weights is None else self.weights[keep]
        return self.replace(
            sources=self.sources[keep], targets=self.targets[keep], weights=weights, **changes
        )

    def to_scipy(self, *, weights: bool = False) -> scipy.sparse.csr_array:
        """The adjacency matrix, row → column, in the order of `nodes`. Unobserved ties are 0."""
        import scipy.sparse

        weighted = weights and self.weights is not None
        values = self.weights if weighted else np.ones(self.n_edges)
        shape = (self.n_nodes, self.n_nodes)
        return scipy.sparse.csr_array((values, (self.sources, self.targets)), shape=shape)

    def to_networkx(self) -> Any:
        """A DiGraph with attributes and weights, and unobserved ties in `graph["unobserved"]`."""
        graph = import_extra("networkx", "graphs", "to_networkx").DiGraph()
        graph.add_nodes_from(self.nodes)
        for name, column in self.attributes.items():
            for label, value, known in zip(self.nodes, column, column.notna(), strict=True):
                if known:
                    graph.nodes[label][name] = value
        edges = self.edges(weights=self.weights is not None).itertuples(index=False, name=None)
        (graph.add_edges_from if self.weights is None else graph.add_weighted_edges_from)(edges)
        if self.n_unobserved:
            graph.graph["unobserved"] = list(self.unobserved().itertuples(index=False, name=None))
        return graph


def _keys(sources: ArrayLike, targets: ArrayLike, n: int) -> NDArray:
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


def _ends(keys: NDArray, n: int) -> tuple[NDArray, NDArray]:
    sources, targets = (_frozen(ends.astype(np.int32)) for ends in np.divmod(keys, max(n, 1)))
    return sources, targets


def _frozen(array: NDArray) -> NDArray:
    array.flags.writeable = False
    return array


def _run_starts(sorted_keys: NDArray) -> NDArray:
    return np.diff(sorted_keys, prepend=-1) != 0


def _sorted_distinct(keys: NDArray) -> NDArray:
    # Several times faster than np.unique, which hashes before it sorts.
    keys = np.sort(keys)
    return keys[_run_starts(keys)]


def _contains(sorted_keys: NDArray, keys: NDArray) -> NDArray:
    if not len(sorted_keys):
        return np.zeros(len(keys), dtype=bool)
    return sorted_keys.take(np.searchsorted(sorted_keys, keys), mode="clip") == keys


def _distinct_edges(
    keys: NDArray, weights: ArrayLike | None, n: int, notes: list[str]
) -> tuple[NDArray, NDArray | None]:
    proper = keys % (n + 1) != 0
    n_proper = int(proper.sum())
    if n_proper < len(keys):
        notes.append(f"Dropped {counted(len(keys) - n_proper, 'self-loop')}.")
    summed = None
    if weights is None:
        keys = _sorted_distinct(keys[proper])
    else:
        values = np.asarray(weights, dtype=np.float64)
        if values.shape != keys.shape or not (np.isfinite(values) & (values > 0)).all():
            raise InputError("Every edge needs one finite weight above 0.")
        keys, values = keys[proper], values[proper]
        order = np.argsort(keys)
        keys, values = keys[order], values[order]
        starts = np.flatnonzero(_run_starts(keys))
        keys, summed = keys[starts], _frozen(np.add.reduceat(values, starts))
    if len(keys) < n_proper:
        notes.append(f"Merged {counted(n_proper - len(keys), 'repeated edge')}.")
    return keys, summed


def _pair_columns(pairs: Any) -> tuple[Iterable[Hashable], Iterable[Hashable]]:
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
