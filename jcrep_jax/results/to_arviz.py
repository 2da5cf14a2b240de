"""A Posterior in ArviZ's container, for both its 0.x and its 1.x interface."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.engines.data import layers_of, unordered_pairs
from jcrep_jax.errors import import_extra
from jcrep_jax.memory import require_memory
from jcrep_jax.model.pair import log_probability
from jcrep_jax.model.waves import RESPONSES, History
from jcrep_jax.results.panel import PanelPosterior

if TYPE_CHECKING:
    from jcrep_jax.results.posterior import Posterior


def convert(post: Posterior, pointwise: bool) -> Any:
    arviz = import_extra("arviz", "arviz", "to_arviz")
    thin = post.settings["thin"]
    trace = {
        name: values[:, ::thin] if pointwise else values for name, values in post.trace.items()
    }
    stats = {
        new: trace.pop(old)
        for old, new in (("diverging", "diverging"), ("leapfrogs", "n_steps"))
        if old in trace
    }
    # Every variable must have the same draws, so thinned sites come only with thinned traces.
    sites = (post.samples if pointwise or thin == 1 else {}) | trace
    # A site of the user's own may be called u too, and yet be something else. It gives way.
    draws = {
        f"site.{name}" if _clashes(name, sites) else name.removeprefix("params."): values
        for name, values in sites.items()
    }
    draws["total_log_likelihood"] = draws.pop("log_likelihood")
    groups = {"posterior": draws} | ({"sample_stats": stats} if stats else {})
    if pointwise:
        groups["log_likelihood"] = {"pairs": pointwise_log_likelihood(post)}

    dims = {
        "u": ["node", "community"],
        "v": ["node", "community"],
        "effects.r": ["node"],
        "amounts.sending": ["node"],
        "amounts.receiving": ["node"],
        "closeness.positions": ["node", "dimension"],
        "pairs": ["pair"],
    }
    coords = {"node": [str(label) for label in post.nodes]}
    if "group_eta" in draws and (
        post.settings["model"] is None or "group_eta.shift" in post.samples
    ):
        dims["group_eta"], coords["group"] = ["group"], list(map(str, post.network.group_names))
    if "responses" in draws:
        dims["responses"], coords["response"] = ["response"], list(RESPONSES)
    if post.settings["effects"]:
        dims["effects"], coords["effect"] = (
            ["effect"],
            [" on ".join(x) for x in post.settings["effects"]],
        )
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, coords=coords, dims=dims)
    return arviz.from_dict(groups, coords=coords, dims=dims)


def _clashes(name: str, sites: dict[str, NDArray]) -> bool:
    ours = sites.get(f"params.{name}")
    return ours is not None and not np.array_equal(ours, sites[name])


def pointwise_log_likelihood(post: Posterior) -> NDArray:
    """Chains × kept draws × pairs i < j with something observed, layer after layer.

    In a panel, each is of a pair's whole history.
    """
    if isinstance(post, PanelPosterior):
        i, j = unordered_pairs(net := post.network)
        seen = np.max(History.of(layers_of(net), i, j)[:2], axis=(0, 1)) >= 0
        found = post.log_likelihoods(i[seen], j[seen])
        return found.reshape(*post.samples["params.u"].shape[:2], -1)
    layers = [post.layer(name) for name in post.network.layers] or [post]
    require_memory(
        16.0 * len(layers) * post.n_kept * post.network.n_possible / 2,
        "The log-likelihood of every pair in every draw",
        "Sample with a larger thin, or compare models with cross_validate.",
    )
    i, j = unordered_pairs(post.network)
    parts = []
    for layer in layers:
        there, back = layer.network.tie_states(i, j), layer.network.tie_states(j, i)
        seen = np.maximum(there, back) >= 0
        parts.append(
            [
                log_probability(forward, backward, eta, there[seen], back[seen], np)
                for forward, backward, eta in layer.pair_parameters(i[seen], j[seen])
            ]
        )
    found = np.concatenate(parts, axis=1)
    if post.has_amounts:
        i, j, net = i[seen], j[seen], post.network
        sizes = net.tie_weights(i, j), net.tie_weights(j, i)
        found += [
            post.amount_model(number).log_density(i, j, *sizes) for number in range(len(found))
        ]
    return found.reshape(*post.samples["params.u"].shape[:2], -1)
