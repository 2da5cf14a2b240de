"""EM, accelerated EM, Adam and L-BFGS: the same MAP objective from the same start, against time."""

import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jcrep_jax as jc
from experiments.study import SMALL_NETWORKS, Study
from jcrep_jax.engines.planner import Planner
from jcrep_jax.inference.em import AcceleratedEM, PlainEM
from jcrep_jax.inference.gradient import gradient_method
from jcrep_jax.inference.loop import Method, Problem, Status, advance, begin
from jcrep_jax.model.params import Structure
from jcrep_jax.plot.style import community_colours

METHODS: dict[str, Callable[[], Method]] = {
    "EM": PlainEM,
    "Accelerated EM": AcceleratedEM,
    "Adam": lambda: gradient_method("adam"),
    "L-BFGS": lambda: gradient_method("lbfgs"),
}
NETWORKS = {
    "High school": SMALL_NETWORKS["High school"],
    "UK faculty": SMALL_NETWORKS["UK faculty"],
    "email-Eu-core": ("email-Eu-core.txt.gz", 4),
}
STOPS = np.unique(np.geomspace(2, 2001, 40).astype(int)).tolist()


def race(study: Study, name: str, method: str) -> dict[str, Any]:
    """Times the compiled loop itself: on a small network, a fit's set-up would drown it."""
    net, structure = study.network(NETWORKS[name][0]), Structure(NETWORKS[name][1])
    # A few shared iterations first, so that all four set out for the same optimum.
    start = jc.fit(net, structure.k, prior=jc.Prior(), restarts=1, max_iter=10, accelerate=False)
    starts = jax.tree.map(np.asarray, structure.split(start.params))
    stepper, laps = METHODS[method](), []
    with jax.enable_x64(True):
        data = Planner(net, None).data_for(start.params)
        problem = jax.device_put(Problem(data, {}, jc.Prior().gammas(), structure))
        for _ in range(2 if net.n_nodes > 500 else 20):
            runs, lap = begin(stepper, problem, starts, 0), []
            for stop in STOPS:
                started = time.perf_counter()
                runs, _ = jax.block_until_ready(advance(stepper, 0, problem, runs, stop, 1e-9))
                elapsed = time.perf_counter() - started
                lap.append((int(runs.steps) - 1, elapsed, float(runs.state.objective)))
                if runs.status != Status.RUNNING:
                    break
            laps.append(lap)
    iterations, elapsed, objective = np.min(laps, axis=0).T
    return {"iterations": iterations, "ms": 1000 * np.cumsum(elapsed), "objective": objective}


def run(study: Study) -> None:
    names = study.size(list(NETWORKS), ["High school"])
    figure, rows = Figure((4 * len(names), 3.4), layout="constrained"), []
    for name, ax in zip(names, figure.subplots(1, len(names), squeeze=False)[0], strict=True):
        runs = {method: pd.DataFrame(study.once(race, name, method)) for method in METHODS}
        best = max(run["objective"].max() for run in runs.values())
        for (method, run), colour, dashes in zip(
            runs.items(), community_colours(4), ("-", "--", "-.", ":"), strict=True
        ):
            short = np.maximum(1 - best / run["objective"], 1e-9)
            ax.loglog(run["ms"], short, dashes, color=colour, label=method)
            final = run["objective"].max()
            near = run[run["objective"] >= final * (1 + 1e-5)].iloc[0]
            rows.append(
                {
                    "Network": name,
                    "Method": method,
                    "Final objective": f"{final:,.3f}",
                    "Iterations to 1e-5 of it": int(near["iterations"]),
                    "Milliseconds": near["ms"],
                }
            )
        ax.set(title=name, xlabel="Milliseconds", ylabel="Relative distance from the best")
        ax.tick_params(which="minor", labelbottom=False)
    figure.axes[0].legend(frameon=False)
    study.figure("optimisers", figure)
    study.table("optimisers", pd.DataFrame(rows), ",.1f")
