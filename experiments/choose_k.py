"""How often each score and rule finds the planted K, at N = 500 and average degree 30."""

from typing import Any

import pandas as pd

import jcrep_jax as jc
from experiments.study import Study
from jcrep_jax.evaluate.cross_validation import SCORES, choose_k


def choices(study: Study, k: int, seed: int) -> dict[str, Any]:
    net = jc.generate(study.size(500, 60), k, avg_degree=30, reciprocity=0.5, seed=seed)[0]
    cv = jc.cross_validate(net, seed=seed)
    others = {
        f"{score}, {rule}": choose_k(cv.scores, score, rule)
        for score in SCORES
        for rule in ("one_se", "best")
    }
    return {"default": cv.best_k} | others


def run(study: Study) -> None:
    # The rule's margin was set on seeds 0 to 9, so these are others.
    seeds = range(100, 100 + study.size(10, 1))
    hits = {
        f"K = {k}": (pd.DataFrame([study.once(choices, k, seed) for seed in seeds]) == k).sum()
        for k in study.size((2, 3, 5), (2,))
    }
    study.table("choose_k", pd.DataFrame(hits).reset_index(names="Score and rule"))
