"""Circles: whether they belong in one model with closeness, and what they add to the wait."""

import json
import sys
import tempfile
import warnings
from typing import Any

import pandas as pd

import jcrep_jax as jc
from experiments import everyday
from experiments.study import Study, data_file, in_fresh_process
from experiments.verdicts import FIRST_SEED, network
from jcrep_jax.analysis.planning import Plan
from jcrep_jax.fitting.posterior.circles import with_circles

TOGETHER = (
    (300, 1, "households in communities"),
    (300, 1, "work teams"),
    (300, 1, "street"),
    (300, 8, "households in communities"),
)
TIMED = ("highschool_data.dat", "300", "email-Eu-core.txt.gz", "2000", "soc-Slashdot0902.txt.gz")


def floors(study: Study, n: int, eta: float, kind: str, seed: int) -> dict[str, Any]:
    found = jc.analyze(network(n, eta, kind, seed), seed=seed, progress=False)
    assert found.closeness
    both, faults = with_circles(found.closeness, False)
    settled = found.settled and not faults
    return {**found.reciprocity["eta"], "both": both.params.eta, "settled": settled}


def cost(study: Study, name: str) -> dict[str, Any]:
    """Whole processes, with nothing compiled."""
    without, with_them = (
        in_fresh_process("-m", "experiments.circles", name, has_circles)["process_seconds"]
        for has_circles in (0, 1)
    )
    return {
        "Network": name,
        "Without, s": without,
        "With, s": with_them,
        "Ratio": with_them / without,
    }


def run(study: Study) -> None:
    if study.quick:
        return
    study.table("circles_cost", pd.DataFrame([study.once(cost, name) for name in TIMED]), ".2f")
    rows = [
        {"Structure": kind, "η": eta, **study.once(floors, n, eta, kind, seed)}
        for n, eta, kind in TOGETHER
        for seed in range(FIRST_SEED, FIRST_SEED + 3)
    ]
    by_kind = pd.DataFrame(rows).groupby(["Structure", "η"], sort=False)
    table = by_kind.median().assign(settled=by_kind["settled"].sum())
    study.table("circles_with_closeness", table.reset_index(), ".2f")


def _analyse(name: str, has_circles: bool) -> None:
    if not has_circles:
        Plan.seeks_circles = False  # type: ignore[assignment,method-assign]
    households = "households in communities"
    net = everyday.drawn(households, int(name), FIRST_SEED) if name.isdecimal() else data_file(name)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        print(json.dumps({"verdict": jc.analyze(net, folder, progress=False).verdict}))


if __name__ == "__main__":
    _analyse(sys.argv[1], sys.argv[2] == "1")
