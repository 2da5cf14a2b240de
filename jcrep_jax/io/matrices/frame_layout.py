"""Telling a matrix from an edge list in a DataFrame."""

import pandas as pd

from jcrep_jax.io.common import column_names
from jcrep_jax.io.common.frames import About
from jcrep_jax.io.common.label_cells import cell_text
from jcrep_jax.io.matrices.block import Block, loose_name
from jcrep_jax.io.matrices.matrix_layout import heads_a_list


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
    if About.of(frame).first_row and pd.api.types.is_integer_dtype(frame.index.dtype):
        # R's row numbers outlive the rows that were dropped.
        is_apart = names.isdisjoint(map(cell_text, frame.index))
        unnamed |= is_apart and frame.index.is_monotonic_increasing
    if unnamed and height == width and (forced or not column_names.end_columns(columns)):
        numeric = all(map(pd.api.types.is_numeric_dtype, frame.dtypes))
        hollow = numeric and not frame.fillna(0).to_numpy().diagonal().any()
        is_likely = hollow or (numeric and width > 3)
        if forced or (is_likely and not heads_a_list(list(map(str, columns)), frame.to_numpy())):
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
    shared = set(map(loose_name, names)).intersection(map(loose_name, index))
    stock = names <= {"0", "1", "2"} and len(index) != len(names)
    return len(shared) > len(names) / 2 and not stock
