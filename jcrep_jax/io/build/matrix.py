"""An adjacency matrix, or those of a survey's questions, as a Draft."""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io import column_names
from jcrep_jax.io.cells import (
    NEGATION,
    attribute_column,
    cell_text,
    code_key,
    codes_advice,
    decoded,
    is_number,
    is_numbering,
    is_value,
    loose_name,
    meanings,
    numbers_or_nan,
    text_labels,
    tie_values,
    warn_of_dots,
)
from jcrep_jax.io.column_names import is_total, without_bookkeeping
from jcrep_jax.io.draft import Answer, Draft, TieRows, choose_relations, joined, merged
from jcrep_jax.io.layout import Layout, advice, flag, listing
from jcrep_jax.io.log import Log, check_cells
from jcrep_jax.io.tables import Columns, unfinished_rows
from jcrep_jax.labels import LabelIndex, counted

LAST_ROW, LAST_COLUMN = "last row", "last column"
"""Among `totals`, for a side that has no names."""
_SAMPLE = 200  # rows


@dataclass(frozen=True)
class Matrix:
    """The cells of a matrix, with the names that it has."""

    cells: NDArray
    rows: Sequence[Hashable] | None
    columns: Sequence[Hashable] | None
    place: Callable[[int], str]
    separator: str | None = None
    beside: dict[Hashable, NDArray] = field(default_factory=dict)
    """Columns that describe the rows' nodes."""
    by_respondent: bool = False
    """Whether it is a survey's question, with a row for each who answered."""


def matrix_draft(columns: Columns, layout: Layout, log: Log) -> Draft:
    layout.refuse(["split", "skip_incomplete", "spells"], "a matrix")
    matrices = matrices_of(columns, layout)
    chosen = (
        list(matrices)
        if "" in matrices
        else [list(matrices)[at] for at in choose_relations(list(matrices), layout, log)]
    )
    plain = replace(layout, source=None, target=None)
    plain = plain if "" in matrices else replace(plain, relation=None, layers=None, waves=None)
    draft = merged(
        {x: draft_of_matrix(without_margins(matrices[x], layout), plain, log) for x in chosen}
    )
    if not (columns.holds_text or columns.as_text):
        return draft
    labels = list(map(cell_text, draft.nodes))
    if "" in (labels := text_labels(labels, log) if columns.as_text else labels):
        raise InputError("A node's name is blank.")
    return replace(draft, nodes=labels)


def matrices_of(columns: Columns, layout: Layout) -> dict[str, Matrix]:
    """`source` names the rows. Each `target` is a question, in which * stands for a name."""
    own, rows, names = None, None, columns.names
    if layout.source is not False:
        own = column_names.pick(names, layout.source, "source")
        codes, labels = columns.labels(own, Log())
        rows = [labels[code] for code in codes]
    others = [at for at in range(len(names)) if at not in (own, columns.index_at)]
    if layout.target is None:
        heads: Sequence[Hashable] = [names[at] for at in others]
        heads = text_labels(list(map(str, heads)), Log()) if columns.holds_text else heads
        is_named = columns.named or (rows is not None and not columns.holds_text)
        return {
            "": Matrix(
                columns.block(others),
                rows,
                heads if is_named else None,
                columns.place,
                columns.separator,
            )
        }
    patterns = layout.target if isinstance(layout.target, list | tuple) else [layout.target]
    questions = {str(x): _named_after_nodes(columns, others, str(x)) for x in patterns}
    taken = {at for members in questions.values() for at in members}
    beside = {names[at]: columns.values[at] for at in others if at not in taken}
    return {
        question_name(pattern): Matrix(
            _ticks(columns.block(list(members))),
            rows,
            _as_rows_spell(list(members.values()), rows or []),
            columns.place,
            columns.separator,
            beside,
            by_respondent=True,
        )
        for pattern, members in questions.items()
    }


def question_name(pattern: str) -> str:
    return re.sub(r"^[\W_]+|[\W_]+$", "", "".join(pattern.rsplit("*", 1))) or pattern


def _named_after_nodes(columns: Columns, others: list[int], pattern: str) -> dict[int, str]:
    """By their names, or else by their captions."""
    before, star, after = pattern.rpartition("*")
    fits = re.compile(f"{re.escape(before)}(.+){re.escape(after)}", re.DOTALL).fullmatch
    for headings in filter(None, (columns.names, columns.captions) if star else ()):
        if found := {at: x[1] for at in others if (x := fits(cell_text(headings[at]).strip()))}:
            return found
    raise InputError(
        f"No column fits {pattern!r}. For a matrix, {flag('target')} takes a pattern such as "
        "'Friends [*]', where * stands for a name."
    )


def _ticks(cells: NDArray) -> NDArray:
    """In a typed table, a box that was not ticked is missing. It is blank, as in a text file."""
    cells = cells.astype(object)
    if (missing := pd.isna(cells)).any() and not (numbers_or_nan(cells) == 0).any():
        cells[missing] = ""
    return cells


def _as_rows_spell(names: list[str], rows: list[Hashable]) -> list[Hashable]:
    """A DataFrame's rows may be numbers, where the names of its columns are text."""
    index, integers = LabelIndex(rows), all(isinstance(row, int) for row in rows)
    return [
        index[at]
        if (at := index.find(name)) >= 0
        else int(name)
        if integers and name.isdecimal()
        else name
        for name in names
    ]


def without_margins(matrix: Matrix, layout: Layout) -> Matrix:
    """Without the `totals`, and with the `attributes` set beside it."""
    totals, attributes = (set(x or ()) for x in (layout.totals, layout.attributes))
    if not totals and not attributes:
        return matrix
    height, width = matrix.cells.shape
    rows, columns = (
        list(map(cell_text, names)) if names else [*[None] * (count - 1), last]
        for names, count, last in (
            (matrix.rows, height, LAST_ROW),
            (matrix.columns, width, LAST_COLUMN),
        )
    )
    lines = [at for at, name in enumerate(rows) if name not in totals]
    kept = [at for at, name in enumerate(columns) if name not in totals | attributes]
    beside = matrix.beside | {
        x: matrix.cells[:, at] for at, x in enumerate(columns) if x in attributes
    }
    return replace(
        matrix,
        cells=matrix.cells[np.ix_(lines, kept)],
        rows=matrix.rows and [matrix.rows[at] for at in lines],
        columns=matrix.columns and [matrix.columns[at] for at in kept],
        place=lambda row: matrix.place(lines[row]),
        beside={name: column[lines] for name, column in beside.items()},
    )


def draft_of_matrix(matrix: Matrix, layout: Layout, log: Log) -> Draft:
    layout.refuse_for_matrix()
    semicolons = matrix.separator == ";"
    names, values = square_values(matrix, layout, log)
    log.note("The table is an adjacency matrix, read from row to column.")
    if not names and layout.nodes is None:
        log.note("It has no names, so its nodes are numbered from 0.")
    beside = list(matrix.beside)
    attributes = {
        name: attribute_column(name, matrix.beside[name], log, layout.decimal, semicolons)
        for name in (beside[at] for at in without_bookkeeping(beside, range(len(beside)), log))
        if not column_names.is_row_names(name)
    }
    ties = dense_ties(values, log, matrix.place)
    return Draft(
        names or range(len(values)),
        {"": _with_answers(ties, matrix) if matrix.by_respondent else ties},
        pd.DataFrame(attributes, index=range(len(values))) if attributes else None,
        numbered=not names or (is_numbering(names) and not cell_text(names[0]).isdecimal()),
    )


def _with_answers(ties: TieRows, matrix: Matrix) -> TieRows:
    """With a further row for each respondent, which names nobody and shows who answered."""
    assert ties.values is not None
    own = np.arange(len(matrix.cells))
    is_quiet = np.bincount(ties.sources[ties.values > 0], minlength=len(own))[own] == 0
    shown = np.where(unfinished_rows(matrix.beside, is_quiet), Answer.UNFINISHED, Answer.NOBODY)
    answers = np.r_[np.full(len(ties.sources), Answer.SOMEBODY), shown]
    whole = joined([ties, TieRows.marked(own, own, 0.0)])
    return replace(whole, place=ties.place, answers=answers, by_respondent=True)


def _completed(matrix: Matrix, filler: str) -> Matrix:
    """A cross-tabulation lacks the rows and columns of nodes that sent or received nothing."""
    if matrix.rows is None or matrix.columns is None:
        return matrix
    row_names, column_names = (
        set(map(loose_name, names)) for names in (matrix.rows, matrix.columns)
    )
    if row_names == column_names or row_names.isdisjoint(column_names):
        return matrix
    rows = [*matrix.rows, *(name for name in matrix.columns if loose_name(name) not in row_names)]
    columns = [
        *matrix.columns,
        *(name for name in matrix.rows if loose_name(name) not in column_names),
    ]
    check_cells(len(rows), len(columns))
    cells = np.full((len(rows), len(columns)), filler, dtype=object)
    texts = {cell_text(cell).strip() for cell in set(matrix.cells.ravel().tolist())}
    # In a sheet of ticks, the blanks of those who did answer are zeros.
    ticks = texts.isdisjoint(["0", "0.0", "0,0"]) and "" in texts and matrix.cells.dtype == object
    own = np.where(matrix.cells == "", "0", matrix.cells) if ticks else matrix.cells
    cells[: len(matrix.rows), : len(matrix.columns)] = own
    return replace(matrix, cells=cells, rows=rows, columns=columns)


def _lacks_only_rows(matrix: Matrix) -> bool:
    rows, columns = (set(map(loose_name, names or ())) for names in (matrix.rows, matrix.columns))
    return rows < columns and not any(map(is_total, columns - rows))


def _rows_are_only_numbered(matrix: Matrix) -> bool:
    rows, columns = matrix.rows, matrix.columns
    if not (rows and columns and len(rows) == len(columns)):
        return False
    are_apart = set(map(loose_name, rows)).isdisjoint(map(loose_name, columns))
    return are_apart and is_numbering(rows) and not is_numbering(columns)


def _refuse_bad_names(names: Sequence[Hashable], where: Callable[[int], str]) -> None:
    for name, count in Counter(names).items():
        if name == "" or count > 1:
            at = max(at for at, other in enumerate(names) if other == name)
            fault = "has no name" if name == "" else f"repeats the name {name!r}"
            raise InputError(f"In the matrix, the {where(at)} {fault}.")


def square_values(
    matrix: Matrix, layout: Layout, log: Log
) -> tuple[list[Hashable] | None, NDArray]:
    """The labels, if any, and the numbers with the columns in the order of the rows."""
    if _rows_are_only_numbered(matrix):
        log.note("The rows are only numbered, so they are taken in the order of the columns.")
        matrix = replace(matrix, rows=None)
    height, width = matrix.cells.shape
    _refuse_bad_names(matrix.rows or (), lambda at: f"row on {matrix.place(at)}")
    _refuse_bad_names(matrix.columns or (), lambda at: f"column at position {at + 1}")
    _refuse_answers_in_words(matrix, layout)
    if layout.blank is not None:
        if (completed := _completed(matrix, "")) is not matrix:
            log.note("Rows and columns that the matrix lacks count as blank.")
        matrix = completed
    elif matrix.by_respondent and _lacks_only_rows(matrix):
        matrix = _completed(matrix, "0")  # The caller marks them as non-respondents.
    cells = matrix.cells
    if matrix.rows is not None and matrix.columns is not None:
        cells = cells[:, column_order(matrix.rows, matrix.columns, log)]
    elif height != width:
        raise InputError(
            f"The matrix has {height} rows and {width} columns, but must be square. If this is "
            f"an edge list, say so with {flag('form')}."
        )
    names = matrix.rows if matrix.rows is not None else matrix.columns
    values = _numbers(cells, matrix, layout, log)
    return None if names is None else list(names), values


def _refuse_answers_in_words(matrix: Matrix, layout: Layout) -> None:
    """A scale such as never, seldom and often needs its codes, whatever else is amiss."""
    if matrix.cells.dtype != object:
        return
    texts = {cell_text(cell).strip() for cell in set(matrix.cells[:_SAMPLE].ravel().tolist())}
    words = sorted(x for x in texts if not is_value(x) and code_key(x) not in meanings(layout))
    if len(words) < 8 and any(map(NEGATION.match, words)):
        example = {word: "absent" if NEGATION.match(word) else "present" for word in words}
        raise InputError(
            f"The cells hold the words {listing(words)}. Say what each means, as in "
            f"{codes_advice(example, layout)}."
        )


def column_order(rows: Sequence[Hashable], columns: Sequence[Hashable], log: Log) -> list[int]:
    spellings: tuple[Callable[[Hashable], Hashable], ...] = (
        lambda name: name,
        cell_text,
        lambda name: cell_text(name).casefold(),
        loose_name,
    )
    for spell in spellings:
        position = {spell(name): at for at, name in enumerate(columns)}
        if len(position) == len(columns) == len(rows) and set(position) == set(map(spell, rows)):
            if spell in spellings[2:]:
                log.note("Column names match the row names apart from case and punctuation.")
            return [position[spell(name)] for name in rows]
    texts = [list(map(cell_text, names)) for names in (rows, columns)]
    if len(rows) == len(columns) and is_numbering(columns) and set(texts[0]).isdisjoint(texts[1]):
        log.note("The columns are only numbered, so they are taken in the order of the rows.")
        return list(range(len(rows)))
    faults = [
        f"only {side} are called {listing(lone, 5)}"
        for side, own, other in (("rows", *texts), ("columns", *texts[::-1]))
        if (lone := sorted(set(own) - set(other)))
    ]
    raise InputError(
        "A matrix needs the same names on its rows and columns, but "
        f"{' and '.join(faults) or 'some are repeated'}. {_way_out(*map(set, texts))} If this is "
        f"an edge list, say so with {flag('form')}."
    )


def _way_out(rows: set[str], columns: set[str]) -> str:
    """Filling in blanks would turn a misspelt name or a wrong total into a node."""
    if rows.isdisjoint(columns):
        return "Correct the names."
    if any(map(is_total, rows ^ columns)):
        return "Remove the totals, which are not the sums of the cells."
    if rows < columns:
        return (
            f"If these did not respond, set {advice(blank='unobserved')}; if they named nobody, "
            f"{advice(blank='zero')}; and if they are no nodes, "
            f"{advice(attributes=sorted(columns - rows)[:30])}."
        )
    return (
        f"Correct any name that is misspelt. If all are nodes, say with {flag('blank')} whether "
        "the ties that are left out are 'zero' or 'unobserved'."
    )


def _numbers(cells: NDArray, matrix: Matrix, layout: Layout, log: Log) -> NDArray:
    if cells.dtype.kind in "biuf":
        return decoded(cells.astype(np.float64), layout)
    n = len(cells)
    flat = cells.astype(object).ravel()
    # People fill the diagonal with dashes and the like.
    for at in range(0, n * n, n + 1):
        if not is_number(cell_text(flat[at])):
            flat[at] = "NA"

    def fault(at: int, cell: str) -> str:
        column = repr(matrix.rows[at % n]) if matrix.rows and matrix.columns else at % n + 1
        return (
            f"The cell {cell!r} on {matrix.place(at // n)}, column {column}, is not a number. "
            f"Say what it means with {flag('codes')}. If this is no matrix, set {flag('form')}."
        )

    values = tie_values(flat, fault, layout, log, matrix.separator == ";")
    missing = np.flatnonzero(np.isnan(values))
    warn_of_dots(flat[missing], layout, log)
    blank = missing[[isinstance(cell, str) and not cell.strip() for cell in flat[missing]]]
    blank = blank[:0] if "" in meanings(layout) else blank
    if len(blank) and matrix.separator == " " and layout.blank is None:
        raise InputError(
            f"The row on {matrix.place(int(blank[0]) // n)} has fewer than {n} values."
        )
    if len(blank) and (layout.blank == "zero" or not (layout.blank or (values == 0).any())):
        log.note("Blank cells mean 0.")
        values[blank] = 0
    elif len(blank) and layout.blank is None:
        log.warn(
            f"The matrix has zeros, so its {counted(len(blank), 'blank cell')}, first on "
            f"{matrix.place(int(blank[0]) // n)}, count as unobserved. {flag('blank')} takes "
            "'zero' or 'unobserved'."
        )
    return values.reshape(n, n)


def dense_ties(values: NDArray, log: Log, place: Callable[[int], str]) -> TieRows:
    """The cells of a square array that are not 0, row → column."""
    sources, targets = np.nonzero(values)
    kept = values[sources, targets].astype(np.float64)
    if hidden := int((np.isnan(kept) & (sources != targets)).sum()):
        log.note(f"Missing cells leave {counted(hidden, 'tie')} unobserved.")
    return TieRows(sources, targets, kept, place=lambda at: place(int(sources[at])))
