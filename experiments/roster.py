"""How often the answer names an attribute that was planted, and one that is unrelated."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import jcrep_jax as jc
from experiments.study import Study
from jcrep_jax.analysis.judging.roster import Roster

FIRST_SEED = 5000  # The tests use lower seeds.
# Nodes in a group, groups, communities, and how many networks.
DESIGNS = {
    "24 nodes": (24, 1, 2, 200),
    "80 nodes": (80, 1, 3, 200),
    "6 classes of 24": (24, 6, 2, 200),
    "10,000 nodes": (10_000, 1, 3, 5),
}


def network(design: str, seed: int) -> tuple[jc.Network, NDArray]:
    """With each node's planted community."""
    size, groups, k, _ = DESIGNS[design]
    parts = [
        jc.generate(size, k, avg_degree=12, eta=5, seed=groups * seed + g) for g in range(groups)
    ]
    ends = np.hstack(
        [np.add([net.sources, net.targets], g * size) for g, (net, _) in enumerate(parts)]
    )
    group = np.repeat(range(groups), size) if groups > 1 else None
    planted = np.concatenate([(truth.u + truth.v).argmax(axis=1) for _, truth in parts])
    return jc.Network(range(size * groups), *ends, groups=group), planted


def unrelated(count: int, planted: NDArray, group: NDArray, rng: np.random.Generator) -> dict:
    """Of several kinds. All but the first differ between groups, or are missing by community."""
    n = len(planted)
    kinds = (
        lambda: rng.choice(["f", "m"], n),
        lambda: group + rng.lognormal(size=n),
        lambda: (group + rng.geometric(0.4, n)).astype(str),
        lambda: np.where(rng.random(n) < 0.5 * (planted == 0), np.nan, rng.normal(size=n)),
        lambda: np.where(rng.random(n) < 0.5 * (planted == 0), None, rng.choice(list("abc"), n)),
    )
    return {f"unrelated {i}": kinds[i % len(kinds)]() for i in range(count)}


def named(study: Study, design: str, seed: int) -> dict[str, Any]:
    net, planted = network(design, seed)
    k, n, rng = DESIGNS[design][2], net.n_nodes, np.random.default_rng(seed)
    group = np.zeros(n, int) if net.group_codes is None else net.group_codes
    params = jc.fit(
        net, k, prior=jc.Prior(), restarts=1, tol=1e-5, seed=seed, progress=False
    ).params

    def followed(columns: dict) -> list[str]:
        fit = jc.Fit(net.replace(attributes=pd.DataFrame(columns)), params)
        return list(Roster(fit, seed).tests.query("followed")["attribute"])

    def category(share: float) -> NDArray:
        return np.where(rng.random(n) < share, planted, rng.integers(k, size=n))

    signals = {"category": category(0.8), "number": planted + rng.normal(0, 0.5, n)}
    found = followed(signals | unrelated(5, planted, group, rng))
    return {
        "Planted category": "category" in found,
        "Planted number": "number" in found,
        "Any of 5 unrelated beside them": any(name not in signals for name in found),
        "One unrelated": bool(followed(unrelated(1, planted, group, rng))),
        "Any of 20 unrelated": bool(followed(unrelated(20, planted, group, rng))),
        "Trivial category": bool(followed({"trivial": category(0.08)})),
    }


def run(study: Study) -> None:
    rows = [
        {"Design": design, "Networks": 1, **study.once(named, design, FIRST_SEED + number)}
        for design in study.size(DESIGNS, ["24 nodes"])
        for number in range(study.size(DESIGNS[design][3], 2))
    ]
    study.table("roster", pd.DataFrame(rows).groupby("Design", sort=False).sum().reset_index())
