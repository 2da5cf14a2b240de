"""What `analyze` claims about reciprocity on networks that our model did not make."""

import itertools
from typing import Any

import pandas as pd

import jcrep_jax as jc
from experiments import everyday
from experiments.structures import HARDER_KINDS, KINDS, planted
from experiments.study import Study
from jcrep_jax.analysis.claims.verdict import direction

FIRST_SEED = 8000  # The model and the rules were tuned on lower seeds.
EVERY_KIND = KINDS + HARDER_KINDS
# Nodes, the true η, and the structures.
DESIGNS: tuple[tuple[int, float, tuple[str, ...]], ...]
DESIGNS = ((80, 1, EVERY_KIND), (80, 8, KINDS), (25, 8, KINDS))
DESIGNS += ((40, 1, ("pecking order",)), (40, 0.1, ("none", "blocks")))
DESIGNS += tuple((n, 1, tuple(everyday.SETTINGS)) for n in (60, 300, 2000))
DESIGNS += ((300, 8, ("households in communities",)),)


def network(n: int, eta: float, kind: str, seed: int) -> jc.Network:
    if kind in everyday.SETTINGS:
        return everyday.drawn(kind, n, 100 * seed + list(everyday.SETTINGS).index(kind), eta)
    its_own = 100 * seed + EVERY_KIND.index(kind) + 10 * (eta > 1)
    return planted(kind, n, eta, its_own, sent=6 if n > 25 else 4)


def analysed(study: Study, n: int, eta: float, kind: str, seed: int) -> dict[str, Any]:
    net = network(n, eta, kind, seed)
    found = jc.analyze(net, k=study.size(None, 2), seed=seed, progress=False)
    rows = found.reciprocity[["eta", "low", "high"]].to_dict("index")
    claims = {"verdict": found.verdict, "plain": direction(found.result)}
    claims |= {"hierarchy": found.ranks is not None}
    return {"k": found.k, "settled": found.settled, **claims, **rows}


def summary(table: pd.DataFrame) -> pd.Series:
    covered = table["truth"].between(table["closeness.low"], table["communities.high"])
    return pd.Series(
        {
            "Networks": len(table),
            "Settled": int(table["settled"].sum()),
            "Plain: median η": table["communities.eta"].median(),
            "Plain: “more”": int((table["plain"] == "more").sum()),
            "Closeness: median η": table["closeness.eta"].median(),
            "Within floor and ceiling": int(covered.sum()),
            "Hierarchy": int(table["hierarchy"].sum()),
            "Verdict “more”": int((table["verdict"] == "more").sum()),
            "Verdict “less”": int((table["verdict"] == "less").sum()),
        },
        dtype=object,
    )


def run(study: Study) -> None:
    seeds = range(FIRST_SEED, FIRST_SEED + study.size(10, 1))
    designs = study.size(DESIGNS, [(20, 8, ["plane"])])
    cases = [(n, eta, kind) for n, eta, kinds in designs for kind in kinds]
    rows = [
        {"Nodes": n, "truth": eta, "Structure": kind, **study.once(analysed, n, eta, kind, seed)}
        for seed, (n, eta, kind) in study.share(itertools.product(seeds, cases))
    ]
    table = pd.json_normalize(rows)
    table = pd.concat([table, table.assign(Structure="all")])
    table = table.sort_values(["Nodes", "truth"], ascending=[False, True], kind="stable")
    by_kind = table.assign(η=table["truth"]).groupby(["Nodes", "η", "Structure"], sort=False)
    study.table("verdicts", by_kind.apply(summary).reset_index(), ".2f")
