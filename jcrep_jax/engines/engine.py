"""The sum of log Z over all pairs, behind one interface for the exact and the sparse engine.

Nodes are packed in blocks. The exact engine visits every tile of two blocks. The sparse engine
visits some, and bounds the rest by its far field.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh
from numpy.typing import NDArray

from jcrep_jax.arrays import Factor, Scalar, Values, platform, take_rows
from jcrep_jax.engines.far_field import FarField, sum_far_field
from jcrep_jax.engines.masks import FULL_MASK, build_masks
from jcrep_jax.engines.packing import NO_NODE, pack_groups, tiles_of_groups
from jcrep_jax.engines.sums import Share, Sums, deal, over_shards
from jcrep_jax.engines.tiles import BlockStack, TileList, sum_tiles
from jcrep_jax.network import Network
from jcrep_jax.network.views import hidden_blocks_of


class Engine(NamedTuple):
    block_nodes: Values  # blocks × side: the node in each cell
    cell_of_node: Values | None  # None where the nodes sit in their own order
    tiles: TileList
    masks: Values
    far_field: FarField | None


def packed(engine: Engine, factor: Factor) -> BlockStack:
    """An empty cell has λ = 0 with everyone, so it adds nothing."""
    if engine.cell_of_node is None:
        rows = jnp.pad(factor, ((0, engine.block_nodes.size - len(factor)), (0, 0)))
        return rows.reshape(*engine.block_nodes.shape, -1).mT

    def block(block_nodes: Values) -> Array:
        rows = take_rows(factor, jnp.maximum(block_nodes, 0))
        return jnp.where((block_nodes != NO_NODE)[..., None], rows, 0).mT

    # Given all the blocks at once, XLA's CPU code transposes them anew for each use.
    if engine.far_field is not None and platform() == "cpu":
        return jax.lax.map(block, engine.block_nodes)
    return block(engine.block_nodes)


def sum_log_z(
    engine: Engine,
    mesh: Mesh | None,
    n_nodes: int,
    blocks: tuple[BlockStack, BlockStack, Scalar],
    share: Share | None,
) -> Sums:
    """Σ_{i<j} log Z_ij, or the sparse engine's upper bound on it, from a and b in blocks, and η."""

    def by_node(blocks: Array) -> Factor:
        rows = blocks.mT.reshape(-1, blocks.shape[1])
        order = engine.cell_of_node
        return rows[:n_nodes] if order is None else take_rows(rows, order)

    far = None
    if engine.far_field is not None:
        # Every device adds its tiles to a part of it.
        far = sum_far_field(engine.far_field, *blocks).times(1 if mesh is None else 1 / mesh.size)
    sums = over_shards(
        mesh, sum_tiles, engine.tiles, jnp.asarray(engine.masks), *blocks, far, share
    )
    return sums._replace(a=by_node(sums.a), b=by_node(sums.b))


def tile_side(engine: str) -> int:
    """A CPU wants tiles that fit its cache, and an accelerator wants few, large ones.

    The sparse engine's are smaller, since its groups of nodes are made of whole blocks.
    """
    exact, sparse = (192, 128) if platform() == "cpu" else (4096, 1024)
    return exact if engine == "exact" else sparse


def fold_groups(net: Network) -> tuple[list[NDArray], NDArray]:
    """The nodes of each fold group, and which pairs of groups are hidden: whole tiles, then."""
    groups, hidden = hidden_blocks_of(net)
    return [np.flatnonzero(groups == group) for group in range(len(hidden))], hidden


def blocks_by_group(groups: list[NDArray], side: int) -> tuple[NDArray, NDArray]:
    """Give each group of nodes blocks of its own. Returns their nodes and each block's group."""
    runs = [np.pad(run, (0, -len(run) % side), constant_values=NO_NODE) for run in groups]
    group_of_block = np.repeat(np.arange(len(runs)), [len(run) // side for run in runs])
    return np.concatenate(runs).reshape(-1, side).astype(np.int32), group_of_block.astype(np.int32)


def exact_engine(net: Network, hidden_pairs: tuple[NDArray, NDArray], n_shards: int) -> Engine:
    """Every tile that holds a possible pair, with the hidden pairs masked out."""
    if net.group_codes is not None and len(net.group_names) > 1:
        return _grouped_engine(net, net.group_codes, hidden_pairs, n_shards)
    runs, hidden = fold_groups(net)
    longest = max(map(len, runs))
    n_blocks = -(-longest // tile_side("exact"))
    n_blocks = 1 if n_blocks * len(runs) == 2 else n_blocks
    side = -(-longest // (8 * n_blocks)) * 8
    block_nodes, fold_group = blocks_by_group(runs, side)
    rows, columns = np.triu_indices(len(block_nodes))
    visible = ~hidden[fold_group[rows], fold_group[columns]]
    tiles = (rows[visible], columns[visible])
    return build_engine(block_nodes, tiles, len(rows), n_shards, hidden_pairs=hidden_pairs)


def _grouped_engine(
    net: Network, group: NDArray, hidden_pairs: tuple[NDArray, NDArray], n_shards: int
) -> Engine:
    block_nodes = pack_groups(group, fold_groups(net)[0], tile_side("exact"))
    tiles = tiles_of_groups(group, block_nodes)

    def apart(i: NDArray, j: NDArray) -> NDArray:
        hidden = net.hidden_blocks.covers(i, j) if net.hidden_blocks else False
        return (group[i] != group[j]) | hidden

    return build_engine(
        block_nodes, tiles, len(tiles[0]), n_shards, hidden_pairs=hidden_pairs, apart=apart
    )


def build_engine(
    block_nodes: NDArray,
    tiles: tuple[NDArray, NDArray],
    capacity: int,
    n_shards: int,
    *,
    hidden_pairs: tuple[NDArray, NDArray] | None = None,
    far_field: FarField | None = None,
    apart: Callable[[NDArray, NDArray], NDArray] | None = None,
) -> Engine:
    """The masks leave out the `hidden_pairs`, and any two nodes that are `apart`."""
    rows, columns = tiles
    taken = np.flatnonzero(block_nodes.ravel() != NO_NODE)
    cell_of_node = np.empty(len(taken), np.int32)
    cell_of_node[block_nodes.ravel()[taken]] = taken

    hidden_cells = [cell_of_node[ends] for ends in hidden_pairs or np.empty((2, 0), int)]
    masks, mask_of_tile = build_masks(block_nodes, tiles, hidden_cells, apart)
    work = np.stack([rows, columns, mask_of_tile], axis=1).astype(np.int32)
    in_order = far_field is None and np.array_equal(cell_of_node, np.arange(len(taken)))
    tile_list = TileList(*deal(work, n_shards, capacity, (0, 0, FULL_MASK)))
    return Engine(block_nodes, None if in_order else cell_of_node, tile_list, masks, far_field)
