"""Whether the chains behind `analyze`'s verdict agree, on ten small real networks."""

from typing import Any

import pandas as pd

import jcrep_jax as jc
from experiments.study import Study, data_file
from jcrep_jax.results.convergence import has_converged

FIRST_SEED = 8000  # The model and the sampler were tuned on lower seeds.
NETWORKS = {
    "High school": ("highschool_data.dat", {}),
    "Bats": ("bats_lick_matrix.csv", {}),
    "Prison": ("PRISON.DAT", {}),
    "UK faculty": ("UKfaculty_edges.csv", {}),
    "Sampson": ("SAMPSON.DAT", {"relation": "SAMPLK3"}),
    "Krackhardt": ("Krackhardt_High-tech_managers.paj", {"relation": "is_friend_of"}),
    "Sorority": ("sorority_matrix_wmissingdata.csv", {}),
    "Polish classes": ("polish_classes_edges.csv", {"groups": "class"}),
    "s50, wave 1": ("s50_waves.csv", {}),
    "Knecht, wave 1": ("knecht_waves.csv", {}),
}


def network(study: Study, name: str) -> jc.Network:
    file, options = NETWORKS[name]
    roster = file.replace("_waves", "_nodes").replace("classes_edges", "classes_nodes")
    options = options | ({"nodes": data_file(roster)} if roster != file else {})
    if "waves" not in file:
        return study.network(file, **options)
    ties = pd.read_csv(data_file(file)).query("wave == 1 and value == 1")
    return jc.as_network(ties[["source", "target"]], **options)


def analysed(study: Study, name: str, seed: int) -> dict[str, Any]:
    found = jc.analyze(network(study, name), k=study.size(None, 2), seed=seed, progress=False)
    row = {"k": found.k, "verdict": found.verdict, "settled": found.settled}
    row["n_circles"] = 0 if found.circles is None else found.circles["circle"].nunique()
    row["circles_settled"] = found.with_circles is not None and has_converged(found.with_circles)
    row["held_out_loss"] = min(found.losses)
    for model, post in (
        ("plain", found.result),
        ("closeness", found.closeness),
        ("circles", found.with_circles),
    ):
        row[model] = post.diagnostics.loc["log_eta", ["r_hat", "ess"]].to_dict()
        row[model] |= {"eta": pd.Series(post.eta.ravel()).median(), "draws": post.eta.size}
    return row


def summary(runs: pd.DataFrame) -> pd.Series:
    return pd.Series(
        {
            "K": ", ".join(map(str, runs["k"])),
            "Plain η": f"{runs['plain.eta'].median():.2g}",
            "With closeness": f"{runs['closeness.eta'].median():.2g}",
            "With circles": f"{runs['circles.eta'].median():.2g}",
            "Circles": ", ".join(map(str, runs["n_circles"])),
            "Circles settled": int(runs["circles_settled"].sum()),
            "Worst R-hat": runs[["plain.r_hat", "closeness.r_hat"]].max(axis=None),
            "Fewest effective draws": int(runs[["plain.ess", "closeness.ess"]].min(axis=None)),
            "Held-out loss": f"{runs['held_out_loss'].mean():.4f}",
            "Settled": int(runs["settled"].sum()),
            "Verdicts": ", ".join(runs["verdict"]),
        }
    )


def run(study: Study) -> None:
    seeds = range(FIRST_SEED, FIRST_SEED + study.size(3, 1))
    cases = [(name, seed) for name in study.size(NETWORKS, ["High school"]) for seed in seeds]
    rows = [{"Network": case[0], **study.once(analysed, *case)} for case in study.share(cases)]
    by_network = pd.json_normalize(rows).groupby("Network", sort=False)
    study.table("settling", by_network.apply(summary).reset_index(), ".2f")
