"""Whether a sampler has converged, and how sure a claim is where it has not."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.characters import shortened
from jcrep_jax.model.waves import RESPONSES
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior

_HARMLESS_DRIFT, _HARMLESS_ERROR = 0.02, 0.03  # in log η
_OF_THE_WHOLE = ["log_likelihood", "log_mean_rate"]
_SYMBOLS = {"log_eta": "η", "rho": "ρ", **{name: name for name in RESPONSES}}


class Limits(NamedTuple):
    """For what is reported: η, ρ, the responses, the effects and a user's own single numbers.

    Those that are `thorough` hold for the tails too, and ask the rough ones of the whole model.
    """

    r_hat: float
    effective: int
    divergent: float  # as a share of the transitions
    thorough: bool


ROUGH = Limits(1.05, 100, 0.02, False)
"""Enough for the two digits that `analyze` gives."""
USUAL = Limits(1.01, 400, 0, True)
"""Those of Vehtari et al. (2021)."""


def faults(post: Posterior, limits: Limits = ROUGH) -> list[str]:
    """A sentence for each check that failed."""
    if post.has_circles:
        # On a large network η's posterior is so narrow that a few independent draws fix it.
        error = np.log(post.trace["params.eta"]).std() / post.diagnostics["ess"]["log_eta"] ** 0.5
        return [] if error <= _HARMLESS_ERROR else disagreements(post, ROUGH, ["log_eta"])
    if post.settings["method"] == "svi":
        return _drift(post)
    diverged = (
        f"{post.divergences:,} of {post.trace['log_likelihood'].size:,} transitions diverged."
    )
    return disagreements(post, limits) + ([diverged] if diverges(post, limits) else [])


def has_converged(result: Posterior | Fit) -> bool:
    return result.converged if isinstance(result, Fit) else not faults(result)


def diverges(post: Posterior, limits: Limits = ROUGH) -> bool:
    return bool(np.mean(post.trace.get("diverging", 0)) > limits.divergent)


def needs_more_draws(post: Posterior, most_draws: float = np.inf) -> bool:
    """More would be wasted on a run that diverges, and must be replaced, or on chains that are
    stuck apart, whose effective draws would not come near the limit even at `most_draws` each."""
    if not faults(post) or diverges(post):
        return False
    fewest = 0.5 * ROUGH.effective * post.settings["draws"] / most_draws
    return not (fewest and disagreements(post, Limits(np.inf, int(fewest), 0, False)))


def chance(post: Posterior, holds: NDArray) -> float:
    """The share of draws in which a claim holds: if the chains disagree, in the least favourable.

    `holds` is chains × draws.
    """
    return float(holds.mean() if has_converged(post) else holds.mean(axis=1).min())


def disagreements(post: Posterior, limits: Limits, names: list[str] | None = None) -> list[str]:
    """What more draws could cure. A user's arrays are left out, since their labels may switch."""
    table, found = post.diagnostics, []
    for name in names or [x for x in table.index if not x.endswith("[*]")]:
        if name in _OF_THE_WHOLE and not limits.thorough:
            continue
        own, (r_hat, bulk, tail) = ROUGH if name in _OF_THE_WHOLE else limits, table.loc[name]
        effective = min(bulk, tail) if limits.thorough else bulk
        if not (r_hat <= own.r_hat and effective >= own.effective):
            found.append(
                f"For {_SYMBOLS.get(name) or f'“{shortened(name, 60)}”'}, R-hat is {r_hat:.2f}, "
                f"with {effective:.0f} effective draws."
            )
    return found


def _drift(post: Posterior) -> list[str]:
    elbo = post.constants["elbo"]
    earlier, later = np.array_split(elbo[-len(elbo) // 4 :], 2)
    rise = np.median(later) - np.median(earlier)
    if not np.isfinite(later).all() or rise > 1e-3 * abs(np.median(later)) + later.std():
        return ["SVI's objective had not settled when it stopped."]
    if "log_eta_path" in post.constants:
        # Along a ridge η can travel far while the objective, noisy and huge, hardly changes.
        path = post.constants["log_eta_path"]
        earlier, later = map(np.median, np.array_split(path[-len(path) // 2 :], 2))
        if abs(later - earlier) > np.log(post.trace["params.eta"]).std() + _HARMLESS_DRIFT:
            return ["SVI's η was still moving when it stopped."]
    return []
