"""Where a text's or a sheet's table starts, and which of its rows name the columns."""

import re
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from jcrep_jax.errors import InputError
from jcrep_jax.io import column_names
from jcrep_jax.io.cells import is_number, is_numbering, is_value, label_of, loose_name
from jcrep_jax.io.column_names import is_further_header, maker
from jcrep_jax.io.layout import Layout, advice
from jcrep_jax.io.log import Log
from jcrep_jax.io.tables import HEAD_ROWS, Grid, Table, filled_width, present
from jcrep_jax.io.times import is_date
from jcrep_jax.labels import counted


def with_start(table: Table, layout: Layout, log: Log) -> Layout:
    """With `skip_rows`, which passes over a title, and over a banner above the header."""
    if isinstance(table, pd.DataFrame) or layout.skip_rows is not None:
        return layout
    if not table.height:
        raise InputError("There are no rows of data, so there are no edges.")
    head = [table.row(position) for position in range(min(table.height, HEAD_ROWS))]
    start = _named_header(head, layout) if layout.header is not False else None
    if start is None:
        start = _title_length(table, head)
    if start:
        title = " ".join(filter(None, head[0]))[:60]
        below = {cell for row in head[start + 1 :] for cell in row[:2] if cell}
        like_data = any(not below.isdisjoint(row[:1]) for row in head[:start])
        # Above rows of many lengths, a lone word may be a node that names nobody.
        ragged = len({filled_width(row) for row in head[start:]}) > 2
        sentence = f"Skipped {counted(start, 'title row')} above {table.place(start)}: {title!r}."
        if like_data or (ragged and " " not in title and _start_rows(head[start:])):
            log.warn(f"{sentence} If that is data, set {advice(skip_rows=0)}.")
        else:
            log.note(sentence)
    names = layout.end_names
    is_header = names and all(column_names.matching(head[start], name) for name in names)
    if layout.header is not False and not is_header and _is_banner(head[start:]):
        banner, start = " ".join(filter(None, head[start]))[:60], start + 1
        log.note(f"The header is on {table.place(start)}, below {banner!r}.")
    return replace(layout, skip_rows=int(table.lines[start]) - 1 if start else 0)


def header_of(table: object, layout: Layout) -> list[str]:
    """What would be the names of its columns."""
    if isinstance(table, pd.DataFrame):
        return [] if table.empty else list(map(str, table.columns))
    if isinstance(table, Grid) and table.height:
        return table.below(with_start(table, layout, Log()).skip_rows or 0)[0].row(0)
    return []


def with_header(table: Table, layout: Layout, log: Log) -> Layout:
    """For an edge list."""
    if isinstance(table, pd.DataFrame):
        return layout
    grid, named = table.below(layout.skip_rows or 0)[0], layout.header
    if named is None:
        named, doubt = _row_one(grid, layout)
        cells = ", ".join(grid.row(0)[:4])[:80] + (", …" if filled_width(grid.row(0)) > 4 else "")
        sentence = (
            f"Row one ({cells}) was taken as {'a header' if named else 'data, not a header'}."
        )
        if doubt:
            log.warn(f"{sentence} If that is wrong, set {advice(header=not named)}.")
        elif not named and _starts_with_counts(grid):
            skipped = advice(skip_rows=int(grid.lines[0]))
            log.warn(f"Row one may count the nodes and edges. If so, set {skipped}.")
        else:
            log.detail(sentence)
    return with_header_rows(grid, layout, log) if named else replace(layout, header=False)


def with_header_rows(grid: Grid, layout: Layout, log: Log) -> Layout:
    """For a table that has a header: its further rows, and whether R left out the first name."""
    count, is_short = layout.header_rows, layout.row_names
    if count is None:
        below = [grid.row(at) for at in range(1, min(grid.height, HEAD_ROWS))]
        if (sure := _has_further_header(grid)) or (
            len(below) > 3 and _holds_questions(below[0], below[1:])
        ):
            count = 2 + (len(below) > 1 and is_further_header(below[1]))
            sentence = (
                f"Skipped {counted(count - 1, 'further header row')} from {grid.place(1)}: "
                f"{', '.join(filter(None, below[0]))[:60]!r}."
            )
            if sure:
                log.note(sentence)
            else:
                log.warn(f"{sentence} If that is data, set {advice(header_rows=1)}.")
    if is_short is None and count is None and (is_short := _has_row_names(grid) or None):
        log.note("The header is one name short, so the first column is taken as R's row names.")
    return replace(layout, header=True, header_rows=count, row_names=is_short)


def _has_row_names(grid: Grid) -> bool:
    first = grid.row(0)
    if grid.height < 2 or not first[0] or filled_width(first) != grid.width - 1:
        return False
    top = grid.rows(slice(1, 20 * grid.width + HEAD_ROWS))
    names = [cell.strip() for cell in top.cells[:, 0]]
    if len(set(names)) < len(names):
        return False
    if loose_name(first[0]) in map(loose_name, names):  # A matrix without a corner.
        return len(set(map(loose_name, first)) & set(map(loose_name, names))) > grid.width / 2
    is_spaced, is_numbered = grid.separator in (" ", "\t"), all(map(str.isdecimal, names))
    by_r = grid.quoted and (is_numbered or is_spaced)
    return all(top.cells[:, -1] != "") and (by_r or (is_numbering(names) and grid.separator != ","))


def _starts_with_counts(grid: Grid) -> bool:
    first = grid.row(0)
    counts_rows = first[0].isdigit() and first[1:2] == [str(grid.height - 1)]
    return counts_rows and grid.height > 10 and grid.code_of(first[1]) not in grid.codes[1:, :2]


class _Guess(NamedTuple):
    is_header: bool
    is_in_doubt: bool = False


def _row_one(grid: Grid, layout: Layout) -> _Guess:
    first = grid.row(0)
    if _options_imply_header(first, layout) or _looks_like_a_header(grid):
        return _Guess(True)
    if grid.width < 2 or grid.height < 2:
        return _Guess(grid.width > 1 and column_names.are_roles(*first[:2]))
    body = [grid.row(at) for at in range(1, min(grid.height, HEAD_ROWS))]
    ends = _end_positions(layout, grid.width)
    for at, name in enumerate(first):
        if _is_word_over_values(name, [row[at] for row in body], is_end=at in ends):
            return _Guess(True)
    if first == [str(at) for at in range(grid.width)] and not _recurs(grid):
        # pandas numbers the columns that have no names.
        worded = not any(is_number(row[0]) for row in body)
        return _Guess(worded, is_in_doubt=not worded and grid.height > 3)
    if any(is_number(first[at]) for at in ends):
        return _Guess(False)
    return _row_of_words(grid, body, ends)


def _options_imply_header(first: list[str], layout: Layout) -> bool:
    if layout.header_rows or layout.row_names or set(layout.spells or ()) & set(first):
        return True
    wanted = (layout.source, layout.target, layout.weight, layout.layers, layout.exposure)
    names = (x for x in wanted if isinstance(x, str) and not column_names.is_position(x))
    return any(name in first for name in names) or any(
        column_names.matching(first, name) for name in layout.end_names
    )


def _looks_like_a_header(grid: Grid) -> bool:
    first = grid.row(0)
    if column_names.end_columns(first) or _has_further_header(grid) or maker(first):
        return True
    is_lone_row_of_words = grid.height == 1 and not any(map(is_value, first))
    return grid.width > 2 and (not first[0] or is_lone_row_of_words)


def _end_positions(layout: Layout, width: int) -> list[int]:
    given = [int(at) for at in (layout.source, layout.target) if column_names.is_position(at)]
    return given if len(given) == 2 and all(0 <= at < width for at in given) else [0, 1]


def _is_word_over_values(name: str, cells: list[str], is_end: bool) -> bool:
    """Among the ends, a word may be a node beside others that are numbered."""
    if is_value(name):
        return False
    are_numbers = any(map(is_number, cells)) and all(map(is_value, cells))
    return (are_numbers and not is_end) or (name.isalpha() and all(map(is_date, cells)))


def _row_of_words(grid: Grid, body: list[list[str]], ends: list[int]) -> _Guess:
    """In columns that could hold such words as nodes."""
    first = grid.row(0)
    own = {label_of(first[at]).casefold() for at in ends}
    # The top of the file usually decides, which spares a large one a pass over all its rows.
    for rows in (slice(1, 10_000), slice(1, None)):
        cells = grid.texts[present(grid.codes[rows, ends].ravel(), len(grid.texts))]
        labels = {label_of(cell).casefold() for cell in cells}
        if not own.isdisjoint(labels):
            return _Guess(False)
        if all(map(is_number, labels)):
            return _Guess(True)
    if _has_usual_names(first):
        return _Guess(True)
    # Nodes called n1 and n2 beside n3 and n4 are no header.
    shapes = {re.sub(r"\d+", "0", label) for label in labels}
    if all(re.sub(r"\d+", "0", name) in shapes for name in own):
        return _Guess(False)
    is_series = grid.width > 2 and column_names.families(list(filter(None, first)))
    is_shortest = filled_width(first) < min(map(filled_width, body))
    if is_series or is_shortest or column_names.is_stock_header(first):
        return _Guess(True)
    # Two names that never come up again, in a list where other names do, are likely a header.
    stands_out = any(
        all(re.search(sign, row[at]) for row in body) and not re.search(sign, first[at])
        for at in ends
        for sign in (r"\d", r"[,;| ]")
    )
    return _Guess(grid.height > 4 and (len(labels) <= grid.height or stands_out), is_in_doubt=True)


def _has_usual_names(row: list[str]) -> bool:
    if column_names.label_column(row) == 0 or column_names.lone_end_columns(row) != (None, None):
        return True
    # One such word could be an animal called Buddy.
    hints = sum(column_names.is_sender(x) or column_names.is_receiver(x) for x in row)
    return hints > 1 or column_names.are_roles(*row[:2])


def _recurs(grid: Grid) -> bool:
    return any(code in grid.codes[1:, :2] for code in grid.codes[0, :2])


def _has_further_header(grid: Grid) -> bool:
    rows = range(1, min(grid.height, 3))
    is_marked = any(is_further_header(grid.row(at)) for at in rows)
    return is_marked or (grid.height > 2 and _fills_spans(grid.row(0), grid.row(1)))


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
    return any(map(column_names.is_question, cells)) or (len(typed) > 1 and " " in "".join(typed))


def _named_header(head: list[list[str]], layout: Layout) -> int | None:
    wanted = layout.end_names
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
    counts = _filled_counts(head)
    usual = Counter(counts[len(counts) // 2 :]).most_common(1)[0][0]
    if max(counts) < 2:
        return 0
    start = next(position for position, count in enumerate(counts) if count > 1)
    # A lone cell that comes up again as a node is a broken row, which must be reported.
    labels = {cell for row in head[start:] for cell in row if cell}
    ragged = 1 in counts[start:] and len(set(counts)) > 2 and " " not in "".join(head[0])
    is_broken_row = any(cell in labels for row in head[:start] for cell in row)
    if is_broken_row or (ragged and _start_rows(head[start:])):
        return 0
    start = _below_blocks_apart(grid, head, start, usual)
    return _below_spaced_titles(grid, head, start, usual) if grid.separator == " " else start


def _filled_counts(head: list[list[str]]) -> list[int]:
    return [sum(map(bool, row)) for row in head]


def _below_blocks_apart(grid: Grid, head: list[list[str]], start: int, usual: int) -> int:
    """A block that stands apart is a title if none of its rows has the shape of the table."""
    counts = _filled_counts(head)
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
    return start


def _below_spaced_titles(grid: Grid, head: list[list[str]], start: int, usual: int) -> int:
    """Spaces split a title into any number of cells."""
    counts = _filled_counts(head)
    while start + 2 < len(head):
        worded = not all(map(is_value, head[start])) and counts[start] not in (usual, usual - 1)
        apart = grid.lines[start + 1] > grid.lines[start] + 1 and counts[start] != usual
        numeric_below = all(map(is_value, head[-1]))
        known = {cell for row in head[start + 1 :] for cell in row[:2]} & {head[start][0]}
        if known or not (worded and (apart or numeric_below)):
            break
        start += 1
    return start


def _is_banner(rows: list[list[str]]) -> bool:
    """Whether the first row has gaps or repeats, above a second that is a header by itself."""
    if len(rows) < 3 or any(map(is_further_header, rows[1:3])):
        return False
    banner, names, *body = rows
    headings, filled = set(banner) - {""}, [name for name in names if name]
    used = [any(cells) for cells in zip(*body, strict=True)]
    unnamed = [at for at, name in enumerate(names) if used[at] and not name]
    cells = {cell for row in body for cell in row}
    if len(headings) >= len(filled) or any(map(is_number, headings)) or headings & cells:
        return False
    if any(unnamed):  # Only the corner may be blank.
        return False
    if _heads_a_matrix(names, body):
        return bool(banner[0] or unnamed) and headings.isdisjoint(names)
    if unnamed or is_value(names[0]) or names[0] in cells:
        return False
    words = [name for name in filled if not is_value(name)]
    over_numbers = any(
        name in words and any(map(is_number, column)) and all(map(is_value, column))
        for name, *column in zip(names, *body, strict=True)
    )
    hinted = sum(column_names.is_sender(x) or column_names.is_receiver(x) for x in words)
    is_header = over_numbers or hinted > 1 or column_names.label_column(names) is not None
    return bool(maker(names)) or (is_header and cells.isdisjoint(words))


def _heads_a_matrix(names: list[str], body: list[list[str]]) -> bool:
    """Whether many of the names start rows, and have only values below them."""
    starts = {row[0] for row in body} - {""}
    named = [column for name, *column in zip(names, *body, strict=True) if name in starts]
    if names[0] in starts or len(named) < max(3, len(starts) / 2):
        return False
    values = [cell for column in named for cell in column if cell not in ("", "-")]
    return bool(values) and all(map(is_value, values)) and len(starts & set(values)) < 3
