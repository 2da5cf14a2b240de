"""The whole Layout of one table."""

import re
from dataclasses import replace
from typing import cast

import pandas as pd

from jcrep_jax.errors import InputError
from jcrep_jax.io import column_names
from jcrep_jax.io.build.edge_list import ends_of, group_column, nomination_columns, rows_of
from jcrep_jax.io.build.nominations import without_incomplete_rows
from jcrep_jax.io.draft import TieRows
from jcrep_jax.io.infer.ends import Hints, with_ends
from jcrep_jax.io.infer.header import with_header, with_start
from jcrep_jax.io.infer.matrix import matrix_layout
from jcrep_jax.io.infer.weight import with_weight
from jcrep_jax.io.layout import Layout, flag
from jcrep_jax.io.log import Log
from jcrep_jax.io.tables import (
    About,
    CodedColumns,
    Columns,
    Grid,
    Table,
    columns_of,
    present,
    without_left_out_rows,
)
from jcrep_jax.io.value_cells import decimal_mark, is_number, shown_decimal_mark

_KONECT = re.compile(r"%\s*(sym|asym|bip)\b")
_MOST_TEXTS = 20_000


def table_layout(table: Table, layout: Layout, hints: Hints, log: Log) -> Layout:
    kind = konect_kind(table)
    if kind == "bip" and layout.form != "edgelist":
        raise InputError(
            "The first line declares a two-mode network (bip), in which source 1 and target 1 are "
            f"different nodes. To merge them all the same, set {flag('form')} to edgelist."
        )
    layout = with_start(table, layout, log)
    is_list = kind or (isinstance(table, pd.DataFrame) and About.of(table).is_list)
    if not is_list and (found := matrix_layout(table, layout, log)):
        return with_decimal(table, found, log)
    log.detail("The table is an edge list.")
    layout = with_header(table, replace(layout, form="edgelist"), log)
    layout.refuse(["totals", "attributes"], "an edge list")
    columns = without_left_out_rows(columns_of(table, layout, Log()), Log())
    if len(columns.values) > 1 and not columns.height:
        raise InputError("There is a header but no edges.")
    layout = with_ends(columns, layout, hints, log)
    ends, by_wave = ends_of(columns, layout), nomination_columns(columns.names, layout).values()
    if ends.nominates or any(ends.targets[0] in x for x in by_wave):
        return with_decimal(table, layout, log)

    def ties() -> tuple[Columns, TieRows]:
        complete = without_incomplete_rows(columns, ends, layout, Log())
        return complete, rows_of(complete, ends, layout, Log()).ties

    group = group_column(columns, layout)
    used = ends.columns if group is None else (*ends.columns, group)
    layout = with_weight(columns, used, ties, layout, log)
    return with_decimal(table, layout, log, columns)


def konect_kind(table: Table) -> str | None:
    found = isinstance(table, Grid) and table.comments and _KONECT.match(table.comments[0])
    return found[1] if found else None


def with_decimal(table: Table, layout: Layout, log: Log, columns: Columns | None = None) -> Layout:
    """One column's 12,5 tells what another's 1.200 is. Failing that, the weights decide."""
    if layout.decimal or not isinstance(table, Grid) or table.separator is None:
        return layout
    sample = table.texts[:: len(table.texts) // _MOST_TEXTS + 1].tolist()
    mark = None if table.separator == "," else shown_decimal_mark(sample, log)
    cells = sample if layout.form == "matrix" else []
    if columns is not None and layout.names_weight:
        at = column_names.pick(columns.names, layout.weight, "weight")
        cells = table.texts[
            present(cast(CodedColumns, columns.values).codes[:, at], len(table.texts))
        ].tolist()
    if mark is None and any(x in "".join(cells) for x in ".,"):
        numbers = [x.strip() for x in cells if "," in x] + [
            x.strip() for x in cells[:_MOST_TEXTS] if "." in x
        ]
        if numbers := list(filter(is_number, numbers)):
            mark = decimal_mark(numbers, table.separator == ";", log)
    return replace(layout, decimal=mark)
