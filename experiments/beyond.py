"""Communities beyond covariates: whether `analyze` invents or misses them, and the effects."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_mutual_info_score

import jcrep_jax as jc
from experiments.study import Study, data_file
from experiments.villages import EFFECTS, village
from jcrep_jax.analysis import running
from jcrep_jax.analysis.planning import Request, make_plan
from jcrep_jax.analysis.running import choose_k
from jcrep_jax.fitting.job import Dataset
from jcrep_jax.fitting.posterior.settings import PosteriorModel
from jcrep_jax.results.convergence import has_converged

FIRST_SEED = 720  # The search was tuned on lower seeds.
SIZES = (60, 110, 300, 1000)


def first_model(net: jc.Network, covariates: list[Any], seed: int, method: str = "auto") -> Any:
    """`analyze`'s model of communities, by its own steps."""
    model = PosteriorModel(covariates=covariates)
    plan = make_plan(Request(Dataset.of(net, False), None, method, seed, False, model=model))
    choice = choose_k(plan)
    return running.of_communities(replace(plan, folds=None), choice).result


def in_village(study: Study, n: int, communities: int, seed: int) -> dict[str, Any]:
    net, covariates, truth = village(n, seed, communities=communities)
    post = first_model(net, covariates, seed)
    effects, true = post.effects(), np.array(list(EFFECTS.values()))
    return {
        "method": post.settings["method"],
        "right K": post.k == communities,
        "score": adjusted_mutual_info_score(truth, post.memberships()["community"]),
        "settled": has_converged(post),
        "covered": int(((effects["low"] < true) & (true < effects["high"])).sum()),
        "relatedness": effects["median"][0],
    }


def in_nicaragua(study: Study, method: str) -> dict[str, Any]:
    """The giver's word, with kinship and the log of the distance between homes."""
    pairs = pd.read_csv(data_file("nicaragua_pairs.csv.gz"))
    pairs["log distance"] = np.log1p(pairs["kl_distance"])
    ties, *matrices = (
        pairs.pivot(index="i_ID", columns="j_ID", values=name)
        for name in ("y.donor.oriented", "ij_deg_r", "log distance")
    )
    names = zip(matrices, EFFECTS, strict=True)
    covariates = [jc.covariates.pair(x.fillna(0), name=name) for x, name in names]
    post = first_model(jc.as_network(ties), covariates, FIRST_SEED, method)
    row = post.effects().loc[0, ["median", "low", "high"]].to_dict()
    return {"Method": method, "K": post.k, "Settled": has_converged(post), **row}


def run(study: Study) -> None:
    cases = [
        (n, communities, FIRST_SEED + number)
        for communities, count in study.size(((1, 5), (3, 3)), ())
        for number in range(count)
        for n in SIZES
    ]
    # Only the smallest take NUTS, and five are too few to show its coverage.
    cases += [(60, 1, FIRST_SEED + number) for number in study.size(range(5, 20), ())]
    if not cases:
        return
    rows = [
        {"Planted": case[1], "Nodes": case[0], **study.once(in_village, *case)}
        for case in study.share(cases)
    ]
    by_kind = pd.DataFrame(rows).groupby(["Planted", "Nodes", "method"])
    table = by_kind.sum().assign(
        networks=by_kind.size(), **by_kind[["score", "relatedness"]].median()
    )
    study.table("beyond", table.reset_index(), ".2f")
    real = [study.once(in_nicaragua, method) for method in ("hmc", "svi")]
    study.table("beyond_nicaragua", pd.DataFrame(real), ".1f")
