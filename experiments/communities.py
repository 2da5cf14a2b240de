"""Our communities beside those of Leiden, Infomap and graph-tool: accuracy, K, and time.

The score is the adjusted mutual information with the known groups, over the nodes that have ties.
No method is told how many groups there are.
"""

import json
import sys
import time
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_mutual_info_score

import jcrep_jax as jc
from experiments import community_peers
from experiments.planted_groups import nested_groups, planted_groups, reordered
from experiments.study import Study, data_file, in_fresh_process, seconds
from jcrep_jax.analysis.planning import Request, make_plan
from jcrep_jax.analysis.running import choose_k
from jcrep_jax.fitting.job import Dataset
from jcrep_jax.results.convergence import has_converged

FIRST_SEED = 600  # The search was tuned on lower seeds.
REAL = {
    "UK faculty": ("UKfaculty_edges.csv", "UKfaculty_nodes.csv", None),
    "polblogs": ("polblogs.gml", None, "value"),
    "email-Eu-core": ("email-Eu-core.txt.gz", "email-Eu-core-department-labels.txt", None),
}
Case = str | dict[str, Any]
"""A real network's name, or the arguments of `planted_groups` or `nested_groups`."""


def network(case: Case) -> tuple[jc.Network, np.ndarray]:
    if isinstance(case, dict):
        return (nested_groups if "schools" in case else planted_groups)(**case)
    file, roster, column = REAL[case]
    net = jc.read_network(data_file(file), nodes=data_file(roster) if roster else None)
    return net, pd.factorize(net.attributes[column or net.attributes.columns[-1]])[0]


def scored(study: Study, method: str, case: Case) -> dict[str, Any]:
    """The score and the number of groups, at each level that the method has."""
    net, truth = network(case)
    if method in ("analyze", "fit_blocks"):
        found = getattr(jc, method)(net, seed=FIRST_SEED, progress=False)
        result = found.result if method == "analyze" else found
        if method == "analyze" and not has_converged(result):
            print(f"Did not settle, so does not count: {case}")
        fine, coarse = result.memberships()["community"], result.coarse_communities()
        levels = {method: fine.to_numpy(int), f"{method}, coarse": coarse.to_numpy(int)}
    else:
        levels = {method: np.array(community_peers.available()[method](net)["found"])}
    tied = net.in_degrees + net.out_degrees > 0
    return {
        name: [adjusted_mutual_info_score(truth[tied], labels[tied]), len(set(labels[tied]))]
        for name, labels in levels.items()
    }


def runs(study: Study, ours: list[str], cases: list[Case]) -> dict[str, np.ndarray]:
    """By method: cases × (score, number of groups)."""
    methods = [*ours, *community_peers.available()]
    found = [{k: x for m in methods for k, x in study.once(scored, m, c).items()} for c in cases]
    return {name: np.array([row[name] for row in found]) for name in found[0]}


def compare(study: Study, name: str, ours: list[str], rows: dict[str, list[Case]]) -> None:
    def row(cases: list[Case]) -> dict[str, str]:
        means = {method: x.mean(axis=0) for method, x in runs(study, ours, cases).items()}
        return {method: f"{score:.3f} ({k:.0f})" for method, (score, k) in means.items()}

    table = [{"Network": title, **row(rows[title])} for title in study.share(rows)]
    study.table(name, pd.DataFrame(table))


def planted(count: int, n: int, k: int, **options: Any) -> list[Case]:
    return [{"n": n, "k": k, "seed": FIRST_SEED + i, **options} for i in range(count)]


def with_none(study: Study) -> None:
    """Reciprocities from 0 to 0.8."""
    cases = [
        {"n": study.size(1000, 100), "k": 1, "seed": FIRST_SEED + i, "returned": r / (2 - r)}
        for i, r in enumerate(np.linspace(0, 0.8, study.size(20, 2)).tolist())
    ]
    rows = [
        {"Method": method, "Found K = 1": int((x[:, 1] == 1).sum()), "Most": int(x[:, 1].max())}
        for method, x in runs(study, ["fit_blocks"], cases).items()
    ]
    study.table("communities_none", pd.DataFrame(rows))


def k_by_order(study: Study, name: str) -> dict[str, Any]:
    nets = [reordered(network(name)[0], FIRST_SEED + i) for i in range(study.size(5, 1))]
    plans = [make_plan(Request(Dataset(net, False))) for net in nets]
    return {"Network": name, "K": [choose_k(plan).k for plan in plans]}


def faint(study: Study, exponent: float | None, seed: int) -> dict[str, Any]:
    """Where 70% of the ties run between 28 communities."""
    n, k = study.size((1400, 28), (150, 3))
    options = {"avg_degree": 20, "eta": 6, "overlap": 0, "degree_exponent": exponent}
    net, truth = jc.generate(n, k, seed=seed, **options)
    unasked, told = (jc.fit_blocks(net, x, seed=seed) for x in (None, k))
    found = {"Unasked": unasked.memberships()["community"], "Told": told.memberships()["community"]}
    found["Leiden"] = community_peers.leiden(net)["found"]
    scores = {x: adjusted_mutual_info_score(truth.u.argmax(axis=1), y) for x, y in found.items()}
    return {"Degree exponent": str(exponent), "K": unasked.k, **scores}


def optimum(study: Study, seed: int) -> dict[str, Any]:
    fit = jc.fit_blocks(reordered(study.network("Wiki-Vote.txt"), seed), seed=seed)
    return {"K": fit.k, "Log evidence": fit.objective}


def overlapping(study: Study, eta: float, seed: int) -> dict[str, Any]:
    net, truth = jc.generate(1000, 2, avg_degree=20, eta=eta, seed=seed)
    found = jc.analyze(net, progress=False)
    return {"η": eta, "K": found.k, "Cosine": jc.metrics.cosine_similarity(found.result, truth)}


def timed(study: Study, name: str) -> dict[str, Any]:
    """Ours and Leiden's are the fastest of three runs."""
    if name == "Wiki-Vote":
        net = study.network("Wiki-Vote.txt")
    else:
        net = planted_groups(*study.size((20_000, 120), (300, 4)), FIRST_SEED)[0]
    row = {"Network": name, "fit_blocks": seconds(lambda: jc.fit_blocks(net), 3)}
    for method, peer in community_peers.available().items():
        row[method] = min(peer(net)["seconds"] for _ in range(3 if method == "Leiden" else 1))
    return row


def scaling(study: Study) -> dict[str, Any]:
    sizes = study.size((100_000, 1_000_000), (2000,))
    return {"rows": [in_fresh_process("-m", __name__, n, study.size(100, 10)) for n in sizes]}


def at_scale(n: int, k: int) -> dict[str, Any]:
    net, truth = planted_groups(n, k, FIRST_SEED, sent=7.5)
    fit_blocks, start = jc.fit_blocks, time.perf_counter()
    fit = fit_blocks(net)
    row = {"Nodes": n, "Edges": net.n_edges, "Seconds": time.perf_counter() - start, "K": fit.k}
    return row | {"Score": adjusted_mutual_info_score(truth, fit.memberships()["community"])}


def run(study: Study) -> None:
    if "graph-tool" not in community_peers.available():
        print("Skipped graph-tool: JCREP_GRAPH_TOOL_PYTHON is not set.")
    count, n, k = study.size((3, 2000, 25), (1, 200, 4))
    shares = study.size((0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7), (0.3,))
    rows = {f"{x} at large": planted(count, n, k, at_large=x) for x in shares}
    rows |= {f"Between {x} groups": planted(count, n, x, between=True) for x in (2, k)}
    nested = [{"n": n, "schools": 5, "classes": 8, "seed": FIRST_SEED + i} for i in range(count)]
    rows |= {"40 classes in 5 schools": nested}
    compare(study, "communities_mixing", ["fit_blocks"], rows)
    with_none(study)
    seeds = range(FIRST_SEED + 10, FIRST_SEED + 10 + study.size(5, 1))  # The first were tuned on.
    table = pd.DataFrame(
        [study.once(faint, x, y) for x in study.size((None, 2.5), [None]) for y in seeds]
    )
    study.table("communities_faint", table)
    orders = study.size(("UK faculty", "email-Eu-core"), ("UK faculty",))
    table = pd.DataFrame([study.once(k_by_order, name) for name in orders])
    study.table("communities_order", table.assign(K=table["K"].map(str)))
    rows = study.size({"2,000 nodes": planted(5, n, k), "20,000": planted(1, 20_000, 120)}, {})
    rows |= {name: [name] for name in study.size(REAL, ["UK faculty"])}
    compare(study, "communities", study.size(["analyze", "fit_blocks"], ["fit_blocks"]), rows)
    if not study.quick:
        table = pd.DataFrame([study.once(optimum, FIRST_SEED + i) for i in range(5)])
        study.table("communities_optima", table, ".0f")
        cases = zip((1, 140, 1500, 20, 500), range(901, 906), strict=True)
        study.table(
            "communities_overlap", pd.DataFrame([study.once(overlapping, *x) for x in cases])
        )
    names = study.size(("Planted", "Wiki-Vote"), ("Planted",))
    study.table("communities_time", pd.DataFrame([study.once(timed, x) for x in names]), ".2f")
    study.table("communities_scale", pd.DataFrame(study.once(scaling)["rows"]))


if __name__ == "__main__":
    print(json.dumps(at_scale(*map(int, sys.argv[1:]))))
