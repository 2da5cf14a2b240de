"""An adjacency matrix in a sheet: recognising one, and matching its columns to its rows."""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io import headers
from jcrep_jax.io.draft import Ties
from jcrep_jax.io.grid import HEAD_ROWS, Grid
from jcrep_jax.io.names import cell_text, text_labels
from jcrep_jax.io.numbers import is_number, is_value, parse_numbers
from jcrep_jax.io.options import Log, Options, counted, flag, listing


@dataclass(frozen=True)
class Block:
    """The cells of a matrix, with the names that it has."""

    cells: NDArray
    rows: Sequence[Hashable] | None
    columns: Sequence[Hashable] | None
    place: Callable[[int], str]
    separator: str | None = None


def find_matrix(grid: Grid, options: Options, log: Log) -> Block | None:
    """The matrix in a grid, or None if it is an edge list."""
    forced = options.form == "matrix"
    first, height, width = grid.row(0), grid.height, grid.width
    if not forced:
        asked = options.source is not None or options.target is not None
        if asked or options.form == "edgelist" or width < 2 or height < 2:
            return None
        ends = headers.end_columns(first)
        if ends and (height != width or first[ends[0]] not in grid.cells[1:, 0]):
            return None
    if options.header is not False and (block := _named_both_ways(grid, forced, log)):
        return block
    corner = [grid.row(at)[:HEAD_ROWS] for at in range(min(height, HEAD_ROWS))]
    top = options.header or (options.header is None and not all(map(is_value, corner[0][1:])))
    top = top or (options.header is None and height == width + 1 and _counts_up(first))
    left = not all(is_value(row[0]) for row in corner[top:])
    left = left or (width == height + 1 - top and width > 3 and _counts_up(grid.cells[top:, 0]))
    inner = [row[left:] for row in corner[top:]]
    if not forced and not _looks_like_matrix(inner, height - top, width - left, top or left, log):
        return None
    body = grid.rows(slice(int(top), None))
    rows = text_labels(list(body.cells[:, 0]), log) if left else None
    columns = text_labels(first[left:], log) if top else None
    return Block(body.cells[:, int(left) :], rows, columns, body.place, grid.separator)


def _counts_up(cells: Sequence[str] | NDArray) -> bool:
    texts = [cell.strip() for cell in cells]
    return len(texts) > 3 and any(
        texts == [str(at + start) for at in range(len(texts))] for start in (0, 1)
    )


def _named_both_ways(grid: Grid, forced: bool, log: Log) -> Block | None:
    first, body = grid.row(0), grid.rows(slice(1, None))
    if body.height > 20 * grid.width and not forced:
        return None
    # R leaves the corner out, and so does a file whose cells are separated by spaces.
    no_corner = bool(first[0]) and not first[-1]
    names = first[:-1] if no_corner else first[1:]
    quiet = Log()
    columns, rows = text_labels(names, quiet), text_labels(list(body.cells[:, 0]), quiet)
    shared = len({_loose(name) for name in columns if name} & {_loose(name) for name in rows})
    square = len(rows) == len(columns)
    open_corner = no_corner or not first[0]
    if open_corner:
        named = square or (len(columns) > 3 and not headers.is_stock_header(names))
        named = named or (shared > 1 and not all(map(is_number, names)))
        # Without a corner, a first row of numbers may just be a short row of the matrix.
        named = named and not (no_corner and all(map(is_value, names)) and shared < len(names))
    elif is_number(first[0]) or first[0] in rows:
        named = square and shared == len(rows) > 3
    else:
        named = shared > max(len(columns) / 2, 1) or (forced and not all(map(is_value, names)))
    inner = [cell for row in body.cells[:HEAD_ROWS, 1:HEAD_ROWS] for cell in row]
    matched = shared == len(rows) == len(columns)
    if not named or not (forced or matched or sum(map(is_value, inner)) > 0.6 * len(inner)):
        return None
    log.extend(quiet)
    return Block(body.cells[:, 1:], rows, columns, body.place, grid.separator)


def _looks_like_matrix(
    inner: list[list[str]], height: int, width: int, named: bool, log: Log
) -> bool:
    off_diagonal = [cell for i, row in enumerate(inner) for j, cell in enumerate(row) if i != j]
    if width < 2 or sum(map(is_value, off_diagonal)) < 0.9 * len(off_diagonal):
        return False
    if height != width:
        # Sources and targets that are mostly 0 are the edge of a matrix that is not square.
        leading = [cell for row in inner for cell in row[:2]]
        zeros = sum(bool(re.fullmatch(r"0([.,]0*(e\+00)?)?", cell)) for cell in off_diagonal)
        binary = set(leading) <= {"0", "1"} and len(leading) > 4 and not named
        return width > 2 and (binary or (width > 4 and zeros > len(off_diagonal) / 2 and not named))
    hollow = all(
        not row[at].strip("0.,e+-") or not is_number(row[at]) for at, row in enumerate(inner)
    )
    binary = {cell for cell in off_diagonal if is_number(cell)} <= {"0", "1"}
    verdict = width > 4 or (width > 2 and (hollow or binary)) or (hollow and binary)
    if width in (3, 4) and not hollow:
        log.warn(
            f"These {height} × {width} numbers could be a matrix or an edge list, and were read as "
            f"{'a matrix' if verdict else 'an edge list'}. {flag('form')} settles it."
        )
    return verdict


def _loose(name: Hashable) -> str:
    """A name as it survives R's `make.names`, in any case."""
    return re.sub(r"^x(?=[\d.])", "", re.sub(r"\W", ".", cell_text(name).strip().casefold()))


def square_values(
    block: Block, options: Options, log: Log
) -> tuple[list[Hashable] | None, NDArray]:
    """The labels, if any, and the numbers with the columns in the order of the rows."""
    height, width = block.cells.shape
    for side, names in (("row", block.rows), ("column", block.columns)):
        for name, count in Counter(names or ()).items():
            if name == "" or count > 1:
                at = max(at for at, other in enumerate(names or ()) if other == name)
                where = f"on {block.place(at)}" if side == "row" else f"at position {at + 1}"
                fault = "has no name" if name == "" else f"repeats the name {name!r}"
                raise InputError(f"The matrix {side} {where} {fault}.")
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
    spellings: tuple[Callable[[Hashable], Hashable], ...] = (lambda name: name, cell_text, _loose)
    for spell in spellings:
        position = {spell(name): at for at, name in enumerate(columns)}
        if len(position) == len(columns) == len(rows) and set(position) == set(map(spell, rows)):
            if spell is _loose:
                log.note("Column names match the row names apart from case and punctuation.")
            return [position[spell(name)] for name in rows]
    stock = [[f"{prefix}{at + 1}" for at in range(len(rows))] for prefix in ("V", "X", "")]
    stock.append([str(at) for at in range(len(rows))])
    texts = [list(map(cell_text, names)) for names in (rows, columns)]
    if len(rows) == len(columns) and texts[1] in stock and set(texts[0]).isdisjoint(texts[1]):
        log.note("The columns are only numbered, so they are taken in the order of the rows.")
        return list(range(len(rows)))
    faults = [
        f"only {side} are called {listing(lone, 5)}"
        for side, own, other in (("rows", *texts), ("columns", *texts[::-1]))
        if (lone := sorted(set(own) - set(other)))
    ]
    raise InputError(
        f"A matrix needs the same names on its rows and columns, but {' and '.join(faults)}. "
        f"Give a non-respondent a row of NA. If this is an edge list, say so with {flag('form')}."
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
