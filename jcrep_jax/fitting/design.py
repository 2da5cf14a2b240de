"""Covariates as a model gets them: centred, in order, and checked against the network."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.covariates import Covariate
from jcrep_jax.errors import InputError
from jcrep_jax.fitting.missing_values import Incomplete
from jcrep_jax.memory import require_memory
from jcrep_jax.model.design import Covariates, PairCovariate
from jcrep_jax.model.pair_terms import ListedPairs
from jcrep_jax.network import Network
from jcrep_jax.network.partitions import members_by_group
from jcrep_jax.network.views import group_codes, possible_ties
from jcrep_jax.terms.covariates import as_term


class Design(NamedTuple):
    """`names` has each covariate's name and what it acts on, in the order of the stacks."""

    stacks: Covariates | None
    names: list[list[str]]
    incomplete: list[Incomplete]

    def effects(self, with_amounts: bool) -> list[list[str]]:
        """Each pair covariate of λ also has an effect on the amounts."""
        n_pair = len(self.stacks.pair or ()) if self.stacks and with_amounts else 0
        on_rate = [name for name, acts_on in self.names if acts_on == "lambda"]
        return self.names + [[name, "amount"] for name in on_rate[len(on_rate) - n_pair :]]


def build(
    net: Network,
    on_rate: Iterable[Covariate],
    on_eta: Iterable[Covariate],
    undirected: bool,
    impute: bool = False,
) -> Design:
    found: dict[str, dict[str, Any]] = {kind: {} for kind in Covariates._fields}
    incomplete: list[Incomplete] = []
    for acts_on_eta, given in ((False, on_rate), (True, on_eta)):
        for covariate in given if isinstance(given, list | tuple) else [given]:
            if not isinstance(covariate, Covariate):
                raise InputError(
                    f"Make covariates with jc.covariates.same and its kin, not {covariate!r}."
                )
            by_node = covariate.kind in ("sender", "receiver")
            place = "eta" if acts_on_eta else covariate.kind if by_node else "pair"
            gaps = _gaps_of(covariate, net, incomplete) if impute else None
            covariate = covariate.with_values(gaps.filled) if gaps else covariate
            for name, values in covariate.columns(net).items():
                if name in found[place]:
                    raise InputError(f"Two covariates are called {name!r}. Give one a name=.")
                centred = _centred(name, covariate.kind, values, net, acts_on_eta or undirected)
                number = len(found[place])
                found[place][name] = gaps.used_by(centred, place, number) if gaps else centred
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
    return Design(Covariates(**stacks) if stacks else None, names, incomplete)


def _gaps_of(covariate: Covariate, net: Network, met: list[Incomplete]) -> Incomplete | None:
    """From among those `met` so far, or else added to them."""
    if covariate.by_node is None or not (column := covariate.by_node(net)).hasnans:
        return None
    gaps = Incomplete(column, covariate.kind)
    if not any(map(gaps.is_like, met)):
        met.append(gaps)
    return next(filter(gaps.is_like, met))


def as_matrices(covariates: Covariates, net: Network) -> Covariates:
    """For a user's own model, which gets each pair covariate as an N × N array."""

    def matrix(covariate: PairCovariate) -> NDArray:
        if covariate.kind == "matrix":
            return covariate.values
        way_out = "jc.terms.covariates does without one."
        require_memory(24.0 * net.n_nodes**2, "A matrix of a pair covariate", way_out)
        everyone = np.arange(net.n_nodes)
        values = np.array([_between(covariate, np.array([i]), everyone) for i in everyone])
        return np.where(possible_ties(net), values, 0.0)

    pair, eta = (side and np.stack(list(map(matrix, side))) for side in covariates[2:])
    return covariates._replace(pair=pair, eta=eta)


def _between(covariate: PairCovariate, i: NDArray, j: NDArray) -> NDArray:
    values = covariate.values
    return as_term(covariate, 1.0).between(values[i], values[j], ListedPairs(i, j), np)[0]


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
    left_out = _between(covariate, net.impossible_sources, net.impossible_targets)
    mean, square = (sums - [left_out.sum(), left_out @ left_out]) / net.n_possible
    return mean, np.sqrt(max(square - mean**2, 0))
