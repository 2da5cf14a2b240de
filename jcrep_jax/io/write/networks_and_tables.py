"""Networks and tables to files that read back the same and hold no formulas."""

import gzip
import itertools
import os
import re
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.characters import printable_lines
from jcrep_jax.errors import InputError, InputWarning, warn
from jcrep_jax.io.label_cells import cell_text, could_be_lists, escape, is_missing
from jcrep_jax.io.load.bytes import as_path
from jcrep_jax.io.write.atomic import atomic_write
from jcrep_jax.io.write.graphml import graphml_lines
from jcrep_jax.network import Network

_ROWS_AT_ONCE = 200_000
_EDGE_LISTS = {".csv": ",", ".tsv": "\t", ".txt": "\t", ".dat": "\t", ".edgelist": "\t"}
# Any separator is quoted, as a spreadsheet set to another one would start a new cell there.
_NEEDS_QUOTES = re.compile(r'[,;\t|"\r\n]|^[#%{]')
_BYTE_ORDER_MARK = "\ufeff"


def write_network(
    net: Network, path: str | os.PathLike[str], *, attributes: pd.DataFrame | None = None
) -> None:
    """Write an edge list (.csv, .tsv) or GraphML (.graphml), gzipped if the name ends in .gz.

    In an edge list, an isolate is a row of weight 0 to itself, and other ties that are no edges
    have the weight NA or `impossible`. Layers, waves and groups get columns, which `read_network`
    reads back with `layers="layer"`, `waves="wave"` and `groups="group"`. Both sides' reports are
    the layers `by_source` and `by_target`. Only GraphML holds the exposure.

    Args:
        attributes: further node attributes for GraphML, with rows in the order of `net.nodes`. One
            whose name a node attribute has already gets `jcrep_` in front.
    """
    if not isinstance(net, Network):
        raise InputError(f"Expected a Network, not a {type(net).__name__}; see `as_network`.")
    if net.hidden_blocks:
        raise InputError("This network hides whole blocks of pairs, too many to write.")
    if net.cap and "cap" in net.origin.account:
        warn(f"The file leaves out the cap. Read it with cap={net.cap}.", InputWarning)
    if net.by_target:
        sides = {f"by_{whose}": net.reading(whose) for whose in ("source", "target")}
        net = net.reading("union").replace(layers=sides)
    file = as_path(path)
    suffix, labels = _suffix(file), _texts(net.nodes)
    if suffix == ".graphml":
        _write(file, graphml_lines(net, labels, attributes))
    elif suffix not in _EDGE_LISTS:
        raise InputError(f"Cannot write {file.name}: end it in .csv, .tsv or .graphml.")
    elif attributes is not None:
        raise InputError("An edge list has no room for node attributes. Write a .graphml file.")
    else:
        texts = [*labels, *net.layers, *map(str, net.group_names)]
        mark = "" if "".join(texts).isascii() else _BYTE_ORDER_MARK
        _write(file, itertools.chain([mark], _edge_lines(net, labels, _EDGE_LISTS[suffix])))


def write_edges(net: Network, stream: IO[str]) -> None:
    """The CSV of `write_network`, to an open text stream."""
    _to_stream(stream, _edge_lines(net, _texts(net.nodes), ","))


def write_table(
    frame: pd.DataFrame, path: str | os.PathLike[str] | IO[str], *, index: bool = False
) -> None:
    """Write a DataFrame as CSV (tab-separated for .tsv) to a path or an open text stream.

    Text that a spreadsheet would run gets an apostrophe in front, which the readers here remove.
    A file with non-ASCII text starts with the byte-order mark that Excel needs.
    """
    if index:
        frame = frame.reset_index(allow_duplicates=True)
    if not isinstance(path, str | os.PathLike):
        return _to_stream(path, _table_lines(frame, ","))
    file = as_path(path)
    blocks = list(_table_lines(frame, "\t" if _suffix(file) == ".tsv" else ","))
    _write(file, blocks if all(map(str.isascii, blocks)) else [_BYTE_ORDER_MARK, *blocks])


def _to_stream(stream: IO[str], pieces: Iterable[str]) -> None:
    """A program at the end of a pipe needs the labels as they are. A terminal would obey them."""
    is_terminal = hasattr(stream, "isatty") and stream.isatty()
    stream.writelines(map(printable_lines, pieces) if is_terminal else pieces)


def _suffix(file: Path) -> str:
    return Path(file.name.lower().removesuffix(".gz")).suffix


def _write(file: Path, pieces: Iterable[str]) -> None:
    with atomic_write(file) as temporary, temporary.open("wb") as raw:
        packed = file.name.lower().endswith(".gz")
        # No name and no time in the gzip header, so that equal networks give equal bytes.
        with gzip.GzipFile("", "wb", 1, raw, mtime=0) if packed else raw as stream:
            try:
                stream.writelines(piece.encode() for piece in pieces)
            except UnicodeEncodeError as error:
                raise InputError(f"Cannot write {file.name}: {error.reason}.") from error


def _texts(names: Iterable[Hashable], noun: str = "nodes") -> list[str]:
    labels = list(map(cell_text, names))
    if "" in labels or "\0" in "".join(labels):
        raise InputError("A label that is empty or holds a NUL character cannot be written.")
    if len(set(labels)) < len(labels):
        twin = Counter(labels).most_common(1)[0][0]
        raise InputError(f"Two {noun} would both be written as {twin!r}. Rename one.")
    return labels


def _text_cell(text: str) -> str:
    if text.isalnum() and text.isascii():
        return text
    text = escape(text)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _any_cell(value: object) -> str:
    if isinstance(value, int | float | np.number | np.bool_):
        return "" if value != value else str(value)
    return "" if is_missing(value) else _text_cell(cell_text(value))


def _lines(columns: Iterable[Iterable[str]], separator: str) -> str:
    return "\n".join(map(separator.join, zip(*columns, strict=False))) + "\n"


def _table_lines(frame: pd.DataFrame, separator: str) -> Iterator[str]:
    yield separator.join(map(_any_cell, frame.columns)) + "\n"
    for start in range(0, len(frame), _ROWS_AT_ONCE):
        block = frame.iloc[start : start + _ROWS_AT_ONCE]
        yield _lines((_cells(column) for _, column in block.items()), separator)


def _cells(column: pd.Series) -> list[str]:
    if column.dtype.kind not in "iuf":
        values = column.tolist()
        plain = (
            set(map(type, values)) == {str} and "".join(values).encode(errors="replace").isalnum()
        )
        return values if plain else list(map(_any_cell, values))
    # tolist would spell a float32 with the digits of a float64.
    cells = list(map(str, column.to_numpy() if column.dtype == np.float32 else column.tolist()))
    for row in np.flatnonzero(column.isna()).tolist():
        cells[row] = ""
    return cells


def _edge_lines(net: Network, labels: list[str], separator: str) -> Iterator[str]:
    if net.exposure is not None:
        warn("An edge list leaves out the exposure. A .graphml file keeps it.", InputWarning)
    cells = np.array([_text_cell(label) for label in labels], dtype=object)
    parts = dict(net.layers) or {"": net}
    seen = np.zeros(net.n_nodes, dtype=bool)
    for part in parts.values():
        for ends in (part.sources, part.targets, part.unobserved_sources, part.unobserved_targets):
            seen[ends] = True
    # A label such as "a, b" is kept whole by a row of its own, as an isolate is kept.
    seen[could_be_lists(labels)] = False
    if list(parts) == ["by_source", "by_target"]:  # A row of their own shows that they answered.
        seen &= (parts["by_source"].out_degrees + parts["by_target"].in_degrees) > 0
        seen |= parts["by_source"].nonrespondents
    isolates = np.flatnonzero(~seen)
    # Without a weight, the edge source → target would look like a second header.
    weighted = (
        len(isolates) + sum(len(x.impossible_sources) for x in parts.values()) > 0
        or "source" in labels
        or any(
            part.weights is not None or part.n_unobserved or not part.n_edges
            for part in parts.values()
        )
    )
    header = ["source", "target"] + ["weight"] * weighted + [net.part_name] * bool(net.layers)
    groups = _group_cells(net)
    yield separator.join(header + ["group"] * (groups is not None)) + "\n"
    for name, part in parts.items():
        # A row of weight 0 also keeps a layer that has no edges.
        idle = isolates if len(isolates) or part.n_edges else np.arange(min(net.n_nodes, 1))
        for sources, targets, weights in (
            (part.sources, part.targets, "1" if part.weights is None else part.weights),
            (part.unobserved_sources, part.unobserved_targets, "NA"),
            (part.impossible_sources, part.impossible_targets, "impossible"),
            (idle, idle, "0"),
        ):
            for start in range(0, len(sources), _ROWS_AT_ONCE):
                rows = slice(start, start + _ROWS_AT_ONCE)
                columns = [cells[sources[rows]].tolist(), cells[targets[rows]].tolist()]
                columns += [_weight_cells(weights, rows)] if weighted else []
                columns += [itertools.repeat(_text_cell(name))] if net.layers else []
                columns += [] if groups is None else [groups[sources[rows]].tolist()]
                yield _lines(columns, separator)
        isolates = isolates[:0]


def _group_cells(net: Network) -> NDArray | None:
    if net.group_codes is None:
        return None
    names = _texts(net.group_names, "groups")
    return np.array(list(map(_text_cell, names)), dtype=object)[net.group_codes]


def _weight_cells(weights: NDArray | str, rows: slice) -> Iterable[str]:
    if isinstance(weights, str):
        return itertools.repeat(weights)
    codes, distinct = pd.factorize(weights[rows])
    texts = [repr(weight).removesuffix(".0") for weight in distinct.tolist()]
    return np.array(texts, dtype=object)[codes].tolist()
