"""A second stage for a posterior: circles, η and the level of λ, over the draws of the first.

The communities and effects are not drawn again, so it costs a fraction of the first stage.
"""

from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import jax
import numpy as np
from numpy.typing import NDArray

from jcrep_jax import workers
from jcrep_jax.errors import InputError
from jcrep_jax.fitting.checkpoints import Arrays
from jcrep_jax.fitting.job import Finished
from jcrep_jax.fitting.posterior.advice import posterior_advice
from jcrep_jax.fitting.posterior.circles_data import Contacts, base_of, data_of
from jcrep_jax.fitting.posterior.draws import stacked
from jcrep_jax.inference import circles
from jcrep_jax.inference.circles import Data, Division, Noise, Shared, State
from jcrep_jax.progress import Progress
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.terms.circles import MOST_MEMBERS, Circles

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
