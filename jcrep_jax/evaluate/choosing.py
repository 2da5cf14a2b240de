"""The rule that takes K from the scores of the folds."""

import pandas as pd

from jcrep_jax.errors import InputError

# Under a prior, a spare community idles. It can then gain a trifle in every fold, with no spread.
NEGLIGIBLE = 1e-3
_LEAST_FOR_ANY = 5e-3  # of the loss. A short sampler's own noise is less.


def choose_k(scores: pd.DataFrame, score: str, rule: str, margin: float = NEGLIGIBLE) -> int:
    """To claim any communities takes two standard errors, and each further one a single one."""
    k = k_by_rule(scores, score, rule, margin)
    if rule == "one_se" and score == "log_loss_joint":
        return 1 if smallest_within(scores, score, 2, max(margin, _LEAST_FOR_ANY)) == 1 else k
    return k


def k_by_rule(scores: pd.DataFrame, score: str, rule: str, margin: float) -> int:
    if rule == "best":
        return _within(scores, score, 0, 0)
    return smallest_within(scores, score, 1, margin)


def smallest_within(
    scores: pd.DataFrame, score: str, errors: float, margin: float = NEGLIGIBLE
) -> int:
    """The smallest K within so many standard errors of the best, or within that share of it.

    A point fit's gain in log loss counts only as far as it outlasts calibration.
    """
    k = _within(scores, score, errors, margin)
    if score == "log_loss_joint" and scores.filter(["log_loss_calibrated"]).notna().any(axis=None):
        return min(k, _within(scores, "log_loss_calibrated", errors, margin))
    return k


def _within(scores: pd.DataFrame, score: str, errors: float, margin: float) -> int:
    losses = (
        scores.pivot(index="fold", columns="k", values=score).dropna() if len(scores) else scores
    )
    if losses.empty:
        raise InputError(f"No fold defines {score}: the network has too few edges for these folds.")
    losses = losses if "loss" in score else -losses
    best = losses[losses.mean().idxmin()]
    shortfall = losses.sub(best, axis=0)
    allowed = (errors * shortfall.sem().fillna(0)).clip(lower=margin * abs(best.mean()))
    return int(losses.columns[shortfall.mean() <= allowed].min())
