"""Workbooks and Parquet files, through their optional readers."""

import datetime
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd

from jcrep_jax.errors import InputError, import_extra
from jcrep_jax.io.common import column_names, limits
from jcrep_jax.io.common.decoding import ZIP_MARK
from jcrep_jax.io.common.draft import Draft, choose_relations, merged
from jcrep_jax.io.common.label_cells import cell_text
from jcrep_jax.io.common.options import Log, Options, flag, listing
from jcrep_jax.io.matrices.matrix_layout import find_matrix
from jcrep_jax.io.tables.cell_grid import Grid, skip_title
from jcrep_jax.io.tables.layout import frame_draft, grid_draft

_OLD_EXCEL_MARK = b"\xd0\xcf\x11\xe0"
_FILLED_CELL = re.compile(rb"""\sr=["']([A-Za-z]+)([0-9]{1,12})["'][^<>]*+(?<!/)>""")
_UNCOMPUTED = re.compile(rb'(?<!t="str")><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


def form_of(data: bytes) -> str | None:
    if data.startswith((ZIP_MARK, _OLD_EXCEL_MARK)):
        return "excel"
    return "parquet" if data.startswith(b"PAR1") and b"\0" in data else None


@contextmanager
def _damage_refused(what: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    # Native readers raise types of their own, and a Rust panic is not even an Exception.
    except BaseException as error:
        raise InputError(f"This is no {what}, or a damaged one ({str(error)[:200]}).") from error


def read_sheets(data: bytes, wanted: object, log: Log) -> dict[str, Grid]:
    """The sheet that is wanted, or all that hold anything."""
    calamine = import_extra("python_calamine", "excel", "Reading a workbook")
    with _damage_refused("workbook"):
        if data.startswith(ZIP_MARK):
            data = _inspected(data, log)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = list(book.sheet_names)
        if wanted is not None:
            names = [names[column_names.pick(names, wanted, "sheet", "sheet")]]
        sheets = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names
        }
    grids = {
        name: Grid.from_rows(
            [list(map(_sheet_text, row)) for row in rows], range(1, len(rows) + 1), unit="row"
        )
        for name, rows in sheets.items()
    }
    if not any(grid.height for grid in grids.values()):
        raise InputError(f"There is nothing in {listing(names)}, so there are no edges.")
    return {name: _without_comments(grid, log) for name, grid in grids.items() if grid.height}


def _without_comments(grid: Grid, log: Log) -> Grid:
    remarks = [
        row
        for row, cell in enumerate(grid.cells[:, 0])
        if cell.startswith("# ") and not any(grid.cells[row, 1:])
    ]
    if remarks:
        log.detail(f"Skipped comments, first on {grid.place(remarks[0])}.")
    return grid.rows(np.delete(np.arange(grid.height), remarks))


def _inspected(data: bytes, log: Log) -> bytes:
    """The workbook with its error cells marked as text, since the reader would blank them."""
    import zipfile

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    for content in parts.values():
        if b"<!ENTITY" in content:
            raise InputError("The workbook defines XML entities, which are refused.")
        _check_extent(content)
        if _UNCOMPUTED.search(content):
            log.warn("Some formulas have no stored result and read as blank. Save it in Excel.")
    if not any(b' t="e"' in content for content in parts.values()):
        return data
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, re.sub(rb'(<c [^<>]*)t="e"', rb'\1t="str"', content))
    return buffer.getvalue()


def _check_extent(content: bytes) -> None:
    """The reader fills the rectangle around a sheet's cells, however far apart they are."""
    letters, height = set(), 0
    for found in _FILLED_CELL.finditer(content):
        letters.add(found[1].upper()[:8])
        height = max(height, int(found[2]))
    widths = (
        sum((letter - 64) * 26**power for power, letter in enumerate(reversed(column)))
        for column in letters
    )
    limits.check_cells(height, max(widths, default=0))


def _sheet_text(value: object) -> str:
    return value.isoformat() if isinstance(value, datetime.date) else cell_text(value)


def workbook_draft(data: bytes, options: Options, log: Log) -> Draft:
    options.refuse(["separator", "encoding"], "a workbook")
    grids = read_sheets(data, options.sheet, log)
    names = list(grids)
    asked = options.relation if options.relation is not None else options.layers
    if asked is not None and options.sheet is None and _names_sheets(asked, names):
        names = network_sheets(grids, options) if _means_all(asked) else names
        chosen = [names[at] for at in choose_relations(names, options, log)]
        plain = replace(options, relation=None, layers=None)
        return merged({name: _sheet_draft(grids, name, plain, log) for name in chosen}, log)
    return _sheet_draft(grids, only_sheet(grids, network_sheets(grids, options), log), options, log)


def only_sheet(grids: dict[str, Grid], candidates: list[str], log: Log) -> str:
    if len(candidates) > 1:
        raise InputError(
            f"There are several sheets: {listing(candidates, 30)}. Pick one with {flag('sheet')} "
            f"or {flag('relation')}, or several with {flag('layers')}."
        )
    if others := [name for name in grids if name != candidates[0]]:
        log.note(f"Ignored sheets: {listing(others)}.")
    return candidates[0]


def _means_all(asked: object) -> bool:
    return asked is True or asked == "all"


def _names_sheets(asked: object, names: list[str]) -> bool:
    if _means_all(asked):
        return len(names) > 1
    first = asked[0] if isinstance(asked, list | tuple) and asked else asked
    return any(
        column_names.find_name(names, name) is not None
        for name in (str(first), str(first).split(",")[0])
    )


def network_sheets(grids: dict[str, Grid], options: Options) -> list[str]:
    """The sheets that plainly hold a network, or all of them if none does."""

    def holds_network(grid: Grid) -> bool:
        if not grid.height:
            return False
        table = skip_title(grid, options, Log())
        named = column_names.find_name(table.row(0), options.source) is not None
        return bool(
            named or column_names.end_columns(table.row(0)) or find_matrix(table, options, Log())
        )

    return [name for name, grid in grids.items() if holds_network(grid)] or list(grids)


def _sheet_draft(grids: dict[str, Grid], name: str, options: Options, log: Log) -> Draft:
    own = Log()
    try:
        draft = grid_draft(grids[name], options, own)
    except InputError as error:
        raise InputError(f"Sheet {name!r}: {error}") from error.__cause__
    log.extend(own, f"Sheet {name!r}: ")
    return draft


def read_parquet(data: bytes) -> pd.DataFrame:
    parquet = import_extra("pyarrow.parquet", "parquet", "Reading Parquet")
    arrow = import_extra("pyarrow", "parquet", "Reading Parquet")
    with _damage_refused("Parquet file"):
        file = parquet.ParquetFile(arrow.BufferReader(data))
        about = file.metadata
        limits.check_cells(about.num_rows, about.num_columns)
        sizes = (about.row_group(at).total_byte_size for at in range(about.num_row_groups))
        limits.check_unpacked(sum(sizes), len(data))
        return file.read(use_threads=False).to_pandas(integer_object_nulls=True)


def parquet_draft(data: bytes, options: Options, log: Log) -> Draft:
    return frame_draft(read_parquet(data), options, log, as_text=True)
