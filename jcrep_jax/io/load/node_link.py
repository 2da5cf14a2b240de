"""JSON: the nodes and links of networkx, D3, Cytoscape and graphology, or a list of records."""

import json
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from jcrep_jax.errors import InputError
from jcrep_jax.io import column_names
from jcrep_jax.io.build.graph import Graph, Pair
from jcrep_jax.io.label_cells import cell_text
from jcrep_jax.io.layout import Layout
from jcrep_jax.io.log import Log
from jcrep_jax.io.tables import records_frame


def read(text: str, layout: Layout, log: Log) -> Graph | pd.DataFrame:
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"The JSON is damaged: {error}.") from error
    if isinstance(content, list) and content and all(isinstance(row, dict) for row in content):
        return records_frame(content, object)
    if not isinstance(content, dict) or not is_graph(content):
        raise InputError(
            'This JSON has no "nodes" with "edges" or "links", and is no list of records. Export '
            "the network as node-link JSON, CSV or GraphML."
        )
    layout.refuse_for_graph("node-link JSON")
    graph = graph_of(content, log)
    by_position = list(graph.nodes) == list(range(len(graph.nodes)))
    return replace(graph, named_by=["name", "label"] if by_position else [])


def is_graph(content: Mapping[str, Any]) -> bool:
    parts = content.get("elements", content)
    return (
        isinstance(parts, Mapping) and "nodes" in parts and ("edges" in parts or "links" in parts)
    )


def graph_of(content: Mapping[str, Any], log: Log) -> Graph:
    parts, about = content.get("elements", content), _mapping(content.get("graph"))
    directed = content.get("directed", _mapping(content.get("options")).get("type") != "undirected")
    graph = Graph(
        grouped_by=cell_text(about.get("grouped_by")) or None, exposure=about.get("exposure")
    )
    for at, record in enumerate(_records(parts["nodes"], "nodes")):
        key = next((key for key in ("id", "key") if key in record), None)
        if (node := at if key is None else _id(record.pop(key))) in graph.nodes:
            raise InputError(f"Two nodes have the id {node!r}.")
        graph.nodes[node] = record
    find = _Finder(graph)
    for at, record in enumerate(_records(parts.get("edges", parts.get("links")), "edges")):
        if (ends := column_names.end_columns(keys := list(record))) is None:
            raise InputError(f"Edge {at} (from 0) lacks its source or its target.")
        graph.ends.append((find(record.pop(keys[ends[0]])), find(record.pop(keys[ends[1]]))))
        graph.both_ways.append(bool(record.pop("undirected", not directed)))
        graph.edge_data.append(record)
    if find.by_position:
        log.note("The edges name their nodes by position, from 0.")
    graph.impossible = {"": _pairs(about, "impossible")}
    graph.unobserved = {"": hidden} if (hidden := _pairs(about, "unobserved")) else {}
    return graph


class _Finder:
    """An edge's end is a node's id. In D3 it may be the node's name, position or whole record."""

    def __init__(self, graph: Graph) -> None:
        self._ids = list(graph.nodes)
        self._known = {cell_text(x["name"]): node for node, x in graph.nodes.items() if "name" in x}
        self._known |= {cell_text(node): node for node in graph.nodes}
        self._worded = all(isinstance(x, str) and not x.isdecimal() for x in self._ids)
        self.by_position = False

    def __call__(self, end: object) -> Hashable:
        if isinstance(end, Mapping):
            end = end.get("id", end.get("name"))
        if self._worded and isinstance(end, int) and 0 <= end < len(self._ids):
            self.by_position = True
            return self._ids[end]
        return self._known.get(cell_text(_id(end)), _id(end))


def _mapping(value: object) -> Mapping[str, Any]:
    return value if isinstance(value, Mapping) else {}


def _records(items: object, noun: str) -> list[dict[str, object]]:
    if not isinstance(items, list) or not all(isinstance(item, Mapping) for item in items):
        raise InputError(f"The {noun} must be a list of objects.")
    inner = ("data", "attributes")
    return [
        {key: value for key, value in item.items() if not (key in inner and _mapping(value))}
        | {key: value for name in inner for key, value in _mapping(item.get(name)).items()}
        for item in items
    ]


def _id(value: object) -> Hashable:
    """JSON turns a tuple into a list."""
    if isinstance(value, list):
        return tuple(map(_id, value))
    return value if isinstance(value, Hashable) else str(value)


def _pairs(about: Mapping[str, Any], key: str) -> list[Pair]:
    try:
        return [(_id(source), _id(target)) for source, target in about.get(key, [])]
    except (TypeError, ValueError):
        raise InputError(f"The graph attribute `{key}` must list (source, target).") from None
