"""A Network as the arrays that the likelihood reads."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jcrep_jax.arrays import Tree
from jcrep_jax.engines.dense import state_matrix
from jcrep_jax.engines.engine import Engine, exact_engine
from jcrep_jax.engines.listed import PairList, pair_list
from jcrep_jax.engines.sums import AXIS
from jcrep_jax.engines.tiles import TileList
from jcrep_jax.model.effects import Covariates
from jcrep_jax.network import UNOBSERVED, Network


class LayerData(NamedTuple):
    edges: PairList | None
    unobserved_after_no_tie: PairList | None
    unobserved_after_tie: PairList | None
    unobserved_pairs: PairList | None  # only those that the engine does not mask
    n_mutual: np.int32
    engine: Engine
    states: Any  # N × N, and only where effects that vary by pair need it


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class NetworkData:
    """A network made ready for `log_likelihood`. A pytree, so jitted code takes it as an argument.

    This is what a user's NumPyro model receives, with any `covariates`. `n_nodes`, `n_layers` (0
    for a plain network) and `undirected` are plain Python values, which may set shapes.
    """

    layers: tuple[LayerData, ...]
    covariates: Covariates | None
    n_nodes: int = field(metadata={"static": True})
    n_layers: int = field(metadata={"static": True})
    undirected: bool = field(metadata={"static": True})
    mesh: Mesh | None = field(metadata={"static": True})

    def with_engines(self, engines: Sequence[Engine]) -> NetworkData:
        pairs = zip(self.layers, place(engines, self.mesh), strict=True)
        return replace(self, layers=tuple(layer._replace(engine=new) for layer, new in pairs))


def layers_of(net: Network) -> list[Network]:
    return list(net.layers.values()) or [net]


def network_data(
    net: Network,
    *,
    undirected: bool = False,
    engines: Sequence[Engine] | None = None,
    mesh: Mesh | None = None,
    shapes_of: Network | None = None,
    dense: bool = False,
) -> NetworkData:
    """Lay a network out in NumPy arrays, for the given sparse engines or else the exact one.

    `shapes_of` is the network that `net` is a fold of, so that all its folds get equal shapes.
    """
    nets = layers_of(net)
    n_shards = 1 if mesh is None else mesh.size
    chosen = list[Engine | None](engines or ()) or [None] * len(nets)
    parts = zip(nets, layers_of(shapes_of or net), chosen, strict=True)
    layers = tuple(_layer_data(*part, n_shards, dense) for part in parts)
    return NetworkData(layers, None, net.n_nodes, len(net.layers), undirected, mesh)


def _layer_data(
    net: Network, whole: Network, engine: Engine | None, n_shards: int, dense: bool
) -> LayerData:
    sources, targets = net.unobserved_sources, net.unobserved_targets
    reverse = net.tie_states(targets, sources)
    whole_reverse = whole.tie_states(whole.unobserved_targets, whole.unobserved_sources)
    half_observed = [
        pair_list(
            sources[reverse == state],
            targets[reverse == state],
            net.n_nodes,
            n_shards,
            int((whole_reverse == state).sum()),
        )
        for state in (0, 1)
    ]
    hidden = (reverse == UNOBSERVED) & (sources < targets)
    hidden_pairs = (sources[hidden], targets[hidden])
    return LayerData(
        pair_list(net.sources, net.targets, net.n_nodes, n_shards, whole.n_edges),
        half_observed[0],
        half_observed[1],
        None if engine is None else pair_list(*hidden_pairs, net.n_nodes, n_shards),
        np.int32(net.n_mutual),
        exact_engine(net, hidden_pairs, n_shards) if engine is None else engine,
        state_matrix(net) if dense else None,
    )


def place(tree: Tree, mesh: Mesh | None) -> Tree:
    """Put arrays on the devices: lists of pairs and of tiles are sharded, the rest is copied."""
    if mesh is None:
        return jax.device_put(tree)

    def is_dealt(node: Tree) -> bool:
        return isinstance(node, PairList | TileList)

    def put(node: Tree) -> Tree:
        sharding = NamedSharding(mesh, PartitionSpec(AXIS) if is_dealt(node) else PartitionSpec())
        return jax.tree.map(
            lambda leaf: jax.make_array_from_callback(
                np.shape(leaf), sharding, np.asarray(leaf).__getitem__
            ),
            node,
        )

    return jax.tree.map(put, tree, is_leaf=is_dealt)
