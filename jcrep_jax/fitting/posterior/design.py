"""Covariates as a model gets them: centred, in order, and checked against the network."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.arrays import members_by_group
from jcrep_jax.covariates import Covariate
from jcrep_jax.engines.data import group_codes, possible_ties
from jcrep_jax.errors import InputError
from jcrep_jax.memory import require_memory
from jcrep_jax.model.effects import Covariates
from jcrep_jax.model.pair_terms import PairCovariate
from jcrep_jax.network import Network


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
        return np.where(possible_ties(net), values, 0.0)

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
        used = possible_ties(net)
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
