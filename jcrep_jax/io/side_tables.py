"""The tables that go with a network: pairs to predict, node attributes, and pair covariates."""

import os
from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io import binary_tables, headers
from jcrep_jax.io.columns import Columns
from jcrep_jax.io.delimited import read_grid
from jcrep_jax.io.draft import Draft
from jcrep_jax.io.edge_header import edge_columns
from jcrep_jax.io.edge_list import find_ends, read_ends
from jcrep_jax.io.grid import Grid, filled_width, skip_title
from jcrep_jax.io.matrix import find_matrix, square_values
from jcrep_jax.io.names import cell_text, label_of, text_labels
from jcrep_jax.io.numbers import MISSING, is_number, parse_numbers
from jcrep_jax.io.options import Log, Options, counted, flag, listing, reading
from jcrep_jax.io.sheet import frame_block
from jcrep_jax.io.text import as_path, decode, load_bytes
from jcrep_jax.labels import LabelIndex

Source = str | os.PathLike[str] | pd.DataFrame


def _name(source: Any) -> str | None:
    return None if isinstance(source, pd.DataFrame) else as_path(source).name


def _load(
    source: Source, options: Options, log: Log, *, of_nodes: bool = False
) -> Grid | pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source
    data = load_bytes(as_path(source))
    form = binary_tables.form_of(data)
    if form == "parquet":
        return binary_tables.read_parquet(data)
    if form == "excel":
        grids = binary_tables.read_sheets(data, options.sheet, log)
        names = binary_tables.network_sheets(grids, options)
        if of_nodes:
            names = [name for name in grids if name not in names] or names
        grid = grids[binary_tables.only_sheet(grids, names, log)]
    else:
        text = decode(data, options.encoding, log)
        grid = read_grid(text, options, log)
        if of_nodes and grid.separator == " " and not options.separator and _is_name_list(grid):
            grid = read_grid(text, replace(options, separator="\t"), log)
    return skip_title(grid, options, log)


def _is_name_list(grid: Grid) -> bool:
    """Whether spaces are inside the names of a one-column list, and not between columns."""
    widths = {filled_width(grid.row(at)) for at in range(grid.height)}
    words = not any(map(is_number, grid.cells[-1:].ravel()))
    return (
        words and not grid.quoted and (len(widths) > 1 or headers.label_column(grid.row(0)) is None)
    )


def read_pairs(path: Source, **options: Any) -> pd.DataFrame:
    """The `source` and `target` of every row as text, in order and with repeats.

    Takes the `source`, `target`, `header`, `separator`, `encoding` and `sheet` of `read_network`.
    """
    settings = replace(Options.from_keywords(options), weight=False, min_weight=None)
    with reading(_name(path)) as log:
        table = _load(path, settings, log)
        if isinstance(table, Grid):
            columns = edge_columns(table, settings, log)
        else:
            columns = Columns.from_frame(table)
        labels, sources, targets = read_ends(columns, find_ends(columns, settings, log), log)
        if not len(sources):
            raise InputError("There is a header but no pairs.")
        texts = np.array([cell_text(label) for label in labels], dtype=object)
        return pd.DataFrame({"source": texts[sources], "target": texts[targets]})


def read_matrix(path: Source, **options: Any) -> pd.DataFrame:
    """A square table of floats, labelled alike on both axes. It may hold NaN and negative values.

    Takes the `header`, `separator`, `decimal`, `encoding`, `sheet` and `blank` of `read_network`.
    """
    settings = replace(Options.from_keywords(options), form="matrix")
    with reading(_name(path)) as log:
        table = _load(path, settings, log)
        if isinstance(table, Grid):
            block = find_matrix(table, settings, log)
        else:
            block = frame_block(table, forced=True)
        assert block is not None
        names, values = square_values(block, settings, log)
        index = pd.Index(names or [str(at) for at in range(len(values))], tupleize_cols=False)
        return pd.DataFrame(values, index=index, columns=index)


def read_node_table(path: Source, **options: Any) -> pd.DataFrame:
    """Node attributes, indexed by label. Columns that hold only numbers become numeric.

    Takes the `header`, `separator`, `decimal`, `encoding` and `sheet` of `read_network`.
    """
    with reading(_name(path)) as log:
        return _node_table(path, Options.from_keywords(options), None, log)


def _node_table(
    source: Source, options: Options, known: LabelIndex | None, log: Log
) -> pd.DataFrame:
    table = _load(source, options, log, of_nodes=True)
    from_text = isinstance(table, Grid)
    semicolons = from_text and table.separator == ";"
    if isinstance(table, Grid):
        table = _grid_frame(table, options, known, log)
    elif table.index.name is not None or _indexed_by_label(table, known):
        table = (
            table.reset_index(allow_duplicates=True, names="node")
            if table.index.nlevels == 1
            else table.set_axis(table.index.to_flat_index()).reset_index(names="node")
        )
    if not table.shape[1] or not len(table):
        raise InputError("The table of nodes is empty.")
    key = _key_column(table, known)
    labels: list[Any] = table.iloc[:, key].tolist()
    if not isinstance(source, pd.DataFrame):
        labels = text_labels([cell_text(label) for label in labels], log)
    for label, count in Counter(labels).items():
        if count > 1 or not cell_text(label):
            fault = f"lists {label!r} {count} times" if cell_text(label) else "has a blank name"
            raise InputError(f"The table of nodes {fault}, in column {table.columns[key]!r}.")
    index = pd.Index(labels, name="node", tupleize_cols=False)
    attributes = {}
    for at, (name, column) in enumerate(table.items()):
        if at != key and not (at == 0 and headers.is_row_names(name)):
            textual = from_text or all(isinstance(cell, str) for cell in column.dropna())
            typed = (
                typed_column(column.to_numpy(object), log, options.decimal, semicolons)
                if textual and not isinstance(column.dtype, pd.CategoricalDtype)
                else column
            )
            attributes[f"{name}_{at}" if name in attributes else name] = typed.set_axis(index)
    return pd.DataFrame(attributes, index=index)


def _indexed_by_label(table: pd.DataFrame, known: LabelIndex | None) -> bool:
    if not table.shape[1] or not pd.api.types.is_integer_dtype(table.index.dtype):
        return True
    if headers.label_column(list(table.columns)) is not None:
        return False
    if known is None:
        return not table.index.equals(pd.RangeIndex(len(table)))
    return _matches(table.index, known) > max(
        _matches(column, known) for _, column in table.items()
    )


def _matches(labels: Iterable[Any], known: LabelIndex) -> int:
    return len({known.find(label) for label in labels} - {-1})


def _key_column(table: pd.DataFrame, known: LabelIndex | None) -> int:
    """The column of labels: the one that matches most nodes, or else by its name or place."""
    names = list(table.columns)
    numbered = (
        len(names) > 1 and headers.is_row_names(names[0]) and is_number(cell_text(table.iat[0, 0]))
    )
    usual = headers.label_column(names)
    if usual is None:
        usual = int(numbered and table.iloc[:, 1].is_unique)
    if known is None:
        return usual
    scores = [_matches(column, known) if column.is_unique else 0 for _, column in table.items()]
    scores[usual] = 2 * _matches(table.iloc[:, usual], known)
    return usual if scores[usual] == max(scores) else scores.index(max(scores))


def _grid_frame(grid: Grid, options: Options, known: LabelIndex | None, log: Log) -> pd.DataFrame:
    first = [label_of(cell) for cell in grid.row(0)]
    named = options.header
    if named is None:
        last = grid.row(grid.height - 1)
        over_numbers = any(
            is_number(b) and not is_number(a) and a.lower() not in MISSING
            for a, b in zip(first, last, strict=True)
        )
        named = headers.label_column(first) is not None or over_numbers or not first[0]
        if known is not None and known.find(first[0]) >= 0:
            named = False
        elif not named and not is_number(first[0]):
            # An attribute's value tends to come up again further down, and its name does not.
            named = grid.width > 1 and not any(
                first[at] in grid.cells[1:, at] for at in range(1, grid.width)
            )
            verdict = "a header" if named else "a node"
            doubt = grid.width == 1 and known is not None
            (log.warn if doubt else log.note)(
                f"Row one of the nodes, {first[0]!r}, was taken as {verdict}."
            )
    if not named:
        return pd.DataFrame(
            grid.cells,
            columns=["node", *(f"column_{at}" for at in range(1, grid.width))],
            dtype=object,
        )
    if first[0] and not first[-1] and all(grid.cells[1:, -1]):
        first = ["", *first[:-1]]
    return pd.DataFrame(grid.cells[1:], columns=first, dtype=object)


def typed_column(
    cells: NDArray, log: Log, decimal: str | None = None, semicolons: bool = False
) -> pd.Series:
    """Text cells as numbers if all are, and else as text. Blank and NA cells are missing."""
    texts = [label_of(cell_text(cell)) for cell in cells]
    present = {text for text in texts if text.lower() not in MISSING}
    # Codes such as 007 and long ids would lose digits as numbers.
    coded = any(text.isdigit() and (len(text) > 15 or text[0] == "0" != text) for text in present)
    if present and not coded and all(map(is_number, present)):
        try:
            values = parse_numbers(
                np.array(texts, dtype=object), lambda *_: "", log, decimal, semicolons
            )
        except InputError:
            pass  # Dates such as 1.2.2024 start out like numbers.
        else:
            whole = all(text.lstrip("+-").isdigit() for text in texts)
            return pd.Series(
                values.astype(np.int64) if whole and abs(values).max() < 2**53 else values
            )
    return pd.Series([None if text in ("", "NA") else text for text in texts])


def with_roster(draft: Draft, roster: Any, log: Log, *, as_text: bool) -> Draft:
    """The draft with the roster's further nodes as isolates, and its columns as attributes."""
    if roster is None:
        return draft
    known = LabelIndex(draft.nodes)
    table = _roster_table(roster, known, log)
    labels: list[Hashable] = list(table.index)
    positions = np.array([known.find(label) for label in labels], dtype=np.int64)
    new = np.flatnonzero(positions < 0)
    if len(new) == len(labels):
        raise InputError(
            f"No label in {flag('nodes')} is in the network. It has {listing(labels, 3)}, and the "
            f"network has {listing(draft.nodes, 3)}."
        )
    added = [label_of(cell_text(labels[at])) if as_text else labels[at] for at in new]
    positions[new] = len(draft.nodes) + np.arange(len(new))
    if len(set(positions)) < len(positions):
        raise InputError(f"Two labels in {flag('nodes')} stand for the same node.")
    nodes = [*draft.nodes, *added]
    log.note(f"The roster lists {counted(len(labels), 'node')}, {len(added):,} of them new.")
    if unlisted := sorted(set(range(len(nodes))) - set(positions)):
        names = listing((nodes[at] for at in unlisted), 5)
        log.warn(f"The roster lacks {counted(len(unlisted), 'node')} of the network: {names}.")
    attributes = table.set_axis(positions).reindex(range(len(nodes)))
    if draft.attributes is not None:
        own = draft.attributes.reset_index(drop=True).reindex(range(len(nodes)))
        if replaced := [name for name in own.columns if name in attributes.columns]:
            log.note(f"The roster replaces the attributes {listing(replaced)}.")
        attributes = pd.concat([own.drop(columns=replaced), attributes], axis=1)
    return replace(draft, nodes=nodes, attributes=attributes)


def _roster_table(roster: Any, known: LabelIndex, log: Log) -> pd.DataFrame:
    if not isinstance(roster, str | os.PathLike | pd.DataFrame):
        try:
            labels = list(dict.fromkeys(roster.tolist() if hasattr(roster, "tolist") else roster))
        except TypeError:
            raise InputError(f"{flag('nodes')} takes a path, a DataFrame or labels.") from None
        return pd.DataFrame(index=pd.Index(labels, dtype=object, tupleize_cols=False))
    own, prefix = Log(), f"Roster {_name(roster) or 'table'}: "
    try:
        table = _node_table(roster, Options(), known, own)
    except InputError as error:
        raise InputError(f"{prefix}{error}") from error.__cause__
    log.extend(own, prefix)
    return table
