"""Nodes and edges with attributes, as GML, GraphML, GEXF, networkx and igraph hold them."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io import column_names
from jcrep_jax.io.build.relations import tie_columns, with_relations
from jcrep_jax.io.cells import IMPOSSIBLE_MARK, cell_text, tidy
from jcrep_jax.io.draft import Draft, TieRows, joined
from jcrep_jax.io.layout import Layout, listing
from jcrep_jax.io.log import Log, check_cells
from jcrep_jax.io.tables import Columns
from jcrep_jax.labels import counted

Record: TypeAlias = Mapping[Any, object]
"""The attributes of one node or edge."""
Pair: TypeAlias = tuple[Hashable, Hashable]


@dataclass
class Graph:
    """Collects a graph by the ids that its edges use.

    `lines` are the edges' places in a file. `unobserved` and `impossible` go by layer, or by "" for
    all layers. `named_by` are the attributes that may give a file's nodes their labels. With
    `counts_nodes`, its ids are only places.
    """

    nodes: dict[Hashable, Record] = field(default_factory=dict)
    ends: list[Pair] = field(default_factory=list)
    edge_data: list[Record] = field(default_factory=list)
    both_ways: list[bool] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    unobserved: dict[str, list[Pair]] = field(default_factory=dict)
    impossible: dict[str, list[Pair]] = field(default_factory=dict)
    grouped_by: str | None = None
    exposure: object = None
    named_by: Sequence[str] | None = None
    counts_nodes: bool = False

    def add_node(self, node: Hashable, data: Record, line: int) -> None:
        if node is None or node in self.nodes:
            fault = "has no id" if node is None else f"repeats the id {node!r}"
            raise InputError(f"The node on line {line} {fault}.")
        self.nodes[node] = data

    def add_edge(
        self, source: Hashable, target: Hashable, data: Record, both_ways: bool, line: int
    ) -> None:
        if source is None or target is None:
            raise InputError(f"The edge on line {line} lacks its source or its target.")
        self.ends.append((source, target))
        self.edge_data.append(data)
        self.both_ways.append(both_ways)
        self.lines.append(line)

    def place(self, edge: int) -> str:
        return f"line {self.lines[edge]}" if self.lines else f"edge {self.ends[edge]!r}"

    def rows(self, layout: Layout) -> tuple[Columns, TieRows]:
        """The edges' attributes, and their ends."""
        ties = TieRows(
            *self._positions(self.ends), None, np.array(self.both_ways, bool), self.place
        )
        names = _keys(self.edge_data)
        values = [_edge_column(self.edge_data, name, layout) for name in names]
        return Columns(names, values, self.place, holds_text=False), ties

    def _positions(self, pairs: Sequence[Pair]) -> tuple[NDArray, NDArray]:
        index = {node: at for at, node in enumerate(self.nodes)}
        try:
            ends = np.array([(index[i], index[j]) for i, j in pairs], np.int64).reshape(-1, 2)
        except KeyError as error:
            edge = next((at for at, ends in enumerate(self.ends) if error.args[0] in ends), None)
            where = "A listed tie" if edge is None else f"The edge on {self.place(edge)}"
            raise InputError(f"{where} names {error}, which is not among the nodes.") from None
        return ends[:, 0], ends[:, 1]

    def draft(self, layout: Layout, log: Log) -> Draft:
        columns, ties = self.rows(layout)
        hidden, impossible = (
            {name: self._positions(ends) for name, ends in x.items()}
            for x in (self.unobserved, self.impossible)
        )
        jobs = tie_columns(columns, (), layout, log)
        draft = with_relations(Draft(list(self.nodes), {}), columns, ties, jobs, layout, log)
        relations = draft.relations
        is_undirected = bool(self.both_ways) and all(self.both_ways)
        for layer, ends in hidden.items():
            unknown = TieRows.marked(*ends, np.nan, is_undirected)
            if layer and layout.layered and not isinstance(layout.layers, list | tuple):
                relations.setdefault(layer, ties.rows(np.arange(0)))
            for name, part in relations.items():
                if not layer or name == layer or (layout.layers, layout.relation) == (None, None):
                    relations[name] = joined([part, unknown])
        for layer, ends in impossible.items():
            marked = TieRows.marked(*ends, IMPOSSIBLE_MARK, is_undirected)
            for name, part in relations.items():
                if len(ends[0]) and layer in ("", name):
                    relations[name] = joined([part, marked])
        if count := sum(map(len, self.unobserved.values())):
            log.note(f"The graph lists {counted(count, 'unobserved tie')}.")
        records = list(self.nodes.values())
        attributes = pd.DataFrame(
            {key: pd.Series([data.get(key) for data in records]) for key in _keys(records)},
            index=range(len(records)),
        )
        grouped_by = self.grouped_by if self.grouped_by in attributes.columns else None
        draft = replace(
            draft, attributes=attributes, grouped_by=grouped_by, exposure=_by_label(self.exposure)
        )
        return draft if self.named_by is None else self._named(draft, self.named_by, log)

    def _named(self, draft: Draft, keys: Sequence[str], log: Log) -> Draft:
        """Labelled by the first of those attributes that tells all the nodes apart."""
        attributes = draft.attributes
        assert attributes is not None
        for key in keys:
            if (at := column_names.find_name(list(attributes.columns), key)) is not None:
                name = attributes.columns[at]
                labels = [tidy(cell_text(data.get(name))) for data in self.nodes.values()]
                if all(labels) and len(set(labels)) == len(labels):
                    log.detail(f"Nodes are named by their attribute {name!r}.")
                    is_count = self.counts_nodes and labels == list(map(str, self.nodes))
                    return replace(
                        draft,
                        nodes=labels,
                        attributes=attributes.drop(columns=name),
                        numbered=is_count,
                    )
                log.note(f"The attribute {name!r} is missing or repeated, so it names no nodes.")
        ids = [cell_text(node) for node in self.nodes]
        labels = list(map(tidy, ids))
        log.detail(f"Nodes are named by their ids: {listing(ids[:3])}.")
        return replace(
            draft, nodes=labels if len(set(labels)) == len(ids) else ids, numbered=self.counts_nodes
        )


def _by_label(exposure: object) -> pd.Series | pd.DataFrame | None:
    """The exposure that we write. Another program's attribute of that name is not one."""
    if not isinstance(exposure, dict) or exposure.keys() != {"nodes", "values"}:
        return None
    try:
        labels = pd.Index(exposure["nodes"], dtype=object, tupleize_cols=False)
        values = np.array(exposure["values"], dtype=np.float64)
        return (
            pd.Series(values, labels) if values.ndim == 1 else pd.DataFrame(values, labels, labels)
        )
    except (TypeError, ValueError) as error:
        raise InputError(f"The graph's attribute `exposure` is damaged: {error}.") from None


def _keys(records: Sequence[Record]) -> list[Hashable]:
    keys = list(dict.fromkeys(key for record in records for key in record))
    check_cells(len(records), len(keys))
    return keys


def _edge_column(records: Sequence[Record], name: Hashable, layout: Layout) -> NDArray:
    # Gephi and networkx leave out a weight of 1. Among several relations, absence is no tie.
    default = None
    if column_names.weight_columns([name]) or name == layout.weight:
        default = 1.0
    if name == layout.relation or (
        isinstance(layout.layers, list | tuple) and name in layout.layers
    ):
        default = 0.0
    cells = (record.get(name, default) for record in records)
    return np.fromiter(cells, dtype=object, count=len(records))
