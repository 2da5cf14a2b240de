"""A table with a row per node: its header, its column of labels, and its types."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence

import pandas as pd

from jcrep_jax.errors import InputError
from jcrep_jax.io.common import column_names, tools
from jcrep_jax.io.common.attribute_cells import attribute_column
from jcrep_jax.io.common.frames import About
from jcrep_jax.io.common.label_cells import cell_text, label_of, text_labels
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.common.number_cells import is_number, is_value
from jcrep_jax.io.common.options import Options, advice
from jcrep_jax.io.edge_lists.survey_rows import left_out_rows, without_survey_rows
from jcrep_jax.io.end_columns import name_evidence
from jcrep_jax.io.side_tables.footers import node_rows
from jcrep_jax.io.tables.cell_grid import Grid, with_decimal_mark
from jcrep_jax.labels import LabelIndex


def node_table(
    table: Grid | pd.DataFrame,
    options: Options,
    known: LabelIndex | None,
    log: Log,
    *,
    from_file: bool,
) -> pd.DataFrame:
    semicolons = isinstance(table, Grid) and table.separator == ";"
    if isinstance(table, Grid):
        options = with_decimal_mark(table, options, log)
        table = _grid_frame(without_survey_rows(table, log), options, known, log)
    elif _indexed_by_label(table := _counted_as_in_its_file(table, known), known):
        labelled = table.set_axis(table.index.to_flat_index())
        table = labelled.reset_index(names="id", allow_duplicates=True)
    if table.empty:
        raise InputError("The table of nodes is empty.")
    names, whole = list(table.columns), table
    left_out = left_out_rows(names, lambda at: whole.iloc[:, at].to_numpy(), _row_of_table, log)
    table = table if left_out is None else table[~left_out]
    group = column_names.find_name(names, options.group_column)
    taken = {group, *tools.bookkeeping(names)}
    others = [at for at in range(table.shape[1]) if at not in taken] or [0]
    key = others[_key_column(table.iloc[:, others], known, log)]
    log.detail(f"Column {table.columns[key]!r} names the nodes.")
    labels: Sequence[Hashable] = table.iloc[:, key].tolist()
    if from_file:
        labels = text_labels([cell_text(label) for label in labels], log)
    if len(rows := node_rows(table, key, labels, known, log)) < len(table):
        table, labels = table.iloc[rows], [labels[row] for row in rows]
    _refuse_repeats(table, key, labels, group)
    index = pd.Index(labels, name="node", tupleize_cols=False)
    attributes = {}
    spare = [at for at in range(len(names)) if at not in (key, group)]
    kept = {*tools.without_bookkeeping(names, spare, log), group} - {key}
    for at, (name, column) in enumerate(table.items()):
        if at not in kept or (at == 0 and column_names.is_row_names(name)):
            continue
        if pd.api.types.infer_dtype(column) == "string":
            column = attribute_column(
                name, column.to_numpy(object), log, options.decimal, semicolons
            )
        attributes[f"{name}_{at}" if name in attributes else name] = column.array
    return pd.DataFrame(attributes, index=index)


def _row_of_table(row: int) -> str:
    return f"row {row + 1} below the header"


def _refuse_repeats(
    table: pd.DataFrame, key: int, labels: Sequence[Hashable], group: int | None
) -> None:
    def counts(at: int | None) -> Counter[tuple[str, Hashable]]:
        groups = [""] * len(labels) if at is None else map(cell_text, table.iloc[:, at].tolist())
        return Counter(zip(groups, labels, strict=True))

    for (_, label), count in counts(group).items():
        if count == 1 and cell_text(label):
            continue
        fault = f"lists {label!r} {count} times" if cell_text(label) else "has a blank name"
        apart = [
            name
            for at, name in enumerate(table.columns)
            if count > 1 and len(counts(at)) == len(labels) >= 2 * table.iloc[:, at].nunique()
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
    if About.of(table).first_row and any(map(name_evidence.is_sender, table.columns)):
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
    named = [at for at in rivals if name_evidence.is_sender(table.columns[at])]
    key, *others = sorted(named or rivals, key=lambda at: at != usual)
    for at in others:
        if list(map(cell_text, table.iloc[:, at])) != list(map(cell_text, table.iloc[:, key])):
            log.warn(
                f"Column {table.columns[key]!r} was taken to name the nodes, but "
                f"{table.columns[at]!r} fits as well. Call the right one `id`."
            )
    return key


def _grid_frame(grid: Grid, options: Options, known: LabelIndex | None, log: Log) -> pd.DataFrame:
    first = [label_of(cell) for cell in grid.row(0)]
    if not (_has_header(grid, known, log) if options.header is None else options.header):
        names = ["node", *(f"column_{at}" for at in range(1, grid.width))]
        return pd.DataFrame(grid.cells, columns=names, dtype=object)
    # R's write.table gives the row names no header.
    if first[0] and not first[-1] and all(grid.cells[1:, -1]):
        first = ["", *first[:-1]]
    return pd.DataFrame(grid.cells[1:], columns=first, dtype=object)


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
        "called `id` or `name` settles it."
    )
    return named
