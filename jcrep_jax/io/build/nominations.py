"""The senders and receivers in a table's rows, where a cell may name several or nobody."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io import column_names
from jcrep_jax.io.draft import Answer
from jcrep_jax.io.label_cells import (
    GAPS,
    SPREADSHEET_ERROR,
    cell_text,
    is_list,
    is_missing,
    is_nobody,
    names_in,
)
from jcrep_jax.io.layout import Layout, advice, flag
from jcrep_jax.io.log import Log
from jcrep_jax.io.tables import Columns, unfinished_rows
from jcrep_jax.io.value_cells import IMPOSSIBLE_MARK, code_key, meanings
from jcrep_jax.labels import LabelIndex, counted

_TICKS = frozenset(["", "0", "1", "x", "yes", "no", "true", "false", "checked", "unchecked"])
_FEW = 0.1  # of the rows


class Ends(NamedTuple):
    """The column of senders, those of receivers, and the mark between names in one cell."""

    source: int
    targets: tuple[int, ...]
    mark: str | None = None
    is_survey: bool = False

    @property
    def columns(self) -> tuple[int, ...]:
        return (self.source, *self.targets)

    @property
    def nominates(self) -> bool:
        """Whether a row is a respondent, and not a tie."""
        return len(self.targets) > 1 or self.mark is not None or self.is_survey


@dataclass(frozen=True)
class Named:
    """Who names whom, as positions in `ids`. `rows` gives each tie's row, if they share rows."""

    ids: list[Hashable]
    sources: NDArray
    targets: NDArray
    answers: NDArray | None
    rows: NDArray | None = None


def ties_in(
    columns: Columns, ends: Ends, layout: Layout, log: Log, *, pairs_only: bool = False
) -> Named:
    """A tie from each row."""
    asked = layout.blank is not None or column_names.is_respondent(columns.names[ends.source])
    all_named = np.zeros(columns.height, np.int8) if asked else None
    if not _answer_codes(layout) and (plain := columns.plain_ends(ends.source, ends.targets[0])):
        return Named(*plain, all_named)
    index: dict[Hashable, int] = {}
    sources = _positions(*columns.labels(ends.source, log), index)
    if "" in index:
        raise incomplete(columns, ends, "source", np.flatnonzero(sources == index[""]))
    codes, labels = columns.labels(ends.targets[0], log)
    targets, answers = _answered(codes, labels, index, _coded_answers(columns, ends, index, layout))
    if answers is None:
        return Named(list(index), sources, targets, all_named)
    blank = np.flatnonzero(np.array([label == "" for label in labels])[codes])
    if cut := [row for row in blank.tolist() if pairs_only or columns.is_cut_short(row)]:
        raise incomplete(columns, ends, "target", np.array(cut))
    if coded := np.count_nonzero(answers) - len(blank):
        log.note(f"The target is a code, and no node, in {counted(int(coded), 'row')}.")
    if len(blank):
        expected = len(blank) > 1 or column_names.is_respondent(columns.names[ends.source])
        (log.note if expected else log.warn)(
            f"There is no target in {counted(len(blank), 'row')}, first on "
            f"{columns.place(int(blank[0]))}. Such a row names nobody, and its source stays a node."
        )
    return Named(list(index), sources, np.where(answers, sources, targets), answers)


def nominations_in(columns: Columns, ends: Ends, layout: Layout, log: Log) -> Named:
    """Several ties from each row."""
    codes, labels = columns.labels(ends.source, log)
    index = {label: at for at, label in enumerate(dict.fromkeys(filter(cell_text, labels)))}
    senders = np.array([index.get(label, -1) for label in labels], dtype=np.int32)[codes]
    _refuse_ticks(columns, ends, index)
    respondents = _Respondents(list(index), layout)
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
    targets, answers = _answered(codes, list(distinct), index, _answer_codes(layout))
    answers = np.zeros(len(rows), np.int8) if answers is None else answers
    is_quiet = np.bincount(rows, answers != Answer.NOBODY, columns.height) == 0
    by_name = dict(zip(columns.names, columns.values, strict=True))
    answers[unfinished_rows(by_name, is_quiet)[rows]] = Answer.UNFINISHED
    sources = senders[rows]
    return Named(list(index), sources, np.where(answers, sources, targets), answers, rows)


class _Respondents:
    """Finds their labels in cells, where a table of numbers may have turned them into text."""

    def __init__(self, labels: list[Hashable], layout: Layout) -> None:
        self._codes = meanings(layout)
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


def _answer_codes(layout: Layout) -> dict[float | str, Answer]:
    return {
        key: Answer.NOT_GIVEN if np.isnan(meaning) else Answer.NOBODY
        for key, meaning in meanings(layout).items()
        if np.isnan(meaning) or meaning in (0, IMPOSSIBLE_MARK)
    }


def _coded_answers(
    columns: Columns, ends: Ends, senders: dict[Hashable, int], layout: Layout
) -> dict[float | str, Answer]:
    """Beside a column of values, the code 9 is meant for those, and must not remove node 9."""
    coded = _answer_codes(layout)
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
        and not _among_values(key, columns, ends, layout)
    }


def _among_values(key: float | str, columns: Columns, ends: Ends, layout: Layout) -> bool:
    weights = column_names.weight_columns(columns.names) if columns.named else [2]
    if layout.names_weight:
        weights = [column_names.pick(columns.names, layout.weight, "weight")]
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


def incomplete(columns: Columns, ends: Ends, lacking: str, rows: NDArray) -> InputError:
    """Many such rows speak against the columns, and a few against themselves."""
    name = columns.names[ends.source if lacking == "source" else ends.targets[0]]
    more = f", nor on {len(rows) - 1:,} more" * (len(rows) > 1)
    misread = (
        f"If that is not the column of {lacking}s, set {flag('source')} and {flag('target')}, or "
        f"the {flag('separator')}."
    )
    skip = (
        f"To leave such rows out, set {advice(skip_incomplete=True)}; nodes without ties go in "
        f"{flag('nodes')}."
    )
    is_misread = len(rows) > max(1, _FEW * columns.height)
    is_misread |= lacking == "source" and column_names.is_receiver(name)
    ways_out = (misread, skip) if is_misread else (skip, misread)
    if lacking == "source" and len(rows) > columns.height / 3 and rows[0] > 0:
        ways_out = ("If a blank stands for the name above it, fill that name in.", misread)
    return InputError(
        f"There is no {lacking} on {columns.place(int(rows[0]))}{more}, in column {name!r}. "
        + " ".join(ways_out)
    )


def without_incomplete_rows(columns: Columns, ends: Ends, layout: Layout, log: Log) -> Columns:
    """A respondent's blank target is an answer, so it stays."""
    if not layout.skip_incomplete:
        return columns
    is_survey = ends.nominates or column_names.is_respondent(columns.names[ends.source])
    lacking, gaps = np.zeros(columns.height, bool), set()
    for at in ends.columns[: 1 if is_survey else 2]:
        codes, labels = columns.labels(at, Log())
        lacking |= np.array(list(map(_is_gap, labels)))[codes]
        gaps |= set(filter(_is_gap, labels))
    if lacking.all():
        raise InputError(f"Every row lacks an end. Check {flag('source')} and {flag('target')}.")
    if not (count := int(lacking.sum())):
        return columns
    marks = " or ".join(sorted(repr(gap) if gap else "blank" for gap in gaps))
    (log.note if count <= max(1, _FEW * columns.height) else log.warn)(
        f"Skipped {counted(count, 'row')} of {columns.height:,} in which an end is {marks}, first "
        f"on {columns.place(int(lacking.argmax()))}."
    )
    return columns.rows(np.flatnonzero(~lacking))


def _is_gap(label: Hashable) -> bool:
    return isinstance(label, str) and bool(
        label in ("", *GAPS) or SPREADSHEET_ERROR.fullmatch(label)
    )
