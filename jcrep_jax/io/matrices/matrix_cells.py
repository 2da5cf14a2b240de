"""The cells of an adjacency matrix as numbers, with its columns matched to its rows."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io.common import limits
from jcrep_jax.io.common.codes import (
    NEGATION,
    code_key,
    codes_advice,
    decoded,
    meanings,
    tie_values,
    warn_of_dots,
)
from jcrep_jax.io.common.column_names import is_total
from jcrep_jax.io.common.draft import TieRows
from jcrep_jax.io.common.label_cells import cell_text
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.common.number_cells import is_number, is_value
from jcrep_jax.io.common.options import Options, advice, flag, listing
from jcrep_jax.io.matrices.block import Block, is_numbering, loose_name
from jcrep_jax.labels import counted

_SAMPLE = 200  # rows


def _completed(block: Block, filler: str) -> Block:
    """A cross-tabulation lacks the rows and columns of nodes that sent or received nothing."""
    if block.rows is None or block.columns is None:
        return block
    row_names, column_names = (set(map(loose_name, names)) for names in (block.rows, block.columns))
    if row_names == column_names or row_names.isdisjoint(column_names):
        return block
    rows = [*block.rows, *(name for name in block.columns if loose_name(name) not in row_names)]
    columns = [
        *block.columns,
        *(name for name in block.rows if loose_name(name) not in column_names),
    ]
    limits.check_cells(len(rows), len(columns))
    cells = np.full((len(rows), len(columns)), filler, dtype=object)
    texts = {cell_text(cell).strip() for cell in set(block.cells.ravel().tolist())}
    # In a sheet of ticks, the blanks of those who did answer are zeros.
    ticks = texts.isdisjoint(["0", "0.0", "0,0"]) and "" in texts and block.cells.dtype == object
    own = np.where(block.cells == "", "0", block.cells) if ticks else block.cells
    cells[: len(block.rows), : len(block.columns)] = own
    return replace(block, cells=cells, rows=rows, columns=columns)


def _lacks_only_rows(block: Block) -> bool:
    rows, columns = (set(map(loose_name, names or ())) for names in (block.rows, block.columns))
    return rows < columns and not any(map(is_total, columns - rows))


def square_values(
    block: Block, options: Options, log: Log
) -> tuple[list[Hashable] | None, NDArray]:
    """The labels, if any, and the numbers with the columns in the order of the rows."""
    if block.rows and block.columns and len(block.rows) == len(block.columns):
        distinct = set(map(loose_name, block.rows)).isdisjoint(map(loose_name, block.columns))
        if distinct and is_numbering(block.rows) and not is_numbering(block.columns):
            log.note("The rows are only numbered, so they are taken in the order of the columns.")
            block = replace(block, rows=None)
    height, width = block.cells.shape
    for side, names in (("row", block.rows), ("column", block.columns)):
        for name, count in Counter(names or ()).items():
            if name == "" or count > 1:
                at = max(at for at, other in enumerate(names or ()) if other == name)
                where = f"on {block.place(at)}" if side == "row" else f"at position {at + 1}"
                fault = "has no name" if name == "" else f"repeats the name {name!r}"
                raise InputError(f"In the matrix, the {side} {where} {fault}.")
    _refuse_answers_in_words(block, options)
    if options.blank is not None:
        if (completed := _completed(block, "")) is not block:
            log.note("Rows and columns that the matrix lacks count as blank.")
        block = completed
    elif block.by_respondent and _lacks_only_rows(block):
        block = _completed(block, "0")  # The caller marks them as non-respondents.
    cells = block.cells
    if block.rows is not None and block.columns is not None:
        cells = cells[:, column_order(block.rows, block.columns, log)]
    elif height != width:
        raise InputError(
            f"The matrix has {height} rows and {width} columns, but must be square. If this is "
            f"an edge list, say so with {flag('form')}."
        )
    names = block.rows if block.rows is not None else block.columns
    values = _numbers(cells, block, options, log)
    return None if names is None else list(names), values


def _refuse_answers_in_words(block: Block, options: Options) -> None:
    """A scale such as never, seldom and often needs its codes, whatever else is amiss."""
    if block.cells.dtype != object:
        return
    texts = {cell_text(cell).strip() for cell in set(block.cells[:_SAMPLE].ravel().tolist())}
    words = sorted(x for x in texts if not is_value(x) and code_key(x) not in meanings(options))
    if len(words) < 8 and any(map(NEGATION.match, words)):
        example = {word: "absent" if NEGATION.match(word) else "present" for word in words}
        raise InputError(
            f"The cells hold the words {listing(words)}. Say what each means, as in "
            f"{codes_advice(example, options)}."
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
            f"{advice(blank='zero')}. Remove any that is no node."
        )
    return (
        f"Correct any name that is misspelt. If all are nodes, say with {flag('blank')} whether "
        "the ties that are left out are 'zero' or 'unobserved'."
    )


def _numbers(cells: NDArray, block: Block, options: Options, log: Log) -> NDArray:
    if cells.dtype.kind in "biuf":
        return decoded(cells.astype(np.float64), options)
    n = len(cells)
    flat = cells.astype(object).ravel()
    # People fill the diagonal with dashes and the like.
    for at in range(0, n * n, n + 1):
        if not is_number(cell_text(flat[at])):
            flat[at] = "NA"

    def fault(at: int, cell: str) -> str:
        column = repr(block.rows[at % n]) if block.rows and block.columns else at % n + 1
        return (
            f"The cell {cell!r} on {block.place(at // n)}, column {column}, is not a number. "
            f"Say what it means with {flag('codes')}. If this is no matrix, set {flag('form')}."
        )

    values = tie_values(flat, fault, options, log, block.separator == ";")
    missing = np.flatnonzero(np.isnan(values))
    warn_of_dots(flat[missing], options, log)
    blank = missing[[isinstance(cell, str) and not cell.strip() for cell in flat[missing]]]
    blank = blank[:0] if "" in meanings(options) else blank
    if len(blank) and block.separator == " " and options.blank is None:
        raise InputError(f"The row on {block.place(int(blank[0]) // n)} has fewer than {n} values.")
    if len(blank) and (options.blank == "zero" or not (options.blank or (values == 0).any())):
        log.note("Blank cells mean 0.")
        values[blank] = 0
    elif len(blank) and options.blank is None:
        log.warn(
            f"The matrix has zeros, so its {counted(len(blank), 'blank cell')}, first on "
            f"{block.place(int(blank[0]) // n)}, count as unobserved. {flag('blank')} takes "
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
