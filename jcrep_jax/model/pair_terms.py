"""Everything that varies by pair, as one formula in two nodes' values.

    λ_ij = (a_i · b_j) · Π terms of λ + any circle's        η_ij = η · Π terms of η

The engines, predictions and samplers all call `pair_odds`. They differ only in their `Pairing`.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jcrep_jax.arrays import Elementwise, Tree, Values
from jcrep_jax.model.pair import Joint, without_impossible
from jcrep_jax.model.params import Params
from jcrep_jax.model.term import Pairing, Term
from jcrep_jax.model.waves import History
from jcrep_jax.network import Network


class Nodes(NamedTuple):
    """What the formula needs of each node, a row to a node. `values` has each term's."""

    a: Values
    b: Values
    values: tuple[Tree, ...]

    @classmethod
    def of(cls, params: Params, terms: Sequence[Term], b: Values, xp: ModuleType) -> "Nodes":
        """`b` is v wᵀ."""
        return cls(params.u, b, tuple(term.by_node(xp) for term in terms))

    def take(self, rows: Values) -> "Nodes":
        return jax.tree.map(lambda values: values.take(rows, axis=0), self)


class Between(NamedTuple):
    """Some pairs, with their nodes' values."""

    mine: Nodes
    yours: Nodes
    terms: Sequence[Term]
    pairs: Pairing
    xp: ModuleType

    def each(self, on: str, is_logarithm: bool) -> Iterator[tuple[Elementwise, Elementwise]]:
        for term, mine, yours in zip(self.terms, self.mine.values, self.yours.values, strict=True):
            if (term.on, term.is_logarithm) == (on, is_logarithm):
                yield term.between(mine, yours, self.pairs, self.xp)

    def logarithm(self, on: str) -> tuple[Elementwise, Elementwise] | None:
        """The sum of the terms that give one, for i→j and for j→i."""
        if not (parts := list(self.each(on, True))):
            return None
        there, back = (sum(side[1:], side[0]) for side in zip(*parts, strict=True))
        return there, back

    def over_time(self) -> list[Any]:
        """A panel's `Waves`, with what changing covariates add for these pairs. Else nothing."""
        waves: list[Any] = [term for term in self.terms if term.on == "waves"]
        return [replace(term, changes=self.logarithm("wave")) for term in waves]


def pair_odds(between: Between, eta: Elementwise) -> tuple[Elementwise, Elementwise, Elementwise]:
    """λ_ij, λ_ji and η_ij."""
    mine, yours, _, pairs, xp = between
    forward, backward = pairs.dots(mine.a, yours.b), pairs.dots(mine.b, yours.a)
    if logs := between.logarithm("lambda"):
        forward, backward = forward * xp.exp(logs[0]), backward * xp.exp(logs[1])
        if eta is None:  # The one tie was watched in both directions, perhaps not equally.
            forward = backward = (forward + backward) / 2
    for there, back in between.each("lambda", False):
        forward, backward = forward * there, backward * back
    for there, back in between.each("added", False):
        forward, backward = forward + there, backward + back
    if logs := between.logarithm("eta"):
        eta = eta * xp.exp(logs[0])
    for factor, _ in between.each("eta", False):
        eta = eta * factor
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
    terms: tuple[Term, ...]

    @classmethod
    def of(cls, params: Params, terms: Iterable[Term] = ()) -> "PairModel":
        terms = tuple(terms)
        return cls(Nodes.of(params, terms, params.v @ params.w.T, np), params.eta, terms)

    def between(self, i: NDArray, j: NDArray) -> Between:
        return Between(self.nodes.take(i), self.nodes.take(j), self.terms, ListedPairs(i, j), np)

    def odds(self, i: NDArray, j: NDArray) -> tuple[NDArray, NDArray, Elementwise]:
        return pair_odds(self.between(i, j), self.eta)

    def last_wave(self, i: NDArray, j: NDArray, history: History) -> Joint:
        """Of a panel: see `Waves.last_wave`."""
        between = self.between(i, j)
        return between.over_time()[0].last_wave(pair_odds(between, self.eta), history)

    def possible_odds(
        self, i: NDArray, j: NDArray, net: Network
    ) -> tuple[NDArray, NDArray, Elementwise]:
        return without_impossible(self.odds(i, j), net, i, j)
