"""Covariates become terms: matched by label, centred, checked, and with their gaps noted."""

from collections.abc import Iterable, Iterator, ValuesView
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.covariates import Covariate
from jcrep_jax.errors import InputError
from jcrep_jax.io.column_names import is_named_category
from jcrep_jax.model.model_data import CovariateTerms, MissingValues, Use
from jcrep_jax.model.pair_terms import ListedPairs
from jcrep_jax.model.term import Term
from jcrep_jax.network import Network
from jcrep_jax.network.pairs import members_by_group
from jcrep_jax.network.views import group_codes, possible_ties
from jcrep_jax.terms.linear import Changing, Difference, Linear, Matrix, NodeEffect, Same

_PLACES = ("sender", "receiver", "pair", "wave", "eta")
_BETWEEN: dict[str, type[Linear]] = {"same": Same, "difference": Difference}
_MOST_MISSING, _MOST_LEVELS = 0.25, 50


class Incomplete:
    """One attribute, as levels or as a number. Covariates that read it alike share its gaps."""

    def __init__(self, column: pd.Series, kind: str) -> None:
        known = column.dropna().infer_objects()
        self.rows = np.flatnonzero(column.isna())
        if len(self.rows) > _MOST_MISSING * len(column):
            raise InputError(
                f"{column.name!r} is missing for {len(self.rows):,} of {len(column):,} nodes. At "
                "most a quarter can be imputed. Fill more in, or leave this covariate out."
            )
        is_number = pd.api.types.is_numeric_dtype(known) and (
            kind == "difference"
            or (kind != "same" and known.nunique() > 2 and not is_named_category(known.name, known))
        )
        self._shares = (
            None if is_number else known.value_counts(normalize=True).loc[lambda x: x > 0]
        )
        if self._shares is None:
            self.filled = column.astype(float).fillna(float(known.mean()))
            self._prior = np.array([known.mean(), known.std()], float)
        elif len(self._shares) > _MOST_LEVELS:
            raise InputError(f"{column.name!r} has {len(self._shares)} levels, too many to impute.")
        else:
            self.filled = column.fillna(self._shares.index[0]).infer_objects()
            self._prior = np.log(self._shares.to_numpy(float))
        self._uses: list[Use] = []

    def is_like(self, other: "Incomplete") -> bool:
        return (
            self.filled.name == other.filled.name
            and np.array_equal(self._prior, other._prior)
            and np.array_equal(self.rows, other.rows)
        )

    def used_by(self, term: Term, number: int) -> Term:
        """Note how the term follows the attribute. Returns it in a form that can take that."""
        if self._shares is None:
            weights, offset = np.ones(1), term.values[0] - self.filled.iloc[0]
        else:
            level = self._shares.index.get_indexer(pd.Index(self.filled))
            if term.varies_by_pair:
                term = replace(term, values=np.eye(len(self._shares))[level])
            weights, offset = term.values[np.unique(level, return_index=True)[1]], 0.0
        self._uses.append(Use(weights, np.asarray(offset), number))
        return term

    @property
    def gap(self) -> MissingValues:
        return MissingValues(self.rows, self._prior, tuple(self._uses), self._shares is not None)

    def record(self) -> dict[str, Any]:
        levels = None if self._shares is None else list(map(str, self._shares.index))
        return {"attribute": str(self.filled.name), "rows": self.rows.tolist(), "levels": levels}


class Design(NamedTuple):
    """`names` has each term's name, and what it acts on."""

    terms: CovariateTerms | None
    names: list[list[str]]
    incomplete: list[Incomplete]

    @property
    def of_pairs(self) -> list[Linear]:
        """What the search for blocks allows for. It sees a panel's waves merged, and so takes a
        covariate that changes as it was in the first."""
        found = [x for x in (self.terms.terms if self.terms else ()) if isinstance(x, Linear)]
        return [x for x in found if not isinstance(x, Changing)] + [
            _BETWEEN[x.role](values=x.values[:, 0], slope=x.slope, centre=x.centre)
            for x in found
            if isinstance(x, Changing) and x.role in _BETWEEN
        ]

    def effects(self, with_amounts: bool) -> list[list[str]]:
        """Each pair covariate of λ also has an effect on the amounts."""
        places = zip(self.names, self.terms.places if self.terms else (), strict=True)
        return self.names + [
            [x, "amount"] for (x, _), at in places if with_amounts and at == "pair"
        ]

    def sds(self, with_amounts: bool) -> list[float]:
        """Of the covariate behind each of `effects`."""
        found = zip(self.terms.spreads, self.terms.places, strict=True) if self.terms else ()
        own = [(float(x), at) for x, at in found]
        return [x for x, _ in own] + [x for x, at in own if with_amounts and at == "pair"]


class _Column(NamedTuple):
    """Of the design. `place` is one of `_PLACES`."""

    place: str
    name: str
    term: Term
    spread: float
    gaps: Incomplete | None


def build(
    net: Network,
    on_rate: Iterable[Covariate],
    on_eta: Iterable[Covariate],
    undirected: bool,
    impute: bool = False,
) -> Design:
    placed = [(x, _place(x, net, False)) for x in as_covariates(on_rate)]
    placed += [(x, _place(x, net, True)) for x in as_covariates(on_eta)]
    columns: list[_Column] = []
    incomplete: list[Incomplete] = []
    for given, place in placed:
        gaps = _gaps_of(given, net, incomplete) if impute and place != "wave" else None
        covariate = given.with_values(gaps.filled) if gaps else given
        for name, values in covariate.columns(net).items():
            if any(x.place == place and x.name == name for x in columns):
                raise InputError(f"Two covariates are called {name!r}. Give one a name=.")
            term, spread = _centred(name, covariate.kind, values, net, place == "eta" or undirected)
            columns.append(_Column(place, name, term, spread, gaps))
    if not columns:
        return Design(None, [], [])
    columns.sort(key=lambda x: _PLACES.index(x.place))
    terms = CovariateTerms(
        tuple(x.gaps.used_by(x.term, at) if x.gaps else x.term for at, x in enumerate(columns)),
        np.array([x.spread for x in columns]),
        tuple(x.gap for x in incomplete),
        tuple(x.place for x in columns),
    )
    names = [[x.name, "eta" if x.place == "eta" else "lambda"] for x in columns]
    return Design(terms, names, incomplete)


def as_covariates(given: Any) -> tuple[Covariate, ...]:
    """From one, or from several. A generator would be spent by its first reader."""
    is_several = isinstance(given, list | tuple | Iterator | ValuesView)
    found = tuple(given) if is_several else (given,)
    if odd := [x for x in found if not isinstance(x, Covariate)]:
        raise InputError(f"Make covariates with jc.covariates.same and its kin, not {odd[0]!r}.")
    return found


def _place(covariate: Covariate, net: Network, acts_on_eta: bool) -> str:
    changes = covariate.attribute in net.changing_attributes
    if changes and acts_on_eta:
        raise InputError(
            f"{covariate.attribute!r} changes between waves, so it can act on ties but not on η."
        )
    if changes:
        return "wave"
    if acts_on_eta:
        return "eta"
    return covariate.kind if covariate.kind in ("sender", "receiver") else "pair"


def _gaps_of(covariate: Covariate, net: Network, met: list[Incomplete]) -> Incomplete | None:
    """From among those `met` so far, or else added to them."""
    if covariate.by_node is None or not (column := covariate.by_node(net)).hasnans:
        return None
    gaps = Incomplete(column, covariate.kind)
    if not any(map(gaps.is_like, met)):
        met.append(gaps)
    return next(filter(gaps.is_like, met))


def _centred(
    name: str, kind: str, values: NDArray, net: Network, symmetric: bool
) -> tuple[Term, float]:
    """Around the mean over nodes, or over possible ties. Also the standard deviation."""
    term: Term
    if values.ndim == 2 and kind != "matrix":
        by_wave = [
            _moments(_BETWEEN[kind](values=x, slope=1.0), net)
            if kind in _BETWEEN
            else (x.mean(), x.std())
            for x in values.T
        ]
        means, spreads = np.transpose(by_wave)
        mean, spread = means.mean(), np.sqrt(np.mean(spreads**2))
        term = Changing(values=values.astype(float), slope=1.0, centre=mean, role=kind, on="wave")
        is_symmetric = True
    elif kind in _BETWEEN:
        term = _BETWEEN[kind](values=values, slope=1.0)
        mean, spread = _moments(term, net)
        term, is_symmetric = replace(term, centre=mean), True
    elif kind == "matrix":
        used = possible_ties(net)
        mean, spread = values[used].mean(), values[used].std()
        is_symmetric = np.allclose(values[used & used.T], values.T[used & used.T])
        values = np.where(used, values, np.where(used.T, values.T, mean))
        term = Matrix(cells=values - mean, slope=1.0)
    else:
        mean, spread, side = values.mean(), values.std(), "u" if kind == "sender" else "v"
        term, is_symmetric = NodeEffect(values=values - mean, slope=1.0, side=side), False
    if symmetric and not is_symmetric:
        raise InputError(
            f"{name!r} differs between i→j and j→i. A covariate of η, or of an undirected "
            "network, must be a symmetric pair covariate."
        )
    if spread <= 1e-12 * abs(mean):
        raise InputError(
            f"{name!r} is the same everywhere{' within groups' if net.group_names else ''}, so its "
            "effect cannot be estimated."
        )
    return term, spread


def _moments(term: Linear, net: Network) -> tuple[float, float]:
    """The mean and the standard deviation over possible ties, without visiting them."""
    values, sums = term.values, np.zeros(2)
    for members in members_by_group(group_codes(net)):
        n = len(members)
        if term.kind == "same":
            counts = np.unique(values[members], return_counts=True)[1]
            sums += counts @ (counts - 1)
        else:
            ordered = np.sort(values[members]) - values[members[0]]
            sums += 2 * ordered @ (2 * np.arange(n) - n + 1), 2 * n * n * ordered.var()
    i, j = net.impossible_sources, net.impossible_targets
    left_out = term.between(values[i], values[j], ListedPairs(i, j), np)[0]
    mean, square = (sums - [left_out.sum(), left_out @ left_out]) / net.n_possible
    return mean, np.sqrt(max(square - mean**2, 0))
