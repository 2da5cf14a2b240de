"""A Network as the arrays that the likelihood reads."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from numpy.typing import NDArray

from jcrep_jax.arrays import Tree, Values, platform
from jcrep_jax.engines.engine import Engine, exact_engine
from jcrep_jax.engines.histories import Histories, HistoryList, histories
from jcrep_jax.engines.listed import Columns, PairList, PairMatrix, pair_list
from jcrep_jax.engines.packing import NO_NODE
from jcrep_jax.engines.sampled import Sampled
from jcrep_jax.engines.sums import AXIS
from jcrep_jax.engines.tiles import TileList
from jcrep_jax.model.model_data import ModelData, facts_of
from jcrep_jax.network import IMPOSSIBLE, Network
from jcrep_jax.network.pairs import sorted_distinct, unordered_keys
from jcrep_jax.network.views import layers_of, unordered_pairs

_MOST_SPELLED_OUT = 150_000  # cells of tiles


class TileStates(NamedTuple):
    """A small network's A_ij and A_ji in every tile, which spares a second pass over its ties."""

    states: Values  # tiles × (there, back) × side × side


class LayerData(NamedTuple):
    edges: PairList | PairMatrix | None
    unobserved_after_no_tie: PairList | PairMatrix | None
    unobserved_after_tie: PairList | PairMatrix | None
    left_out: PairList | None  # pairs whose Z does not count, where the engine does not mask them
    lone_ties: PairList | PairMatrix | None  # observed ties whose reverse is impossible
    n_mutual: Values | np.int32
    engine: Engine | Sampled | None  # None where a panel lists every pair
    noted_pairs: PairList | TileStates | Histories | None  # only where terms may vary by pair


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class NetworkData(ModelData):
    """A network as a pytree, which `jc.core.data` makes and a user's NumPyro model receives.

    `n_nodes`, `n_layers` (0 for a plain network or a panel), `n_waves` and `undirected` are plain
    Python values, which may set shapes.
    """

    layers: tuple[LayerData, ...]
    mesh: Mesh | None = field(default=None, metadata={"static": True})
    has_edges: bool = field(default=True, metadata={"static": True})  # False: see `measured.py`
    is_node: Values | None = None  # in a dense layout: False for those that can have no tie

    def resampled(self, key: Values) -> NetworkData:
        """With another sample of pairs, on the sampled engine."""
        layers = (
            layer._replace(engine=layer.engine._replace(key=jax.random.fold_in(key, number)))
            if isinstance(layer.engine, Sampled)
            else layer
            for number, layer in enumerate(self.layers)
        )
        return replace(self, layers=tuple(layers))

    def with_engines(self, engines: Sequence[Engine | Sampled]) -> NetworkData:
        pairs = zip(self.layers, place(engines, self.mesh), strict=True)
        return replace(self, layers=tuple(layer._replace(engine=new) for layer, new in pairs))


def network_data(
    net: Network,
    *,
    undirected: bool = False,
    engines: Sequence[Engine | Sampled] | None = None,
    mesh: Mesh | None = None,
    shapes_of: Network | None = None,
    by_pair: bool = False,
    over_time: bool = False,
    is_fixed: bool = False,
) -> NetworkData:
    """Lay a network out in NumPy arrays, for the given engines or else the exact one.

    `shapes_of` is the network that `net` is a fold of, so that all its folds get equal shapes.
    `over_time` is for the model of waves. Without it, waves are layers like any others.
    Loops have a fixed length if it `is_fixed`, as they always have on an accelerator.
    """
    is_fixed = is_fixed or platform() != "cpu"
    nets = layers_of(net)
    n_shards = 1 if mesh is None else mesh.size
    chosen = list[Engine | Sampled | None](engines or ()) or [None] * len(nets)
    layers: tuple[LayerData, ...]
    if over_time:
        layers = (_panel_data(net, shapes_of or net, chosen[0], n_shards),)
    else:
        parts = zip(nets, layers_of(shapes_of or net), chosen, strict=True)
        layers = tuple(_layer_data(*part, n_shards, by_pair, is_fixed) for part in parts)
    facts = replace(facts_of(net, over_time), undirected=undirected)
    return NetworkData(layers=layers, mesh=mesh, **vars(facts))


def _panel_data(
    net: Network, whole: Network, engine: Engine | Sampled | None, n_shards: int
) -> LayerData:
    listed = histories(net, whole, None if engine else unordered_pairs(net), n_shards)
    return LayerData(None, None, None, None, None, np.int32(net.n_mutual), engine, listed)


def _layer_data(
    net: Network,
    whole: Network,
    engine: Engine | Sampled | None,
    n_shards: int,
    by_pair: bool,
    is_fixed: bool,
) -> LayerData:
    def listed(columns_of: Callable[[Network], Columns], least: int = 0) -> PairList | None:
        columns = columns_of(net)
        capacity = len(columns[0] if whole is net else columns_of(whole)[0])
        longest = int(engine.chunk) if isinstance(engine, Sampled) else None
        return pair_list(columns, net.n_nodes, n_shards, max(capacity, least), longest, is_fixed)

    left_out = _left_out(net)
    chosen = exact_engine(net, left_out, n_shards) if engine is None else engine
    if is_fixed and isinstance(chosen, Engine) and chosen.far_field is None:
        tiles, in_use = map(np.asarray, chosen.tiles)
        chosen = chosen._replace(tiles=TileList(tiles[:, : max(np.max(in_use), 1)], None))
    noted: PairList | TileStates | None = None
    if by_pair and engine is None and n_shards == 1 and isinstance(chosen, Engine):
        noted = _tile_states(net, chosen)
    if by_pair and noted is None:
        noted = listed(partial(_noted_pairs, engine is None), least=1)
    return LayerData(
        listed(lambda net: (net.sources, net.targets)),
        listed(partial(_unobserved_after, 0)),
        listed(partial(_unobserved_after, 1)),
        pair_list(left_out, net.n_nodes, n_shards, 0, None, is_fixed)
        if isinstance(engine, Engine)
        else None,
        listed(_lone_ties),
        np.int32(net.n_mutual),
        chosen,
        noted,
    )


def _tile_states(net: Network, engine: Engine) -> TileStates | None:
    tiles, block_nodes = np.asarray(engine.tiles.tiles[0]), np.asarray(engine.block_nodes)
    if len(tiles) * block_nodes.shape[1] ** 2 > _MOST_SPELLED_OUT:
        return None
    i, j = np.broadcast_arrays(block_nodes[tiles[:, 0], :, None], block_nodes[tiles[:, 1], None])
    is_pair = (i != j) & (np.minimum(i, j) != NO_NODE)
    states = np.full((2, *i.shape), IMPOSSIBLE, np.int8)
    i, j = i[is_pair], j[is_pair]
    states[:, is_pair] = net.tie_states(i, j), net.tie_states(j, i)
    return TileStates(states.swapaxes(0, 1))


def _unobserved_after(reverse: int, net: Network) -> tuple[NDArray, NDArray]:
    i, j = net.unobserved_sources, net.unobserved_targets
    chosen = net.tie_states(j, i) == reverse
    return i[chosen], j[chosen]


def _lone_ties(net: Network) -> tuple[NDArray, NDArray]:
    i, j = net.impossible_targets, net.impossible_sources
    chosen = net.tie_states(i, j) >= 0
    return i[chosen], j[chosen]


def _left_out(net: Network) -> tuple[NDArray, NDArray]:
    """Listed pairs that are unobserved both ways, or impossible either way."""
    i, j, there, back = pairs_and_states(net, with_edges=False)
    chosen = (np.maximum(there, back) < 0) | (np.minimum(there, back) == IMPOSSIBLE)
    return i[chosen], j[chosen]


def _noted_pairs(is_masked: bool, net: Network) -> NDArray:
    """Pairs that are not simply empty. Where masks leave one out, it need be seen to count."""
    columns = pairs_and_states(net, with_edges=True)
    return columns[:, columns[2:].max(axis=0) >= 0] if is_masked else columns


def pairs_and_states(net: Network, with_edges: bool) -> NDArray:
    """Rows i < j, A_ij and A_ji, for listed pairs outside any hidden block."""
    ends = [
        (net.unobserved_sources, net.unobserved_targets),
        (net.impossible_sources, net.impossible_targets),
    ]
    first, second = np.concatenate(ends + [(net.sources, net.targets)] * with_edges, axis=1)
    i, j = np.divmod(sorted_distinct(unordered_keys(first, second, net.n_nodes)), net.n_nodes)
    columns = np.array([i, j, net.tie_states(i, j), net.tie_states(j, i)], np.int32)
    return columns[:, ~net.hidden_blocks.covers(i, j)] if net.hidden_blocks else columns


def place(tree: Tree, mesh: Mesh | None) -> Tree:
    """Put arrays on the devices: lists of pairs and of tiles are sharded, the rest is copied."""
    if mesh is None:
        return jax.device_put(tree)

    def is_dealt(node: Tree) -> bool:
        return isinstance(node, PairList | TileList | HistoryList)

    def put(node: Tree) -> Tree:
        sharding = NamedSharding(mesh, PartitionSpec(AXIS) if is_dealt(node) else PartitionSpec())
        return jax.tree.map(
            lambda leaf: jax.make_array_from_callback(
                np.shape(leaf), sharding, np.asarray(leaf).__getitem__
            ),
            node,
        )

    return jax.tree.map(put, tree, is_leaf=is_dealt)
