"""The network as NumPyro models. Each draws parameters, and hands them to `observe`."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from jcrep_jax.io import as_network
from jcrep_jax.memory import require_memory
from jcrep_jax.model.data import NetworkData
from jcrep_jax.model.distribution import BivariateBernoulli
from jcrep_jax.model.effects import Covariates, PairEffects
from jcrep_jax.model.likelihood import log_likelihood
from jcrep_jax.model.params import Blocks, Params, Structure
from jcrep_jax.model.prior import Gammas, Prior
from jcrep_jax.model.sums import matmul

LIKELIHOOD_SITE = "network"


def observe(net: Any, params: Params, *, effects: PairEffects | None = None) -> None:
    """Condition a NumPyro model on the network, and record `params` for the Posterior."""
    for prefix, parts in (("params", params), ("effects", effects or PairEffects())):
        for name, value in parts._asdict().items():
            if value is not None:
                numpyro.deterministic(f"{prefix}.{name}", value)
    numpyro.factor(LIKELIHOOD_SITE, log_likelihood(net, params, effects=effects))


def gamma_params(
    n_nodes: int, structure: Structure, gammas: Gammas | None, held: Blocks | None = None
) -> Params:
    """Sample sites u, v, w and eta with Gamma priors, or with flat ones for `gammas=None`."""
    blocks = dict(held or {})
    for name in (name for name in structure.names if name not in blocks):
        shape = site_shape(name, n_nodes, structure)
        if gammas is None:
            prior = dist.ImproperUniform(dist.constraints.nonnegative, (), shape)
        else:
            prior = dist.Gamma(*gammas[name][:2]).expand(shape).to_event()
        value = jnp.asarray(numpyro.sample(name, prior))
        blocks[name] = value.ravel() if name == "w" else value
    return structure.assemble(blocks)


def site_shape(name: str, n_nodes: int, structure: Structure) -> tuple[int, ...]:
    """w is a matrix where all its entries are free, and otherwise a vector of the free ones."""
    k = structure.k
    if name != "w":
        return () if name == "eta" else (n_nodes, k)
    if structure.assortative or structure.undirected:
        return (len(structure.w_entries[0]),)
    return (structure.n_layers, k, k) if structure.n_layers else (k, k)


def network_model(
    net: Any, k: int, *, prior: Prior | None = None, assortative: bool = False, draw: bool = False
) -> None:
    """JointCRep with Gamma priors (by default `Prior()`) on the sites u, v, w and eta.

    `draw=True`, for `Predictive`, samples the site `pairs` instead of observing the network: the
    (A_ij, A_ji) of each i < j, in the order of `numpy.triu_indices`.
    """
    if isinstance(net, NetworkData):
        n, structure = net.n_nodes, Structure(k, assortative, net.undirected, net.n_layers)
    else:
        net = as_network(net)
        n, structure = net.n_nodes, Structure(k, assortative, False, len(net.layers))
    params = gamma_params(n, structure, (prior or Prior()).gammas())
    if not draw:
        return observe(net, params)
    require_memory(60.0 * n * n, "Drawing every pair", "`fit.sample` needs no N × N array.")
    rates = jnp.einsum("ik,...kq,jq->...ij", params.u, params.w, params.v, precision="highest")
    i, j = np.triu_indices(n, 1)
    pairs = BivariateBernoulli(rates[..., i, j], rates[..., j, i], params.eta)
    numpyro.sample("pairs", pairs.to_event())


def _normals(name: str, *shape: int) -> jax.Array:
    return jnp.asarray(numpyro.sample(name, dist.Normal().expand(shape).to_event()))


def _scale(name: str, size: float) -> jax.Array:
    return jnp.asarray(numpyro.sample(name, dist.HalfNormal(size)))


def _scaled_softmax(logits: jax.Array, log_total: Any) -> jax.Array:
    """softmax(logits) · exp(log_total) by row, summed by a product, which XLA runs far faster."""
    weights = jnp.exp(logits - jax.lax.stop_gradient(logits).max(axis=1, keepdims=True))
    ones = jnp.ones((logits.shape[1], 1), logits.dtype)
    return weights * matmul(jnp.exp(log_total) / matmul(weights, ones), ones.T)


def hierarchical_params(data: NetworkData, k: int, *, assortative: bool = False) -> Params:
    """The default prior of `sample_posterior`, which learns how far nodes differ from each other.

    A node's out- and in-going sides share one position among the communities and one level of
    activity, and differ by terms that the data must earn. Sites whose names start with an
    underscore are standard normal noise, which a Posterior does not keep.
    """
    n, structure = data.n_nodes, Structure(k, assortative, data.undirected, data.n_layers)
    position = (
        _scale("sharpness", 1.5) * _normals("_position", n, k) if k > 1 else jnp.zeros((n, 1))
    )
    activity = _scale("activity_spread", 1.0) * _normals("_activity", n, 1)
    shift, imbalance = 0.0, 0.0
    if not data.undirected:
        if k > 1:
            shift = _scale("role_spread", 0.5) * _normals("_role", n, k)  # type: ignore[assignment]
        # Senders may differ more than receivers do, or less: a survey may cap the names given.
        lean = 0.5 * _normals("lean")
        imbalance = _scale("imbalance_spread", 0.5) * _normals("_imbalance", n, 1) + lean * activity  # type: ignore[assignment]
    u = _scaled_softmax(position + shift, activity + imbalance)
    v = _scaled_softmax(position - shift, activity - imbalance)

    *layer, row, column = structure.w_entries
    layers = (data.n_layers,) if data.n_layers else ()
    log_w = jnp.zeros(len(row))
    if k > 1:
        log_w = _scale("affinity_spread", 1.0) * _normals("_affinity", len(row))
        if not assortative:
            bonus = numpyro.sample(
                "diagonal_bonus", dist.Normal(2.0, 3.0).expand(layers).to_event()
            )
            log_w += jnp.asarray(bonus)[tuple(layer)] * (row == column)
    w = structure.assemble({"u": u, "w": jnp.exp(log_w)}).w
    # With λ's typical size as the parameter, it need not move whenever any other does.
    level = numpyro.sample("log_rate", dist.Normal(-np.log(n), 3.0).expand(layers).to_event())
    shares = matmul(jnp.full(n, 1 / n, w.dtype), _scaled_softmax(position, 0.0))
    pooled = matmul(matmul(shares, w), shares)
    w = w * (jnp.exp(level) / pooled)[..., None, None]
    if data.undirected:
        return Params(u, u, w, None)
    return Params(
        u, v, w, jnp.exp(numpyro.sample("log_eta", dist.Normal(0.0, eta_prior_spread(n))))
    )


def eta_prior_spread(n_nodes: int) -> float:
    """The prior's standard deviation of log η. A given reciprocity needs an η that grows as N."""
    return max(3.0, 0.6 * float(np.log(n_nodes)))


@dataclass(frozen=True)
class DefaultModel:
    """`hierarchical_params`, with the data's covariates. Equal instances share a compilation."""

    assortative: bool = False
    node_reciprocity: bool = False

    def __call__(self, data: NetworkData, k: int) -> None:
        u, v, w, eta = hierarchical_params(data, k, assortative=self.assortative)
        covariates = data.covariates or Covariates()
        slopes = {
            kind: _slopes(kind, stack)
            for kind, stack in covariates._asdict().items()
            if stack is not None
        }
        if slopes:
            numpyro.deterministic("effects", jnp.concatenate(list(slopes.values())))
        if "sender" in slopes:
            u = u * jnp.exp(matmul(slopes["sender"], covariates.sender))[:, None]
        if "receiver" in slopes:
            v = v * jnp.exp(matmul(slopes["receiver"], covariates.receiver))[:, None]
        r = None
        if self.node_reciprocity:
            r = _scale("reciprocity_spread", 1.0) * _normals("_reciprocity", data.n_nodes)
        effects = PairEffects(
            covariates.pair, slopes.get("pair"), covariates.eta, slopes.get("eta"), r
        )
        by_pair = bool(jax.tree.leaves(effects))
        observe(
            data,
            Params(u, u if data.undirected else v, w, eta),
            effects=effects if by_pair else None,
        )


def _slopes(kind: str, stack: Any) -> jax.Array:
    """Normal priors under which one standard deviation of a covariate moves log-odds by about 1."""
    return _normals(f"_{kind}", len(stack)) / stack.reshape(len(stack), -1).std(axis=1)
