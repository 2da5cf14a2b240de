"""Whether a panel's ties are returned over time: what both models support."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.analysis.judging.verdict import MARGIN, SURE, agreed
from jcrep_jax.model.waves import RESPONSES
from jcrep_jax.results.convergence import chance
from jcrep_jax.results.posterior import Posterior

MODELS = ("without bonds", "with bonds")
# Misfit mostly lowers a response, since a lasting one-way liking keeps unreturned ties alive. So a
# fall must clear a higher bar than a rise.
SURE_OF_A_RISE = SURE | {"hmc": 0.95, "nuts": 0.95}
LEAST_FALL = 1.5


def responses_table(plain: Posterior, bonds: Posterior) -> pd.DataFrame:
    tables = [post.responses() for post in (plain, bonds)]
    return pd.concat(tables, keys=MODELS, names=["model"])


def claims(post: Posterior) -> dict[str, str]:
    """What one model alone would claim of each response."""
    drawn = post.trace["responses"]
    return {name: _claim(post, drawn[..., at]) for at, name in enumerate(RESPONSES)}


def _claim(post: Posterior, logs: NDArray) -> str:
    method = post.settings["method"]
    if chance(post, logs > 0) >= SURE_OF_A_RISE[method] and np.median(logs) > np.log(
        MARGIN[method]
    ):
        return "more"
    return "less" if chance(post, logs < -np.log(LEAST_FALL)) >= SURE[method] else "unclear"


def agreed_claims(*models: Posterior) -> dict[str, str]:
    found = list(map(claims, models))
    return {name: agreed(each[name] for each in found) for name in RESPONSES}


def waves_verdict(*models: Posterior) -> str:
    """Where forming and keeping point opposite ways, there is no one answer."""
    clear = set(agreed_claims(*models).values()) - {"unclear"}
    return clear.pop() if len(clear) == 1 else "unclear"
