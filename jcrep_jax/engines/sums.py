"""What every sum over pairs returns, and how its work is shared among devices.

The sums see λ only as λ_ij = a_i · b_j, where a = u and b = v wᵀ.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from numpy.typing import ArrayLike, NDArray

from jcrep_jax.arrays import Elementwise, Numeric, Tree, Values

AXIS = "shards"
Summed = TypeVar("Summed")


class Sums(NamedTuple):
    """A sum over pairs and its derivatives in a, b and η. XLA drops the ones that go unused."""

    value: Elementwise
    a: Elementwise
    b: Elementwise
    eta: Elementwise

    def plus(self, other: "Sums") -> "Sums":
        return jax.tree.map(jnp.add, self, other)

    def times(self, factor: Numeric) -> "Sums":
        return jax.tree.map(lambda part: part * factor, self)


class Share(NamedTuple):
    """Part `number` of a list that is cut into `parts`, for one thread to sum."""

    number: Elementwise
    parts: Elementwise


def span(length: Elementwise, share: Share | None) -> tuple[Elementwise, Elementwise]:
    """Where a share of a list starts and stops. None is the whole."""
    if share is None:
        return 0, length
    number, parts = share
    return length * number // parts, length * (number + 1) // parts


def over_items(
    items: Values, in_use: Values | None, share: Share | None, add: Callable[..., Tree], start: Tree
) -> Tree:
    """`add(index, total)` for each of a shard's items. `in_use=None` takes all, padding too.

    Only a loop of fixed length can be differentiated in reverse, or run on a GPU without a trip to
    the host at each step. But where a CPU stops at a count, spare capacity costs it nothing.
    """
    if in_use is None:
        return jax.lax.fori_loop(0, len(items), jax.checkpoint(add, prevent_cse=False), start)
    return jax.lax.fori_loop(*span(in_use, share), add, start)


def deal(
    work: NDArray, n_shards: int, capacity: int, padding: ArrayLike = 0
) -> tuple[NDArray, NDArray]:
    """Deal items out to shards: (items padded to one length, how many each shard has).

    Spare capacity lets different networks, such as folds, share one compilation.
    """
    length = max(1, -(-max(capacity, len(work)) // n_shards))
    items = np.full((n_shards, length, *work.shape[1:]), padding, work.dtype)
    counts = np.zeros(n_shards, np.int32)
    for shard in range(n_shards):
        share = work[shard::n_shards]
        items[shard, : len(share)], counts[shard] = share, len(share)
    return items, counts


def over_shards(
    mesh: Mesh | None, sum_one: Callable[..., Summed], dealt: Tree, *shared: Tree
) -> Summed:
    """Add up `sum_one(a shard's work, *shared)`, with each shard on its own device."""

    def local(dealt: Tree, shared: Tree) -> Summed:
        sums = sum_one(jax.tree.map(lambda part: jnp.asarray(part)[0], dealt), *shared)
        return sums if mesh is None else jax.lax.psum(sums, AXIS)

    if mesh is None:
        return local(dealt, shared)
    everywhere = PartitionSpec()
    in_specs = (PartitionSpec(AXIS), everywhere)
    return jax.shard_map(
        local, mesh=mesh, in_specs=in_specs, out_specs=everywhere, check_vma=False
    )(dealt, shared)
