"""The tables that go with a network: pairs to predict, node attributes, and pair covariates."""

import os
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io.common import column_names, limits
from jcrep_jax.io.common.codes import PRESENT_MARK
from jcrep_jax.io.common.columns import Columns
from jcrep_jax.io.common.decoding import as_path, decode, load_bytes
from jcrep_jax.io.common.draft import Draft, choose_relations, joined
from jcrep_jax.io.common.frames import as_frame
from jcrep_jax.io.common.label_cells import cell_text, group_label
from jcrep_jax.io.common.log import Log, Reading
from jcrep_jax.io.common.number_cells import IMPOSSIBLE_MARK, is_number
from jcrep_jax.io.common.options import Options, Table
from jcrep_jax.io.edge_lists.edge_list import read_pairs_of
from jcrep_jax.io.edge_lists.header_row import edge_columns
from jcrep_jax.io.matrices.block import Block
from jcrep_jax.io.matrices.frame_layout import frame_block
from jcrep_jax.io.matrices.margins import without_margins
from jcrep_jax.io.matrices.matrix_cells import square_values
from jcrep_jax.io.matrices.matrix_layout import find_matrix
from jcrep_jax.io.side_tables.node_table import node_table
from jcrep_jax.io.table_files import forms
from jcrep_jax.io.table_layout import survey_blocks
from jcrep_jax.io.tables.cell_grid import Grid, filled_width, skip_title
from jcrep_jax.io.tables.delimited import read_grid
from jcrep_jax.labels import LabelIndex


def file_name(source: Table) -> str | None:
    return None if isinstance(as_frame(source), pd.DataFrame) else as_path(source).name


def load_table(
    source: Table, options: Options, log: Log, *, of_nodes: bool = False
) -> Grid | pd.DataFrame:
    if isinstance(source := as_frame(source), pd.DataFrame):
        return source
    data = load_bytes(as_path(source))
    if form := forms.form_of(data, options):
        tables = forms.wanted_tables(forms.read_tables(data, form, options, log), form, options)
        names = forms.with_networks(tables, options)
        if of_nodes:
            names = [name for name in tables if name not in names] or names
        grid = forms.opened(tables, forms.only_table(tables, names, form, log), log)
        if callable(grid):
            return _graph_table(grid(Options(), log), options, of_nodes)
        if isinstance(grid, pd.DataFrame):
            return grid
    else:
        text = decode(data, options.encoding, log)
        grid = read_grid(text, options, log)
        if of_nodes and grid.separator == " " and not options.separator and _is_name_list(grid):
            grid = read_grid(text, replace(options, separator="\t"), log)
    return skip_title(grid, options, log)


def _graph_table(graph: Draft, options: Options, of_nodes: bool) -> pd.DataFrame:
    """A graph's nodes, matrix or ties, whichever is wanted."""
    nodes, ties = pd.Index(list(graph.nodes), name="node"), joined(list(graph.relations.values()))
    if of_nodes:
        return pd.DataFrame(graph.attributes, index=range(len(nodes))).set_axis(nodes)
    if options.form != "matrix":
        return pd.DataFrame({"source": nodes[ties.sources], "target": nodes[ties.targets]})
    limits.check_cells(len(nodes), len(nodes))
    cells, values = np.zeros((len(nodes),) * 2), 1 if ties.values is None else ties.values
    np.add.at(cells, (ties.sources, ties.targets), values)
    if np.any(ties.both_ways):
        cells += cells.T - np.diag(cells.diagonal())
    return pd.DataFrame(cells, index=list(nodes), columns=list(nodes))


def _is_name_list(grid: Grid) -> bool:
    """Whether spaces are inside the names of a one-column list, and not between columns."""
    if grid.quoted or any(map(is_number, grid.cells[-1:].ravel())):
        return False
    uneven = len({filled_width(grid.row(at)) for at in range(grid.height)}) > 1
    return uneven or (grid.height > 0 and column_names.label_column(grid.row(0)) is None)


def read_pairs(path: Table, **options: Any) -> pd.DataFrame:
    """The `source` and `target` of every row as text, in order and with repeats.

    Takes the `source`, `target`, `header`, `separator`, `encoding` and `sheet` of `read_network`.
    """
    settings = replace(Options.from_keywords(options), weight=False, min_weight=None)
    with Reading(file_name(path)) as log:
        table = load_table(path, settings, log)
        if isinstance(table, Grid):
            columns = edge_columns(table, settings, log)
        else:
            columns = Columns.from_frame(table)
        if len(columns.values) > 1 and not columns.height:
            raise InputError("There is a header but no pairs.")
        labels, sources, targets = read_pairs_of(columns, settings, log)
        texts = np.array([cell_text(label) for label in labels], dtype=object)
        return pd.DataFrame({"source": texts[sources], "target": texts[targets]})


def read_matrix(path: Table, **options: Any) -> pd.DataFrame:
    """A square table of floats, labelled alike on both axes. It may hold NaN and negative values.

    Takes the `header`, `separator`, `decimal`, `encoding`, `sheet` and `blank` of `read_network`.
    """
    settings = replace(Options.from_keywords(options), form="matrix")
    with Reading(file_name(path)) as log:
        names, values = matrix_in(load_table(path, settings, log), settings, log)
        index = pd.Index(names or [str(at) for at in range(len(values))], tupleize_cols=False)
        return pd.DataFrame(values, index=index, columns=index)


def matrix_in(
    table: Grid | pd.DataFrame, options: Options, log: Log
) -> tuple[list[Hashable] | None, NDArray]:
    """The labels, if there are any, and the numbers."""
    block: Block | None
    if isinstance(table, pd.DataFrame) and table.columns.empty:
        raise InputError("The table has no columns, so it is no matrix.")
    if blocks := survey_blocks(table, options, log):
        block = list(blocks.values())[choose_relations(list(blocks), options, log)[0]]
    elif isinstance(table, Grid):
        block = find_matrix(table, options, log)
    else:
        block = frame_block(table, forced=True)
    assert block is not None
    names, values = square_values(without_margins(block, options, log), options, log)
    values = np.where(values == IMPOSSIBLE_MARK, np.nan, values)
    values[values == PRESENT_MARK] = 1
    return names, values


def read_node_table(path: Table, **options: Any) -> pd.DataFrame:
    """Node attributes, indexed by label. Columns that hold only numbers become numeric.

    Takes the `header`, `separator`, `decimal`, `encoding`, `sheet` and `groups` of `read_network`.
    """
    with Reading(file_name(path)) as log:
        settings = Options.from_keywords(options)
        table = load_node_table(path, settings, None, log)
        if table.index.is_unique:
            return table
        groups = table.iloc[:, column_names.pick(list(table.columns), settings.groups, "groups")]
        labels = list(map(group_label, groups, table.index))
        return table.set_axis(pd.Index(labels, name="node"))


def load_node_table(
    source: Table, options: Options, known: LabelIndex | None, log: Log
) -> pd.DataFrame:
    """`known` are the network's nodes, which help to find the header and the column of labels."""
    table = load_table(source, options, log, of_nodes=True)
    return node_table(table, options, known, log, from_file=isinstance(source, str | os.PathLike))
