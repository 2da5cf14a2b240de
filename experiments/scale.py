"""Time and memory on Slashdot, and on planted networks of up to a million nodes (Linux)."""

import json
import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd

import jcrep_jax as jc
from experiments.study import (
    Study,
    data_file,
    in_fresh_process,
    plain_iteration,
    seconds,
    seconds_per_iteration,
)


def planted(n: int) -> tuple[jc.Network, jc.Params]:
    """K = 4 and ten edges a node, with the η that returns about half of them at any size."""
    return jc.generate(n, 4, avg_degree=20, eta=n / 8)


def drawing(n: int) -> dict[str, Any]:
    return {"seconds": seconds(lambda: planted(n), 3)}


def fitting(n: int) -> dict[str, Any]:
    net, truth = planted(n)
    fits = []
    elapsed = seconds(lambda: fits.append(jc.fit(net, 4, prior=jc.Prior(), restarts=1)))
    fit = fits.pop()
    return {
        "edges": net.n_edges,
        "seconds": elapsed,
        "iterations": fit.n_iter,
        "converged": fit.converged,
        "cosine": jc.metrics.cosine_similarity(fit, truth),
        "iteration": seconds_per_iteration(
            net, fit.params, 9 if n > 2e5 else 29, 2, accelerate=False
        ),
        "missing": seconds(fit.missing_links),
        "check": seconds(lambda: jc.goodness_of_fit(fit, draws=2)) / 3,
    }


def planted_size(study: Study, n: int) -> dict[str, Any]:
    drawn, fitted = (in_fresh_process("-m", __name__, task, n) for task in ("drawing", "fitting"))
    return {
        "Edges": fitted["edges"],
        "Drawing, s": drawn["seconds"],
        "Drawing, GB": drawn["gb"],
        "Plain iteration, s": fitted["iteration"],
        "MAP fit, s": fitted["seconds"],
        "Its iterations": fitted["iterations"] if fitted["converged"] else np.nan,
        "Cosine similarity": fitted["cosine"],
        "missing_links, s": fitted["missing"],
        "A goodness-of-fit draw, s": fitted["check"],
        "Peak over all of these, GB": fitted["gb"],
    }


def slashdot(study: Study) -> dict[str, Any]:
    path, folder = data_file("soc-Slashdot0902.txt.gz"), study.folder / "slashdot"
    whole = in_fresh_process("-m", "jcrep_jax", "fit", path, "-k", 4, "-o", folder, "--json")
    fit = jc.load(folder / "fit.npz")
    iteration, products = plain_iteration(fit.network, fit.params)
    return {
        "Whole command, s": whole["process_seconds"],
        "GB": whole["gb"],
        "Restarts": fit.settings["restarts"],
        "Iterations": fit.n_iter,
        "Converged": fit.converged,
        "Exact log L": f"{fit.exact_log_likelihood():,.0f}",
        "Plain iteration, ms": 1000 * iteration,
        "In CSR products": products,
    }


def run(study: Study) -> None:
    sizes = study.size((100_000, 1_000_000), (5_000,))
    table = pd.DataFrame({f"N = {n:,}": study.once(planted_size, n) for n in sizes})
    table["Ratio"] = table.iloc[:, -1] / table.iloc[:, 0]
    study.table("planted_scale", table.reset_index(names=""), ",.2f")
    if not study.quick:
        study.table("slashdot", pd.DataFrame([study.once(slashdot)]), ".2f")


if __name__ == "__main__":
    warnings.simplefilter("ignore", jc.JCRepWarning)
    print(json.dumps({"drawing": drawing, "fitting": fitting}[sys.argv[1]](int(sys.argv[2]))))
