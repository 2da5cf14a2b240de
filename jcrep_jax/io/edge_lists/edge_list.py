"""A table with a row per tie."""

import re
from collections.abc import Hashable
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io.common import column_names
from jcrep_jax.io.common.date_cells import is_date
from jcrep_jax.io.common.draft import Draft, Ties
from jcrep_jax.io.common.label_cells import cell_text, factorize_cells
from jcrep_jax.io.common.number_cells import is_number
from jcrep_jax.io.common.options import Log, Options, flag
from jcrep_jax.io.edge_lists.columns import Columns
from jcrep_jax.io.edge_lists.tie_columns import relations_in


def edge_list_draft(
    columns: Columns, options: Options, log: Log, *, both_ways: bool = False
) -> Draft:
    options.refuse(["blank"], "an edge list")
    ends, doubtful = find_ends(columns, options, log)
    if not len(columns.values[0]):
        raise InputError("There is a header but no edges.")
    nodes, sources, targets = read_ends(columns, ends, log)
    group = group_column(columns, options)
    groups = None
    if group is not None:
        nodes, groups, sources, targets = within_groups(
            columns, group, nodes, sources, targets, log
        )
    ties = Ties(
        sources,
        targets,
        both_ways=both_ways or _undirected_rows(columns, ends),
        place=columns.place,
    )
    if not doubtful:
        _warn_of_more_targets(columns, ends, nodes, log)
    used = ends if group is None else (*ends, group)
    relations = relations_in(columns, ties, used, options, log)
    return Draft(nodes, relations, declared=False, groups=groups)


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


def _undirected_rows(columns: Columns, ends: tuple[int, int]) -> NDArray | bool:
    """Gephi's edge table says of each row whether it is directed."""
    at = column_names.find_name(columns.names, "type")
    if at is None or at in ends or columns.values[at].dtype != object:
        return False
    codes, cells = factorize_cells(columns.values[at])
    return np.array([cell_text(cell).strip().lower() == "undirected" for cell in cells])[codes]


def find_ends(columns: Columns, options: Options, log: Log) -> tuple[tuple[int, int], bool]:
    """The positions of the source and target columns, and whether they are in doubt."""
    names = columns.names
    if len(names) < 2:
        raise InputError(
            "There is one column, so there are no edges: each needs a source and a target. "
            f"If the file has both, name the {flag('separator')}."
        )
    usual = column_names.end_columns(names) or column_names.lone_end_columns(names)
    given = [
        None if wanted is None else column_names.pick(names, wanted, option)
        for option, wanted in (("source", options.source), ("target", options.target))
    ]
    if given[0] is not None and given[0] == given[1]:
        raise InputError(f"{flag('source')} and {flag('target')} name the same column.")
    numbered = columns.named and len(names) > 2 and column_names.is_row_names(names[0])
    fallback = [at for at in usual if at is not None] if None not in usual else []
    ends = [
        chosen if chosen is not None or found in given else found
        for chosen, found in zip(given, usual, strict=True)
    ]
    free = [at for at in [*fallback, *range(numbered, len(names))] if at not in ends]
    free = [at for at in free if at != group_column(columns, options)] or free
    if columns.named and None in ends:
        undated = [at for at in free if not _holds_dates(columns.values[at])]
        words = [at for at in undated if not _holds_numbers(columns.values[at])]
        # Dates beside two names say when. With only a count beside them, they may be the nodes.
        if len(words) >= ends.count(None) or len(undated) > ends.count(None):
            free = undated
    source, target = (free.pop(0) if at is None else at for at in ends)
    sentence = f"Edges run from column {names[source]!r} to column {names[target]!r}."
    guessed = None in ends and len(names) - numbered > 2
    doubtful = guessed and _unlike(columns.values[source], columns.values[target], columns.named)
    if doubtful:
        pair = _columns_with_shared_labels(columns)
        hint = f", but {names[pair[0]]!r} and {names[pair[1]]!r} do" if pair else ""
        log.warn(
            f"{sentence} They share no label{hint}: check {flag('source')} and {flag('target')}."
        )
    else:
        log.note(sentence)
    return (source, target), doubtful


def _sample(values: NDArray, rows: int = 1000) -> set[str]:
    return {cell_text(cell).strip() for cell in values[:rows]} - {""}


def _holds_dates(values: NDArray) -> bool:
    return bool(cells := _sample(values)) and all(map(is_date, cells))


def _holds_numbers(values: NDArray) -> bool:
    return all(map(is_number, _sample(values)))


def _columns_with_shared_labels(columns: Columns) -> tuple[int, int] | None:
    """The first two columns of words that mostly hold the same ones."""
    words = {
        at: _sample(values)
        for at, values in enumerate(columns.values[:30])
        if not _holds_numbers(values)
    }
    for first, second in combinations(words, 2):
        if 2 * len(words[first] & words[second]) > min(len(words[first]), len(words[second])):
            return first, second
    return None


def _unlike(sources: NDArray, targets: NDArray, named: bool) -> bool:
    """Without a header the first two columns are the custom, so it takes more to doubt them."""
    first, second = (
        {cell_text(cell).strip() for cell in ends[:50_000]} for ends in (sources, targets)
    )
    other_kind = all(map(is_number, first)) != all(map(is_number, second))
    return bool(first) and first.isdisjoint(second) and (named or other_kind)


def read_ends(
    columns: Columns, ends: tuple[int, int], log: Log
) -> tuple[list[Hashable], NDArray, NDArray]:
    """The distinct labels, and each row's source and target as positions among them."""
    index: dict[Hashable, int] = {}
    found = []
    for position in ends:
        codes, labels = columns.labels(position, log)
        places = [index.setdefault(label, len(index)) for label in labels]
        found.append(np.array(places, dtype=np.int32)[codes])
    sources, targets = found
    if "" in index:
        row = int(((sources == index[""]) | (targets == index[""])).argmax())
        lacking = "source" if sources[row] == index[""] else "target"
        raise InputError(
            f"There is no {lacking} on {columns.place(row)}. Complete or remove that row; nodes "
            f"without ties go in {flag('nodes')}. If the columns were misread, set "
            f"{flag('separator')}, {flag('source')} or {flag('target')}."
        )
    return list(index), sources, targets


def _warn_of_more_targets(
    columns: Columns, ends: tuple[int, int], nodes: list[Hashable], log: Log
) -> None:
    """Surveys often give each respondent one row, with friend1, friend2 and so on."""
    after = ends[1] + 1
    if after >= len(columns.names) or after in ends:
        return
    stems = [re.sub(r"\d+$", "", str(columns.names[at])) for at in (*ends, after)]
    cells = _sample(columns.values[after], 200)
    words = cells and not any(map(is_number, cells))
    same_stem = stems[0] != stems[1] == stems[2]
    if same_stem or (words and len(cells.intersection(nodes)) > len(cells) / 2):
        log.warn(
            f"Column {columns.names[after]!r} seems to name further targets, but only column "
            f"{columns.names[ends[1]]!r} was read. Give each tie a row of its own."
        )
