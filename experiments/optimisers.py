"""EM, accelerated EM, Adam and L-BFGS: the same MAP objective from the same start, against time."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jcrep_jax as jc
from experiments.study import SMALL_NETWORKS, Study, seconds
from jcrep_jax.plot.style import community_colours

METHODS = {
    "EM": {"accelerate": False},
    "Accelerated EM": {},
    "Adam": {"method": "gradient", "optimizer": "adam"},
    "L-BFGS": {"method": "gradient", "optimizer": "lbfgs"},
}
NETWORKS = {
    "High school": SMALL_NETWORKS["High school"],
    "UK faculty": SMALL_NETWORKS["UK faculty"],
    "email-Eu-core": ("email-Eu-core.txt.gz", 4),
}


def race(study: Study, name: str, method: str) -> dict[str, Any]:
    net, k = study.network(NETWORKS[name][0]), NETWORKS[name][1]
    # A few shared iterations first, so that all four set out for the same optimum.
    start = jc.fit(net, k, prior=jc.Prior(), restarts=1, max_iter=10, accelerate=False).params

    def fit(**limits: Any) -> jc.Fit:
        return jc.fit(net, k, prior=jc.Prior(), init=start, tol=1e-9, **METHODS[method], **limits)

    result = fit()
    elapsed = seconds(fit, 1 if net.n_nodes > 500 else 5) - seconds(lambda: fit(max_iter=0), 3)
    return {"objective": result.history["objective"].cummax().to_numpy(), "seconds": elapsed}


def run(study: Study) -> None:
    names = study.size(list(NETWORKS), ["High school"])
    figure, rows = Figure((4 * len(names), 3.4), layout="constrained"), []
    for name, ax in zip(names, figure.subplots(1, len(names), squeeze=False)[0], strict=True):
        runs = {method: study.once(race, name, method) for method in METHODS}
        best = max(run["objective"][-1] for run in runs.values())
        for (method, run), colour, dashes in zip(
            runs.items(), community_colours(4), ("-", "--", "-.", ":"), strict=True
        ):
            short = 1 - best / np.array(run["objective"])
            times = np.linspace(0, 1000 * run["seconds"], len(short))
            ax.loglog(times[1:], np.maximum(short[1:], 1e-9), dashes, color=colour, label=method)
            near = np.flatnonzero(np.array(run["objective"]) >= run["objective"][-1] * (1 + 1e-5))[
                0
            ]
            rows.append(
                {
                    "Network": name,
                    "Method": method,
                    "Final objective": run["objective"][-1],
                    "Iterations to 1e-5 of it": near,
                    "Milliseconds": times[near],
                }
            )
        ax.set(title=name, xlabel="Milliseconds", ylabel="Relative distance from the best")
    figure.axes[0].legend(frameon=False)
    study.figure("optimisers", figure)
    study.table("optimisers", pd.DataFrame(rows))
