"""The one likelihood, which EM, gradient fits and the posterior all share.

log L = Σ_edges log λ_ij + (mutual pairs) log η − Σ_{i<j} log Z_ij

A half-observed pair adds log(1 + η^a λ) for its unknown direction. A hidden pair adds nothing.
Where j→i is impossible, Z_ij is 1 + λ_ij.
"""

from functools import partial
from weakref import WeakKeyDictionary

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import xlogy
from jax.sharding import Mesh

from jcrep_jax.arrays import Scalar, Tree, matmul
from jcrep_jax.engines import listed
from jcrep_jax.engines.by_pair import layer_log_likelihood
from jcrep_jax.engines.data import LayerData, NetworkData, layers_of, network_data
from jcrep_jax.engines.engine import Engine, sum_log_z
from jcrep_jax.engines.sampled import Sampled
from jcrep_jax.engines.sums import Sums, over_shards
from jcrep_jax.errors import InputError
from jcrep_jax.model.effects import PairEffects
from jcrep_jax.model.factors import layer_params
from jcrep_jax.model.pair_terms import PairTerms
from jcrep_jax.model.params import Params, Terms
from jcrep_jax.network import Network

# So that jax.jit(log_likelihood) takes a Network as it is.
jax.tree_util.register_static(Network)
_EXACT_DATA: WeakKeyDictionary[Network, NetworkData] = WeakKeyDictionary()


def exact_log_likelihood(
    net: Network | NetworkData, params: Params, effects: PairEffects | None = None
) -> Scalar | float:
    """In the caller's precision on JAX arrays, and as a float worked out in float64 otherwise."""
    data = net if isinstance(net, NetworkData) else _exact_data(net, params, effects is not None)
    params.check_shapes(data.n_nodes, data.n_layers)
    leaves = jax.tree.leaves((params, effects))
    if any(isinstance(leaf, jax.Array) for leaf in leaves):
        dtype = jnp.result_type(float, *leaves)
        return _compiled(data, *jax.tree.map(lambda x: jnp.asarray(x, dtype), (params, effects)))
    with jax.enable_x64(jax.default_backend() != "tpu"), jax.core.eval_context():
        effects = jax.tree.map(lambda x: np.asarray(x, float), effects)
        return float(_compiled(data, params.to_numpy(), effects))


def data_log_likelihood(data: NetworkData, params: Params, terms: PairTerms) -> Scalar:
    """log L on whichever engine the data is laid out for."""
    varies = bool(jax.tree.leaves(terms._replace(groups=None)))
    if not varies and not isinstance(data.layers[0].engine, Sampled):
        return _value(data, params)
    if data.layers[0].noted_pairs is None:
        raise InputError(
            'Effects that vary by pair need the exact engine or "sampled". Set engine=.'
        )
    if params.eta is None and (terms.gamma is not None or terms.r is not None):
        raise InputError("The undirected model has no η for effects to act on.")
    parts = zip(data.layers, layer_params(params), strict=True)
    return sum(
        (layer_log_likelihood(layer, data.mesh, own, terms) for layer, own in parts),
        jnp.zeros((), params.u.dtype),
    )


def likelihood_terms(data: NetworkData, params: Params, favour: str = "u") -> Terms:
    """log L and the two sides of its gradient, from one sweep.

    `favour` names the parameter whose gradient matters most. It changes only the speed.
    """
    if not data.n_layers:
        return _layer_terms(data.layers[0], data.mesh, params, favour)
    values, gains, costs = zip(
        *(
            _layer_terms(layer, data.mesh, params._replace(w=w), favour)
            for layer, w in zip(data.layers, params.w, strict=True)
        ),
        strict=True,
    )

    def pooled(sides: tuple[Params, ...]) -> Params:
        shared = jax.tree.map(lambda *parts: sum(parts), *sides)
        return shared._replace(w=jnp.stack([side.w for side in sides]))

    return Terms(sum(values), pooled(gains), pooled(costs))


def _layer_terms(layer: LayerData, mesh: Mesh | None, params: Params, favour: str) -> Terms:
    (u, v, w), eta = map(jnp.asarray, params[:3]), params.eta
    undirected = eta is None
    b = matmul(v, w.T)
    # Halving λ with η = 0 turns Z into the undirected 1 + λ.
    scale = 0.5 if undirected else 1.0
    eta = jnp.zeros((), u.dtype) if undirected else eta

    def listed_sums(pairs: listed.PairList | None, term: listed.Term, a: Array) -> Sums:
        if pairs is None:
            return jax.tree.map(jnp.zeros_like, Sums(eta, a, b, eta))
        return over_shards(mesh, partial(listed.sum_listed, term=term), pairs, a, b, eta)

    def rescaled(sums: Sums) -> Sums:
        return sums._replace(a=scale * sums.a)

    assert isinstance(layer.engine, Engine)
    if favour == "u":
        cost = rescaled(sum_log_z(layer.engine, mesh, scale * u, b, eta))
    else:
        # Z is symmetric in a and b, and the derivative by the first is the cheaper one.
        swapped = sum_log_z(layer.engine, mesh, b, scale * u, eta)
        cost = rescaled(swapped._replace(a=swapped.b, b=swapped.a))
    gain = listed_sums(layer.edges, listed.edge, u).times(scale)
    gain = gain.plus(rescaled(listed_sums(layer.left_out, listed.unobserved_pair, scale * u)))
    if not undirected:
        if layer.lone_ties is not None:
            cost = cost.plus(listed_sums(layer.lone_ties, listed.unobserved_after_no_tie, u))
        gain = gain.plus(listed_sums(layer.unobserved_after_tie, listed.unobserved_after_tie, u))
        gain = gain.plus(
            listed_sums(layer.unobserved_after_no_tie, listed.unobserved_after_no_tie, u)
        )
        mutual = jnp.asarray(layer.n_mutual, u.dtype)
        safe_eta = jnp.where(mutual > 0, eta, 1)
        gain = gain.plus(Sums(xlogy(mutual, safe_eta), 0, 0, mutual / safe_eta))

    def by_parameter(sums: Sums) -> Params:
        return Params(
            sums.a, matmul(sums.b, w), matmul(sums.b.T, v), None if undirected else sums.eta
        )

    return Terms(gain.value - cost.value, by_parameter(gain), by_parameter(cost))


@jax.custom_jvp
def _value(data: NetworkData, params: Params) -> Scalar:
    return likelihood_terms(data, params).value


@_value.defjvp
def _value_jvp(primals: tuple[NetworkData, Params], tangents: Tree) -> tuple[Scalar, Scalar]:
    # The sweep yields the gradient as it goes. Autodiff would store every tile instead.
    value, gain, cost = likelihood_terms(*primals)
    parts = jax.tree.map(
        lambda up, down, step: jnp.sum((up - down) * step), gain, cost, tangents[1]
    )
    return value, jax.tree.reduce(jnp.add, parts)


@jax.jit
def _compiled(data: NetworkData, params: Params, effects: PairEffects | None) -> Scalar:
    return data_log_likelihood(data, params, (effects or PairEffects()).as_terms(data.n_nodes))


def _exact_data(net: Network, params: Params, by_pair: bool) -> NetworkData:
    if params.eta is None and any(2 * n.n_mutual != n.n_edges for n in layers_of(net)):
        raise InputError("eta=None is the undirected model, but this network has one-way edges.")
    if not net.n_nodes:
        raise InputError("The network is empty: it has no nodes.")
    if by_pair:
        return network_data(net, by_pair=True)
    if net not in _EXACT_DATA:
        _EXACT_DATA[net] = network_data(net)
    return _EXACT_DATA[net]
