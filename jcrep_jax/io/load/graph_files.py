"""Matrix Market, GML, node-link JSON, GraphML and GEXF."""

import html
import io
import json
import re
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any
from xml.parsers import expat

import pandas as pd

from jcrep_jax.errors import InputError
from jcrep_jax.io import column_names
from jcrep_jax.io.build.graph import Graph, Pair, Record
from jcrep_jax.io.cells import cell_text, code_key, decoded
from jcrep_jax.io.draft import Draft, TieRows
from jcrep_jax.io.layout import Layout
from jcrep_jax.io.load.bytes import damage_refused
from jcrep_jax.io.log import Log, check_nodes
from jcrep_jax.io.tables import records_frame

# Matrix Market files, whose nodes are numbered from 1.


def read_matrix_market(text: str, layout: Layout, log: Log) -> Draft:
    import scipy.io

    layout.refuse_for_matrix()
    # Network Repository starts its files with a single %.
    data = f"%%{text.lstrip().lstrip('%')}\n".encode()
    with damage_refused("Matrix Market file"):
        n, width, count, _, field, symmetry = scipy.io.mminfo(io.BytesIO(data))
        if field == "complex" or symmetry not in ("general", "symmetric"):
            raise InputError(f"The matrix on line 1 is {field} {symmetry}, which is no network.")
        if n != width:
            raise InputError(f"The matrix has {n} rows and {width} columns, but must be square.")
        check_nodes(n)
        if count > len(data):  # SciPy would allocate them first.
            raise InputError(f"The file declares {count:,} entries, but is too short for them.")
        cells = scipy.sparse.coo_array(scipy.io.mmread(io.BytesIO(data)))
    cells = scipy.sparse.tril(cells) if symmetry == "symmetric" else cells
    values = None if field == "pattern" else decoded(cells.data.astype(float), layout)
    ties = TieRows(cells.row, cells.col, values, symmetry == "symmetric")
    return Draft([str(at + 1) for at in range(n)], {"": ties}, numbered=True)


# GML. networkx refuses files with repeated edges or labels, and these are common.

_TOKEN = re.compile(r'"[^"\\]*+(?:\\(?:"(?![ \t]*[\]\n]))?[^"\\]*+)*+"|#.*|[\[\]"]|[^\s\[\]"]+')
_INTEGER = re.compile(r"[+-]?[0-9]{1,100}")
_ENTITY = re.compile(r"&(?:#[0-9]{1,7}|#x[0-9a-fA-F]{1,6}|\w{1,30});")


def read_gml(text: str, layout: Layout, log: Log) -> Graph:
    graph = Graph()
    about: dict[str, object] | None = None
    for path, record, line in _gml_records(text):
        if path == ("graph", "node"):
            graph.add_node(record.pop("id", None), record, line)
        elif path == ("graph", "edge"):
            source, target = record.pop("source", None), record.pop("target", None)
            graph.add_edge(source, target, record, False, line)
        elif path == ("graph",):
            if about is not None:
                raise InputError(f"A second graph starts on line {line}. Give each its own file.")
            about = record
    if about is None:
        raise InputError("There is no `graph [ ... ]` block, so there are no edges.")
    if str(about.get("directed", 0)).lower() in ("0", "false"):
        graph.both_ways = [True] * len(graph.ends)
        if "directed" not in about and layout.undirected is None:
            log.note("GML without `directed 1` is undirected; undirected=False overrides that.")
    return replace(graph, named_by=["label", "name"])


def _tokens(text: str) -> Iterator[tuple[str, int]]:
    line, counted_to = 1, 0
    for found in _TOKEN.finditer(text):
        line += text.count("\n", counted_to, found.start())
        counted_to = found.start()
        if found[0] == '"':
            raise InputError(f"The quote that opens on line {line} is never closed.")
        if found[0][0] != "#":
            yield found[0], line


def _gml_records(text: str) -> Iterator[tuple[tuple[str, ...], dict[str, object], int]]:
    """Each block of the two outer levels as it closes: its path, plain values and first line."""
    blocks: list[tuple[str, dict[str, object], int]] = [("", {}, 0)]
    key, line = None, 1
    for token, line in _tokens(text):
        if key is None and token == "]" and len(blocks) > 1:
            if len(blocks) <= 3:
                yield tuple(block[0] for block in blocks[1:]), *blocks[-1][1:]
            blocks.pop()
        elif key is None and (token[0].isalpha() or token[0] == "_"):
            key = token
        elif key is None or token == "]":
            expected = "a key" if key is None else f"a value for {key!r}"
            raise InputError(f"Expected {expected} on line {line}, but found {token[:40]!r}.")
        elif token == "[":
            blocks.append((key.lower(), {}, line))
            key = None
        else:
            structural = key.lower() in ("id", "source", "target", "directed")
            blocks[-1][1][key.lower() if structural else key] = _value(token)
            key = None
    if key is not None or len(blocks) > 1:
        raise InputError(f"The file ends on line {line} inside a block: it is cut short.")


def _value(token: str) -> object:
    if token[0] == '"':
        text = token[1:-1].replace('\\"', '"')
        return _ENTITY.sub(lambda found: html.unescape(found[0]), text)
    if _INTEGER.fullmatch(token):
        # A label such as 007 must keep its zeros.
        return int(token) if str(int(token)) == token.lstrip("+") else token
    try:
        return float(token)
    except ValueError:
        return token


# JSON: the nodes and links of networkx, D3, Cytoscape and graphology, or a list of records.


def read_json(text: str, layout: Layout, log: Log) -> Graph | pd.DataFrame:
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


# GraphML and GEXF, on the standard XML parser.
#
# Unlike the readers of networkx this needs no optional package, names the line of a fault, refuses
# XML entities, and takes graphs that mix directed and undirected edges.

LABEL_KEY = "jcrep_label"
"""The key under which our own GraphML repeats each node's id as its label."""
_CHUNK = 2**20
_MAX_DEPTH = 200


@dataclass(slots=True)
class _Element:
    tag: str
    attributes: dict[str, str]
    line: int
    parent: "_Element | None"
    children: "list[_Element]" = field(default_factory=list)
    texts: list[str] = field(default_factory=list)

    def get(self, name: str, default: str = "") -> str:
        return self.attributes.get(name, default)

    @property
    def text(self) -> str:
        return "".join(self.texts)

    def below(self, tag: str) -> "Iterator[_Element]":
        for child in self.children:
            if child.tag == tag:
                yield child
            yield from child.below(tag)

    def inherited(self, name: str, default: str) -> str:
        element: _Element | None = self
        while element is not None and name not in element.attributes:
            element = element.parent
        return default if element is None else element.attributes[name]


def _elements(text: str, wanted: set[str]) -> Iterator[_Element]:
    """The wanted elements as they close. Their parents let go of them, which bounds memory."""
    parser = expat.ParserCreate("UTF-8")
    parser.buffer_text = True
    stack = [_Element("", {}, 0, None)]
    closed: list[_Element] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        line = parser.CurrentLineNumber
        if len(stack) > _MAX_DEPTH:
            raise InputError(f"The XML on line {line} is nested past the limit of {_MAX_DEPTH}.")
        stack.append(_Element(tag.rpartition(":")[2], attributes, line, stack[-1]))

    def end(tag: str) -> None:
        element = stack.pop()
        (closed if element.tag in wanted else stack[-1].children).append(element)

    def refuse_entity(*_: object) -> None:
        raise InputError(f"XML entities are refused; one is on line {parser.CurrentLineNumber}.")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = lambda chunk: stack[-1].texts.append(chunk)
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse_entity
    # The declaration must come first, so blank lines above it move to below it.
    body = text.lstrip()
    body = body.replace(">", ">" + "\n" * text.count("\n", 0, len(text) - len(body)), 1)
    for at in range(0, len(body), _CHUNK):
        try:
            parser.Parse(body[at : at + _CHUNK], at + _CHUNK >= len(body))
        except expat.ExpatError as error:
            fault = expat.ErrorString(error.code)
            raise InputError(f"The XML is damaged on line {error.lineno}: {fault}.") from error
        yield from closed
        closed.clear()


@dataclass
class _Keys:
    """The declared attributes of nodes or of edges."""

    declared: dict[str, tuple[str, str]] = field(default_factory=dict)
    defaults: dict[str, object] = field(default_factory=dict)

    def declare(self, element: _Element, name: str | None, kind: str) -> None:
        key = element.get("id", "")
        self.declared[key] = (name or key, kind.lower())
        for default in element.below("default"):
            self.defaults |= self.entry(key, default.text)

    def entry(self, key: str, text: str) -> dict[str, object]:
        name, kind = self.declared.get(key, (key, "string"))
        try:
            if kind in ("int", "integer", "long", "short", "byte"):
                return {name: int(text)}
            if kind in ("float", "double", "long double"):
                # graph-tool writes floats in hexadecimal, which loses no digit.
                return {name: float.fromhex(text) if "0x" in text else float(text)}
        except (ValueError, OverflowError):
            return {name: text.strip() or None}
        return {name: text.strip().lower() in ("true", "1") if kind == "boolean" else text}


def read_xml(text: str, layout: Layout, log: Log) -> Graph:
    return (_read_gexf if layout.form == "gexf" else _read_graphml)(text, layout, log)


def _read_graphml(text: str, layout: Layout, log: Log) -> Graph:
    graph, keys = Graph(), {"node": _Keys(), "edge": _Keys(), "graph": _Keys()}
    outer: _Element | None = None
    for element in _elements(text, {"key", "node", "edge", "graph", "hyperedge"}):
        if element.tag == "hyperedge":
            raise InputError(f"Line {element.line} has a hyperedge, which is not a pair of nodes.")
        if element.tag == "key":
            for owner, own in keys.items():
                if element.get("for", "all") in (owner, "all"):
                    own.declare(element, element.get("attr.name"), element.get("attr.type", ""))
            continue
        data = _graphml_data(element, keys[element.tag])
        if element.tag == "node":
            graph.add_node(element.attributes.get("id"), data, element.line)
        elif element.tag == "edge":
            default = element.inherited("edgedefault", "directed") != "undirected"
            directed = element.get("directed", str(default)).lower() in ("true", "1")
            ends = element.attributes.get("source"), element.attributes.get("target")
            graph.add_edge(*ends, data, not directed, element.line)
        elif element.parent is not None and element.parent.tag == "graphml":
            if outer is not None:
                raise InputError(f"A second graph starts on line {element.line}. Split the file.")
            outer = element
            graph.unobserved = _listed_ties(data, "unobserved")
            if element.get("id") == "jcrep":
                graph.impossible = _listed_ties(data, "impossible")
                graph.grouped_by = cell_text(data.get("grouped_by")) or None
                graph.exposure = _exposure(data)
    if outer is not None and outer.get("id") == "jcrep":
        if LABEL_KEY in keys["node"].declared:
            graph.nodes = {
                node: {name: value for name, value in data.items() if name != "label"}
                for node, data in graph.nodes.items()
            }
        return graph
    # igraph and yEd number their nodes n0, n1, ..., and keep the names in an attribute.
    return replace(graph, named_by=["label", "name", "id"] if _numbered(graph) else [])


def _exposure(data: dict[str, object]) -> object:
    try:
        return json.loads(str(data.get("exposure", "null")))
    except (ValueError, RecursionError):
        raise InputError("The graph's attribute `exposure` is damaged.") from None


def _numbered(graph: Graph) -> bool:
    return all(str(node).replace("::", "").replace("n", "").isdigit() for node in graph.nodes)


def _graphml_data(element: _Element, keys: _Keys) -> dict[str, object]:
    data = dict(keys.defaults)
    for child in element.children:
        if child.tag == "data" and not child.children:
            data |= keys.entry(child.get("key", ""), child.text)
        elif child.tag == "data" and (drawn := next(child.below("NodeLabel"), None)):
            data.setdefault("label", drawn.text.strip())
    return data


def _listed_ties(data: Record, key: str) -> dict[str, list[Pair]]:
    try:
        layers = json.loads(str(data.get(key, "{}"))).items()
        return {name: [(str(i), str(j)) for i, j in pairs] for name, pairs in layers}
    except (ValueError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"The graph attribute `{key}` is damaged.") from error


def _read_gexf(text: str, layout: Layout, log: Log) -> Graph:
    graph, keys = Graph(), {"node": _Keys(), "edge": _Keys()}
    for element in _elements(text, {"attribute", "node", "edge", "graph"}):
        if element.tag == "graph":
            if element.get("mode") == "dynamic" and not layout.spells:
                log.warn("The graph changes over time. All its edges were read as one network.")
        elif element.tag == "attribute":
            own = keys.get(element.inherited("class", "node"), _Keys())
            own.declare(element, element.get("title"), element.get("type", ""))
        else:
            data = _gexf_data(element, keys[element.tag])
            if element.tag == "node":
                graph.add_node(element.attributes.get("id"), data, element.line)
                continue
            kind = element.get("type") or element.inherited("defaultedgetype", "")
            if not kind and layout.undirected is None:
                log.note(
                    "GEXF without an edge type is undirected; undirected=False overrides that."
                )
            ends = element.attributes.get("source"), element.attributes.get("target")
            graph.add_edge(*ends, data, kind.lower() != "directed", element.line)
    return replace(graph, named_by=["label"])


def _gexf_data(element: _Element, keys: _Keys) -> dict[str, object]:
    """The last of an attribute's values. An edge that ever had a weight keeps one."""
    entries = [
        keys.entry(value.get("for", value.get("id")), value.get("value"))
        for value in element.below("attvalue")
    ]
    entries += [{k: v} for k, v in element.attributes.items() if k in ("label", "weight", "kind")]
    if element.tag == "edge":
        entries += [{k: v} for k, v in element.attributes.items() if k in ("start", "end")]
    data: dict[str, object] = {}
    for name, value in (item for entry in entries for item in entry.items()):
        lapsed = element.tag == "edge" and name in data and code_key(value) in (0, "")
        data[name] = data[name] if lapsed else value
    return keys.defaults | data
