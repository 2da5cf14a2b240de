"""Other libraries' graphs, matrices, tables and lists."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jcrep_jax.errors import InputError
from jcrep_jax.io.build.graph import Graph, Pair, Record
from jcrep_jax.io.build.matrix import Matrix, draft_of_matrix
from jcrep_jax.io.cells import IMPOSSIBLE_MARK, decoded
from jcrep_jax.io.draft import Draft, TieRows, joined
from jcrep_jax.io.layout import Layout, as_frame, flag, is_a, listing
from jcrep_jax.io.load import graph_files
from jcrep_jax.io.load.files import Parsed
from jcrep_jax.io.log import Log, check_cells, check_nodes
from jcrep_jax.io.tables import About, records_frame
from jcrep_jax.network import Network

if TYPE_CHECKING:
    import igraph
    import networkx
    import scipy.sparse


def load_object(x: Any, layout: Layout, log: Log) -> Parsed:
    layout.refuse(
        ["header_rows", "skip_rows", "row_names", "header", "separator", "encoding", "sheet"],
        "an object",
    )
    if isinstance(x, pd.Series) and x.index.nlevels > 1:
        x = x.to_frame(x.name or "count")
    if isinstance(x := as_frame(x), pd.DataFrame):
        log.detail("Read a DataFrame.")
        return x
    if isinstance(x, Network) and not (x.layers or x.hidden_blocks):
        return _of_network(x)
    for module, kinds, title, convert in (
        ("networkx", ["Graph"], "a networkx graph", _of_networkx),
        ("igraph", ["Graph"], "an igraph graph", _of_igraph),
        ("scipy.sparse", ["sparray", "spmatrix"], "a sparse matrix", _of_sparse),
    ):
        if is_a(x, module, *kinds):
            layout.refuse_for_graph(title)
            log.note(f"Read {title}.")
            return convert(x, layout, log)
    if hasattr(x, "__array__") and getattr(x, "ndim", 1) != 1:
        log.note("Read an array.")
        return _of_array(x, layout, log)
    if isinstance(x, Mapping) and graph_files.is_graph(x):
        log.note("Read node-link data.")
        return graph_files.graph_of(x, log)
    if isinstance(x, Iterable) and not isinstance(x, Mapping | bytes):
        log.note("Read a list.")
        return _of_list(list(x), layout, log)
    raise InputError(
        f"Cannot make a network from a {type(x).__name__}. Give a path, a networkx or igraph "
        "graph, a square matrix, a DataFrame or a list of pairs."
    )


def _of_network(net: Network) -> Draft:
    parts = [
        TieRows(net.sources, net.targets, net.weights),
        TieRows.marked(net.unobserved_sources, net.unobserved_targets, np.nan),
        TieRows.marked(net.impossible_sources, net.impossible_targets, IMPOSSIBLE_MARK),
    ]
    if net.exposure is not None:
        raise InputError(f"Waves share one exposure. Give it as {flag('exposure')}.")
    attributes, groups = (
        None if x is None or x.empty else x.reset_index(drop=True)
        for x in (net.attributes, net.groups)
    )
    return Draft(net.nodes, {"": joined(parts)}, attributes, groups=groups)


def _of_networkx(x: networkx.Graph, layout: Layout, log: Log) -> Graph:
    edges = list(x.edges(data=True))
    hidden, grouped_by = _listed_ties(x, "unobserved"), x.graph.get("grouped_by")
    return Graph(
        nodes=dict(x.nodes(data=True)),
        ends=[edge[:2] for edge in edges],
        edge_data=[edge[2] for edge in edges],
        both_ways=[not x.is_directed()] * len(edges),
        unobserved={"": hidden} if hidden else {},
        impossible={"": _listed_ties(x, "impossible")},
        grouped_by=grouped_by if isinstance(grouped_by, str) else None,
        exposure=x.graph.get("exposure"),
    )


def _listed_ties(x: networkx.Graph, key: str) -> list[Pair]:
    listed = x.graph.get(key, [])
    if not isinstance(listed, list | tuple) or not all(_is_row(pair, (2,)) for pair in listed):
        raise InputError(f"The graph attribute `{key}` must be a list of (source, target).")
    # A subgraph inherits the whole graph's list.
    return [(source, target) for source, target in listed if source in x and target in x]


def _of_igraph(x: igraph.Graph, layout: Layout, log: Log) -> Graph:
    def known(items: igraph.VertexSeq | igraph.EdgeSeq) -> list[Record]:
        records = (item.attributes().items() for item in items)
        return [{key: value for key, value in pairs if value is not None} for pairs in records]

    nodes: dict[Hashable, Record] = dict(enumerate(known(x.vs)))
    for key in filter(x.vs.attributes().__contains__, ("name", "_nx_name")):
        if None not in (names := x.vs[key]) and len(set(names)) == len(names):
            records = ({a: b for a, b in record.items() if a != key} for record in nodes.values())
            nodes = dict(zip(names, records, strict=True))
            break
        log.warn(f"The vertex attribute {key!r} is missing or repeated, so nodes are numbered.")
    labels = list(nodes)
    ends = [(labels[i], labels[j]) for i, j in x.get_edgelist()]
    return Graph(nodes, ends, known(x.es), [not x.is_directed()] * x.ecount())


def _of_sparse(x: scipy.sparse.sparray, layout: Layout, log: Log) -> Draft:
    layout.refuse(["relation", "layers"], "a single matrix")
    if len(x.shape) != 2 or x.shape[0] != x.shape[1] or x.dtype.kind not in "biuf":
        raise InputError(f"The matrix must be square and real, not {x.shape} of {x.dtype}.")
    check_nodes(x.shape[0])
    cells = x.tocoo()
    return Draft(
        range(x.shape[0]),
        {"": TieRows(cells.row, cells.col, decoded(cells.data.astype(float), layout))},
        numbered=True,
    )


def _of_array(x: Any, layout: Layout, log: Log) -> Parsed:
    if x.ndim == 2:
        check_cells(*x.shape)
    array = np.ma.filled(x.astype(float), np.nan) if np.ma.isMaskedArray(x) else np.asarray(x)
    square = array.ndim == 2 and len(array) == array.shape[1] and array.dtype.kind not in "USc"
    listed = layout.form == "edgelist" or layout.source is not None
    if square and not listed:
        matrix = Matrix(array, None, None, lambda row: f"row {row} (from 0)")
        return draft_of_matrix(matrix, layout, log)
    pairs = array.ndim == 2 and (array.shape[1] == 2 or array.dtype.kind in "UO")
    if array.ndim == 2 and (listed or (pairs and layout.form != "matrix")):
        return About(is_list=True).on(pd.DataFrame(array))
    raise InputError(
        f"An adjacency matrix must be square and real, not {array.shape} of {array.dtype}. If "
        f"each row is an edge, set {flag('form')} to edgelist."
    )


def _is_row(row: object, lengths: Iterable[int]) -> bool:
    if isinstance(row, np.ndarray):
        return row.ndim == 1 and len(row) in lengths
    return isinstance(row, tuple | list) and len(row) in lengths


def _is_small_matrix(rows: list[Any]) -> bool:
    """Three lists of three numbers with zeros on the diagonal, which no weighted edges have."""
    lists = len(rows) == 3 and all(isinstance(row, list) for row in rows)
    numbers = all(isinstance(cell, int | float) for row in rows for cell in row)
    return lists and numbers and not any(row[at] for at, row in enumerate(rows))


def _of_list(rows: list[Any], layout: Layout, log: Log) -> Parsed:
    if not rows:
        raise InputError("The list is empty, so it has no edges.")
    if all(isinstance(row, Mapping) for row in rows):
        return records_frame(rows)
    square = layout.form != "edgelist" and all(_is_row(row, [len(rows)]) for row in rows)
    if square and (layout.form == "matrix" or len(rows) > 3 or _is_small_matrix(rows)):
        return _of_array(pd.DataFrame(rows).to_numpy(), layout, log)
    width = len(rows[0]) if _is_row(rows[0], (2, 3)) else 2
    if odd := [row for row in rows if not _is_row(row, [width])]:
        raise InputError(
            f"Give every edge as (source, target), or every one with a weight: {listing(odd, 1)}."
        )
    frame = pd.DataFrame(
        {at: pd.Series([row[at] for row in rows], dtype=object) for at in range(width)}
    )
    if width == 3 and all(isinstance(row[2], Mapping) for row in rows):
        data = records_frame([row[2] for row in rows]).fillna({"weight": 1.0})
        frame = pd.concat([frame[[0, 1]].set_axis(["source", "target"], axis=1), data], axis=1)
    return About(is_list=True).on(frame)
