"""η and the true ties from surveys with both sides' reports, or a cap, by `analyze`'s own steps."""

import time
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import jcrep_jax as jc
from experiments import everyday, surveys
from experiments.study import Study, data_file, in_fresh_process
from experiments.verdicts import judged
from jcrep_jax.analysis.judging.verdict import can_tell_repetition
from jcrep_jax.results.convergence import has_converged

FIRST_SEED = 9000  # The priors were tried on seeds below 100.
# A survey's rule, the true η, how many networks, and how many seeds to skip, as a rule was mended
# after seeing those.
DESIGNS = (
    *((habit, 8, 4, 50 * (habit == "capped")) for habit in surveys.HABITS),
    ("random", 8, 20, 0),
    *((habit, 1, 8, 70 * (habit == "capped")) for habit in surveys.HABITS),
    ("strongest", 1, 10, 70),
    ("strongest", 8, 10, 0),
    ("random", 1, 10, 0),
    *((habit, 1, 6, 50) for habit in surveys.THIN_EVIDENCE),
)
# Too large for chains. Their true ties have many causes at once, and none answers another.
VILLAGES = tuple(product(list(everyday.SETTINGS)[-4:], surveys.HABITS[:4]))
SIZES = (2000, 20_000)
_RULES = list(dict.fromkeys(rule for rule, *_ in DESIGNS))


def surveyed(study: Study, rule: str, eta: float, seed: int, sent: float = 6) -> dict[str, Any]:
    rng = np.random.default_rng([seed, _RULES.index(rule), eta])
    truth = surveys.Truth.drawn(eta, rng, study.size(surveys.N_NODES, 21), sent)
    net = (surveys.capped if rule in ("random", "strongest") else surveys.both_sides)(
        truth, rule, rng
    )
    found, post = judged(net, study.size(None, 1), seed, is_null=eta == 1)
    naive = {
        x: jc.fit_blocks(net.reading(x), post.k, progress=False).eta for x in ("source", "union")
    }
    found |= naive | {"cap": net.cap, "can_tell": can_tell_repetition(post)}
    if net.by_target:
        ties = post.true_ties()
        is_real = truth.ties[ties["source"].to_numpy(int), ties["target"].to_numpy(int)]
        counted = ties[["by_source", "by_target"]].sum(axis=1)
        for name, score in (("model", ties["probability"]), ("counting", counted)):
            found[f"precision_{name}"] = average_precision(is_real, score.to_numpy(float))
    return found


def in_village(study: Study, setting: str, habit: str) -> dict[str, Any]:
    seed, n = FIRST_SEED + VILLAGES.index((setting, habit)), 220
    ties, home = everyday.drawn(setting, n, seed).to_scipy().toarray() > 0, np.arange(n) // 4
    truth = surveys.Truth(ties, ties, home[:, None] == home)
    net = surveys.both_sides(truth, habit, np.random.default_rng(seed))
    found = judged(net, None, seed, is_null=False)[0]
    etas = {name: found[name]["eta"] for name in ("communities", "closeness", "circles")}
    return {"Setting": setting, "Settled": found["is_settled"], "Verdict": found["verdict"], **etas}


def average_precision(is_real: np.ndarray, score: np.ndarray) -> float:
    """Among the reported ties. Equal scores come in a random order, on average over 20."""
    found = []
    for noise in np.random.default_rng(0).random((20, len(score))):
        hits = is_real[np.lexsort((noise, -score))]
        found.append((np.cumsum(hits) / np.arange(1, len(hits) + 1))[hits].mean())
    return float(np.mean(found))


def summary(table: pd.DataFrame) -> pd.Series:
    truth = table["truth"]
    covers = truth.between(table["communities.low"], table["communities.high"])
    precision = table.reindex(columns=["precision_model", "precision_counting"])
    return pd.Series(
        {
            "Networks": len(table),
            "Settled": int(table["is_settled"].sum()),
            "Cap recognised": int(table["cap"].count()),
            "Cannot tell": int((~table["can_tell"]).sum()),
            "Union": table["union"].median(),
            "Sender's word": table["source"].median(),
            "Model": table["communities.eta"].median(),
            "Covered": int(covers.sum()),
            "“More”": int((table["verdict"] == "more").sum()),
            "“Less”": int((table["verdict"] == "less").sum()),
            "Precision, model": precision["precision_model"].mean(),
            "Precision, counting": precision["precision_counting"].mean(),
            "Model ahead": int((precision.diff(axis=1).iloc[:, 1] < 0).sum()),
        },
        dtype=object,
    )


def nicaragua(study: Study) -> dict[str, Any]:
    return in_fresh_process(
        *("-m", "jcrep_jax", "analyze", data_file("nicaragua_pairs.csv.gz"), "--json"),
        *("--nodes", data_file("nicaragua_nodes.csv"), "--reports", "y.donor.oriented,y"),
        *("--pair", "ij_deg_r", "--pair", "kl_distance", "-o", study.folder / "nicaragua"),
    )


def at_scale(study: Study, n: int) -> dict[str, Any]:
    """Four communities with η = 50, a recall of 0.7, and half of the names repeated one way."""
    rng = np.random.default_rng(FIRST_SEED)
    true, _ = jc.generate(n, 4, avg_degree=20, eta=50, seed=FIRST_SEED)
    ties = np.array([true.sources, true.targets]).T
    gives, gets = (x[rng.random(len(x)) < 0.7] for x in (ties, ties[:, ::-1]))
    gets = np.vstack([gets, gives[rng.random(len(gives)) < 0.5]])
    sides = [pd.DataFrame(x, columns=["source", "target"]) for x in (gives, gets)]
    net = jc.as_network(sides, questions=("gives", "gets"), blank="zero")
    start = time.perf_counter()
    post = jc.sample_posterior(net, 4, method="svi", blocks=True, draws=100, progress=False)
    found = {"Seconds": time.perf_counter() - start, "Settled": has_converged(post)}
    return {"Nodes": n, "Reports": len(gives) + len(gets), "η": np.median(post.eta), **found}


def run(study: Study) -> None:
    designs = study.size(DESIGNS, [("echo forwards", 8, 1, 0)])
    cases: list[tuple] = [
        (x, eta, FIRST_SEED + skip + at) for x, eta, count, skip in designs for at in range(count)
    ]
    cases += [
        (x, 8, FIRST_SEED + 100 + at, 10) for x in surveys.HABITS for at in range(study.size(4, 0))
    ]
    rows = [
        {"Survey": x[0], "truth": x[1], "Sent": (*x, 6)[3], **study.once(surveyed, *x)}
        for x in study.share(cases)
    ]
    table = pd.json_normalize(rows)
    both = table[table["Survey"].isin(surveys.HABITS)].assign(Survey="both sides, all")
    table = pd.concat([table, both], ignore_index=True)
    by_rule = table.assign(η=table["truth"]).groupby(["η", "Sent", "Survey"])
    study.table("reports", by_rule.apply(summary).reset_index(), ".2f")
    if not study.quick:
        rows = [study.once(in_village, *x) for x in study.share(VILLAGES)]
        study.table("reports_villages", pd.DataFrame(rows), ".1f")
        study.table("reports_scale", pd.DataFrame([study.once(at_scale, x) for x in SIZES]), ".1f")
        found = study.once(nicaragua)
        print(f"Nicaragua: {found['process_seconds']:.0f} s.", *found["answer"].values(), sep="\n")
