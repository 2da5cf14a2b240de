"""The rows that survey tools put between the header and the answers."""

import re
from dataclasses import replace

import numpy as np

from jcrep_jax.io.common.date_cells import is_date
from jcrep_jax.io.common.number_cells import is_number, is_value
from jcrep_jax.io.common.options import Log
from jcrep_jax.io.tables.cell_grid import HEAD_ROWS, Grid, coded_texts
from jcrep_jax.labels import counted

_ANSWER_TYPE = re.compile(r"(?i)(open-ended )?response|other \(please specify\)")
_QUESTION = re.compile(r"(?i).*\w \w.*\?|.*\b(your|please)\b .*")


def is_import_row(row: list[str]) -> bool:
    """Qualtrics describes each column in JSON."""
    return any(cell.startswith(('{"ImportId"', "{'ImportId'")) for cell in row)


def without_survey_rows(grid: Grid, log: Log) -> Grid:
    """The grid with one row of names on top, and the answers right below."""
    below = [grid.row(at) for at in range(1, min(grid.height, HEAD_ROWS))]
    count = next((at + 1 for at, row in enumerate(below[:2]) if is_import_row(row)), 0)
    sure = count > 0 or any(map(_ANSWER_TYPE.fullmatch, below[0] if below else []))
    if not sure and not (len(below) > 3 and _holds_questions(below[0], below[1:])):
        return grid
    count = max(count, 1)
    (log.note if sure else log.warn)(
        f"Skipped {counted(count, 'further header row')} from {grid.place(1)}: "
        f"{', '.join(filter(None, below[0]))[:60]!r}."
    )
    kept = grid.rows(np.delete(np.arange(grid.height), range(1, count + 1)))
    cells, question = kept.cells.copy(), ""
    # A question with several columns stands over the first, and each has its part below.
    for at, (name, part) in enumerate(zip(grid.row(0), below[0], strict=True)):
        spans = not name or (at + 1 < grid.width and not grid.cells[0, at + 1].strip())
        question = name or question
        if spans and part:
            cells[0, at] = f"{question} [{part}]"
    codes, texts = coded_texts(cells)
    return replace(kept, codes=codes, texts=texts)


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
    return any(map(_QUESTION.fullmatch, cells)) or (len(typed) > 1 and " " in "".join(typed))
