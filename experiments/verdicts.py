"""What `analyze` claims about reciprocity on networks that our model did not make.

These are its own steps, but for two economies that cannot change a verdict. No model is scored on
hidden pairs. And without reciprocity, closeness is fitted only where a claim would otherwise stand.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import jcrep_jax as jc
from experiments import everyday
from experiments.structures import HARDER_KINDS, KINDS, planted
from experiments.study import Study
from jcrep_jax.analysis import running
from jcrep_jax.analysis.judging import verdict
from jcrep_jax.analysis.planning import Request, make_plan, with_parts_as_groups
from jcrep_jax.analysis.running import choose_k
from jcrep_jax.analysis.steps import with_converged_circles
from jcrep_jax.fitting.job import Dataset
from jcrep_jax.results.convergence import has_converged

FIRST_SEED = 9000  # The models were tuned on seeds below 8000.
_FRESH_SEED = 10_000  # The verdict's rules were adjusted with some from 9000 in view.
_FIRST_VILLAGE = list(everyday.SETTINGS).index("village life")
EVERY_KIND = KINDS + HARDER_KINDS


class Design(NamedTuple):
    nodes: int
    eta: float
    structures: tuple[str, ...]
    seeds: int = 10
    first_seed: int = _FRESH_SEED


DESIGNS = (
    Design(60, 1, tuple(everyday.SETTINGS)[:_FIRST_VILLAGE], seeds=5),
    Design(60, 1, tuple(everyday.SETTINGS)[_FIRST_VILLAGE:]),
    Design(300, 1, tuple(everyday.SETTINGS), seeds=5),
    Design(2000, 1, tuple(everyday.SETTINGS), seeds=1),
    Design(300, 8, ("households in communities",)),
    Design(80, 8, KINDS),
    Design(25, 8, KINDS),
    Design(80, 1, EVERY_KIND, seeds=3, first_seed=FIRST_SEED),
    Design(40, 1, ("pecking order",), first_seed=8000),
    Design(40, 0.1, ("none", "blocks"), first_seed=8000),
)


def network(n: int, eta: float, kind: str, seed: int) -> jc.Network:
    if kind in everyday.SETTINGS:
        return everyday.drawn(kind, n, 100 * seed + list(everyday.SETTINGS).index(kind), eta)
    its_own = 100 * seed + EVERY_KIND.index(kind) + 10 * (eta > 1)
    return planted(kind, n, eta, its_own, sent=6 if n > 25 else 4)


def analysed(study: Study, n: int, eta: float, kind: str, seed: int) -> dict[str, Any]:
    return judged(network(n, eta, kind, seed), study.size(None, 2), seed, is_null=eta == 1)[0]


def judged(net: jc.Network, k: int | None, seed: int, is_null: bool) -> tuple[dict[str, Any], Any]:
    """What is claimed, and the model of communities."""
    net = with_parts_as_groups(net)[0]
    plan = make_plan(Request(Dataset.of(net, False), k, seed=seed, progress=False))
    assert plan.second
    unscored = replace(plan, folds=None)
    outcome = running.with_communities(unscored, choose_k(plan))
    assert outcome.circles
    plain, check = outcome.plain.result, outcome.check
    claim, margin = verdict.direction(plain), verdict.loose_margin(plain, check)
    may_survive = (
        outcome.circles.advice or verdict.direction(outcome.circles.result, margin) == claim
    )
    near: Any = None
    if not is_null or {"more": may_survive, "less": not verdict.has_hierarchy(check)}.get(claim):
        # SVI goes on from its fit to a fold.
        second = running.with_closeness(plan if plan.method == "svi" else unscored, plan.second)
        outcome = with_converged_circles(outcome._replace(second=second))
        near = second.result
    assert outcome.circles
    circles = outcome.circles.result
    table = verdict.reciprocity_table(plain, near, circles, ())
    behind = [
        plain,
        near,
        circles if near and verdict.rests_on_circles(plain, near, circles) else None,
    ]
    return {
        "k": plain.k,
        "is_settled": all(has_converged(x) for x in behind if x),
        "settled": {
            x: has_converged(y)
            for x, y in (("plain", plain), ("closeness", near), ("circles", circles))
            if y
        },
        "plain": claim,
        "without_circles": verdict.shared_direction(plain, near),
        "verdict": verdict.verdict(plain, near, circles, check),
        "hierarchy": verdict.has_hierarchy(check),
        "n_circles": circles.circles()["circle"].nunique(),
        "margin": min(margin, 1e9),
        **table[["eta", "low", "high"]].to_dict("index"),
    }, plain


def summary(table: pd.DataFrame) -> pd.Series:
    with_closeness_alone = (table["without_circles"] == "more").sum()
    return pd.Series(
        {
            "Networks": len(table),
            "Settled": int(table.filter(like="settled.").ne(False).all(axis=1).sum()),
            "Plain: median η": table["communities.eta"].median(),
            "Circles: median η": table["circles.eta"].median(),
            "Circles found": table["n_circles"].median(),
            "Hierarchy": int(table["hierarchy"].sum()),
            "Plain: “more”": int((table["plain"] == "more").sum()),
            "Plain: “less”": int((table["plain"] == "less").sum()),
            "Closeness alone: “more”": with_closeness_alone if table["truth"].min() > 1 else np.nan,
            "Verdict “more”": int((table["verdict"] == "more").sum()),
            "Verdict “less”": int((table["verdict"] == "less").sum()),
        },
        dtype=object,
    )


def run(study: Study) -> None:
    cases = [
        (n, eta, kind, first + number)
        for n, eta, kinds, seeds, first in study.size(DESIGNS, [Design(20, 8, ("plane",), 1)])
        for number in range(seeds)
        for kind in kinds
    ]
    rows = [
        {"Nodes": n, "truth": eta, "Structure": kind, **study.once(analysed, n, eta, kind, seed)}
        for n, eta, kind, seed in study.share(cases)
    ]
    table = pd.json_normalize(rows)
    table = pd.concat([table, table.assign(Structure="all")])
    table = table.sort_values(["Nodes", "truth"], ascending=[False, True], kind="stable")
    by_kind = table.assign(η=table["truth"]).groupby(["Nodes", "η", "Structure"], sort=False)
    study.table("verdicts", by_kind.apply(summary).reset_index(), ".2f")
