"""Telling a matrix from an edge list in a DataFrame."""

import pandas as pd

from jcrep_jax.io.common import column_names
from jcrep_jax.io.common.label_cells import cell_text
from jcrep_jax.io.matrices.block import Block


def frame_block(frame: pd.DataFrame, forced: bool) -> Block | None:
    """The matrix in a DataFrame, whose row names are its index or its first column."""
    height, width = frame.shape

    def place(row: int) -> str:
        return f"row {row} (from 0)"

    columns = list(frame.columns)
    names = set(map(cell_text, columns))
    if height <= 20 * width and _starts_with_names(frame, forced):
        return Block(frame.iloc[:, 1:].to_numpy(), frame.iloc[:, 0].tolist(), columns[1:], place)
    unnamed = frame.index.equals(pd.RangeIndex(height))
    if unnamed and height == width and (forced or not column_names.end_columns(columns)):
        numeric = all(map(pd.api.types.is_numeric_dtype, frame.dtypes))
        hollow = numeric and not frame.fillna(0).to_numpy().diagonal().any()
        if forced or hollow or (numeric and width > 3):
            if columns == list(range(width)):
                return Block(frame.to_numpy(), None, None, place)
            same = names == set(map(str, range(height)))
            return Block(frame.to_numpy(), list(frame.index) if same else None, columns, place)
    if forced or (not unnamed and height <= 20 * width and _mostly_in(names, frame.index)):
        return Block(frame.to_numpy(), list(frame.index), columns, place)
    return None


def _starts_with_names(frame: pd.DataFrame, forced: bool) -> bool:
    """Whether the first column names the others, apart from totals and non-respondents."""
    rows, (corner, *columns) = set(map(cell_text, frame.iloc[:, 0])), map(cell_text, frame.columns)
    if len(rows) < len(frame):
        return False
    if rows == set(columns):
        return forced or len(rows) > 2 or not corner.isdigit()
    shared = len(rows.intersection(columns))
    return not corner.isdigit() and shared > max(2, len(columns) / 2, len(rows) / 2)


def _mostly_in(names: set[str], index: pd.Index) -> bool:
    shared = names.intersection(map(cell_text, index))
    stock = names <= {"0", "1", "2"} and len(index) != len(names)
    return len(shared) > len(names) / 2 and not stock
