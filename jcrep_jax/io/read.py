"""`read_network` and `as_network`: a file or an object to a Draft, and that to a Network."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, cast

from jcrep_jax.errors import InputError
from jcrep_jax.io.assembly.build import assemble, in_order
from jcrep_jax.io.assembly.exposure import with_exposure
from jcrep_jax.io.assembly.groups import with_groups
from jcrep_jax.io.assembly.impossible import with_impossible
from jcrep_jax.io.assembly.roster import with_roster
from jcrep_jax.io.assembly.suspect_targets import warn_of_suspect_nodes
from jcrep_jax.io.assembly.suspect_values import warn_of_complete, warn_of_separate_groups
from jcrep_jax.io.assembly.waves import with_waves_in_order
from jcrep_jax.io.common.codes import meanings
from jcrep_jax.io.common.decoding import as_path
from jcrep_jax.io.common.draft import Draft
from jcrep_jax.io.common.log import Log, Reading
from jcrep_jax.io.common.options import Options, Roster, flag
from jcrep_jax.io.files import file_draft
from jcrep_jax.io.objects.convert import object_draft
from jcrep_jax.io.origin import origin_of
from jcrep_jax.io.panel import panel_draft, waves_in
from jcrep_jax.network import Network
from jcrep_jax.network.partitions import GroupLabels


def read_network(
    path: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    *,
    source: str | int | None = None,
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
    categories: str | Sequence[str] | None = None,
) -> Network:
    """Read a network from a file. `Network.notes` says what was found and decided.

    Every option left at None is worked out from the file.

    Args:
        path: an edge list, survey or matrix, as text, a workbook, Parquet, Feather, Stata, SPSS or
            R data, in which it may be a graph too; or Matrix Market, GML, GraphML, GEXF, JSON,
            Pajek or UCINET DL. May be packed. A list of paths has a file for each wave.
        source, target: the columns of an edge list, by name or by position from 0. For a row per
            respondent, `target` takes a list of columns or a pattern such as "friend*".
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
        period: cuts a column of dates into waves: "day", "week", "month", "quarter" or "year". A
            column of numbers takes a length.
        wave_order: the names of the waves to keep, in order.
        categories: node attributes whose numbers are labels, such as those of households.

    Raises:
        InputError: with the cause, the line and the option that settles it.
    """
    keywords = {name: value for name, value in locals().items() if name != "path"}
    if isinstance(path, list | tuple) and path:
        return read_with_log(list(map(as_path, path)), Options(**keywords))[0]
    return read_with_log(as_path(path), Options(**keywords))[0]


def as_network(x: object, **options: Any) -> Network:
    """A Network from a path, a networkx or igraph graph, a SciPy or NumPy matrix, a table of
    pandas, polars or Arrow, or a list of pairs. Objects keep their labels, isolates and attributes.

    Takes the options of `read_network`. A Network is returned as it is. With `waves=True`, a list
    or dict of any of these is a panel, and so is an array of three axes.
    """
    settings = Options.from_keywords(options)
    if isinstance(x, Network):
        settings.refuse(list(options), "a Network, which has been read already")
        return x
    return read_with_log(as_path(x) if isinstance(x, str | os.PathLike) else x, settings)[0]


def read_with_log(x: object, options: Options) -> tuple[Network, Log]:
    """The network in a Path or an object, and what its reading had to tell."""
    several = waves_in(x, options.waves)
    sources = list(several.values()) if several else [x]
    origin = origin_of(sources, replace(options, waves=True) if several else options)
    options = _with_waves_as_layers(options, several)
    name = x.name if isinstance(x, Path) and not several else None
    with (reading := Reading(name)) as log:
        meanings(options)  # Faulty codes are refused even where no value needs them.
        draft = panel_draft(several, options, log) if several else _draft(x, options, log)
        if options.waves is not None:
            draft = with_waves_in_order(draft, options, log)
        if draft.undirected and options.undirected is None:
            log.note("The file says that its ties are undirected.")
            options = replace(options, undirected=True)
        draft = with_roster(draft, options, log, as_text=isinstance(sources[0], Path))
        warn_of_suspect_nodes(draft, options, log)
        draft = in_order(with_groups(draft, options, log))
        network = assemble(draft, options, log)
        if options.groups is not None and not isinstance(options.groups, str | int):
            network = network.grouped(options.groups)
        network = with_impossible(network, draft, options, log)
        network = with_exposure(network, draft, options, log)
        warn_of_complete(network, options, log)
        if draft.attributes is not None:
            warn_of_separate_groups(network, log)
        origin = replace(origin, warnings=tuple(reading.warnings))
        return network.replace(notes=log.notes, origin=origin), log


def _with_waves_as_layers(options: Options, several: dict[str, object] | None) -> Options:
    """The readers find waves as they do layers."""
    waves = list(several) if several else options.waves
    if waves is None:
        options.refuse(["period", "wave_order"], f"a network without {flag('waves')}")
        return options
    options.refuse(["layers"], f"a panel. Pick one kind of tie with {flag('relation')}")
    return replace(options, waves=waves, layers=cast(Any, waves))


def _draft(x: object, options: Options, log: Log) -> Draft:
    try:
        return file_draft(x, options, log) if isinstance(x, Path) else object_draft(x, options, log)
    except InputError as error:
        if options.waves is not None:
            error.args = (str(error).replace(flag("layers"), flag("waves")),)
        raise
