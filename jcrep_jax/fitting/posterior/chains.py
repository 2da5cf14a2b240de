"""The host's side of NUTS and SVI: chunks, threads, progress, and which draws to keep."""

import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray
from numpyro.infer.hmc import HMCState

from jcrep_jax.arrays import Values
from jcrep_jax.engines.data import NetworkData
from jcrep_jax.errors import InputError
from jcrep_jax.fitting.pacing import Pacer
from jcrep_jax.inference import nuts, svi
from jcrep_jax.inference.target import Target, record
from jcrep_jax.progress import Progress

_CONSTANT_SITES = ("effects.x", "effects.z")


class Chain:
    """One chain's draws: every site at every `thin`-th one, and the traced ones at all."""

    def __init__(self, thin: int) -> None:
        self.thin = thin
        self.traces: list[dict[str, NDArray]] = []
        self.samples: list[dict[str, NDArray]] = []
        self.constants: dict[str, NDArray] = {}

    def add(self, target: Target, data: NetworkData, position: Values, **extras: NDArray) -> None:
        sites = record(target, data, position)
        constants = {name: sites.pop(name) for name in _CONSTANT_SITES if name in sites}
        self.constants = self.constants or jax.device_get(constants)
        sites = {name: np.asarray(value, np.float64) for name, value in sites.items()}
        u, v, w = (sites[f"params.{name}"] for name in "uvw")
        trace = {"log_mean_rate": np.log(np.mean(u.mean(axis=0) @ w @ v.mean(axis=0))), **extras}
        trace |= {
            name: sites[name]
            for name in ("log_likelihood", "params.eta", "effects")
            if name in sites
        }
        if len(self.traces) % self.thin == 0:
            self.samples.append(sites)
        self.traces.append(trace)


def run_nuts(
    target: Target,
    data: NetworkData,
    starts: list[NDArray],
    tuning: nuts.Tuning,
    draws: int,
    thin: int,
    seed: int,
    progress: Progress,
    needs_more: Callable[[list[Chain]], bool],
) -> list[Chain]:
    """If `needs_more` says so of the finished chains, they go on for as many draws again."""
    total, room = tuning.warmup + draws, int(np.clip(2e6 // target.size, 1, 128))
    x64 = starts[0].dtype == np.float64
    done, stop = [0] * len(starts), threading.Event()
    chains = [Chain(thin) for _ in starts]

    def begin(number: int) -> HMCState:
        with jax.enable_x64(x64):
            key = jax.random.fold_in(jax.random.PRNGKey(seed), number)
            state = nuts.start_chain(target, tuning, room, data, key, starts[number])
            record(target, data, starts[number])
        if state is None:
            raise InputError("The model's density is not finite at its start. Check its priors.")
        return state

    def run(number: int, state: HMCState) -> HMCState:
        chain, pacer = chains[number], Pacer(room)
        with jax.enable_x64(x64):  # The setting is per thread.
            while done[number] < total and not stop.is_set():
                n_steps, started = min(pacer.steps, total - done[number]), time.monotonic()
                state, logs = nuts.advance_chain(target, tuning, room, data, state, n_steps)
                positions, diverging, leapfrogs = jax.device_get(logs)
                pacer.record(n_steps, started)
                for i in range(max(tuning.warmup - done[number], 0), n_steps):
                    chain.add(
                        target, data, positions[i], diverging=diverging[i], leapfrogs=leapfrogs[i]
                    )
                done[number] += n_steps
                progress.update(
                    sum(done) / len(done) / total,
                    f"{sum(done):,} of {total * len(done):,} transitions",
                )  # type: ignore[arg-type]
        return state

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with ThreadPoolExecutor(1 if data.mesh else min(len(starts), cores or 1)) as pool:
        try:
            # NumPyro's handler stack is not safe to trace in two threads at once. This runs in a
            # worker because the caller's own JAX contexts would select a different program.
            states = [pool.submit(begin, number).result() for number in range(len(starts))]
            states = list(pool.map(run, range(len(starts)), states))
            if needs_more(chains):
                total += draws
                list(pool.map(run, range(len(starts)), states))
            return chains
        finally:
            stop.set()


def run_svi(
    target: Target,
    data: NetworkData,
    start: NDArray,
    steps: int,
    draws: int,
    thin: int,
    seed: int,
    progress: Progress,
    replan: Callable[[dict[str, Array]], NetworkData],
) -> tuple[list[Chain], dict[str, NDArray]]:
    """The draws from the fitted guide, and at each step the ELBO, up to a constant, and log η."""
    fit_key, draw_key = jax.random.split(jax.random.PRNGKey(seed))
    state = svi.start_state(target, start)
    pacer = Pacer(svi.LONGEST_CHUNK, shared=data.mesh is not None)
    log: list[list[float]] = []
    for stop in (steps // 8, steps // 2, steps):
        if log:
            data = replan(record(target, data, svi.draw(target, state.guide, draw_key)))
        while (first := len(log)) < stop:
            last, started = min(first + pacer.steps, stop), time.monotonic()
            state, values = svi.advance_guide(target, data, state, fit_key, first, last, steps)
            log += np.asarray(values)[: last - first].tolist()
            pacer.record(last - first, started)
            progress.update(last / (steps + draws), f"step {last:,} of {steps:,}")
    chain = Chain(thin)
    for number in range(draws):
        position = svi.draw(target, state.guide, jax.random.fold_in(draw_key, number))
        chain.add(target, data, position)
        progress.update((steps + number) / (steps + draws), f"draw {number + 1:,} of {draws:,}")
    elbo, log_eta = np.array(log).T
    has_eta = svi.eta_coordinate(target) is not None
    return [chain], {"elbo": elbo} | ({"log_eta_path": log_eta} if has_eta else {})
