"""Covariates for `sample_posterior`, matched to nodes by label.

Node values may be the name of a node attribute, or a Series or dict by label. Text, and numbers
that name categories, become one indicator for each level but the first. In a panel, an
attribute that changes explains each wave by its values in the wave before.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io import read_matrix
from jcrep_jax.io.column_names import is_named_category
from jcrep_jax.io.layout import listing
from jcrep_jax.io.origin import existing_files
from jcrep_jax.io.side_tables import read_pair_values
from jcrep_jax.labels import LabelIndex, counted, label_text
from jcrep_jax.network import Network
from jcrep_jax.network.ties import require_matrix_memory
from jcrep_jax.network.views import possible_ties

__all__ = ["Covariate", "absolute_difference", "pair", "receiver", "same", "sender"]


NodeValues: TypeAlias = str | pd.Series | Mapping[Any, object]


@dataclass(frozen=True)
class Covariate:
    kind: str
    columns: Callable[[Network], dict[str, NDArray]]
    by_node: Callable[[Network], pd.Series] | None = None  # with any missing values
    files: tuple[Path, ...] = ()
    attribute: str | None = None

    def with_values(self, values: pd.Series) -> "Covariate":
        makers = {"sender": sender, "receiver": receiver, "same": same}
        return makers.get(self.kind, absolute_difference)(values)


def sender(values: NodeValues, *, name: str | None = None) -> Covariate:
    """x_ij = the value of i."""
    return _of_nodes("sender", values, name, partial(_indicators, "sender"))


def receiver(values: NodeValues, *, name: str | None = None) -> Covariate:
    """x_ij = the value of j."""
    return _of_nodes("receiver", values, name, partial(_indicators, "receiver"))


def same(values: NodeValues, *, name: str | None = None) -> Covariate:
    """x_ij = 1 where i and j have the same value."""

    def columns(column: pd.Series) -> dict[str, NDArray]:
        codes = pd.factorize(column)[0]
        return {f"same {column.name}": codes.astype(np.int32)}

    return _of_nodes("same", values, name, columns)


def absolute_difference(values: NodeValues, *, name: str | None = None) -> Covariate:
    """x_ij = |value of i − value of j|."""

    def columns(column: pd.Series) -> dict[str, NDArray]:
        if not pd.api.types.is_numeric_dtype(column):
            raise InputError(f"{column.name!r} is not numeric, so it has no difference. Try same.")
        numbers = column.to_numpy(float)
        return {f"difference in {column.name}": numbers - numbers.mean()}

    return _of_nodes("difference", values, name, columns)


def pair(
    matrix: pd.DataFrame | NDArray | str | PathLike[str],
    *,
    name: str | None = None,
    fill: float | None = None,
) -> Covariate:
    """x_ij from a column of `Network.pair_attributes`, by its name; from a DataFrame or file that
    is a labelled matrix, or has a row for each pair; or from an array in node order.

    A pair that is listed in one direction only has that value in both.

    Args:
        name: of its effect. It also picks the column, where a list of pairs has several.
        fill: the value of the pairs that have none.
    """

    def columns(net: Network) -> dict[str, NDArray]:
        title, values = _pair_values(matrix, name, net)
        values = values if fill is None else np.where(np.isnan(values), fill, values)
        if len(missing := np.argwhere(~np.isfinite(values) & possible_ties(net))):
            first = tuple(net.nodes[i] for i in missing[0])
            raise InputError(
                f"{title!r} has no value for {len(missing):,} pairs, such as {first}. Fill them in "
                "or, if all have one value, give it as in fill=0 (--pair-fill 0)."
            )
        return {title: values}

    return Covariate("matrix", columns, files=existing_files([matrix]))


def _pair_values(given: Any, name: str | None, net: Network) -> tuple[str, NDArray]:
    own = net.origin.pair_attributes.names if net.origin.pair_attributes else []
    if isinstance(given, str) and given in own:
        return name or given, _of_listed(net.pair_attributes[given], net)
    is_path = isinstance(given, str | PathLike)
    title = name or (Path(given).stem if is_path else "pair")
    if isinstance(given, np.ndarray):
        if given.shape != (net.n_nodes,) * 2:
            raise InputError(f"{title!r} has shape {given.shape}, for {net.n_nodes} nodes.")
        return title, given.astype(float)
    if is_path and not Path(given).expanduser().exists():
        raise InputError(
            f"There is no file {str(given)!r}, and no such column of the pairs. Beside their ends "
            f"and weights, they have {listing(own, 30) or 'none'}."
        )
    if (listed := read_pair_values(given, net)) is None:
        table = read_matrix(given)
        axes = (LabelIndex(list(axis)).positions(net.nodes, repr(title)) for axis in table.axes)
        return title, table.to_numpy(float)[np.ix_(*axes)]
    if listed.shape[1] != 1 and name not in listed:
        raise InputError(
            f"Beside its pairs, {title!r} has the columns {listing(listed, 30) or 'none'}. Keep "
            "one, or pick it with name= of jc.covariates.pair."
        )
    return title, _of_listed(listed[name] if name in listed else listed.iloc[:, 0], net)


def _of_listed(column: pd.Series, net: Network) -> NDArray:
    """N × N, from values by source and target. Pairs of other nodes are left out."""
    if not pd.api.types.is_numeric_dtype(column):
        raise InputError(f"The pairs' column {column.name!r} holds text. Give it as numbers.")
    require_matrix_memory(net.n_nodes)
    index: Any = (column := column.dropna().astype(float)).index
    found = (np.array([net.labels.find(x) for x in labels], int) for labels in index.levels)
    i, j = (positions[codes] for positions, codes in zip(found, index.codes, strict=True))
    if not (is_known := (i >= 0) & (j >= 0)).any():
        raise InputError(f"No pair with a value of {column.name!r} is in the network.")
    i, j, numbers = i[is_known], j[is_known], column.to_numpy()[is_known]
    values = np.full((net.n_nodes,) * 2, np.nan)
    values[j, i] = numbers
    values[i, j] = numbers
    if (differs := values[i, j] != numbers).any():
        first = tuple(net.nodes[end[differs.argmax()]] for end in (i, j))
        raise InputError(
            f"The rows for {first} differ in {column.name!r}. Give each pair one value."
        )
    return values


def _of_nodes(
    kind: str,
    values: NodeValues,
    name: str | None,
    columns: Callable[[pd.Series], dict[str, NDArray]],
) -> Covariate:
    by_node = partial(_by_node, values, name)

    def of(net: Network) -> dict[str, NDArray]:
        if not isinstance(values, str) or values not in net.changing_attributes:
            return columns(_complete(by_node(net)))
        # All the waves at once, so that they share their levels and their centre.
        found = columns(_by_wave(values, net).rename(name or values))
        return {name: x.reshape(-1, net.n_nodes).T for name, x in found.items()}

    return Covariate(kind, of, by_node, attribute=values if isinstance(values, str) else None)


def _by_wave(attribute: str, net: Network) -> pd.Series:
    """Wave after wave. A gap takes the node's last known value, or failing that its next."""
    waves = [net.layers[name].attributes[attribute].reset_index(drop=True) for name in net.waves]
    column, nodes = pd.concat(waves), np.tile(np.arange(net.n_nodes), len(waves))
    column = column.groupby(nodes).ffill().groupby(nodes).bfill()
    if len(never := np.flatnonzero(column.isna().to_numpy()[: net.n_nodes])):
        raise InputError(
            f"{attribute!r} is missing in every wave for {counted(len(never), 'node')}, such as "
            f"{net.nodes[never[0]]!r}. What changes cannot be imputed, so fill in one wave."
        )
    is_label = any(isinstance(x.dtype, pd.CategoricalDtype) for x in waves)
    return column.astype(object).astype("category") if is_label else column.infer_objects()


def _by_node(values: NodeValues, name: str | None, net: Network) -> pd.Series:
    if isinstance(values, str):
        if values not in net.attributes:
            raise InputError(
                f"The nodes have no attribute {values!r}, only {list(net.attributes) or 'none'}. "
                "nodes= (--nodes) adds a table of them."
            )
        column = net.attributes[values]
    elif isinstance(values, pd.Series | Mapping):
        labels = list(values.keys())
        column = values if isinstance(values, pd.Series) else pd.Series(list(values.values()))
        column = column.iloc[LabelIndex(labels).positions(net.nodes, "the covariate")]
    else:
        raise InputError("Give node values as an attribute's name, or a Series or dict by label.")
    column = column.infer_objects().rename(name or column.name or "value")
    return column.mask(column.isin([np.inf, -np.inf])).set_axis(net.node_index)


def _complete(column: pd.Series) -> pd.Series:
    if len(missing := column.index[column.isna()]):
        raise InputError(
            f"{column.name!r} is missing for {counted(len(missing), 'node')}: "
            f"{', '.join(map(repr, missing[:5].tolist()))}. Fill it in, give those nodes a level "
            "of their own, or have the model impute it with impute=True (--impute)."
        )
    return column


def _is_numbered(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column.astype(object).infer_objects())


def _is_a_switch(column: pd.Series) -> bool:
    """Two numbers make the same model, whether they are labels or quantities."""
    return pd.api.types.is_numeric_dtype(column) and column.nunique() <= 2


def _indicators(role: str, column: pd.Series) -> dict[str, NDArray]:
    if not is_named_category(column.name, column) or _is_a_switch(column):
        return {f"{role} {column.name}": column.to_numpy(float)}
    text = column.map(label_text).astype(str) if _is_numbered(column) else column.astype(str)
    base, *levels = sorted(text.unique())
    if len(levels) > 50:
        raise InputError(f"{column.name!r} has {len(levels) + 1} levels, too many for effects.")
    return {
        f"{role} {column.name}: {level} against {base}": (text == level).to_numpy(float)
        for level in levels or [base]
    }
