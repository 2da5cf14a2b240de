"""The sum of log Z over all pairs: exact tiles, and on the sparse engine a bound for the rest."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh
from numpy.typing import NDArray

from jcrep_jax.arrays import Factor, Scalar, Values, log1p, matmul, platform, take_rows
from jcrep_jax.engines.sums import Share, Sums, deal, over_shards
from jcrep_jax.engines.tiles import (
    FULL_MASK,
    NO_NODE,
    SlabStack,
    TileList,
    build_masks,
    pack_groups,
    products,
    sum_tiles,
    tiles_of_groups,
    total,
)
from jcrep_jax.network import Network
from jcrep_jax.network.views import hidden_blocks_of

# An upper bound on Σ log Z over whole groups of nodes, in O(N K² + G² K²).
#
# The sum of s over the n pairs between two groups follows from each group's moments, and by
# Jensen's inequality Σ log(1 + s) ≤ n log(1 + mean s). The gap grows only with the spread of s
# between the two groups, so groups of similar nodes make it small.


class FarField(NamedTuple):
    group_of_slab: Values
    n_pairs: Values  # groups × groups: ordered pairs that the bound covers, or 0 where it does not


def sum_far_field(far: FarField, a: SlabStack, b: SlabStack, eta: Scalar) -> Sums:
    n_pairs = jnp.asarray(far.n_pairs, a.dtype)

    def by_group(per_slab: Array) -> Array:
        return jax.ops.segment_sum(per_slab, far.group_of_slab, len(n_pairs))

    def bound(sum_a: Array, sum_b: Array, cross: Array, squares: Array, eta: Scalar) -> Scalar:
        one_way = matmul(jnp.hstack([sum_a, sum_b]), jnp.hstack([sum_b, sum_a]).T)
        both_ways = matmul(cross.reshape(len(cross), -1), cross.mT.reshape(len(cross), -1).T)
        diagonal = 2 * jnp.trace(cross, axis1=1, axis2=2) + eta * squares
        odds = one_way + eta * both_ways - jnp.diag(diagonal)
        mean = jnp.where(n_pairs > 0, odds, 0) / jnp.maximum(n_pairs, 1)
        return total(n_pairs * log1p(mean)) / 2

    loops = sum((a[:, k] * b[:, k] for k in range(1, a.shape[1])), a[:, 0] * b[:, 0])
    moments = a.sum(axis=2), b.sum(axis=2), matmul(a, b.mT), jnp.sum(loops**2, axis=1)
    value, slopes = jax.value_and_grad(bound, argnums=range(5))(*map(by_group, moments), eta)
    # From the groups back to the nodes by hand, which makes it one pass over them.
    by_a, by_b, by_cross, by_squares = (take_rows(x, far.group_of_slab) for x in slopes[:4])
    own = 2 * by_squares[:, None, None] * loops[:, None, :]
    d_a = by_a[:, :, None] + products(by_cross.mT, b) + own * b
    d_b = by_b[:, :, None] + products(by_cross, a) + own * a
    # Taking the diagonal out can round a slope of zero to just below it.
    return Sums(value, *(jnp.maximum(slope, 0) for slope in (d_a, d_b, slopes[4])))


# The sum of log Z over all pairs, behind one interface for the exact and the sparse engine. Nodes
# are packed in slabs. The exact engine visits every tile of two slabs. The sparse engine visits
# some, and bounds the rest by its far field.


class Engine(NamedTuple):
    slab_nodes: Values  # slabs × side: the node in each cell
    cell_of_node: Values | None  # None where the nodes sit in their own order
    tiles: TileList
    masks: Values
    far_field: FarField | None


def packed(engine: Engine, factor: Factor) -> SlabStack:
    """An empty cell has λ = 0 with everyone, so it adds nothing."""
    if engine.cell_of_node is None:
        rows = jnp.pad(factor, ((0, engine.slab_nodes.size - len(factor)), (0, 0)))
        return rows.reshape(*engine.slab_nodes.shape, -1).mT

    def slab(slab_nodes: Values) -> Array:
        rows = take_rows(factor, jnp.maximum(slab_nodes, 0))
        return jnp.where((slab_nodes != NO_NODE)[..., None], rows, 0).mT

    # Given all the slabs at once, XLA's CPU code transposes them anew for each use.
    if engine.far_field is not None and platform() == "cpu":
        return jax.lax.map(slab, engine.slab_nodes)
    return slab(engine.slab_nodes)


def sum_log_z(
    engine: Engine,
    mesh: Mesh | None,
    n_nodes: int,
    slabs: tuple[SlabStack, SlabStack, Scalar],
    share: Share | None,
) -> Sums:
    """Σ_{i<j} log Z_ij, or the sparse engine's upper bound on it, from a and b in slabs, and η."""

    def by_node(slabs: Array) -> Factor:
        rows = slabs.mT.reshape(-1, slabs.shape[1])
        order = engine.cell_of_node
        return rows[:n_nodes] if order is None else take_rows(rows, order)

    far = None
    if engine.far_field is not None:
        # Every device adds its tiles to a part of it.
        far = sum_far_field(engine.far_field, *slabs).times(1 if mesh is None else 1 / mesh.size)
    sums = over_shards(mesh, sum_tiles, engine.tiles, jnp.asarray(engine.masks), *slabs, far, share)
    return sums._replace(a=by_node(sums.a), b=by_node(sums.b))


def tile_side(engine: str) -> int:
    """A CPU wants tiles that fit its cache, and an accelerator wants few, large ones.

    The sparse engine's are smaller, since its groups of nodes are made of whole slabs.
    """
    exact, sparse = (192, 128) if platform() == "cpu" else (4096, 1024)
    return exact if engine == "exact" else sparse


def fold_groups(net: Network) -> tuple[list[NDArray], NDArray]:
    """The nodes of each fold group, and which pairs of groups are hidden: whole tiles, then."""
    groups, hidden = hidden_blocks_of(net)
    return [np.flatnonzero(groups == group) for group in range(len(hidden))], hidden


def slabs_by_group(groups: list[NDArray], side: int) -> tuple[NDArray, NDArray]:
    """Give each group of nodes slabs of its own. Returns their nodes and each slab's group."""
    runs = [np.pad(run, (0, -len(run) % side), constant_values=NO_NODE) for run in groups]
    group_of_slab = np.repeat(np.arange(len(runs)), [len(run) // side for run in runs])
    return np.concatenate(runs).reshape(-1, side).astype(np.int32), group_of_slab.astype(np.int32)


def exact_engine(net: Network, hidden_pairs: tuple[NDArray, NDArray], n_shards: int) -> Engine:
    """Every tile that holds a possible pair, with the hidden pairs masked out."""
    if net.group_codes is not None and len(net.group_names) > 1:
        return _grouped_engine(net, net.group_codes, hidden_pairs, n_shards)
    runs, hidden = fold_groups(net)
    longest = max(map(len, runs))
    n_slabs = -(-longest // tile_side("exact"))
    n_slabs = 1 if n_slabs * len(runs) == 2 else n_slabs
    side = -(-longest // (8 * n_slabs)) * 8
    slab_nodes, fold_group = slabs_by_group(runs, side)
    rows, columns = np.triu_indices(len(slab_nodes))
    visible = ~hidden[fold_group[rows], fold_group[columns]]
    tiles = (rows[visible], columns[visible])
    return build_engine(slab_nodes, tiles, len(rows), n_shards, hidden_pairs=hidden_pairs)


def _grouped_engine(
    net: Network, group: NDArray, hidden_pairs: tuple[NDArray, NDArray], n_shards: int
) -> Engine:
    slab_nodes = pack_groups(group, fold_groups(net)[0], tile_side("exact"))
    tiles = tiles_of_groups(group, slab_nodes)

    def apart(i: NDArray, j: NDArray) -> NDArray:
        hidden = net.hidden_blocks.covers(i, j) if net.hidden_blocks else False
        return (group[i] != group[j]) | hidden

    return build_engine(
        slab_nodes, tiles, len(tiles[0]), n_shards, hidden_pairs=hidden_pairs, apart=apart
    )


def build_engine(
    slab_nodes: NDArray,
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
    taken = np.flatnonzero(slab_nodes.ravel() != NO_NODE)
    cell_of_node = np.empty(len(taken), np.int32)
    cell_of_node[slab_nodes.ravel()[taken]] = taken

    hidden_cells = [cell_of_node[ends] for ends in hidden_pairs or np.empty((2, 0), int)]
    masks, mask_of_tile = build_masks(slab_nodes, tiles, hidden_cells, apart)
    work = np.stack([rows, columns, mask_of_tile], axis=1).astype(np.int32)
    in_order = far_field is None and np.array_equal(cell_of_node, np.arange(len(taken)))
    tile_list = TileList(*deal(work, n_shards, capacity, (0, 0, FULL_MASK)))
    return Engine(slab_nodes, None if in_order else cell_of_node, tile_list, masks, far_field)
