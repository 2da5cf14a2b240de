"""What the user should know about a finished point estimate."""

import numpy as np

from jcrep_jax.errors import Advice, ConvergenceWarning, Note, ReliabilityWarning
from jcrep_jax.inference.loop import Status
from jcrep_jax.model.factors import Factors, layer_params
from jcrep_jax.model.params import Params
from jcrep_jax.network import Network
from jcrep_jax.network.views import has_ties, layers_of

_FEW_EDGES_PER_PARAMETER = 2.0
_RUNAWAY_RATE = 1e5
_FEW_ONE_WAY_EDGES = 2.0  # per node and community
_TOO_LARGE_FOR_A_PRIOR_TO_HELP = 2_000


def convergence_advice(status: int, iterations: int, interrupted: bool, tol: float) -> Advice:
    if interrupted:
        message = f"Interrupted. This is the best fit so far, after {iterations:,} iterations."
    elif status == Status.DIVERGED:
        message = (
            f"The objective stopped being finite at iteration {iterations:,}, so this is the last "
            "finite fit. The default prior, or a smaller step, should cure it."
        )
    elif status == Status.RUNNING and tol > 0:
        message = (
            f"The fit had not converged after {iterations:,} iterations; this is the best so far. "
            "Raise max_iter (--max-iter), or go on from it with init= (--init)."
        )
    else:
        return []
    return [Note(message, ConvergenceWarning)]


def reliability_advice(net: Network, params: Params, free: list[str], has_prior: bool) -> Advice:
    """Where maximum likelihood, or an η that was fitted freely, cannot be taken at face value."""
    n_edges = sum(layer.n_edges for layer in layers_of(net))
    n_mutual = sum(layer.n_mutual for layer in layers_of(net))
    n_active = int(has_ties(net).sum())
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
            f"{'' if params.eta is None else ' and overstates η'}. Leave out prior=None "
            "(--no-prior) for a fit that does not."
        )
        return [Note(message, ReliabilityWarning)]
    one_way = (n_edges - 2 * n_mutual) / n_active
    biased = (
        "eta" in free and n_sides and n_mutual and one_way < _FEW_ONE_WAY_EDGES * params.u.shape[1]
    )
    if biased and (not has_prior or n_active > _TOO_LARGE_FOR_A_PRIOR_TO_HELP):
        message = (
            f"With only {one_way:.1f} one-way edges per node, this fit overstates η, however large "
            "the network. Leave out prior= (--prior, --no-prior) for one that guards against that."
        )
        return [Note(message, ReliabilityWarning)]
    return []


def _largest_rate(net: Network, params: Params) -> float:
    every = max(1, net.n_edges // 200_000)
    rates = (
        Factors.of(layer).rates(net.sources[::every], net.targets[::every])
        for layer in layer_params(params)
    )
    return float(max(np.max(rate) for rate in rates))
