"""One table, be it text, a worksheet or a DataFrame, as an edge list or a matrix."""

import re
from dataclasses import replace

import pandas as pd

from jcrep_jax.errors import InputError
from jcrep_jax.io.common import column_names
from jcrep_jax.io.common.draft import Draft
from jcrep_jax.io.common.label_cells import cell_text, text_labels
from jcrep_jax.io.common.options import Log, Options, flag
from jcrep_jax.io.edge_lists.columns import Columns
from jcrep_jax.io.edge_lists.edge_list import edge_list_draft
from jcrep_jax.io.edge_lists.header_row import edge_columns
from jcrep_jax.io.matrices.matrix_cells import Block, dense_ties, square_values
from jcrep_jax.io.matrices.matrix_layout import find_matrix
from jcrep_jax.io.tables.cell_grid import Grid, skip_title

_KONECT = re.compile(r"%\s*(sym|asym|bip)\b")


def grid_draft(grid: Grid, options: Options, log: Log) -> Draft:
    konect = _KONECT.match(grid.comments[0]) if grid.comments else None
    kind = konect[1] if konect else None
    if kind == "bip" and options.form != "edgelist":
        raise InputError(
            "The first line declares a two-mode network (bip), in which source 1 and target 1 are "
            f"different nodes. To merge them all the same, set {flag('form')} to edgelist."
        )
    grid = skip_title(grid, options, log)
    block = None if konect else find_matrix(grid, options, log)
    if block is not None:
        draft = block_draft(block, options, log)
        return replace(draft, nodes=list(map(str, draft.nodes)))
    log.detail("The table is an edge list.")
    columns = edge_columns(grid, options, log)
    return edge_list_draft(columns, options, log, both_ways=kind == "sym")


def block_draft(block: Block, options: Options, log: Log) -> Draft:
    options.refuse(["source", "target", "relation", "layers"], "a single matrix")
    if options.names_weight:
        raise InputError(f"A matrix has no column for {flag('weight')} to name.")
    names, values = square_values(block, options, log)
    numbering = "" if names else " It has no names, so its nodes are numbered from 0."
    log.note(f"The table is an adjacency matrix, read from row to column.{numbering}")
    ties = dense_ties(values, log, block.place)
    return Draft(names or range(len(values)), {"": ties}, numbered=not names)


def frame_block(frame: pd.DataFrame, forced: bool) -> Block | None:
    """The matrix in a DataFrame, whose row names are its index or its first column."""
    height, width = frame.shape

    def place(row: int) -> str:
        return f"row {row} (from 0)"

    columns = list(frame.columns)
    names = set(map(cell_text, columns))
    if (
        width == height + 1
        and set(map(cell_text, frame.iloc[:, 0])) == set(map(cell_text, columns[1:]))
        and (forced or height > 2 or not cell_text(columns[0]).isdigit())
    ):
        return Block(frame.iloc[:, 1:].to_numpy(), frame.iloc[:, 0].tolist(), columns[1:], place)
    unnamed = frame.index.equals(pd.RangeIndex(height))
    if unnamed and height == width and (forced or not column_names.end_columns(columns)):
        numeric = all(map(pd.api.types.is_numeric_dtype, frame.dtypes))
        hollow = numeric and not frame.fillna(0).to_numpy().diagonal().any()
        if forced or hollow or (numeric and width > 3):
            same = names == set(map(str, range(height)))
            return Block(frame.to_numpy(), list(frame.index) if same else None, columns, place)
    if forced or (not unnamed and height <= 20 * width and _mostly_in(names, frame.index)):
        return Block(frame.to_numpy(), list(frame.index), columns, place)
    return None


def _mostly_in(names: set[str], index: pd.Index) -> bool:
    shared = names.intersection(map(cell_text, index))
    stock = names <= {"0", "1", "2"} and len(index) != len(names)
    return len(shared) > len(names) / 2 and not stock


def frame_draft(frame: pd.DataFrame, options: Options, log: Log, *, as_text: bool = False) -> Draft:
    """`as_text` is for a table from a file, whose labels are text whatever their column's type."""
    options.refuse(["header", "separator", "encoding", "sheet"], "a table with typed columns")
    if frame.empty:
        raise InputError("The table is empty, so it has no edges.")
    listed = options.form == "edgelist" or options.source is not None or options.target is not None
    block = None if listed else frame_block(frame, options.form == "matrix")
    if block is not None:
        draft = block_draft(block, options, log)
        return _with_text_labels(draft, log) if as_text else draft
    if (
        frame.index.nlevels == 2
        and not listed
        and not column_names.end_columns(list(frame.columns))
    ):
        frame = frame.reset_index(allow_duplicates=True)
    log.detail("The table is an edge list.")
    return edge_list_draft(Columns.from_frame(frame, as_text), options, log)


def _with_text_labels(draft: Draft, log: Log) -> Draft:
    labels = text_labels(list(map(cell_text, draft.nodes)), log)
    if "" in labels:
        raise InputError("A node's name is blank.")
    return replace(draft, nodes=labels)
