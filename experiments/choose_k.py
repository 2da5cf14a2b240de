"""How often the planted K is found: by each score and rule, and where ties are few."""

from typing import Any

import pandas as pd

import jcrep_jax as jc
from experiments.study import Study
from jcrep_jax.analysis.choices import choose_k as choose_as_analyze
from jcrep_jax.analysis.request import Request
from jcrep_jax.evaluate.choosing import choose_k
from jcrep_jax.evaluate.cross_validation import SCORES
from jcrep_jax.fitting.dataset import Dataset


def choices(study: Study, k: int, seed: int) -> dict[str, Any]:
    net = jc.generate(study.size(500, 60), k, avg_degree=30, reciprocity=0.5, seed=seed)[0]
    cv = jc.cross_validate(net, seed=seed)
    others = {
        f"{score}, {rule}": choose_k(cv.scores, score, rule)
        for score in SCORES
        for rule in ("one_se", "best")
    }
    return {"default": cv.best_k} | others


def thin(study: Study, n: int, k: int, seed: int) -> dict[str, Any]:
    net = jc.generate(n, k, avg_degree=7, reciprocity=0.4, mixing=0.05, seed=seed)[0]
    shared = {"seed": seed, "progress": False}
    return {
        "cross_validate": jc.cross_validate(net, **shared).best_k,
        "analyze": choose_as_analyze(Request(Dataset(net, False), **shared))[0].best_k,
    }


def run(study: Study) -> None:
    # The rule's margin was set on seeds 0 to 9, so these are others.
    seeds = range(100, 100 + study.size(10, 1))
    hits = {
        f"K = {k}": (pd.DataFrame([study.once(choices, k, seed) for seed in seeds]) == k).sum()
        for k in study.size((2, 3, 5), (2,))
    }
    study.table("choose_k", pd.DataFrame(hits).reset_index(names="Score and rule"))
    hits = {
        f"N = {n:,}, K = {k}": (pd.DataFrame([study.once(thin, n, k, s) for s in seeds]) == k).sum()
        for n in study.size((40, 600), (20,))
        for k in study.size((1, 3), (1,))
    }
    study.table("choose_k_thin", pd.DataFrame(hits).reset_index(names="Chosen by"))
