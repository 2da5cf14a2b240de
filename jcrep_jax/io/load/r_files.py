"""R's .rds and .RData files: the data frames, matrices and graphs in them, also inside lists."""

import math
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io import limits
from jcrep_jax.io.build.graph import Graph
from jcrep_jax.io.draft import Draft
from jcrep_jax.io.label_cells import cell_text
from jcrep_jax.io.layout import Layout, listing
from jcrep_jax.io.load import r_graphs
from jcrep_jax.io.load.bytes import damage_refused
from jcrep_jax.io.load.r_values import RValue, parsed
from jcrep_jax.io.load.value_labels import Variable, labelled
from jcrep_jax.io.log import Log
from jcrep_jax.io.tables import About
from jcrep_jax.labels import unused_name

_WHAT = "R data file"
# The parser, and the walk over its objects, trust the types that the file declares.
_OF_A_WRONG_SHAPE = AssertionError, AttributeError, TypeError, UnboundLocalError


def read(data: bytes, layout: Layout, log: Log) -> dict[str, Any]:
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
    is_table = "data.frame" in value.classes or r_graphs.reader_of(value)
    return value.kind in ("VEC", "LIST") and not is_model and not is_table


def _tables(
    name: str, value: RValue, layout: Layout
) -> Iterator[tuple[str, pd.DataFrame | Callable[[Layout, Log], Graph | Draft]]]:
    if reader := r_graphs.reader_of(value):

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
    limits.check_cells(max((part.length for _, part in parts), default=0), len(parts))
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
    missing = [(x, x) for x in column.attribute("na_values")] + [tuple(ranges)] * bool(ranges)
    caption = "".join(map(cell_text, column.attribute("label")))
    return Variable({x: text for x, text in texts if x == x}, missing, caption)


def _matrices(name: str, value: RValue, shape: list[int]) -> Iterator[tuple[str, pd.DataFrame]]:
    limits.check_cells(shape[0], math.prod(shape[1:]))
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
        limits.check_cells(len(nodes), len(nodes))
        frame = frame.reindex(index=nodes, columns=nodes, fill_value=0)
    return About(first_row=1).on(frame)
