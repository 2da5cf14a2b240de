"""Which estimate of η to trust on a large planted network."""

import time
from typing import Any

import numpy as np
import pandas as pd

import jcrep_jax as jc
from experiments.scale import planted
from experiments.study import Study


def estimate(study: Study, n: int, method: str) -> dict[str, Any]:
    (net, truth), start, interval = planted(n), time.perf_counter(), ""
    if method == "SVI":
        result = jc.sample_posterior(
            net, 4, method="svi", **study.size({}, {"steps": 40, "draws": 10})
        )
        interval = "{:,.0f} to {:,.0f}".format(*result.eta_interval())
    else:
        result = jc.fit(net, 4, restarts=1, prior=jc.Prior() if method == "MAP" else None)
    eta = np.median(result.eta)
    return {
        "Method": method,
        "Planted η": f"{truth.eta:,.0f}",
        "Estimate": f"{eta:,.0f}",
        "Error, %": f"{100 * (eta / truth.eta - 1):+.1f}",
        "90% interval": interval,
        "Cosine similarity": jc.metrics.cosine_similarity(result, truth),
        "Seconds": f"{time.perf_counter() - start:.0f}",
    }


def run(study: Study) -> None:
    rows = [
        study.once(estimate, study.size(100_000, 400), x)
        for x in ("Maximum likelihood", "MAP", "SVI")
    ]
    study.table("eta_at_scale", pd.DataFrame(rows))
