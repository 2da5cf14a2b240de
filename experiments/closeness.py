"""What `analyze` finds of η by SVI, with and without closeness, on large networks."""

from typing import Any

import numpy as np
import pandas as pd

import jcrep_jax as jc
from experiments.structures import KINDS, planted
from experiments.study import Study
from jcrep_jax.analysis.judging.verdict import direction, shared_direction

SEED = 7000  # The model and the rules were tuned on lower seeds.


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
        "Claim by closeness alone": shared_direction(plain, near),
        "Verdict": found.verdict,
        "Settled": found.settled,
    }


def run(study: Study) -> None:
    sizes = [*((kind, 500) for kind in KINDS), ("plane", 3000)]
    cases = [(*size, eta) for size in sizes for eta in (1, 20)] + [("plane", 50_000, 1)]
    rows = [
        study.once(by_svi, *case) for case in study.share(study.size(cases, [("plane", 31, 20)]))
    ]
    study.table("closeness_by_svi", pd.DataFrame(rows), ",.3g")
