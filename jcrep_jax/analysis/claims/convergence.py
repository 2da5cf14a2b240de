"""Whether a sampler has settled, and how sure a claim is where it has not."""

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.analysis.wording import quoted
from jcrep_jax.fitting.posterior.advice import (
    FEWEST_EFFECTIVE,
    WORST_R_HAT,
    circles_faults,
    svi_faults,
)
from jcrep_jax.model.waves import RESPONSES
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior

_MOST_DIVERGENT = 0.02
_SYMBOLS = {"log_eta": "η", "rho": "ρ", **{name: name for name in RESPONSES}}


def faults(post: Posterior) -> list[str]:
    """A sentence for each check that failed."""
    if post.has_circles:
        return circles_faults(post)
    if post.settings["method"] == "svi":
        return svi_faults(post)
    diverged = f"{np.mean(post.trace.get('diverging', 0)):.0%} of the transitions diverged."
    return _disagreements(post) + [diverged] * diverges(post)


def has_settled(result: Posterior | Fit) -> bool:
    return result.converged if isinstance(result, Fit) else not faults(result)


def diverges(post: Posterior) -> bool:
    return bool(np.mean(post.trace.get("diverging", 0)) > _MOST_DIVERGENT)


def needs_more_draws(post: Posterior) -> bool:
    """More would be wasted on a run that diverges, and must be replaced."""
    return bool(_disagreements(post)) and not diverges(post)


def needs_more_steps(post: Posterior) -> bool:
    return bool(svi_faults(post))


def chance(post: Posterior, holds: NDArray) -> float:
    """The share of draws in which a claim holds: if the chains disagree, in the least favourable.

    `holds` is chains × draws.
    """
    return float(holds.mean() if has_settled(post) else holds.mean(axis=1).min())


def _disagreements(post: Posterior) -> list[str]:
    """On η, ρ, the responses and the effects, which are what is claimed."""
    table = post.diagnostics.drop(["log_likelihood", "log_mean_rate"])
    failed = table[~((table["r_hat"] <= WORST_R_HAT) & (table["ess"] >= FEWEST_EFFECTIVE))]
    return [
        f"For {_SYMBOLS.get(name) or quoted(name)}, R-hat is {r_hat:.2f}, "
        f"with {effective:.0f} effective draws."
        for name, r_hat, effective in failed[["r_hat", "ess"]].itertuples()
    ]
