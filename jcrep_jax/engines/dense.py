"""A network laid out from its matrix of states, which may be traced.

Its shapes depend on the number of nodes alone, so many networks can share one program.
"""

from types import ModuleType

import numpy as np

from jcrep_jax.arrays import Values
from jcrep_jax.engines.data import LayerData, NetworkData, TileStates
from jcrep_jax.engines.engine import Engine
from jcrep_jax.engines.listed import PairMatrix
from jcrep_jax.engines.packing import NO_NODE
from jcrep_jax.engines.tiles import TileList
from jcrep_jax.memory import require_memory
from jcrep_jax.network import IMPOSSIBLE, UNOBSERVED, Network
from jcrep_jax.network.views import layers_of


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
