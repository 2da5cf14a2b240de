"""The default device beside its host's CPU: whether four jobs agree, and how long each takes.

Each job runs once briefly to compile, and is then timed. Each side has its default precision, but
without an accelerator the "device" is the CPU in float32.
"""

import time
from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import numpy as np
import pandas as pd

import jcrep_jax as jc
from experiments.study import Study
from jcrep_jax.evaluate.device import devices_to_compare
from jcrep_jax.results.convergence import has_converged

Found = tuple[float, float, bool]
"""η, the log-likelihood, and whether the run counts."""


@cache
def planted(n: int, k: int, degree: float) -> tuple[jc.Network, jc.Params]:
    net, truth = jc.generate(n, k, avg_degree=degree, eta=n / 20, degree_exponent=3)
    return net, truth._replace(u=truth.u + 0.1, v=truth.v + 0.1)


def by_em(n: int, engine: str, iterations: int, precision: str) -> Found:
    net, start = planted(n, 4, 21)
    options = {"engine": engine, "max_iter": iterations, "tol": 0, "precision": precision}
    fit = jc.fit(net, 4, prior=jc.Prior(), init=start, progress=False, **options)
    return fit.eta, fit.log_likelihood, True


def exact_em(study: Study, precision: str, is_brief: bool) -> Found:
    return by_em(20_000, "exact", 1 if is_brief else 40, precision)


def sparse_em(study: Study, precision: str, is_brief: bool) -> Found:
    """Slashdot has as many nodes and edges."""
    return by_em(82_000, "sparse", 1 if is_brief else 200, precision)


@jax.jit
def _fits(ties: jax.Array, start: jc.Params, iterations: int) -> jc.core.Run:
    return jax.vmap(lambda x: jc.core.em(jc.core.data(x), start, jc.Prior(), iterations))(ties)


def small_fits(study: Study, precision: str, is_brief: bool) -> Found:
    start = planted(30, 2, 10)[1]
    ties = _drawn(study.size(4000, 8))
    with jax.enable_x64(precision == "float64"):
        runs = jax.device_get(_fits(ties, start, 1 if is_brief else 200))
    return float(np.median(runs.params.eta)), float(runs.log_likelihood.mean()), True


@cache
def _drawn(count: int) -> np.ndarray:
    fit = jc.Fit(*planted(30, 2, 10))
    return np.array([fit.sample(seed).to_scipy().toarray() for seed in range(count)], bool)


def nuts(study: Study, precision: str, is_brief: bool) -> Found:
    lengths = {"warmup": 2, "draws": 4} if is_brief else {"draws": 300}
    net = planted(200, 2, 16)[0]
    post = jc.sample_posterior(net, 2, precision=precision, progress=False, **lengths)
    return float(np.median(post.eta)), post.trace["log_likelihood"].mean(), has_converged(post)


JOBS: dict[str, Callable[[Study, str, bool], Found]] = {
    "Exact EM, 20,000 nodes": exact_em,
    "Sparse EM, 82,000 nodes": sparse_em,
    "4,000 fits of 30 nodes": small_fits,
    "NUTS, 200 nodes": nuts,
}


def compared(study: Study, name: str, kind: str) -> dict[str, Any]:
    def timed(device: jax.Device, precision: str) -> tuple[float, Found]:
        with jax.default_device(device):
            JOBS[name](study, precision, True)
            started = time.perf_counter()
            found = JOBS[name](study, precision, False)
            return time.perf_counter() - started, found

    (fast, ours), (slow, host) = map(timed, devices_to_compare(), ("float32", "float64"))
    return {
        "Job": name,
        "Device": kind,
        "Seconds": fast,
        "The host's": slow,
        "Times faster": slow / fast,
        "η apart, %": 100 * abs(ours[0] / host[0] - 1),
        "log L apart, %": 100 * abs(ours[1] / host[1] - 1),
        "Converged": ours[2] and host[2],
    }


def run(study: Study) -> None:
    kind = devices_to_compare()[0].device_kind
    names = study.size(JOBS, ["4,000 fits of 30 nodes"])
    study.table("accelerator", pd.DataFrame([study.once(compared, x, kind) for x in names]))
