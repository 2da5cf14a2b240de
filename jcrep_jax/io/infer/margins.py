"""What stands around a matrix and is no node: totals, and the attributes of its rows."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import cast

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.io import column_names
from jcrep_jax.io.build.matrix import LAST_COLUMN, LAST_ROW, Block, without_margins
from jcrep_jax.io.column_names import is_total
from jcrep_jax.io.label_cells import cell_text, is_numbering, loose_name
from jcrep_jax.io.layout import Layout, listing
from jcrep_jax.io.log import Log
from jcrep_jax.io.value_cells import code_key, is_number, is_value, meanings, numbers_or_nan


def with_margins(blocks: dict[str, Block], layout: Layout, log: Log) -> Layout:
    found = replace(layout, totals=layout.totals or [], attributes=layout.attributes or [])
    totals, attributes = cast(list[str], found.totals), cast(list[str], found.attributes)
    # Each that is found goes before the next is sought: text, then sums, then other numbers.
    for block in blocks.values():
        attributes += _attributes(without_margins(block, found), layout, text_only=True)
        totals += _totals_of(without_margins(block, found), log) if layout.totals is None else []
        attributes += _attributes(without_margins(block, found), layout, text_only=False)
    if guessed := attributes[len(layout.attributes or ()) :]:
        log.warn(f"Columns that are not nodes: {listing(guessed)}. They became attributes.")
    return replace(
        layout,
        totals=list(dict.fromkeys(totals)) or layout.totals,
        attributes=attributes or layout.attributes,
    )


def _totals_of(block: Block, log: Log) -> list[str]:
    """Totals are known by their sums, whatever they are called."""
    height, width = block.cells.shape
    if min(height, width) < 3:
        return []
    rows = _suspects(block.rows, block.columns, height, width)
    columns = _suspects(block.columns, block.rows, width, height)
    if not rows and not columns and height == width and _may_end_in_totals(block):
        both = _totals(block, [height - 1], [width - 1])
        rows, columns = both if all(both) else ([], [])
    elif rows or columns:
        rows, columns = _totals(block, rows, columns)
    if block.rows and is_total(block.rows[-1]) and height - 1 not in rows and height == width:
        log.warn(f"{block.rows[-1]!r} was read as a node, since it does not hold the cells' sums.")
    found = [cell_text(block.rows[at]) if block.rows else LAST_ROW for at in rows]
    found += [cell_text(block.columns[at]) if block.columns else LAST_COLUMN for at in columns]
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
    return called or [count - 1] * (count == other_count + 1)


def _may_end_in_totals(block: Block) -> bool:
    """A node's own cell is 0 or 1, and that of two totals is their sum."""
    corner = numbers_or_nan(block.cells[-1:, -1:])[0, 0]
    return bool(corner > 2 and np.isclose(corner, np.nansum(numbers_or_nan(block.cells[-1:, :-1]))))


def _totals(block: Block, rows: list[int], columns: list[int]) -> tuple[list[int], list[int]]:
    values = numbers_or_nan(block.cells)
    return (
        _summing(values, rows, columns, block.rows),
        _summing(values.T, columns, rows, block.columns),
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


def _attributes(block: Block, layout: Layout, *, text_only: bool) -> list[str]:
    """A column that no row is named after is an attribute, or else a non-respondent."""
    if block.rows is None or block.columns is None:
        return []
    known, names = set(map(loose_name, block.rows)), block.columns
    lone = [at for at, name in enumerate(names) if loose_name(name) not in known]
    if len(lone) == len(names) and len(names) > len(known) and is_numbering(names[-len(known) :]):
        lone = lone[: -len(known)]
    if not lone or 2 * (len(names) - len(lone)) < len(known):
        return []
    answers = np.delete(block.cells, lone, axis=1)
    if text_only:
        # Words that have a code, or that stand among the ties too, are answers.
        said = {*meanings(layout), *map(code_key, set(answers.ravel().tolist()))}
        extra = [at for at in lone if _holds_text(block.cells[:, at], names[at], said)]
    else:
        ties = numbers_or_nan(answers)
        extra = [
            at for at in lone if _unlike_ties(numbers_or_nan(block.cells[:, [at]]), ties, names[at])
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
