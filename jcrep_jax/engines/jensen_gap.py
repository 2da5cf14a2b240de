"""Jensen's gap: how far the far field's bound lies above Σ log Z, between each two groups of nodes.

With m the mean of s over two groups' pairs, which their moments give exactly, a pair adds
r − log(1 + r) to the gap, where r = (s − m) / (1 + m). That is never negative, and a few hubs
hold most of it. So nodes are sampled by how much they can add, and weighted back.
"""

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.model.factors import Factors

_SAMPLED_NODES = 1_500
_FEWEST_OF_A_GROUP = 4


def estimate_jensen_gaps(
    factors: Factors,
    loads: NDArray,
    groups: list[NDArray],
    n_pairs: NDArray,
    seed: int,
    earlier: NDArray | None = None,
) -> NDArray:
    """Without bias, for the groups whose `n_pairs` is not 0. Upper triangle only.

    An `earlier` estimate tells which groups deserve the larger samples.
    """
    means = _summed_odds(factors, groups) / np.maximum(n_pairs, 1)
    importance = [_importance(loads.take(group, axis=0)) for group in groups]
    if earlier is None:
        shares = np.sqrt([part.sum() for part in importance])
    else:
        shares = ((earlier + earlier.T) * (n_pairs > 0)).sum(axis=1) ** (2 / 3)
    counts = _FEWEST_OF_A_GROUP + (_SAMPLED_NODES * shares / (shares.sum() or 1)).astype(int)
    rng = np.random.default_rng(seed)
    rows, columns = (
        [_sample(*part, rng) for part in zip(groups, importance, counts, strict=True)]
        for _ in range(2)
    )
    nodes, weights = map(np.concatenate, zip(*columns, strict=True))
    group_of = np.repeat(np.arange(len(groups)), [len(drawn) for drawn, _ in columns])
    gaps = np.zeros(n_pairs.shape)
    for g, (own, own_weights) in enumerate(rows):
        far = np.flatnonzero((group_of >= g) & (n_pairs[g] > 0)[group_of])
        mean = np.maximum(means[g, group_of[far]], 0)
        excess = (factors.odds_between(own, nodes[far]) - mean) / (1 + mean)
        excess[own[:, None] == nodes[far]] = 0
        by_column = own_weights @ (excess - np.log1p(excess)) * weights[far]
        gaps[g] = np.bincount(group_of[far], by_column, len(groups))
        gaps[g, g] /= 2
    return np.maximum(gaps, 0)


def _summed_odds(factors: Factors, groups: list[NDArray]) -> NDArray:
    """Σ s over the ordered pairs between each two groups."""

    def moments(group: NDArray) -> tuple[NDArray, NDArray, NDArray, float]:
        a, b, ones = (
            factors.a.take(group, axis=0),
            factors.b.take(group, axis=0),
            np.ones(len(group)),
        )
        loops = np.einsum("ik,ik->i", a, b)
        return ones @ a, ones @ b, a.T @ b, float(loops @ (2 + factors.eta * loops))

    sum_a, sum_b, cross, diagonal = map(np.array, zip(*map(moments, groups), strict=True))
    both_ways = cross.reshape(len(groups), -1) @ cross.transpose(0, 2, 1).reshape(len(groups), -1).T
    return sum_a @ sum_b.T + sum_b @ sum_a.T + factors.eta * both_ways - np.diag(diagonal)


def _importance(loads: NDArray) -> NDArray:
    """A node adds by being unlike its group, and by being busy where its partners' groups vary.

    The gap grows as the square of either at first, and in proportion once s is large.
    """
    unlike = loads - np.ones(len(loads)) @ loads / len(loads)
    squares = np.einsum("ik,ik->i", unlike, unlike) + 0.05 * np.einsum("ik,ik->i", loads, loads)
    return (squares + 1e-30) ** 0.75


def _sample(
    group: NDArray, importance: NDArray, count: int, rng: np.random.Generator
) -> tuple[NDArray, NDArray]:
    """Nodes and their weights, by evenly spaced draws, which take every large hub for certain."""
    if count >= len(group):
        return group, np.ones(len(group))
    reach = np.cumsum(importance)
    marks = (rng.random() + np.arange(count)) * (reach[-1] / count)
    places, times = np.unique(np.searchsorted(reach[:-1], marks), return_counts=True)
    return group[places], times * reach[-1] / (count * importance[places])
