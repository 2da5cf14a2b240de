"""The model with closeness: η on large networks, prediction, clustering, memory and cost."""

from typing import Any

import numpy as np
import pandas as pd

import jcrep_jax as jc
from experiments.structures import KINDS, planted
from experiments.study import Study, seconds
from jcrep_jax.analysis.claims.verdict import direction

SEED = 7000  # The model and the rules were tuned on lower seeds.
SMALL = {"chains": 2, "warmup": 150, "draws": 200, "max_tree_depth": 6, "precision": "float32"}
LARGE = {"method": "svi", "draws": 100, "precision": "float32"}
REAL = {
    "Prison": ("PRISON.DAT", 6),
    "High school": ("highschool_data.dat", 4),
    "Bats": ("bats_lick_matrix.csv", 2),
    "UK faculty": ("UKfaculty_edges.csv", 4),
    "polblogs": ("polblogs.mtx", 8),
    "email-Eu-core": ("email-Eu-core.txt.gz", 16),
}


def by_svi(study: Study, kind: str, n: int, eta: float) -> dict[str, Any]:
    net, k = planted(kind, n, eta, SEED + 10 * KINDS.index(kind) + (eta > 1)), 3
    found = jc.analyze(net, k=k, method="svi", groups=False, progress=False)
    plain, near = found.result, found.closeness
    return {
        "Structure": kind,
        "N": f"{n:,}",
        "η": eta,
        "Plain": np.median(plain.eta),
        "Its claim": direction(plain),
        "Closeness": np.median(near.eta),
        "Verdict": found.verdict,
        "Settled": found.settled,
    }


def _options(study: Study, net: jc.Network) -> dict[str, Any]:
    if study.quick:
        return LARGE | {"steps": 50}
    return LARGE if net.n_nodes > 500 else SMALL | {"method": "nuts"}


def held_out(study: Study, name: str) -> dict[str, Any]:
    file, k = REAL[name]
    net = study.network(file)
    folds = study.size(2 if net.n_nodes > 500 else 5, 1)
    options = _options(study, net) | {"seed": SEED, "max_folds": folds}
    plain, near = (
        jc.cross_validate(net, each, closeness=x, **options).means.at[each, "log_loss_joint"]
        for each, x in ((k, False), (2, True))
    )
    return {
        "Plain": f"{plain:.4f}",
        "Closeness": f"{near:.4f}",
        "Change": f"{near / plain - 1:+.1%}",
    }


def clustering(study: Study, name: str) -> dict[str, Any]:
    file, k = REAL[name]
    net, row = study.network(file), {}
    for label, each, closeness in (("plain", k, False), ("closeness", 2, True)):
        post = jc.sample_posterior(
            net, each, closeness=closeness, seed=SEED, **_options(study, net)
        )
        found = jc.goodness_of_fit(post, draws=20 if net.n_nodes > 500 else 100).table
        row |= {"Clustering": found.at["clustering", "observed"]}
        row |= {f"Draws, {label}": found.at["clustering", "mean"]}
        row |= {f"η, {label}": f"{np.median(post.eta):.2g}"}
    return dict(sorted(row.items(), key=lambda item: item[0].split(",")[0]))


def step_cost(study: Study, n: int) -> dict[str, Any]:
    """The difference between a long and a short run, so that the start and compiling drop out."""
    row = {}
    for size in (n, 10 * n):
        net = planted("plane", size, 20, SEED)

        def run(steps: int, net: jc.Network = net) -> None:
            options = LARGE | {"draws": 4, "steps": steps, "engine": "sampled"}
            jc.sample_posterior(net, 1, closeness=True, **options)

        run(25)
        extra = study.size(400 * n // size + 160, 5)
        cost = seconds(lambda extra=extra: run(25 + extra)) - seconds(lambda: run(25))
        row[f"{net.n_edges:,} edges, ms a step"] = 1000 * cost / extra
    first, second = row.values()
    return row | {"Ratio": second / first}


def run(study: Study) -> None:
    sizes = [*((kind, 500) for kind in KINDS), ("plane", 3000)]
    cases = [(*size, eta) for size in sizes for eta in (1, 20)] + [("plane", 50_000, 1)]
    rows = [
        study.once(by_svi, *case) for case in study.share(study.size(cases, [("plane", 31, 20)]))
    ]
    study.table("closeness_by_svi", pd.DataFrame(rows), ",.3g")
    names = study.size(REAL, ["High school"])
    rows = [{"Network": name, "K": REAL[name][1], **study.once(held_out, name)} for name in names]
    study.table("closeness_held_out", pd.DataFrame(rows))
    names = study.size(["High school", "Prison", "UK faculty", "email-Eu-core"], names)
    rows = [{"Network": name, **study.once(clustering, name)} for name in names]
    study.table("closeness_clustering", pd.DataFrame(rows), ".2f")
    if not study.quick:
        study.table("closeness_step", pd.DataFrame([study.once(step_cost, 5000)]), ".1f")
