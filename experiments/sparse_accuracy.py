"""The sparse engine against the exact one, from the same start, with default options and K = 4.

Then its true gap against its target, with K = 8 on networks with hubs.
"""

from itertools import product
from typing import Any

import pandas as pd

import jcrep_jax as jc
from experiments.study import Study


def compare(study: Study, file: str) -> dict[str, Any]:
    net = study.network(file)
    start = jc.fit(net, 4, prior=None, restarts=1, max_iter=0, engine="exact")
    limit = study.size({}, {"max_iter": 10})
    exact, sparse = (
        jc.fit(net, 4, prior=None, init=start, engine=name, **limit) for name in ("exact", "sparse")
    )
    value = sparse.exact_log_likelihood()
    return {
        "Network": file,
        "Exact engine's log L": f"{exact.log_likelihood:,.0f}",
        "Sparse fit below it, %": 100 * (value / exact.log_likelihood - 1),
        "η differs, %": 100 * (sparse.eta / exact.eta - 1),
        "Gap": f"{value - sparse.log_likelihood:.1f}",
        "Estimated gap": f"{sparse.log_likelihood_gap:.1f}",
    }


def on_hubs(study: Study, file: str, has_prior: bool) -> dict[str, Any]:
    options = {"prior": jc.Prior()} if has_prior else {"prior": None, "max_iter": 300}
    fit = jc.fit(study.network(file), 8, engine="sparse", restarts=1, **options)
    value = fit.exact_log_likelihood()
    target = fit.settings["sparse_error"] * abs(value)
    return {
        "Network": file,
        "Fit": "MAP" if has_prior else "Maximum likelihood, 300 iterations",
        "True gap over the target": (value - fit.log_likelihood) / target,
        "Estimated gap over the target": fit.log_likelihood_gap / target,
    }


def run(study: Study) -> None:
    files = ["email-Eu-core.txt.gz", "polblogs.mtx", "Wiki-Vote.txt"]
    rows = [study.once(compare, file) for file in study.size(files, files[:1])]
    study.table("sparse_accuracy", pd.DataFrame(rows))
    if not study.quick:
        cases = product(("Wiki-Vote.txt", "soc-Slashdot0902.txt.gz"), (True, False))
        rows = [study.once(on_hubs, *case) for case in cases]
        study.table("sparse_hubs", pd.DataFrame(rows), ".2f")
