"""How often the planted K is found: where ties are many, and where they are few."""

from typing import Any

import pandas as pd

import jcrep_jax as jc
from experiments.study import Study
from jcrep_jax.analysis.planning import Request, make_plan
from jcrep_jax.analysis.running import choose_k as choose_as_analyze
from jcrep_jax.fitting.job import Dataset


def choices(study: Study, k: int, seed: int) -> dict[str, Any]:
    net = jc.generate(study.size(500, 60), k, avg_degree=30, reciprocity=0.5, seed=seed)[0]
    cv = jc.cross_validate(net, seed=seed)
    return {"Found": cv.best_k == k}


def thin(study: Study, n: int, k: int, seed: int) -> dict[str, Any]:
    net = jc.generate(n, k, avg_degree=7, reciprocity=0.4, mixing=0.05, seed=seed)[0]
    shared = {"seed": seed, "progress": False}
    return {
        "cross_validate": jc.cross_validate(net, **shared).best_k,
        "analyze": choose_as_analyze(make_plan(Request(Dataset(net, False), **shared))).k,
    }


def run(study: Study) -> None:
    seeds = range(200, 200 + study.size(10, 1))  # The rule was tuned on lower seeds.
    hits = {
        f"K = {k}": sum(study.once(choices, k, seed)["Found"] for seed in seeds)
        for k in study.size((2, 3, 5), (2,))
    }
    study.table("choose_k", pd.DataFrame([hits]))
    hits = {
        f"N = {n:,}, K = {k}": (pd.DataFrame([study.once(thin, n, k, s) for s in seeds]) == k).sum()
        for n in study.size((40, 600), (20,))
        for k in study.size((1, 3), (1,))
    }
    study.table("choose_k_thin", pd.DataFrame(hits).reset_index(names="Chosen by"))
