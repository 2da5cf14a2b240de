"""A network, and the draws of its posterior, laid out for the sampler of circles."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.inference.circles import OFFERS, STRANGERS, Base, Data, Layer, TieTable
from jcrep_jax.model.factors import Factors, layer_params, reach
from jcrep_jax.model.hierarchical import eta_prior_spread
from jcrep_jax.model.pair import tie_odds
from jcrep_jax.model.pair_terms import Nodes, PairModel
from jcrep_jax.model.params import Params
from jcrep_jax.model.term import Term
from jcrep_jax.network import Network
from jcrep_jax.network.pairs import contains, ends_of, pair_keys, sorted_distinct, unordered_keys
from jcrep_jax.network.views import group_codes, hidden_blocks_of, layers_of
from jcrep_jax.results.circles import layer_densities
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.results.reported import ReportedPosterior
from jcrep_jax.simulate.sampler import draw_layer

_FEWEST_SAMPLED, _SMALLEST_POOL = 3_000, 60_000  # pairs


class Contacts(NamedTuple):
    """Whose circle a node is offered: a neighbour's, once for each tie, or any in its group."""

    neighbours: NDArray
    degree: NDArray
    by_group: NDArray
    group_start: NDArray
    group_size: NDArray

    @classmethod
    def of(cls, net: Network) -> "Contacts":
        ends = np.hstack([(layer.sources, layer.targets) for layer in layers_of(net)])
        own, other = np.hstack([ends, ends[::-1]])
        group = group_codes(net)
        sizes = np.bincount(group)
        return cls(
            np.append(other[np.argsort(own, kind="stable")], 0),
            np.bincount(own, minlength=net.n_nodes),
            np.argsort(group, kind="stable"),
            (np.cumsum(sizes) - sizes)[group],
            sizes[group],
        )

    def draw(self, n_sweeps: int, rng: np.random.Generator) -> NDArray:
        spot = rng.random((n_sweeps, OFFERS, len(self.degree))) * (self.degree + STRANGERS)
        first = np.cumsum(self.degree) - self.degree
        neighbour = self.neighbours.take(first + spot.astype(int), mode="clip")
        place = ((spot - self.degree) / STRANGERS * self.group_size).astype(int)
        stranger = self.by_group.take(self.group_start + place, mode="clip")
        return np.where(spot < self.degree, neighbour, stranger).astype(np.int32).mT


def data_of(post: Posterior, degree: NDArray, rng: np.random.Generator) -> Data:
    net, terms = post.network, post.pair_terms(0)
    by_target = net.by_target and _tie_table(net.by_target)
    layers = tuple(
        Layer._make(
            [
                _tie_table(layer),
                density,
                *_listed(layer.reading("union"), params, terms, rng),
                by_target,
            ]
        )
        for layer, params, density in zip(
            layers_of(net), layer_params(post.params), layer_densities(net), strict=True
        )
    )
    group = group_codes(net).astype(np.int32)
    sizes = np.bincount(group)
    main = post.memberships()["community"].fillna(0).to_numpy(int)
    _, first, community, members = np.unique(group * np.int64(post.k) + main, True, True, True)
    rarity = _padded(np.log(sizes[group[first]] / members), net.n_nodes)
    return Data(
        layers,
        group,
        sizes,
        community.astype(np.int32),
        rarity,
        degree,
        eta_prior_spread(sizes.mean()),
    )


def base_of(post: Posterior, number: int) -> Base:
    """A node's activity within a circle is that outside, over the mean of its group."""
    terms, group = tuple(post.pair_terms(number)), group_codes(post.network)
    values, codes = tuple(term.by_node(np) for term in terms), post.network.group_codes
    factors = [Factors.of(params) for params in layer_params(post.draw(number))]
    # Padded, so that a few values of K share a program.
    layers = [
        Nodes(_padded(a.T, 8).T.astype("f4"), _padded(b.T, 8).T.astype("f4"), values)
        for a, b, _ in factors
    ]
    sends = np.sum([(a * reach(b, codes)).sum(axis=1) for a, b, _ in factors], axis=0)
    receives = np.sum([(b * reach(a, codes)).sum(axis=1) for a, b, _ in factors], axis=0)
    mean = (np.bincount(group, sends) / np.bincount(group))[group]
    habits = post.habits(number) if isinstance(post, ReportedPosterior) else None
    return Base(tuple(layers), terms, sends / mean, receives / mean, habits)


def _tie_table(net: Network) -> TieTable:
    n = net.n_nodes
    sources = np.concatenate([net.sources, net.unobserved_sources, net.impossible_sources])
    targets = np.concatenate([net.targets, net.unobserved_targets, net.impossible_targets])
    keys = np.append(pair_keys(sources, targets, n), pair_keys(targets, sources, n))
    i, j = ends_of(sorted_distinct(keys), n)
    codes = j << 5 | 16 | (net.tie_states(j, i) & 3) << 2 | net.tie_states(i, j) & 3
    n_buckets = (np.bincount(i, minlength=n) // 2 + 1).astype(np.int32)
    first = np.cumsum(n_buckets, dtype=np.int32) - n_buckets
    table = TieTable(np.empty(0), first, n_buckets, *hidden_blocks_of(net))
    buckets = table.bucket(i, j)
    order = np.argsort(buckets, kind="stable")
    place = np.arange(len(order)) - np.searchsorted(buckets[order], buckets[order])
    entries = np.full((_roomy(n_buckets.sum()), max(16, place.max(initial=0) + 1)), -1, np.int32)
    entries[buckets[order], place] = codes[order]
    return table._replace(entries=entries)


def _listed(
    net: Network, params: Params, terms: list[Term], rng: np.random.Generator
) -> list[NDArray]:
    """Every tied pair, and a sample of the rest, with the weights that make it stand for them.

    An error of 1% in their total odds would tip the balance for or against faint circles. So a
    large pool is drawn first, and the sample is spread evenly over that, in order of odds.
    """
    n, tied = net.n_nodes, sorted_distinct(unordered_keys(net.sources, net.targets, net.n_nodes))
    boost = max(2, _SMALLEST_POOL / max(net.n_edges, 1))
    raised = params._replace(w=params.w * boost, eta=1.0)
    pool = sorted_distinct(unordered_keys(*draw_layer(raised, terms, net, rng), n))
    pool = pool[~contains(tied, pool)]
    odds = tie_odds(*PairModel.of(raised, terms).possible_odds(*ends_of(pool, n), net))
    order = np.argsort(odds)
    pool, odds = pool[order], odds[order]
    weight = 1 + 1 / odds
    importance = np.maximum(weight * np.sqrt(odds / boost), 1e-12)
    chance = np.minimum(importance * max(_FEWEST_SAMPLED, len(tied)) / importance.sum(), 1)
    is_taken = np.diff(np.floor(np.cumsum(np.append(rng.random(), chance)))) > 0
    i, j = ends_of(np.append(tied, pool[is_taken]), n)
    weights = np.append(np.ones(len(tied)), (weight / chance)[is_taken])
    return [_padded(x, _roomy(len(i))) for x in (i, j, weights)]


def _roomy(length: int) -> int:
    """Rounded up by at most a quarter, so that like networks share a program."""
    unit = 1 << max(int(length).bit_length() - 3, 0)
    return max(-(-length // unit) * unit, 1)


def _padded(values: NDArray, multiple: int) -> NDArray:
    return np.pad(values, [(0, -len(values) % multiple)] + [(0, 0)] * (values.ndim - 1))
