"""A table with a row per tie, per pair or per respondent, as a Draft."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io import column_names, tools
from jcrep_jax.io.build.nominations import (
    Ends,
    Named,
    nominations_in,
    ties_in,
    without_incomplete_rows,
)
from jcrep_jax.io.build.relations import tie_columns, with_relations
from jcrep_jax.io.draft import Answer, Draft, TieRows, by_node, merged
from jcrep_jax.io.label_cells import cell_text, factorize_cells
from jcrep_jax.io.layout import Layout, advice, flag, listing
from jcrep_jax.io.log import Log
from jcrep_jax.io.tables import Columns, filled_width
from jcrep_jax.io.value_cells import attribute_column
from jcrep_jax.labels import counted, unused_name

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
    rest = tools.without_bookkeeping(columns.names, jobs.rest, log)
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
