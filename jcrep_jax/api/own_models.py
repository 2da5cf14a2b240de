"""The likelihood, and the parts for a NumPyro model of your own."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro

from jcrep_jax import checks
from jcrep_jax.checks import require_memory
from jcrep_jax.engines.data import NetworkData
from jcrep_jax.engines.likelihood import Measurement, SparseMeasurement, exact_log_likelihood
from jcrep_jax.inference.observing import condition
from jcrep_jax.io import as_network
from jcrep_jax.model.distribution import BivariateBernoulli
from jcrep_jax.model.hierarchical import eta_prior_spread
from jcrep_jax.model.model_data import facts_of
from jcrep_jax.model.params import Params, Prior, Structure, checked
from jcrep_jax.model.sites import site
from jcrep_jax.model.term import Terms, flattened
from jcrep_jax.network import Network


def log_likelihood(net: object, params: Params, *, terms: Terms = ()) -> Any:
    """The exact log L of `params` on a network, or on anything that `as_network` takes.

    Called directly on NumPy parameters, it returns a Python float worked out in float64. It also
    works under `jax.grad`, `jit` and `vmap`, but only `jc.core.log_likelihood` shares one program
    among networks. `terms` let λ and η vary by pair.
    """
    return exact_log_likelihood(_ready(net), checked(params), flattened(terms))


def observe(
    net: object,
    params: Params,
    *,
    terms: Terms = (),
    measurement: Measurement | SparseMeasurement | None = None,
) -> None:
    """Condition a NumPyro model on the network, and record what the Posterior needs.

    Args:
        terms: a list of what the functions of `jc.terms` return.
        measurement: `seen(i, j)`, which takes the place of the network's edges. It gets NumPy
            arrays with the positions of every pair i < j. It gives the log-probability of what was
            recorded about each, on a last axis of four true states: neither tie, i→j alone, j→i
            alone, and both. For a large network give a `SparseMeasurement`. Without either,
            a network's reports or cap bring their own model, with its sites.
    """
    condition(_ready(net), checked(params), terms, measurement)


def network_model(
    net: object,
    k: int,
    *,
    prior: Prior | None = None,
    assortative: bool = False,
    draw: bool = False,
) -> None:
    """JointCRep with independent priors on the sites u, v, w and eta.

    A `Prior` makes them all Gamma. By default w's is scaled to the network's density, and η is
    log-normal around 1.

    `draw=True`, for `Predictive`, samples the site `pairs` instead of observing the network: the
    (A_ij, A_ji) of each i < j, in the order of `numpy.triu_indices`.
    """
    facts = facts_of(data := _ready(net), over_time=False)
    n, k = facts.n_nodes, checks.whole_number("k", k, 1)
    structure = Structure(k, assortative, facts.undirected, facts.n_layers)
    n_entries = len(structure.w_entries[0])
    shapes = {"u": (n, k), "v": (n, k), "w": (n_entries,), "eta": ()}
    if not (assortative or facts.undirected):
        shapes["w"] = (facts.n_layers, k, k) if facts.n_layers else (k, k)
    priors: dict[str, Any] = {x: ("Gamma", *y[:2]) for x, y in (prior or Prior()).gammas().items()}
    if prior is None:
        (_, shape, rate), w_shape = priors["u"], priors["w"][1]
        per_unit = (shape / rate) ** 2 * (k if assortative else k * k)
        priors["w"] = "Gamma", w_shape, w_shape * per_unit * jnp.exp(-facts.log_odds)
        priors["eta"] = "LogNormal", 0.0, eta_prior_spread(n)
    blocks = {name: site(name, *priors[name], shape=shapes[name]) for name in structure.names}
    params = structure.assemble(blocks | {"w": blocks["w"].ravel()})
    if not draw:
        return condition(data, params)
    require_memory(60.0 * n * n, "Drawing every pair", "`fit.sample` needs no N × N array.")
    rates = jnp.einsum("ik,...kq,jq->...ij", params.u, params.w, params.v, precision="highest")
    i, j = np.triu_indices(n, 1)
    pairs = BivariateBernoulli(rates[..., i, j], rates[..., j, i], params.eta)
    numpyro.sample("pairs", pairs.to_event())


def _ready(net: object) -> Network | NetworkData:
    return net if isinstance(net, NetworkData) else as_network(net)
