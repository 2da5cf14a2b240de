"""The rows that survey tools put between the header and the answers."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io.common import tools
from jcrep_jax.io.common.columns import Columns
from jcrep_jax.io.common.date_cells import is_date
from jcrep_jax.io.common.label_cells import cell_text
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.common.number_cells import is_number, is_value
from jcrep_jax.io.end_columns import name_evidence
from jcrep_jax.io.tables.cell_grid import HEAD_ROWS, Grid
from jcrep_jax.labels import counted


def has_further_header(grid: Grid) -> bool:
    rows = range(1, min(grid.height, 3))
    is_marked = any(tools.is_further_header(grid.row(at)) for at in rows)
    return is_marked or (grid.height > 2 and _fills_spans(grid.row(0), grid.row(1)))


def without_survey_rows(grid: Grid, log: Log) -> Grid:
    """The grid with one row of names on top, and the answers right below.

    The first row that is skipped becomes its `captions`.
    """
    below = [grid.row(at) for at in range(1, min(grid.height, HEAD_ROWS))]
    sure = has_further_header(grid)
    if not sure and not (len(below) > 3 and _holds_questions(below[0], below[1:])):
        return grid
    is_last = len(below) > 1 and tools.is_further_header(below[1])
    count = 1 + is_last
    (log.note if sure else log.warn)(
        f"Skipped {counted(count, 'further header row')} from {grid.place(1)}: "
        f"{', '.join(filter(None, below[0]))[:60]!r}."
    )
    # Qualtrics' older exports number its own columns, and name them below.
    both = zip(grid.row(0), below[0], strict=True)
    names = [
        part if "ResponseSet" in below[0] and tools.fits(r"V\d+", x) else x for x, part in both
    ]
    question = ""
    # A question with several columns stands over the first, and each has its part below.
    for at, (name, part) in enumerate(zip(grid.row(0), below[0], strict=True)):
        spans = not name or (at + 1 < grid.width and not names[at + 1])
        question = name or question
        if spans and part:
            names[at] = f"{question} [{part}]"
    kept = grid.rows(np.delete(np.arange(grid.height), range(1, count + 1)))
    return replace(kept.with_header(names), captions=tuple(below[0]))


def without_left_out_rows(columns: Columns, log: Log) -> Columns:
    """Such as a trial of the form, or spam."""
    left_out = left_out_rows(columns.names, columns.values.__getitem__, columns.place, log)
    return columns if left_out is None else columns.rows(np.flatnonzero(~left_out))


def left_out_rows(
    names: Sequence[Hashable],
    cells: Callable[[int], NDArray],
    place: Callable[[int], str],
    log: Log,
) -> NDArray | None:
    marked = [
        _fitting(mark, cells(found[0]))  # A question of the same name comes after the tool's own.
        for name, mark in tools.tool_of(names).left_out
        if (found := [at for at, own in enumerate(names) if tools.fits(name, own)])
    ]
    if not (left_out := np.any(marked, axis=0)).any():
        return None
    said = f"{tools.maker(names)} does not count, such as a test or spam"
    if left_out.all():
        raise InputError(f"Every row is one that {said}. To read them, delete its columns.")
    count, first = counted(int(left_out.sum()), "row"), place(int(left_out.argmax()))
    log.note(f"Skipped {count} that {said}, first on {first}.")
    return left_out


def unfinished_rows(columns: Mapping[Hashable, NDArray], is_quiet: NDArray) -> NDArray:
    """Of the rows that name nobody, those whose form was left unfinished."""
    found = np.zeros(len(is_quiet), bool)
    name, mark = tools.tool_of(list(columns)).unfinished or ("", "")
    for left in (_fitting(mark, cells) for own, cells in columns.items() if tools.fits(name, own)):
        # If most of those who did answer left a form too, it is some other form.
        if 2 * (left & ~is_quiet).sum() <= (~is_quiet).sum():
            found |= left & is_quiet
    return found


def _fitting(pattern: str, cells: NDArray) -> NDArray:
    return np.array([tools.fits(pattern, cell_text(cell)) for cell in cells], bool)


def _fills_spans(names: list[str], row: list[str]) -> bool:
    """Whether a row holds only the parts of those names that span several columns."""
    spanning = [not name or not after for name, after in zip(names, [*names[1:], "."], strict=True)]
    return bool(names[0]) and not row[0] and any(row) and spanning == list(map(bool, row))


def _holds_questions(row: list[str], body: list[list[str]]) -> bool:
    """Words that never come up again, and that ask something or stand over numbers and dates."""
    cells = set(filter(None, row))
    if any(is_number(cell) or is_date(cell) for cell in cells):
        return False
    if any(not cells.isdisjoint(other) for other in body):
        return False
    typed = [
        cell
        for cell, column in zip(row, zip(*body, strict=True), strict=True)
        if not is_value(cell) and any(column) and all(is_value(x) or is_date(x) for x in column)
    ]
    return any(map(name_evidence.is_question, cells)) or (len(typed) > 1 and " " in "".join(typed))
