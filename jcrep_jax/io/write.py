"""Writing files that read back the same, hold no formulas, and are never seen half written."""

import contextlib
import gzip
import html
import itertools
import json
import os
import re
import shutil
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.characters import printable_lines
from jcrep_jax.errors import InputError, InputWarning, warn
from jcrep_jax.io.cells import cell_text, could_be_lists, escape, is_missing
from jcrep_jax.io.load.bytes import as_path
from jcrep_jax.io.load.graph_files import LABEL_KEY
from jcrep_jax.labels import unused_name
from jcrep_jax.network import Network
from jcrep_jax.network.pairs import with_group_column

# Writing a file so that nobody ever sees half of it, and never over an input.


@contextlib.contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path beside `path`, which replaces `path` if the block succeeds.

    The temporary name has the same ending, so writers that go by the suffix behave the same.
    """
    final = Path(os.path.realpath(as_path(path)))
    temporary = final.parent / f".{os.urandom(6).hex()}.{final.name[-50:]}"
    try:
        if final.exists() and not final.is_file():
            raise InputError(f"Cannot write {path}: it is not a regular file.")
        temporary.touch(exist_ok=False)
        yield temporary
        if final.exists():
            shutil.copymode(final, temporary)
        os.replace(temporary, final)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def is_same_file(one: str | os.PathLike[str], other: str | os.PathLike[str]) -> bool:
    """Through links, and in any case where the file system ignores it."""
    one, other = (os.path.realpath(as_path(path)) for path in (one, other))
    try:
        return os.path.samefile(one, other)
    except OSError:
        return os.path.normcase(one) == os.path.normcase(other)


def refuse_replacing(inputs: Iterable[Path | None], outputs: Iterable[Path | None]) -> None:
    for read, written in itertools.product(filter(None, inputs), filter(None, outputs)):
        if is_same_file(read, written):
            raise InputError(
                f"Writing {written} would replace the input {read}. Choose another place for the "
                "output (-o), or rename the input."
            )


# A Network as GraphML, which Gephi, igraph and networkx open.

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_SPACES = str.maketrans({"\n": "&#10;", "\r": "&#13;", "\t": "&#9;"})
_TYPES = {
    "boolean": "boolean",
    "integer": "long",
    "floating": "double",
    "mixed-integer-float": "double",
}


def graphml_lines(net: Network, labels: list[str], extra: pd.DataFrame | None) -> Iterator[str]:
    attributes, grouped_by = with_group_column(net.attributes, net.groups)
    columns = _node_columns(attributes, extra, labels)
    about = _graph_data(net, labels, grouped_by)
    parts = dict(net.layers) or {"": net}
    ids = [_xml(label) for label in labels]

    yield '<?xml version="1.0" encoding="UTF-8"?>\n'
    yield '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
    for key, (name, values) in columns.items():
        yield _key(key, "node", name, _type_of(values))
    if any(part.weights is not None for part in parts.values()):
        yield _key("weight", "edge", "weight", "double")
    if net.layers:
        yield _key("layer", "edge", net.part_name, "string")
    yield from (_key(name, "graph", name, "string") for name in about)
    # The graph's id tells our reader that the node ids are the labels, whatever the attributes.
    yield '<graph id="jcrep" edgedefault="directed">\n'
    yield from (_data(name, text) + "\n" for name, text in about.items())
    for node, node_id in enumerate(ids):
        cells = (_data(key, values[node]) for key, (_, values) in columns.items())
        yield f'<node id="{node_id}">{"".join(cells)}</node>\n'
    for name, part in parts.items():
        layer = _data("layer", name) if net.layers else ""
        ends = zip(part.sources.tolist(), part.targets.tolist(), strict=True)
        for at, (i, j) in enumerate(ends):
            weight = "" if part.weights is None else f'<data key="weight">{part.weights[at]}</data>'
            yield f'<edge source="{ids[i]}" target="{ids[j]}">{weight}{layer}</edge>\n'
    yield "</graph>\n</graphml>\n"


def _node_columns(
    own: pd.DataFrame, extra: pd.DataFrame | None, labels: list[str]
) -> dict[str, tuple[str, list[object]]]:
    """The name and the values of each node attribute, by its key."""
    columns = {str(name): column.tolist() for name, column in own.items()}
    if extra is not None:
        if len(extra) != len(labels):
            raise InputError(f"There are {len(labels)} nodes but {len(extra)} rows of attributes.")
        for name, column in extra.items():
            free = unused_name(f"jcrep_{name}", columns) if str(name) in columns else str(name)
            columns[free] = column.tolist()
    keyed = {f"d{at}": column for at, column in enumerate(columns.items())}
    # Other programs show a label, and igraph garbles an id that holds & or <.
    label: tuple[str, list[object]] = "label", list(labels)
    return keyed if "label" in columns else {LABEL_KEY: label} | keyed


def _graph_data(net: Network, labels: list[str], grouped_by: str | None) -> dict[str, str]:
    """Ties that are no edges go here, since other programs would draw them."""

    def pairs(sources: NDArray, targets: NDArray) -> list[list[str]]:
        return [[labels[i], labels[j]] for i, j in zip(sources, targets, strict=True)]

    about = {} if grouped_by is None else {"grouped_by": grouped_by}
    if net.n_unobserved or net.layers:
        parts = (dict(net.layers) or {"": net}).items()
        hidden = {name: pairs(x.unobserved_sources, x.unobserved_targets) for name, x in parts}
        about["unobserved"] = json.dumps(hidden)
    owners = {"": net} | {
        name: x
        for name, x in net.layers.items()
        if len(x.impossible_sources) > len(net.impossible_sources)
    }
    if any(len(x.impossible_sources) for x in owners.values()):
        listed = {
            name: pairs(x.impossible_sources, x.impossible_targets) for name, x in owners.items()
        }
        about["impossible"] = json.dumps(listed)
    if net.exposure is not None:
        about["exposure"] = json.dumps({"nodes": labels, "values": net.exposure.tolist()})
    return about


def _type_of(values: list[object]) -> str:
    present = [value for value in values if not is_missing(value)]
    return _TYPES.get(pd.api.types.infer_dtype(present), "string")


def _xml(text: str) -> str:
    if _NOT_IN_XML.search(text):
        raise InputError(f"XML cannot hold the control character in {text!r}.")
    return html.escape(text).translate(_SPACES)


def _key(key: str, owner: str, name: str, kind: str) -> str:
    return f'<key id="{key}" for="{owner}" attr.name="{_xml(name)}" attr.type="{kind}"/>\n'


def _data(key: str, value: object) -> str:
    if is_missing(value):
        return ""
    text = str(value).lower() if isinstance(value, bool | np.bool_) else str(value)
    if isinstance(value, float):
        text = text.replace("inf", "Infinity")
    return f'<data key="{key}">{_xml(text)}</data>'


# Networks and tables to files that read back the same and hold no formulas.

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
    isolates, groups = _needing_a_row(parts, labels), _group_cells(net)
    # Without a weight, the edge source → target would look like a second header.
    weighted = len(isolates) > 0 or "source" in labels or any(map(_needs_weights, parts.values()))
    further = {"weight": weighted, net.part_name: net.layers, "group": groups is not None}
    yield separator.join(["source", "target", *filter(further.get, further)]) + "\n"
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
                if weighted:
                    columns.append(_weight_cells(weights, rows))
                if net.layers:
                    columns.append(itertools.repeat(_text_cell(name)))
                if groups is not None:
                    columns.append(groups[sources[rows]].tolist())
                yield _lines(columns, separator)
        isolates = isolates[:0]


def _needing_a_row(parts: dict[str, Network], labels: list[str]) -> NDArray:
    """The nodes that the ties' own rows would lose, or not keep as they are."""
    seen = np.zeros(len(labels), dtype=bool)
    for part in parts.values():
        for ends in (part.sources, part.targets, part.unobserved_sources, part.unobserved_targets):
            seen[ends] = True
    seen[could_be_lists(labels)] = False  # A row of its own keeps a label such as "a, b" whole.
    if list(parts) == ["by_source", "by_target"]:  # And it shows that they answered.
        seen &= (parts["by_source"].out_degrees + parts["by_target"].in_degrees) > 0
        seen |= parts["by_source"].nonrespondents
    return np.flatnonzero(~seen)


def _needs_weights(part: Network) -> bool:
    """Unobserved and impossible ties are marked there, and so is a part without edges."""
    has_marks = part.n_unobserved or len(part.impossible_sources) or not part.n_edges
    return part.weights is not None or bool(has_marks)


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
