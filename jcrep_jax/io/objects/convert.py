"""Other libraries' graphs, matrices, tables and lists as a Draft."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jcrep_jax.errors import InputError
from jcrep_jax.io.common import limits
from jcrep_jax.io.common.codes import decoded
from jcrep_jax.io.common.draft import Draft, TieRows, joined
from jcrep_jax.io.common.frames import as_frame, is_a, records_frame
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.common.number_cells import IMPOSSIBLE_MARK
from jcrep_jax.io.common.options import Options, flag, listing
from jcrep_jax.io.graph_files import node_link
from jcrep_jax.io.graph_files.attributed_graph import Graph, Pair, Record
from jcrep_jax.io.matrices.block import Block
from jcrep_jax.io.matrices.matrix_draft import block_draft
from jcrep_jax.io.table_layout import frame_draft
from jcrep_jax.network import Network

if TYPE_CHECKING:
    import igraph
    import networkx
    import scipy.sparse


def object_draft(x: Any, options: Options, log: Log) -> Draft:
    options.refuse(["header", "separator", "encoding", "sheet"], "an object")
    if isinstance(x := as_frame(x), pd.DataFrame):
        log.detail("Read a DataFrame.")
        return frame_draft(x, options, log)
    if isinstance(x, Network) and not (x.layers or x.hidden_blocks):
        return _network_draft(x)
    for module, kinds, title, convert in (
        ("networkx", ["Graph"], "a networkx graph", _networkx_draft),
        ("igraph", ["Graph"], "an igraph graph", _igraph_draft),
        ("scipy.sparse", ["sparray", "spmatrix"], "a sparse matrix", _sparse_draft),
    ):
        if is_a(x, module, *kinds):
            options.refuse_for_graph(title)
            log.note(f"Read {title}.")
            return convert(x, options, log)
    if hasattr(x, "__array__") and getattr(x, "ndim", 1) != 1:
        log.note("Read an array.")
        return _array_draft(x, options, log)
    if isinstance(x, Mapping) and node_link.is_graph(x):
        log.note("Read node-link data.")
        return node_link.graph_of(x, log).draft(options, log)
    if isinstance(x, Iterable) and not isinstance(x, Mapping | bytes):
        log.note("Read a list.")
        return _list_draft(list(x), options, log)
    raise InputError(
        f"Cannot make a network from a {type(x).__name__}. Give a path, a networkx or igraph "
        "graph, a square matrix, a DataFrame or a list of pairs."
    )


def _network_draft(net: Network) -> Draft:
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


def _networkx_draft(x: networkx.Graph, options: Options, log: Log) -> Draft:
    edges = list(x.edges(data=True))
    hidden, grouped_by = _listed_ties(x, "unobserved"), x.graph.get("grouped_by")
    graph = Graph(
        nodes=dict(x.nodes(data=True)),
        ends=[edge[:2] for edge in edges],
        edge_data=[edge[2] for edge in edges],
        both_ways=[not x.is_directed()] * len(edges),
        unobserved={"": hidden} if hidden else {},
        impossible={"": _listed_ties(x, "impossible")},
        grouped_by=grouped_by if isinstance(grouped_by, str) else None,
        exposure=x.graph.get("exposure"),
    )
    return graph.draft(options, log)


def _listed_ties(x: networkx.Graph, key: str) -> list[Pair]:
    listed = x.graph.get(key, [])
    if not isinstance(listed, list | tuple) or not all(_is_row(pair, (2,)) for pair in listed):
        raise InputError(f"The graph attribute `{key}` must be a list of (source, target).")
    # A subgraph inherits the whole graph's list.
    return [(source, target) for source, target in listed if source in x and target in x]


def _igraph_draft(x: igraph.Graph, options: Options, log: Log) -> Draft:
    def known(items: igraph.VertexSeq | igraph.EdgeSeq) -> list[Record]:
        records = (item.attributes().items() for item in items)
        return [{key: value for key, value in pairs if value is not None} for pairs in records]

    graph = Graph(
        nodes=dict(enumerate(known(x.vs))),
        ends=x.get_edgelist(),
        edge_data=known(x.es),
        both_ways=[not x.is_directed()] * x.ecount(),
    )
    draft = graph.draft(options, log)
    for key in ("name", "_nx_name"):
        if draft.attributes is not None and key in draft.attributes:
            names = x.vs[key]
            if None not in names and len(set(names)) == len(names):
                return replace(draft, nodes=names, attributes=draft.attributes.drop(columns=key))
            log.warn(f"The vertex attribute {key!r} is missing or repeated, so nodes are numbered.")
    return draft


def _sparse_draft(x: scipy.sparse.sparray, options: Options, log: Log) -> Draft:
    options.refuse(["relation", "layers"], "a single matrix")
    if len(x.shape) != 2 or x.shape[0] != x.shape[1] or x.dtype.kind not in "biuf":
        raise InputError(f"The matrix must be square and real, not {x.shape} of {x.dtype}.")
    limits.check_nodes(x.shape[0])
    cells = x.tocoo()
    return Draft(
        range(x.shape[0]),
        {"": TieRows(cells.row, cells.col, decoded(cells.data.astype(float), options))},
        numbered=True,
    )


def _array_draft(x: Any, options: Options, log: Log) -> Draft:
    if x.ndim == 2:
        limits.check_cells(*x.shape)
    array = np.ma.filled(x.astype(float), np.nan) if np.ma.isMaskedArray(x) else np.asarray(x)
    square = array.ndim == 2 and len(array) == array.shape[1] and array.dtype.kind not in "USc"
    listed = options.form == "edgelist" or options.source is not None
    if square and not listed:
        block = Block(array, None, None, lambda row: f"row {row} (from 0)")
        return block_draft(block, options, log)
    pairs = array.ndim == 2 and (array.shape[1] == 2 or array.dtype.kind in "UO")
    if array.ndim == 2 and (listed or (pairs and options.form != "matrix")):
        return frame_draft(pd.DataFrame(array), replace(options, form="edgelist"), log)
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


def _list_draft(rows: list[Any], options: Options, log: Log) -> Draft:
    if not rows:
        raise InputError("The list is empty, so it has no edges.")
    if all(isinstance(row, Mapping) for row in rows):
        return frame_draft(records_frame(rows), options, log)
    square = options.form != "edgelist" and all(_is_row(row, [len(rows)]) for row in rows)
    if square and (options.form == "matrix" or len(rows) > 3 or _is_small_matrix(rows)):
        return _array_draft(pd.DataFrame(rows).to_numpy(), options, log)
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
    return frame_draft(frame, replace(options, form="edgelist"), log)
