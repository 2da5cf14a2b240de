"""Covariates for `sample_posterior`, matched to nodes by label.

Node values may be the name of a node attribute, or a Series or dict by label. Text values become
one indicator for each level but the first.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.arrays import members_by_group
from jcrep_jax.engines.data import group_codes
from jcrep_jax.errors import InputError
from jcrep_jax.io import read_matrix
from jcrep_jax.labels import LabelIndex
from jcrep_jax.memory import require_memory
from jcrep_jax.model.effects import Covariates
from jcrep_jax.model.pair_terms import PairCovariate
from jcrep_jax.network import Network

__all__ = ["Covariate", "absolute_difference", "pair", "receiver", "same", "sender"]


NodeValues: TypeAlias = str | pd.Series | Mapping[Any, object]


@dataclass(frozen=True)
class Covariate:
    kind: str
    columns: Callable[[Network], dict[str, NDArray]]


def sender(values: NodeValues, *, name: str | None = None) -> Covariate:
    """x_ij = the value of i."""
    return Covariate("sender", lambda net: _indicators("sender", _by_node(values, name, net)))


def receiver(values: NodeValues, *, name: str | None = None) -> Covariate:
    """x_ij = the value of j."""
    return Covariate("receiver", lambda net: _indicators("receiver", _by_node(values, name, net)))


def same(values: NodeValues, *, name: str | None = None) -> Covariate:
    """x_ij = 1 where i and j have the same value."""

    def columns(net: Network) -> dict[str, NDArray]:
        column = _by_node(values, name, net)
        codes = pd.factorize(column)[0]
        return {f"same {column.name}": codes.astype(np.int32)}

    return Covariate("same", columns)


def absolute_difference(values: NodeValues, *, name: str | None = None) -> Covariate:
    """x_ij = |value of i − value of j|."""

    def columns(net: Network) -> dict[str, NDArray]:
        column = _by_node(values, name, net)
        if not pd.api.types.is_numeric_dtype(column):
            raise InputError(f"{column.name!r} is not numeric, so it has no difference. Try same.")
        numbers = column.to_numpy(float)
        return {f"difference in {column.name}": numbers - numbers.mean()}

    return Covariate("difference", columns)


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
        missing = np.argwhere(~np.isfinite(values) & _possible(net))
        if len(missing):
            first = tuple(net.nodes[i] for i in missing[0])
            raise InputError(
                f"{name!r} has no value for {len(missing)} pairs, such as {first}. Fill them in."
            )
        return {name: values}

    return Covariate("matrix", columns)


def build(
    net: Network, on_rate: Iterable[Covariate], on_eta: Iterable[Covariate], undirected: bool
) -> tuple[Covariates | None, list[list[str]]]:
    """Centred covariates, and the name and the place of action of each, in the same order."""
    found: dict[str, dict[str, Any]] = {kind: {} for kind in Covariates._fields}
    for acts_on_eta, given in ((False, on_rate), (True, on_eta)):
        for covariate in given if isinstance(given, list | tuple) else [given]:
            if not isinstance(covariate, Covariate):
                raise InputError(
                    f"Make covariates with jc.covariates.same and its kin, not {covariate!r}."
                )
            by_node = covariate.kind in ("sender", "receiver")
            place = "eta" if acts_on_eta else covariate.kind if by_node else "pair"
            for name, values in covariate.columns(net).items():
                if name in found[place]:
                    raise InputError(f"Two covariates are called {name!r}. Give one a name=.")
                found[place][name] = _centred(
                    name, covariate.kind, values, net, acts_on_eta or undirected
                )
    names = [
        [name, "eta" if place == "eta" else "lambda"] for place in found for name in found[place]
    ]
    stacks: dict[str, Any] = {
        place: tuple(columns.values())
        if place in ("pair", "eta")
        else np.stack(list(columns.values()))
        for place, columns in found.items()
        if columns
    }
    return (Covariates(**stacks) if stacks else None), names


def as_matrices(covariates: Covariates, net: Network) -> Covariates:
    """For a user's own model, which gets each pair covariate as an N × N array."""

    def matrix(covariate: PairCovariate) -> NDArray:
        if covariate.kind == "matrix":
            return covariate.values
        way_out = "Only the default model does without one."
        require_memory(24.0 * net.n_nodes**2, "A matrix of a pair covariate", way_out)
        values = covariate.between(covariate.values[:, None], covariate.values[None])
        return np.where(_possible(net), values, 0.0)

    pair, eta = (side and np.stack(list(map(matrix, side))) for side in covariates[2:])
    return covariates._replace(pair=pair, eta=eta)


def _centred(
    name: str, kind: str, values: NDArray, net: Network, symmetric: bool
) -> NDArray | PairCovariate:
    """Around the mean over nodes, or over possible ties."""
    centred: NDArray | PairCovariate
    if kind in ("same", "difference"):
        mean, spread = _moments(PairCovariate(values, 0.0, 1.0, kind), net)
        centred, is_symmetric = PairCovariate(values, mean, spread, kind), True
    elif kind == "matrix":
        used = _possible(net)
        mean, spread = values[used].mean(), values[used].std()
        is_symmetric = np.allclose(values[used & used.T], values.T[used & used.T])
        values = np.where(used, values, np.where(used.T, values.T, mean))
        centred = PairCovariate(values - mean, 0.0, spread, kind)
    else:
        mean, spread = values.mean(), values.std()
        centred, is_symmetric = values - mean, False
    if symmetric and not is_symmetric:
        raise InputError(
            f"{name!r} differs between i→j and j→i. A covariate of η, or of an undirected "
            "network, must be a symmetric pair covariate."
        )
    if spread <= 1e-12 * abs(mean):
        raise InputError(
            f"{name!r} is the same everywhere{' within groups' * bool(net.group_names)}, so its "
            "effect cannot be estimated."
        )
    return centred


def _moments(covariate: PairCovariate, net: Network) -> tuple[float, float]:
    """The mean and the standard deviation over possible ties, without visiting them."""
    values, sums = covariate.values, np.zeros(2)
    for members in members_by_group(group_codes(net)):
        n = len(members)
        if covariate.kind == "same":
            counts = np.unique(values[members], return_counts=True)[1]
            sums += counts @ (counts - 1)
        else:
            ordered = np.sort(values[members]) - values[members[0]]
            sums += 2 * ordered @ (2 * np.arange(n) - n + 1), 2 * n * n * ordered.var()
    left_out = covariate.between(values[net.impossible_sources], values[net.impossible_targets])
    mean, square = (sums - [left_out.sum(), left_out @ left_out]) / net.n_possible
    return mean, np.sqrt(max(square - mean**2, 0))


def _possible(net: Network) -> NDArray:
    codes = group_codes(net)
    possible = np.equal.outer(codes, codes) & ~np.eye(net.n_nodes, dtype=bool)
    possible[net.impossible_sources, net.impossible_targets] = False
    return possible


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
    if len(missing := np.flatnonzero(column.isna() | column.isin([np.inf, -np.inf]))):
        nodes = ", ".join(repr(net.nodes[i]) for i in missing[:5])
        raise InputError(
            f"{column.name!r} is missing for {len(missing)} nodes: {nodes}. Fill it in, or give "
            "those nodes a level of their own."
        )
    return column


def _indicators(role: str, column: pd.Series) -> dict[str, NDArray]:
    if pd.api.types.is_numeric_dtype(column):
        return {f"{role} {column.name}": column.to_numpy(float)}
    text = column.astype(str)
    base, *levels = sorted(text.unique())
    if len(levels) > 50:
        raise InputError(
            f"{column.name!r} is text with {len(levels) + 1} levels, too many for effects."
        )
    return {
        f"{role} {column.name}: {level} against {base}": (text == level).to_numpy(float)
        for level in levels or [base]
    }
