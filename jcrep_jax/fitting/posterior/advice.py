"""What the user should know about a finished posterior."""

import numpy as np

from jcrep_jax.errors import Advice, ConvergenceWarning, Note, ReliabilityWarning
from jcrep_jax.results.posterior import Posterior

_COLLAPSED_SHARPNESS = 0.3  # Networks with communities give 1 or more.
_HARMLESS_DRIFT, HARMLESS_ERROR = 0.02, 0.03  # in log η
# Enough for two digits, which is less than `mixing_faults` asks.
WORST_R_HAT, FEWEST_EFFECTIVE = 1.05, 100


def posterior_advice(posterior: Posterior) -> Advice:
    """Diagnostics in plain words, from quantities that label switching leaves alone."""
    if posterior.settings["method"] == "svi":
        return _svi_advice(posterior) + _collapse_advice(posterior.samples)
    found = mixing_faults(posterior)
    if posterior.divergences:
        found.append(
            f"{posterior.divergences} of {posterior.trace['diverging'].size:,} "
            "transitions diverged, "
            "so the sampler may have missed part of the posterior. Raise target_accept."
        )
    return [Note(message, ConvergenceWarning) for message in found]


def mixing_faults(posterior: Posterior) -> list[str]:
    """What more draws could cure."""
    table, found = posterior.diagnostics, []
    # η and the effects are what gets reported, so they are held to the stricter, usual limits.
    reported = ~table.index.isin(["log_likelihood", "log_mean_rate"])
    disagree = table[~(table["r_hat"] <= np.where(reported, 1.01, 1.05))]
    if len(disagree):
        name = disagree["r_hat"].fillna(np.inf).idxmax()
        found.append(
            f"The chains disagree on {name} (R-hat {table.at[name, 'r_hat']:.3f}), so they have "
            "not settled on one answer. Raise warmup and draws, or try another k."
        )
    effective = table[["ess", "ess_tail"]].min(axis=1)
    scarce = effective[effective < np.where(reported, 400, 100)]
    if len(scarce):
        found.append(
            f"The draws of {scarce.idxmin()} are worth only {scarce.min():.0f} "
            "independent ones, so the ends of its interval are rough. Raise draws."
        )
    return found


def _svi_advice(posterior: Posterior) -> Advice:
    message = (
        "SVI approximates the posterior, so the true uncertainty may be wider than its intervals. "
        "Use NUTS where the network is small enough."
    )
    found: Advice = [Note(message, ReliabilityWarning)]
    return found + [Note(f"{x} Raise steps.", ConvergenceWarning) for x in svi_faults(posterior)]


def svi_faults(posterior: Posterior) -> list[str]:
    elbo = posterior.constants["elbo"]
    earlier, later = np.array_split(elbo[-len(elbo) // 4 :], 2)
    rise = np.median(later) - np.median(earlier)
    if not np.isfinite(later).all() or rise > 1e-3 * abs(np.median(later)) + later.std():
        return ["SVI's objective had not settled when it stopped."]
    if "log_eta_path" in posterior.constants:
        # Along a ridge η can travel far while the objective, noisy and huge, hardly changes.
        path = posterior.constants["log_eta_path"]
        earlier, later = map(np.median, np.array_split(path[-len(path) // 2 :], 2))
        if abs(later - earlier) > np.log(posterior.trace["params.eta"]).std() + _HARMLESS_DRIFT:
            return ["SVI's η was still moving when it stopped."]
    return []


def circles_faults(posterior: Posterior) -> list[str]:
    """On a large network η's posterior is so narrow that a few independent draws fix it."""
    r_hat, effective = posterior.diagnostics.loc["log_eta", ["r_hat", "ess"]]
    error = np.log(posterior.trace["params.eta"]).std() / np.sqrt(effective)
    if (r_hat <= WORST_R_HAT and effective >= FEWEST_EFFECTIVE) or error <= HARMLESS_ERROR:
        return []
    return [
        f"With circles, η has an R-hat of {r_hat:.2f} and {effective:.0f} effective draws, so its "
        "interval is rough. The circles may be too faint to tell from chance."
    ]


def _collapse_advice(samples: dict[str, np.ndarray]) -> Advice:
    """Beside closeness, communities are meant to idle unless there are sides."""
    is_free = "sharpness" in samples and not {"block_strength", "closeness_scales"} & set(samples)
    if not is_free or np.median(samples["sharpness"]) > _COLLAPSED_SHARPNESS:
        return []
    message = (
        "SVI gave all nodes nearly the same position among the communities. Either there are none, "
        "or the nodes have too few ties to be placed. Compare with the memberships of "
        "jc.fit (jcrep fit)."
    )
    return [Note(message, ReliabilityWarning)]
