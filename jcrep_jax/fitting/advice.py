"""What the user should know about a finished fit."""

from typing import Any

import numpy as np

from jcrep_jax.errors import ConvergenceWarning, JCRepWarning, ReliabilityWarning
from jcrep_jax.inference.loop import Status
from jcrep_jax.model.data import layers_of
from jcrep_jax.model.factors import Factors, layer_params
from jcrep_jax.model.params import Params
from jcrep_jax.network import Network

Advice = list[tuple[str, type[JCRepWarning]]]

_FEW_EDGES_PER_PARAMETER = 2.0
_RUNAWAY_RATE = 1e5
_FEW_ONE_WAY_EDGES = 2.0  # per node and community
_TOO_LARGE_FOR_A_PRIOR_TO_HELP = 2_000
_COLLAPSED_SHARPNESS = 0.3  # Networks with communities give 1 or more.
_HARMLESS_DRIFT = 0.02  # in log η


def convergence_advice(status: int, iterations: int, interrupted: bool, tol: float) -> Advice:
    if interrupted:
        message = f"Interrupted. This is the best fit so far, after {iterations:,} iterations."
    elif status == Status.DIVERGED:
        message = (
            f"The objective stopped being finite at iteration {iterations:,}, so this is the last "
            "finite fit. A prior (prior=jc.Prior(), --prior) or a smaller step should cure it."
        )
    elif status == Status.RUNNING and tol > 0:
        message = (
            f"The fit had not converged after {iterations:,} iterations; this is the best so far. "
            "Raise max_iter (--max-iter), or go on from it with init= (--init)."
        )
    else:
        return []
    return [(message, ConvergenceWarning)]


def reliability_advice(net: Network, params: Params, free: list[str], has_prior: bool) -> Advice:
    """Where maximum likelihood, or a point estimate's η, cannot be taken at face value."""
    n_edges = sum(layer.n_edges for layer in layers_of(net))
    n_mutual = sum(layer.n_mutual for layer in layers_of(net))
    n_active = int(((net.in_degrees + net.out_degrees) > 0).sum())
    n_sides = sum(name in free for name in "uv")
    n_observations = n_edges / 2 if params.eta is None else n_edges
    per_parameter = n_observations / max(n_sides * n_active * params.u.shape[1], 1)

    faults = []
    if not has_prior and n_sides and per_parameter < _FEW_EDGES_PER_PARAMETER:
        faults.append(f"there are only {per_parameter:.1f} edges per parameter")
    if not has_prior and (largest := _largest_rate(net, params)) > _RUNAWAY_RATE:
        faults.append(f"some λ have run off (to {largest:.0e})")
    if faults:
        message = (
            f"Maximum likelihood is unreliable here: {' and '.join(faults)}, so it overfits"
            f"{'' if params.eta is None else ' and overstates η'}. Use prior=jc.Prior() (--prior) "
            "for memberships and predictions, and sample_posterior (jcrep posterior) for η."
        )
        return [(message, ReliabilityWarning)]
    one_way = (n_edges - 2 * n_mutual) / n_active
    biased = (
        "eta" in free and n_sides and n_mutual and one_way < _FEW_ONE_WAY_EDGES * params.u.shape[1]
    )
    if biased and (not has_prior or n_active > _TOO_LARGE_FOR_A_PRIOR_TO_HELP):
        message = (
            f"With only {one_way:.1f} one-way edges per node, a "
            "point estimate overstates η, however "
            'large the network. For η, trust sample_posterior (jcrep posterior), by method="svi" '
            "on a large network."
        )
        return [(message, ReliabilityWarning)]
    return []


def _largest_rate(net: Network, params: Params) -> float:
    every = max(1, net.n_edges // 200_000)
    rates = (
        Factors.of(layer).rates(net.sources[::every], net.targets[::every])
        for layer in layer_params(params)
    )
    return float(max(np.max(rate) for rate in rates))


def posterior_advice(posterior: Any) -> Advice:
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
    return [(message, ConvergenceWarning) for message in found]


def mixing_faults(posterior: Any) -> list[str]:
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
    scarce = table[table["ess"] < np.where(reported, 400, 100)]
    if len(scarce):
        found.append(
            f"The draws of {scarce['ess'].idxmin()} are worth only {scarce['ess'].min():.0f} "
            "independent ones, so the ends of its interval are rough. Raise draws."
        )
    return found


def _svi_advice(posterior: Any) -> Advice:
    message = (
        "SVI approximates the posterior, so the true uncertainty may be wider than its intervals. "
        "Use NUTS where the network is small enough."
    )
    found: Advice = [(message, ReliabilityWarning)]
    elbo = posterior.constants["elbo"]
    earlier, later = np.array_split(elbo[-len(elbo) // 4 :], 2)
    rise = np.median(later) - np.median(earlier)
    if not np.isfinite(later).all() or rise > 1e-3 * abs(np.median(later)) + later.std():
        found.append(
            ("SVI's objective had not settled when it stopped. Raise steps.", ConvergenceWarning)
        )
    elif "log_eta_path" in posterior.constants:
        # Along a ridge η can travel far while the objective, noisy and huge, hardly changes.
        path = posterior.constants["log_eta_path"]
        earlier, later = map(np.median, np.array_split(path[-len(path) // 2 :], 2))
        if abs(later - earlier) > np.log(posterior.eta).std() + _HARMLESS_DRIFT:
            found.append(
                ("SVI's η was still moving when it stopped. Raise steps.", ConvergenceWarning)
            )
    return found


def _collapse_advice(samples: dict[str, np.ndarray]) -> Advice:
    if "sharpness" not in samples or np.median(samples["sharpness"]) > _COLLAPSED_SHARPNESS:
        return []
    message = (
        "SVI gave all nodes nearly the same position among the communities. Either there are none, "
        "or the nodes have too few ties to be placed. Compare with the memberships of "
        "fit(prior=jc.Prior()) (jcrep fit --prior)."
    )
    return [(message, ReliabilityWarning)]
