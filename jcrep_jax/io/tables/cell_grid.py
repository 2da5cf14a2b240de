"""A sheet of text cells, from a delimited file or a workbook, and where its table starts."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io.common import column_names, limits
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.common.number_cells import is_number, is_value, shown_decimal_mark
from jcrep_jax.io.common.options import Options
from jcrep_jax.io.tables.banners import is_banner, names_under
from jcrep_jax.labels import counted

HEAD_ROWS = 60
_MOST_TEXTS = 20_000


@dataclass(frozen=True)
class Grid:
    """Rows of text without the blank ones. `lines` gives each row's place in the file.

    `codes` gives each cell's position in `texts`, which are distinct and sorted by `text_order`.
    `lone_lines` are the lines of a text that hold one cell and no separator.
    `captions` are the columns' longer names, from a further header row.
    """

    codes: NDArray
    texts: NDArray
    lines: NDArray
    unit: str = "line"
    separator: str | None = None
    comments: list[str] = field(default_factory=list)
    quoted: bool = False
    lone_lines: frozenset[int] = frozenset()
    captions: tuple[str, ...] = ()

    @classmethod
    def from_rows(cls, rows: Sequence[Sequence[str]], lines: Sequence[int], **rest: Any) -> "Grid":
        width = max(map(len, rows), default=0)
        limits.check_cells(len(rows), width)
        cells = np.full((len(rows), max(width, 1)), "", dtype=object)
        for position, row in enumerate(rows):
            cells[position, : len(row)] = row
        return cls(
            *coded_texts(cells), np.array(lines, dtype=np.int64), **rest
        ).without_blank_rows()

    @cached_property
    def cells(self) -> NDArray:
        """Slow for millions of rows, where `codes` or a few `rows` serve better."""
        return self.texts[self.codes]

    def code_of(self, text: str) -> int:
        """-1 for a text that no cell has."""
        at = bisect_left(self.texts, text_order(text), key=text_order)
        return at if at < len(self.texts) and self.texts[at] == text else -1

    @property
    def height(self) -> int:
        return self.codes.shape[0]

    @property
    def width(self) -> int:
        return self.codes.shape[1]

    def place(self, row: int) -> str:
        return f"{self.unit} {self.lines[row]}"

    def is_cut_short(self, row: int) -> bool:
        return int(self.lines[row]) in self.lone_lines

    def row(self, position: int) -> list[str]:
        return [cell.strip() for cell in self.texts[self.codes[position]]]

    def rows(self, which: slice | NDArray) -> "Grid":
        return replace(self, codes=self.codes[which], lines=self.lines[which])

    def with_header(self, names: Sequence[str]) -> "Grid":
        if list(names) == self.row(0):
            return self
        codes, texts = coded_texts(np.vstack([np.array(names, dtype=object), self.cells[1:]]))
        return replace(self, codes=codes, texts=texts)

    def without_blank_rows(self) -> "Grid":
        suspects = np.flatnonzero(self.codes[:, min(1, self.width - 1)] == self.code_of(""))
        blank = [row for row in suspects.tolist() if not any(self.row(row))]
        if blank == list(range(len(blank))):
            return self.rows(slice(len(blank), None))
        return self.rows(np.delete(np.arange(self.height), blank))

    def without_blank_columns(self) -> "Grid":
        """Drops the empty margins to the left and right."""
        columns = enumerate(self.codes.T)
        used = [at for at, codes in columns if any(self.texts[code].strip() for code in codes)]
        return replace(self, codes=self.codes[:, used[0] : used[-1] + 1])


def text_order(text: str) -> tuple[int, str]:
    """One order for every parser, so that no message depends on which one ran."""
    return len(text.encode(errors="surrogatepass")), text


def coded_texts(cells: NDArray) -> tuple[NDArray, NDArray]:
    """The `codes` and `texts` of a Grid, for an array of str."""
    flat = cells.ravel().tolist()
    code_of = {text: at for at, text in enumerate(sorted(set(flat), key=text_order))}
    codes = np.fromiter(map(code_of.__getitem__, flat), np.int32, len(flat))
    return codes.reshape(cells.shape), np.array(list(code_of), dtype=object)


def with_decimal_mark(grid: Grid, options: Options, log: Log) -> Options:
    """One column's 12,5 tells what another's 1.200 is. A workbook's numbers need no telling."""
    if options.decimal or grid.separator in (None, ","):
        return options
    sample = grid.texts[:: len(grid.texts) // _MOST_TEXTS + 1].tolist()
    return replace(options, decimal=shown_decimal_mark(sample, log))


def filled_width(row: Sequence[str]) -> int:
    """The number of cells up to the last one that holds something."""
    return next((at + 1 for at in reversed(range(len(row))) if row[at]), 0)


def skip_title(grid: Grid, options: Options, log: Log) -> Grid:
    """The table without the title rows above it and the margins beside it."""
    if not grid.height:
        raise InputError("There are no rows of data, so there are no edges.")
    head = [grid.row(position) for position in range(min(grid.height, HEAD_ROWS))]
    start = _named_header(head, options) if options.header is not False else None
    if start is None:
        start = _title_length(grid, head)
    if start:
        title = " ".join(filter(None, head[0]))[:60]
        below = {cell for row in head[start + 1 :] for cell in row[:2] if cell}
        like_data = any(not below.isdisjoint(row[:1]) for row in head[:start])
        # Above rows of many lengths, a lone word may be a node that names nobody.
        ragged = len({filled_width(row) for row in head[start:]}) > 2
        like_data |= ragged and " " not in title and _start_rows(head[start:])
        (log.warn if like_data else log.note)(
            f"Skipped {counted(start, 'title row')} above {grid.place(start)}: {title!r}."
        )
    grid, names = grid.rows(slice(start, None)), options.end_names
    is_header = names and all(column_names.matching(head[start], name) for name in names)
    if options.header is not False and not is_header and is_banner(head[start:]):
        return _without_banner(grid, log)
    return grid.without_blank_columns()


def _without_banner(grid: Grid, log: Log) -> Grid:
    banner, table = grid.row(0), grid.rows(slice(1, None))
    log.note(f"The header is on {table.place(0)}, below {' '.join(filter(None, banner))[:60]!r}.")
    return table.with_header(names_under(banner, table.row(0))).without_blank_columns()


def _named_header(head: list[list[str]], options: Options) -> int | None:
    wanted = options.end_names
    for position, row in enumerate(head):
        if wanted and all(column_names.matching(row, name) for name in wanted):
            return position
        if (
            not wanted
            and (ends := column_names.end_columns(row))
            and _heads_table(head, position, ends)
        ):
            return position
    return None


def _heads_table(head: list[list[str]], position: int, ends: tuple[int, int]) -> bool:
    """The usual words also turn up in titles ("Ties from A to B"), and as nodes."""
    row, below = head[position], head[position + 1 :]
    width = filled_width(row)
    widest = max(map(filled_width, below), default=width)
    if widest < width and (widest <= max(ends) or column_names.end_columns(below[0])):
        return False
    labels = {other[at] for other in head[position:] for at in ends} - {""}
    peers = [other for other in head[:position] if filled_width(other) == width]
    return not any(other[at] in labels for other in peers for at in ends)


def _start_rows(rows: list[list[str]]) -> bool:
    """Whether each row starts with a name of its own, and the first row names another."""
    starts = {row[0] for row in rows}
    return len(starts) == len(rows) and "" not in starts and rows[0][1] in starts


def _title_length(grid: Grid, head: list[list[str]]) -> int:
    counts = [sum(map(bool, row)) for row in head]
    usual = Counter(counts[len(counts) // 2 :]).most_common(1)[0][0]
    if max(counts) < 2:
        return 0
    start = next(position for position, count in enumerate(counts) if count > 1)
    # A lone cell that comes up again as a node is a broken row, which must be reported.
    labels = {cell for row in head[start:] for cell in row if cell}
    ragged = 1 in counts[start:] and len(set(counts)) > 2 and " " not in "".join(head[0])
    if (ragged and _start_rows(head[start:])) or any(
        cell in labels for row in head[:start] for cell in row
    ):
        return 0
    # A block that stands apart is a title if none of its rows has the shape of the table.
    for gap in np.flatnonzero(np.diff(grid.lines[: len(head)]) > 1)[:3] + 1:
        above = head[start:gap]
        unlike = all(
            (count != usual or next(filter(None, row)).endswith(":")) and count < max(counts[gap:])
            for row, count in zip(above, counts[start:gap], strict=True)
        )
        lone_header = counts[gap - 1] >= max(counts[gap:]) - 1 and counts[gap - 1] > 2
        names_below = not any(map(is_number, head[gap][1:2])) or not head[gap][0]
        if above and unlike and names_below and not lone_header and gap <= len(head) / 2:
            start = int(gap)
    # Spaces split a title into any number of cells.
    while grid.separator == " " and start + 2 < len(head):
        worded = not all(map(is_value, head[start])) and counts[start] not in (usual, usual - 1)
        apart = grid.lines[start + 1] > grid.lines[start] + 1 and counts[start] != usual
        numeric_below = all(map(is_value, head[-1]))
        known = {cell for row in head[start + 1 :] for cell in row[:2]} & {head[start][0]}
        if known or not (worded and (apart or numeric_below)):
            break
        start += 1
    return start
