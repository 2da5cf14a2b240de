"""One table, be it text, a worksheet or a DataFrame, as an edge list or a matrix."""

import re
from dataclasses import replace

import pandas as pd

from jcrep_jax.errors import InputError
from jcrep_jax.io.common import column_names
from jcrep_jax.io.common.columns import Columns
from jcrep_jax.io.common.draft import Draft
from jcrep_jax.io.common.frames import About
from jcrep_jax.io.common.label_cells import cell_text, label_of, text_labels
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.common.options import Options, flag
from jcrep_jax.io.edge_lists.edge_list import edge_list_draft
from jcrep_jax.io.edge_lists.header_row import edge_columns
from jcrep_jax.io.edge_lists.survey_rows import without_survey_rows
from jcrep_jax.io.end_columns import name_evidence
from jcrep_jax.io.matrices.block import Block
from jcrep_jax.io.matrices.frame_layout import frame_block
from jcrep_jax.io.matrices.matrix_draft import block_draft, questions_draft
from jcrep_jax.io.matrices.matrix_layout import find_matrix
from jcrep_jax.io.matrices.questions import question_blocks
from jcrep_jax.io.tables.cell_grid import Grid, skip_title, with_decimal_mark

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
    options = with_decimal_mark(grid, options, log)
    if not konect and (blocks := survey_blocks(grid, options, log)):
        return questions_draft(blocks, options, log)
    block = None if konect else find_matrix(grid, options, log)
    if block is not None:
        draft = block_draft(block, options, log)
        return replace(draft, nodes=list(map(str, draft.nodes)))
    log.detail("The table is an edge list.")
    columns = edge_columns(grid, options, log)
    return edge_list_draft(columns, options, log, both_ways=kind == "sym")


def survey_blocks(table: Grid | pd.DataFrame, options: Options, log: Log) -> dict[str, Block]:
    if options.form == "edgelist" or options.header is False or options.split is not None:
        return {}
    if isinstance(table, pd.DataFrame):
        return question_blocks(Columns.from_frame(table), About.of(table).captions, options, log)
    if not 2 < table.height <= 20 * table.width or table.width < 4:
        return {}
    own = Log()
    grid = without_survey_rows(table, own)
    body = grid.rows(slice(1, None))
    names = list(map(label_of, grid.row(0)))
    columns = Columns(list(names), list(body.cells.T), body.place, separator=grid.separator)
    if blocks := question_blocks(columns, grid.captions, options, own):
        log.extend(own)
    return blocks


def frame_draft(frame: pd.DataFrame, options: Options, log: Log, *, as_text: bool = False) -> Draft:
    """`as_text` is for a table from a file, whose labels are text whatever their column's type."""
    options.refuse(["header", "separator", "encoding", "sheet"], "a table with typed columns")
    if frame.empty:
        raise InputError("The table is empty, so it has no edges.")
    listed = options.form == "edgelist" or (options.source, options.target) != (None, None)
    if blocks := survey_blocks(frame, options, log):
        draft = questions_draft(blocks, options, log)
    elif not listed and (block := frame_block(frame, options.form == "matrix")):
        draft = block_draft(block, options, log)
    else:
        log.detail("The table is an edge list.")
        columns = Columns.from_frame(_with_index(frame, options, listed), as_text)
        return edge_list_draft(columns, options, log)
    return _with_text_labels(draft, log) if as_text else draft


def _with_index(frame: pd.DataFrame, options: Options, listed: bool) -> pd.DataFrame:
    """The frame with its index as columns, where that holds pairs or respondents."""
    names, index = list(frame.columns), frame.index
    if column_names.end_columns(names):
        return frame
    if index.nlevels == 2 and not listed:
        return frame.reset_index(allow_duplicates=True)
    labelled = index.name is not None or not pd.api.types.is_integer_dtype(index.dtype)
    # In a file, whole numbers that do not just count the rows were put there.
    labelled |= About.of(frame).first_row > 0 and not index.equals(pd.RangeIndex(len(index)))
    asks = options.source is None and any(map(name_evidence.is_receiver, names))
    unnamed_sender = asks and labelled and not any(map(name_evidence.is_sender, names))
    is_source = options.source is not None and options.source == index.name
    if index.nlevels == 1 and index.name not in names and (unnamed_sender or is_source):
        # Last, so that positions in the options still count the frame's own columns.
        return frame.assign(**{str(index.name or "respondent"): index})
    return frame


def _with_text_labels(draft: Draft, log: Log) -> Draft:
    labels = text_labels(list(map(cell_text, draft.nodes)), log)
    if "" in labels:
        raise InputError("A node's name is blank.")
    return replace(draft, nodes=labels)
