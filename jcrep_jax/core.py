"""The model as pure functions on pytrees, for `jax.jit`, `jax.vmap` and `jax.grad`.

They work in the caller's precision. `jc.fit` runs the same loop, steps and sums, and adds starts,
restarts and a learned prior.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jcrep_jax import checks
from jcrep_jax.arrays import Scalar, is_traced, matmul
from jcrep_jax.covariates import Covariate
from jcrep_jax.design import build
from jcrep_jax.engines.data import NetworkData, dense_data, network_data, possible_in, states_of
from jcrep_jax.engines.likelihood import (
    amount_data,
    exact_log_likelihood,
    in_one_precision,
    likelihood_gain_cost,
    state_probabilities,
)
from jcrep_jax.errors import InputError
from jcrep_jax.inference import loop
from jcrep_jax.inference.em import AcceleratedEM, PlainEM
from jcrep_jax.inference.loop import Problem, Run
from jcrep_jax.io import as_network
from jcrep_jax.model.amounts import kind_of_amounts
from jcrep_jax.model.factors import layer_params
from jcrep_jax.model.model_data import facts_of
from jcrep_jax.model.params import NAMES, ParamDict, Params, Prior, Structure, checked
from jcrep_jax.model.term import Terms, flattened
from jcrep_jax.network import UNOBSERVED, Network
from jcrep_jax.network.views import as_undirected, layers_of
from jcrep_jax.terms.exposure import relative_exposure

if TYPE_CHECKING:
    import optax

__all__ = ["Run", "data", "descend", "em", "em_step", "init", "log_likelihood", "sample", "stack"]

_MOST_DENSE = 384  # nodes


def data(
    adjacency: Any,
    observed: Any = None,
    *,
    undirected: bool = False,
    covariates: Iterable[Covariate] = (),
    eta_covariates: Iterable[Covariate] = (),
    amounts: bool | str = False,
    impute: bool = False,
) -> NetworkData:
    """A network as a pytree.

    Args:
        adjacency: an N × N array, which may be traced. A tie is any value above 0, and the
            diagonal is ignored. Or a Network, or anything else that `as_network` takes: beyond 384
            nodes, those need no N × N array.
        observed: for an array, False where a tie was not observed. NaN is unobserved too, but in a
            traced array only if `observed` is given.
        undirected: one tie for each pair, where either direction has it.

    The other options are those of `sample_posterior`, and need a Network. They are for
    `jc.terms.covariates` and `jc.terms.amounts`.
    """
    if isinstance(adjacency, np.ma.MaskedArray):
        adjacency = np.ma.filled(adjacency.astype(float), np.nan)
    if isinstance(adjacency, np.ndarray | jax.Array):
        if covariates or eta_covariates or amounts:
            raise InputError("Covariates and amounts need a Network: jc.as_network(adjacency).")
        return _of_array(adjacency, observed, undirected)
    if observed is not None:
        raise InputError(
            "`observed` goes with a NumPy or JAX array. Convert the adjacency, or use Network.hide."
        )
    net = _with_nodes(as_network(adjacency), undirected)
    if net.n_nodes <= _MOST_DENSE and not net.is_panel:
        found = dense_data(states_of(net), undirected, _has_gaps(net), np)
    else:
        options = {"by_pair": True, "over_time": net.is_panel, "is_fixed": True}
        found = network_data(net, undirected=undirected, **options)  # type: ignore[arg-type]
    sizes = amounts and amount_data(net, net, kind_of_amounts(net, amounts)[0] == "counts")
    design = build(net, covariates, eta_covariates, undirected, impute).terms
    given: dict[str, Any] = {
        "design": design,
        "amounts": sizes or None,
        "exposure": relative_exposure(net),
    }
    return jax.device_put(replace(found, groups=facts_of(net).groups, **given))


def stack(networks: Sequence[Any], *, undirected: bool = False) -> NetworkData:
    """Networks or adjacency arrays, padded to one size, with a leading axis for `jax.vmap`.

    A smaller network's own nodes come first. The rest have no ties, and add nothing to its
    likelihood. `init` gives them zeros, which fits keep. Each takes N × N memory.
    """
    nets = [
        _with_nodes(_network_of(x), undirected) for x in (networks if len(networks) else [None])
    ]
    if any(net.is_panel or net.exposure is not None for net in nets):
        raise InputError("A stack has no waves or exposure. Take such networks one at a time.")
    if len({len(net.layers) for net in nets}) > 1:
        raise InputError("The networks of a stack must have the same number of layers.")
    size, has_gaps = max(net.n_nodes for net in nets), any(map(_has_gaps, nets))
    each = [dense_data(states_of(net, size), undirected, has_gaps, np) for net in nets]
    return jax.device_put(jax.tree.map(lambda *leaves: np.stack(leaves), *each))


def init(key: Array, data: NetworkData, k: int) -> Params:
    """Random shares, scaled to the degrees, with a w and an η that suit the counts of ties.

    Runs from different keys can end at different optima, so `vmap` over several.
    """
    if is_traced(k):
        raise InputError("k sets shapes, so close over it, or make it a static argument.")
    return _init(key, _for_fitting(data), checks.n_communities(k, data.n_nodes))


def log_likelihood(data: NetworkData, params: Params, *, terms: Terms = ()) -> Scalar:
    """The exact log L. `terms` are from `jc.terms`."""
    params = jax.tree.map(jnp.asarray, _suited(params, _one(data)))
    return jnp.asarray(exact_log_likelihood(data, params, flattened(terms)))


def em_step(
    data: NetworkData,
    params: Params,
    prior: Prior | None = None,
    *,
    fixed: str | Iterable[str] = (),
    assortative: bool = False,
) -> Params:
    """The paper's update of u, v, w and η in turn. Those that are `fixed` stay as they are."""
    return _em_step(*_problem(data, params, prior, fixed, assortative))


def em(
    data: NetworkData,
    params: Params,
    prior: Prior | None = None,
    max_iter: int = 100,
    tol: float = 0,
    *,
    accelerate: bool = False,
    fixed: str | Iterable[str] = (),
    assortative: bool = False,
) -> Run:
    """`em_step` in one `lax` loop, or with `accelerate` the quicker steps that `jc.fit` takes.

    It stops after `max_iter`, or once the objective's relative change per iteration, averaged over
    ten, is under `tol`. To differentiate through a fit, scan over `em_step`.
    """
    method = AcceleratedEM() if accelerate else PlainEM()
    return loop.run(
        method, *_problem(data, params, prior, fixed, assortative), _limited(max_iter), tol
    )


def descend(
    data: NetworkData,
    params: Params,
    optimizer: "optax.GradientTransformation | str",
    prior: Prior | None = None,
    max_iter: int = 100,
    tol: float = 0,
    *,
    fixed: str | Iterable[str] = (),
    assortative: bool = False,
) -> Run:
    """As `em`, by an optax optimiser or "lbfgs" on the logs of the parameters.

    It returns the best that it visited. Each new optimiser object is compiled anew.
    """
    from jcrep_jax.inference.gradient import gradient_method  # optax is slow to import.

    method = gradient_method(optimizer)
    return loop.run(
        method, *_problem(data, params, prior, fixed, assortative), _limited(max_iter), tol
    )


def sample(
    key: Array, params: Params, data: NetworkData | None = None, *, terms: Terms = ()
) -> Array:
    """An N × N adjacency array of 0 and 1, with a leading axis if w has layers.

    Any two nodes may be tied, unless `data` rules that out: between its groups, say, or in padding.
    """
    params = _valid(params) if data is None else _suited(params, _one(data))
    if data is not None and (data.is_node is None or data.exposure is not None):
        raise InputError(
            "`data` must be held as a matrix, without exposure. Use a result's `sample`."
        )
    n_nodes, given = len(params.u), flattened(terms)
    params.check_shapes(n_nodes, len(params.w) if np.ndim(params.w) == 3 else 0)
    for term in given:
        if term.on not in ("lambda", "eta") or term.kind == "amounts":
            raise InputError("This draws one snapshot of ties. Use a Posterior's `sample`.")
        term.check(n_nodes, params.eta is None)
        params = term.applied_to(params)
    return _sample(
        key,
        True if data is None else possible_in(data),
        *in_one_precision(params, [x for x in given if x.varies_by_pair]),
    )


@jax.jit
def _em_step(problem: Problem, free: ParamDict) -> Params:
    first = loop.begin(PlainEM(), problem, free, 0).state
    return problem.params(PlainEM().step(problem, first)[0].memory)


@partial(jax.jit, static_argnums=2)
def _init(key: Array, data: NetworkData, k: int) -> Params:
    n, layers = data.n_nodes, (data.n_layers,) if data.n_layers else ()
    ones, eta = jnp.ones((n, 1)), None if data.undirected else jnp.ones(())
    # Where λ is tiny, only edges gain anything: 1 / λ each.
    tiny = 1e-9
    gain = likelihood_gain_cost(data, Params(ones, ones, jnp.full((*layers, 1, 1), tiny), eta)).gain
    is_node = ones if data.is_node is None else data.is_node[:, None]
    shares = jax.random.uniform(key, (2, n, k), minval=0.01) ** 2
    shares = shares / shares.sum(axis=2, keepdims=True)
    u, v = (
        is_node * (x + 0.5) / (x.mean() + 0.5) * own
        for x, own in zip(gain[:2], shares, strict=True)
    )
    v, w = u if data.undirected else v, jnp.broadcast_to(0.3 + jnp.eye(k), (*layers, k, k))
    mean = matmul(matmul(u.sum(axis=0), 0.3 + jnp.eye(k)), v.sum(axis=0)) / is_node.sum() ** 2
    params = Params(u, v, w * jnp.exp(data.log_odds) / mean, eta)
    if data.undirected:
        return params
    _, gain, cost = likelihood_gain_cost(data, params)
    return params._replace(eta=(gain.eta + 0.5) / (cost.eta + 0.5))


@jax.jit
def _sample(key: Array, is_possible: Array, params: Params, terms: list[Any]) -> Array:
    n, drawn = len(params.u), []
    i, j = np.triu_indices(n, 1)
    for number, layer in enumerate(layer_params(params)):
        below = jnp.cumsum(state_probabilities(layer, terms, is_possible)[:, ::-1], axis=1)[:, :3]
        # Counted from the rarest state, where small chances are not lost in rounding.
        spots = jax.random.uniform(jax.random.fold_in(key, number), (len(i), 1), below.dtype)
        state = (spots < below).sum(axis=1, dtype=jnp.int32)
        drawn.append(jnp.zeros((n, n), jnp.int32).at[i, j].set(state % 2).at[j, i].set(state // 2))
    return jnp.stack(drawn) if np.ndim(params.w) == 3 else drawn[0]


def _problem(
    data: NetworkData, params: Params, prior: object, fixed: str | Iterable[str], assortative: bool
) -> tuple[Problem, ParamDict]:
    params = _suited(params, _for_fitting(data))
    if not isinstance(prior, Prior | None):
        raise InputError(f'prior must be None or a jc.Prior(), not {prior!r}. jc.fit has "auto".')
    structure = Structure(params.u.shape[1], assortative, data.undirected, data.n_layers)
    names = [fixed] if isinstance(fixed, str) else fixed
    held = {checks.one_of("Each name in fixed", name, NAMES) for name in names}
    free = structure.split(in_one_precision(params, [])[0])
    if held >= set(free):
        raise InputError("Every parameter is fixed. To score them, call log_likelihood.")
    gammas = None if prior is None else prior.gammas()
    if gammas and data.is_node is not None:  # Padding has a flat prior, and so stays at 0.
        shape, rate, constant = gammas["u"]
        is_node = jnp.broadcast_to(data.is_node[:, None], params.u.shape).astype(free["u"].dtype)
        gammas["u"] = gammas["v"] = 1 + (shape - 1) * is_node, rate, constant * is_node.mean()
    return Problem(data, {x: free.pop(x) for x in held & set(free)}, gammas, structure), free


def _of_array(adjacency: Any, observed: Any, undirected: bool) -> NetworkData:
    shape, xp = np.shape(adjacency), jnp if is_traced((adjacency, observed)) else np
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise InputError(
            f"An adjacency array must be N × N, not {shape}. For several networks use stack or "
            "jax.vmap, and for layers a Network."
        )
    observed = observed.toarray() if hasattr(observed, "toarray") else observed
    if observed is not None and np.shape(observed) != shape:
        raise InputError(f"`observed` must have the shape {shape}, not {np.shape(observed)}.")
    adjacency, is_pair = xp.asarray(adjacency), ~np.eye(shape[0], dtype=bool)
    is_seen = (adjacency == adjacency) & (True if observed is None else xp.asarray(observed, bool))
    if xp is np and (is_seen & is_pair & (adjacency < 0)).any():
        raise InputError("The adjacency array has negative values. Give missing ties as NaN.")
    states = xp.where(is_seen, adjacency > 0, UNOBSERVED).astype(np.int8)
    states = xp.maximum(states, states.T) if undirected else states
    has_gaps = observed is not None or (xp is np and not is_seen[is_pair].all())
    return jax.device_put(dense_data(states, undirected, has_gaps, xp))


def _network_of(given: object) -> Network:
    if given is None or isinstance(given, NetworkData) or is_traced(given):
        raise InputError("stack takes Networks or arrays. For traced arrays use jax.vmap(data).")
    if not isinstance(given, np.ndarray | jax.Array):
        return as_network(given)
    states = np.asarray(data(given).layers[0].noted_pairs.states)  # type: ignore[union-attr]
    edges, (i, j) = (np.nonzero(states[0, 0] == x) for x in (1, UNOBSERVED))
    return Network(range(len(given)), *edges, unobserved=(i, j))


def _with_nodes(net: Network, undirected: bool) -> Network:
    if not net.n_nodes:
        raise InputError("The network is empty: it has no nodes.")
    return as_undirected(net) if undirected else net


def _has_gaps(net: Network) -> bool:
    return any(x.n_unobserved or len(x.impossible_sources) for x in layers_of(net))


def _one(data: NetworkData) -> NetworkData:
    if not isinstance(data, NetworkData):
        raise InputError(f"Make the data with jc.core.data. This is a {type(data).__name__}.")
    facts_of(data)
    return data


def _suited(params: Params, data: NetworkData) -> Params:
    (params := _valid(params)).check_shapes(data.n_nodes, data.n_layers)
    if (params.eta is None) != data.undirected:
        raise InputError("Parameters with eta=None go with data(undirected=True), and only those.")
    return params


def _valid(params: Params) -> Params:
    if not is_traced(params := checked(params)):
        jax.device_get(params).check_values()
    return params


def _limited(max_iter: int) -> int:
    return max_iter if is_traced(max_iter) else checks.whole_number("max_iter", max_iter, 0)


def _for_fitting(data: NetworkData) -> NetworkData:
    if _one(data).n_waves or any(x is not None for x in (data.exposure, data.design, data.amounts)):
        raise InputError("Waves, exposure, covariates and amounts need a NumPyro model.")
    return data
