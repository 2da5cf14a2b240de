"""GraphML and GEXF, on the standard XML parser.

Unlike the readers of networkx this needs no optional package, names the line of a fault, refuses
XML entities, and takes graphs that mix directed and undirected edges.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from xml.parsers import expat

from jcrep_jax.errors import InputError
from jcrep_jax.io.build.graph import Graph, Pair, Record
from jcrep_jax.io.label_cells import cell_text
from jcrep_jax.io.layout import Layout
from jcrep_jax.io.log import Log
from jcrep_jax.io.value_cells import code_key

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


def read(text: str, layout: Layout, log: Log) -> Graph:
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
