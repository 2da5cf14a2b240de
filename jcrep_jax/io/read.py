"""`read_network` and `as_network`: load, infer a Layout, build, and check."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, cast

from jcrep_jax.errors import InputError
from jcrep_jax.io.build.groups import with_groups
from jcrep_jax.io.build.network import as_two_questions, assemble, assemble_reports, in_order
from jcrep_jax.io.cells import cell_text, meanings
from jcrep_jax.io.check import check_network, refuse_two_encodings, warn_of_suspect_nodes
from jcrep_jax.io.draft import Draft, pair_table
from jcrep_jax.io.exposure import with_exposure
from jcrep_jax.io.impossible import with_impossible
from jcrep_jax.io.infer.ends import Hints
from jcrep_jax.io.infer.study import wave_order, with_cap
from jcrep_jax.io.layout import BOTH_SIDES, Layout, Roster, flag, listing
from jcrep_jax.io.load.bytes import as_path
from jcrep_jax.io.log import MAX_NODES_BY_PAIR, Log, Reading
from jcrep_jax.io.origin import origin_of
from jcrep_jax.io.roster import roster_ids, with_roster
from jcrep_jax.io.source import Read, read_panel, read_source, waves_in
from jcrep_jax.network import Network
from jcrep_jax.network.core import PairColumns
from jcrep_jax.network.pairs import GroupLabels


def read_network(
    path: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    *,
    source: str | int | Literal[False] | None = None,
    target: str | int | Sequence[str | int] | None = None,
    weight: str | int | bool | None = None,
    min_weight: float | str | None = None,
    header: bool | None = None,
    relation: str | int | None = None,
    layers: str | int | bool | Sequence[str | int] | None = None,
    nodes: Roster | None = None,
    form: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    blank: str | None = None,
    undirected: bool | None = None,
    groups: int | GroupLabels | None = None,
    impossible: object = None,
    split: str | Literal[False] | None = None,
    codes: Mapping[Any, str | float] | None = None,
    exposure: object = None,
    skip_incomplete: bool = False,
    waves: str | int | bool | Sequence[str | int | os.PathLike[str]] | None = None,
    period: str | float | None = None,
    wave_order: Sequence[str | int] | None = None,
    spells: Sequence[str | int] | None = None,
    categories: str | Sequence[str] | None = None,
    node_column: str | int | None = None,
    skip_rows: int | None = None,
    header_rows: int | None = None,
    row_names: bool | None = None,
    totals: str | Sequence[str] | None = None,
    attributes: str | Sequence[str] | None = None,
    questions: Sequence[str | int | os.PathLike[str]] | None = None,
    reports: Sequence[str | int | os.PathLike[str]] | None = None,
    reporter: str | int | None = None,
    cap: int | Literal[False] | None = None,
) -> Network:
    """Read a network from a file. `Network.notes` says what was found and decided.

    Every option left at None is worked out from the file, and `Network.layout` has the result.

    Args:
        path: an edge list, survey or matrix, as text, a workbook, Parquet, Feather, Stata, SPSS or
            R data, in which it may be a graph too; or Matrix Market, GML, GraphML, GEXF, JSON,
            Pajek or UCINET DL. May be packed. A list of paths has a file for each wave.
        source, target: the columns of an edge list, by name or by position from 0. For a row per
            respondent, `target` takes a list of columns or a pattern such as "friend*". For a
            matrix, `source` names the rows or is False, and a * in `target` stands for a name.
        weight: the column or edge attribute of weights. False makes every row an edge.
        min_weight: drop rows that weigh less, before repeated rows are summed.
        header: whether the first row names the columns.
        relation: the one relation to read from a file that has several.
        layers: the column that names each row's layer, a list of weight columns or relations,
            or True for all relations.
        nodes: a roster, as a path, a DataFrame or a list of labels. Adds isolates and attributes.
        form: "edgelist", "matrix", "mtx", "gml", "graphml", "gexf", "pajek", "dl", "json",
            "excel", "parquet", "feather", "stata", "spss" or "r".
        separator: one character, "tab" or "space".
        decimal: "." or ",".
        encoding: any that Python knows.
        sheet: the sheet of a workbook or the object of an R file, by name or by position from 0.
        blank: what blank values mean, and the rows that a matrix or survey lacks: "zero" or
            "unobserved". In a table with a row per respondent, a missing row is unobserved.
        undirected: True gives every tie both directions; False takes ties as they are listed.
        groups: the column, of the ties or of the roster, that names separate groups such as
            classes; or whatever `Network.grouped` takes. Ids that recur become `group/id`.
        impossible: ties that cannot exist, as a file, a table or list of pairs, or a matrix.
            In a panel, also a list or dict with one for each wave, or a table with their column.
        split: the text between several names in one cell. False keeps every cell whole.
        codes: what values mean: "absent", "present", "unobserved", "impossible" or a weight, as in
            `{9: "unobserved"}`. Among targets, a code names nobody or marks a non-respondent.
        exposure: how long each tie or node was watched: a column of the ties or of the roster; a
            matrix or list of pairs, as a file or a table; values by label; or an array in the order
            of the nodes. Two nodes give their pair the sum. A tie that has 0 is unobserved.
        skip_incomplete: leave out the rows of a list whose source or target is blank, NA or a
            spreadsheet's error. The notes count them.
        waves: as `layers`, but in order of time; or the files of the waves, after `path` unless it
            is among them; or, beside a list of paths, their names. A list keeps its order.
            For a row per respondent, a pattern for each wave's columns, such as "friend*_w1".
        period: cuts a column of dates into waves: "day", "week", "month", "quarter" or "year". A
            column of numbers takes a length.
        wave_order: the names of the waves to keep, in order.
        spells: the columns of each tie's start and end, which both count. They make the waves.
        categories: node attributes whose numbers are labels, such as those of households.
        node_column: the roster's column of labels.
        skip_rows: the lines above the table.
        header_rows: the rows of the header, where a survey tool writes several.
        row_names: whether the header lacks a name for the first column, as R may write it.
        totals: the rows and columns of a matrix to drop: names, "last row" or "last column".
        attributes: the columns beside a matrix that describe its rows.
        questions: where both sides were asked, the answers on ties sent and on ties received, which
            both run from the respondent to the one named. Each is a column, a pattern of columns,
            a value in some column, a relation, a sheet or a file.
        reports: likewise the senders' word and the receivers', where both run as the tie does.
        reporter: the column that says who reported each row's tie: its source or its target.
        cap: the most names that a respondent could give, or False. By default it is recognised
            where respondents pile up on it.

    Raises:
        InputError: with the cause, the line and the option that decides it.
    """
    layout = Layout(
        source=source,
        target=target,
        weight=weight,
        min_weight=cast(float | None, min_weight),  # Layout parses text.
        header=header,
        relation=relation,
        layers=layers,
        nodes=nodes,
        form=form,
        separator=separator,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        blank=blank,
        undirected=undirected,
        groups=groups,
        impossible=impossible,
        split=split,
        codes=codes,
        exposure=exposure,
        skip_incomplete=skip_incomplete,
        waves=waves,
        period=period,
        wave_order=wave_order,
        spells=spells,
        categories=categories,
        node_column=node_column,
        skip_rows=skip_rows,
        header_rows=header_rows,
        row_names=row_names,
        totals=totals,
        attributes=attributes,
        questions=questions,
        reports=reports,
        reporter=reporter,
        cap=cap,
    )
    if isinstance(path, list | tuple) and path:
        return read_with_log(list(map(as_path, path)), layout)[0]
    return read_with_log(as_path(path), layout)[0]


def as_network(x: object, **options: Any) -> Network:
    """A Network from a path, a networkx or igraph graph, a SciPy or NumPy matrix, a table of
    pandas, polars or Arrow, or a list of pairs. Objects keep their labels, isolates and attributes.

    Takes the options of `read_network`. A Network is returned as it is. With `waves=True`, a list
    or dict of any of these is a panel, and so is an array of three axes.
    """
    settings = Layout.from_keywords(options)
    if isinstance(x, Network):
        settings.refuse(list(options), "a Network, which has been read already")
        return x
    return read_with_log(as_path(x) if isinstance(x, str | os.PathLike) else x, settings)[0]


def read_with_log(x: object, asked: Layout) -> tuple[Network, Log]:
    """The network in a Path or an object, and what its reading had to tell."""
    several = _parts_of(x, asked)
    sources = list(several.values()) if several else [x]
    has_waves = several and not asked.both_sides
    origin = origin_of(sources, replace(asked, waves=True) if has_waves else asked)
    layout = _with_parts_as_layers(asked, several)
    with (reading := Reading(x.name if isinstance(x, Path) and not several else None)) as log:
        meanings(layout)  # Faulty codes are refused even where no value needs them.
        draft, layout = _read(x, several, layout, log)
        if layout.both_sides:
            draft = as_two_questions(draft, layout, log)
        if layout.waves is not None:
            names = wave_order(draft, layout, log)
            draft = replace(draft, relations={name: draft.relations[name] for name in names})
        if draft.undirected and layout.undirected is None:
            log.note("The file says that its ties are undirected.")
            layout = replace(layout, undirected=True)
        refuse_two_encodings(draft.nodes, layout.encoding)
        draft, layout = with_roster(draft, layout, log, as_text=isinstance(sources[0], Path))
        warn_of_suspect_nodes(draft, asked, log)
        draft = with_groups(draft, layout, log)
        pairs = _pair_columns(draft, layout)
        draft = in_order(replace(draft, spare=None))
        network = (assemble_reports if layout.both_sides else assemble)(draft, layout, log)
        if layout.groups is not None and not isinstance(layout.groups, str | int):
            network = network.grouped(layout.groups)
        network = with_impossible(network, draft, layout, log)
        network = with_exposure(network, draft, layout, log)
        check_network(network, draft, asked, log)
        network, cap = with_cap(network, layout, log)
        is_sorted = network.is_panel and not (layout.lists_waves or layout.spells)
        order = list(draft.relations) if is_sorted else asked.wave_order
        layout = replace(
            layout, waves=asked.waves, layers=asked.layers, wave_order=order, cap=cap or asked.cap
        )
        origin = replace(
            origin, warnings=tuple(reading.warnings), layout=layout.given(), pair_attributes=pairs
        )
        return network.replace(notes=log.notes, origin=origin), log


def _pair_columns(draft: Draft, layout: Layout) -> PairColumns | None:
    spare = draft.spare
    if not (spare and spare.rest) or spare.ties.by_respondent:
        return None
    is_small = len(draft.nodes) <= MAX_NODES_BY_PAIR
    return pair_table(draft.nodes, spare, layout.decimal) if is_small else None


def _parts_of(x: object, asked: Layout) -> dict[str, object] | None:
    """The file or object of each wave, or of each side's answers, if they come apart."""
    if (sides := asked.questions or asked.reports) is None:
        if (found := waves_in(x, asked.waves)) and asked.reporter is not None:
            raise InputError(f"{flag('reporter')} is for one list. Join the files first.")
        return found
    found = waves_in(x, True if isinstance(x, Mapping) or _are_paths(x) else sides)
    if found and not isinstance(x, Path):
        # Names that the parts have of their own prevail over their order.
        own = [cell_text(name).casefold() for name in found]
        wanted = [Path(str(name)).stem.casefold() for name in sides]
        if set(wanted) <= set(own):
            found = dict(list(found.items())[own.index(name)] for name in wanted)
        elif isinstance(x, Mapping) or len(found) != 2 or not set(own).isdisjoint(wanted):
            raise InputError(
                f"{flag(str(asked.both_sides))} names {listing(sides)}, but there are "
                f"{listing(found)}."
            )
    if found and isinstance(x, Path) and len(found) != 2:
        raise InputError(f"{flag(str(asked.both_sides))} names two files. Read one of those.")
    return found


def _are_paths(x: object) -> bool:
    return isinstance(x, list | tuple) and all(isinstance(y, str | os.PathLike) for y in x)


def _with_parts_as_layers(layout: Layout, several: dict[str, object] | None) -> Layout:
    """The readers find waves, and each side's answers, as they do layers."""
    if option := layout.both_sides:
        others = ["layers", "waves", "spells", "period", "wave_order", *set(BOTH_SIDES) - {option}]
        if layout.undirected:
            others.append("undirected")
        layout.refuse(others, f"a survey with {flag(option)}")
        return replace(layout, layers=layout.questions or layout.reports)
    if layout.spells is not None:
        layout.refuse(["waves"], f"{flag('spells')}, which make the waves")
    waves = list(several) if several else True if layout.spells else layout.waves
    if waves is None:
        layout.refuse(["period", "wave_order"], f"a network without {flag('waves')}")
        return layout
    layout.refuse(["layers"], f"a panel. Pick one kind of tie with {flag('relation')}")
    return replace(layout, waves=waves, layers=cast(Any, waves))


def _read(x: object, several: dict[str, object] | None, layout: Layout, log: Log) -> Read:
    hints = Hints(partial(roster_ids, layout))
    try:
        return (
            read_panel(several, layout, hints, log)
            if several
            else read_source(x, layout, log, hints)
        )
    except InputError as error:
        if option := "waves" if layout.waves is not None else layout.both_sides:
            error.args = (str(error).replace(flag("layers"), flag(option)),)
        raise
