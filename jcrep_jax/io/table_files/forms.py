"""The binary forms, and the choice among the tables that one file holds."""

import importlib
import re
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import pandas as pd

from jcrep_jax.errors import InputError
from jcrep_jax.io.common import column_names, tools
from jcrep_jax.io.common.draft import Draft, Drafter, choose_relations, merged
from jcrep_jax.io.common.frames import About
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.common.options import Options, flag, listing
from jcrep_jax.io.end_columns import name_evidence
from jcrep_jax.io.matrices.frame_layout import frame_block
from jcrep_jax.io.matrices.matrix_layout import find_matrix
from jcrep_jax.io.table_files.exports import as_exported, header_of
from jcrep_jax.io.table_layout import frame_draft, grid_draft, survey_blocks
from jcrep_jax.io.tables.cell_grid import Grid, skip_title

Tables: TypeAlias = dict[str, Grid | pd.DataFrame | Drafter]


class Form(NamedTuple):
    """`module` has a `read(data, options, log)` that gives the tables by name."""

    title: str
    module: str
    start: bytes
    part: str | None = None
    is_unicode: bool = False


FORMS = {
    "excel": Form("a workbook", "workbooks", rb"PK\x03\x04|\xd0\xcf\x11\xe0", "sheet", True),
    "parquet": Form("Parquet", "arrow_files", rb"PAR1[^\0]*\0", is_unicode=True),
    "feather": Form("Feather", "arrow_files", rb"ARROW1\0", is_unicode=True),
    "stata": Form("a Stata file", "statistics_files", rb"<stata_dta>|[i-s][\x01\x02]\x01\0"),
    "spss": Form("an SPSS file", "statistics_files", rb"\$FL[23]"),
    "r": Form(
        "R data", "r_files", rb"(?:RD[XB]\d\n)?[XB]\n\0|(?:RDA\d\n)?A\n[23]\n\d{5,6}\n", "object"
    ),
}


def form_of(data: bytes, options: Options) -> Form | None:
    found = (form for form in FORMS.values() if re.match(form.start, data))
    return FORMS.get(options.form or "") or next(found, None)


def read_tables(data: bytes, form: Form, options: Options, log: Log) -> Tables:
    options.refuse(["sheet"] * (form.part is None), form.title)
    return importlib.import_module(f"{__package__}.{form.module}").read(data, options, log)


def wanted_tables(tables: Tables, form: Form, options: Options) -> Tables:
    """The table that `sheet=` asks for, or all that hold anything."""
    if options.sheet is not None and list(tables) != [""]:
        name = list(tables)[column_names.pick(list(tables), options.sheet, "sheet", str(form.part))]
        tables = {name: tables[name]}
    if filled := {name: x for name, x in tables.items() if not isinstance(x, Grid) or x.height}:
        return filled
    raise InputError(f"There is nothing in {listing(tables)}, so there are no edges.")


def tables_draft(data: bytes, form: Form, options: Options, log: Log) -> Draft:
    options.refuse(["separator", *["encoding"] * form.is_unicode], form.title)
    every = read_tables(data, form, options, log)
    names = list(tables := wanted_tables(every, form, options))
    asked = options.layers if options.layered else options.relation
    if options.waves is not None and (slices := [x for x in names if x.startswith(f"{asked}$")]):
        options, asked = replace(options, layers=slices), slices  # An array of R's, by its name.
    if asked is not None and options.sheet is None and _names_tables(asked, names):
        names = with_networks(tables, options) if _means_all(asked) else names
        chosen = [names[at] for at in choose_relations(names, options, log)]
        plain = replace(options, relation=None, layers=None, waves=None)
        return merged({name: _draft(every, name, form, plain, log) for name in chosen})
    name = only_table(tables, with_networks(tables, options), form, log)
    return _draft(every, name, form, options, log)


def only_table(tables: Tables, candidates: list[str], form: Form, log: Log) -> str:
    if len(candidates) > 1:
        raise InputError(
            f"There are several {form.part}s: {listing(candidates, 30)}. Pick one with "
            f"{flag('sheet')} or {flag('relation')}, or several with {flag('layers')}."
        )
    if others := [name for name in tables if name != candidates[0]]:
        log.note(f"Ignored {form.part}s: {listing(others)}.")
    return candidates[0]


def opened(tables: Tables, name: str, log: Log) -> Grid | pd.DataFrame | Drafter:
    if isinstance(table := tables[name], pd.DataFrame):
        log.extend(About.of(table).log or Log())
    return table


def _means_all(asked: object) -> bool:
    return asked is True or asked == "all"


def _names_tables(asked: object, names: list[str]) -> bool:
    if _means_all(asked):
        return len(names) > 1
    first = asked[0] if isinstance(asked, list | tuple) and asked else asked
    return any(
        column_names.find_name(names, name) is not None
        for name in (str(first), str(first).split(",")[0])
    )


def with_networks(tables: Tables, options: Options) -> list[str]:
    """The tables that plainly hold a network, else those that hold a survey, else all."""
    if len(tables) > 1:
        for holds in (_holds_network, _holds_survey):
            if found := [name for name, x in tables.items() if callable(x) or holds(x, options)]:
                return found
    return list(tables)


def _holds_network(table: Grid | pd.DataFrame, options: Options) -> bool:
    if not (names := header_of(table, options)):
        return False
    links = tools.tool_of(names).parent
    if column_names.end_columns(names) or (links and set(links) <= set(names)):
        return True
    if not links and any(column_names.matching(names, name) for name in options.end_names):
        return True
    if isinstance(table, pd.DataFrame):
        return frame_block(table, forced=False) is not None
    plain = replace(options, source=None) if links else options
    return find_matrix(skip_title(table, plain, Log()), plain, Log()) is not None


def _holds_survey(table: Grid | pd.DataFrame, options: Options) -> bool:
    names = header_of(table, options)
    return any(map(name_evidence.is_receiver, names)) or bool(
        names and survey_blocks(table, Options(), Log())
    )


def _draft(tables: Tables, name: str, form: Form, options: Options, log: Log) -> Draft:
    table = opened(tables, name, of_opening := Log())
    options = replace(options, sheet=None, encoding=None)
    with log.part(f"{form.part.title()} {name!r}: " if form.part and name else "") as own:
        own.extend(of_opening)
        if callable(table):
            draft = table(options, own)
        else:
            ties, options, roster, undirected = as_exported(table, tables, options, own)
            if isinstance(ties, Grid):
                draft = grid_draft(ties, options, own)
            else:
                draft = frame_draft(ties, options, own, as_text=True)
            draft = replace(draft, roster=roster, undirected=undirected)
    return draft
