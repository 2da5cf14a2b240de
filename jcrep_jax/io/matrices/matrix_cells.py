"""The cells of an adjacency matrix as numbers, with its columns matched to its rows."""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io.common import limits
from jcrep_jax.io.common.draft import Ties
from jcrep_jax.io.common.label_cells import cell_text
from jcrep_jax.io.common.number_cells import is_number, parse_numbers
from jcrep_jax.io.common.options import Log, Options, flag, listing
from jcrep_jax.labels import counted


@dataclass(frozen=True)
class Block:
    """The cells of a matrix, with the names that it has."""

    cells: NDArray
    rows: Sequence[Hashable] | None
    columns: Sequence[Hashable] | None
    place: Callable[[int], str]
    separator: str | None = None


def loose_name(name: Hashable) -> str:
    """A name as it survives R's `make.names`, in any case."""
    return re.sub(r"^x(?=[\d.])", "", re.sub(r"\W", ".", cell_text(name).strip().casefold()))


def is_numbering(names: Sequence[Hashable]) -> bool:
    """Whether names only count, as R's V1, V2, ... and pandas' 0, 1, ... do."""
    texts = list(map(cell_text, names))
    return any(
        all(text == f"{prefix}{at}" for at, text in enumerate(texts, start))
        for prefix, start in (("V", 1), ("X", 1), ("", 1), ("", 0))
    )


def _without_text_columns(block: Block, log: Log) -> Block:
    """Remarks and attributes often stand beside the matrix."""
    if block.rows is None or block.columns is None or len(block.columns) <= len(block.rows):
        return block
    known = set(map(loose_name, block.rows))
    extra = [
        at
        for at, name in enumerate(block.columns)
        if loose_name(name) not in known
        and not any(is_number(cell_text(cell)) for cell in block.cells[:, at])
    ]
    if len(block.columns) - len(extra) != len(block.rows):
        return block
    log.warn(f"Ignored columns that are not nodes: {listing(block.columns[at] for at in extra)}.")
    columns = [name for at, name in enumerate(block.columns) if at not in extra]
    return replace(block, cells=np.delete(block.cells, extra, axis=1), columns=columns)


def _completed(block: Block, log: Log) -> Block:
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
    cells = np.full((len(rows), len(columns)), "", dtype=object)
    cells[: len(block.rows), : len(block.columns)] = block.cells
    log.note("Rows and columns that the matrix lacks count as blank.")
    return replace(block, cells=cells, rows=rows, columns=columns)


def square_values(
    block: Block, options: Options, log: Log
) -> tuple[list[Hashable] | None, NDArray]:
    """The labels, if any, and the numbers with the columns in the order of the rows."""
    block = _without_text_columns(block, log)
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
    if options.blank is not None:
        block = _completed(block, log)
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
    _refuse_totals(names, values)
    return None if names is None else list(names), values


def column_order(rows: Sequence[Hashable], columns: Sequence[Hashable], log: Log) -> list[int]:
    spellings: tuple[Callable[[Hashable], Hashable], ...] = (
        lambda name: name,
        cell_text,
        loose_name,
    )
    for spell in spellings:
        position = {spell(name): at for at, name in enumerate(columns)}
        if len(position) == len(columns) == len(rows) and set(position) == set(map(spell, rows)):
            if spell is loose_name:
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
        f"{' and '.join(faults) or 'some are repeated'}. "
        f"Correct the names, or say with {flag('blank')} whether the ties that are left out are "
        f"'zero' or 'unobserved'. If this is an edge list, say so with {flag('form')}."
    )


def _numbers(cells: NDArray, block: Block, options: Options, log: Log) -> NDArray:
    if cells.dtype.kind in "biuf":
        return cells.astype(np.float64)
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
            f"Write NA for an unobserved tie. If this is no matrix, set {flag('form')}."
        )

    values = parse_numbers(flat, fault, log, options.decimal, block.separator == ";")
    missing = np.flatnonzero(np.isnan(values))
    blank = missing[[isinstance(cell, str) and not cell.strip() for cell in flat[missing]]]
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


def _refuse_totals(names: Sequence[Hashable] | None, values: NDArray) -> None:
    last = cell_text(names[-1]) if names else ""
    if re.fullmatch(r"(?i)(grand )?totals?|sum|summe|all", last) and len(values) > 2:
        with np.errstate(all="ignore"):
            sums = np.nansum(values[:-1, :-1], axis=1)
        if np.allclose(sums, values[:-1, -1]):
            raise InputError(f"The last row and column, {last!r}, are totals. Remove them.")


def dense_ties(values: NDArray, log: Log, place: Callable[[int], str] | None = None) -> Ties:
    """The cells of a square array that are not 0, row → column."""
    sources, targets = np.nonzero(values)
    kept = values[sources, targets].astype(np.float64)
    if hidden := int((np.isnan(kept) & (sources != targets)).sum()):
        log.note(f"Missing cells leave {counted(hidden, 'tie')} unobserved.")
    return Ties(sources, targets, kept, place=place and (lambda at: place(int(sources[at]))))
