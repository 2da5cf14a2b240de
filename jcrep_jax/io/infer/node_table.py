"""A table with a row per node: its header, its column of labels, and the rows that sum it up."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io import column_names
from jcrep_jax.io.cells import (
    attribute_column,
    cell_text,
    is_number,
    is_value,
    label_of,
    numbers_or_nan,
    text_labels,
)
from jcrep_jax.io.column_names import bookkeeping, is_total, without_bookkeeping
from jcrep_jax.io.infer.header import with_header_rows, with_start
from jcrep_jax.io.infer.table import with_decimal
from jcrep_jax.io.layout import Choice, Layout, advice, listing
from jcrep_jax.io.log import Log
from jcrep_jax.io.tables import About, Grid, Table, columns_of, filled_width, left_out_rows
from jcrep_jax.labels import LabelIndex

_SUMMARY = re.compile(
    r"(?i)((sub|grand)\W?)?totals?\b.*|.*\btotal|mean|average|avg|median|sd|std\W*dev|minimum"
    r"|maximum|count|mittelwert|moyenne|promedio|(source|note)s?:.*|n ?= ?\d+|[-=`*_]{3,}"
    r"|(class|group|grade|team|village|section) \w{1,3}"
)


class NodeTable(NamedTuple):
    """`rows` are indexed by label. In a panel they may be for one wave each."""

    rows: pd.DataFrame
    column: Choice | None = None  # that has the labels
    waves: list[str] | None = None


def node_table(
    table: Table,
    layout: Layout,
    known: LabelIndex | None,
    waves: Sequence[str],
    log: Log,
    *,
    from_file: bool,
) -> NodeTable:
    semicolons = isinstance(table, Grid) and table.separator == ";"
    has_header, is_indexed = True, False
    if isinstance(table, Grid):
        table, layout, has_header = _frame_of(table, layout, known, log)
    else:
        table, is_indexed = _with_labels_as_a_column(table, layout, known)
    if table.empty:
        raise InputError("The table of nodes is empty.")
    names, whole = list(table.columns), table
    left_out = left_out_rows(names, lambda at: whole.iloc[:, at].to_numpy(), _row_of_table, log)
    table = table if left_out is None else table[~left_out]
    group = column_names.find_name(names, layout.group_column)
    wave = _wave_column(table, layout) if waves else None
    taken = {group, wave, *bookkeeping(names)}
    others = [at for at in range(table.shape[1]) if at not in taken] or [0]
    if layout.node_column is None:
        key = others[_key_column(table.iloc[:, others], known, log)]
    else:
        key = column_names.pick(names, layout.node_column, "node_column")
    log.detail(f"Column {table.columns[key]!r} names the nodes.")
    labels: Sequence[Hashable] = table.iloc[:, key].tolist()
    if from_file:
        labels = text_labels([cell_text(label) for label in labels], log)
    if len(rows := _node_rows(table, key, labels, known, log)) < len(table):
        table, labels = table.iloc[rows], [labels[row] for row in rows]
    if wave is not None and not _has_rows_by_wave(table, labels, wave, group):
        wave = None
    _refuse_repeats(table, key, labels, [at for at in (group, wave) if at is not None])
    index = pd.Index(labels, name="node", tupleize_cols=False)
    spare = [at for at in range(len(names)) if at not in (key, group, wave)]
    kept = {*without_bookkeeping(names, spare, log), group} - {key}
    attributes = pd.DataFrame(_attributes(table, kept, layout, semicolons, log), index=index)
    picked = column_names.to_pick(names, key) if has_header else key
    of_rows = None if wave is None else _waves_of(table.iloc[:, wave], waves)
    return NodeTable(attributes, None if is_indexed else cast(Choice, picked), of_rows)


def _with_labels_as_a_column(
    table: pd.DataFrame, layout: Layout, known: LabelIndex | None
) -> tuple[pd.DataFrame, bool]:
    """Also whether they were its index."""
    if table.index.nlevels > 1 and known is not None and not _matches(table.index, known):
        table = table.reset_index(allow_duplicates=True)
    if layout.node_column is not None:
        return table, False
    table = _counted_as_in_its_file(table, known)
    if not _indexed_by_label(table, known):
        return table, False
    table = table.set_axis(table.index.to_flat_index())
    return table.reset_index(names="id", allow_duplicates=True), True


def _attributes(
    table: pd.DataFrame, kept: set[int | None], layout: Layout, semicolons: bool, log: Log
) -> dict[Hashable, object]:
    found: dict[Hashable, object] = {}
    for at, (name, column) in enumerate(table.items()):
        if at not in kept or (at == 0 and column_names.is_row_names(name)):
            continue
        if pd.api.types.infer_dtype(column) == "string":
            cells = column.to_numpy(object)
            column = attribute_column(name, cells, log, layout.decimal, semicolons)
        found[f"{name}_{at}" if name in found else name] = column.array
    return found


def _frame_of(
    table: Grid, layout: Layout, known: LabelIndex | None, log: Log
) -> tuple[pd.DataFrame, Layout, bool]:
    """The cells under their headings, the layout that found those, and whether there were any."""
    layout = with_decimal(table, with_start(table, layout, log), log)
    grid = table.below(layout.skip_rows or 0)[0]
    has_header, named = layout.header, layout.node_column
    if has_header is None:
        is_heading = named is not None and (
            column_names.find_name(grid.row(0), named) is not None
            or not column_names.is_position(named)
        )
        has_header = is_heading or _has_header(grid, known, log)
        layout = replace(layout, header=is_heading or None)
    if has_header:
        layout = with_header_rows(grid, layout, log)
        # R writes no heading above its row names.
        is_short = filled_width(grid.row(0)) == grid.width - 1 and bool(grid.row(0)[0])
        if is_short and all(grid.cells[1:, -1]) and not layout.header_rows:
            layout = replace(layout, row_names=True)
    columns = columns_of(table, layout, log)
    names = columns.names if has_header else ["node", *(f"column_{x}" for x in columns.names[1:])]
    frame = pd.DataFrame(columns.block(range(len(names))), columns=names, dtype=object)
    return frame, layout, has_header


def _has_rows_by_wave(
    table: pd.DataFrame, labels: Sequence[Hashable], wave: int, group: int | None
) -> bool:
    """Whether labels repeat for that reason, and not only because they start again by group."""

    def tells_apart(at: int) -> bool:
        return len(set(zip(labels, table.iloc[:, at], strict=True))) == len(labels)

    is_by_group = group is not None and tells_apart(group) and not tells_apart(wave)
    return len(set(labels)) < len(labels) and not is_by_group


def _wave_column(table: pd.DataFrame, layout: Layout) -> int | None:
    """In a roster with a row per person and wave: it is named so, and each value recurs."""
    named = [
        at for at, x in enumerate(table.columns) if x == layout.waves or column_names.is_wave(x)
    ]
    found = [at for at in named if 1 < table.iloc[:, at].nunique() <= len(table) / 2]
    return min(found, key=lambda at: table.columns[at] not in (layout.waves, "wave"), default=None)


def _waves_of(column: pd.Series, waves: Sequence[str]) -> list[str]:
    """By name or, as 2 is wave2, by the number in it."""
    own = text_labels(list(map(cell_text, column)), Log())
    by_number = {re.sub(r"\D", "", name): name for name in waves}
    if set(own).isdisjoint(waves) and len(by_number) == len(waves):
        own = [by_number.get(re.sub(r"\D", "", name), name) for name in own]
    if len(set(own) & set(waves)) < min(2, len(waves)):
        raise InputError(
            f"Its waves, in column {column.name!r}, are {listing(dict.fromkeys(own))}, but the "
            f"ties' are {listing(waves)}. Name them alike."
        )
    return own


def _row_of_table(row: int) -> str:
    return f"row {row + 1} below the header"


def _refuse_repeats(
    table: pd.DataFrame, key: int, labels: Sequence[Hashable], within: list[int]
) -> None:
    def counts(*columns: int) -> Counter[tuple[Hashable, ...]]:
        return Counter(
            zip(labels, *(map(cell_text, table.iloc[:, at]) for at in columns), strict=True)
        )

    for (label, *_), count in counts(*within).items():
        if count == 1 and cell_text(label):
            continue
        fault = f"lists {label!r} {count} times" if cell_text(label) else "has a blank name"
        apart = [
            name
            for at, name in enumerate(table.columns)
            if count > 1
            and len(counts(*within, at)) == len(labels) >= 2 * table.iloc[:, at].nunique()
        ]
        hint = f" If ids start again in each group, set {advice(groups=apart[0])}." if apart else ""
        raise InputError(f"The table of nodes {fault}, in column {table.columns[key]!r}.{hint}")


def _counted_as_in_its_file(table: pd.DataFrame, known: LabelIndex | None) -> pd.DataFrame:
    """R, Stata and SPSS count rows from 1. A matrix without names counts its nodes from 0."""
    if known is None or known.find(0) >= 0 or not table.index.equals(pd.RangeIndex(len(table))):
        return table
    return table.set_axis(table.index + About.of(table).first_row)


def _indexed_by_label(table: pd.DataFrame, known: LabelIndex | None) -> bool:
    index = table.index
    if (
        index.name is not None
        or not table.shape[1]
        or not pd.api.types.is_integer_dtype(index.dtype)
    ):
        return True
    if column_names.label_column(list(table.columns)) is not None:
        return False
    if About.of(table).first_row and any(map(column_names.is_sender, table.columns)):
        return False
    if known is None:
        return not index.equals(pd.RangeIndex(len(table))) or not table.iloc[:, 0].is_unique
    return _matches(index, known) > max(_matches(column, known) for _, column in table.items())


def _matches(labels: Iterable[Hashable], known: LabelIndex) -> int:
    return len({known.find(label) for label in labels} - {-1})


def _key_column(table: pd.DataFrame, known: LabelIndex | None, log: Log) -> int:
    """The column of labels: by its name or place, unless another matches far more nodes."""
    names = list(table.columns)
    usual = column_names.label_column(names)
    if usual is None:
        counting = [cell_text(cell) for cell in table.iloc[:2, 0]] in (["0", "1"], ["1", "2"])
        numbered = counting and len(names) > 1 and column_names.is_row_names(names[0])
        numbered = numbered and table.iloc[:, 1].is_unique
        usual = int(numbered and (known is not None or not is_number(cell_text(table.iat[0, 1]))))
    if known is None:
        return usual
    scores = [_matches(column, known) for _, column in table.items()]
    rivals = [at for at, score in enumerate(scores) if score == max(scores) > 2]
    rivals = [at for at in rivals if table.iloc[:, at].is_unique]
    if column_names.label_column(names) not in rivals and len(rivals) > 1:
        return _among_numberings(table, rivals, usual, log)
    scores[usual] *= 2
    return usual if scores[usual] == max(scores) else scores.index(max(scores))


def _among_numberings(table: pd.DataFrame, rivals: list[int], usual: int, log: Log) -> int:
    """Seats, ranks and row numbers run over the same values as ids that count from 1."""
    named = [at for at in rivals if column_names.is_sender(table.columns[at])]
    key, *others = sorted(named or rivals, key=lambda at: at != usual)
    for at in others:
        if list(map(cell_text, table.iloc[:, at])) != list(map(cell_text, table.iloc[:, key])):
            log.warn(
                f"Column {table.columns[key]!r} was taken to name the nodes, but "
                f"{table.columns[at]!r} fits as well. If so, set "
                f"{advice(node_column=table.columns[at])}."
            )
    return key


def _has_header(grid: Grid, known: LabelIndex | None, log: Log) -> bool:
    first, last = grid.row(0), grid.row(grid.height - 1)
    if known is not None and known.find(label_of(first[0])) >= 0:
        return False
    over_numbers = any(is_number(b) and not is_value(a) for a, b in zip(first, last, strict=True))
    if column_names.label_column(first) is not None or over_numbers or not first[0]:
        return True
    if any(map(is_number, first)):
        return False
    # An attribute's value tends to come up again further down, and its name does not.
    recurs = any(grid.cells[0, at] in grid.cells[1:, at] for at in range(1, grid.width))
    named = grid.width > 1 and not recurs
    (log.warn if grid.width == 1 and known is not None else log.note)(
        f"Row one, {first[0]!r}, was taken as {'a header' if named else 'a node'}. A header "
        "called `id` or `name` decides it."
    )
    return named


def _node_rows(
    table: pd.DataFrame, key: int, labels: Sequence[Hashable], known: LabelIndex | None, log: Log
) -> NDArray:
    """The positions of the rows that are nodes. One with ties always is."""
    texts = [cell_text(label).rstrip(":") for label in labels]
    for row in (row for row, text in enumerate(texts) if not text):
        texts[row] = (
            cell_text(table.iat[row, 0]) if _SUMMARY.fullmatch(str(table.iat[row, 0])) else ""
        )
    suspects = [
        row
        for row, text in enumerate(texts)
        if (_SUMMARY.fullmatch(text) or is_total(text) or (not text and row == len(texts) - 1))
        and (known is None or known.find(labels[row]) < 0)
    ]
    rows = np.arange(len(table))
    if not suspects or len(suspects) == len(table):
        return rows
    others = [table.iloc[:, at].to_numpy(object) for at in range(table.shape[1]) if at != key]
    body = np.delete(rows, suspects)
    dropped = [
        row
        for row in suspects
        if texts[row].casefold() in ("total", "totals", "grand total", "subtotal")
        or any(_sums_up(cells, body, row) for cells in others)
        or (texts[row] and any(_lacks_its_text(cells, body, row) for cells in others))
    ]
    if dropped:
        log.note(f"Dropped the row {listing(texts[at] for at in dropped)}, which is no node.")
    if doubtful := [labels[row] for row in suspects if row not in dropped and texts[row]]:
        log.warn(f"{listing(doubtful)} was read as a node. If it is none, remove its row.")
    return np.delete(rows, dropped)


def _sums_up(cells: NDArray, body: NDArray, row: int) -> bool:
    values = numbers_or_nan(cells)
    rest = values[body][~np.isnan(values[body])]
    if not len(rest):
        return bool(values[row] == len(body))
    is_mean = values[row] not in rest and np.isclose(values[row], rest.mean(), rtol=0.01)
    return bool(is_mean or (values[row] > rest.max() and np.isclose(values[row], rest.sum())))


def _lacks_its_text(cells: NDArray, body: NDArray, row: int) -> bool:
    return not cell_text(cells[row]).strip() and all(cell_text(x).strip() for x in cells[body])
