"""Villages whose ties follow kinship and distance, which our model did not make. Plain NumPy."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import brentq

import jcrep_jax as jc

EFFECTS = {"relatedness": 9.0, "log distance": -0.7}
"""On the log odds of a tie."""


class Village(NamedTuple):
    net: jc.Network
    covariates: list[jc.covariates.Covariate]
    community: NDArray


def village(n: int, seed: int, *, communities: int = 1, by_place: float = 0.0) -> Village:
    """Clans of about 22 live together, and some pairs in each are related. η is 3.

    Any communities make ties five times likelier within them. They cut across the clans, but for
    the share `by_place` of people, who take their clan's.
    """
    rng = np.random.default_rng([seed, n])
    clan = rng.integers(n_clans := max(n // 22, 2), size=n)
    homes = np.sqrt(n_clans) * rng.random((n_clans, 2))[clan] + 0.15 * rng.normal(size=(n, 2))
    distance = np.log(np.linalg.norm(homes[:, None] - homes, axis=2) + 0.02)
    kin = np.triu(
        rng.choice([0, 1 / 16, 1 / 8, 1 / 4, 1 / 2], (n, n), p=[0.2, 0.3, 0.25, 0.15, 0.1]), 1
    )
    kin = (kin + kin.T) * (clan[:, None] == clan)
    community = np.where(rng.random(n) < by_place, clan, rng.integers(n, size=n)) % communities
    sending, receiving = 0.4 * rng.normal(size=(2, n))
    log_odds = sending[:, None] + receiving + np.log(5) * (community[:, None] == community)
    log_odds += EFFECTS["relatedness"] * kin + EFFECTS["log distance"] * distance
    i, j = np.triu_indices(n, 1)

    def chances(level: float) -> NDArray:
        there, back = np.exp(level + log_odds[i, j]), np.exp(level + log_odds[j, i])
        weights = np.array([np.ones(len(i)), there, back, 3 * there * back])
        return weights / weights.sum(axis=0)

    edges = min(25, n / 5) * n
    level = brentq(lambda x: ([0, 1, 1, 2] @ chances(x)).sum() - edges, -20, 5, xtol=0.01)
    state = (rng.random(len(i)) > chances(level).cumsum(axis=0)[:3]).sum(axis=0)
    there, back = state % 2 == 1, state >= 2
    net = jc.Network(range(n), np.r_[i[there], j[back]], np.r_[j[there], i[back]])
    matrices = zip(EFFECTS, (kin, distance), strict=True)
    return Village(
        net, [jc.covariates.pair(pd.DataFrame(x), name=name) for name, x in matrices], community
    )
