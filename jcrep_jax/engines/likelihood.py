"""The one likelihood, which EM, gradient fits and the posterior all share.

log L = Σ_edges log λ_ij + (mutual pairs) log η − Σ_{i<j} log Z_ij

A half-observed pair adds log(1 + η^a λ) for its unknown direction. A hidden pair adds nothing.
Where j→i is impossible, Z_ij is 1 + λ_ij.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from types import ModuleType
from typing import NamedTuple
from weakref import WeakKeyDictionary

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import xlogy
from jax.sharding import Mesh
from numpy.typing import NDArray

from jcrep_jax.arrays import (
    Elementwise,
    Scalar,
    Tree,
    Values,
    matmul,
    platform,
    rounded_up,
    take_rows,
)
from jcrep_jax.engines.by_pair import Tile, layer_log_likelihood
from jcrep_jax.engines.data import LayerData, NetworkData, network_data
from jcrep_jax.engines.engine import Engine, packed, sum_log_z
from jcrep_jax.engines.sampled import Sampled
from jcrep_jax.engines.sums import (
    PairList,
    PairMatrix,
    PairWeight,
    Share,
    Sums,
    edge,
    over_shards,
    row_dots,
    sum_listed,
    sum_matrix,
    unobserved_after_no_tie,
    unobserved_after_tie,
    unobserved_pair,
)
from jcrep_jax.errors import InputError
from jcrep_jax.model.amounts import (
    AmountData,
    AmountList,
    AmountTerms,
    Sizes,
    log_density,
    log_moments,
    mean_logs,
)
from jcrep_jax.model.factors import layer_params
from jcrep_jax.model.model_data import facts_of
from jcrep_jax.model.pair import joint, tie_odds
from jcrep_jax.model.pair_terms import Between, ListedPairs, Nodes, pair_odds
from jcrep_jax.model.params import GainCost, Params
from jcrep_jax.model.term import Pairing, Term, term_kind
from jcrep_jax.network import Network
from jcrep_jax.network.views import layers_of
from jcrep_jax.terms.exposure import exposure_term, relative_exposure

_EXACT_DATA: WeakKeyDictionary[Network, NetworkData] = WeakKeyDictionary()


def exact_log_likelihood(
    net: Network | NetworkData, params: Params, terms: Sequence[Term] = ()
) -> Scalar | float:
    """In the caller's precision on JAX arrays, and as a float worked out in float64 otherwise."""
    data = laid_out(net, params, bool(terms))
    if any(term.on == "amount" or term.kind == "amounts" for term in terms):
        raise InputError("This is the likelihood of the ties alone. Amounts need jc.observe.")
    if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves((params, terms))):
        return compiled_log_likelihood(data, *in_one_precision(*apply_terms(data, params, terms)))
    with jax.enable_x64(platform() != "tpu"), jax.core.eval_context():
        return float(
            compiled_log_likelihood(
                data, *in_one_precision(*apply_terms(data, params.to_numpy(), terms))
            )
        )


def apply_terms(
    data: NetworkData, params: Params, terms: Sequence[Term]
) -> tuple[Params, list[Term]]:
    """The parameters with all that keeps λ's low rank, and the terms that vary by pair."""
    params.check_shapes(data.n_nodes, data.n_layers)
    if data.exposure is not None and not any(term.kind.endswith("exposure") for term in terms):
        terms = [*terms, exposure_term(data.exposure, 1.0)]
    if sum(term.on == "waves" for term in terms) != bool(data.n_waves):
        raise InputError(
            "A panel takes one jc.terms.waves, or else a w for each wave, which treats them as "
            "layers. Any other network takes none."
        )
    if not data.n_waves and any(term.on == "wave" for term in terms):
        raise InputError("A covariate that changes between waves needs jc.terms.waves.")
    for term in terms:
        term.check(data.n_nodes, params.eta is None)
        params = term.applied_to(params)
    return params, [term for term in terms if term.varies_by_pair]


def in_one_precision(params: Params, terms: list[Term]) -> tuple[Params, list[Term]]:
    """Arrays of whole numbers in a term are codes, and stay whole."""
    dtype = jnp.result_type(float, *jax.tree.leaves((params, terms)))

    def converted(x: Elementwise) -> Array:
        return jnp.asarray(x, None if np.ndim(x) == 1 and x.dtype.kind == "i" else dtype)

    return jax.tree.map(lambda x: jnp.asarray(x, dtype), params), jax.tree.map(converted, terms)


def data_log_likelihood(data: NetworkData, params: Params, terms: Sequence[Term] = ()) -> Scalar:
    """log L on whichever engine the data is laid out for, with terms that vary by pair."""
    if not terms and not isinstance(data.layers[0].engine, Sampled):
        return _value(data, params)
    if data.layers[0].noted_pairs is None:
        raise InputError(
            'Effects that vary by pair need the exact engine or "sampled". Set engine=.'
        )
    parts = zip(data.layers, layer_params(params), strict=True)
    return sum(
        (layer_log_likelihood(layer, data.mesh, own, terms) for layer, own in parts),
        jnp.zeros((), params.u.dtype),
    )


class Rates(NamedTuple):
    """One layer's λ_ij = a_i · b_j, and η, which the undirected model lacks."""

    a: Array
    b: Array
    eta: Scalar | None


def layer_rates(params: Params) -> list[Rates]:
    return [Rates(jnp.asarray(u), matmul(v, w.T), eta) for u, v, w, eta in layer_params(params)]


def likelihood_gain_cost(data: NetworkData, params: Params) -> GainCost:
    """log L and the two sides of its gradient, from one sweep."""
    sums = [
        (gain_sums(layer, data.mesh, rates), cost_sums(layer, data.mesh, rates, "u"))
        for layer, rates in zip(data.layers, layer_rates(params), strict=True)
    ]
    return gain_cost_of_sums(data, params, sums)


def gain_sums(
    layer: LayerData, mesh: Mesh | None, rates: Rates, share: Share | None = None
) -> Sums:
    """What listed pairs add to log L."""
    listed_sums = partial(_listed_sums, mesh, share)
    gain = listed_sums(layer.edges, edge, rates)
    if rates.eta is None:
        left_out = listed_sums(layer.left_out, unobserved_pair, _halved(rates))
        return gain.times(0.5).plus(left_out._replace(a=left_out.a / 2))
    for pairs, term in (
        (layer.left_out, unobserved_pair),
        (layer.unobserved_after_tie, unobserved_after_tie),
        (layer.unobserved_after_no_tie, unobserved_after_no_tie),
    ):
        gain = gain if pairs is None else gain.plus(listed_sums(pairs, term, rates))
    return gain


def cost_sums(
    layer: LayerData,
    mesh: Mesh | None,
    rates: Rates,
    favour: str,
    share: Share | None = None,
    blocks: Sequence[Array] = (),
) -> Sums:
    """Σ log Z, which log L loses. `blocks` are a and b, where they are already in blocks.

    `favour` names the parameter whose gradient matters most. It changes only the speed.
    """
    engine = layer.engine
    assert isinstance(engine, Engine)
    a, b = blocks or [packed(engine, factor) for factor in rates[:2]]
    a, b, eta = _halved(Rates(a, b, None)) if rates.eta is None else (a, b, rates.eta)
    assert eta is not None
    if favour == "u":
        cost = sum_log_z(engine, mesh, len(rates.a), (a, b, eta), share)
    else:
        # Z is symmetric in a and b, and the derivative by the first is the cheaper one.
        swapped = sum_log_z(engine, mesh, len(rates.a), (b, a, eta), share)
        cost = swapped._replace(a=swapped.b, b=swapped.a)
    if rates.eta is None:
        return cost._replace(a=cost.a / 2)
    if layer.lone_ties is None:
        return cost
    return cost.plus(_listed_sums(mesh, share, layer.lone_ties, unobserved_after_no_tie, rates))


def gain_cost_of_sums(
    data: NetworkData, params: Params, sums: Sequence[tuple[Sums, Sums]]
) -> GainCost:
    """From each layer's `gain_sums` and `cost_sums`."""
    values, gains, costs = zip(
        *map(_layer_terms, data.layers, layer_params(params), sums), strict=True
    )

    def pooled(sides: tuple[Params, ...]) -> Params:
        shared = jax.tree.map(lambda first, *others: sum(others, first), *sides)
        return shared._replace(w=jnp.stack([side.w for side in sides])) if data.n_layers else shared

    return GainCost(sum(values[1:], values[0]), pooled(gains), pooled(costs))


def _layer_terms(layer: LayerData, params: Params, sums: tuple[Sums, Sums]) -> GainCost:
    (_, v, w, eta), (gain, cost) = params, sums
    if eta is not None:
        mutual = jnp.asarray(layer.n_mutual, gain.a.dtype)
        safe_eta = jnp.where(mutual > 0, eta, 1)
        gain = gain._replace(
            value=gain.value + xlogy(mutual, safe_eta), eta=gain.eta + mutual / safe_eta
        )

    def by_parameter(sums: Sums) -> Params:
        return Params(
            sums.a, matmul(sums.b, w), matmul(sums.b.T, v), None if eta is None else sums.eta
        )

    return GainCost(gain.value - cost.value, by_parameter(gain), by_parameter(cost))


def _halved(rates: Rates) -> Rates:
    """Halving λ with η = 0 turns Z into the undirected 1 + λ."""
    return Rates(rates.a / 2, rates.b, jnp.zeros((), rates.a.dtype))


def _listed_sums(
    mesh: Mesh | None,
    share: Share | None,
    pairs: PairList | PairMatrix | None,
    term: PairWeight,
    rates: Rates,
) -> Sums:
    a, b, eta = rates
    eta = jnp.zeros((), a.dtype) if eta is None else eta
    if pairs is None:
        return jax.tree.map(jnp.zeros_like, Sums(eta, a, b, eta))
    if isinstance(pairs, PairMatrix):
        return sum_matrix(pairs, (a, b, eta), term)
    return over_shards(mesh, partial(sum_listed, term=term), pairs, a, b, eta, share)


@jax.custom_jvp
def _value(data: NetworkData, params: Params) -> Scalar:
    return likelihood_gain_cost(data, params).value


@_value.defjvp
def _value_jvp(primals: tuple[NetworkData, Params], tangents: Tree) -> tuple[Scalar, Scalar]:
    # The sweep yields the gradient as it goes. Autodiff would store every tile instead.
    value, gain, cost = likelihood_gain_cost(*primals)
    parts = jax.tree.map(
        lambda up, down, step: jnp.sum((up - down) * step), gain, cost, tangents[1]
    )
    return value, jax.tree.reduce(jnp.add, parts)


compiled_log_likelihood = jax.jit(data_log_likelihood)


def laid_out(net: Network | NetworkData, params: Params, by_pair: bool) -> NetworkData:
    """For the exact engine, unless it is laid out already."""
    if isinstance(net, NetworkData):
        facts_of(net)
        if params.eta is None and not net.undirected and net.is_node is not None:
            raise InputError("eta=None is the undirected model, which needs undirected=True.")
        return net
    if params.eta is None and any(2 * n.n_mutual != n.n_edges for n in layers_of(net)):
        raise InputError("eta=None is the undirected model, but this network has one-way edges.")
    if not net.n_nodes:
        raise InputError("The network is empty: it has no nodes.")
    over_time = net.is_panel and np.ndim(params.w) == 2
    if by_pair or over_time or net.exposure is not None:
        data = network_data(net, by_pair=True, over_time=over_time)
        return replace(data, exposure=relative_exposure(net))
    if net not in _EXACT_DATA:
        _EXACT_DATA[net] = network_data(net)
    return _EXACT_DATA[net]


# The log-likelihood of the amounts: one pass over the edges, on any engine.

_FEWEST_ROWS = 32


def amount_data(net: Network, whole: Network, are_counts: bool) -> AmountData:
    """`net` may be a fold of `whole`, whose shapes it then takes, but never its weights."""
    assert net.weights is not None
    i, j = net.sources, net.targets
    sizes, reverse = np.stack([net.weights, net.tie_weights(j, i)]), net.tie_states(j, i)

    def listed(chosen: NDArray, n_sides: int, capacity: int) -> AmountList | None:
        if not capacity:
            return None
        rows = np.flatnonzero(chosen)
        is_real = np.arange(
            max(rounded_up(capacity, 2 if capacity < 1000 else 4), _FEWEST_ROWS)
        ) < len(rows)
        rows = np.pad(rows, (0, len(is_real) - len(rows)), constant_values=rows[:1].sum())
        found = Sizes.of(np.where(is_real, sizes[:n_sides, rows], 1), are_counts)
        return AmountList(i[rows], j[rows], reverse[rows], is_real, found)

    return AmountData(
        listed(reverse != 1, 1, whole.n_edges - 2 * whole.n_mutual),
        listed((reverse == 1) & (i < j), 2, whole.n_mutual),
        *log_moments(net, are_counts),
    )


def amounts_log_likelihood(
    data: AmountData, params: Params, terms: Sequence[Term], level: Scalar, amounts: AmountTerms
) -> tuple[Scalar, AmountTerms]:
    """Also the terms, shifted so that their mean over the ties is `level`.

    With that as the parameter, it need not move whenever any other does.
    """
    nodes = Nodes.of(params, terms, matmul(params.v, params.w.T), jnp)
    lists = [ties for ties in (data.alone, data.mutual) if ties is not None]

    def means_of(ties: AmountList) -> jax.Array:
        first, second = (jax.tree.map(partial(take_rows, rows=end), nodes) for end in ties[:2])
        pairs = ListedPairs(jnp.asarray(ties.i), jnp.asarray(ties.j), row_dots)
        both = mean_logs(
            Between(first, second, terms, pairs, jnp), params.eta, amounts, ties.reverse
        )
        return jnp.stack(both[: len(ties.sizes.log)])

    parts = [(ties, means_of(ties), ties.is_real.astype(level.dtype)) for ties in lists]
    n_ties = sum(len(means) * weights.sum() for _, means, weights in parts)
    shift = level - sum(matmul(means, weights).sum() for _, means, weights in parts) / n_ties
    values = (
        matmul(log_density(ties.sizes, means + shift, amounts.sigma, amounts.rho), weights)
        for ties, means, weights in parts
    )
    return sum(values, 0 * level), amounts._replace(sending=amounts.sending + shift)


# The likelihood of what was recorded, with each pair's four true states summed out.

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
