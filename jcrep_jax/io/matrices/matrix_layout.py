"""Telling a matrix from an edge list, and finding the names around it."""

import re
from collections.abc import Sequence

from numpy.typing import NDArray

from jcrep_jax.io.common import column_names
from jcrep_jax.io.common.label_cells import cell_text, text_labels
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.common.number_cells import is_number, is_value
from jcrep_jax.io.common.options import Options, flag
from jcrep_jax.io.end_columns import name_evidence
from jcrep_jax.io.matrices.block import Block, is_numbering, loose_name
from jcrep_jax.io.matrices.questions import are_nominations
from jcrep_jax.io.tables.cell_grid import HEAD_ROWS, Grid

_ZERO = re.compile(r"0([.,]0*(e\+00)?)?")


def find_matrix(grid: Grid, options: Options, log: Log) -> Block | None:
    """The matrix in a grid, or None if it is an edge list."""
    forced = options.form == "matrix"
    if not forced and _is_edge_list(grid, options):
        return None
    # A table this tall is judged by its top alone, which spares spelling out all its cells.
    tall = 20 * grid.width + HEAD_ROWS
    if (
        not forced
        and grid.height > tall
        and not find_matrix(grid.rows(slice(tall)), options, Log())
    ):
        return None
    if options.header is not False and (block := _named_both_ways(grid, forced, log)):
        return block
    first, height, width = grid.row(0), grid.height, grid.width
    if _ends_in_names(grid):
        last = text_labels(list(grid.cells[:, -1]), log)
        return Block(grid.cells[:, :-1], last, None, grid.place, grid.separator)
    if not forced and not first[0] and is_numbering(grid.cells[1:HEAD_ROWS, 0].tolist()):
        return None  # An edge list with the row numbers of R or pandas.
    top = options.header
    if top is None:
        top = not all(map(is_value, first[1:])) or (height == width + 1 and _are_ids(first))
    body = grid.rows(slice(int(top), None))
    left = not all(map(is_value, body.cells[:HEAD_ROWS, 0]))
    left = left or (width == body.height + 1 and _are_ids(body.cells[:, 0]))
    cells = body.cells[:, int(left) :]
    if not forced and ((top and heads_a_list(first, cells)) or not _looks_like_matrix(cells, log)):
        return None
    rows = text_labels(list(body.cells[:, 0]), log) if left else None
    columns = text_labels(first[int(left) :], log) if top else None
    return Block(cells, rows, columns, body.place, grid.separator)


def _is_edge_list(grid: Grid, options: Options) -> bool:
    asked = (options.source, options.target, options.split) != (None, None, None)
    if asked or options.form == "edgelist" or grid.width < 2 or grid.height < 2:
        return True
    first = grid.row(0)
    ends = column_names.end_columns(first)
    # Nodes can be called "from" and "to", but then they head rows too.
    return ends is not None and not (
        0 not in ends and grid.height == grid.width and first[ends[0]] in grid.cells[1:, 0]
    )


def heads_a_list(names: list[str], cells: NDArray) -> bool:
    """A survey of numbers can be square by chance, and a list can start with two dummies."""
    families, (height, width) = name_evidence.families(names), cells.shape
    asked = any(name_evidence.is_receiver(names[members[0]]) for members in families)
    listlike = asked or height > 3 * width or any(map(name_evidence.is_sender, names))
    if not listlike or (height == width and not (families and len(families[0]) < width)):
        return False
    tops = ([cell_text(cell).strip() for cell in column[:HEAD_ROWS]] for column in cells.T)
    return not all(map(_holds_ties, tops))


def _is_sparse(cells: NDArray) -> bool:
    """Whether a good part of the cells are 0 or blank, as few are in a table of ids."""
    corner = [cell.strip() for cell in cells[:HEAD_ROWS, :HEAD_ROWS].ravel()]
    return 3 * sum(not cell or bool(_ZERO.fullmatch(cell)) for cell in corner) > len(corner)


def _ends_in_names(grid: Grid) -> bool:
    """A matrix without a header, whose names stand after its rows."""
    if grid.width != grid.height + 1 or grid.height < 4 or any(map(is_value, grid.cells[:, -1])):
        return False
    return all(map(is_value, grid.row(0)[:-1])) and _looks_like_matrix(grid.cells[:, :-1], Log())


def _are_ids(cells: Sequence[str] | NDArray) -> bool:
    texts = {cell.strip() for cell in cells}
    return len(texts) == len(cells) > 3 and all(map(str.isdigit, texts))


def _named_both_ways(grid: Grid, forced: bool, log: Log) -> Block | None:
    first, body = grid.row(0), grid.rows(slice(1, None))
    if body.height > 20 * grid.width and not forced:
        return None
    # R leaves the corner out, and so does a file whose cells are separated by spaces.
    no_corner = bool(first[0]) and not first[-1]
    names = first[:-1] if no_corner else first[1:]
    own = Log()
    columns, rows = text_labels(names, own), text_labels(list(body.cells[:, 0]), own)
    shared = len({loose_name(name) for name in columns if name} & set(map(loose_name, rows)))
    matched = shared == len(rows) == len(columns)
    cells = body.cells[:, 1:]
    if no_corner or not first[0]:
        # R's columns X1 and X2 are not its rows 1 and 2.
        indexed = is_numbering(rows) and len(columns) < min(len(rows), 4)
        named = matched or (shared > 0 and not indexed and not all(map(is_value, names)))
        if not named and not (no_corner and all(map(is_value, names))):
            numbered = is_numbering(rows) or is_numbering(columns)
            unmatched = len(columns) > 3 and not numbered
            named = forced or unmatched or _looks_like_matrix(cells, own)
    elif is_number(first[0]) or first[0] in rows:
        named = matched and shared > 3
    else:
        named = shared > max(len(columns) / 2, 1) or (forced and _starts_with_names(first, rows))
        named = named or (len(rows) == len(columns) > 2 and is_numbering(columns))
    sample = [cell.strip() for cell in cells[:HEAD_ROWS, :HEAD_ROWS].ravel() if cell.strip()]
    # A scale in words has few of them.
    is_scale = shared > 3 and len(set(sample) - set(rows)) == len(set(sample)) < len(sample) / 4
    are_ties = is_scale or sum(map(is_value, sample)) >= 0.6 * len(sample)
    if not named or not (forced or matched or are_ties):
        return None
    if not forced and are_nominations(sample, rows, len(columns)):
        return None
    log.extend(own)
    return Block(cells, rows, columns, body.place, grid.separator)


def _starts_with_names(first: list[str], rows: list[str]) -> bool:
    return not all(map(is_value, first[1:])) and not all(map(is_value, rows))


def _looks_like_matrix(cells: NDArray, log: Log) -> bool:
    """Judges by the numbers alone. A matrix that is not square counts, so as to be refused."""
    height, width = cells.shape
    corner = [[cell.strip() for cell in row] for row in cells[:HEAD_ROWS, :HEAD_ROWS]]
    off_diagonal = [cell for i, row in enumerate(corner) for j, cell in enumerate(row) if i != j]
    if width < 2 or sum(map(is_value, off_diagonal)) < 0.9 * len(off_diagonal):
        return False
    if height != width:
        return min(height, width) > 2 and all(_holds_ties([r[at] for r in corner]) for at in (0, 1))
    hollow = all(
        _ZERO.fullmatch(row[at]) or not is_number(row[at]) for at, row in enumerate(corner)
    )
    binary = set(filter(is_number, off_diagonal)) <= {"0", "1"}
    verdict = width > 4 or (width > 2 and (hollow or binary)) or (hollow and binary)
    if width > 2 and not hollow and (width < 5 or not _is_sparse(cells)):
        log.warn(
            f"These {height} × {width} numbers could be a matrix or an edge list, and were read as "
            f"{'a matrix' if verdict else 'an edge list'}. {flag('form')} settles it."
        )
    return verdict


def _holds_ties(column: list[str]) -> bool:
    """Whether a column is ticks, 0 and 1, or mostly 0, as no two columns of nodes are."""
    if all(map(is_value, column)) and not {"x", "X"}.isdisjoint(column):
        return True
    numbers = list(filter(is_number, column))
    zeros = sum(map(bool, map(_ZERO.fullmatch, numbers)))
    return bool(numbers) and (set(numbers) <= {"0", "1"} or zeros > len(numbers) / 2)
