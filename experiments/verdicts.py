"""What `analyze` claims about reciprocity on small networks that our model did not make."""

import itertools
from typing import Any

import pandas as pd

import jcrep_jax as jc
from experiments.structures import KINDS, planted
from experiments.study import Study
from jcrep_jax.analysis.verdict import direction

FIRST_SEED = 3000  # The model and the rules were tuned on lower seeds.


def analysed(study: Study, kind: str, eta: float, seed: int) -> dict[str, Any]:
    net = planted(kind, study.size(80, 20), eta, 10 * seed + KINDS.index(kind) + 5 * (eta > 1))
    found = jc.analyze(net, k=study.size(None, 2), seed=seed, progress=False)
    rows = found.reciprocity[["eta", "low", "high"]].to_dict("index")
    return {
        "k": found.k,
        "verdict": found.verdict,
        "plain": direction(found.result),
        "cautions": len(found.warnings),
        **rows,
    }


def summary(table: pd.DataFrame) -> pd.Series:
    def covered(model: str) -> int:
        return int(table["truth"].between(table[f"{model}.low"], table[f"{model}.high"]).sum())

    return pd.Series(
        {
            "Plain: median η": table["communities.eta"].median(),
            "Plain: claims": int((table["plain"] != "unclear").sum()),
            "Plain: covered": covered("communities"),
            "Closeness: median η": table["closeness.eta"].median(),
            "Closeness: covered": covered("closeness"),
            "Verdict “more”": int((table["verdict"] == "more").sum()),
            "Verdict “less”": int((table["verdict"] == "less").sum()),
        },
        dtype=object,
    )


def run(study: Study) -> None:
    seeds = range(FIRST_SEED, FIRST_SEED + study.size(4, 1))
    cases = itertools.product(seeds, study.size((1, 8), (8,)), study.size(KINDS, ["plane"]))
    rows = [
        {"truth": eta, "Structure": kind, **study.once(analysed, kind, eta, seed)}
        for seed, eta, kind in study.share(cases)
    ]
    table = pd.json_normalize(rows)
    table = pd.concat([table, table.assign(Structure="all")]).sort_values("truth", kind="stable")
    by_kind = table.groupby([table["truth"].rename("η").values, "Structure"], sort=False)
    study.table(
        "verdicts", by_kind.apply(summary).rename_axis(["η", "Structure"]).reset_index(), ".2f"
    )
