"""The columns beside a tie's ends: its weight and exposure, and its layer, wave or spell."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io import column_names
from jcrep_jax.io.cells import (
    MISSING,
    cell_text,
    code_key,
    codes_advice,
    exposure_numbers,
    is_customary_code,
    is_number,
    is_value,
    meanings,
    numbers_or_nan,
    warn_of_dots,
)
from jcrep_jax.io.column_names import marks_unobserved
from jcrep_jax.io.draft import Draft, Spare, TieRows, choose_relations
from jcrep_jax.io.layout import Layout, advice, flag, listing
from jcrep_jax.io.log import Log, check_layers
from jcrep_jax.io.tables import Columns
from jcrep_jax.io.times import periods_of, steps_of
from jcrep_jax.labels import counted, natural_order

_RELATION_COLUMNS = ("relation", "layer", "type", "kind")
_MOST_WAVES = 120


class TieColumns(NamedTuple):
    """The positions of the columns that say something about each tie, and of the rest."""

    used: tuple[int, ...]
    layer: int | None
    weights: list[int]
    unobserved: int | None
    kind: int | None  # in a panel, where `relation` is looked for
    exposure: int | None
    spell: list[int]
    rest: list[int]


def tie_columns(
    columns: Columns,
    used: tuple[int, ...],
    layout: Layout,
    log: Log,
    *,
    of_respondents: bool = False,
) -> TieColumns:
    """The jobs of the columns that are not `used` for nodes. A respondent's weight is no tie's."""
    names = columns.names
    spell = [column_names.pick(names, x, "spells") for x in layout.spells or ()]
    reporter = None if layout.reporter is None else column_names.find(names, layout.reporter)
    taken = (*used, *spell, columns.index_at, reporter)
    spare = [at for at in range(len(names)) if at not in taken]
    layer, weights = (None, []) if spell else _layer_columns(columns, spare, layout, log)
    unobserved, exposure = None if of_respondents else _unobserved_flag(columns, spare), None
    if layout.exposure_column is not None and not of_respondents:
        exposure = column_names.find(names, layout.exposure_column)
    kind = _kind_column(columns, [at for at in spare if at != layer], layout)
    if not weights and layout.names_weight:
        weights = [column_names.pick(names, layout.weight, "weight")]
    elif not weights and layout.weight is False and layout.codes and not of_respondents:
        # Codes still say which rows are ties, when the weights themselves are not wanted.
        weights = [
            at for at in usual_weights(columns) if at in spare and at not in (layer, kind, exposure)
        ][:1]
    if clash := {layer, *weights, *spell} & set(used):
        name = names[next(at for at in used if at in clash)]
        raise InputError(f"Column {name!r} holds nodes, so it cannot hold weights or layers too.")
    if exposure is not None and exposure in (*used, layer, *weights):
        raise InputError(
            f"Column {names[exposure]!r} holds nodes, weights or layers, so it cannot hold the "
            "exposure too."
        )
    rest = [at for at in spare if at not in (layer, unobserved, kind, exposure, *weights)]
    return TieColumns(used, layer, weights, unobserved, kind, exposure, spell, rest)


def usual_weights(columns: Columns) -> list[int]:
    """Those named like a weight, the likeliest first; or the third, in a table without names."""
    if columns.named:
        return column_names.weight_columns(columns.names)
    return [2] if len(columns.names) > 2 and _holds_numbers(columns, 2) else []


def _kind_column(columns: Columns, spare: list[int], layout: Layout) -> int | None:
    if not layout.picks_by_kind or layout.relation is None:
        return None
    holding = [at for at in spare if _are_of_kind(columns, at, layout.relation).any()]
    usual = [column_names.find_name(columns.names, name) for name in _RELATION_COLUMNS]
    if len(found := [at for at in holding if at in usual] or holding) != 1:
        raise InputError(
            f"Here {flag('relation')} takes a value that exactly one column holds, and "
            f"{len(found)} hold {layout.relation!r}. For weights, use {flag('weight')}."
        )
    return found[0]


def _are_of_kind(columns: Columns, at: int, relation: object) -> NDArray:
    codes, labels = columns.labels(at, Log())
    return np.array([cell_text(label) == cell_text(relation) for label in labels])[codes]


def _unobserved_flag(columns: Columns, spare: list[int]) -> int | None:
    at = next((at for at in spare if marks_unobserved(columns.names[at])), None)
    if at is None:
        return None
    cells = {cell_text(cell).strip().lower() for cell in set(columns.values[at].tolist())}
    return at if cells <= {"true", "false", "0", "1"} else None


def with_relations(
    draft: Draft, columns: Columns, ties: TieRows, jobs: TieColumns, layout: Layout, log: Log
) -> Draft:
    if jobs.weights:
        log.note(f"Weights come from column {listing(columns.names[at] for at in jobs.weights)}.")
    if jobs.exposure is not None:
        log.note(f"Exposure comes from column {columns.names[jobs.exposure]!r} of the ties.")
    relations = _relations(columns, ties, jobs, layout, log)
    levels = columns.levels.get(jobs.layer, []) if jobs.layer is not None else []
    if is_declared := layout.waves is not None and set(relations) <= set(levels):
        relations = {name: relations[name] for name in levels if name in relations}
    is_split = jobs.layer is not None or bool(jobs.weights)
    spare = Spare(columns, ties, jobs.rest, jobs.used, is_split)
    return replace(
        draft, relations=relations, is_in_order=is_declared or bool(jobs.spell), spare=spare
    )


def _relations(
    columns: Columns, ties: TieRows, jobs: TieColumns, layout: Layout, log: Log
) -> dict[str, TieRows]:
    """The ties with their weights, split into the relations that the options ask for."""
    if jobs.exposure is not None:
        ties = replace(ties, exposure=_exposure(columns, jobs.exposure, layout, log))
    relations = {
        str(columns.names[at]): _weighted(columns, at, ties, layout, log) for at in jobs.weights
    } or {"": ties}
    if jobs.unobserved is not None:
        flagged = columns.numbers(jobs.unobserved, Layout(), log) > 0
        if flagged.any():
            column, count = columns.names[jobs.unobserved], int(flagged.sum())
            log.note(f"Column {column!r} marks {counted(count, 'tie')} as unobserved.")
            for name, part in relations.items():
                values = np.where(flagged, np.nan, 1.0 if part.values is None else part.values)
                relations[name] = replace(part, values=values)
    if jobs.kind is not None:
        rows = np.flatnonzero(_are_of_kind(columns, jobs.kind, layout.relation))
        column = columns.names[jobs.kind]
        log.note(f"Read the {counted(len(rows), 'row')} with {layout.relation!r} in {column!r}.")
        columns = columns.rows(rows)
        relations = {name: x.rows(rows) for name, x in relations.items()}
    if layout.reporter is not None:
        return _by_reporter(columns, jobs.used, next(iter(relations.values())), layout, log)
    if jobs.spell:
        return _of_spells(columns, jobs.spell, next(iter(relations.values())), layout, log)
    if jobs.layer is None:
        layout.refuse((["period"] if layout.waves is not None else []), "a column for each wave")
        return relations
    return _split(columns, jobs.layer, next(iter(relations.values())), layout, log)


def _exposure(columns: Columns, at: int, layout: Layout, log: Log) -> NDArray:
    def where(row: int) -> str:
        return f"on {columns.place(row)}, in column {columns.names[at]!r},"

    return exposure_numbers(
        columns.values[at], where, log, layout.decimal, columns.separator == ";"
    )


def _layer_columns(
    columns: Columns, spare: list[int], layout: Layout, log: Log
) -> tuple[int | None, list[int]]:
    """The column that names each row's relation, or else a weight column for each relation."""
    names, layers = columns.names, layout.layers
    customary = _RELATION_COLUMNS if layout.waves is None else ("wave", "layer", "time", "year")
    usual = (column_names.find_name(names, name) for name in customary)
    splitter = next((at for at in usual if at in spare), None)
    numbered = [at for at in spare if str(names[at])[:1] == "L" and str(names[at])[1:].isdigit()]
    if layers is True or (layers == "all" and column_names.find_name(names, "all") is None):
        if splitter is None and not numbered:
            raise InputError(f"Give {flag('layers')} a column's name: {listing(names)}.")
        return (None, numbered) if splitter is None else (splitter, [])
    if layout.reporter is not None:
        return None, []
    if (question := _question_column(columns, spare, layout)) is not None:
        return question, []
    if layers is not None:
        chosen = column_names.pick_several(names, layers, "column")
        listed = isinstance(layers, list | tuple) and len(layers) == len(chosen)
        weighs = _holds_numbers(columns, chosen[0])
        return (None, chosen) if len(chosen) > 1 or (listed and weighs) else (chosen[0], [])
    if layout.relation is not None:
        if column_names.find_name(names, layout.relation) is None and splitter is not None:
            return splitter, []
        return None, [column_names.pick(names, layout.relation, "relation")]
    if len(numbered) > 1 and layout.weight is None:
        choose_relations([str(names[at]) for at in numbered], layout, log)
    return None, []


def _question_column(columns: Columns, spare: list[int], layout: Layout) -> int | None:
    """The one whose values name the two sides' answers, unless columns are called so."""
    asked, names = layout.questions or layout.reports or (), columns.names
    if all(column_names.find_name(names, x) is not None for x in asked):
        return None
    held = {at: [x for x in asked if _are_of_kind(columns, at, x).any()] for at in spare}
    found = [at for at in spare if held[at][1:]]
    found = [at for at in found if "question" in column_names.words(names[at])] or found
    if found[1:]:
        raise InputError(
            f"Columns {listing(names[at] for at in found)} all hold {listing(asked)}. Call the "
            "right one `question`."
        )
    for at in spare:
        if not found and held[at] and not column_names.is_position(held[at][0]):
            values = listing(dict.fromkeys(columns.labels(at, Log())[1]))
            raise InputError(
                f"{flag(str(layout.both_sides))} names {listing(asked)}, but column "
                f"{names[at]!r} holds {values}."
            )
    return next(iter(found), None)


def _by_reporter(
    columns: Columns, used: tuple[int, ...], ties: TieRows, layout: Layout, log: Log
) -> dict[str, TieRows]:
    at = column_names.pick(columns.names, layout.reporter, "reporter")
    if at in used or len(used) < 2 or ties.by_respondent:
        raise InputError(
            f"{flag('reporter')} takes a third column, in a list with a row for each report of a "
            f"tie. Name the tie's ends with {flag('source')} and {flag('target')}."
        )
    who, *ends = (
        np.array(list(map(cell_text, labels)), object)[codes]
        for codes, labels in (columns.labels(x, Log()) for x in (at, *used[:2]))
    )
    if len(others := np.flatnonzero((who != ends[0]) & (who != ends[1]))):
        raise InputError(
            f"In {counted(len(others), 'row')}, the reporter is neither end of the tie, as "
            f"{who[others[0]]!r} is on {columns.place(int(others[0]))}. Reports by third parties "
            "are not modelled. Keep only the rows that a tie's sender or receiver gave."
        )
    log.note(f"Column {columns.names[at]!r} says which end of each tie reported it.")
    sides = zip(("by_source", "by_target"), ends, strict=True)
    return {name: ties.rows(np.flatnonzero(who == end)) for name, end in sides}


def _holds_numbers(columns: Columns, at: int) -> bool:
    texts = [cell_text(cell).strip() for cell in columns.cells(at, slice(200))]
    return not any(texts) or any(is_value(text) for text in texts if text)


def _weighted(columns: Columns, position: int, ties: TieRows, layout: Layout, log: Log) -> TieRows:
    values = columns.numbers(position, layout, log)
    missing = np.flatnonzero(np.isnan(values) & (ties.sources != ties.targets))
    cells = columns.cells(position, missing)
    warn_of_dots(cells, layout, log)
    blank = np.array([cell_text(cell).strip() == "" for cell in cells], dtype=bool)
    if layout.blank == "zero":
        values[missing[blank]] = 0
    codes = meanings(layout)
    explained = np.array([code_key(cell) in codes for cell in cells], dtype=bool)
    explained |= ~np.isnan(numbers_or_nan(cells))  # Only a code makes a number unobserved.
    missing = missing[~explained & ~(blank & (layout.blank is not None))]
    if len(missing):
        cell = cell_text(columns.cells(position, missing)[0]).strip()
        log.warn(
            f"Column {columns.names[position]!r} is blank or NA in {counted(len(missing), 'row')}, "
            f"first on {columns.place(int(missing[0]))}. Those ties are unobserved. "
            f"If they are no ties, set {codes_advice({cell: 'absent'}, layout)}; if every row is "
            f"an edge, {advice(weight=False)}."
        )
    return replace(ties, values=values)


def _a_row_for_each_part(ties: TieRows, codes: NDArray, counts: NDArray) -> tuple[TieRows, NDArray]:
    """The cell with a code has `counts[code]` parts. The new codes number all parts in a row."""
    rows = np.repeat(np.arange(len(codes)), counts[codes])
    within = np.arange(len(rows)) - np.searchsorted(rows, rows)
    return ties.rows(rows), (np.cumsum(counts) - counts)[codes[rows]] + within


def _as_periods(times: list[str], period: str | float, log: Log) -> list[str]:
    places, name_of = periods_of(times, period, log)
    called = {at: name_of(at) for at in set(places.tolist())}
    if idle := int(np.ptp(places)) + 1 - len(called):
        log.warn(
            f"No row falls in {counted(idle, 'period')} between the first and the last. The waves "
            "skip those, so they are not evenly spaced."
        )
    return list(map(called.__getitem__, places.tolist()))


def _split(
    columns: Columns, position: int, ties: TieRows, layout: Layout, log: Log
) -> dict[str, TieRows]:
    codes, labels = columns.labels(position, log)
    texts = [cell_text(label) for label in labels]
    column, noun = columns.names[position], "layer" if layout.waves is None else "wave"
    if "" in texts:
        where = columns.place(int((np.array(texts, object) == "")[codes].argmax()))
        raise InputError(f"Column {column!r} names no {noun} on {where}.")
    if not texts:
        raise InputError(f"There are no edges to split into {noun}s.")
    if layout.waves is not None and layout.split is not False:
        parts = [re.split(r"\s*[;|]\s*", text) for text in texts]
        if max(map(len, parts)) > 1:
            log.note(f"A cell of column {column!r} that lists several waves is in each of them.")
            ties, codes = _a_row_for_each_part(ties, codes, np.array(list(map(len, parts))))
            texts = [text for own in parts for text in own]
    if layout.period is not None:
        texts = _as_periods(texts, layout.period, log)
    names = list(dict.fromkeys(texts[at] for at in pd.unique(codes)))
    if layout.waves is None:
        check_layers(1, len(names))
        names = [names[at] for at in natural_order(names)]
    else:
        _check_count(len(names), f"Column {column!r}")
    codes = pd.Index(names).get_indexer(texts)[codes]
    log.note(f"Column {column!r} names the {'relations' if layout.waves is None else 'waves'}.")
    chosen: Sequence[int] = range(len(names))
    if not layout.layered:
        chosen = choose_relations(names, layout, log)
    return {names[at]: ties.rows(np.flatnonzero(codes == at)) for at in chosen}


def _of_spells(
    columns: Columns, spell: list[int], ties: TieRows, layout: Layout, log: Log
) -> dict[str, TieRows]:
    """A tie is in each wave from its start to its end. One without an end lasts."""
    (first, starts), (last, ends) = (columns.labels(at, log) for at in spell)
    texts = np.array([cell_text(x) for x in (*starts, *ends)], dtype=object)
    codes = np.array([first % max(len(starts), 1), len(starts) + last % max(len(ends), 1)])
    is_open = np.array([x.lower() in (*MISSING, "inf", "nat") for x in texts], bool)
    is_open[len(starts) :] |= _mean_ongoing(texts[len(starts) :], texts[: len(starts)], log)
    if is_open[codes[0]].any() or not columns.height:
        where = columns.place(int(is_open[codes[0]].argmax())) if columns.height else "any row"
        raise InputError(f"Column {columns.names[spell[0]]!r} gives no start on {where}.")
    known = texts[~is_open].tolist()
    places, name_of = (
        steps_of(known, log) if layout.period is None else periods_of(known, layout.period, log)
    )
    _check_count(np.ptp(places) + 1, "The spells")
    times = np.full(len(texts), places.max())
    times[~is_open] = places
    start, end = times[codes]
    if (start > end).any():
        raise InputError(
            f"The spell on {columns.place(int((start > end).argmax()))} ends before it starts."
        )
    if count := int(is_open[codes[1]].sum()):
        log.note(f"{counted(count, 'spell')} without an end went on to the last wave.")
    waves = range(places.min(), places.max() + 1)
    return {name_of(at): ties.rows(np.flatnonzero((start <= at) & (at <= end))) for at in waves}


def _mean_ongoing(ends: NDArray, starts: NDArray, log: Log) -> NDArray:
    """Ends such as 99 or 9999-12-31, far from all other times, and words for the present."""
    codes = {x for x in ends if x == "0" or is_customary_code(x) or x.startswith("9999")}
    others = numbers_or_nan(np.array([*starts, *(x for x in ends if x not in codes)], object))
    low, high = np.fmin.reduce(others, initial=np.nan), np.fmax.reduce(others, initial=np.nan)
    codes = {
        x
        for x in codes
        if not (
            is_number(x)
            and low - 1 <= numbers_or_nan(np.array([x], object))[0] <= 2 * high - low + 1
        )
    }
    codes |= {x for x in ends if x.lower() in ("ongoing", "present", "current", "now", "open")}
    if codes:
        log.warn(f"The end {listing(sorted(codes))} was taken to mean that a spell goes on.")
    return np.isin(ends, list(codes))


def _check_count(n_waves: int, what: str) -> None:
    if n_waves > _MOST_WAVES:
        raise InputError(
            f"{what} would make {n_waves:,} waves, and the limit is {_MOST_WAVES}. Cut the time "
            f"into longer periods with {flag('period')}, such as month."
        )
