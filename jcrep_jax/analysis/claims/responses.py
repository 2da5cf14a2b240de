"""Whether a panel's ties are returned over time: what both models support."""

import numpy as np
import pandas as pd

from jcrep_jax.analysis.claims.verdict import MARGIN, agreed, side_of_0
from jcrep_jax.model.waves import RESPONSES
from jcrep_jax.results.posterior import Posterior

MODELS = ("without bonds", "with bonds")


def responses_table(plain: Posterior, bonds: Posterior) -> pd.DataFrame:
    tables = [post.responses() for post in (plain, bonds)]
    return pd.concat(tables, keys=MODELS, names=["model"])


def claims(post: Posterior) -> dict[str, str]:
    """What one model alone would claim of each response. The margin allows for its misfit."""
    margin = np.log(MARGIN[post.settings["method"]])
    drawn = post.trace["responses"]
    return {name: side_of_0(post, drawn[..., at], margin) for at, name in enumerate(RESPONSES)}


def agreed_claims(*models: Posterior) -> dict[str, str]:
    found = list(map(claims, models))
    return {name: agreed(each[name] for each in found) for name in RESPONSES}


def waves_verdict(*models: Posterior) -> str:
    """Where forming and keeping point opposite ways, there is no one answer."""
    clear = set(agreed_claims(*models).values()) - {"unclear"}
    return clear.pop() if len(clear) == 1 else "unclear"
