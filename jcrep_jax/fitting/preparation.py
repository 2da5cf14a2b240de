"""What every way of fitting does first: check the network, and settle the model's structure."""

from typing import Any

import numpy as np

from jcrep_jax import checks
from jcrep_jax.errors import InputError, InputWarning, warn
from jcrep_jax.io import as_network
from jcrep_jax.model.params import Structure
from jcrep_jax.network import Network


def network_to_fit(net: Any) -> Network:
    net = as_network(net)
    if not net.n_edges:
        raise InputError(
            "The network is empty: it has no edges, so there is nothing to fit. `jcrep info` "
            "shows what was read from a file."
        )
    return net


def is_all_mutual(net: Network) -> bool:
    return all(2 * part.n_mutual == part.n_edges for part in (net, *net.layers.values()))


def settle_direction(net: Network, undirected: bool | None) -> tuple[Network, bool]:
    """Whether to fit the undirected model, and the network mirrored if that needs it."""
    all_mutual = is_all_mutual(net)
    if undirected is None and all_mutual:
        warn(
            "Every edge is mutual, so η cannot be estimated: fitting the undirected model. "
            "undirected=True (--undirected) silences this.",
            InputWarning,
        )
        return net, True
    return (_mirrored(net) if undirected and not all_mutual else net), bool(undirected)


def structure_for(net: Network, k: Any, assortative: bool, undirected: bool) -> Structure:
    k = checks.n_communities(k, net.n_nodes)
    return Structure(k, bool(assortative), undirected, len(net.layers))


def _mirrored(net: Network) -> Network:
    sources = np.concatenate([net.sources, net.targets])
    targets = np.concatenate([net.targets, net.sources])
    note = f"Made undirected: {net.n_edges - 2 * net.n_mutual:,} one-way edges now go both ways."
    layers = {name: _mirrored(layer) for name, layer in net.layers.items()}
    mirrored = net.replace(sources=sources, targets=targets, weights=None, layers=layers)
    return mirrored.replace(notes=(*net.notes, note))
