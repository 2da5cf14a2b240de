"""The senders and receivers in a table's rows, where a cell may name several or nobody."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io.common import column_names, tools
from jcrep_jax.io.common.attribute_cells import attribute_column
from jcrep_jax.io.common.codes import code_key, meanings
from jcrep_jax.io.common.columns import Columns
from jcrep_jax.io.common.draft import Answer
from jcrep_jax.io.common.label_cells import cell_text, is_missing
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.common.name_lists import is_list, is_nobody, names_in
from jcrep_jax.io.common.number_cells import IMPOSSIBLE_MARK
from jcrep_jax.io.common.options import Options, flag, listing
from jcrep_jax.io.edge_lists.incomplete_rows import incomplete
from jcrep_jax.io.edge_lists.survey_rows import unfinished_rows
from jcrep_jax.io.end_columns import name_evidence
from jcrep_jax.io.end_columns.candidates import Ends
from jcrep_jax.labels import LabelIndex, counted, unused_name

_TICKS = frozenset(["", "0", "1", "x", "yes", "no", "true", "false", "checked", "unchecked"])


@dataclass(frozen=True)
class Named:
    """Who names whom, as positions in `ids`. `rows` gives each tie's row, if they share rows."""

    ids: list[Hashable]
    sources: NDArray
    targets: NDArray
    answers: NDArray | None
    rows: NDArray | None = None


def ties_in(
    columns: Columns, ends: Ends, options: Options, log: Log, *, pairs_only: bool = False
) -> Named:
    """A tie from each row."""
    asked = options.blank is not None or name_evidence.is_respondent(columns.names[ends.source])
    all_named = np.zeros(columns.height, np.int8) if asked else None
    if not _answer_codes(options) and (plain := columns.plain_ends(ends.source, ends.targets[0])):
        return Named(*plain, all_named)
    index: dict[Hashable, int] = {}
    sources = _positions(*columns.labels(ends.source, log), index)
    if "" in index:
        raise incomplete(columns, ends, "source", np.flatnonzero(sources == index[""]))
    codes, labels = columns.labels(ends.targets[0], log)
    targets, answers = _answered(
        codes, labels, index, _coded_answers(columns, ends, index, options)
    )
    if answers is None:
        return Named(list(index), sources, targets, all_named)
    blank = np.flatnonzero(np.array([label == "" for label in labels])[codes])
    if cut := [row for row in blank.tolist() if pairs_only or columns.is_cut_short(row)]:
        raise incomplete(columns, ends, "target", np.array(cut))
    if coded := np.count_nonzero(answers) - len(blank):
        log.note(f"The target is a code, and no node, in {counted(int(coded), 'row')}.")
    if len(blank):
        expected = len(blank) > 1 or name_evidence.is_respondent(columns.names[ends.source])
        (log.note if expected else log.warn)(
            f"There is no target in {counted(len(blank), 'row')}, first on "
            f"{columns.place(int(blank[0]))}. Such a row names nobody, and its source stays a node."
        )
    return Named(list(index), sources, np.where(answers, sources, targets), answers)


def nominations_in(columns: Columns, ends: Ends, options: Options, log: Log) -> Named:
    """Several ties from each row."""
    codes, labels = columns.labels(ends.source, log)
    index = {label: at for at, label in enumerate(dict.fromkeys(filter(cell_text, labels)))}
    senders = np.array([index.get(label, -1) for label in labels], dtype=np.int32)[codes]
    _refuse_ticks(columns, ends, index)
    respondents = _Respondents(list(index), options)
    by_column = [respondents.named_in(columns, at, ends.mark, log) for at in ends.targets]
    names = [[x for cell in row for x in cell] or [""] for row in zip(*by_column, strict=True)]
    nameless = np.flatnonzero(senders < 0).tolist()
    if answered := [row for row in nameless if names[row] != [""]]:
        raise incomplete(columns, ends, "source", np.array(answered))
    for row in nameless:
        names[row] = []
    if nameless:
        where = columns.place(nameless[0])
        log.warn(f"Skipped {counted(len(nameless), 'row')} without any name, first on {where}.")
    rows = np.repeat(np.arange(len(names)), list(map(len, names)))
    codes, distinct = pd.factorize(np.fromiter((x for row in names for x in row), dtype=object))
    targets, answers = _answered(codes, list(distinct), index, _answer_codes(options))
    answers = np.zeros(len(rows), np.int8) if answers is None else answers
    is_quiet = np.bincount(rows, answers != Answer.NOBODY, columns.height) == 0
    by_name = dict(zip(columns.names, columns.values, strict=True))
    answers[unfinished_rows(by_name, is_quiet)[rows]] = Answer.UNFINISHED
    sources = senders[rows]
    return Named(list(index), sources, np.where(answers, sources, targets), answers, rows)


class _Respondents:
    """Finds their labels in cells, where a table of numbers may have turned them into text."""

    def __init__(self, labels: list[Hashable], options: Options) -> None:
        self._codes = meanings(options)
        self._index, self._texts = LabelIndex(labels), set(map(cell_text, labels))
        self._are_integers = all(isinstance(label, int) for label in labels)

    def named_in(
        self, columns: Columns, at: int, mark: str | None, log: Log
    ) -> list[list[Hashable]]:
        """The labels that each cell of a column names."""
        cells = columns.values[at]
        if cells.dtype == object and any(map(is_list, cells)):
            listed = [list(cell) if is_list(cell) else [cell] for cell in cells]
            text = cell_text if columns.as_text else lambda name: name
            return [self._labels([text(x) for x in cell if not is_missing(x)]) for cell in listed]
        codes, labels = columns.labels(at, log)
        parts = [
            self._labels(names_in(x, mark, self._texts) if mark and isinstance(x, str) else [x])
            for x in labels
        ]
        return [parts[code] for code in codes.tolist()]

    def _labels(self, names: Sequence[Hashable]) -> list[Hashable]:
        labels: list[Hashable] = []
        for name in names:
            if (at := self._index.find(name)) >= 0:
                labels.append(self._index[at])
            elif self._are_integers and cell_text(name).isdecimal():
                labels.append(int(cell_text(name)))
            elif not is_nobody(cell_text(name)) or (name != "" and code_key(name) in self._codes):
                labels.append(name)
        return labels


def _positions(codes: NDArray, labels: Sequence[Hashable], index: dict[Hashable, int]) -> NDArray:
    return np.array([index.setdefault(label, len(index)) for label in labels], np.int32)[codes]


def _answered(
    codes: NDArray,
    labels: list[Hashable],
    index: dict[Hashable, int],
    coded: dict[float | str, Answer],
) -> tuple[NDArray, NDArray | None]:
    """The targets' positions, which extend `index`, and the answers if any is not a name."""
    if not coded and "" not in labels:
        return _positions(codes, labels, index), None
    coded = {"": Answer.NOBODY} | coded
    answers = [coded.get(code_key(label), Answer.SOMEBODY) for label in labels]
    positions = [
        0 if answer else index.setdefault(label, len(index))
        for label, answer in zip(labels, answers, strict=True)
    ]
    return np.array(positions, np.int32)[codes], np.array(answers, np.int8)[codes]


def _answer_codes(options: Options) -> dict[float | str, Answer]:
    return {
        key: Answer.NOT_GIVEN if np.isnan(meaning) else Answer.NOBODY
        for key, meaning in meanings(options).items()
        if np.isnan(meaning) or meaning in (0, IMPOSSIBLE_MARK)
    }


def _coded_answers(
    columns: Columns, ends: Ends, senders: dict[Hashable, int], options: Options
) -> dict[float | str, Answer]:
    """Beside a column of values, the code 9 is meant for those, and must not remove node 9."""
    coded = _answer_codes(options)
    if not coded or len(columns.names) == 2:
        return coded
    ids = set(map(code_key, senders))
    numbers = [key for key in ids if isinstance(key, float)] or [np.nan]
    low, high = min(numbers) - 1, max(numbers) + 2
    return {
        key: answer
        for key, answer in coded.items()
        if key not in ids
        and not (isinstance(key, float) and low <= key <= high)
        and not _among_values(key, columns, ends, options)
    }


def _among_values(key: float | str, columns: Columns, ends: Ends, options: Options) -> bool:
    weights = column_names.weight_columns(columns.names) if columns.named else [2]
    if options.names_weight:
        weights = [column_names.pick(columns.names, options.weight, "weight")]
    cells = (set(columns.values[at].tolist()) for at in weights if at not in ends.columns)
    return any(key in map(code_key, distinct) for distinct in cells)


def _refuse_ticks(columns: Columns, ends: Ends, index: dict[Hashable, int]) -> None:
    """Taken for names, the ticks of a choice among people would make one node, called 1."""
    cells = {
        cell_text(x).strip().lower() for at in ends.targets for x in columns.cells(at, slice(500))
    }
    if len(ends.targets) > 2 and len(index) > 3 and cells - {""} and cells <= _TICKS:
        raise InputError(
            f"The columns of {flag('target')}, from {columns.names[ends.targets[0]]!r}, hold ticks "
            "and no names, and their own names match no respondent. Name each after its person, "
            f"as in `Friends [Ana]`, and name the respondents' column with {flag('source')}."
        )


def respondent_attributes(
    columns: Columns, spare: list[int], rows: NDArray, sources: NDArray, options: Options, log: Log
) -> pd.DataFrame:
    """The spare columns of each respondent's first row, indexed by the respondent's position."""
    respondents, first = np.unique(sources, return_index=True)
    later = rows != rows[first][np.searchsorted(respondents, sources)]
    if later.any() and options.layers is None and options.relation is None:
        log.warn(
            f"Some respondents have several rows, first on {columns.place(int(rows[later][0]))}, "
            f"which were merged. If ids start again in each class, set {flag('groups')}; for "
            f"waves, set {flag('waves')}."
        )
    found: dict[Hashable, pd.Series] = {}
    for at in tools.without_bookkeeping(columns.names, spare, log):
        name, cells = columns.names[at], columns.values[at][rows[first]]
        if not (at == 0 and column_names.is_row_names(name)):
            found[unused_name(cell_text(name), found) if columns.named else f"column_{at}"] = (
                attribute_column(name, cells, log, options.decimal, columns.separator == ";")
            )
    if found:
        log.note(f"Node attributes come from the columns {listing(found)}.")
    return pd.DataFrame(found, index=range(len(first))).set_axis(respondents)
