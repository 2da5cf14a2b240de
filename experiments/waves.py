"""Panels: what `analyze` claims of responses, how well it forecasts, and what both cost."""

import json
import sys
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import expit

import jcrep_jax as jc
from experiments.panels import KINDS, large_panel, planted_panel
from experiments.study import Study, data_file, in_fresh_process, seconds
from jcrep_jax.analysis.judging.verdict import waves_verdict
from jcrep_jax.evaluate.folds import last_wave_folds
from jcrep_jax.network.views import unordered_pairs

FIRST_SEED = 3000  # The model and the rules were tuned on lower seeds.
_ABSENT = dict.fromkeys((4, 5), "absent")
PANELS: dict[str, dict[str, Any]] = {
    "s50": {},
    "knecht": {"codes": {9: "unobserved", 10: "impossible"}},
    "vandebunt": {"codes": _ABSENT | dict.fromkeys((6, 9), "unobserved"), "weight": False},
    "baerveldt": {"groups": "school"},
}


def real_panel(name: str) -> jc.Network:
    ties, nodes = (data_file(f"{name}_{part}.csv") for part in ("waves", "nodes"))
    return jc.read_network(ties, waves="wave", nodes=nodes, **PANELS[name])


def claimed(study: Study, kind: str, seed: int) -> dict[str, Any]:
    net = planted_panel(kind, study.size(50, 14), 3, 10 * seed + KINDS.index(kind))
    found = jc.analyze(net, k=study.size(None, 1), seed=seed, progress=False)
    assert found.panel_models and found.responses is not None
    return {
        "verdict": found.waves_verdict,
        "plain": waves_verdict(found.panel_models[0]),
        "settled": found.settled,
        "ratio": found.responses.at[("with bonds", "either"), "odds_ratio"],
    }


def claims(runs: pd.DataFrame) -> pd.Series:
    counts = {
        f"{title}: “{claim}”": int((runs[column] == claim).sum())
        for title, column in (("Without bonds", "plain"), ("Verdict", "verdict"))
        for claim in ("more", "less")
    }
    counts |= {"Median odds ratio, with bonds": runs["ratio"].median()}
    return pd.Series(
        {"Panels": len(runs), "Settled": runs["settled"].sum(), **counts}, dtype=object
    )


def forecast(study: Study, name: str) -> dict[str, Any]:
    """The last wave from those before. Of two waves, each fifth of the second's pairs in turn."""
    whole, truths, chances, is_settled = real_panel(name), [], [], True
    last = whole.wave(whole.waves[-1])
    for fold in last_wave_folds(whole, 5, FIRST_SEED):
        i, j = np.hstack([(fold.first, fold.second), (fold.second, fold.first)])
        i, j = np.array([i, j])[:, last.tie_states(i, j) >= 0]
        found = jc.analyze(fold.training, seed=FIRST_SEED, progress=False)
        pairs = whole.pair_table(i, j)
        if fold.training.waves == whole.waves:
            ours = found.predictor.layer(whole.waves[-1]).predict(pairs)
        else:
            ours = found.forecast(pairs)
        truths.append(last.tie_states(i, j))
        peers = (_by_regression(fold.training, whole, i, j, n) for n in (2, 4))
        chances.append([ours["marginal"], *peers])
        is_settled &= found.settled
    truth, row = np.concatenate(truths), dict[str, Any]()
    for title, own in zip(("analyze", "Persistence", "Logistic"), np.hstack(chances), strict=True):
        row[title] = f"{jc.metrics.log_loss(truth, own):.3f}, {jc.metrics.auc(truth, own):.2f}"
    return row | {"Settled": is_settled}


def _by_regression(
    training: jc.Network, whole: jc.Network, i: NDArray, j: NDArray, n_terms: int
) -> NDArray:
    """On a constant, the own tie, its reverse and the two-paths in the wave before.

    The first two terms alone are persistence: one chance of keeping a tie, and one of forming it.
    """

    def terms(before: jc.Network, i: NDArray, j: NDArray) -> NDArray:
        ties = before.to_scipy().toarray()
        columns = np.ones(len(i)), ties[i, j], ties[j, i], np.log1p(ties @ ties)[i, j]
        return np.column_stack(columns[:n_terms])

    first, second = np.hstack([ends := unordered_pairs(whole), ends[::-1]])
    waves = list(training.layers.values())
    x = np.vstack([terms(wave, first, second) for wave in waves[:-1]])
    was, y = (
        np.hstack([w.tie_states(first, second) for w in part]) for part in (waves[:-1], waves[1:])
    )
    x, y = x[(y >= 0) & (was >= 0)], y[(y >= 0) & (was >= 0)]
    slopes = minimize(lambda b: np.logaddexp(0, x @ b).sum() - y @ x @ b, np.zeros(n_terms)).x
    return expit(terms(whole.wave(whole.waves[-2]), i, j) @ slopes)


def responses(study: Study, name: str) -> dict[str, Any]:
    found = jc.analyze(real_panel(name), seed=FIRST_SEED, progress=False)
    assert found.responses is not None
    cells = {
        f"{row}, {model}": "{odds_ratio:.2g} ({low:.2g} to {high:.2g})".format(**values)
        for (model, row), values in found.responses.iterrows()
        if row != "either"
    }
    return cells | {"Verdict": found.waves_verdict, "Settled": found.settled}


def gap_cost(study: Study, n_waves: int, silent: float) -> dict[str, Any]:
    """Of a gradient with bonds, where that share of 40 people miss each wave but the first."""
    rng = np.random.default_rng(FIRST_SEED)
    ties = (rng.random((n_waves, 40, 40)) < 0.1) * (1 - np.eye(40))
    is_silent = (rng.random((n_waves, 40, 1)) < silent) & (np.arange(n_waves) > 0)[:, None, None]
    nets = [jc.as_network(list(x), waves=True) for x in (ties, np.where(is_silent, np.nan, ties))]

    def per_step(net: jc.Network) -> float:
        """Without a warm-up the steps keep their first size, and the paths their full length."""
        start = time.perf_counter()
        post = jc.sample_posterior(
            net, 4, method="hmc", bonds=True, chains=1, warmup=0, draws=30, max_tree_depth=6
        )
        return (time.perf_counter() - start) / post.trace["leapfrogs"].sum()

    whole, with_gaps = np.min([[per_step(net) for net in nets] for _ in range(3)], axis=0)
    return {"Waves": n_waves, "Silent": silent, "µs": 1e6 * whole, "With gaps": with_gaps / whole}


def step_cost(n: int, sent: float) -> dict[str, Any]:
    """The difference between a long and a short run, so that the start and compiling drop out."""
    net = large_panel(n, sent, FIRST_SEED)

    def run(steps: int) -> None:
        jc.sample_posterior(net, 4, method="svi", bonds=True, steps=steps, draws=4, progress=False)

    run(25)
    cost = seconds(lambda: run(125)) - seconds(lambda: run(25))
    return {"Edges": sum(x.n_edges for x in net.layers.values()), "ms a step": 10 * cost}


def at_scale(study: Study, n: int, sent: float) -> dict[str, Any]:
    found = in_fresh_process("-m", __name__, n, sent)
    return {"Nodes": n, "Edges": found["Edges"], "ms a step": found["ms a step"], "GB": found["gb"]}


def run(study: Study) -> None:
    seeds = range(FIRST_SEED, FIRST_SEED + study.size(20, 1))
    cases = [(kind, seed) for seed in seeds for kind in study.size(KINDS, KINDS[:1])]
    rows = [{"Panels of": case[0], **study.once(claimed, *case)} for case in study.share(cases)]
    by_kind = pd.DataFrame(rows).groupby("Panels of", sort=False)
    study.table("waves_claims", by_kind.apply(claims).reset_index(), ".2f")
    if study.quick:
        return
    for task, names in ((forecast, study.share(PANELS)), (responses, ["s50"])):
        rows = [{"Panel": name, **study.once(task, name)} for name in names]
        study.table(f"waves_{task.__name__}", pd.DataFrame(rows))
    rows = [study.once(gap_cost, n_waves, 0.1) for n_waves in (3, 7)]
    study.table("waves_gaps", pd.DataFrame(rows), ".2f")
    rows = [study.once(at_scale, *size) for size in ((5000, 4), (50_000, 4), (5000, 40))]
    study.table("waves_scale", pd.DataFrame(rows), ".1f")


if __name__ == "__main__":
    warnings.simplefilter("ignore", jc.JCRepWarning)
    print(json.dumps(step_cost(int(sys.argv[1]), float(sys.argv[2]))))
