"""A fit with each node in one community, beyond any covariates, and K by search."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from jcrep_jax.blocks import parameters
from jcrep_jax.blocks.belief_propagation import Beliefs
from jcrep_jax.blocks.evidence import IN, MUTUAL, OUT, REVERSE
from jcrep_jax.blocks.parameters import ListedTies, Shares, estimate, overlapping
from jcrep_jax.blocks.search import MOST_BLOCKS, default_restarts, find_blocks
from jcrep_jax.checks import require_memory
from jcrep_jax.design import Design
from jcrep_jax.errors import Advice, ConvergenceWarning, Note, ReliabilityWarning
from jcrep_jax.fitting.job import Finished, Job, Settings, fingerprint
from jcrep_jax.model.factors import layer_params
from jcrep_jax.model.pair import log_probability, tie_odds
from jcrep_jax.model.pair_terms import ListedPairs, PairModel
from jcrep_jax.model.params import Params
from jcrep_jax.network import Network
from jcrep_jax.network.pairs import ends_of, in_chunks, sorted_distinct, unordered_keys
from jcrep_jax.network.views import layers_of, unordered_pairs
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.result import Record
from jcrep_jax.simulate.sampler import draw_layer
from jcrep_jax.terms.exposure import exposure_term, relative_exposure
from jcrep_jax.terms.linear import Linear, Same

# The search's null model where covariates or exposure act on pairs, and leave it no low rank. A
# pair is in channel c with the odds activity[c, i] · activity[REVERSE[c], j] · exp(slopes · x), and
# one-way and mutual ties have slopes of their own. A small network lists every pair. A large one
# lists its tied pairs and a weighted sample of the rest, drawn where the odds are high.

_LISTED = 100_000  # pairs, or so many times the edges if that is more:
_TIMES_THE_EDGES = 6
_FOREGONE = 0.7  # the chance of a tie
_SAMPLES, _MOST_STEPS, _TOLERANCE = 3, 100, 5e-4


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
    factors = PairModel.of(Params(ones, ones, ones[:1], None if undirected else 1), sloped)
    listed = []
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
        if moved <= _TOLERANCE * degrees.sum():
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


# A fit with each node in one community, and K by search.

_MOST_SCORED = 1_000_000  # ties, for the log-likelihood


@dataclass(frozen=True, kw_only=True)
class SearchSettings(Settings):
    seed: int = 0
    restarts: int | None = None

    def __post_init__(self) -> None:
        self._whole_numbers(seed=0, restarts=1)


@dataclass(frozen=True)
class BlocksJob(Job[Fit]):
    """With `overlap`, nodes may then have shares of two blocks.

    A fit that `is_start` for a sampler keeps the η that suits its own λ best, and has no terms. The
    blocks are what remains beyond the covariates of any `design`, and beyond the exposure.
    """

    search: SearchSettings = field(default_factory=SearchSettings)
    overlap: bool = False
    limit: int = MOST_BLOCKS
    is_start: bool = False
    design: Design | None = None

    _PARTS: ClassVar[dict[str, type[Settings]]] = {"search": SearchSettings}
    FINDS_K = _USES_EXPOSURE = True

    def run(
        self, k: int | None, progress: bool | None, fold: Network | None = None
    ) -> Finished[Fit]:
        net, undirected, settings = fold or self.data.net, self.data.undirected, self._record(k)
        _require_room(net, k or 1)
        found = self._found(net, k, settings["restarts"], progress)
        _require_room(net, found.k)
        shares = Shares(found.probabilities, found.probabilities)
        if self.overlap:
            shares = overlapping(net, found.probabilities, undirected)
        terms, listed = [] if self.is_start else self._terms(), list[ListedTies]()
        if terms:
            terms, listed = beside_blocks(net, terms, found.labels, undirected, self.search.seed)
        params, steps = estimate(net, shares, undirected, not self.is_start, listed)
        advice = _limit_advice(self.limit) if k is None and found.k == self.limit else []
        advice += _convergence_advice(steps)
        fit = Fit(
            net,
            params,
            terms=tuple(terms),
            log_likelihood=_log_likelihood(net, params, terms),
            objective=float(found.evidence),
            converged=steps < parameters.MOST_STEPS,
            n_iter=steps,
            settings=settings | {"k": found.k},
            warnings=tuple(note.message for note in advice),
        )
        return Finished(fit, advice)

    def labels(self, k: int | None) -> NDArray:
        """Each node's block, from the search alone."""
        return self._found(self.data.net, k, self._record(k)["restarts"], False).labels

    def fingerprint(self, k: int | None) -> str:
        own = {"overlap": self.overlap, "limit": self.limit, "is_start": self.is_start}
        given = {"covariates": (self.design and self.design.terms, self.data.net.exposure)}
        return fingerprint(self.data.net, self._record(k) | own, given)

    def _found(self, net: Network, k: int | None, restarts: int, progress: bool | None) -> Beliefs:
        """With covariates it searches again, once it knows what they do beside the blocks."""
        search = partial(find_blocks, net, k, self.search.seed, restarts, progress, self.limit)
        if k == 1 or not (terms := self._terms()):
            return search()
        rng = np.random.default_rng(self.search.seed)

        def beyond(blocks: NDArray | None) -> Beliefs:
            nulls = [null_model(layer, terms, blocks, rng) for layer in layers_of(net)]
            found = search([x for null in nulls for x in null.expected])
            misfit = sum(null.misfit for null in nulls) if found.k > 1 else 0
            return found._replace(evidence=found.evidence - misfit)

        first = beyond(None)
        return first if first.k == 1 else max(first, beyond(first.labels), key=lambda x: x.evidence)

    def _terms(self) -> list[Linear]:
        """A sender's or a receiver's covariates add nothing to each node's own activities."""
        exposure = relative_exposure(self.data.net)
        watched = [] if exposure is None else [exposure_term(exposure, 1.0)]
        return (self.design.of_pairs if self.design else []) + watched

    def _record(self, k: int | None) -> Record:
        return {
            "method": "blocks",
            "k": k,
            "k_was_found": k is None,
            "prior": None,
            "seed": self.search.seed,
            "restarts": self.search.restarts or default_restarts(self.data.net),
            "tol": parameters.TOLERANCE,
            "undirected": self.data.undirected,
            "covariates": [name for name, _ in self.design.names] if self.design else [],
        }


def _require_room(net: Network, k: int) -> None:
    needed = 30 * net.n_nodes * k + sum(150 * x.n_edges + 3000 * k * k for x in layers_of(net))
    job = f"A search of {net.n_nodes:,} nodes with k = {k}"
    require_memory(needed, job, "Try a smaller k, or a larger machine.")


def _limit_advice(limit: int) -> Advice:
    message = (
        f"The search stopped at its limit of {limit} communities, so more may suit. Give a larger "
        "k (-k) to have them."
    )
    if limit < MOST_BLOCKS:
        message += (
            ' A posterior with more would be slow on this network. With method="map" '
            f"(--method map) there is no interval for η, but it finds up to {MOST_BLOCKS}."
        )
    return [Note(message, ReliabilityWarning)]


def _convergence_advice(steps: int) -> Advice:
    message = f"The activities, w and η were still moving after {steps} steps."
    return [Note(message, ConvergenceWarning)] if steps == parameters.MOST_STEPS else []


def _log_likelihood(net: Network, params: Params, terms: list[Linear]) -> float:
    """NaN for a network so large that this would take longer than the search."""
    if net.n_possible > _MOST_SCORED:
        return np.nan
    (i, j), total = unordered_pairs(net), 0.0
    for layer, own in zip(layers_of(net), layer_params(params), strict=True):
        model = PairModel.of(own, terms)
        there, back = layer.tie_states(i, j), layer.tie_states(j, i)
        for part in in_chunks(len(i)):
            odds = model.odds(i[part], j[part])
            total += log_probability(*odds, there[part], back[part], np).sum()
    return float(total)
