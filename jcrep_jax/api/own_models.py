"""The likelihood, and the parts for a NumPyro model of your own."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro

from jcrep_jax.engines.data import NetworkData
from jcrep_jax.engines.likelihood import exact_log_likelihood
from jcrep_jax.errors import InputError
from jcrep_jax.inference.observing import condition
from jcrep_jax.io import as_network
from jcrep_jax.memory import require_memory
from jcrep_jax.model.distribution import BivariateBernoulli
from jcrep_jax.model.gamma_sites import gamma_params
from jcrep_jax.model.params import Params, Structure
from jcrep_jax.model.prior import Prior
from jcrep_jax.model.term import Terms, flattened
from jcrep_jax.network import Network
from jcrep_jax.terms.pair_effects import PairEffects


def log_likelihood(
    net: object, params: Params, *, effects: PairEffects | None = None, terms: Terms = ()
) -> Any:
    """The exact log L of `params` on a network, or on anything that `as_network` takes.

    It works under `jax.grad`, `jit` and `vmap`, in the caller's precision. Called directly on
    NumPy parameters, it returns a Python float worked out in float64. `terms` and `effects` let λ
    and η vary by pair.
    """
    data = _ready(net)
    of_effects = effects.as_terms(data.n_nodes) if effects else []
    return exact_log_likelihood(data, _checked(params), [*of_effects, *flattened(terms)])


def observe(
    net: object, params: Params, *, effects: PairEffects | None = None, terms: Terms = ()
) -> None:
    """Condition a NumPyro model on the network, and record what the Posterior needs.

    `terms` is a list of what the functions of `jc.terms` return.
    """
    condition(_ready(net), _checked(params), effects, terms)


def network_model(
    net: object,
    k: int,
    *,
    prior: Prior | None = None,
    assortative: bool = False,
    draw: bool = False,
) -> None:
    """JointCRep with Gamma priors (by default `Prior()`) on the sites u, v, w and eta.

    `draw=True`, for `Predictive`, samples the site `pairs` instead of observing the network: the
    (A_ij, A_ji) of each i < j, in the order of `numpy.triu_indices`.
    """
    data = _ready(net)
    if isinstance(data, NetworkData):
        structure = Structure(k, assortative, data.undirected, data.n_layers)
    else:
        structure = Structure(k, assortative, False, len(data.layers))
    n = data.n_nodes
    params = gamma_params(n, structure, (prior or Prior()).gammas())
    if not draw:
        return condition(data, params)
    require_memory(60.0 * n * n, "Drawing every pair", "`fit.sample` needs no N × N array.")
    rates = jnp.einsum("ik,...kq,jq->...ij", params.u, params.w, params.v, precision="highest")
    i, j = np.triu_indices(n, 1)
    pairs = BivariateBernoulli(rates[..., i, j], rates[..., j, i], params.eta)
    numpyro.sample("pairs", pairs.to_event())


def _ready(net: object) -> Network | NetworkData:
    return net if isinstance(net, NetworkData) else as_network(net)


def _checked(params: Params) -> Params:
    if not isinstance(params, Params):
        raise InputError("params must be a jc.Params, such as `fit.params`.")
    return params
