"""Named columns with a row per tie: which hold weights, layers or nothing of use."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io.common import column_names, limits, tools
from jcrep_jax.io.common.codes import code_key, codes_advice, meanings, warn_of_dots
from jcrep_jax.io.common.columns import Columns
from jcrep_jax.io.common.draft import TieRows, choose_relations
from jcrep_jax.io.common.exposure_cells import exposure_numbers
from jcrep_jax.io.common.label_cells import cell_text
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.common.number_cells import is_value, numbers_or_nan
from jcrep_jax.io.common.options import Options, advice, flag, listing
from jcrep_jax.io.common.wave_names import periods_of
from jcrep_jax.io.edge_lists.all_pairs import tie_indicator
from jcrep_jax.io.edge_lists.unused_columns import warn_of_flags, warn_of_merged_parts
from jcrep_jax.labels import counted, natural_order

_RELATION_COLUMNS = ("relation", "layer", "type", "kind")
_MOST_WAVES = 120


class TieColumns(NamedTuple):
    """The positions of the columns that say something about each tie, and of the rest."""

    layer: int | None
    weights: list[int]
    unobserved: int | None
    kind: int | None  # in a panel, where `relation` is looked for
    exposure: int | None
    rest: list[int]


def tie_columns(
    columns: Columns,
    ties: TieRows,
    used: Sequence[int],
    options: Options,
    log: Log,
    *,
    of_respondents: bool = False,
) -> TieColumns:
    """The jobs of the columns that are not `used` for nodes. A respondent's weight is no tie's."""
    spare = [at for at in range(len(columns.names)) if at not in used]
    layer, weights = _layer_columns(columns, spare, options, log)
    unobserved = None if of_respondents else _unobserved_flag(columns, spare)
    exposure = None
    if options.exposure_column is not None and not of_respondents:
        exposure = column_names.find(columns.names, options.exposure_column)
    kind = _kind_column(columns, [at for at in spare if at != layer], options)
    spare = [at for at in spare if at not in (layer, unobserved, kind, exposure)]
    bookkeeping = tools.bookkeeping(columns.names)
    telling = [at for at in spare if at not in bookkeeping]
    if not weights and (options.names_weight or not of_respondents):
        weights = _weight_column(columns, telling, options, log)
        if not weights and options.weight is not False:
            weights = tie_indicator(columns, ties, telling, options, log)
    if clash := {layer, *weights} & set(used):
        name = columns.names[next(at for at in used if at in clash)]
        raise InputError(f"Column {name!r} holds nodes, so it cannot hold weights or layers too.")
    if exposure is not None and exposure in (*used, layer, *weights):
        raise InputError(
            f"Column {columns.names[exposure]!r} holds nodes, weights or layers, so it cannot hold "
            "the exposure too."
        )
    rest = [at for at in spare if at not in weights]
    if weights:
        log.note(f"Weights come from column {listing(columns.names[at] for at in weights)}.")
    if exposure is not None:
        log.note(f"Exposure comes from column {columns.names[exposure]!r} of the ties.")
    if rest and not of_respondents:
        names = [columns.names[at] for at in rest]
        log.note(f"Ignored columns: {listing(names)}.")
        if options.exposure is None and (likely := list(filter(column_names.is_exposure, names))):
            log.note(
                f"If a column says how long ties were watched, set {advice(exposure=likely[0])}."
            )
    telling = [at for at in telling if at not in weights]
    if not weights and layer is None and options.weight is None and not of_respondents:
        flags = warn_of_flags(columns, ties, telling, options, log)
        telling = [at for at in telling if at not in flags]
    warn_of_merged_parts(columns, ties, telling, used, options, log)
    return TieColumns(layer, weights, unobserved, kind, exposure, rest)


def _kind_column(columns: Columns, spare: list[int], options: Options) -> int | None:
    if options.waves is None or options.relation is None:
        return None
    holding = [at for at in spare if _are_of_kind(columns, at, options.relation).any()]
    usual = [column_names.find_name(columns.names, name) for name in _RELATION_COLUMNS]
    if len(found := [at for at in holding if at in usual] or holding) != 1:
        raise InputError(
            f"In a panel, {flag('relation')} takes a value that exactly one column holds, and "
            f"{len(found)} hold {options.relation!r}. For weights, use {flag('weight')}."
        )
    return found[0]


def _are_of_kind(columns: Columns, at: int, relation: object) -> NDArray:
    codes, labels = columns.labels(at, Log())
    return np.array([cell_text(label) == cell_text(relation) for label in labels])[codes]


def _unobserved_flag(columns: Columns, spare: list[int]) -> int | None:
    at = next((at for at in spare if tools.marks_unobserved(columns.names[at])), None)
    if at is None:
        return None
    cells = {cell_text(cell).strip().lower() for cell in set(columns.values[at].tolist())}
    return at if cells <= {"true", "false", "0", "1"} else None


def relations_in(
    columns: Columns, ties: TieRows, jobs: TieColumns, options: Options, log: Log
) -> dict[str, TieRows]:
    """The ties with their weights, split into the relations that the options ask for."""
    if jobs.exposure is not None:
        ties = replace(ties, exposure=_exposure(columns, jobs.exposure, options, log))
    relations = {
        str(columns.names[at]): _weighted(columns, at, ties, options, log) for at in jobs.weights
    } or {"": ties}
    if jobs.unobserved is not None:
        flagged = columns.numbers(jobs.unobserved, Options(), log) > 0
        if flagged.any():
            column, count = columns.names[jobs.unobserved], int(flagged.sum())
            log.note(f"Column {column!r} marks {counted(count, 'tie')} as unobserved.")
            for name, part in relations.items():
                values = np.where(flagged, np.nan, 1.0 if part.values is None else part.values)
                relations[name] = replace(part, values=values)
    if jobs.kind is not None:
        rows = np.flatnonzero(_are_of_kind(columns, jobs.kind, options.relation))
        column = columns.names[jobs.kind]
        log.note(f"Read the {counted(len(rows), 'row')} with {options.relation!r} in {column!r}.")
        columns, relations = (
            columns.rows(rows),
            {name: x.rows(rows) for name, x in relations.items()},
        )
    if jobs.layer is None:
        options.refuse(["period"] * (options.waves is not None), "a column for each wave")
        return relations
    return _split(columns, jobs.layer, next(iter(relations.values())), options, log)


def _exposure(columns: Columns, at: int, options: Options, log: Log) -> NDArray:
    def where(row: int) -> str:
        return f"on {columns.place(row)}, in column {columns.names[at]!r},"

    return exposure_numbers(
        columns.values[at], where, log, options.decimal, columns.separator == ";"
    )


def _layer_columns(
    columns: Columns, spare: list[int], options: Options, log: Log
) -> tuple[int | None, list[int]]:
    """The column that names each row's relation, or else a weight column for each relation."""
    names, layers = columns.names, options.layers
    customary = _RELATION_COLUMNS if options.waves is None else ("wave", "layer", "time", "year")
    usual = (column_names.find_name(names, name) for name in customary)
    splitter = next((at for at in usual if at in spare), None)
    numbered = [at for at in spare if str(names[at])[:1] == "L" and str(names[at])[1:].isdigit()]
    if layers is True or (layers == "all" and column_names.find_name(names, "all") is None):
        if splitter is None and not numbered:
            raise InputError(f"Give {flag('layers')} a column's name: {listing(names)}.")
        return (None, numbered) if splitter is None else (splitter, [])
    if layers is not None:
        chosen = column_names.pick_several(names, layers, "column")
        listed = isinstance(layers, list | tuple) and len(layers) == len(chosen)
        weighs = _holds_numbers(columns, chosen[0])
        return (None, chosen) if len(chosen) > 1 or (listed and weighs) else (chosen[0], [])
    if options.relation is not None:
        if column_names.find_name(names, options.relation) is None and splitter is not None:
            return splitter, []
        return None, [column_names.pick(names, options.relation, "relation")]
    if len(numbered) > 1 and options.weight is None:
        choose_relations([str(names[at]) for at in numbered], options, log)
    return None, []


def _holds_numbers(columns: Columns, at: int) -> bool:
    texts = [cell_text(cell).strip() for cell in columns.cells(at, slice(200))]
    return not any(texts) or any(is_value(text) for text in texts if text)


def _is_empty(columns: Columns, at: int) -> bool:
    parts = (columns.cells(at, rows) for rows in (slice(200), slice(200, None)))
    return not any(cell_text(cell).strip() for cells in parts for cell in cells)


def _weight_column(columns: Columns, spare: list[int], options: Options, log: Log) -> list[int]:
    # Codes still say which rows are ties, when the weights themselves are not wanted.
    if options.weight is False and not options.codes:
        return []
    if options.names_weight:
        return [column_names.pick(columns.names, options.weight, "weight")]
    if columns.named:
        found = [at for at in column_names.weight_columns(columns.names) if at in spare][:1]
        if found and _is_empty(columns, found[0]):
            log.warn(f"Column {columns.names[found[0]]!r} is empty, so every row is an edge.")
            return []
        return found
    if 2 not in spare:
        return []
    if _holds_numbers(columns, 2):
        return [2]
    if columns.separator == " ":
        log.warn("The third column holds words. Names with spaces need double quotes around them.")
    return []


def _weighted(
    columns: Columns, position: int, ties: TieRows, options: Options, log: Log
) -> TieRows:
    values = columns.numbers(position, options, log)
    missing = np.flatnonzero(np.isnan(values) & (ties.sources != ties.targets))
    cells = columns.cells(position, missing)
    warn_of_dots(cells, options, log)
    blank = np.array([cell_text(cell).strip() == "" for cell in cells], dtype=bool)
    if options.blank == "zero":
        values[missing[blank]] = 0
    codes = meanings(options)
    explained = np.array([code_key(cell) in codes for cell in cells], dtype=bool)
    explained |= ~np.isnan(numbers_or_nan(cells))  # Only a code makes a number unobserved.
    missing = missing[~explained & ~(blank & (options.blank is not None))]
    if len(missing):
        cell = cell_text(columns.cells(position, missing)[0]).strip()
        log.warn(
            f"Column {columns.names[position]!r} is blank or NA in {counted(len(missing), 'row')}, "
            f"first on {columns.place(int(missing[0]))}. Those ties are unobserved. "
            f"If they are no ties, set {codes_advice({cell: 'absent'}, options)}; if every row is "
            f"an edge, {advice(weight=False)}."
        )
    return replace(ties, values=values)


def _split(
    columns: Columns, position: int, ties: TieRows, options: Options, log: Log
) -> dict[str, TieRows]:
    codes, labels = columns.labels(position, log)
    texts = [cell_text(label) for label in labels]
    column, noun = columns.names[position], "layer" if options.waves is None else "wave"
    if "" in texts:
        where = columns.place(int((np.array(texts, object) == "")[codes].argmax()))
        raise InputError(f"Column {column!r} names no {noun} on {where}.")
    if not texts:
        raise InputError(f"There are no edges to split into {noun}s.")
    if options.waves is not None and options.split is not False:
        parts = [re.split(r"\s*[;|]\s*", text) for text in texts]
        if max(map(len, parts)) > 1:
            log.note(f"A cell of column {column!r} that lists several waves is in each of them.")
            counts = np.array(list(map(len, parts)))
            rows = np.repeat(np.arange(len(codes)), counts[codes])
            within = np.arange(len(rows)) - np.searchsorted(rows, rows)
            ties, codes = ties.rows(rows), (np.cumsum(counts) - counts)[codes[rows]] + within
            texts = [text for own in parts for text in own]
    if options.period is not None:
        texts = periods_of(texts, options.period, log)
    names = list(dict.fromkeys(texts[at] for at in pd.unique(codes)))
    if options.waves is None:
        limits.check_layers(1, len(names))
        names = [names[at] for at in natural_order(names)]
    elif len(names) > _MOST_WAVES:
        raise InputError(
            f"Column {column!r} would make {len(names):,} waves, and the limit is {_MOST_WAVES}. "
            f"Cut it into longer periods with {flag('period')}, such as month."
        )
    codes = pd.Index(names).get_indexer(texts)[codes]
    log.note(f"Column {column!r} names the {'relations' if options.waves is None else 'waves'}.")
    chosen: Sequence[int] = range(len(names))
    if not options.layered:
        chosen = choose_relations(names, options, log)
    return {names[at]: ties.rows(np.flatnonzero(codes == at)) for at in chosen}
