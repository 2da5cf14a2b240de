"""Covariates for `sample_posterior`, matched to nodes by label.

Node values may be the name of a node attribute, or a Series or dict by label. Text, and numbers
that name categories, become one indicator for each level but the first.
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
from jcrep_jax.io.categories import is_named_category
from jcrep_jax.io.origin import existing_files
from jcrep_jax.labels import LabelIndex, counted, label_text
from jcrep_jax.network import Network
from jcrep_jax.network.views import possible_ties

__all__ = ["Covariate", "absolute_difference", "pair", "receiver", "same", "sender"]


NodeValues: TypeAlias = str | pd.Series | Mapping[Any, object]


@dataclass(frozen=True)
class Covariate:
    kind: str
    columns: Callable[[Network], dict[str, NDArray]]
    by_node: Callable[[Network], pd.Series] | None = None  # with any missing values
    files: tuple[Path, ...] = ()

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
    matrix: pd.DataFrame | NDArray | str | PathLike[str], *, name: str | None = None
) -> Covariate:
    """x_ij from a labelled matrix (a DataFrame or a file), or an array in node order."""
    name = name or (Path(matrix).stem if isinstance(matrix, str | PathLike) else "pair")

    def columns(net: Network) -> dict[str, NDArray]:
        if isinstance(matrix, np.ndarray):
            if matrix.shape != (net.n_nodes,) * 2:
                raise InputError(f"{name!r} has shape {matrix.shape}, for {net.n_nodes} nodes.")
            values = matrix.astype(float)
        else:
            table = read_matrix(matrix)
            axes = (LabelIndex(list(axis)).positions(net.nodes, repr(name)) for axis in table.axes)
            values = table.to_numpy(float)[np.ix_(*axes)]
        missing = np.argwhere(~np.isfinite(values) & possible_ties(net))
        if len(missing):
            first = tuple(net.nodes[i] for i in missing[0])
            raise InputError(
                f"{name!r} has no value for {len(missing)} pairs, such as {first}. Fill them in."
            )
        return {name: values}

    return Covariate("matrix", columns, files=existing_files([matrix]))


def _of_nodes(
    kind: str,
    values: NodeValues,
    name: str | None,
    columns: Callable[[pd.Series], dict[str, NDArray]],
) -> Covariate:
    by_node = partial(_by_node, values, name)
    return Covariate(kind, lambda net: columns(_complete(by_node(net))), by_node)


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
