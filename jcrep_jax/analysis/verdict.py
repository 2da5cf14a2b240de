"""What may be claimed about reciprocity, given the model of communities and that with closeness."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.analysis.separate_parts import real_groups
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior

# SVI's spread can be too small, so it must clear a higher bar.
SURE = {"nuts": 0.975, "svi": 0.995}
SVI_MARGIN = 1.5
"""With closeness, SVI's η can be off by this factor however narrow its interval."""
_REAL_SPREAD = 0.15  # of log η among groups


def reciprocity_table(
    result: Posterior | Fit, closeness: Posterior | None, losses: tuple[float, ...]
) -> pd.DataFrame:
    models = {"communities": result} | ({"closeness": closeness} if closeness else {})
    rows = {name: _row(model) for name, model in models.items()}
    table = pd.DataFrame.from_dict(rows, "index", float, ["eta", "low", "high", "prob_reciprocity"])
    table["held_out_loss"] = losses[: len(table)] or np.nan
    if isinstance(result, Posterior) and result.has_amounts:
        table[["rho", "rho_low", "rho_high"]] = [_rho_row(model) for model in models.values()]
    return table.rename_axis("model")


def _rho_row(model: Posterior | Fit) -> list[float]:
    if isinstance(model, Fit) or model.rho is None or not model.network.n_mutual:
        return [np.nan] * 3
    return [float(np.median(model.rho)), *model.rho_interval(0.9)]


def _row(model: Posterior | Fit) -> list[float]:
    if isinstance(model, Fit) or model.eta is None:
        return [np.nan if model.params.eta is None else model.params.eta, np.nan, np.nan, np.nan]
    return [float(np.median(model.eta)), *model.eta_interval(0.9), model.prob_reciprocity]


def direction(post: Posterior | Fit) -> str:
    """What one model alone would claim."""
    if isinstance(post, Fit) or post.eta is None:
        return "unclear"
    method = post.settings["method"]
    margin = SVI_MARGIN if method == "svi" and post.has_closeness else 1.0
    if np.mean(post.eta > margin) >= SURE[method]:
        return "more"
    return "less" if np.mean(post.eta < 1 / margin) >= SURE[method] else "unclear"


def verdict(result: Posterior | Fit, closeness: Posterior | None) -> str | None:
    """Both models must agree: the first tends to overstate η, and the second can understate it."""
    if result.eta is None:
        return None
    claim = direction(result)
    return claim if closeness is not None and direction(closeness) == claim else "unclear"


def amounts_verdict(result: Posterior | Fit, closeness: Posterior | None) -> str | None:
    """Whether ρ is above 0, or below, in every model."""
    if not isinstance(result, Posterior) or not result.has_amounts:
        return None
    chances = [np.mean(post.trace["rho"] > 0) for post in (result, closeness) if post]
    sure = SURE[result.settings["method"]]
    return "more" if min(chances) >= sure else "less" if max(chances) <= 1 - sure else "unclear"


def group_spread(post: Posterior) -> NDArray:
    """Draws of the standard deviation of log η among the groups that have ties."""
    has_ties = (post.groups()["edges"].to_numpy() > 0) & real_groups(post.network)
    return np.log(post.trace["group_eta"][..., has_ties]).std(axis=-1).ravel()


def groups_differ(post: Posterior) -> bool:
    return bool(np.mean(group_spread(post) > _REAL_SPREAD) >= SURE[post.settings["method"]])
