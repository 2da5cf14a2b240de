"""A Network as GraphML, which Gephi, igraph and networkx open."""

import html
import json
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from jcrep_jax.errors import InputError
from jcrep_jax.io.common.label_cells import is_missing
from jcrep_jax.network import Network

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_SPACES = str.maketrans({"\n": "&#10;", "\r": "&#13;", "\t": "&#9;"})
_TYPES = {
    "boolean": "boolean",
    "integer": "long",
    "floating": "double",
    "mixed-integer-float": "double",
}


def graphml_lines(net: Network, labels: list[str], extra: pd.DataFrame | None) -> Iterator[str]:
    """Unobserved ties go in a graph attribute, since other programs would draw them as edges."""
    columns = {str(name): column.tolist() for name, column in net.attributes.items()}
    if extra is not None:
        if len(extra) != net.n_nodes:
            raise InputError(f"There are {net.n_nodes} nodes but {len(extra)} rows of attributes.")
        columns |= {str(name): column.tolist() for name, column in extra.items()}
    types = [_type_of(values) for values in columns.values()]
    parts = dict(net.layers) or {"": net}
    ids = [_xml(label) for label in labels]

    yield '<?xml version="1.0" encoding="UTF-8"?>\n'
    yield '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
    for at, (name, kind) in enumerate(zip(columns, types, strict=True)):
        yield _key(f"d{at}", "node", name, kind)
    if any(part.weights is not None for part in parts.values()):
        yield _key("weight", "edge", "weight", "double")
    if net.layers:
        yield _key("layer", "edge", "layer", "string")
    if net.n_unobserved or net.layers:
        yield _key("unobserved", "graph", "unobserved", "string")
    # The graph's id tells our reader that the node ids are the labels, whatever the attributes.
    yield '<graph id="jcrep" edgedefault="directed">\n'
    if net.n_unobserved or net.layers:
        hidden = {name: _unobserved(part, labels) for name, part in parts.items()}
        yield _data("unobserved", json.dumps(hidden)) + "\n"
    for node, node_id in enumerate(ids):
        cells = (_data(f"d{at}", values[node]) for at, values in enumerate(columns.values()))
        yield f'<node id="{node_id}">{"".join(cells)}</node>\n'
    for name, part in parts.items():
        layer = _data("layer", name) if net.layers else ""
        ends = zip(part.sources.tolist(), part.targets.tolist(), strict=True)
        for at, (i, j) in enumerate(ends):
            weight = "" if part.weights is None else f'<data key="weight">{part.weights[at]}</data>'
            yield f'<edge source="{ids[i]}" target="{ids[j]}">{weight}{layer}</edge>\n'
    yield "</graph>\n</graphml>\n"


def _unobserved(net: Network, labels: list[str]) -> list[list[str]]:
    ends = zip(net.unobserved_sources, net.unobserved_targets, strict=True)
    return [[labels[source], labels[target]] for source, target in ends]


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
