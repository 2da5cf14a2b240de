"""GML. networkx refuses files with repeated edges or labels, and these are common."""

import html
import re
from collections.abc import Iterator
from dataclasses import replace

from jcrep_jax.errors import InputError
from jcrep_jax.io.build.graph import Graph
from jcrep_jax.io.layout import Layout
from jcrep_jax.io.log import Log

_TOKEN = re.compile(r'"[^"\\]*+(?:\\(?:"(?![ \t]*[\]\n]))?[^"\\]*+)*+"|#.*|[\[\]"]|[^\s\[\]"]+')
_INTEGER = re.compile(r"[+-]?[0-9]{1,100}")
_ENTITY = re.compile(r"&(?:#[0-9]{1,7}|#x[0-9a-fA-F]{1,6}|\w{1,30});")


def read(text: str, layout: Layout, log: Log) -> Graph:
    graph = Graph()
    about: dict[str, object] | None = None
    for path, record, line in _records(text):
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


def _records(text: str) -> Iterator[tuple[tuple[str, ...], dict[str, object], int]]:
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
