"""An upper bound on Σ log Z over whole groups of nodes, in O(N K² + G² K²).

The sum of s over the n pairs between two groups follows from each group's moments, and by
Jensen's inequality Σ log(1 + s) ≤ n log(1 + mean s). The gap grows only with the spread of s
between the two groups, so groups of similar nodes make it small.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jcrep_jax.arrays import Scalar, Values, log1p, matmul, take_rows
from jcrep_jax.engines.sums import Sums
from jcrep_jax.engines.tiles import BlockStack, products, total


class FarField(NamedTuple):
    group_of_block: Values
    n_pairs: Values  # groups × groups: ordered pairs that the bound covers, or 0 where it does not


def sum_far_field(far: FarField, a: BlockStack, b: BlockStack, eta: Scalar) -> Sums:
    n_pairs = jnp.asarray(far.n_pairs, a.dtype)

    def by_group(per_block: Array) -> Array:
        return jax.ops.segment_sum(per_block, far.group_of_block, len(n_pairs))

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
    by_a, by_b, by_cross, by_squares = (take_rows(x, far.group_of_block) for x in slopes[:4])
    own = 2 * by_squares[:, None, None] * loops[:, None, :]
    d_a = by_a[:, :, None] + products(by_cross.mT, b) + own * b
    d_b = by_b[:, :, None] + products(by_cross, a) + own * a
    # Taking the diagonal out can round a slope of zero to just below it.
    return Sums(value, *(jnp.maximum(slope, 0) for slope in (d_a, d_b, slopes[4])))
