"""A table with a row per tie, per pair or per respondent, as a Draft."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io.common import column_names
from jcrep_jax.io.common.columns import Columns
from jcrep_jax.io.common.draft import Draft, TieRows
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.common.number_cells import is_value
from jcrep_jax.io.common.options import Options, advice, flag
from jcrep_jax.io.edge_lists.directions import reversed_rows, rows_both_ways
from jcrep_jax.io.edge_lists.incomplete_rows import without_incomplete_rows
from jcrep_jax.io.edge_lists.nominations import (
    Named,
    nominations_in,
    respondent_attributes,
    ties_in,
)
from jcrep_jax.io.edge_lists.survey_rows import without_left_out_rows
from jcrep_jax.io.edge_lists.tie_columns import relations_in, tie_columns
from jcrep_jax.io.edge_lists.unused_columns import warn_of_alter_numbers
from jcrep_jax.io.end_columns.candidates import Ends
from jcrep_jax.io.end_columns.ends import choose_ends
from jcrep_jax.io.tables.cell_grid import HEAD_ROWS


def edge_list_draft(
    columns: Columns, options: Options, log: Log, *, both_ways: bool = False
) -> Draft:
    columns = without_left_out_rows(columns, log)
    if len(columns.values) > 1 and not columns.height:
        raise InputError("There is a header but no edges.")
    ends = choose_ends(columns, options, log)
    columns = without_incomplete_rows(columns, ends, options, log)
    if not ends.nominates and not columns.named:
        _check_lengths(columns, options, log)
    found = (nominations_in if ends.nominates else ties_in)(columns, ends, options, log)
    nodes, sources, targets = found.ids, found.sources, found.targets
    by_tie = columns if found.rows is None else columns.rows(found.rows)
    used, groups = ends.columns, None
    if (group := group_column(columns, options)) is not None:
        if group == ends.source and _names_itself(found):
            # Each respondent numbers their own alters, so alter 1 is not respondent 1.
            nodes, sources = [*nodes, "ego"], np.full_like(sources, len(nodes))
            targets = (
                targets if found.answers is None else np.where(found.answers, sources, targets)
            )
        nodes, groups, sources, targets = within_groups(by_tie, group, nodes, sources, targets, log)
        used = (*used, group)
    elif not ends.nominates and options.groups is None:
        warn_of_alter_numbers(columns, ends, log)
    if (options.layers is None or options.waves is not None) and (
        turned := reversed_rows(by_tie, ends, log)
    ):
        back, used = turned[1], (*used, turned[0])
        sources, targets = np.where(back, targets, sources), np.where(back, sources, targets)
    undirected = both_ways or rows_both_ways(by_tie, ends.columns, sources, targets)
    ties = TieRows(sources, targets, None, undirected, by_tie.place, found.answers)
    ties = replace(ties, by_respondent=ends.nominates)
    jobs = tie_columns(by_tie, ties, used, options, log, of_respondents=ends.nominates)
    attributes = None
    if found.rows is not None:
        attributes = respondent_attributes(columns, jobs.rest, found.rows, sources, options, log)
        attributes = attributes.reindex(range(len(nodes)))
    relations = relations_in(by_tie, ties, jobs, options, log)
    levels = columns.levels.get(jobs.layer, []) if jobs.layer is not None else []
    if is_in_order := options.waves is not None and set(relations) <= set(levels):
        relations = {name: relations[name] for name in levels if name in relations}
    return Draft(nodes, relations, attributes, False, groups, is_in_order=is_in_order)


def _names_itself(found: Named) -> bool:
    loops = found.sources == found.targets
    return bool((loops if found.answers is None else loops & (found.answers == 0)).any())


def read_pairs_of(
    columns: Columns, options: Options, log: Log
) -> tuple[list[Hashable], NDArray, NDArray]:
    """The distinct labels, and each row's source and target as positions among them."""
    ends = choose_ends(columns, options, log, pairs_only=True)
    columns = without_incomplete_rows(columns, ends, options, log)
    found = ties_in(columns, Ends(ends.source, ends.targets[:1]), options, log, pairs_only=True)
    return found.ids, found.sources, found.targets


def _check_lengths(columns: Columns, options: Options, log: Log) -> None:
    """Without a header, an uneven row may hold a name with the separator in it."""
    if not columns.holds_text or len(columns.values) < 3:
        return
    codes, rows = columns.distinct(2)
    short = (columns.cells(2, rows) == "")[codes]
    lengths = sum(columns.cells(at, slice(HEAD_ROWS)) != "" for at in range(len(columns.names)))
    if len(np.unique(lengths)) > 2:
        every = advice(source=0, target=list(range(1, len(columns.values))))
        log.warn(
            f"Rows differ in length, but only one target a row was read. For all, set {every}."
        )
    if columns.separator is None or options.weight is False:
        return
    if not short.any() or short.all():
        return
    stray_words = short.mean() >= 0.5 and not all(map(is_value, columns.values[2][~short]))
    if columns.separator == " " or stray_words:
        row = int((short != (short.mean() >= 0.5)).argmax())
        count = sum(column[row] != "" for column in columns.values)
        raise InputError(
            f"There are {count} cells on {columns.place(row)}, unlike the other rows. Put double "
            "quotes around names that hold the separator, write NA for a missing weight, or read "
            "only two columns with weight=False (--weight false). If each row names several "
            f"targets, list their positions in {flag('target')}."
        )


def group_column(columns: Columns, options: Options) -> int | None:
    """The position of the column of groups. A name that is not here may be in the roster."""
    wanted = options.group_column
    if wanted is None:
        return None
    if options.nodes is not None and not column_names.is_position(wanted):
        return column_names.find_name(columns.names, wanted)
    return column_names.pick(columns.names, wanted, "groups")


def within_groups(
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
