"""The exact engine: Σ log Z over square tiles of pairs, with one tile in cache at a time."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import NDArray

from jcrep_jax.arrays import Scalar, Tree, Values, add_rows, log1p, matmul, platform, rounded_up
from jcrep_jax.engines.sums import Share, Sums, compensated_add, over_items, span
from jcrep_jax.model.pair import tie_odds
from jcrep_jax.network.pairs import members_by_group

# The pairs that each tile leaves out, as bits: eight rows to a byte, and transposed too.

_NO_MASK, _DIAGONAL_MASK, FULL_MASK = range(3)


def build_masks(
    slab_nodes: NDArray,
    tiles: tuple[NDArray, NDArray],
    hidden_cells: list[NDArray],
    apart: Callable[[NDArray, NDArray], NDArray] | None,
) -> tuple[NDArray, NDArray]:
    """The masks, and which of them each tile has. Most tiles share the first two."""
    (n_slabs, side), (rows, columns) = slab_nodes.shape, tiles
    mask_of_tile = np.where(rows == columns, _DIAGONAL_MASK, _NO_MASK)
    masks = np.zeros((3, 2, side // 8, side), np.uint8)
    masks[_DIAGONAL_MASK] = np.packbits(np.eye(side, dtype=bool), axis=0, bitorder="little")
    masks[FULL_MASK] = 255
    first, second = np.concatenate(hidden_cells), np.concatenate(hidden_cells[::-1])
    (row, row_seat), (column, column_seat) = np.divmod(first, side), np.divmod(second, side)
    keys = np.minimum(row, column).astype(np.int64) * n_slabs + np.maximum(row, column)
    tile = np.searchsorted(rows.astype(np.int64) * n_slabs + columns, keys)
    masked = np.unique(tile) if apart is None else np.arange(len(rows))
    # Rounding the number of masks up lets folds, and a small network itself, share a compilation.
    if capacity := min(len(rows), max(rounded_up(len(masked), 1), len(rows) == 1)):
        masks = np.concatenate(
            [masks, masks[np.pad(mask_of_tile[masked], (0, capacity - len(masked)))]]
        )
        mask_of_tile[masked] = 3 + np.arange(len(masked))
    bit = (1 << row_seat % 8).astype(np.uint8)
    for orientation, here in enumerate((row <= column, row >= column)):
        place: Any = (mask_of_tile[tile[here]], orientation, row_seat[here] // 8, column_seat[here])
        np.bitwise_or.at(masks, place, bit[here])
    if apart is not None:
        for number in masked:
            gone = apart(slab_nodes[rows[number], :, None], slab_nodes[columns[number], None])
            masks[mask_of_tile[number]] |= np.packbits([gone, gone.T], axis=1, bitorder="little")

    return masks, mask_of_tile


# Packing groups into slabs, so that the tiles which hold their pairs cover little else.

NO_NODE = -1
_TILE_OVERHEAD = 500  # in pairs


def pack_groups(group: NDArray, folds: list[NDArray], widest: int) -> NDArray:
    """Slabs × side. A large group has slabs of its own, and small ones share."""
    sizes = np.bincount(group)

    def cost(side: int) -> float:
        n_slabs = -(-sizes[sizes > side] // side)
        small = sizes[sizes <= side]
        n_tiles = (n_slabs * (n_slabs + 1) // 2).sum() + (1 / (side // small)).sum()
        return float(n_tiles * (side**2 + _TILE_OVERHEAD))

    side = min(range(8, widest + 1, 8), key=cost)
    by_fold = np.concatenate(folds)
    runs = [by_fold[places] for places in members_by_group(group[by_fold])]
    parts, used = [], 0
    for run in sorted(runs, key=len, reverse=True):
        if used % side + len(run) > side:
            parts.append(np.full(-used % side, NO_NODE))
            used += -used % side
        parts.append(run)
        used += len(run)
    parts.append(np.full(-used % side, NO_NODE))
    return np.concatenate(parts).reshape(-1, side).astype(np.int32)


def tiles_of_groups(group: NDArray, slab_nodes: NDArray) -> tuple[NDArray, NDArray]:
    """The rows and columns, in order, of the tiles whose two slabs share a group."""
    slab = np.nonzero(slab_nodes != NO_NODE)[0]
    keys = []
    for places in members_by_group(group[slab_nodes[slab_nodes != NO_NODE]]):
        first, last = slab[places[[0, -1]]]
        rows, columns = np.triu_indices(last - first + 1)
        keys.append((first + rows) * len(slab_nodes) + first + columns)
    return np.divmod(np.unique(np.concatenate(keys)), len(slab_nodes))


# Σ log Z over square tiles of pairs, exactly, with one tile in cache at a time.

Slab = Float[Array, "k side"]
SlabStack = Float[Array, "slabs k side"]

_MOST_UNROLLED = 12
_HUGE = 2.0**512


class TileList(NamedTuple):
    tiles: Values  # shards × tiles × (row slab, column slab, mask), row ≤ column
    in_use: Values | None  # tiles on each shard: see `over_items`


def sum_tiles(
    work: TileList,
    masks: Array,
    a: SlabStack,
    b: SlabStack,
    eta: Scalar,
    start: Sums | None,
    share: Share | None,
) -> Sums:
    """Σ_{i<j} log Z_ij over one shard's tiles, added to `start`.

    `masks` marks the pairs to leave out, eight rows to a byte, for each tile and its transpose.
    """
    first, stop = span(len(work.tiles) if work.in_use is None else work.in_use, share)
    if len(a) == 1:
        whole = _one_tile(a[0], b[0], eta, kept(masks[work.tiles[0, 2], 0]))
        whole = whole.times(jnp.asarray(stop - first, a.dtype))
        return whole if start is None else whole.plus(start)
    if start is None:
        start = jax.tree.map(jnp.zeros_like, Sums(eta, a, b, eta))

    def place(turn: Array) -> tuple[Array, Array, Array]:
        """Turn 2t is tile t, and turn 2t + 1 its transpose."""
        (row, column, mask), flipped = work.tiles[turn >> 1], turn & 1
        row, column = jnp.where(flipped, column, row), jnp.where(flipped, row, column)
        if work.in_use is None:
            mask = jnp.where(flipped & (row == column), FULL_MASK, mask)
        return row, column, masks[mask, flipped]

    def fetch(turn: Array) -> tuple[Array, ...]:
        row, column, mask = place(turn)
        return row, column, a[row], b[row], a[column], b[column], mask

    def visit(add: Callable[..., Tree], sums: Tree, transposes: bool) -> Tree:
        def step(carry: tuple[Array, Tree, Tree]) -> tuple[Array, Tree, Tree]:
            turn, sums, (row, column, *slabs, mask) = carry
            # A tile on the diagonal is its own transpose, which only a fixed loop cannot skip.
            turn += jnp.where(transposes & ((row != column) | (work.in_use is None)), 1, 2)
            # Fetched a step ahead, the slabs are real buffers. Fetched in place, XLA fuses the
            # slicing into the arithmetic, which then runs unvectorised and five times slower.
            return turn, add(sums, row, column, *slabs, eta, kept(mask)), fetch(turn)

        turn = jnp.int32(2 * first)
        carry = (turn, sums, fetch(turn))
        if work.in_use is None:
            turns = np.arange(stop * (1 + transposes))
            return over_items(turns, None, None, lambda _, carry: step(carry), carry)[1]
        return jax.lax.while_loop(lambda carry: carry[0] < 2 * stop, step, carry)[1]

    zero = jnp.zeros(2, a.dtype)
    value, d_eta = visit(_add_undirected, (zero, zero), transposes=False)
    d_a, d_b = visit(_add_directed, (start.a, start.b), transposes=True)
    return Sums(start.value + value[0], d_a, d_b, start.eta + d_eta[0])


def _one_tile(a: Slab, b: Slab, eta: Scalar, keep: Array) -> Sums:
    """The whole network, with each pair twice. Samplers call this a million times."""
    forward, backward = matmul(a.T, b), matmul(b.T, a)
    odds = jnp.where(keep, tie_odds(forward, backward, eta), 0)
    empty = keep / (1 + odds)
    d_a, d_b = matmul(b, (1 + eta * forward) * empty), matmul(a, (1 + eta * backward) * empty)
    return Sums(_sum_log1p(odds) / 2, d_a[None], d_b[None], total(forward * backward * empty) / 2)


def _add_undirected(sums: Tree, row: Array, column: Array, *tile: Array) -> tuple[Array, Array]:
    share = jnp.where(row == column, 0.5, 1).astype(sums[0].dtype)
    value, d_eta = _undirected_sums(*tile)
    return compensated_add(sums[0], share * value), compensated_add(sums[1], share * d_eta)


def _add_directed(sums: Tree, row: Array, column: Array, *tile: Array) -> tuple[Array, Array]:
    d_a, d_b = _directed_sums(*tile)
    return add_rows(sums[0], column, d_a), add_rows(sums[1], row, d_b)


def kept(mask: Array) -> Array:
    bits = (1 << jnp.arange(8, dtype=mask.dtype))[None, :, None]
    return ((mask[:, None, :] & bits) == 0).reshape(-1, mask.shape[1])


def products(rows: Array, columns: Array) -> Array:
    """rowsᵀ columns, over their last two axes, of which the first is K."""
    k = rows.shape[-2]
    if k > _MOST_UNROLLED or platform() == "tpu":
        return matmul(rows.mT, columns)
    # Written out, the products fuse with what follows and are never stored.
    terms = [rows[..., c, :, None] * columns[..., c, None, :] for c in range(k)]
    return sum(terms[1:], terms[0])


def _directed_sums(
    a_i: Slab, b_i: Slab, a_j: Slab, b_j: Slab, eta: Scalar, keep: Array
) -> tuple[Slab, Slab]:
    """The derivatives through λ_ji, by a_j and by b_i: ∂ log Z / ∂λ_ji = (1 + η λ_ij) / Z."""
    forward, backward = products(a_i, b_j), products(b_i, a_j)
    slope = jnp.where(keep, (1 + eta * forward) / (1 + tie_odds(forward, backward, eta)), 0)
    return matmul(b_i, slope), matmul(a_j, slope.T)


def _undirected_sums(
    a_i: Slab, b_i: Slab, a_j: Slab, b_j: Slab, eta: Scalar, keep: Array
) -> tuple[Scalar, Scalar]:
    """Σ log Z and its derivative by η, Σ λ_ij λ_ji / Z."""
    forward, backward = products(a_i, b_j), products(b_i, a_j)
    odds = jnp.where(keep, tie_odds(forward, backward, eta), 0)
    slope = jnp.where(keep, forward * backward / (1 + odds), 0)
    return _sum_log1p(odds), total(slope)


def _sum_log1p(odds: Array) -> Scalar:
    if odds.dtype != jnp.float64:
        return total(log1p(odds))
    # A float64 logarithm costs more than all else together, so one serves eight factors. Huge
    # products of four are scaled down first, which keeps the sum finite up to Z = 1e77.
    z = (1 + odds).reshape(8, -1, odds.shape[1])
    first, second = z[0] * z[1] * z[2] * z[3], z[4] * z[5] * z[6] * z[7]
    first_scaled, second_scaled = (jnp.where(p > _HUGE, p / _HUGE, p) for p in (first, second))
    n_scaled = (first > _HUGE).astype(odds.dtype) + (second > _HUGE).astype(odds.dtype)
    return total(jnp.log(first_scaled * second_scaled) + n_scaled * math.log(_HUGE))


def total(matrix: Array) -> Scalar:
    # As a product: XLA's own reduction would take in the arithmetic before it, unvectorised.
    return matmul(jnp.ones(len(matrix), matrix.dtype), matrix).sum()
