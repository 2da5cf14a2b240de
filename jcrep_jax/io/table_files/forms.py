"""The binary forms, and the choice among the tables that one file holds."""

import importlib
import re
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import pandas as pd

from jcrep_jax.errors import InputError
from jcrep_jax.io.choosing import name_evidence
from jcrep_jax.io.common import column_names
from jcrep_jax.io.common.draft import Draft, choose_relations, merged
from jcrep_jax.io.common.options import Log, Options, flag, listing
from jcrep_jax.io.matrices.frame_layout import frame_block
from jcrep_jax.io.matrices.matrix_layout import find_matrix
from jcrep_jax.io.tables.cell_grid import Grid, skip_title
from jcrep_jax.io.tables.layout import frame_draft, grid_draft, survey_blocks

Tables: TypeAlias = dict[str, Grid | pd.DataFrame]


class Form(NamedTuple):
    """`module` has a `read(data, options, log)` that gives the tables by name."""

    title: str
    module: str
    start: bytes
    part: str | None = None


FORMS = {
    "excel": Form("a workbook", "workbooks", rb"PK\x03\x04|\xd0\xcf\x11\xe0", "sheet"),
    "parquet": Form("Parquet", "arrow_files", rb"PAR1[^\0]*\0"),
    "feather": Form("Feather", "arrow_files", rb"ARROW1\0"),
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
    """The table that `sheet=` asks for, or all of them."""
    if form.part is None:
        options.refuse(["sheet"], form.title)
    tables = importlib.import_module(f"{__package__}.{form.module}").read(data, options, log)
    if options.sheet is None or len(tables) == 1:
        return tables
    name = list(tables)[column_names.pick(list(tables), options.sheet, "sheet", str(form.part))]
    return {name: tables[name]}


def tables_draft(data: bytes, form: Form, options: Options, log: Log) -> Draft:
    options.refuse(
        ["separator"] if form.part == "object" else ["separator", "encoding"], form.title
    )
    tables = read_tables(data, form, options, log)
    names = list(tables)
    asked = options.relation if options.relation is not None else options.layers
    if asked is not None and options.sheet is None and _names_tables(asked, names):
        names = with_networks(tables, options) if _means_all(asked) else names
        chosen = [names[at] for at in choose_relations(names, options, log)]
        plain = replace(options, relation=None, layers=None)
        return merged({name: _draft(tables, name, form, plain, log) for name in chosen}, log)
    name = only_table(tables, with_networks(tables, options), form, log)
    return _draft(tables, name, form, options, log)


def only_table(tables: Tables, candidates: list[str], form: Form, log: Log) -> str:
    if len(candidates) > 1:
        raise InputError(
            f"There are several {form.part}s: {listing(candidates, 30)}. Pick one with "
            f"{flag('sheet')} or {flag('relation')}, or several with {flag('layers')}."
        )
    if others := [name for name in tables if name != candidates[0]]:
        log.note(f"Ignored {form.part}s: {listing(others)}.")
    return candidates[0]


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
            if found := [name for name, table in tables.items() if holds(table, options)]:
                return found
    return list(tables)


def _holds_network(table: Grid | pd.DataFrame, options: Options) -> bool:
    if not (names := _header(table, options)):
        return False
    if column_names.end_columns(names) or any(
        column_names.matching(names, name) for name in options.end_names
    ):
        return True
    if isinstance(table, pd.DataFrame):
        return frame_block(table, forced=False) is not None
    return find_matrix(skip_title(table, options, Log()), options, Log()) is not None


def _holds_survey(table: Grid | pd.DataFrame, options: Options) -> bool:
    names = _header(table, options)
    return any(map(name_evidence.is_receiver, names)) or bool(
        names and survey_blocks(table, Options(), Log())
    )


def _header(table: Grid | pd.DataFrame, options: Options) -> list[str]:
    if isinstance(table, pd.DataFrame):
        return [] if table.empty else list(map(str, table.columns))
    return skip_title(table, options, Log()).row(0) if table.height else []


def _draft(tables: Tables, name: str, form: Form, options: Options, log: Log) -> Draft:
    own, table = Log(), tables[name]
    prefix = f"{form.part.title()} {name!r}: " if form.part and name else ""
    try:
        if isinstance(table, Grid):
            draft = grid_draft(table, options, own)
        else:
            draft = frame_draft(
                table, replace(options, sheet=None, encoding=None), own, as_text=True
            )
    except InputError as error:
        raise InputError(f"{prefix}{error}") from error.__cause__
    log.extend(own, prefix)
    return draft
