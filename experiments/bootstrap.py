"""How often a point fit's bootstrap interval holds the true η, and what a batch of fits saves."""

from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd

import jcrep_jax as jc
from experiments.point_fits import chances, planted
from experiments.study import Study, seconds

FIRST_SEED = 1000  # The interval was chosen on lower seeds.
PRIORS = {"Default": "auto", "`Prior()`": jc.Prior()}


def covered(study: Study, n: int, prior: str, seed: int) -> dict[str, Any]:
    """On a network drawn in plain NumPy, with unequal activities and some overlap."""
    rng = np.random.default_rng([seed, n])
    k = int(rng.integers(1, 4))
    degree, eta = np.exp(rng.uniform(np.log([8, 1]), np.log([20, 20])))
    truth = chances(planted(n, k, degree, eta, rng), eta)
    state = (rng.random(truth.shape[1]) > np.cumsum(truth, axis=0)[:3]).sum(axis=0)
    (i, j), there, back = np.triu_indices(n, 1), state % 2 == 1, state >= 2
    net = jc.Network(range(n), np.r_[i[there], j[back]], np.r_[j[there], i[back]])
    fit = jc.fit(net, k, prior=PRIORS[prior], restarts=4, progress=False)
    refits = fit.bootstrap(study.size(100, 10), progress=False)
    low, high = refits.eta_interval()
    return {"truth": eta, "fit": fit.eta, "low": low, "high": high}


def batched(study: Study) -> dict[str, Any]:
    """100 plain iterations for each network of 30 nodes, in float64, once compiled."""
    nets = [jc.generate(30, 2, avg_degree=10, eta=5, seed=x)[0] for x in range(study.size(400, 4))]
    options = {"prior": None, "restarts": 1, "max_iter": 100, "tol": 0, "accelerate": False}

    @jax.jit
    @jax.vmap
    def one(key: jax.Array, data: jc.NetworkData) -> jax.Array:
        return jc.core.em(data, jc.core.init(key, data, 2), max_iter=100).params.eta

    def at_once() -> None:
        with jax.enable_x64(True):
            keys = jax.random.split(jax.random.key(0), len(nets))
            one(keys, jc.core.stack(nets)).block_until_ready()

    in_a_loop = seconds(lambda: list(map(partial(jc.fit, k=2, **options), nets)), 3)
    return {"A loop over `fit`, s": in_a_loop, "One program, s": seconds(at_once, 3)}


def run(study: Study) -> None:
    study.table("batched", pd.DataFrame([study.once(batched)]), ".2f")
    seeds = range(FIRST_SEED, FIRST_SEED + study.size(40, 1))
    kinds = [(30, "Default"), (60, "Default"), (150, "Default"), (60, "`Prior()`")]
    cases = [(*kind, seed) for kind in study.size(kinds, [(20, "Default")]) for seed in seeds]
    rows = pd.DataFrame(
        {"Fit": case[1], "Nodes": case[0], **study.once(covered, *case)}
        for case in study.share(cases)
    )
    rows["Networks"], rows["Too low"], rows["Too high"] = (
        1,
        rows.high < rows.truth,
        rows.low > rows.truth,
    )
    rows["Covered"] = ~(rows["Too low"] | rows["Too high"])
    by_kind = rows.groupby(["Fit", "Nodes"])[["Networks", "Covered", "Too low", "Too high"]]
    study.table("bootstrap", by_kind.sum().reset_index())
