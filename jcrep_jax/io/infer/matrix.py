"""Whether a table is a matrix, and what around it is no node."""

import re
from collections import defaultdict
from collections.abc import Container, Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Literal, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io import column_names
from jcrep_jax.io.build.matrix import LAST_COLUMN, LAST_ROW, Matrix, matrices_of, without_margins
from jcrep_jax.io.cells import (
    MISSING,
    cell_text,
    code_key,
    is_number,
    is_numbering,
    is_value,
    loose_name,
    meanings,
    numbers_or_nan,
    text_labels,
)
from jcrep_jax.io.column_names import is_total
from jcrep_jax.io.infer.header import with_header_rows
from jcrep_jax.io.layout import Choice, Layout, advice, listing
from jcrep_jax.io.log import Log
from jcrep_jax.io.tables import HEAD_ROWS, Columns, Grid, Table, columns_of, without_left_out_rows

# What stands around a matrix and is no node: totals, and the attributes of its rows.


def with_margins(matrices: dict[str, Matrix], layout: Layout, log: Log) -> Layout:
    found = replace(layout, totals=layout.totals or [], attributes=layout.attributes or [])
    totals, attributes = cast(list[str], found.totals), cast(list[str], found.attributes)
    # Each that is found goes before the next is sought: text, then sums, then other numbers.
    for matrix in matrices.values():
        attributes += _attributes(without_margins(matrix, found), layout, text_only=True)
        totals += _totals_of(without_margins(matrix, found), log) if layout.totals is None else []
        attributes += _attributes(without_margins(matrix, found), layout, text_only=False)
    if guessed := attributes[len(layout.attributes or ()) :]:
        log.warn(f"Columns that are not nodes: {listing(guessed)}. They became attributes.")
    return replace(
        layout,
        totals=list(dict.fromkeys(totals)) or layout.totals,
        attributes=attributes or layout.attributes,
    )


def _totals_of(matrix: Matrix, log: Log) -> list[str]:
    """Totals are known by their sums, whatever they are called."""
    height, width = matrix.cells.shape
    if min(height, width) < 3:
        return []
    rows = _suspects(matrix.rows, matrix.columns, height, width)
    columns = _suspects(matrix.columns, matrix.rows, width, height)
    if not rows and not columns and height == width and _may_end_in_totals(matrix):
        both = _totals(matrix, [height - 1], [width - 1])
        rows, columns = both if all(both) else ([], [])
    elif rows or columns:
        rows, columns = _totals(matrix, rows, columns)
    if matrix.rows and is_total(matrix.rows[-1]) and height - 1 not in rows and height == width:
        log.warn(f"{matrix.rows[-1]!r} was read as a node, since it does not hold the cells' sums.")
    found = [cell_text(matrix.rows[at]) if matrix.rows else LAST_ROW for at in rows]
    found += [cell_text(matrix.columns[at]) if matrix.columns else LAST_COLUMN for at in columns]
    if found:
        log.note(f"Dropped the totals: {listing(dict.fromkeys(found))}.")
    return found


def _suspects(
    own: Sequence[Hashable] | None, other: Sequence[Hashable] | None, count: int, other_count: int
) -> list[int]:
    """The lines at either end that the other side lacks, or that are called totals."""
    ends = sorted({0, count - 2, count - 1})
    called = [at for at in ends if own and is_total(own[at])]
    known = set(map(loose_name, other or ()))
    if own and not known.isdisjoint(map(loose_name, own)):
        return [at for at in ends if at in called or loose_name(own[at]) not in known]
    return called or ([count - 1] if count == other_count + 1 else [])


def _may_end_in_totals(matrix: Matrix) -> bool:
    """A node's own cell is 0 or 1, and that of two totals is their sum."""
    corner = numbers_or_nan(matrix.cells[-1:, -1:])[0, 0]
    return bool(
        corner > 2 and np.isclose(corner, np.nansum(numbers_or_nan(matrix.cells[-1:, :-1])))
    )


def _totals(matrix: Matrix, rows: list[int], columns: list[int]) -> tuple[list[int], list[int]]:
    values = numbers_or_nan(matrix.cells)
    return (
        _summing(values, rows, columns, matrix.rows),
        _summing(values.T, columns, rows, matrix.columns),
    )


def _summing(
    values: NDArray, suspects: list[int], across: list[int], names: Sequence[Hashable] | None
) -> list[int]:
    """Those of the suspect rows that add up, count or average the rows that are not."""
    values = np.delete(values, across, axis=1)
    found = []
    for at in suspects:
        called = bool(names and is_total(names[at]))
        line = np.nan_to_num(values[at])
        # A suspect may be a node too, such as a non-respondent.
        bodies = (np.delete(values, left_out, axis=0) for left_out in (suspects, [at]))
        with np.errstate(all="ignore"):
            sums = [
                total
                for body in bodies
                for total in (np.nansum(body, 0), (body > 0).sum(0), (body == 1).sum(0))
            ]
            adds_up = any(np.allclose(line, total, rtol=1e-3) for total in sums)
            averages = np.allclose(line * (len(values) - len(suspects)), sums[0], rtol=0.05)
        if line.any() and (adds_up or averages) and (called or line.sum() > 2):
            found.append(at)
    return found


def _attributes(matrix: Matrix, layout: Layout, *, text_only: bool) -> list[str]:
    """A column that no row is named after is an attribute, or else a non-respondent."""
    if matrix.rows is None or matrix.columns is None:
        return []
    known, names = set(map(loose_name, matrix.rows)), matrix.columns
    lone = [at for at, name in enumerate(names) if loose_name(name) not in known]
    if len(lone) == len(names) and len(names) > len(known) and is_numbering(names[-len(known) :]):
        lone = lone[: -len(known)]
    if not lone or 2 * (len(names) - len(lone)) < len(known):
        return []
    answers = np.delete(matrix.cells, lone, axis=1)
    if text_only:
        # Words that have a code, or that stand among the ties too, are answers.
        said = {*meanings(layout), *map(code_key, set(answers.ravel().tolist()))}
        extra = [at for at in lone if _holds_text(matrix.cells[:, at], names[at], said)]
    else:
        ties = numbers_or_nan(answers)
        extra = [
            at
            for at in lone
            if _unlike_ties(numbers_or_nan(matrix.cells[:, [at]]), ties, names[at])
        ]
    return [cell_text(names[at]) for at in extra]


def _holds_text(cells: NDArray, name: Hashable, answers: set[float | str]) -> bool:
    texts = [cell_text(cell) for cell in cells]
    remarks = not cell_text(name) or re.fullmatch(r"(?i)notes?|comments?|remarks?", cell_text(name))
    is_strange = not all(is_value(text) or code_key(text) in answers for text in texts)
    return not any(map(is_number, texts)) and bool(remarks or is_strange)


def _unlike_ties(column: NDArray, ties: NDArray, name: Hashable) -> bool:
    if column_names.is_measure(name) or column_names.is_group(name):
        return True
    beyond = (column > np.nanmax(ties, initial=0)).mean() > 0.5 and not (column == 0).any()
    return is_total(name) or bool(beyond)


# Whether a table is a matrix: with its columns named after its rows, or as a bare square.

Affix: TypeAlias = tuple[str, str]
"""What a question's columns have before and after each name."""
_BOUNDARY = re.compile(r"(?<=[\W_])(?=[^\W_])|(?<=[^\W\d])(?=\d)|(?<=[a-z])(?=[A-Z])")
_NAME_END = re.compile(r"(?<=[^\W_])(?=[\W_])")
# R numbers columns with these, whatever the rows are called.
_NO_QUESTION = {("V", ""), ("X", "")}
_SAMPLE = 60
_ZERO = re.compile(r"0([.,]0*(e\+00)?)?")
_BARE = ("", "")


def matrix_layout(table: Table, layout: Layout, log: Log) -> Layout | None:
    """None for an edge list."""
    forced = layout.form == "matrix"
    if layout.form == "edgelist" or (not forced and (layout.split or layout.spells)):
        return None
    found, own, with_names = None, Log(), layout
    if isinstance(table, Grid):
        if not forced:  # A table this tall is judged by its top.
            table = table.rows(slice(20 * table.width + 2 * HEAD_ROWS))
        grid = table.below(layout.skip_rows or 0)[0]
        with_names = layout if layout.header is False else with_header_rows(grid, layout, own)
    columns = without_left_out_rows(
        columns_of(table, replace(with_names, form="matrix"), Log()), Log()
    )
    names = columns.names[: columns.index_at]
    if not forced and (len(names) < 2 or not columns.height or _has_usual_ends(columns)):
        return None
    if layout.source is not False and columns.height <= 20 * len(names):
        found = _named_after_rows(columns, with_names, own)
    if found is None and (forced or (layout.source is None and layout.target is None)):
        found, own = _bare(table, replace(layout, row_names=with_names.row_names)), Log()
    if found is None:
        return None
    log.extend(own)
    found = replace(found, form="matrix")
    return with_margins(
        matrices_of(without_left_out_rows(columns_of(table, found, Log()), Log()), found),
        found,
        log,
    )


def _has_usual_ends(columns: Columns) -> bool:
    """Nodes can be called "from" and "to", but then they head rows too."""
    if (
        not columns.named
        or (ends := column_names.end_columns(columns.names[: columns.index_at])) is None
    ):
        return False
    rows = columns.cells(
        0 if columns.index_at is None else columns.index_at, slice(len(columns.names))
    )
    return columns.height != len(columns.names) - 1 or not {
        columns.names[at] for at in ends
    } <= set(map(cell_text, rows))


def _named_after_rows(columns: Columns, layout: Layout, log: Log) -> Layout | None:
    """Where the names only number the choices, the captions say whom each stands for."""
    if not columns.named and columns.index_at is None:
        return None
    by_name, by_caption = (
        _questions(columns, x, layout) for x in (columns.names, columns.captions)
    )
    nodes = [
        [list(x.values()) for x in found[0][1].values()] if found else []
        for found in (by_name, by_caption)
    ]
    if is_captioned := bool(by_caption) and nodes[0] != nodes[1] and _BARE not in by_caption[0][1]:
        log.note("The columns' longer names say whom each stands for.")
    if not (found := by_caption if is_captioned else by_name):
        return None
    (own, questions), *rivals = found
    patterns = {f"{before}*{after}": set(x) for (before, after), x in questions.items()}
    if layout.target is not None:
        given = layout.target if isinstance(layout.target, list | tuple) else [layout.target]
        if not set(given) <= set(patterns):
            given = column_names.pick_targets(columns.names, layout.target)
        patterns = {
            x: members
            for x, members in patterns.items()
            if x in given or members == set(given) - {own}
        }
    if not patterns:
        return None
    source = column_names.to_pick(columns.names, own)
    cells = list(map(cell_text, columns.values[own]))
    if own not in (0, columns.index_at) or "*" not in patterns:
        log.note(f"Column {columns.names[own]!r} names the rows.")
    for at in (at for at, _ in rivals if list(map(cell_text, columns.values[at])) != cells):
        other = advice(source=column_names.to_pick(columns.names, at))
        raise InputError(
            f"Two columns could name the rows. Choose with {advice(source=source)}; or {other}."
        )
    target = (
        None if "*" in patterns else list(patterns) if len(patterns) > 1 else next(iter(patterns))
    )
    return replace(layout, source=cast(Choice, source), target=target)


def _questions(
    columns: Columns, headings: Sequence[Hashable], layout: Layout
) -> list[tuple[int, dict[Affix, dict[int, str]]]]:
    """The columns that fit best as the rows' names, each with its questions' columns and names."""
    readings: dict[str, list[tuple[Affix, int]]] = defaultdict(list)
    for at, name in enumerate(headings[: columns.index_at]):
        for affix, core in _splits(cell_text(name).strip()):
            readings[loose_name(core)].append((affix, at))
    found, fit = {}, {}
    for own in _name_columns(columns, layout, readings) if headings else ():
        codes, labels = columns.labels(own, Log())
        rows = [loose_name(labels[code]) for code in codes]
        matched: dict[Affix, dict[int, int]] = defaultdict(dict)
        for row, label in enumerate(rows):
            for affix, at in readings.get(label, ()) if label else ():
                matched[affix] |= {} if at == own else {at: row}
        kept = [
            x for x, diagonal in matched.items() if _is_question(columns, own, rows, x, diagonal)
        ]
        if kept := [_BARE] if _BARE in kept else kept:
            cores = [
                dict(_splits(cell_text(name).strip())) for name in headings[: columns.index_at]
            ]
            found[own] = {
                x: {at: core[x] for at, core in enumerate(cores) if core.get(x) and at != own}
                for x in kept
            }
            # A record's number may run over the ids too, but then people name themselves.
            ticks = sum(np.sum(numbers_or_nan(_on_diagonal(columns, matched[x])) > 0) for x in kept)
            fit[own] = len(set(rows) & readings.keys()), -int(ticks), own != columns.index_at
    return [(own, x) for own, x in found.items() if fit[own] == max(fit.values())]


def _splits(name: str) -> Iterator[tuple[Affix, str]]:
    """The ways in which a column's name could be a node's with something around it."""
    yield ("", ""), name
    if len(name) < 400:
        end = len(name) - name.endswith(("]", ")", "."))
        for start in (found.start() for found in _BOUNDARY.finditer(name, 0, end)):
            yield (name[:start], name[end:]), name[start:end]
        for stop in (found.start() for found in _NAME_END.finditer(name)):
            yield ("", name[stop:]), name[:stop]


def _name_columns(columns: Columns, layout: Layout, readings: Container[str]) -> list[int]:
    if layout.source is not None:
        return [column_names.pick(columns.names, layout.source, "source")]
    found, bookkeeping = [], column_names.bookkeeping(columns.names)
    for at, name in enumerate(columns.names):
        top = (
            []
            if at and is_number(cell_text(name))
            else list(map(cell_text, columns.cells(at, slice(_SAMPLE))))
        )
        distinct = len(set(top)) > (0.8 if at else 0.6) * len(top) and at not in bookkeeping
        if distinct and any(loose_name(label) in readings for label in text_labels(top, Log())):
            found.append(at)
    return found


def _is_question(
    columns: Columns, own: int, rows: list[str], affix: Affix, diagonal: dict[int, int]
) -> bool:
    """Whether the columns with this affix, which `diagonal` matches to rows, hold ties."""
    count, width, corner = len(diagonal), len(columns.names) - 1, cell_text(columns.names[own])
    cells = (x for at in list(diagonal)[:_SAMPLE] for x in columns.cells(at, slice(_SAMPLE)))
    sample = [cell_text(x).strip() for x in cells]
    words = {loose_name(x) for x in sample if not is_value(x)}
    # Answers may be words, such as "often", but few, and not names.
    are_answers = len(words) < 8 and words.isdisjoint([*rows, *map(loose_name, columns.names)])
    is_exact = affix == _BARE and count == len(set(rows)) == len(rows) == width > 1
    if not columns.named:
        return is_exact and not is_numbering(rows)
    if _are_nominations(sample, rows, count):
        return False
    if own != columns.index_at and corner and (is_number(corner) or loose_name(corner) in rows):
        return is_exact and count > 3  # Row one may be data.
    if affix == _BARE and own in (0, columns.index_at):
        are_values = sum(map(is_value, sample)) >= 0.6 * len(sample) or (are_answers and count > 3)
        is_index = is_numbering(rows) and width < min(len(rows), 4)
        is_enough = count > max(min(width, len(rows)) / 2, 1) or (
            not corner and count > 0 and width > 1
        )
        return is_exact or (are_values and is_enough and not is_index)
    # In a survey with the ids 1 to 3, friend1 to friend3 are no matrix.
    is_hollow = len(set(filter(is_number, map(cell_text, _on_diagonal(columns, diagonal))))) < 3
    fewest = 2 if any(affix) and not any(map(str.isdecimal, rows)) else 3
    is_enough = count >= max(fewest, 0.6 * len(rows)) and width > 2 and affix not in _NO_QUESTION
    is_counted = own == columns.index_at and is_numbering(rows)
    return is_enough and is_hollow and are_answers and not is_counted


def _on_diagonal(columns: Columns, diagonal: dict[int, int]) -> NDArray:
    return np.array(
        [columns.cells(at, slice(row, row + 1))[0] for at, row in diagonal.items()], object
    )


def _are_nominations(cells: Sequence[str], labels: list[str], width: int) -> bool:
    """Whether cells name many of the rows, and not just hold small numbers beside zeros."""
    distinct = {cell for cell in cells if cell.lower() not in MISSING}
    named = {cell for cell in distinct if loose_name(cell) in labels}
    if not all(map(is_number, named)):
        return 2 * len(named) > len(distinct) > 1
    return "0" not in distinct and len(named) > 2 and len(named) >= width and len(labels) > width


def _has_names_on_top(grid: Grid, layout: Layout) -> bool:
    first = grid.row(0)
    is_named_last = grid.width == grid.height + 1 > 4 and not any(map(is_value, grid.cells[:, -1]))
    has_words = not all(map(is_value, first[1:-1] if is_named_last else first[1:]))
    has_corner = (not first[0] or not is_value(first[0])) and is_numbering(first[1:])
    if has_words or layout.row_names or (has_corner and grid.height == grid.width > 2):
        return True
    return grid.height == grid.width + 1 and _are_ids(first)


def _bare(table: Table, layout: Layout) -> Layout | None:
    """A block of values, with or without names above it and beside it."""
    if isinstance(table, Grid):
        grid = table.below(layout.skip_rows or 0)[0]
        top = _has_names_on_top(grid, layout) if layout.header is None else layout.header
        layout = replace(layout, header=top, row_names=layout.row_names if top else None)
    columns = columns_of(table, replace(layout, form="matrix"), Log())
    own = _row_names(columns) if layout.source is None else layout.source
    layout = replace(layout, source=own)
    if layout.form == "matrix":
        return layout
    at = None if own is False else column_names.pick(columns.names, own, "source")
    members = [x for x in range(len(columns.names)) if x not in (at, columns.index_at)]
    corner = [
        [cell_text(x).strip() for x in columns.cells(x, slice(HEAD_ROWS))]
        for x in members[:HEAD_ROWS]
    ]
    return layout if _looks_like_matrix(columns, members, corner) else None


def _row_names(columns: Columns) -> Choice | Literal[False]:
    width = len(columns.names[: columns.index_at])
    for at in (columns.index_at, 0, width - 1):
        if at is None:
            continue
        cells = [cell_text(x).strip() for x in columns.cells(at, slice(max(HEAD_ROWS, width)))]
        are_words = sum(not is_value(x) for x in cells) > len(cells) / 2
        are_ids = at == 0 and (
            columns.names[0] == "" or (width == columns.height + 1 and _are_ids(cells))
        )
        if are_words or are_ids:
            return cast(Choice, column_names.to_pick(columns.names, at))
    return False


def _are_ids(cells: Sequence[str]) -> bool:
    return len(set(cells)) == len(cells) > 3 and all(map(str.isdigit, cells))


def _looks_like_matrix(columns: Columns, members: list[int], corner: list[list[str]]) -> bool:
    """By its top left `corner`, column by column. One that is not square counts, to be refused."""
    height, width, names = columns.height, len(members), [columns.names[at] for at in members]
    off_diagonal = [
        cell for i, cells in enumerate(corner) for j, cell in enumerate(cells) if i != j
    ]
    if width < 2 or sum(map(is_value, off_diagonal)) < 0.9 * len(off_diagonal):
        return False
    # A survey of numbers can be square by chance, and a list can start with two dummies.
    is_listlike = height > 3 * width or any(
        column_names.is_sender(x) or column_names.is_receiver(x)
        for x in columns.names[: columns.index_at]
    )
    has_family = any(len(x) < width or height != width for x in column_names.families(names))
    if (
        columns.named
        and is_listlike
        and (height != width or has_family)
        and not all(map(_holds_ties, corner))
    ):
        return False
    if height != width:
        return min(height, width) > 2 and all(map(_holds_ties, corner[:2]))
    is_hollow = all(
        _ZERO.fullmatch(cells[at]) or not is_number(cells[at]) for at, cells in enumerate(corner)
    )
    is_binary = set(filter(is_number, off_diagonal)) <= {"0", "1"}
    is_sparse = 5 * sum(bool(_ZERO.fullmatch(x)) for x in off_diagonal) > len(off_diagonal)
    if (
        width == 2
        or is_hollow
        or is_binary
        or width > (30 if columns.named else 6)
        or (width > 3 and is_sparse)
    ):
        return width > 2 or (is_hollow and is_binary)
    if not columns.holds_text or (columns.named and not is_numbering(names) and width < 5):
        return width > 3 and not columns.holds_text
    raise InputError(
        f"These {height} × {width} numbers could be a matrix or an edge list. Say which, with "
        f"{advice(form='matrix')}; or {advice(form='edgelist')}."
    )


def _holds_ties(column: list[str]) -> bool:
    """Whether a column is ticks, 0 and 1, or mostly 0, as no two columns of nodes are."""
    if all(map(is_value, column)) and not {"x", "X"}.isdisjoint(column):
        return True
    numbers = list(filter(is_number, column))
    zeros = sum(map(bool, map(_ZERO.fullmatch, numbers)))
    return bool(numbers) and (set(numbers) <= {"0", "1"} or zeros > len(numbers) / 2)
