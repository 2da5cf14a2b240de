"""Which estimate of η to trust on a large network: planted, with and without hubs, and real."""

import time
from typing import Any

import numpy as np
import pandas as pd

import jcrep_jax as jc
from experiments.study import Study
from jcrep_jax.evaluate.folds import make_folds, score_fold
from jcrep_jax.results.convergence import has_converged

PRIORS: dict[str, Any] = {"Maximum likelihood": None, "MAP": jc.Prior(), "Default": "auto"}
METHODS = (*PRIORS, "SVI")


def fitted(study: Study, net: jc.Network, k: int, method: str) -> jc.Fit | jc.Posterior:
    if method == "SVI":
        short = study.size({}, {"steps": 40, "draws": 10})
        return jc.sample_posterior(net, k, method="svi", **short)
    return jc.fit(net, k, restarts=1, prior=PRIORS[method])


def interval(result: jc.Fit | jc.Posterior) -> str:
    is_posterior = isinstance(result, jc.Posterior)
    return "{:,.0f} to {:,.0f}".format(*result.eta_interval()) if is_posterior else ""


def estimate(study: Study, n: int, hubs: bool, method: str) -> dict[str, Any]:
    if hubs:
        net, truth = jc.generate(n, 4, reciprocity=0.8, degree_exponent=2.5)
    else:  # This η returns about half of the ties, at any size.
        net, truth = jc.generate(n, 4, avg_degree=20, eta=n / 8)
    start = time.perf_counter()
    result = fitted(study, net, 4, method)
    seconds, eta = time.perf_counter() - start, np.median(result.eta)
    return {
        "Hubs": "Yes" if hubs else "No",
        "Method": method,
        "Settled": has_converged(result),
        "Planted η": f"{truth.eta:,.0f}",
        "Estimate": f"{eta:,.0f}",
        "Error, %": f"{100 * (eta / truth.eta - 1):+.1f}",
        "90% interval": interval(result),
        "Cosine similarity": jc.metrics.cosine_similarity(result, truth),
        "Seconds": f"{seconds:.0f}",
    }


def slashdot(study: Study, method: str) -> dict[str, Any]:
    net = study.network("soc-Slashdot0902.txt.gz")
    fold = next(make_folds(net, 5, seed=0))
    result = fitted(study, fold.training, 8, method)
    scores = score_fold(result, net, fold)
    return {
        "Method": method,
        "Settled": has_converged(result),
        "η": f"{np.median(result.eta):,.0f}",
        "90% interval": interval(result),
        "Joint log loss × 1,000": 1000 * scores["log_loss_joint"],
        "AUC, marginal": scores["auc_marginal"],
    }


def run(study: Study) -> None:
    n, kinds = study.size(100_000, 400), study.size((False, True), (True,))
    rows = [study.once(estimate, n, hubs, method) for hubs in kinds for method in METHODS]
    study.table("eta_at_scale", pd.DataFrame(rows))
    if not study.quick:
        study.table("eta_on_slashdot", pd.DataFrame([study.once(slashdot, x) for x in METHODS]))
