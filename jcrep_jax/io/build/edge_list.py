"""A table with a row per tie, per pair or per respondent, as a Draft."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io import column_names
from jcrep_jax.io.build.relations import tie_columns, with_relations
from jcrep_jax.io.cells import (
    GAPS,
    IMPOSSIBLE_MARK,
    SPREADSHEET_ERROR,
    attribute_column,
    cell_text,
    code_key,
    factorize_cells,
    is_list,
    is_missing,
    is_nobody,
    meanings,
    names_in,
)
from jcrep_jax.io.column_names import without_bookkeeping
from jcrep_jax.io.draft import Answer, Draft, TieRows, by_node, merged
from jcrep_jax.io.layout import Layout, advice, flag, listing
from jcrep_jax.io.log import Log
from jcrep_jax.io.tables import Columns, filled_width, unfinished_rows
from jcrep_jax.labels import LabelIndex, counted, unused_name

# The senders and receivers in a table's rows, where a cell may name several or nobody.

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
    more = f", nor on {len(rows) - 1:,} more" if len(rows) > 1 else ""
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


# A table with a row per tie, per pair or per respondent, as a Draft.

_NAMES = ("type", "direction", "directionality", "directed")
_MUTUAL = frozenset(["mutual", "both", "reciprocal", "bidirectional", "two-way", "both ways"])
_GIVEN = re.compile(r"giv(e|es|en|ing)|gave|sen[dt]|out(going)?|initiated?")
_RECEIVED = re.compile(r"receiv(e|es|ed|ing)|in(coming)?")
DIRECTIONS = _MUTUAL | {"undirected", "directed", "one-way", "one way", "unidirectional"}


class Rows(NamedTuple):
    """`by_tie` has a row for each of the `ties`, and `used` are its columns of nodes."""

    draft: Draft
    ties: TieRows
    by_tie: Columns
    used: tuple[int, ...]
    row_of_tie: NDArray | None


def ends_of(columns: Columns, layout: Layout) -> Ends:
    source = column_names.pick(columns.names, layout.source, "source")
    targets = column_names.pick_targets(columns.names, layout.target)
    if not (targets := tuple(at for at in targets if at != source)):
        raise InputError(f"{flag('source')} and {flag('target')} name the same column.")
    return Ends(source, targets, layout.split or None)


def rows_of(columns: Columns, ends: Ends, layout: Layout, log: Log) -> Rows:
    found = (nominations_in if ends.nominates else ties_in)(columns, ends, layout, log)
    nodes, sources, targets = found.ids, found.sources, found.targets
    by_tie = columns if found.rows is None else columns.rows(found.rows)
    used, groups = ends.columns, None
    if (group := group_column(columns, layout)) is not None:
        if group == ends.source and _names_itself(found):
            # Each respondent numbers their own alters, so alter 1 is not respondent 1.
            nodes, sources = [*nodes, "ego"], np.full_like(sources, len(nodes))
            targets = (
                targets if found.answers is None else np.where(found.answers, sources, targets)
            )
        nodes, groups, sources, targets = _within_groups(
            by_tie, group, nodes, sources, targets, log
        )
        used = (*used, group)
    if (layout.layers is None or layout.waves is not None) and (
        turned := _reversed_rows(by_tie, ends, log)
    ):
        back, used = turned[1], (*used, turned[0])
        sources, targets = np.where(back, targets, sources), np.where(back, sources, targets)
    undirected = _rows_both_ways(by_tie, ends.columns, sources, targets)
    ties = TieRows(
        sources,
        targets,
        None,
        undirected,
        by_tie.place,
        found.answers,
        by_respondent=ends.nominates,
    )
    return Rows(Draft(nodes, {}, None, False, groups), ties, by_tie, used, found.rows)


def edge_list_draft(
    columns: Columns, layout: Layout, log: Log, *, both_ways: bool = False
) -> Draft:
    ends = ends_of(columns, layout)
    columns = without_incomplete_rows(_without_overflow(columns, ends, log), ends, layout, log)
    parts = nomination_columns(columns.names, layout)
    if {at for own in parts.values() for at in own} != set(ends.targets):
        return _draft(columns, ends, layout, log, both_ways)
    layout.refuse(["period", "relation"], "columns of nominations for each wave or layer")
    plain = replace(layout, layers=None, waves=None)
    drafts = {
        name: _draft(
            columns, ends._replace(targets=own, is_survey=True), plain, log, both_ways, ends.targets
        )
        for name, own in parts.items()
    }
    return merged({name: _with_blank_rows(x, name, layout, log) for name, x in drafts.items()})


def nomination_columns(names: Sequence[Hashable], layout: Layout) -> dict[str, tuple[int, ...]]:
    """The columns that fit each of several patterns, such as `friend*_w1`, by a short name."""
    wanted = layout.layers.split(",") if isinstance(layout.layers, str) else layout.layers
    if not isinstance(wanted, list | tuple) or len(wanted) < 2:
        return {}
    patterns = [str(x).strip() for x in wanted]
    found = [tuple(column_names.matching(names, x)) for x in patterns]
    if not all(found):
        return {}
    if sum(map(len, found)) > len({at for own in found for at in own}):
        raise InputError(f"Some column fits several of {listing(patterns)}. Give each to one.")
    choices = ([re.split("[*?]", x)[end].strip("_ .-") for x in patterns] for end in (-1, 0))
    short = next((x for x in choices if len(set(x) - {""}) == len(x)), patterns)
    return dict(zip(short, found, strict=True))


def _with_blank_rows(draft: Draft, name: str, layout: Layout, log: Log) -> Draft:
    """Whoever was away in one wave still has a row, and it is blank there."""
    ties = draft.relations[""]
    assert ties.answers is not None
    if not (is_blank := ties.answers == Answer.NOBODY).any() or layout.blank == "zero":
        return draft
    if layout.blank is None:
        log.warn(
            f"In {name!r}, {counted(int(is_blank.sum()), 'respondent')} named nobody, such as "
            f"{draft.nodes[ties.sources[is_blank][0]]!r}. If they did not answer, set "
            f"{advice(blank='unobserved')}."
        )
        return draft
    answers = np.where(is_blank, Answer.NOT_GIVEN, ties.answers)
    return replace(draft, relations={"": replace(ties, answers=answers)})


def _draft(
    columns: Columns,
    ends: Ends,
    layout: Layout,
    log: Log,
    both_ways: bool,
    others: tuple[int, ...] = (),
) -> Draft:
    draft, ties, by_tie, used, row_of_tie = rows_of(columns, ends, layout, log)
    ties = replace(ties, both_ways=both_ways or ties.both_ways)
    jobs = tie_columns(by_tie, (*used, *others), layout, log, of_respondents=ends.nominates)
    draft = with_relations(draft, by_tie, ties, jobs, layout, log)
    if row_of_tie is None:
        return draft
    rest = without_bookkeeping(columns.names, jobs.rest, log)
    attributes = _respondent_attributes(columns, rest, layout, log)
    rows, first = np.unique(row_of_tie, return_index=True)
    respondents, waves = ties.sources[first], None
    if layout.waves is not None and jobs.layer is not None and layout.period is None:
        codes, labels = columns.labels(jobs.layer, Log())
        waves = [cell_text(labels[code]) for code in codes[rows]]
    elif (
        (again := pd.Index(respondents).duplicated()).any()
        and layout.layers is None
        and layout.relation is None
    ):
        log.warn(
            f"Some respondents have several rows, first on {columns.place(int(rows[again][0]))}, "
            f"which were merged. If ids start again in each class, set {flag('groups')}; for "
            f"waves, set {flag('waves')}."
        )
    attributes = by_node(attributes.iloc[rows], respondents, waves)
    return replace(draft, attributes=attributes.reindex(range(len(draft.nodes))))


def _respondent_attributes(
    columns: Columns, spare: list[int], layout: Layout, log: Log
) -> pd.DataFrame:
    found: dict[Hashable, pd.Series] = {}
    for at in spare:
        name = columns.names[at]
        if not (at == 0 and column_names.is_row_names(name)):
            found[unused_name(cell_text(name), found) if columns.named else f"column_{at}"] = (
                attribute_column(
                    name, columns.values[at], log, layout.decimal, columns.separator == ";"
                )
            )
    if found:
        log.note(f"Node attributes come from the columns {listing(found)}.")
    return pd.DataFrame(found, index=range(columns.height))


def _without_overflow(columns: Columns, ends: Ends, log: Log) -> Columns:
    """Without a frame's index, and the cells beyond the header, unless those name nodes."""
    width = len(columns.names) if columns.index_at is None else columns.index_at
    if columns.holds_text and columns.named:
        width = filled_width(list(map(str, columns.names)))
    if (width := max(width, max(ends.columns) + 1)) == len(columns.names):
        return columns
    if columns.holds_text:
        is_filled = columns.block(range(width, len(columns.names))) != ""
        row = int(is_filled.any(axis=1).argmax())
        # Further off, an extra cell is a remark. Right after the names it may be half of one.
        if columns.separator is not None and is_filled[:, 0].any():
            raise InputError(
                f"There are {width + is_filled[row].sum()} cells on {columns.place(row)}, but the "
                f"header has {width}. Put double quotes around a name or number that holds the "
                f"separator, name every column, or set {flag('separator')}."
            )
        log.note(f"Ignored cells without a header, first on {columns.place(row)}.")
    return columns.first(width)


def _names_itself(found: Named) -> bool:
    loops = found.sources == found.targets
    return bool((loops if found.answers is None else loops & (found.answers == 0)).any())


def group_column(columns: Columns, layout: Layout) -> int | None:
    """The position of the column of groups. A name that is not here may be in the roster."""
    wanted = layout.group_column
    if wanted is None:
        return None
    if layout.nodes is not None and not column_names.is_position(wanted):
        return column_names.find_name(columns.names, wanted)
    return column_names.pick(columns.names, wanted, "groups")


def _within_groups(
    columns: Columns, at: int, ids: list[Hashable], sources: NDArray, targets: NDArray, log: Log
) -> tuple[list[Hashable], pd.Series, NDArray, NDArray]:
    """A node for each id in each group: their ids and groups, and the rows' ends among them."""
    codes, labels = columns.labels(at, log)
    distinct, names = pd.factorize(np.fromiter(labels, dtype=object))
    codes = distinct[codes].astype(np.int64)
    if (blank := (names == "")[codes]).any():
        where = columns.place(int(blank.argmax()))
        raise InputError(f"Column {columns.names[at]!r} names no group on {where}.")
    ends, keys = pd.factorize(np.r_[codes * len(ids) + sources, codes * len(ids) + targets])
    groups = pd.Series(names[keys // len(ids)], name=columns.names[at], dtype=object)
    nodes = [ids[key] for key in (keys % len(ids)).tolist()]
    return nodes, groups, ends[: len(codes)], ends[len(codes) :]


def _reversed_rows(columns: Columns, ends: Ends, log: Log) -> tuple[int, NDArray] | None:
    """A log of focal animals says whether each gave or received. Also gives that column."""
    at, focal = column_names.find_name(columns.names, "direction"), columns.names[ends.source]
    if at is None or not {"focal", "subject", "ego"} & set(column_names.words(focal)):
        return None
    codes, labels = columns.labels(at, Log())
    words = [cell_text(label).lower() for label in labels]
    if not all(_GIVEN.fullmatch(x) or _RECEIVED.fullmatch(x) or x in _MUTUAL for x in words):
        return None
    back = np.array([bool(_RECEIVED.fullmatch(word)) for word in words])[codes]
    if not back.any():
        return None
    log.note(
        f"By column {columns.names[at]!r}, {counted(int(back.sum()), 'tie')} ran to {focal!r}."
    )
    return at, back


def _rows_both_ways(
    columns: Columns, used: tuple[int, ...], sources: NDArray, targets: NDArray
) -> NDArray | bool:
    """Two mutual rows for one pair are its two ties, where undirected ones are a repeat."""
    found: NDArray | bool = False
    for name in _NAMES:
        at = column_names.find_name(columns.names, name)
        if at is None or at in used or columns.cells(at, slice(1)).dtype != object:
            continue
        codes, cells = factorize_cells(columns.values[at])
        words = [cell_text(cell).strip().lower() for cell in cells]
        # As a type, "both" may mean two kinds of tie.
        of_mutual = _MUTUAL - {"both"} if name == "type" else _MUTUAL
        if (mutual := np.array([word in of_mutual for word in words])[codes]).any():
            n = np.int64(max(sources.max(), targets.max()) + 1)
            mutual &= ~np.isin(targets * n + sources, (sources * n + targets)[mutual])
        found = found | mutual | np.array([word == "undirected" for word in words])[codes]
    return found
