"""How often 90% intervals hold the planted η, and the bias of point estimates."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

import jcrep_jax as jc
from experiments.settled import until_settled
from experiments.study import Study
from jcrep_jax.results.convergence import has_converged


def estimates(study: Study, n: int, eta: float, repeat: int) -> dict[str, Any]:
    seed = int(1000 * n + 10 * eta + repeat) + 500
    net = jc.generate(n, 2, avg_degree=8 + n / 15, eta=eta, seed=seed)[0]
    results: dict[str, jc.Fit | jc.Posterior] = {
        "Maximum likelihood": jc.fit(net, 2, restarts=4, prior=None),
        "MAP": jc.fit(net, 2, restarts=4, prior=jc.Prior()),
        "Default": jc.fit(net, 2, restarts=4),
        "NUTS": until_settled(study, net, 2, seed=seed),
        "SVI": jc.sample_posterior(net, 2, method="svi", seed=seed),
    }
    rows = []
    for method, result in results.items():
        row = {"Method": method, "eta": eta, "ratio": np.median(result.eta) / eta}
        if isinstance(result, jc.Posterior):
            low, high = result.eta_interval(0.9)
            row["Coverage"] = float(low <= eta <= high)
        rows.append(row | {"Settled": has_converged(result)})
    return {"rows": rows}


def run(study: Study) -> None:
    cases = itertools.product(
        study.size((30, 60, 100, 150), (30,)), (1, 4, 20), range(study.size(3, 1))
    )
    table = pd.DataFrame([row for case in cases for row in study.once(estimates, *case)["rows"]])
    by_method = table.groupby("Method", sort=False)
    ratios = table.pivot_table("ratio", "Method", "eta", "median", sort=False)
    summary = ratios.add_prefix("Estimate ÷ truth, η = ").assign(
        Networks=by_method.size(),
        Settled=by_method["Settled"].sum(),
        Coverage=by_method["Coverage"].mean(),
    )
    study.table("calibration", summary.reset_index(), ".2f")
