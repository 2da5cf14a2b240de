"""How often 90% intervals hold the planted η, and the bias of point estimates."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

import jcrep_jax as jc
from experiments.study import Study

SHORT_NUTS = {"chains": 2, "warmup": 200, "draws": 300}


def estimates(study: Study, n: int, eta: float, repeat: int) -> dict[str, Any]:
    seed = int(1000 * n + 10 * eta + repeat) + 500
    net = jc.generate(n, 2, avg_degree=8 + n / 15, eta=eta, seed=seed)[0]
    found = {
        "Maximum likelihood": [jc.fit(net, 2, restarts=4).eta],
        "MAP": [jc.fit(net, 2, restarts=4, prior=jc.Prior()).eta],
    }
    for method, options in (("nuts", SHORT_NUTS), ("svi", {})):
        post = jc.sample_posterior(net, 2, method=method, seed=seed, **options)
        found[method.upper()] = [np.median(post.eta), *post.eta_interval(0.9)]
    return found


def run(study: Study) -> None:
    cases = itertools.product(
        study.size((30, 60, 100, 150), (30,)), (1, 4, 20), range(study.size(3, 1))
    )
    rows = []
    for n, eta, repeat in cases:
        for method, (middle, *ends) in study.once(estimates, n, eta, repeat).items():
            covered = float(ends[0] <= eta <= ends[1]) if ends else np.nan
            width = np.log(ends[1] / ends[0]) if ends else np.nan
            rows.append(
                {
                    "Method": method,
                    "n": n,
                    "eta": eta,
                    "ratio": middle / eta,
                    "covered": covered,
                    "width": width,
                }
            )
    table = pd.DataFrame(rows)
    by_method = table.groupby("Method", sort=False)
    summary = table.pivot_table("ratio", "Method", "eta", "median", sort=False).add_prefix(
        "Estimate ÷ truth, η = "
    )
    summary = summary.assign(
        Networks=by_method.size(),
        Coverage=by_method["covered"].mean(),
        **{"Width in log η": by_method["width"].mean()},
    )
    study.table("calibration", summary.reset_index(), ".2f")
