"""What every sum over pairs returns, and the sums over listed pairs such as the edges."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array
from numpy.typing import ArrayLike, NDArray

from jcrep_jax.arrays import (
    Elementwise,
    Factor,
    Numeric,
    Scalar,
    Tree,
    Values,
    add_rows,
    matmul,
    rounded_up,
    take_rows,
)
from jcrep_jax.model.pair import tie_odds

# What every sum over pairs returns, and how its work is shared among devices.
#
# The sums see λ only as λ_ij = a_i · b_j, where a = u and b = v wᵀ.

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


# Sums over listed pairs, such as the edges, in O(length × K) time and cache-sized chunks.

PADDING = -1
_LONGEST_CHUNK, _LONGEST_FIXED = 4096, 2**20
_FEWEST_CHUNKS = 4  # so that small networks of one size share their compilations
_BAND = 2**12

Columns = Sequence[NDArray] | NDArray
PairWeight = Callable[[Array, Array, Array], Array]
"""(λ_ij, λ_ji, η) to the number whose logarithm a listed pair adds."""


class PairList(NamedTuple):
    chunks: Values  # shards × chunks × (source, target, …) × length
    in_use: Values | None  # chunks on each shard: see `over_items`


class PairMatrix(NamedTuple):
    is_listed: Values  # sources × targets


def pair_list(
    columns: Columns,
    n_nodes: int,
    n_shards: int,
    capacity: int = 0,
    longest: int | None = None,
    is_fixed: bool = False,
) -> PairList | None:
    """Cut sources, targets and any further columns into chunks, with room for `capacity` pairs.

    None where there is no need. A list that `is_fixed` has few, long chunks, and all are summed.
    """
    count = len(columns[0])
    if not (capacity := max(capacity, count)):
        return None
    # Taking one band of targets at a time keeps their rows in the cache. Each band passes over all
    # the sources, which pays while it has about a pair for each.
    n_bands = min(-(-n_nodes // _BAND), 2 * count // n_nodes, 255)
    order: NDArray | slice = slice(None)
    if n_bands > 1:
        order = np.argsort((columns[1] // -(-n_nodes // n_bands)).astype(np.uint8), kind="stable")
    length = min(longest or _LONGEST_CHUNK, rounded_up(4 * n_nodes, 1))
    if is_fixed:
        length = min(_LONGEST_FIXED, rounded_up(max(-(-capacity // n_shards), 64), 3))
    padded = np.full((len(columns), -(-count // length) * length), PADDING, np.int32)
    for row, column in zip(padded, columns, strict=True):
        row[:count] = column[order]
    chunks = padded.reshape(len(columns), -1, length).transpose(1, 0, 2)
    if is_fixed:
        return PairList(deal(chunks, n_shards, -(-capacity // length), PADDING)[0], None)
    return PairList(
        *deal(chunks, n_shards, max(rounded_up(-(-capacity // length), 2), _FEWEST_CHUNKS))
    )


def edge(forward: Array, backward: Array, eta: Array) -> Array:
    return forward


def unobserved_after_no_tie(forward: Array, backward: Array, eta: Array) -> Array:
    """i→j summed out, where j→i is absent or impossible."""
    return 1 + forward


def unobserved_after_tie(forward: Array, backward: Array, eta: Array) -> Array:
    """i→j summed out, where j→i is an edge."""
    return 1 + eta * forward


def unobserved_pair(forward: Array, backward: Array, eta: Array) -> Array:
    """Both directions summed out, which cancels the pair's Z."""
    return 1 + tie_odds(forward, backward, eta)


def sum_listed(
    pairs: PairList,
    a: Factor,
    b: Factor,
    eta: Scalar,
    share: Share | None = None,
    *,
    term: PairWeight,
) -> Sums:
    """Σ log term(λ_ij, λ_ji, η) over one shard's pairs."""

    def add_chunk(index: Array, total: Sums) -> Sums:
        ends = pairs.chunks[index]
        real = ends[0] != PADDING
        i, j = jnp.maximum(ends, 0)
        a_i, b_j, a_j, b_i = take_rows(a, i), take_rows(b, j), take_rows(a, j), take_rows(b, i)
        inside, pull_back = jax.vjp(term, row_dots(a_i, b_j), row_dots(a_j, b_i), eta)
        inside = jnp.where(real, inside, 1)
        forward, backward, d_eta = pull_back(real / inside)
        d_a = add_rows(total.a, i, forward[:, None] * b_j)
        d_b = add_rows(total.b, j, forward[:, None] * a_i)
        if term is unobserved_pair:
            d_a = add_rows(d_a, j, backward[:, None] * b_i)
            d_b = add_rows(d_b, i, backward[:, None] * a_j)
        value = compensated_add(total.value, jnp.log(inside).sum())
        return Sums(value, d_a, d_b, total.eta + d_eta)

    zero = jnp.zeros((), a.dtype)
    start = Sums(jnp.zeros(2, a.dtype), jnp.zeros_like(a), jnp.zeros_like(b), zero)
    total = over_items(pairs.chunks, pairs.in_use, share, add_chunk, start)
    return total._replace(value=total.value[0])


def sum_matrix(pairs: PairMatrix, rates: tuple[Factor, Factor, Scalar], term: PairWeight) -> Sums:
    """The same, for pairs that a matrix lists. No such term depends on λ_ji."""
    (a, b, eta), real = rates, pairs.is_listed
    inside, pull_back = jax.vjp(lambda rate, eta: term(rate, rate, eta), matmul(a, b.T), eta)
    inside = jnp.where(real, inside, 1)
    slope, d_eta = pull_back(real / inside)
    return Sums(jnp.log(inside).sum(), matmul(slope, b), matmul(slope.T, a), d_eta)


def compensated_add(total: Array, addend: Array) -> Array:
    """Kahan's step on (sum, rounding error so far), which keeps long float32 sums accurate.

    The two share one array, or XLA would fail to drop a sum that goes unused.
    """
    running, error = total
    corrected = addend - error
    updated = running + corrected
    error = jnp.where(jnp.isfinite(updated), (updated - running) - corrected, 0)
    return jnp.stack([updated, error])


@jax.custom_jvp
def row_dots(left: Values, right: Values) -> Array:
    # Written out, XLA fuses this into the gathers; as a reduction it is twice as slow.
    left, right = jnp.asarray(left), jnp.asarray(right)
    return sum(
        (left[:, k] * right[:, k] for k in range(1, left.shape[1])), left[:, 0] * right[:, 0]
    )


# The slices' own derivatives would each be padded to the full width.
row_dots.defjvps(
    lambda step, _, left, right: (step * right).sum(axis=1),
    lambda step, _, left, right: (left * step).sum(axis=1),
)
