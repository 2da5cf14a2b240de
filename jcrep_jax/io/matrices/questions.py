"""Matrices inside a survey: a column of names anywhere, and columns such as `Friends [Ana]`."""

import re
from collections import defaultdict
from collections.abc import Container, Hashable, Iterator, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.io.common import column_names, tools
from jcrep_jax.io.common.columns import Columns
from jcrep_jax.io.common.label_cells import cell_text, text_labels
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.common.number_cells import MISSING, is_number, is_value, numbers_or_nan
from jcrep_jax.io.common.options import Options, advice
from jcrep_jax.io.edge_lists.survey_rows import without_left_out_rows
from jcrep_jax.io.matrices.block import Block, loose_name
from jcrep_jax.labels import LabelIndex

Affix: TypeAlias = tuple[str, str]
"""What a question's columns have before and after each name."""

_BOUNDARY = re.compile(r"(?<=[\W_])(?=[^\W_])|(?<=[^\W\d])(?=\d)|(?<=[a-z])(?=[A-Z])")
_NAME_END = re.compile(r"(?<=[^\W_])(?=[\W_])")
# R numbers columns with these, whatever the rows are called.
_NO_QUESTION = {("V", ""), ("X", "")}
_SAMPLE = 60


def question_blocks(
    columns: Columns, captions: Sequence[str], options: Options, log: Log
) -> dict[str, Block]:
    """A matrix for each question whose columns are named after the values of another column.

    Where the names only number the choices, the `captions` say whom each stands for.
    """
    columns = without_left_out_rows(columns, log)
    by_name = _blocks(columns, columns.names, options, own := Log())
    if len(captions) == len(columns.names) and any(captions):
        by_caption = _blocks(columns, captions, options, other := Log())
        nodes = [[block.columns for block in x.values()] for x in (by_name, by_caption)]
        if by_caption and nodes[0] != nodes[1]:
            log.extend(other)
            log.note("The columns' longer names say whom each stands for.")
            return by_caption
    log.extend(own)
    return by_name


def _blocks(
    columns: Columns, headings: Sequence[Hashable], options: Options, log: Log
) -> dict[str, Block]:
    height, width = len(columns.values[0]), len(columns.names)
    if width < 4 or not 1 < height <= 20 * width or column_names.end_columns(columns.names):
        return {}
    readings: dict[str, list[tuple[Affix, int]]] = defaultdict(list)
    for at, name in enumerate(headings):
        for affix, core in _splits(cell_text(name).strip()):
            readings[loose_name(core)].append((affix, at))
    found = {
        at: _questions(columns, headings, at, readings)
        for at in _name_columns(columns, options, readings)
    }
    # A record's number can run over the same values as the ids, but then people name themselves.
    fit = {
        at: (_rows_named(columns, at, readings), -_own_ticks(columns, at, found[at]))
        for at in found
        if found[at]
    }
    own = max(fit, key=fit.__getitem__, default=None)
    if own is None or (own == 0 and ("", "") in found[own] and headings is columns.names):
        return {}
    questions = found[own]
    taken = {own, *(at for members in questions.values() for at in members)}
    beside = {columns.names[at]: columns.values[at] for at in range(width) if at not in taken}
    if options.target is not None:
        asked = set(column_names.pick_targets(columns.names, options.target)) - {own}
        questions = {affix: x for affix, x in questions.items() if asked == set(x)}
    if not questions:
        return {}
    codes, labels = columns.labels(own, log)
    rows = [labels[code] for code in codes]
    log.note(f"Column {columns.names[own]!r} names the rows.")
    for at in (at for at in fit if fit[at] == fit[own]):
        if list(map(cell_text, columns.values[at])) != list(map(cell_text, columns.values[own])):
            other = advice(source=column_names.to_pick(columns.names, at))
            log.warn(f"Column {columns.names[at]!r} could name the rows too. If so, set {other}.")
    return {
        re.sub(r"^[\W_]+|[\W_]+$", "", "".join(affix)): Block(
            _cells([columns.values[at] for at in members], any(affix)),
            rows,
            _as_rows_spell(list(members.values()), rows),
            columns.place,
            columns.separator,
            beside,
            by_respondent=any(affix),  # Among bare names, a column without a row may be no node.
        )
        for affix, members in questions.items()
    }


def _cells(columns: list[NDArray], is_question: bool) -> NDArray:
    """In a typed table, a box that was not ticked is missing. It is blank, as in a text file."""
    cells = np.column_stack([column.astype(object) for column in columns])
    if is_question and (missing := pd.isna(cells)).any() and not (numbers_or_nan(cells) == 0).any():
        cells[missing] = ""
    return cells


def _splits(name: str) -> Iterator[tuple[Affix, str]]:
    """The ways in which a column's name could be a node's with something around it."""
    yield ("", ""), name
    if len(name) < 400:
        end = len(name) - name.endswith(("]", ")", "."))
        for start in (found.start() for found in _BOUNDARY.finditer(name, 0, end)):
            yield (name[:start], name[end:]), name[start:end]
        for stop in (found.start() for found in _NAME_END.finditer(name)):
            yield ("", name[stop:]), name[:stop]


def _name_columns(columns: Columns, options: Options, readings: Container[str]) -> list[int]:
    if options.source is not None:
        return [column_names.pick(columns.names, options.source, "source")]
    found, bookkeeping = [], tools.bookkeeping(columns.names)
    for at, (name, values) in enumerate(zip(columns.names, columns.values, strict=True)):
        top = [] if is_number(cell_text(name)) else list(map(cell_text, values[:_SAMPLE]))
        distinct = len(set(top)) > 0.8 * len(top) and at not in bookkeeping
        if distinct and any(loose_name(label) in readings for label in text_labels(top, Log())):
            found.append(at)
    return found


def _rows_named(columns: Columns, at: int, readings: Container[str]) -> int:
    return sum(loose_name(label) in readings for label in set(columns.labels(at, Log())[1]))


def _own_ticks(columns: Columns, own: int, questions: dict[Affix, dict[int, str]]) -> int:
    codes, labels = columns.labels(own, Log())
    row_of = {loose_name(labels[code]): row for row, code in enumerate(codes)}
    cells = [
        columns.values[at][row_of[loose_name(name)]]
        for members in questions.values()
        for at, name in members.items()
        if loose_name(name) in row_of
    ]
    return int((numbers_or_nan(np.array(cells, dtype=object)) > 0).sum())


def _questions(
    columns: Columns,
    headings: Sequence[Hashable],
    own: int,
    readings: dict[str, list[tuple[Affix, int]]],
) -> dict[Affix, dict[int, str]]:
    """For each affix that fits most rows, its columns and the names in them."""
    codes, labels = columns.labels(own, Log())
    rows = [loose_name(labels[code]) for code in codes]
    if loose_name(columns.names[own]) in rows:
        return {}
    matched: dict[Affix, dict[int, int]] = defaultdict(dict)
    for row, label in enumerate(rows):
        for affix, at in readings.get(label, ()):
            matched[affix][at] = row
    found = {}
    for affix, diagonal in matched.items():
        fewest = 2 if any(affix) and not any(label.isdecimal() for label in rows) else 3
        if affix in _NO_QUESTION or len(diagonal) < max(fewest, 0.6 * len(rows)):
            continue
        if _holds_ties(columns, diagonal, labels):
            cores = (dict(_splits(cell_text(name).strip())).get(affix) for name in headings)
            found[affix] = {at: core for at, core in enumerate(cores) if core and at != own}
    return {("", ""): found["", ""]} if ("", "") in found else found


def _holds_ties(columns: Columns, diagonal: dict[int, int], labels: Sequence[Hashable]) -> bool:
    """In a survey with the ids 1 to 3, friend1 to friend3 are no matrix."""
    sample = [cell_text(x).strip() for at in list(diagonal)[:_SAMPLE] for x in columns.values[at]]
    own = {cell_text(columns.values[at][row]).strip() for at, row in diagonal.items()}
    hollow = len(set(filter(is_number, own))) < 3 and all(len(cell) < 12 for cell in own)
    # Answers may be words, such as "often", but few, and not names.
    words = {cell for cell in sample if not is_value(cell)}
    people = set(map(cell_text, (*labels, *columns.names)))
    return (
        hollow
        and len(words) < 8
        and words.isdisjoint(people)
        and not are_nominations(sample, labels, len(diagonal))
    )


def are_nominations(cells: Sequence[str], labels: Sequence[Hashable], width: int) -> bool:
    """Whether cells name many of the rows, and not just hold small numbers beside zeros."""
    distinct = {cell for cell in cells if cell.lower() not in MISSING}
    named = distinct & set(map(cell_text, labels))
    if not all(map(is_number, named)):
        return 2 * len(named) > len(distinct) > 1
    return "0" not in distinct and len(named) > 2 and len(named) >= width and len(labels) > width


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
