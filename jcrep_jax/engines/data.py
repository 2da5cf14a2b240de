"""A network as the arrays that the likelihood reads: lists, or matrices that may be traced."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from types import ModuleType
from typing import NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from numpy.typing import NDArray

from jcrep_jax.arrays import Tree, Values, platform
from jcrep_jax.checks import require_memory
from jcrep_jax.engines.engine import Engine, exact_engine
from jcrep_jax.engines.histories import Histories, HistoryList, histories
from jcrep_jax.engines.sampled import Sampled
from jcrep_jax.engines.sums import AXIS, Columns, PairList, PairMatrix, pair_list
from jcrep_jax.engines.tiles import NO_NODE, TileList
from jcrep_jax.model.model_data import ModelData, facts_of
from jcrep_jax.network import IMPOSSIBLE, UNOBSERVED, Network
from jcrep_jax.network.pairs import sorted_distinct, unordered_keys
from jcrep_jax.network.views import layers_of, unordered_pairs

# A Network as the arrays that the likelihood reads.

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
    has_edges: bool = field(default=True, metadata={"static": True})  # False: see `likelihood.py`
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
    tiles, slab_nodes = np.asarray(engine.tiles.tiles[0]), np.asarray(engine.slab_nodes)
    if len(tiles) * slab_nodes.shape[1] ** 2 > _MOST_SPELLED_OUT:
        return None
    i, j = np.broadcast_arrays(slab_nodes[tiles[:, 0], :, None], slab_nodes[tiles[:, 1], None])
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
    first, second = np.concatenate(
        ends + ([(net.sources, net.targets)] if with_edges else []), axis=1
    )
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


# A network laid out from its matrix of states, which may be traced.
#
# Its shapes depend on the number of nodes alone, so many networks can share one program.


def states_of(net: Network, n_nodes: int | None = None) -> np.ndarray:
    """(Layers ×) N × N, as in `Network.tie_states`. Nodes beyond its own can have no tie."""
    n, size = net.n_nodes, n_nodes or net.n_nodes
    require_memory(60.0 * size * size, f"A matrix of {size:,} nodes", "Use a smaller network.")
    states = np.full((len(layers_of(net)), size, size), IMPOSSIBLE, np.int8)
    for own, layer in zip(states, layers_of(net), strict=True):
        own[:n, :n] = layer.tie_states(*np.divmod(np.arange(n * n), n)).reshape(n, n)
    return states if net.layers else states[0]


def dense_data(states: Values, undirected: bool, has_gaps: bool, xp: ModuleType) -> NetworkData:
    """Unless it `has_gaps`, every tie is 0 or 1, but for those of nodes that can have none."""
    n = states.shape[-1]
    states = xp.where(np.broadcast_to(np.eye(n, dtype=bool), states.shape), IMPOSSIBLE, states)
    layers = tuple(_layer(x, has_gaps, xp) for x in states.reshape(-1, n, n))
    n_edges, n_absent = (xp.sum(states == x) + 0.5 for x in (1, 0))
    is_possible = (states != IMPOSSIBLE).reshape(-1, n, n).any(axis=0)
    return NetworkData(
        layers=layers,
        n_nodes=n,
        n_layers=len(states) if states.ndim == 3 else 0,
        undirected=undirected,
        log_odds=xp.log(n_edges / n_absent).astype(np.float32),
        is_node=(is_possible | is_possible.T).any(axis=0),
    )


def possible_in(data: NetworkData) -> Values:
    """N × N, of a dense layout. Its layers share them."""
    tile = data.layers[0].noted_pairs
    assert isinstance(tile, TileStates)
    return tile.states[0, 0, : data.n_nodes, : data.n_nodes] != IMPOSSIBLE


def _layer(there: Values, has_gaps: bool, xp: ModuleType) -> LayerData:
    n, back = len(there), there.T
    cells = np.arange(side := -(-n // 8) * 8, dtype=np.int32)
    both = xp.stack([xp.pad(x, (0, side - n), constant_values=IMPOSSIBLE) for x in (there, back)])
    left_out = (both.max(axis=0) < 0) | (both.min(axis=0) == IMPOSSIBLE)
    engine = Engine(
        np.where(cells < n, cells, NO_NODE)[None],
        None,
        TileList(np.zeros((1, 1, 3), np.int32), None),
        xp.packbits(left_out, axis=0, bitorder="little")[None, None],
        None,
    )
    after_no_tie, after_tie, lone = (
        PairMatrix(x) if has_gaps else None
        for x in (
            (there == UNOBSERVED) & (back == 0),
            (there == UNOBSERVED) & (back == 1),
            (there >= 0) & (back == IMPOSSIBLE),
        )
    )
    n_mutual = (xp.sum((there == 1) & (back == 1)) // 2).astype(np.int32)
    states = TileStates(both[None].astype(np.int8))
    return LayerData(
        PairMatrix(there == 1), after_no_tie, after_tie, None, lone, n_mutual, engine, states
    )
