"""R's graphs as Drafts: those of igraph and of statnet's network, and sparse matrices."""

from collections.abc import Callable, Hashable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io import limits
from jcrep_jax.io.build.graph import Graph, Record
from jcrep_jax.io.build.matrix import column_order
from jcrep_jax.io.draft import Draft, TieRows
from jcrep_jax.io.label_cells import cell_text, is_missing, text_labels
from jcrep_jax.io.layout import Layout
from jcrep_jax.io.load.r_values import RValue
from jcrep_jax.io.log import Log
from jcrep_jax.io.value_cells import decoded

Reader = Callable[[RValue, Layout, Log], Graph | Draft]


def reader_of(value: RValue) -> Reader | None:
    if "igraph" in value.classes:
        return _igraph
    if "network" in value.classes and "mel" in value.attribute("names"):
        return _network
    if value.is_atomic and {"dim", "n", "vnames"} <= value.attributes.keys():
        return _statnet_edge_list
    slots = value.attributes.keys()
    return _sparse if value.kind == "S4" and "Dim" in slots and slots & {"i", "j"} else None


def _igraph(value: RValue, layout: Layout, log: Log) -> Graph:
    parts = value.parts()
    n, directed, sources, targets = (part.cells() for part in parts[:4])
    limits.check_nodes(count := int(n[0]))
    nodes, edges = (
        _records({name: x.column() for name, x in columns.items()}, length)
        for columns, length in zip(parts[8].parts()[2:4], (count, len(sources)), strict=True)
    )
    log.note("It is a graph of igraph.")
    return _graph(nodes, "name", (sources, targets), edges, bool(directed[0]), layout)


def _network(value: RValue, layout: Layout, log: Log) -> Graph:
    parts = dict(value.items())
    about = _record(parts["gal"])
    if about.get("hyper"):
        raise InputError("This is a hypergraph, whose edges join more than two nodes.")
    if about.get("bipartite"):
        log.warn("This is a two-mode network, but ties within a mode were taken as possible.")
    # A deleted edge leaves NULL in its place.
    edges = [dict(edge.items()) for edge in parts["mel"].parts() if edge.kind == "VEC"]
    sources, targets = (np.array([x[end].cells()[0] - 1 for x in edges]) for end in ("outl", "inl"))
    nodes = list(map(_record, parts["val"].parts()))
    if not any(node.get("na") for node in nodes):
        nodes = [{name: x for name, x in node.items() if name != "na"} for node in nodes]
    log.note("It is a network of statnet.")
    data = [_record(edge["atl"]) for edge in edges]
    directed = bool(about.get("directed", True))
    return _graph(nodes, "vertex.names", (sources, targets), data, directed, layout)


def _statnet_edge_list(value: RValue, layout: Layout, log: Log) -> Graph:
    """Its numbers count the nodes, whose names are an attribute."""
    first, second, *weights = value.cells().astype(float).reshape(value.attribute("dim")[::-1])
    nodes = _records({"name": value.attributes["vnames"].column()}, int(value.attribute("n")[0]))
    data = _records({"weight": pd.Series(weights[0])} if weights else {}, len(first))
    directed = all(value.attribute("directed"))
    return _graph(nodes, "name", (first - 1, second - 1), data, directed, layout)


def _record(value: RValue) -> Record:
    cells = ((name, x.column().tolist()) for name, x in value.items() if x.is_atomic)
    return {name: _cell(x[0]) if len(x) == 1 else str(x) for name, x in cells if x}


def _records(columns: dict[str, pd.Series], count: int) -> list[Record]:
    limits.check_cells(count, len(columns))
    cells = {name: column.tolist() for name, column in columns.items()}
    return [{name: _cell(x[row]) for name, x in cells.items()} for row in range(count)]


def _cell(value: object) -> object:
    return None if is_missing(value) else value


def _graph(
    nodes: list[Record],
    name: str,
    ends: tuple[NDArray, NDArray],
    edges: list[Record],
    directed: bool,
    layout: Layout,
) -> Graph:
    """R counts nodes from 1, where the `ends` count from 0."""
    layout.refuse(["header"], "a graph")
    layout.refuse_for_graph("a graph")
    return Graph(
        nodes=dict(enumerate(nodes, 1)),
        ends=list(zip(*((end.astype(int) + 1).tolist() for end in ends), strict=True)),
        edge_data=edges,
        both_ways=[not directed] * len(edges),
        named_by=[name],
        counts_nodes=True,
    )


def _sparse(value: RValue, layout: Layout, log: Log) -> Draft:
    layout.refuse(["source", "target", "split", "relation", "layers"], "a single matrix")
    layout.refuse(["skip_incomplete"], "a matrix")
    slots, (height, width) = value.attributes, value.attribute("Dim")
    if height != width:
        raise InputError(f"The matrix has {height} rows and {width} columns, but must be square.")
    limits.check_nodes(height)
    rows, columns = (
        slots[name].cells()
        if name in slots
        else np.repeat(np.arange(height), np.diff(slots["p"].cells()))
        for name in "ij"
    )
    weights = slots["x"].cells().astype(float) if "x" in slots else np.ones(len(rows))
    names: list[Sequence[Hashable]] = [
        text_labels(list(map(cell_text, side.cells())), log) for side in slots["Dimnames"].parts()
    ]
    if any(len(set(side) - {""}) < len(side) for side in names):
        raise InputError("In the matrix, a name is blank or repeated.")
    if all(names):
        columns = np.argsort(column_order(names[0], names[1], log))[columns]
    log.note("It is a sparse matrix, read from row to column.")
    # A symmetric matrix stores one half.
    ties = TieRows(rows, columns, decoded(weights, layout), both_ways=value.classes[0][1] == "s")
    labels = names[0] or names[1] or list(map(str, range(height)))
    return Draft(labels, {"": ties}, numbered=not any(names))
