"""Everything that varies by pair, as one formula in two nodes' values.

    λ_ij = (a_i · b_j) · exp(Σ β x_ij) · closeness_ij        η_ij = η exp(Σ γ z_ij + r_i + r_j)

The engines, predictions and samplers all call `pair_odds`. They differ only in their `Pairing`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from types import ModuleType
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jcrep_jax.arrays import Elementwise, Values
from jcrep_jax.model.closeness import Closeness, nearness
from jcrep_jax.model.params import Params


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PairCovariate:
    """x_ij less its mean: whether two nodes' values are the "same", their "difference", the log
    of their "sum", the chance that a level is "shared", or the entry of a "matrix"."""

    values: Elementwise
    mean: Elementwise
    spread: Elementwise
    kind: str = field(metadata={"static": True})

    def between(self, mine: Elementwise, yours: Elementwise, xp: ModuleType = np) -> Elementwise:
        if self.kind == "sum":
            return xp.log(xp.where(mine + yours > 0, mine + yours, 1))
        return (mine == yours if self.kind == "same" else abs(mine - yours)) - self.mean


class PairTerms(NamedTuple):
    """Any part may be missing. `groups` is each node's, where another part goes by group."""

    x: tuple[PairCovariate, ...] = ()
    beta: Values | None = None
    z: tuple[PairCovariate, ...] = ()
    gamma: Values | None = None
    r: Values | None = None
    closeness: Closeness | None = None
    groups: Values | None = None
    group_shift: Values | None = None  # of log η

    def with_exposure(
        self, exposure: PairCovariate | None, power: Elementwise, xp: ModuleType
    ) -> "PairTerms":
        """Its log is one more covariate of λ, the last."""
        if exposure is None:
            return self
        slopes = [] if self.beta is None else [self.beta]
        beta = xp.concatenate([*slopes, xp.reshape(power, 1)])
        return self._replace(x=(*self.x, exposure), beta=beta)

    def of_no_node(self) -> "PairTerms":
        """Without the arrays that `Nodes` holds."""

        def shared(side: tuple[PairCovariate, ...]) -> tuple[PairCovariate, ...]:
            return tuple(c if c.kind == "matrix" else replace(c, values=None) for c in side)

        near = self.closeness
        near = near and Closeness(
            None, near.background, near.edge, None if np.ndim(near.peak) else near.peak
        )
        return PairTerms(shared(self.x), self.beta, shared(self.z), self.gamma, closeness=near)


class Nodes(NamedTuple):
    """What the formula needs of each node, a row to a node."""

    a: Values
    b: Values
    positions: Values | None
    peak: Values | None
    root_eta: Values | None
    x: tuple[Values | None, ...]
    z: tuple[Values | None, ...]

    @classmethod
    def of(cls, params: Params, terms: PairTerms, b: Values, xp: ModuleType) -> "Nodes":
        """`b` is v wᵀ."""
        shifts = [] if terms.r is None else [terms.r]
        if terms.group_shift is not None:
            shifts.append(terms.group_shift[terms.groups] / 2)
        near = terms.closeness
        x, z = (
            tuple(None if c.kind == "matrix" else c.values for c in side)
            for side in (terms.x, terms.z)
        )
        return cls(
            params.u,
            b,
            near and near.positions,
            near.peak[terms.groups] if near and np.ndim(near.peak) else None,
            xp.exp(sum(shifts)) if shifts else None,
            x,
            z,
        )

    def take(self, rows: Values) -> "Nodes":
        return jax.tree.map(lambda values: values.take(rows, axis=0), self)


class Pairing(Protocol):
    """Some first nodes against some second ones: in step, as a list, or all against all."""

    def sides(self, first: Values, second: Values) -> tuple[Values, Values]:
        """One value for each node, shaped to broadcast over the pairs."""

    @property
    def dots(self) -> Callable[[Values, Values], Values]: ...

    def squared_distances(self, first: Values, second: Values) -> Values: ...

    def entries(self, matrix: Values) -> tuple[Values, Values]:
        """At (i, j) and at (j, i)."""


def linear(
    covariates: tuple[PairCovariate, ...],
    slopes: Values,
    mine: tuple[Elementwise, ...],
    yours: tuple[Elementwise, ...],
    pairs: Pairing,
    xp: ModuleType,
) -> tuple[Elementwise, Elementwise]:
    """Σ slope × covariate, for i→j and for j→i."""
    there: Elementwise = 0.0
    back: Elementwise = 0.0
    for number, covariate in enumerate(covariates):
        if covariate.kind == "matrix":
            forward, backward = pairs.entries(covariate.values)
        elif covariate.kind == "shared":
            forward = backward = pairs.dots(mine[number], yours[number]) - covariate.mean
        else:
            forward = backward = covariate.between(*pairs.sides(mine[number], yours[number]), xp)
        there, back = there + slopes[number] * forward, back + slopes[number] * backward
    return there, back


def pair_odds(
    mine: Nodes, yours: Nodes, eta: Elementwise, terms: PairTerms, pairs: Pairing, xp: ModuleType
) -> tuple[Elementwise, Elementwise, Elementwise]:
    """λ_ij, λ_ji and η_ij. Of `terms` it reads only what belongs to no node."""
    forward, backward = pairs.dots(mine.a, yours.b), pairs.dots(mine.b, yours.a)
    if terms.beta is not None:
        there, back = linear(terms.x, terms.beta, mine.x, yours.x, pairs, xp)
        forward, backward = forward * xp.exp(there), backward * xp.exp(back)
        if eta is None:  # The one tie was watched in both directions, perhaps not equally.
            forward = backward = (forward + backward) / 2
    if terms.closeness and mine.positions is not None and yours.positions is not None:
        peak = terms.closeness.peak
        if mine.peak is not None and yours.peak is not None:
            # The two are equal in any possible pair. An engine may count on the symmetry.
            peak = sum(pairs.sides(mine.peak, yours.peak)) / 2
        distances = pairs.squared_distances(mine.positions, yours.positions)
        factor = terms.closeness.background + peak * nearness(distances, terms.closeness.edge, xp)
        forward, backward = forward * factor, backward * factor
    if terms.gamma is not None:
        eta = eta * xp.exp(linear(terms.z, terms.gamma, mine.z, yours.z, pairs, xp)[0])
    if mine.root_eta is not None and yours.root_eta is not None:
        first, second = pairs.sides(mine.root_eta, yours.root_eta)
        eta = eta * first * second
    return forward, backward, eta


class ListedPairs(NamedTuple):
    """Pairs in step. Compiled code brings its own `dots`."""

    i: Values
    j: Values
    dots: Callable[[Values, Values], Values] = partial(np.einsum, "pk,pk->p")

    def sides(self, first: Values, second: Values) -> tuple[Values, Values]:
        return first, second

    def squared_distances(self, first: Values, second: Values) -> Values:
        return self.dots(apart := first - second, apart)

    def entries(self, matrix: Values) -> tuple[Values, Values]:
        matrix = matrix if isinstance(self.i, np.ndarray) else jnp.asarray(matrix)
        return matrix[self.i, self.j], matrix[self.j, self.i]


class PairModel(NamedTuple):
    """One layer's λ and η for any pairs, in NumPy."""

    nodes: Nodes
    eta: float | None
    terms: PairTerms

    @classmethod
    def of(cls, params: Params, terms: PairTerms) -> "PairModel":
        return cls(Nodes.of(params, terms, params.v @ params.w.T, np), params.eta, terms)

    def odds(self, i: NDArray, j: NDArray) -> tuple[NDArray, NDArray, Elementwise]:
        mine, yours = self.nodes.take(i), self.nodes.take(j)
        return pair_odds(mine, yours, self.eta, self.terms, ListedPairs(i, j), np)
