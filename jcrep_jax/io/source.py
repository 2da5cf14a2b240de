"""One file or object, or one for each wave, through the four steps as far as a Draft."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from jcrep_jax.errors import InputError
from jcrep_jax.io.build.edge_list import edge_list_draft
from jcrep_jax.io.build.graph import Graph
from jcrep_jax.io.build.matrix import matrix_draft
from jcrep_jax.io.cells import cell_text
from jcrep_jax.io.check import check_columns
from jcrep_jax.io.draft import Draft, merged
from jcrep_jax.io.infer.ends import Hints
from jcrep_jax.io.infer.sheets import as_exported, chosen_tables
from jcrep_jax.io.infer.table import konect_kind, table_layout, with_weight
from jcrep_jax.io.layout import Layout, flag, listing
from jcrep_jax.io.load.bytes import as_path
from jcrep_jax.io.load.files import Loaded, Parsed, load_file
from jcrep_jax.io.load.objects import load_object
from jcrep_jax.io.log import Log
from jcrep_jax.io.tables import About, columns_of, without_left_out_rows


class Read(NamedTuple):
    """`layout` has only what was given or inferred for the source itself."""

    draft: Draft
    layout: Layout


def read_source(x: object, layout: Layout, log: Log, hints: Hints | None = None) -> Read:
    """`x` is a Path, or an object."""
    hints = hints or Hints()
    if not isinstance(x, Path):
        return read_parsed(load_object(x, layout, log), layout, hints, log, as_text=False)
    loaded = load_file(x, layout, log, (hints.earlier or Layout()).encoding)
    names, are_relations = chosen_tables(loaded, log)
    if not are_relations:
        draft, found = _read_part(loaded, names[0], hints, log)
        return Read(
            draft,
            replace(found, sheet=names[0] if loaded.tables.keys() - {names[0]} else layout.sheet),
        )
    plain = loaded._replace(
        layout=replace(
            loaded.layout, relation=None, layers=None, waves=None, questions=None, reports=None
        )
    )
    parts: dict[str, Read] = {}
    for name in names:
        parts[name] = _read_part(plain, name, hints, log)
        hints = hints._replace(earlier=parts[name].layout)
    return together(parts, layout)


def together(parts: dict[str, Read], layout: Layout) -> Read:
    """Each part is a relation. The layout gains what all of them agree on."""
    first, *others = (part.layout.given() for part in parts.values())
    shared = {
        name: x
        for name, x in first.items()
        if all(
            other.get(name) is x or (isinstance(x, str | int | list) and other.get(name) == x)
            for other in others
        )
    }
    drafts = {name: part.draft for name, part in parts.items()}
    return Read(merged(drafts, layout.waves is not None), replace(layout, **shared))


def _read_part(loaded: Loaded, name: str, hints: Hints, log: Log) -> Read:
    table, layout = loaded.tables[name], loaded.layout
    with log.part(f"{loaded.part.title()} {name!r}: " if loaded.part and name else "") as own:
        if callable(table):
            return read_parsed(table(layout, own), layout, hints, own, as_text=True)
        if isinstance(table, pd.DataFrame):
            own.extend(About.of(table).log or Log())
        export = as_exported(table, loaded.tables, layout, own)
        draft, layout = read_parsed(export.ties, export.layout, hints, own, as_text=True)
    return Read(replace(draft, roster=export.roster, undirected=export.undirected), layout)


def read_parsed(parsed: Parsed, asked: Layout, hints: Hints, log: Log, *, as_text: bool) -> Read:
    if isinstance(parsed, Draft):
        asked.refuse(["spells", "totals", "attributes"], "an input of this form")
        return Read(parsed, asked)
    if isinstance(parsed, Graph):
        asked.refuse(["totals", "attributes"], "a graph")
        rows = parsed.rows(asked)
        layout = with_weight(rows[0], (), lambda: rows, asked, log)
        draft = parsed.draft(layout, log)
    else:
        layout = table_layout(parsed, asked, hints, log)
        columns = without_left_out_rows(columns_of(parsed, layout, log, as_text), log)
        if layout.form == "matrix":
            draft = matrix_draft(columns, layout, log)
        else:
            draft = edge_list_draft(columns, layout, log, both_ways=konect_kind(parsed) == "sym")
    if draft.spare is not None:
        check_columns(draft.spare, asked, layout, log)
    return Read(draft, layout)


# A panel that comes as a file or an object for each wave.

_OF_THE_WHOLE = ("waves", "layers", "wave_order", "questions", "reports")


def waves_in(x: object, waves: object) -> dict[str, object] | None:
    """Each wave's path or object by name, if the two arguments give several."""
    given = list(waves) if isinstance(waves, list | tuple) else [waves]
    if isinstance(x, Path) and any(map(_is_file, given)):
        paths = list(map(as_path, given))
        is_among = any(x.resolve() == path.resolve() for path in paths)
        return _named(paths if is_among else [x, *paths], True)
    if waves is None:
        are_files = isinstance(x, list | tuple) and x and all(map(_is_file, x))
        return waves_in(x, True) if are_files else None
    if isinstance(x, Mapping) and x and all(map(_is_network, x.values())) and "nodes" not in x:
        return _named(list(x.values()), list(x) if waves is True else waves)
    if isinstance(x, np.ndarray) and x.ndim == 3:
        if len(set(x.shape)) == 1:
            raise InputError("Any axis of this cube could hold the waves. Give a list of matrices.")
        return _named(list(np.moveaxis(x, 2, 0) if x.shape[0] == x.shape[1] else x), waves)
    if isinstance(x, list | tuple) and x and all(map(_is_network, x)):
        return _named(list(x), waves)
    return None


def _is_file(value: object) -> bool:
    """A column may share its name with a file, but seldom a suffix too."""
    if isinstance(value, str):
        return bool(os.path.splitext(value)[1]) and os.path.isfile(os.path.expanduser(value))
    return isinstance(value, os.PathLike)


def _is_network(value: object) -> bool:
    """As opposed to one row of a list of edges."""
    if isinstance(value, list | tuple):
        return all(isinstance(row, list | tuple | Mapping | np.ndarray) for row in value)
    return not isinstance(value, Mapping) and getattr(value, "ndim", 2) == 2


def _named(parts: Sequence[object], waves: object) -> dict[str, object]:
    parts = [as_path(x) if isinstance(x, str | os.PathLike) else x for x in parts]
    names = [str(number + 1) for number in range(len(parts))]
    if isinstance(waves, list | tuple):
        names = list(map(cell_text, waves))
    elif waves is not True:
        raise InputError(
            f"With a file or object for each wave, {flag('waves')} takes True or their names."
        )
    elif len(paths := [x for x in parts if isinstance(x, Path)]) == len(parts):
        stems = [Path(path.name.removesuffix(".gz")).stem for path in paths]
        folders = [path.parent.name for path in paths]
        names = next(x for x in (stems, folders, names) if len(set(x) - {""}) == len(x))
    if len(set(names)) != len(parts) or len(names) != len(parts):
        raise InputError(f"There are {len(parts)} parts, which need as many distinct names.")
    return dict(zip(names, parts, strict=True))


def read_panel(parts: dict[str, object], layout: Layout, hints: Hints, log: Log) -> Read:
    layout.refuse(["period", "spells"], "a file or object for each wave")
    plain, found = replace(layout, **dict.fromkeys(_OF_THE_WHOLE)), {}
    part = "Question" if layout.both_sides else "Wave"
    for name, x in parts.items():
        with log.part(f"{x.name}: " if isinstance(x, Path) else f"{part} {name!r}: ") as own:
            found[name] = read_source(x, plain, own, hints)
        hints = hints._replace(earlier=found[name].layout)
    drafts = {name: x.draft for name, x in found.items()}
    if layout.exposure is None and any(x.exposure is not None for x in drafts.values()):
        raise InputError(f"Waves share one exposure. Give it as {flag('exposure')}.")
    nameless = [name for name, x in drafts.items() if x.numbered]
    if nameless and len({frozenset(map(str, x.nodes)) for x in drafts.values()}) > 1:
        raise InputError(
            f"The {part.lower()}s differ in size or in labels, and the matrix of "
            f"{listing(nameless)} has no names, so their nodes cannot be matched. Give its rows "
            "and columns names."
        )
    for before, after in pairwise(drafts.values()):
        _refuse_renumbered(before, after)
    return together(found, layout)


def _refuse_renumbered(before: Draft, after: Draft) -> None:
    """Programs number the nodes anew in each file, and keep their names in an attribute."""
    if before.attributes is None or after.attributes is None:
        return
    for name in before.attributes.columns.intersection(after.attributes.columns):
        first, second = (
            {x: node for x, node in zip(table[name], nodes, strict=True) if isinstance(x, str)}
            for table, nodes in ((before.attributes, before.nodes), (after.attributes, after.nodes))
        )
        moved = [value for value in first if second.get(value, first[value]) != first[value]]
        if len(first) == len(before.nodes) and 2 * len(moved) > len(first) > 3:
            raise InputError(
                f"{moved[0]!r} is the {name!r} of node {first[moved[0]]!r} in one wave, and of "
                f"{second[moved[0]]!r} in the next. If that attribute names the nodes, call it "
                "`name`."
            )
