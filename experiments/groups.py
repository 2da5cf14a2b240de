"""Studies of many classes: coverage and pooling; the Polish classes."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import jcrep_jax as jc
from experiments.settled import until_settled
from experiments.structures import planted_classes
from experiments.study import Study, data_file
from jcrep_jax.results.convergence import has_converged

FIRST_SEED = 2000  # Nothing was tuned on these.
NUTS = {"max_tree_depth": 5, "precision": "float32"}
SPREAD = 0.5  # of log η among the classes


def _sizes(study: Study) -> list[int]:
    """The same in every study, so that all share their compilations."""
    return study.size([18, 20, 22, 24, 26] * 4, [10, 10])


def _log_etas(count: int, seed: int) -> np.ndarray:
    return np.log(6) + SPREAD * np.random.default_rng([seed, 1]).normal(size=count)


def pooled(study: Study, seed: int, and_alone: bool) -> dict[str, Any]:
    sizes = _sizes(study)
    truth = _log_etas(len(sizes), seed)
    net, classes = planted_classes(sizes, np.exp(truth), seed)
    post = until_settled(study, net, 1, seed=seed, **NUTS)
    table, (low, high) = np.log(post.groups()), post.eta_interval()
    found = {
        "Settled": has_converged(post),
        "Typical η covered": low <= 6 <= high,
        "Groups' η covered": np.mean((table["low"] <= truth) & (truth <= table["high"])),
    }
    if not and_alone:
        return found
    each = [until_settled(study, x, 1, seed=seed, **NUTS) for x in classes]
    alone = [np.median(x.eta) for x in each]
    return found | {
        "Classes settled alone": np.mean([has_converged(x) for x in each]),
        "Error in log η, pooled": np.sqrt(np.mean((table["eta"] - truth) ** 2)),
        "Error, each class alone": np.sqrt(np.mean((np.log(alone) - truth) ** 2)),
    }


def polish(study: Study) -> dict[str, Any]:
    roster = data_file("polish_classes_nodes.csv")
    net = study.network("polish_classes_edges.csv", groups="class", nodes=roster)
    sex = next(name for name in net.attributes if name.lower() in ("sex", "gender"))
    covariates = [jc.covariates.same(sex)]
    post = until_settled(study, net, 2, covariates=covariates, chains=4, draws=300, seed=FIRST_SEED)
    table = post.groups()[["eta", "low", "high"]]
    table.loc["typical"] = np.median(post.eta), *post.eta_interval()
    table.loc["same sex, odds ratio"] = np.exp(
        post.effects().iloc[0][["median", "low", "high"]].to_numpy(float)
    )
    return {
        "Class": list(map(str, table.index)),
        "η": ["{:.1f} ({:.1f} to {:.1f})".format(*x) for x in table.to_numpy()],
        "Settled": has_converged(post),
    }


def run(study: Study) -> None:
    cases = study.share((FIRST_SEED + number, number < 20) for number in range(study.size(60, 1)))
    table = pd.DataFrame([study.once(pooled, *case) for case in cases])
    table["Typical η covered, given each class's true η"] = [
        stats.ttest_1samp(_log_etas(len(_sizes(study)), seed), np.log(6)).pvalue > 0.1
        for seed, _ in cases
    ]
    study.table("groups_pooled", table.mean().to_frame().T, ".2f")
    if not study.quick:
        study.table("groups_polish", pd.DataFrame(study.once(polish)))
