"""One file or object through the four steps, as far as a Draft."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from jcrep_jax.io.build.edge_list import edge_list_draft
from jcrep_jax.io.build.graph import Graph
from jcrep_jax.io.build.matrix import matrix_draft
from jcrep_jax.io.check.columns import check_columns
from jcrep_jax.io.draft import Draft, merged
from jcrep_jax.io.infer.ends import Hints
from jcrep_jax.io.infer.exports import as_exported
from jcrep_jax.io.infer.sheets import chosen_tables
from jcrep_jax.io.infer.table import konect_kind, table_layout
from jcrep_jax.io.infer.weight import with_weight
from jcrep_jax.io.layout import Layout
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
