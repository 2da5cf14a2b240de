"""The sampled engine: an unbiased estimate of Σ log Z from O(N + M) pairs."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jcrep_jax.arrays import Values, take_rows
from jcrep_jax.network import Network
from jcrep_jax.network.pairs import members_by_group
from jcrep_jax.network.views import group_codes, hidden_blocks_of

# Each node's nearest others in its group.

_MOST_AXES = 6  # With more, a tree is little faster than trying every pair.


def nearest_others(positions: NDArray, group: NDArray, count: int) -> NDArray:
    """Nodes × `count`, nearest first. Where a group runs out, a node's row is padded with itself.

    The search is approximate, which is several times faster and harms no caller.
    """
    from scipy.spatial import KDTree

    if positions.shape[1] > _MOST_AXES:
        positions = positions @ np.linalg.eigh(np.cov(positions.T))[1][:, -_MOST_AXES:]
    nearest = np.repeat(np.arange(len(positions), dtype=np.int32)[:, None], count, axis=1)
    for members in members_by_group(group):
        if (reach := min(count, len(members) - 1)) > 0:
            tree = KDTree(positions[members])
            # In the tree's own order, each search finds the last one's leaves in the cache.
            found = tree.query(tree.data[tree.indices], reach + 1, eps=1.0)[1]
            nearest[members[tree.indices], :reach] = members[found[:, 1:]]
    return nearest


# The sampled engine: an unbiased estimate of Σ log Z from O(N + M) pairs, drawn anew each step.
#
# Each pair is seen half from either end. A node draws some of its nearest others, the nearer the
# likelier, and a few of the rest in proportion to both degrees. Those two kinds hold nearly all of
# the sum, and a uniform sample would seldom meet either.

# One neighbour is drawn from each run of ranks.
_RUNS = (2, 2, 4, 4, 4, 8, 8, 16, 16)


@jax.tree_util.register_static
class ChunkLength(int):
    """How many pairs are summed at a time. It sets shapes, so it selects the compiled program."""


# One core keeps a short chunk in its cache. Several need a long one to divide.
FOR_ONE_CORE, FOR_ALL_CORES = ChunkLength(4096), ChunkLength(65_536)


class Sampled(NamedTuple):
    """A node has a slot for each pair that it draws at large. Slots are sorted by group."""

    key: Values
    owners: Values
    partners: Values  # the owners, shuffled within each group
    spans: Values  # groups × (first slot, number of slots)
    group: Values
    n_slots: Values
    nearest: Values | None  # nodes × ranks, padded with the node itself
    nearest_sorted: Values | None
    hidden: tuple[Values, Values]  # each node's block, and which pairs of blocks are hidden
    chunk: ChunkLength


class WeightedPairs(NamedTuple):
    ends: Array  # shards × chunks × (i, j) × length
    weights: Array
    in_use: None = None


def plan_sampled(
    net: Network, whole: Network, positions: NDArray | None, chunk: ChunkLength = FOR_ONE_CORE
) -> Sampled:
    """The slots follow the `whole` network's degrees, so that its folds share their shapes."""
    group = group_codes(net)
    n_slots = 2 + (whole.in_degrees + whole.out_degrees) // 2
    order = np.argsort(group, kind="stable").astype(np.int32)
    owners = np.repeat(order, n_slots[order])
    shuffled = np.argsort(group[owners] + np.random.default_rng(0).random(len(owners)))
    lengths = np.bincount(group, n_slots).astype(np.int32)
    spans = np.stack([np.cumsum(lengths) - lengths, lengths], axis=1).astype(np.int32)
    nearest = None if positions is None else nearest_others(positions, group, sum(_RUNS))
    return Sampled(
        np.zeros(2, np.uint32),
        owners,
        owners[shuffled],
        spans,
        group,
        n_slots.astype(np.float32),
        nearest,
        None if nearest is None else np.sort(nearest, axis=1),
        _hidden(net),
        chunk,
    )


def _hidden(net: Network) -> tuple[NDArray, NDArray]:
    """Padded, so that a network and its folds share a compiled program."""
    block, hidden = hidden_blocks_of(net)
    return block.astype(np.int32), np.pad(hidden, (0, -len(hidden) % 16))


def draw_pairs(plan: Sampled, n_shards: int) -> WeightedPairs:
    plan = jax.tree.map(jnp.asarray, plan)
    far_key, near_key = jax.random.split(plan.key)
    parts = [_far_pairs(plan, far_key)]
    if plan.nearest is not None:
        parts.append(_near_pairs(plan.nearest, near_key))
    i, j, weights = (jnp.concatenate(column) for column in zip(*parts, strict=True))
    block, hidden = plan.hidden
    cell = take_rows(block, i) * len(hidden) + take_rows(block, j)
    counts = (i != j) & ~take_rows(hidden.ravel(), cell)

    def dealt(values: Array) -> Array:
        padded = jnp.pad(values, (0, -len(values) % (n_shards * plan.chunk)))
        return padded.reshape(n_shards, -1, int(plan.chunk))

    ends = jnp.stack([dealt(i), dealt(j)], axis=2)
    return WeightedPairs(ends, dealt(jnp.where(counts, weights / 2, 0)))


def _far_pairs(plan: Sampled, key: Array) -> tuple[Array, Array, Array]:
    """Turning a group's partners by a random step gives every slot each partner equally often."""
    i = jnp.asarray(plan.owners)
    turns = jax.random.randint(key, plan.spans.shape[:1], 0, plan.spans[:, 1], jnp.int32)
    group = take_rows(plan.group, i)
    start, length = take_rows(plan.spans, group).T
    place = jnp.arange(len(i), dtype=jnp.int32) + take_rows(turns, group)
    j = take_rows(plan.partners, jnp.where(place < start + length, place, place - length))
    weights = length / (take_rows(plan.n_slots, i) * take_rows(plan.n_slots, j))
    if plan.nearest_sorted is not None:
        weights = jnp.where(_is_listed(plan.nearest_sorted, i, j), 0, weights)
    return i, j, weights


def _near_pairs(nearest: Values, key: Array) -> tuple[Array, Array, Array]:
    widths = np.array(_RUNS, np.int32)[None]
    shape = (len(nearest), len(_RUNS))
    i = jnp.broadcast_to(jnp.arange(len(nearest), dtype=jnp.int32)[:, None], shape)
    turns = jax.random.randint(key, widths.shape, 0, widths, jnp.int32)
    ranks = np.cumsum(widths, axis=1, dtype=np.int32) - widths + (i + turns) % widths
    j = jnp.take_along_axis(nearest, ranks, axis=1, mode="promise_in_bounds")
    return i.ravel(), j.ravel(), jnp.broadcast_to(widths.astype(np.float32), shape).ravel()


def _is_listed(sorted_rows: Values, i: Array, j: Array) -> Array:
    """Whether j is in row i, by bisection. The rows' length is a power of 2."""
    entries, step = sorted_rows.ravel(), sorted_rows.shape[1]
    place = i * step
    while step := step // 2:
        place += jnp.where(take_rows(entries, place + step) <= j, step, 0)
    return take_rows(entries, place) == j
