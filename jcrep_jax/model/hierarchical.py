"""The default prior of a posterior, as NumPyro sites."""

from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np

from jcrep_jax import checks
from jcrep_jax.arrays import Elementwise, Numeric, Values, matmul
from jcrep_jax.model.model_data import ModelData, facts_of
from jcrep_jax.model.params import Params, Structure
from jcrep_jax.model.sites import declared, half_normal, normals, site
from jcrep_jax.network import Network

_MOST_BLOCKS_WITH_ROLES = 4  # With more, a second set of N × K numbers only blurs them.
# The mean and spread of the log of how far ties favour a node's own community.
USUAL_BONUS, _BONUS_OF_SIDES = (2.0, 3.0), (-1.5, 1.0)


def _scaled_softmax(logits: jax.Array, log_total: Numeric, in_use: Values | None) -> jax.Array:
    """softmax(logits) · exp(log_total) by row, summed by a product, which XLA runs far faster."""
    weights = jnp.exp(logits - jax.lax.stop_gradient(logits).max(axis=1, keepdims=True))
    weights = weights if in_use is None else weights * in_use[None]
    ones = jnp.ones((logits.shape[1], 1), logits.dtype)
    return weights * matmul(jnp.exp(log_total) / matmul(weights, ones), ones.T)


def _disassortative(w: Values) -> jax.Array:
    """Raises each two communities' affinities for each other, until they exceed their own.

    Against a prior alone, enough data find a second mode, in which communities hold the clusters.
    """
    own = jnp.sqrt(jnp.diagonal(w, axis1=-2, axis2=-1))
    excess = own[..., :, None] * own[..., None, :] / (jnp.sqrt(w) * jnp.sqrt(w.mT))
    is_own = np.broadcast_to(np.eye(w.shape[-1], dtype=bool), w.shape)
    return jnp.where(is_own, w, w * (1 + excess))


def hierarchical_params(
    data: ModelData | Network, k: int, *, assortative: bool = False, sides: bool = False
) -> Params:
    """The default prior of `sample_posterior`, which learns how far nodes differ from each other.

    A node's out- and in-going sides share one position among the communities and one level of
    activity, and differ by terms that the data must earn. Sites whose names start with an
    underscore are standard normal noise, which a Posterior does not keep.

    `sides=True` is for use beside closeness. Communities then hold only what distance cannot: ties
    that run between them.
    """
    data, k = facts_of(data), checks.whole_number("k", k, 1)
    declared().has_sides = sides = sides and not assortative
    bonus_prior = _BONUS_OF_SIDES if sides else USUAL_BONUS
    n, structure = data.n_nodes, Structure(k, assortative, data.undirected, data.n_layers)
    position = (
        half_normal("sharpness", 1.5) * normals("_position", n, k) if k > 1 else jnp.zeros((n, 1))
    )
    activity = half_normal("activity_spread", 1.0) * normals("_activity", n, 1)
    shift: Numeric = 0.0
    imbalance: Numeric = 0.0
    if not data.undirected:
        if k > 1 and (data.block_logits is None or k <= _MOST_BLOCKS_WITH_ROLES):
            shift = half_normal("role_spread", 0.5) * normals("_role", n, k)
        # Senders may differ more than receivers do, or less: a survey may cap the names given.
        lean = 0.5 * normals("lean")
        imbalance = (
            half_normal("imbalance_spread", 0.5) * normals("_imbalance", n, 1) + lean * activity
        )
    if data.block_logits is not None and k > 1:
        sending, receiving = jnp.exp(0.3 * normals("block_strength")) * data.block_logits / 2
        position, shift = position + sending + receiving, shift + sending - receiving
    u = _scaled_softmax(position + shift, activity + imbalance, data.communities_in_use)
    v = _scaled_softmax(position - shift, activity - imbalance, data.communities_in_use)

    *layer, row, column = structure.w_entries
    layers = (data.n_layers,) if data.n_layers else ()
    log_w = jnp.zeros(len(row))
    if k > 1:
        log_w = half_normal("affinity_spread", 1.0) * normals("_affinity", len(row))
        if not assortative:
            bonus = site("diagonal_bonus", "Normal", *bonus_prior, shape=layers)
            log_w += bonus[tuple(layer)] * (row == column)
    w = structure.assemble({"u": u, "w": jnp.exp(log_w)}).w
    if sides and k > 1:
        w = _disassortative(w)
    # With λ's typical size as the parameter, it need not move whenever any other does.
    size, xp = (n, np) if data.groups is None else (data.groups.typical_size, jnp)
    level = site("log_rate", "Normal", data.log_odds, 3.0, shape=layers)
    shares = matmul(
        jnp.full(n, 1 / n, w.dtype), _scaled_softmax(position, 0.0, data.communities_in_use)
    )
    pooled = matmul(matmul(shares, w), shares)
    w = w * (jnp.exp(level) / pooled)[..., None, None]
    if data.undirected:
        return Params(u, u, w, None)
    return Params(u, v, w, jnp.exp(site("log_eta", "Normal", 0.0, eta_prior_spread(size, xp))))


def eta_prior_spread(n_nodes: Numeric, xp: ModuleType = np) -> Elementwise:
    """The prior's standard deviation of log η. A given reciprocity needs an η that grows as N."""
    return xp.maximum(3.0, 0.6 * xp.log(n_nodes))
