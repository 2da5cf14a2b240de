"""The likelihood of what was recorded, with each pair's four true states summed out."""

from collections.abc import Callable, Sequence
from functools import partial
from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jcrep_jax.arrays import Elementwise, Scalar, Tree, Values, matmul, take_rows
from jcrep_jax.engines.by_pair import Tile
from jcrep_jax.engines.data import NetworkData
from jcrep_jax.engines.likelihood import data_log_likelihood
from jcrep_jax.engines.listed import row_dots
from jcrep_jax.errors import InputError
from jcrep_jax.model.pair import joint, tie_odds
from jcrep_jax.model.pair_terms import Between, ListedPairs, Nodes, pair_odds
from jcrep_jax.model.params import Params
from jcrep_jax.model.term import Pairing, Term, term_kind

Measurement = Callable[[NDArray, NDArray], Values]
"""Pairs i < j to the log-probability of their record: given no tie, i→j alone, j→i alone, both."""


class SparseMeasurement(NamedTuple):
    """A measurement whose cost follows the pairs that have a record. All others are blank.

    Attributes:
        pairs: the positions i and j of those pairs, each listed once. Any with i = j is padding.
        chances: four arrays, with the probability of each one's record given neither tie, i→j
            alone, j→i alone and both. These are no logarithms.
        missed: two arrays by node. A tie i→j multiplies the probability that its pair is blank by
            `missed[0][i] * missed[1][j]`.
        log_blank: the log-probability that all the other pairs are blank, if none has a tie.
        possible: whether i→j and whether j→i can exist, where the network lists impossible ties.
    """

    pairs: Sequence[Values] | Values
    chances: Sequence[Elementwise]
    missed: Sequence[Values]
    log_blank: Elementwise = 0.0
    possible: Sequence[Values] | Values | None = None


@term_kind("missed")
class _Missed(Term):
    is_logarithm = False

    def by_node(self, xp: ModuleType) -> Tree:
        return self.values[:, :1], self.values[:, 1:]

    def between(
        self, mine: Tree, yours: Tree, pairs: Pairing, xp: ModuleType
    ) -> tuple[Elementwise, Elementwise]:
        return pairs.dots(mine[0], yours[1]), pairs.dots(mine[1], yours[0])


@jax.jit
def sparse_log_likelihood(
    data: NetworkData, params: Params, terms: Sequence[Term], record: SparseMeasurement
) -> Scalar:
    """`data` has no edges. A pair is blank with a chance in proportion to Z(λ · missed) / Z(λ),
    which the engine sums over all pairs. The listed ones then trade that for their own."""
    dtype, (i, j) = params.u.dtype, map(jnp.asarray, record.pairs)
    terms = [*terms, _Missed(values=jnp.stack(record.missed, axis=1).astype(dtype), on="missed")]
    nodes = Nodes.of(params, terms, matmul(params.v, params.w.T), jnp)
    mine, yours = (jax.tree.map(partial(take_rows, rows=end), nodes) for end in (i, j))
    between = Between(mine, yours, terms, ListedPairs(i, j, row_dots), jnp)
    forward, backward, eta = pair_odds(between, params.eta)
    if record.possible is not None:
        forward, backward = forward * record.possible[0], backward * record.possible[1]
    [(there, back)] = between.each("missed", False)
    neither, first, second, both = record.chances
    own = neither + first * forward + (second + both * eta * forward) * backward
    counts = i != j
    if data.groups is not None:
        counts &= take_rows(data.groups.codes, i) == take_rows(data.groups.codes, j)
    ratios = jnp.where(counts, own / (1 + tie_odds(forward * there, backward * back, eta)), 1)
    return data_log_likelihood(data, params, terms) + jnp.log(ratios).sum() + record.log_blank


def state_probabilities(params: Params, terms: Sequence[Term], is_possible: Values | bool) -> Array:
    """Pairs i < j × their four states, for one layer."""
    everyone, (i, j) = jnp.arange(n := len(params.u)), np.triu_indices(n, 1)
    nodes = Nodes.of(params, terms, matmul(params.v, params.w.T), jnp)
    odds = pair_odds(Between(nodes, nodes, terms, Tile(everyone, everyone), jnp), params.eta)
    rates, eta = jnp.where(is_possible, odds[0], 0), odds[2]
    eta = jnp.broadcast_to(eta, (n, n))[i, j] if np.ndim(eta) else eta
    return jnp.stack(joint(rates[i, j], rates[j, i], eta), axis=-1)


def measured_log_likelihood(probabilities: Array, n_nodes: int, seen: Measurement) -> Scalar:
    logs = jnp.asarray(seen(*np.triu_indices(n_nodes, 1)))
    if logs.shape != probabilities.shape:
        raise InputError(
            f"For {len(probabilities):,} pairs, a measurement must give the shape "
            f"{probabilities.shape}, with the four true states last. It gave {logs.shape}."
        )
    # A pair that can have no tie was not asked about, so its record does not count.
    is_asked = (probabilities[:, 1:] > 0).any(axis=1, keepdims=True)
    logs = jnp.where(probabilities > 0, jnp.where(is_asked, logs, 0), -jnp.inf)
    top = jax.lax.stop_gradient(logs.max(axis=1, keepdims=True))
    return jnp.sum(top[:, 0] + jnp.log(jnp.sum(probabilities * jnp.exp(logs - top), axis=1)))
