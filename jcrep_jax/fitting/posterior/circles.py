"""A second stage for a posterior: circles, η and the level of λ, over the draws of the first."""

from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jcrep_jax import workers
from jcrep_jax.errors import InputError
from jcrep_jax.fitting.checkpoints import Arrays
from jcrep_jax.fitting.job import Finished
from jcrep_jax.fitting.posterior.chains import posterior_advice, stacked
from jcrep_jax.inference import circles
from jcrep_jax.inference.circles import (
    OFFERS,
    STRANGERS,
    Base,
    Data,
    Division,
    Layer,
    Noise,
    Shared,
    State,
    TieTable,
)
from jcrep_jax.model.factors import Factors, layer_params, reach
from jcrep_jax.model.hierarchical import eta_prior_spread
from jcrep_jax.model.pair import tie_odds
from jcrep_jax.model.pair_terms import Nodes, PairModel
from jcrep_jax.model.params import Params
from jcrep_jax.model.term import Term
from jcrep_jax.network import Network
from jcrep_jax.network.pairs import contains, ends_of, pair_keys, sorted_distinct, unordered_keys
from jcrep_jax.network.views import group_codes, hidden_blocks_of, layers_of
from jcrep_jax.progress import Progress
from jcrep_jax.results.draws import layer_densities
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.results.reported import ReportedPosterior
from jcrep_jax.simulate.sampler import draw_layer
from jcrep_jax.terms.circles import MOST_MEMBERS, Circles

# A network, and the draws of its posterior, laid out for the sampler of circles.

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


# A second stage for a posterior: circles, η and the level of λ, over the draws of the first.
#
# The communities and effects are not drawn again, so it costs a fraction of the first stage.

_KEPT_BY_A_CHAIN, _PAIRS_JUDGED = 25, 2000
_SWEEPS = 25, 100  # of the warm-up, on a huge network and on any other
_HELD_SWEEPS = 12  # at a start within circles, while they form
_WITHIN_CIRCLES = Shared(
    log_level=-0.3,
    log_eta=0,
    log_tightness=0.3,
    log_spread=-1.5,
    logit_share=2,
    log_size=0.7,
    logit_local=1,
)
_MOST_RUNS = 7
# In moves of one node: what a further run may cost, and what the rest of a sweep does.
_BUDGET, _BRIEF_BUDGET, _COST_OF_PARAMETERS = 4e6, 4e5, 40


def with_circles(
    post: Posterior, progress: bool | None, is_brief: bool = False
) -> Finished[Posterior]:
    """After a warm-up, each run replaces the last and is twice as long, until one settles."""
    if post.n_kept < 2:
        raise InputError("Circles need several kept draws. Raise draws, or lower thin.")
    n, seed = post.network.n_nodes, post.settings["seed"]
    n_chains = min(4 if n <= 150 else 2 if n <= 20_000 else 1, max(post.n_kept // 10, 1))
    n_rounds = min(post.n_kept // n_chains, _KEPT_BY_A_CHAIN)
    step = post.n_kept // (n_chains * n_rounds)
    used = slice(0, step * n_chains * n_rounds, step)
    n_sweeps = -(-int(np.clip(2e6 / n, *_SWEEPS)) // n_rounds)
    contacts = Contacts.of(post.network)
    data = data_of(post, contacts.degree, np.random.default_rng(seed))
    start, budget = _start(post), _BRIEF_BUDGET if is_brief else _BUDGET
    chains = [
        _Chain(post, data, contacts, start, numbers, n_sweeps, np.random.default_rng([seed, at]))
        for at, numbers in enumerate(np.arange(post.n_kept)[used].reshape(n_chains, -1))
    ]
    with Progress("Seeking circles", progress) as bar:
        for run in range(_MOST_RUNS):
            found = workers.in_parallel([partial(chain.run, 2**run, bar) for chain in chains])
            if run > 0:
                result = _collected(post, used, found, n_sweeps * 2**run)
                next_cost = 2 * result.trace["params.eta"].size * (n + _COST_OF_PARAMETERS)
                if not posterior_advice(result) or next_cost > budget:
                    break
    notes = posterior_advice(result)
    return Finished(replace(result, warnings=(*post.warnings, *(x.message for x in notes))), notes)


def _start(post: Posterior) -> Shared:
    """Circles are slow both to form and to dissolve, so a chain starts where it is likely to end.

    If they made the mutual pairs, most of those have a partner in common. η keeps the rest.
    """
    ties, eta = post.network.to_scipy().astype(bool), post.params.eta or 1
    either, mutual = (ties + ties.T).tocsr(), np.array(ties.multiply(ties.T).nonzero())
    i, j = mutual[:, :: 1 + mutual.shape[1] // _PAIRS_JUDGED]
    is_embedded = either[i].multiply(either[j]).sum(axis=1) > 0
    if 2 * is_embedded.sum() <= len(i):
        return _WITHIN_CIRCLES._replace(log_level=0, log_eta=np.log(eta), logit_share=-3)
    return _WITHIN_CIRCLES._replace(log_eta=np.log(max(eta * (1 - is_embedded.mean()), 1)))


class _Chain:
    """`numbers` are the first stage's draws, which it visits in turn."""

    def __init__(
        self,
        post: Posterior,
        data: Data,
        contacts: Contacts,
        start: Shared,
        numbers: NDArray,
        n_sweeps: int,
        rng: np.random.Generator,
    ) -> None:
        self._post, self._data, self._contacts, self._numbers = post, data, contacts, numbers
        self._n_sweeps, self._rng, self._done = n_sweeps, rng, 0
        steps = np.array([0.05, 0.2, 0.2, 0.5, 0.4, 0.5, 0.5])
        self._state = State(_all_alone(data, rng), np.array(start, float), steps)

    def run(self, repeats: int, bar: Progress) -> tuple[Arrays, Arrays]:
        """The circles after each of its draws, and the shared parameters after each sweep.

        A longer run visits other draws in between. Staying longer at each would tell no more.
        """
        samples: list[Arrays] = []
        traces: list[tuple[jax.Array, jax.Array]] = []
        # Each node's move waits for the last, which an accelerator would only slow.
        with jax.enable_x64(True), jax.default_device(jax.local_devices(backend="cpu")[0]):
            data = jax.device_put(self._data)
            for at, kept in enumerate(self._numbers):
                for number in (*self._rng.integers(self._post.n_kept, size=repeats - 1), kept):
                    if workers.should_stop():
                        raise KeyboardInterrupt
                    base, noise = base_of(self._post, number), self._noise(adapts=repeats == 1)
                    # The first sweeps compile, and another task can use the thread that waits.
                    with workers.one_at_a_time(circles.sweeps) if not traces else nullcontext():
                        self._state, trace = circles.sweeps(self._state, data, base, noise)
                    traces.append(trace)
                division, shared, _ = jax.device_get(self._state)
                tightness = circles.tightness_of(Shared(*shared), division.deviation, np.exp)
                sending = tightness[division.label] * base.sends
                samples.append(
                    {"values": division.label, "sending": sending, "receiving": base.receives}
                )
                bar.update((at + 1) / len(self._numbers), f"sweep {self._done:,}")
        shared, fit = map(np.concatenate, zip(*jax.device_get(traces), strict=True))
        return stacked(samples), Shared(*shared.T)._asdict() | {"log_likelihood": fit}

    def _noise(self, adapts: bool) -> Noise:
        rng, n_sweeps = self._rng, self._n_sweeps
        by_node, by_move = (n_sweeps, len(self._data.group)), (n_sweeps, len(circles.DIRECTIONS))
        is_free = self._done + np.arange(n_sweeps) >= _HELD_SWEEPS
        self._done += n_sweeps
        return Noise(
            self._contacts.draw(n_sweeps, rng),
            rng.gumbel(size=(*by_node, circles.OFFERS + 1)),
            rng.normal(size=by_node),
            rng.normal(size=by_node),
            rng.exponential(size=by_node),
            np.abs(rng.normal(size=by_move)) * is_free[:, None],
            rng.exponential(size=by_move),
            0.3 * adapts * is_free,
        )


def _all_alone(data: Data, rng: np.random.Generator) -> Division:
    n = len(data.group)
    members = np.full((n, MOST_MEMBERS), -1, np.int32)
    members[:, 0] = label = np.arange(n, dtype=np.int32)
    spare, n_circles = np.zeros(n + 1, np.int32), data.group_sizes.astype(np.int32)
    return Division(label, members, rng.normal(size=n), spare, np.int32(0), n_circles)


def _collected(
    post: Posterior, used: slice, chains: list[tuple[Arrays, Arrays]], thin: int
) -> Posterior:
    drawn, swept = (stacked(list(part)) for part in zip(*chains, strict=True))
    swept = {name: x[:, thin - 1 :] for name, x in swept.items()}  # From the first kept draw on.
    shape, eta, level = swept["log_eta"].shape, np.exp(swept["log_eta"]), swept["log_level"]

    def stretched(values: NDArray) -> NDArray:
        flat = values.reshape(-1, *values.shape[2:])
        return flat[np.arange(eta.size).reshape(shape) * len(flat) // eta.size]

    trace: Arrays = {
        x: stretched(post.trace[x]) for x in ("effects", "group_eta") if x in post.trace
    }
    if "group_eta" in trace:
        trace["group_eta"] *= (eta / stretched(post.trace["params.eta"]))[..., None]
    trace |= {"params.eta": eta, "log_likelihood": swept["log_likelihood"]}
    trace["log_mean_rate"] = stretched(post.trace["log_mean_rate"]) + level

    samples = {
        name: x.reshape(-1, *x.shape[2:])[used].reshape(len(eta), -1, *x.shape[2:])
        for name, x in post.samples.items()
        if name not in ("log_eta", "log_rate")
    }
    samples |= {name: x[:, ::thin] for name, x in trace.items() if name in samples}
    samples["params.w"] = (samples["params.w"].T * np.exp(level[:, ::thin]).T).T
    samples |= {str(Circles.sites[name]): x for name, x in drawn.items()}
    settings = post.settings | {"chains": shape[0], "draws": shape[1], "thin": thin}
    settings |= {
        "circles": True,
        "amounts": False,
        "own_sites": [],
        "divergences": post.divergences,
    }
    term = {"kind": Circles.kind, "plain": {}, "sites": Circles.sites}
    settings["terms"] = [*post.settings["terms"], term]
    return replace(post, samples=samples, trace=trace, settings=settings)
