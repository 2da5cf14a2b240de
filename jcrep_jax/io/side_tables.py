"""The tables that go with a network: pairs to predict, node attributes, and pair covariates."""

import contextlib
import os
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io import column_names
from jcrep_jax.io.build.edge_list import Ends, ends_of, ties_in, without_incomplete_rows
from jcrep_jax.io.build.matrix import matrices_of, square_values, without_margins
from jcrep_jax.io.cells import IMPOSSIBLE_MARK, PRESENT_MARK, cell_text, group_label
from jcrep_jax.io.draft import Draft, choose_relations, group_and_id, joined, pair_table
from jcrep_jax.io.infer.ends import Hints, with_ends
from jcrep_jax.io.infer.header import header_of, with_header, with_start
from jcrep_jax.io.infer.matrix import matrix_layout
from jcrep_jax.io.infer.node_table import NodeTable, node_table
from jcrep_jax.io.infer.sheets import only_table, wanted_tables, with_networks
from jcrep_jax.io.infer.table import with_decimal
from jcrep_jax.io.layout import Layout, TableSource, as_frame
from jcrep_jax.io.load.bytes import as_path
from jcrep_jax.io.load.files import load_file
from jcrep_jax.io.log import Log, Reading, check_cells
from jcrep_jax.io.source import read_parsed
from jcrep_jax.io.tables import About, Table, columns_of, without_left_out_rows
from jcrep_jax.labels import LabelIndex
from jcrep_jax.network import Network


def file_name(source: TableSource) -> str | None:
    return None if isinstance(as_frame(source), pd.DataFrame) else as_path(source).name


def load_table(
    source: TableSource,
    layout: Layout,
    log: Log,
    *,
    of_nodes: bool = False,
    like: str | None = None,
) -> Table:
    if isinstance(source := as_frame(source), pd.DataFrame):
        return source
    is_forced = layout.form == "matrix"
    loaded = load_file(
        as_path(source),
        replace(layout, form="matrix" if is_forced else "edgelist"),
        log,
        like,
        of_names=of_nodes,
    )
    names = with_networks(tables := wanted_tables(loaded), layout)
    if of_nodes:
        names = [name for name in tables if name not in names] or names
    table = tables[only_table(tables, names, loaded.part, log)]
    if callable(table):
        draft = read_parsed(table(Layout(), log), Layout(), Hints(), log, as_text=True).draft
        return _graph_table(draft, layout, of_nodes)
    if isinstance(table, pd.DataFrame):
        log.extend(About.of(table).log or Log())
    return table


def _graph_table(graph: Draft, layout: Layout, of_nodes: bool) -> pd.DataFrame:
    """A graph's nodes, matrix or ties, whichever is wanted."""
    nodes, ties = pd.Index(list(graph.nodes), name="node"), joined(list(graph.relations.values()))
    if of_nodes:
        return pd.DataFrame(graph.attributes, index=range(len(nodes))).set_axis(nodes)
    if layout.form != "matrix":
        return pd.DataFrame({"source": nodes[ties.sources], "target": nodes[ties.targets]})
    check_cells(len(nodes), len(nodes))
    cells, values = np.zeros((len(nodes),) * 2), 1 if ties.values is None else ties.values
    np.add.at(cells, (ties.sources, ties.targets), values)
    if np.any(ties.both_ways):
        cells += cells.T - np.diag(cells.diagonal())
    return pd.DataFrame(cells, index=list(nodes), columns=list(nodes))


def read_pairs(path: TableSource, **options: Any) -> pd.DataFrame:
    """The `source` and `target` of every row as text, in order and with repeats.

    Takes the `source`, `target`, `header`, `separator`, `encoding` and `sheet` of `read_network`.
    """
    layout = replace(Layout.from_keywords(options), weight=False, min_weight=None)
    with Reading(file_name(path)) as log:
        table = load_table(path, layout, log)
        layout = with_header(table, with_start(table, layout, log), log)
        columns = columns_of(table, layout, log)
        if len(columns.values) > 1 and not columns.height:
            raise InputError("There is a header but no pairs.")
        ends = ends_of(columns, with_ends(columns, replace(layout, split=False), Hints(), log))
        ends = Ends(ends.source, ends.targets[:1])
        found = ties_in(
            without_incomplete_rows(columns, ends, layout, log), ends, layout, log, pairs_only=True
        )
        texts = np.array([cell_text(label) for label in found.ids], dtype=object)
        return pd.DataFrame({"source": texts[found.sources], "target": texts[found.targets]})


def read_matrix(path: TableSource, **options: Any) -> pd.DataFrame:
    """A square table of floats, labelled alike on both axes. It may hold NaN and negative values.

    Takes the `header`, `separator`, `decimal`, `encoding`, `sheet` and `blank` of `read_network`.
    """
    settings = replace(Layout.from_keywords(options), form="matrix")
    with Reading(file_name(path)) as log:
        names, values = matrix_in(load_table(path, settings, log), settings, log)
        index = pd.Index(names or [str(at) for at in range(len(values))], tupleize_cols=False)
        return pd.DataFrame(values, index=index, columns=index)


def matrix_in(table: Table, layout: Layout, log: Log) -> tuple[list[Hashable] | None, NDArray]:
    """The labels, if there are any, and the numbers."""
    found = matrix_layout(table, with_start(table, replace(layout, form="matrix"), log), log)
    assert found is not None
    layout = with_decimal(table, found, log)
    matrices = matrices_of(without_left_out_rows(columns_of(table, layout, log), log), layout)
    block = list(matrices.values())[choose_relations(list(matrices), layout, log)[0]]
    names, values = square_values(without_margins(block, layout), layout, log)
    values = np.where(values == IMPOSSIBLE_MARK, np.nan, values)
    values[values == PRESENT_MARK] = 1
    return names, values


def read_pair_values(source: TableSource, network: Network) -> pd.DataFrame | None:
    """As `Network.pair_attributes`, from a table with a row to a pair. None for a matrix."""
    with Reading(file_name(source)) as log:
        table = load_table(source, Layout(form="matrix"), log)
        layout = with_start(table, Layout(), log)
        with contextlib.suppress(InputError):  # Numbers that could be either are a matrix.
            if matrix_layout(table, layout, Log()) is None:
                layout = replace(layout, form="edgelist", weight=False, split=False, nodes=[])
        if layout.form is None:
            return None
        groups = network.layout.get("groups")
        layout = replace(layout, groups=groups if isinstance(groups, str) else None)
        hints = Hints(lambda: [frozenset(cell_text(x).casefold() for x in network.nodes)])
        if len(names := header_of(table, layout)) == 3 and not column_names.end_columns(names):
            layout = replace(layout, source=0, target=1)
        try:
            draft = read_parsed(table, layout, hints, Log(), as_text=False).draft
        except InputError as error:
            raise InputError(
                f"{error} A covariate takes no such options: change the table, and call its ends "
                " `source` and `target`."
            ) from None
        assert draft.spare is not None
        return pair_table(labels_in(draft, network), draft.spare, None).table()


def labels_in(pairs: Draft, network: Network) -> list[Hashable]:
    """The labels of a side table, as `group/id` where the network has them so."""
    if pairs.groups is not None:
        full = [group_label(group, label) for group, label in group_and_id(pairs)]
        if any(network.labels.find(label) >= 0 for label in full):
            return list(full)
    return list(pairs.nodes)


def read_node_table(path: TableSource, **options: Any) -> pd.DataFrame:
    """Node attributes, indexed by label. Columns that hold only numbers become numeric.

    Takes the `header`, `separator`, `decimal`, `encoding`, `sheet` and `groups` of `read_network`.
    """
    with Reading(file_name(path)) as log:
        settings = Layout.from_keywords(options)
        table = load_node_table(path, settings, None, log).rows
        if table.index.is_unique:
            return table
        groups = table.iloc[:, column_names.pick(list(table.columns), settings.groups, "groups")]
        labels = list(map(group_label, groups, table.index))
        return table.set_axis(pd.Index(labels, name="node"))


def load_node_table(
    source: TableSource,
    layout: Layout,
    known: LabelIndex | None,
    log: Log,
    waves: Sequence[str] = (),
    like: str | None = None,
) -> NodeTable:
    """`known` are the network's nodes, which help to find the header and the column of labels."""
    table = load_table(source, layout, log, of_nodes=True, like=like)
    return node_table(
        table, layout, known, waves, log, from_file=isinstance(source, str | os.PathLike)
    )
