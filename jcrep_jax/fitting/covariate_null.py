"""The search's null model where covariates or exposure act on pairs, and leave it no low rank.

A pair is in channel c with the odds activity[c, i] · activity[REVERSE[c], j] · exp(slopes · x), and
one-way and mutual ties have slopes of their own. A small network lists every pair. A large one
lists its tied pairs and a weighted sample of the rest, drawn where the odds are high.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from jcrep_jax.blocks.null_model import IN, MUTUAL, OUT, REVERSE
from jcrep_jax.blocks.parameters import ListedTies
from jcrep_jax.model.pair import tie_odds
from jcrep_jax.model.pair_terms import ListedPairs, PairModel
from jcrep_jax.model.params import Params
from jcrep_jax.network import Network
from jcrep_jax.network.pairs import ends_of, sorted_distinct, unordered_keys
from jcrep_jax.network.views import layers_of, unordered_pairs
from jcrep_jax.simulate.sampler import draw_layer
from jcrep_jax.terms.linear import Linear
from jcrep_jax.terms.same import Same

_LISTED = 100_000  # pairs, or so many times the edges if that is more:
_TIMES_THE_EDGES = 6
_FOREGONE = 0.7  # the chance of a tie
_SAMPLES, _MOST_STEPS, _SETTLED = 3, 100, 5e-4


class _Sample(NamedTuple):
    """Unordered pairs. `x` is channels × covariates × pairs, and the masks channels × pairs."""

    i: NDArray
    j: NDArray
    weight: NDArray
    x: NDArray
    is_present: NDArray
    is_seen: NDArray

    @classmethod
    def of(
        cls, net: Network, terms: Sequence[Linear], i: NDArray, j: NDArray, weight: NDArray
    ) -> "_Sample":
        def of_pairs(term: Linear) -> tuple[NDArray, NDArray]:
            mine, yours = (None if term.values is None else term.values[at] for at in (i, j))
            return term.covariate(mine, yours, ListedPairs(i, j), np)

        forward, backward = np.array(list(map(of_pairs, terms)), np.float32).swapaxes(0, 1)
        there, back = net.tie_states(i, j), net.tie_states(j, i)
        is_present = [(there == 1) & (back != 1), (there != 1) & (back == 1), there + back == 2]
        is_seen = [there >= 0, back >= 0, (there >= 0) & (back >= 0)]
        x = np.array([forward, backward, (forward + backward) / 2])
        return cls(i, j, weight, x, np.array(is_present), np.array(is_seen))

    def by_node(self, by_pair: NDArray, n: int) -> NDArray:
        """Channels × nodes: the sums over each node's pairs, as that node sees them."""
        ends = zip(by_pair, by_pair[REVERSE], strict=True)
        return np.array([np.bincount(self.i, a, n) + np.bincount(self.j, b, n) for a, b in ends])


class Null(NamedTuple):
    """By channel, what it gives each listed pair, times that pair's weight.

    `misfit` is how far its log-likelihood falls short of the best null model's.
    """

    expected: list[csr_array]
    misfit: float


class _Solution(NamedTuple):
    slopes: NDArray
    chances: NDArray
    log_likelihood: float


def null_model(
    net: Network, terms: Sequence[Linear], blocks: NDArray | None, rng: np.random.Generator
) -> Null:
    """Of one layer. Given some `blocks`, the slopes are those that hold beside them.

    Otherwise a covariate that goes with the blocks would take up a part of their effect.
    """
    n, count = net.n_nodes, len(terms)
    with_blocks = [] if blocks is None else [Same(values=blocks, slope=1.0)]
    sample, solution = _sampled(net, [*terms, *with_blocks], rng)
    best = solution
    if with_blocks:
        sample, slopes = sample._replace(x=sample.x[:, :count]), solution.slopes[:, :count]
        solution, best = (_fitted(sample, slopes, n, is_held) for is_held in (True, False))
    # Such pairs are tied whatever their blocks, and as Poisson counts would only dilute the rest.
    is_foregone = solution.chances.sum(axis=0) > _FOREGONE
    expected = np.maximum(solution.chances, sample.is_present * 1e-9) * sample.weight * ~is_foregone
    ends = np.r_[sample.i, sample.j], np.r_[sample.j, sample.i]
    matrices = [
        csr_array((x, ends), (n, n), np.float32) for x in np.hstack([expected, expected[REVERSE]])
    ]
    return Null(matrices, best.log_likelihood - solution.log_likelihood)


def beside_blocks(
    net: Network, terms: Sequence[Linear], blocks: NDArray, undirected: bool, seed: int
) -> tuple[list[Linear], list[ListedTies]]:
    """The terms with the slopes that they have in λ, and each layer's ties to fit the rest on."""
    rng, layers = np.random.default_rng(seed), layers_of(net)
    with_blocks = [*terms, Same(values=blocks, slope=1.0)] if blocks.any() else terms
    samples, solutions = zip(*(_sampled(x, with_blocks, rng) for x in layers), strict=True)
    times = np.array([1, 1, 1 if undirected else 2])  # that λ enters each channel's odds
    weights = np.array([x.is_present.sum(axis=1) for x in samples]) * times
    slopes = np.einsum("lc,lcf->f", weights, [x.slopes for x in solutions]) / sum(weights @ times)
    sloped = [replace(x, slope=float(b)) for x, b in zip(terms, slopes, strict=False)]
    ones = np.ones((net.n_nodes, 1))
    factors, listed = (
        PairModel.of(Params(ones, ones, ones[:1], None if undirected else 1), sloped),
        [],
    )
    for layer, (i, j, weight, *_) in zip(layers, samples, strict=True):
        ends, factor = (np.r_[i, j], np.r_[j, i]), np.hstack(factors.possible_odds(i, j, layer)[:2])
        listed.append(ListedTies(*ends, np.tile(weight, 2), factor, layer.tie_states(*ends)))
    return sloped, listed


def _sampled(
    net: Network, terms: Sequence[Linear], rng: np.random.Generator
) -> tuple[_Sample, _Solution]:
    n, slopes = net.n_nodes, np.zeros((3, len(terms)))
    size = max(_LISTED, _TIMES_THE_EDGES * net.n_edges)
    if net.n_possible / 2 <= 2 * size:
        i, j = unordered_pairs(net)
        sample = _Sample.of(net, terms, i, j, np.ones(len(i)))
        return sample, _fitted(sample, slopes, n)
    u, v = net.out_degrees + 0.5, net.in_degrees + 0.5
    level, pooled = size / (net.n_possible * u.mean() * v.mean()), slopes[0]
    for _ in range(_SAMPLES):  # Each is drawn under the slopes that the last gave.
        guide = Params(u[:, None], v[:, None], np.full((1, 1), level), 1.0)
        sloped = [replace(x, slope=b, centre=0.0) for x, b in zip(terms, pooled, strict=True)]
        solution = _fitted(sample := _drawn(net, guide, sloped, rng), slopes, n)
        slopes, counts = solution.slopes, sample.is_present.sum(axis=1) + 1
        pooled = counts @ slopes / counts.sum()
        there, back = np.exp(pooled @ sample.x[[OUT, IN]])
        odds = there * u[sample.i] * v[sample.j] + back * u[sample.j] * v[sample.i]
        for _ in range(20):  # The next sample is to have that size, though some pairs are certain.
            level *= size / (sample.weight @ (1 - 1 / (1 + level * odds)))
    return sample, solution


def _fitted(sample: _Sample, slopes: NDArray, n: int, is_held: bool = False) -> _Solution:
    """The activities take turns with the slopes, unless those are held."""
    i, j, weight, x, is_present, is_seen = sample
    degrees, slopes = sample.by_node(is_present, n), slopes.copy()
    activity = degrees / np.sqrt(degrees.sum(axis=1, keepdims=True) + 1e-9)
    precision = np.diag(x[OUT].var(axis=1) / 9 + 1e-9)  # of a prior that keeps slopes finite
    for _ in range(_MOST_STEPS):
        odds = is_seen * np.exp(np.clip(np.einsum("cf,cfp->cp", slopes, x), -60, 60))
        odds *= activity.take(i, axis=1) * activity[REVERSE].take(j, axis=1)
        chances = odds / (1 + odds.sum(axis=0))
        expected = chances * weight
        ratio = np.clip(degrees / np.maximum(sample.by_node(expected, n), 1e-300), 0, 1e3)
        moved = np.vdot(degrees, np.abs(ratio - 1))
        activity *= ratio**0.6
        for channels in () if is_held else ([OUT, IN], [MUTUAL]):
            own, mass = np.hstack([x[c] for c in channels]), expected[channels].ravel()
            # Taken about their mean, the slopes leave the level to the activities.
            mean = own @ mass / (mass.sum() + 1e-300)
            own = own - mean[:, None]
            pull = own @ is_present[channels].ravel() - precision @ slopes[channels[0]]
            step = np.linalg.solve((own * mass) @ own.T + precision, pull)
            step /= max(np.abs(step @ own).max(initial=0) / 3, 1)
            slopes[channels] += step
            activity[channels] *= np.exp(-step @ mean / 2)
            moved += np.abs(step @ own) @ mass
        if moved <= _SETTLED * degrees.sum():
            break
    fit = np.log(odds[is_present]).sum() - weight @ np.log1p(odds.sum(axis=0))
    return _Solution(slopes, chances, float(fit))


def _drawn(
    net: Network, guide: Params, terms: Sequence[Linear], rng: np.random.Generator
) -> _Sample:
    n = net.n_nodes
    tied = unordered_keys(net.sources, net.targets, n)
    drawn = unordered_keys(*draw_layer(guide, terms, net, rng), n)
    i, j = ends_of(sorted_distinct(np.append(tied, drawn)), n)
    sample = _Sample.of(net, terms, i, j, np.empty(0))
    odds = tie_odds(*PairModel.of(guide, terms).possible_odds(i, j, net))
    return sample._replace(
        weight=np.where(sample.is_present.any(axis=0), 1, 1 + 1 / (odds + 1e-300))
    )
