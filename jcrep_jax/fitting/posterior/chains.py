"""The host's side of MCMC and SVI: its runs, and what the user should know of them."""

import time
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike, NDArray

from jcrep_jax import workers
from jcrep_jax.engines.data import NetworkData
from jcrep_jax.engines.sampled import Sampled
from jcrep_jax.errors import Advice, ConvergenceWarning, InputError, Note, ReliabilityWarning
from jcrep_jax.fitting.checkpoints import (
    Arrays,
    Checkpoint,
    Pacer,
    Parts,
    leaves,
    named,
    tree_like,
    under,
)
from jcrep_jax.inference import hamiltonian, svi
from jcrep_jax.inference.target import Target, record, record_each
from jcrep_jax.progress import Progress
from jcrep_jax.results import convergence
from jcrep_jax.results.posterior import Posterior

# Which draws to keep, and what of each.

_EXACT_UP_TO = 1_000_000  # numbers
_TRACED = ("log_likelihood", "params.eta", "effects", "group_eta", "rho", "responses", "habits")


class Keeping(NamedTuple):
    """`k` of the model's communities are in use."""

    k: int
    thin: int


class Chain:
    """One chain's draws: every site at every `thin`-th one, and the traced ones at all."""

    def __init__(self, keeping: Keeping, saved: Arrays | None = None) -> None:
        self._keeping = keeping
        self.traces = _rows(under("trace", saved or {}))
        self.samples = _rows(under("samples", saved or {}))

    def add(self, drawn: Mapping[str, ArrayLike], data: NetworkData, **extras: NDArray) -> None:
        k, thin = self._keeping
        sites = {name: np.array(x, np.float64) for name, x in drawn.items()}
        u, v, w = sites["params.u"], sites["params.v"], sites["params.w"]
        if data.communities_in_use is not None:
            u, v, w = u[:, :k], v[:, :k], w[..., :k, :k]
            sites |= {"params.u": u, "params.v": v, "params.w": w}
        trace = {"log_mean_rate": np.log(np.mean(u.mean(axis=0) @ w @ v.mean(axis=0))), **extras}
        if len(self.traces) % thin == 0:
            self.samples.append(sites | {"params.u": _rounded(u), "params.v": _rounded(v)})
        self.traces.append(trace | {name: sites[name] for name in _TRACED if name in sites})

    def arrays(self) -> dict[str, ArrayLike]:
        return named("trace", stacked(self.traces)) | named("samples", stacked(self.samples))


def _rounded(memberships: NDArray) -> NDArray:
    """A huge draw is kept to three digits, far finer than it is known, and so saved in half."""
    is_huge = memberships.size > _EXACT_UP_TO and memberships.max() < np.finfo(np.float16).max
    return memberships.astype(np.float16).astype(float) if is_huge else memberships


def stacked(rows: list[Arrays]) -> Arrays:
    return {name: np.array([row[name] for row in rows]) for name in (rows[0] if rows else ())}


def _rows(columns: Arrays) -> list[Arrays]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


# The host's side of MCMC and SVI: chunks, threads, progress and checkpoints.

# Of SVI's steps, before its rate starts to fall. A guide that is nearly there starts part way down.
_HOT_SHARE, _WARM_SHARE = 0.2, -0.3
# Each call maps its scratch space afresh, which on a large network costs as much as a step.
_FEWEST_STEPS = 25
_DRAWS_AT_ONCE = 8


@dataclass(frozen=True)
class Sampling:
    """What either method works with."""

    target: Target
    data: NetworkData
    draws: int
    keeping: Keeping
    seed: int
    progress: Progress
    parts: Parts
    lanes: int = 1  # of the program that chains share


class _MarkovChain:
    def __init__(
        self, job: Sampling, tuning: hamiltonian.Tuning, number: int, start: NDArray
    ) -> None:
        self._job, self._tuning, self._number, self._start = job, tuning, number, start
        self._room = int(np.clip(2e6 // (job.target.size + job.target.size_of_terms), 1, 128))
        self._checkpoint = job.parts[f"chain_{number}"]
        self._saved = self._checkpoint.load()
        self._state: hamiltonian.State | None = None
        self.chain = Chain(job.keeping, self._saved)
        self.done = int(self._saved["done"]) if self._saved else 0

    def run_to(self, total: int, report: Callable[[], None]) -> None:
        job, pacer = self._job, Pacer(self._room, shared=self._job.data.mesh is not None)
        with jax.enable_x64(self._start.dtype == np.float64):  # The setting is per thread.
            while self.done < total:
                state = self._state or self._first_state()
                count, started = min(pacer.steps, total - self.done), time.monotonic()
                self._state, (positions, diverging, leapfrogs) = hamiltonian.advance_chain(
                    job.target,
                    self._tuning,
                    self._room,
                    job.data,
                    state,
                    (job.seed, self._number),
                    self.done,
                    count,
                    job.lanes,
                )
                pacer.record(count, started)
                first = min(max(self._tuning.warmup - self.done, 0), count)
                sites = self._recorded(positions, first, count)
                for i in range(first, count):
                    drawn = {name: x[i] for name, x in sites.items()}
                    self.chain.add(drawn, job.data, diverging=diverging[i], leapfrogs=leapfrogs[i])
                self.done += count
                _keep(self._checkpoint, self._arrays, self.done == total)
                report()

    def _recorded(self, positions: NDArray, first: int, stop: int) -> Arrays:
        job = self._job
        return jax.device_get(record_each(job.target, job.data, positions, np.array([first, stop])))

    def _first_state(self) -> hamiltonian.State:
        job = self._job
        if self._saved:
            return tree_like(hamiltonian.blank_state(self._start), "state", self._saved)
        # The first compiles, and the others' cores find work.
        with workers.one_at_a_time(job.target) if job.lanes == 1 else nullcontext():
            state = hamiltonian.start_chain(
                job.target, self._tuning, self._room, job.data, self._start, job.lanes
            )
            self._recorded(np.tile(self._start, (self._room, 1)), 0, 0)
        if state is None:
            raise InputError(
                "The model's density is not finite at its start. Check its priors and terms."
            )
        return state

    def _arrays(self) -> dict[str, ArrayLike]:
        return {"done": self.done} | leaves("state", self._state) | self.chain.arrays()


def run_chains(
    job: Sampling,
    tuning: hamiltonian.Tuning,
    starts: list[NDArray],
    rounds: int,
    needs_more: Callable[[list[Chain]], bool],
) -> list[Chain]:
    """While `needs_more` says so, the chains take as many draws again, for up to `rounds`."""
    runs = [_MarkovChain(job, tuning, number, start) for number, start in enumerate(starts)]
    chains = [run.chain for run in runs]

    def run_all_to(total: int) -> None:
        def report() -> None:
            done, wanted = sum(run.done for run in runs), total * len(runs)
            job.progress.update(done / wanted, f"{done:,} of {wanted:,} transitions")

        tasks = [partial(run.run_to, total, report) for run in runs]
        workers.in_parallel(tasks, None if job.data.mesh is None else 1)

    run_all_to(total := tuning.warmup + job.draws)
    for _ in range(rounds - 1):
        if not (any(run.done > total for run in runs) or needs_more(chains)):
            break
        run_all_to(total := total + job.draws)
    return chains


Replan = Callable[[dict[str, jax.Array]], NetworkData]


def run_svi(
    job: Sampling, steps: int, start: NDArray | svi.Guide, replan: Replan
) -> tuple[list[Chain], Arrays, svi.Guide]:
    """The draws, at each step the ELBO (up to a constant) and log η, and the guide."""
    target, key = job.target, jax.random.split(jax.random.PRNGKey(job.seed))[1]
    guide, data, log = _fit_guide(job, steps, start, replan)
    if not np.isfinite(log[-steps // 4 :, 0]).any():
        raise InputError("The model's density is not finite. Check its priors and its terms.")
    chain = Chain(job.keeping)

    def draw(number: int) -> dict[str, jax.Array]:
        position = svi.draw(target, guide, jax.random.fold_in(key, number))
        pairs = data.resampled(jax.random.fold_in(key, job.draws + number))
        return jax.block_until_ready(record(target, pairs, position))

    while (done := len(chain.traces)) < job.draws:
        # The first is made alone, or each thread would compile.
        numbers = range(done, min(done + _DRAWS_AT_ONCE, job.draws) if done else 1)
        at_most = None if data.mesh is None else 1
        for drawn in workers.in_parallel([partial(draw, number) for number in numbers], at_most):
            chain.add(drawn, data)
        job.progress.update(
            (steps + done) / (steps + job.draws), f"draw {numbers.stop:,} of {job.draws:,}"
        )
        if workers.should_stop():
            raise KeyboardInterrupt
    has_eta = svi.eta_coordinate(target) is not None
    paths = {"elbo": log[:, 0]} | ({"log_eta_path": log[:, 1]} if has_eta else {})
    return [chain], paths, guide


def _fit_guide(
    job: Sampling, steps: int, start: NDArray | svi.Guide, replan: Replan
) -> tuple[svi.Guide, NetworkData, NDArray]:
    target, data = job.target, job.data
    fit_key, draw_key = jax.random.split(jax.random.PRNGKey(job.seed))
    # The sampled engine's near pairs go out of date as the positions move.
    is_sampled = isinstance(data.layers[0].engine, Sampled)
    shares = (25, 8, 4, 2) if is_sampled and not isinstance(start, svi.Guide) else (8, 2)
    hot_share = _WARM_SHARE if isinstance(start, svi.Guide) else _HOT_SHARE
    replans = {steps // share for share in shares} - {0}
    state, log, planned_at = svi.start_state(target, start), np.empty((0, 2)), np.empty(0)
    if saved := (checkpoint := job.parts["guide"]).load():
        state, log, planned_at = tree_like(state, "state", saved), saved["log"], saved["planned_at"]
        data = replan(record(target, data, planned_at)) if len(planned_at) else data

    def arrays() -> dict[str, ArrayLike]:
        return {"log": log, "planned_at": planned_at} | leaves("state", state)

    pacer = Pacer(svi.LONGEST_CHUNK, fewest=_FEWEST_STEPS, shared=data.mesh is not None)
    while (first := len(log)) < steps:
        if first in replans:
            planned_at = np.array(
                state.guide.mean if is_sampled else svi.draw(target, state.guide, draw_key)
            )
            data = replan(record(target, data, planned_at))
        last = min(first + pacer.steps, steps, *(step for step in replans if step > first))
        started = time.monotonic()
        state, values = svi.advance_guide(
            target, data, state, fit_key, first, last, steps, hot_share
        )
        log = np.concatenate([log, np.asarray(values)[: last - first]])
        pacer.record(last - first, started)
        _keep(checkpoint, arrays, last == steps)
        job.progress.update(last / (steps + job.draws), f"step {last:,} of {steps:,}")
    return state.guide, data, log


def _keep(
    checkpoint: Checkpoint, arrays: Callable[[], dict[str, ArrayLike]], is_done: bool
) -> None:
    """After a chunk: save if it is time, and before giving way to Ctrl-C."""
    stopping = workers.should_stop()
    checkpoint.save(arrays, now=is_done or stopping)
    if stopping:
        raise KeyboardInterrupt


# What the user should know about a finished posterior.

_COLLAPSED_SHARPNESS = 0.3  # Networks with communities give 1 or more.
_APPROXIMATE = Note(
    "The fast method used here (SVI) is approximate, so the true uncertainty may be wider than its "
    'intervals. Report them as approximate or, if time allows, use method="hmc" (--method hmc).',
    ReliabilityWarning,
)


def posterior_advice(post: Posterior) -> Advice:
    faults = " ".join(convergence.faults(post, convergence.USUAL))
    if post.has_circles:
        found = []
        cure = (
            "So η with small circles is rough. They may be too faint to tell from chance: see "
            "whether another seed finds them too."
        )
    elif post.settings["method"] == "svi":
        found, cure = [_APPROXIMATE, *_collapse_advice(post.samples)], "Raise steps."
    elif post.divergences:
        found, cure = [], "The chains may have missed part of the posterior. Raise target_accept."
    else:
        found, cure = [], "The chains have not converged. Raise warmup and draws, or try another k."
    return [*found, Note(f"{faults} {cure}", ConvergenceWarning)] if faults else found


def _collapse_advice(samples: dict[str, np.ndarray]) -> Advice:
    """Beside closeness, communities are meant to idle unless there are sides."""
    is_free = "sharpness" in samples and not {"block_strength", "closeness_scales"} & set(samples)
    if not is_free or np.median(samples["sharpness"]) > _COLLAPSED_SHARPNESS:
        return []
    message = (
        "SVI gave all nodes nearly the same position among the communities. Either there are none, "
        "or the nodes have too few ties to be placed. Compare with the memberships of "
        "jc.fit (jcrep fit)."
    )
    return [Note(message, ReliabilityWarning)]
