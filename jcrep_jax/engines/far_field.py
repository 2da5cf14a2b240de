"""An upper bound on Σ log Z over whole groups of nodes, in O(N K² + G² K²).

The sum of s over the n pairs between two groups follows from each group's moments, and by
Jensen's inequality Σ log(1 + s) ≤ n log(1 + mean s). The slack grows only with the spread of s
between the two groups, so groups of similar nodes make it small.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jcrep_jax.arrays import Scalar, Values, matmul
from jcrep_jax.engines.sums import Sums
from jcrep_jax.engines.tiles import BlockStack


class FarField(NamedTuple):
    group_of_block: Values
    n_pairs: Values  # groups × groups: ordered pairs that the bound covers, or 0 where it does not


def sum_far_field(far: FarField, a: BlockStack, b: BlockStack, eta: Scalar) -> Sums:
    n_pairs = jnp.asarray(far.n_pairs, a.dtype)

    def by_group(per_block: Array) -> Array:
        return jax.ops.segment_sum(per_block, far.group_of_block, len(n_pairs))

    def bound(a: BlockStack, b: BlockStack, eta: Scalar) -> Scalar:
        one_way = matmul(by_group(a.sum(axis=2)), by_group(b.sum(axis=2)).T)
        cross = by_group(matmul(a, b.mT))
        both_ways = matmul(cross.reshape(len(cross), -1), cross.mT.reshape(len(cross), -1).T)
        loops = sum(a[:, k] * b[:, k] for k in range(a.shape[1]))
        diagonal = by_group(jnp.sum(loops * (2 + eta * loops), axis=1))
        odds = one_way + one_way.T + eta * both_ways - jnp.diag(diagonal)
        mean = jnp.where(n_pairs > 0, odds, 0) / jnp.maximum(n_pairs, 1)
        return (n_pairs * jnp.log1p(mean)).sum() / 2

    value, slopes = jax.value_and_grad(bound, argnums=(0, 1, 2))(a, b, eta)
    # Taking the diagonal out can round a slope of zero to just below it.
    return Sums(value, *(jnp.maximum(slope, 0) for slope in slopes))
