"""A Network as GraphML, which Gephi, igraph and networkx open."""

import html
import json
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io.label_cells import is_missing
from jcrep_jax.io.load.xml_graphs import LABEL_KEY
from jcrep_jax.labels import unused_name
from jcrep_jax.network import Network
from jcrep_jax.network.partitions import with_group_column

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
