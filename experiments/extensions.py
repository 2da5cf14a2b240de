"""Covariates and reciprocity by node, on simulated networks and the bats."""

from typing import Any

import numpy as np
import pandas as pd

import jcrep_jax as jc
from experiments.settled import until_settled
from experiments.study import Study
from jcrep_jax.covariates import absolute_difference, pair, receiver, same, sender
from jcrep_jax.results.convergence import has_converged
from jcrep_jax.simulate.sampler import draw_layer

PLANTED = {"sender x": 0.4, "receiver x": -0.3, "same group": 0.8, "difference in x": -0.6}


def simulated(study: Study, seed: int, present: bool) -> dict[str, Any]:
    n, rng = 50, np.random.default_rng([seed, present])
    net, (u, v, w, eta) = jc.generate(n, 2, avg_degree=16, eta=4, seed=seed)
    x, group, r = rng.normal(size=n), rng.integers(2, size=n), present * 0.8 * rng.normal(size=n)
    truth = present * np.array(list(PLANTED.values()))
    alike, apart = (
        m - m.mean() for m in (np.equal.outer(group, group), np.abs(np.subtract.outer(x, x)))
    )
    params = jc.Params(u * np.exp(truth[0] * x)[:, None], v * np.exp(truth[1] * x)[:, None], w, eta)
    terms = [jc.terms.matrix(alike, truth[2]), jc.terms.matrix(apart, truth[3], on="eta")]
    edges = draw_layer(params, [*terms, jc.terms.node_reciprocity(net, values=r)], net, rng)
    net = jc.Network(net.nodes, *edges, attributes=pd.DataFrame({"x": x, "group": group}))
    full = until_settled(
        study,
        net,
        2,
        covariates=[sender("x"), receiver("x"), same("group")],
        eta_covariates=[absolute_difference("x")],
        node_reciprocity=True,
        seed=seed,
    )
    plain = until_settled(study, net, 2, seed=seed)
    loo = jc.compare({"plain": plain, "full": full})
    gain = loo.at["full", "elpd"] - loo.at["plain", "elpd"]
    effects = full.effects(0.9)
    covered = ((effects["low"] <= truth) & (truth <= effects["high"])).to_numpy()
    return {
        "Settled": has_converged(plain) and has_converged(full),
        "β covered": covered[:3].mean(),
        "γ covered": float(covered[3]),
        "Correlation of r": np.corrcoef(full.node_reciprocity()["median"].sort_index(), r)[0, 1]
        if present
        else np.nan,
        "LOO gain": gain,
        "Gain above 0": float(gain > 0),
        "Gain above 2 SE": float(gain > 2 * loo["difference_se"].max()),
    }


def bats(study: Study, treatment: str) -> dict[str, Any]:
    net, relatedness, never_met = study.dataset(jc.datasets.bats)
    if treatment == "kept":
        never_met = never_met[jc.metrics.pair_states(net, never_met) == 0]
    net = net.hide(never_met)
    kinship = jc.sample_posterior(net, 2, covariates=[pair(relatedness, name="relatedness")])
    loo = jc.compare({"plain": jc.sample_posterior(net, 2), "kinship": kinship})
    effect = kinship.effects().iloc[0]
    return {
        "The three ties": treatment,
        "Settled": has_converged(kinship),
        "Kinship, β": "{:.2f} ({:.2f} to {:.2f})".format(*effect[["median", "low", "high"]]),
        "P(β > 0)": effect["prob_positive"],
        "Reciprocity, η": "{:.2f} ({:.2f} to {:.2f})".format(
            np.median(kinship.eta), *kinship.eta_interval()
        ),
        "P(η > 1)": kinship.prob_reciprocity,
        "LOO gain from kinship": (
            f"{loo.at['kinship', 'elpd'] - loo.at['plain', 'elpd']:.1f} "
            f"± {loo['difference_se'].max():.1f}"
        ),
    }


def run(study: Study) -> None:
    rows = []
    for present, count in ((True, study.size(20, 1)), (False, study.size(10, 1))):
        found = pd.DataFrame([study.once(simulated, seed, present) for seed in range(count)])
        rows.append(
            {"Effects": "planted" if present else "absent", "Networks": count, **found.mean()}
        )
    study.table("extensions_simulated", pd.DataFrame(rows), ".2f")
    study.table(
        "bats_kinship",
        pd.DataFrame([study.once(bats, x) for x in study.size(("hidden", "kept"), ("hidden",))]),
    )
