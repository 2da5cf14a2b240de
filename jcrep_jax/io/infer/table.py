"""The whole Layout of one table."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io import column_names
from jcrep_jax.io.build.edge_list import (
    ends_of,
    group_column,
    nomination_columns,
    rows_of,
    without_incomplete_rows,
)
from jcrep_jax.io.build.relations import tie_columns, usual_weights
from jcrep_jax.io.cells import (
    cell_text,
    decimal_mark,
    is_number,
    is_value,
    numbers_or_nan,
    shown_decimal_mark,
)
from jcrep_jax.io.draft import TieRows, sides_hint
from jcrep_jax.io.infer.ends import Hints, with_ends
from jcrep_jax.io.infer.header import with_header, with_start
from jcrep_jax.io.infer.matrix import matrix_layout
from jcrep_jax.io.layout import Choice, Layout, advice, flag, listing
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
from jcrep_jax.network.pairs import sorted_distinct

# The column of weights: by its name or, where rows list all pairs, by its zeros.

_ALL_PAIRS, _MANY_PAIRS = 0.95, 0.5


def with_weight(
    columns: Columns,
    used: tuple[int, ...],
    rows: Callable[[], tuple[Columns, TieRows]],
    layout: Layout,
    log: Log,
) -> Layout:
    """`rows` gives the complete rows and their ties, which takes time."""
    if layout.weight is False or layout.names_weight:
        return layout
    jobs = tie_columns(columns, used, layout, Log())
    bookkeeping = column_names.bookkeeping(columns.names)
    if jobs.weights:
        return layout
    spare = [at for at in jobs.rest if at not in bookkeeping]
    found = next((at for at in usual_weights(columns) if at in spare), None)
    if found is not None and columns.named and _is_empty(columns, found):
        log.warn(f"Column {columns.names[found]!r} is empty, so every row is an edge.")
        found = None
    if found is None and 2 in spare and not columns.named and columns.separator == " ":
        log.warn("The third column holds words. Names with spaces need double quotes around them.")
    if found is None and (marking := [at for at in spare if _score(columns, at)]):
        found = _tie_indicator(*rows(), marking, layout, log)
    if found is not None:
        return replace(layout, weight=cast(Choice, column_names.to_pick(columns.names, found)))
    # With codes, False would look for a column again.
    is_unweighted = layout.weight is None and layout.min_weight is None and not layout.codes
    return replace(layout, weight=False) if is_unweighted else layout


def _is_empty(columns: Columns, at: int) -> bool:
    parts = (columns.cells(at, rows) for rows in (slice(200), slice(200, None)))
    return not any(cell_text(cell).strip() for cells in parts for cell in cells)


def _tie_indicator(
    columns: Columns, ties: TieRows, marking: list[int], layout: Layout, log: Log
) -> int | None:
    """The column that says which rows are ties, whatever its name."""
    names = columns.names
    scores = {
        at: _score(columns, at) - 5 * column_names.is_exposure(names[at])
        for at in marking
        if not is_a_nodes_own(numbers_or_nan(columns.values[at]), ties)
    }
    if not scores:
        return None
    best, *others = sorted(scores, key=lambda at: -scores[at])
    name, pick = names[best], column_names.to_pick(names, best)
    listed, each_once = _share_listed(ties)
    if listed < _ALL_PAIRS:
        if scores[best] >= 1.9 and (listed > _MANY_PAIRS or column_names.is_tie(name)):
            log.warn(
                f"Every row was read as a tie. If 0 in column {name!r} means no tie, set "
                f"{advice(weight=pick)}."
            )
        return None
    ways = "; or ".join(advice(weight=column_names.to_pick(names, at)) for at in others[:10])
    if others and scores[others[0]] >= scores[best]:
        raise InputError(
            "The rows list all pairs, and several columns could say which are ties. Choose with "
            f"{advice(weight=pick)}; or {ways}.{sides_hint([names[at] for at in scores])}"
        )
    sentence = f"The rows list all pairs, so column {name!r} was taken to say which are ties."
    if others:
        log.warn(f"{sentence} It could also be {listing(names[at] for at in others)}: set {ways}.")
    elif column_names.is_exposure(name):
        log.warn(f"{sentence} If it says how long they were watched, set {advice(exposure=pick)}.")
    elif listed < 1:
        log.warn(f"{sentence} If every row is a tie, set {advice(weight=False)}.")
    else:
        log.note(sentence)
    if each_once and layout.undirected is None:
        log.warn(f"Each pair is listed once. If ties go both ways, set {advice(undirected=True)}.")
    return best


def _score(columns: Columns, at: int) -> float:
    """Above 0 for a column that could tell ties from non-ties, and about 2 for one of 0 and 1."""
    name = columns.names[at]
    # The first cells rule out most columns of a large file. One stray word must not, so that it is
    # reported when the column is read.
    top = [cell_text(cell) for cell in columns.cells(at, slice(50))]
    if sum(map(is_value, top)) < 0.9 * len(top):
        return 0
    values = numbers_or_nan(columns.values[at])
    known = values[~np.isnan(values)]
    zeros, ones = (known == 0).mean() if len(known) else 0, (known == 1).any()
    if zeros == 1:
        return 0
    ticks = 0 < len(known) < len(values) / 2 and (known == 1).all()
    if ticks or (
        zeros and ones and len(np.unique(known[known > 1])) < 2 and not (known == 2).any()
    ):
        score = 2.0 if ticks or zeros > 0.6 else 1.9  # Ties are seldom half of all pairs.
    elif zeros > 0.2 or (ones and set(np.unique(known)) == {1, 2}):
        score = 1.0
    else:
        return 0
    return score + 0.6 * column_names.is_tie(name) - 0.9 * column_names.compares(name) * score


def is_function_of(nodes: NDArray, values: NDArray) -> bool:
    """Whether each node always has the same value, as it has of its own attributes."""
    own = np.zeros(nodes.max(initial=0) + 1, dtype=values.dtype)
    own[nodes] = values
    return np.array_equal(own[nodes], values, equal_nan=True)


def is_a_nodes_own(values: NDArray, ties: TieRows) -> bool:
    """Whether a column describes the senders, or the receivers, and not their ties."""
    return any(is_function_of(ends, values) for ends in (ties.sources, ties.targets))


def _share_listed(ties: TieRows) -> tuple[float, bool]:
    """The share that is listed of the pairs within separate parts, and whether each is so once."""
    import scipy.sparse
    from scipy.sparse.csgraph import connected_components

    n = int(max(ties.sources.max(), ties.targets.max())) + 1
    proper = ties.sources != ties.targets
    keys = sorted_distinct(ties.sources[proper].astype(np.int64) * n + ties.targets[proper])
    sources, targets = np.divmod(keys, n)
    graph = scipy.sparse.csr_array((np.ones(len(keys), dtype=bool), (sources, targets)), (n, n))
    _, parts = connected_components(graph, directed=False)
    others = np.bincount(parts)[parts] - 1
    if others.max() < 3:
        return 0, False
    degrees = np.bincount(sources, minlength=n)
    # A triangle of a matrix: one node sends to none, the next to one, and so on.
    if 2 * len(keys) == others.sum() and len(np.unique(parts * np.int64(n) + degrees)) == n:
        return 1, True
    # Non-respondents have no rows, but most nodes respond.
    asked = max(others[degrees > 0].sum(), 0.6 * others.sum())
    return len(keys) / asked, False


# The whole Layout of one table.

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
