"""R's .rds and .RData files: the data frames, matrices and graphs in them."""

from __future__ import annotations

import contextlib
import math
import re
import warnings
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError, import_extra
from jcrep_jax.io.build.graph import Graph, Record
from jcrep_jax.io.build.matrix import column_order
from jcrep_jax.io.cells import cell_text, decoded, is_missing, text_labels
from jcrep_jax.io.draft import Draft, TieRows
from jcrep_jax.io.layout import Layout, flag, listing
from jcrep_jax.io.load.bytes import damage_refused
from jcrep_jax.io.load.typed_tables import Variable, labelled
from jcrep_jax.io.log import Log, check_cells, check_nodes
from jcrep_jax.io.tables import About
from jcrep_jax.labels import unused_name

if TYPE_CHECKING:
    from rdata.parser import RObject

# R's objects, as rdata parses them, turned into columns only when they are asked for.
#
# rdata's own conversion takes in a whole workspace, and knows no dates, long integers or labels.

_LATIN_1, _UTF_8 = 4, 8  # Flags on a string.
_ATOMIC = ("LGL", "INT", "REAL", "STR")


def parsed(data: bytes, encoding: str | None) -> RValue:
    parser = import_extra("rdata", "r", "Reading R's data files").parser
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            ending = ".rda" if data[:2] == b"RD" else ".rds"
            file = parser.parse_data(data, expand_altrep=False, extension=ending)
    except (NotImplementedError, RecursionError) as error:
        raise InputError(
            f"This R file holds an object that cannot be read ({error}). Save the network alone, "
            "with saveRDS."
        ) from error
    native = file.extra.encoding or "utf-8"
    return RValue(file.object, encoding or ("utf-8" if "ANSI" in native else native))


class RValue:
    def __init__(self, node: RObject, encoding: str) -> None:
        self._node, self._encoding = node.referenced_object or node, encoding
        self._attributes, self._compact = self._node.attributes, ""
        if self._node.info.type.name == "ALTREP":
            about, state, self._attributes = self._node.value
            self._compact = self._part(about.value[0])._symbol()
            is_sequence = self._compact.startswith("compact")
            self._node = state if is_sequence else state.value[0]

    def _part(self, node: RObject) -> RValue:
        return RValue(node, self._encoding)

    def _symbol(self) -> str:
        return self._text(self._node.value) or ""

    def _text(self, node: RObject) -> str | None:
        flags = node.info.gp
        encoding = "latin-1" if flags & _LATIN_1 else "utf-8" if flags & _UTF_8 else self._encoding
        try:
            return None if node.value is None else node.value.decode(encoding)
        except (UnicodeDecodeError, LookupError):
            raise InputError(
                f"The text {node.value[:40]!r} is not {encoding}. Name its {flag('encoding')}."
            ) from None

    @cached_property
    def _inner(self) -> RValue | None:
        """What R has wrapped, or has yet to turn into text."""
        is_wrapped = self._compact and not self._compact.startswith("compact")
        return self._part(self._node) if is_wrapped else None

    @property
    def kind(self) -> str:
        return self._inner.kind if self._inner else self._node.info.type.name

    @property
    def is_atomic(self) -> bool:
        return self.kind in _ATOMIC

    @property
    def length(self) -> int:
        if self._inner:
            return self._inner.length
        if self._compact:
            return int(self._node.value[0])
        return len(self._node.value) if self.kind in (*_ATOMIC, "VEC") else 0

    @cached_property
    def attributes(self) -> dict[str, RValue]:
        return dict(self._pairs(self._attributes))

    def _pairs(self, node: RObject | None) -> Iterator[tuple[str, RValue]]:
        while node is not None and node.info.type.name == "LIST":
            yield self._part(node.tag)._symbol() if node.tag else "", self._part(node.value[0])
            node = node.value[1]

    def attribute(self, name: str) -> list[Any]:
        """The values of an atomic attribute; empty if there is none."""
        return self.attributes[name].cells().tolist() if name in self.attributes else []

    @cached_property
    def classes(self) -> list[str]:
        return self.attribute("class")

    def items(self) -> list[tuple[str, RValue]]:
        """The parts of a list. One without a name has its place, from 1."""
        if self.kind != "VEC":
            return list(self._pairs(self._node))
        parts = self._inner.parts() if self._inner else list(map(self._part, self._node.value))
        names = self.attribute("names") or [""] * len(parts)
        return [(names[at] or str(at + 1), part) for at, part in enumerate(parts)]

    def parts(self) -> list[RValue]:
        return [part for _, part in self.items()]

    def cells(self) -> NDArray:
        """An atomic vector's bare values. NA is NaN among numbers, and None otherwise."""
        if self._inner:
            cells = self._inner.cells()
            if self._compact == "deferred_string":
                return np.array([cell_text(x) or None for x in cells.tolist()], dtype=object)
            return cells
        if not self.is_atomic:
            return np.zeros(0)
        if self._compact:
            count, start, step = self._node.value.astype(np.int64)
            check_cells(int(count), 1)
            return start + step * np.arange(count)
        if self.kind == "STR":
            return np.array(list(map(self._text, self._node.value)), dtype=object)
        values = self._node.value
        return np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else values

    def column(self) -> pd.Series:
        """A vector as its class means it."""
        if self.kind == "VEC":
            lists: list[list[object]] = [
                part.column().tolist() if part.is_atomic else [] for part in self.parts()
            ]
            are_single = all(len(cell) < 2 for cell in lists)
            return pd.Series([next(iter(x), None) for x in lists] if are_single else lists)
        decoder = next((_DECODERS[name] for name in self.classes if name in _DECODERS), None)
        if decoder:
            return decoder(self)
        cells = pd.Series(self.cells())
        return cells.astype("boolean") if self.kind == "LGL" and cells.hasnans else cells


def _factor(value: RValue) -> pd.Series:
    levels = np.array([None, *value.attribute("levels")], dtype=object)
    distinct = [level for level in dict.fromkeys(levels) if level is not None]
    # Unless someone gave them an order, R has sorted them.
    keys = [re.sub(r"[\W_]", "", str(x).casefold()) for x in distinct]
    is_ordered = keys != sorted(keys) and list(distinct) != sorted(distinct, key=str)
    cells = levels[np.nan_to_num(value.cells()).astype(int)]
    return pd.Series(pd.Categorical(cells, distinct, is_ordered))


def _long_integers(value: RValue) -> pd.Series:
    """bit64 keeps their bits in doubles."""
    whole = np.ascontiguousarray(value.cells(), np.float64).view(np.int64)
    missing = whole == np.iinfo(np.int64).min
    return pd.Series(pd.arrays.IntegerArray(whole, missing) if missing.any() else whole)


def _times(value: RValue) -> pd.Series:
    seconds = value.cells() * (86_400.0 if "Date" in value.classes else 1.0)
    seconds = np.where(np.abs(seconds) < 9e12, seconds, np.nan)
    times = pd.Series(np.round(1e6 * seconds).astype("datetime64[us]"))
    if zone := "".join(filter(None, value.attribute("tzone")[:1])):
        with contextlib.suppress(KeyError, ValueError):
            return times.dt.tz_localize("UTC").dt.tz_convert(zone).dt.tz_localize(None)
    return times


_DECODERS: dict[str, Callable[[RValue], pd.Series]] = {
    "factor": _factor,
    "integer64": _long_integers,
    "Date": _times,
    "POSIXct": _times,
}


# R's graphs as Drafts: those of igraph and of statnet's network, and sparse matrices.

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
    check_nodes(count := int(n[0]))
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
    check_cells(count, len(columns))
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
    check_nodes(height)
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


# R's .rds and .RData files: the data frames, matrices and graphs in them, also inside lists.

_WHAT = "R data file"
# The parser, and the walk over its objects, trust the types that the file declares.
_OF_A_WRONG_SHAPE = AssertionError, AttributeError, TypeError, UnboundLocalError


def read_r(data: bytes, layout: Layout, log: Log) -> dict[str, Any]:
    with damage_refused(_WHAT, *_OF_A_WRONG_SHAPE):
        content = parsed(data, layout.encoding)
        # One list at the top needs no name in front of its parts.
        if _is_collection(content) and len(parts := content.parts()) == 1:
            content = parts[0] if _is_collection(parts[0]) else content
        tables = dict(_tables("", content, layout))
    if not tables:
        raise InputError("There is no matrix or data frame in this R file, and no graph.")
    return tables


def _is_collection(value: RValue) -> bool:
    """A fitted model is a list too, but the data in it are only a copy."""
    is_model = value.classes and {"call", "terms"} & set(value.attribute("names"))
    is_table = "data.frame" in value.classes or reader_of(value)
    return value.kind in ("VEC", "LIST") and not is_model and not is_table


def _tables(
    name: str, value: RValue, layout: Layout
) -> Iterator[tuple[str, pd.DataFrame | Callable[[Layout, Log], Graph | Draft]]]:
    if reader := reader_of(value):

        def draft(layout: Layout, log: Log) -> Graph | Draft:
            with damage_refused(_WHAT, *_OF_A_WRONG_SHAPE):
                return reader(value, layout, log)

        yield name, draft
    elif "data.frame" in value.classes:
        yield name, _data_frame(value, layout)
    elif _is_collection(value):
        for key, part in value.items():
            yield from _tables(f"{name}${key}" if name else key, part, layout)
    elif len(shape := value.attribute("dim") or value.attribute("Dim")) in (2, 3):
        yield from _matrices(name, value, list(map(int, shape)))


def _data_frame(value: RValue, layout: Layout) -> pd.DataFrame:
    parts, row_names = value.items(), value.attributes.get("row.names")
    check_cells(max((part.length for _, part in parts), default=0), len(parts))
    rows = np.zeros(0) if row_names is None else row_names.cells()
    is_counted = len(rows) == 2 and pd.isna(rows[0]) and rows.dtype != object
    height = abs(int(rows[1])) if is_counted else len(rows)
    columns: dict[str, pd.Series] = {}
    variables, left, log = {}, [], Log()
    for name, part in parts:
        if part.length != height or "data.frame" in part.classes:
            left.append(name)
            continue
        columns[name := unused_name(name, columns)] = part.column()
        variables[name] = _variable(part)
    if left:
        log.note(f"Ignored columns that hold tables of their own: {listing(left)}.")
    frame = labelled(pd.DataFrame(columns), variables, layout, log)
    if is_counted or np.array_equal(rows, np.arange(1, height + 1)):
        return frame
    numbers = [re.sub(r"^[VX](?=\d+$)", "", name) for name in frame.columns]
    if set(numbers) == set(map(cell_text, rows)):
        frame = frame.set_axis(numbers, axis=1)
    return frame.set_axis(rows)


def _variable(column: RValue) -> Variable:
    """What haven kept of a Stata or SPSS file."""
    labels, ranges = column.attributes.get("labels"), column.attribute("na_range")
    texts = zip(labels.cells().tolist(), labels.attribute("names"), strict=False) if labels else ()
    missing = [(x, x) for x in column.attribute("na_values")] + ([tuple(ranges)] if ranges else [])
    caption = "".join(map(cell_text, column.attribute("label")))
    return Variable({x: text for x, text in texts if x == x}, missing, caption)


def _matrices(name: str, value: RValue, shape: list[int]) -> Iterator[tuple[str, pd.DataFrame]]:
    check_cells(shape[0], math.prod(shape[1:]))
    content = value.attributes.get("x", value) if value.kind == "S4" else value
    if not content.is_atomic or content.length != math.prod(shape) or "uplo" in value.attributes:
        return
    flat = content.column().to_numpy() if content.classes else content.cells()
    sides = value.attributes.get("dimnames") or value.attributes.get("Dimnames")
    names = [list(map(cell_text, x.cells())) for x in sides.parts()] if sides else [[]] * 3
    cells, is_tally = flat.reshape(shape, order="F"), "table" in value.classes
    if len(shape) == 2:
        yield name, _matrix_frame(cells, names[0], names[1], is_tally)
        return
    # RSiena keeps its waves along the last axis.
    for at, wave in enumerate(names[2] or map(str, range(1, shape[2] + 1))):
        frame = _matrix_frame(cells[:, :, at], names[0], names[1], is_tally)
        yield f"{name}${wave}" if name else wave, frame


def _matrix_frame(
    cells: NDArray, rows: list[str], columns: list[str], is_tally: bool
) -> pd.DataFrame:
    if cells.shape[0] == cells.shape[1] > 2:
        rows, columns = rows or columns, columns or rows
    frame = pd.DataFrame(cells, index=rows or None, columns=columns or None)
    if is_tally and not set(rows).isdisjoint(columns):
        # `table` leaves out whoever never sent, or never received.
        nodes = list(dict.fromkeys([*rows, *columns]))
        check_cells(len(nodes), len(nodes))
        frame = frame.reindex(index=nodes, columns=nodes, fill_value=0)
    return About(first_row=1).on(frame)
