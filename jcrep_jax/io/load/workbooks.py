"""The sheets of a workbook as Grids."""

import datetime
import io
import re
import zipfile

import numpy as np

from jcrep_jax.errors import InputError, import_extra
from jcrep_jax.io import limits
from jcrep_jax.io.label_cells import cell_text
from jcrep_jax.io.layout import Layout
from jcrep_jax.io.load.bytes import ZIP_MARK, damage_refused
from jcrep_jax.io.log import Log
from jcrep_jax.io.tables import Grid

_FILLED_CELL = re.compile(rb"""\sr=["']([A-Za-z]+)([0-9]{1,12})["'][^<>]*+(?<!/)>""")
_UNCOMPUTED = re.compile(rb'(?<!t="str")><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


def read(data: bytes, layout: Layout, log: Log) -> dict[str, Grid]:
    """Even the empty sheets, which count among the positions."""
    calamine = import_extra("python_calamine", "excel", "Reading a workbook")
    with damage_refused("workbook", calamine.CalamineError):
        if data.startswith(ZIP_MARK):
            _inspect(data, log)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {
            name: book.get_sheet_by_name(name, load_merged_cells=False).to_python(
                skip_empty_area=False, preserve_errors=True
            )
            for name in book.sheet_names
        }
    grids = {
        name: Grid.from_rows(
            [list(map(_sheet_text, row)) for row in rows], range(1, len(rows) + 1), unit="row"
        )
        for name, rows in sheets.items()
    }
    return {name: _without_comments(grid, log) for name, grid in grids.items()}


def _without_comments(grid: Grid, log: Log) -> Grid:
    remarks = [
        row
        for row, cell in enumerate(grid.cells[:, 0])
        if cell.startswith("# ") and not any(grid.cells[row, 1:])
    ]
    if remarks:
        log.detail(f"Skipped comments, first on {grid.place(remarks[0])}.")
    return grid.rows(np.delete(np.arange(grid.height), remarks))


def _inspect(data: bytes, log: Log) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = list(map(archive.read, archive.namelist()))
    for content in parts:
        if b"<!ENTITY" in content:
            raise InputError("The workbook defines XML entities, which are refused.")
        _check_extent(content)
        if _UNCOMPUTED.search(content):
            log.warn("Some formulas have no stored result and read as blank. Save it in Excel.")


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
    value = getattr(value, "value", value)  # That of an error cell, such as #N/A.
    return value.isoformat() if isinstance(value, datetime.date) else cell_text(value)
