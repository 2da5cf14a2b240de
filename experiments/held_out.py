"""Held-out prediction in one 5-fold split; NUTS's speed."""

from typing import Any

import numpy as np
import pandas as pd

import jcrep_jax as jc
from experiments.study import SMALL_NETWORKS, Study, seconds

METHODS = {
    "Maximum likelihood": {"prior": None},
    "MAP": {},
    "Posterior": {"method": "nuts", "chains": 1, "draws": 500},
}
SEED = 3000
COLUMNS = ["auc_marginal", "auc_conditional", "log_loss_conditional"]
QUICK_NUTS = {"chains": 1, "draws": 30, "warmup": 30}


def split(study: Study, name: str, method: str, seed: int) -> dict[str, Any]:
    file, k = SMALL_NETWORKS[name]
    options = METHODS[method] | (QUICK_NUTS if study.quick and method == "Posterior" else {})
    return jc.cross_validate(study.network(file), k, seed=seed, **options).means.loc[k].to_dict()


def sampler(study: Study, seed: int) -> dict[str, Any]:
    net, found = study.network("highschool_data.dat"), []
    options = study.size({}, QUICK_NUTS)
    jc.sample_posterior(net, 4, **options | {"draws": 4, "chains": 1})
    elapsed = seconds(lambda: found.append(jc.sample_posterior(net, 4, seed=seed, **options)))
    r_hat, ess = found[0].diagnostics.loc["log_eta", ["r_hat", "ess"]]
    return {
        "Seed": seed,
        "R-hat": r_hat,
        "ESS": round(ess),
        "Divergences": found[0].divergences,
        "ESS per second": round(ess / elapsed),
    }


def run(study: Study) -> None:
    rows = []
    for name in study.size(SMALL_NETWORKS, ["High school"]):
        for method in METHODS:
            scores = pd.Series(study.once(split, name, method, SEED))
            rows.append({"Network": name, "Method": method, **scores[COLUMNS]})
        net = study.network(SMALL_NETWORKS[name][0])
        p = net.n_edges / (net.n_nodes * (net.n_nodes - 1))
        constant = -p * np.log(p) - (1 - p) * np.log(1 - p)
        rows.append(
            {
                "Network": name,
                "Method": "A constant",
                **dict(zip(COLUMNS, (0.5, 0.5, constant), strict=True)),
            }
        )
    study.table("held_out", pd.DataFrame(rows))
    seeds = range(SEED, SEED + study.size(3, 1))  # The warm-up was tuned on lower ones.
    study.table("nuts_speed", pd.DataFrame([study.once(sampler, seed) for seed in seeds]))
