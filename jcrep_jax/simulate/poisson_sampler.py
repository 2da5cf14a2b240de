"""Drawing counts from CRep, or from MultiTensor when η = 0, in O(N + M)."""

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.model.factors import Factors


def draw_counts(factors: Factors, rng: np.random.Generator) -> tuple[NDArray, NDArray]:
    """Sources and targets, repeated as often as each is counted.

    A coin picks one direction of each pair to draw from the marginal, and the other follows from
    the conditional. Both kinds of point are thrown for both directions, and the coin discards half.
    """
    a, b, eta = factors
    n = len(a)
    marginal = _points(np.hstack([a, eta * b]) / (1 - eta**2), np.hstack([b, a]), rng)
    points = np.concatenate([marginal, _points(a, b, rng)], axis=1)
    pair = np.unique(points.min(axis=0) * n + points.max(axis=0), return_inverse=True)[1]
    goes_first = (rng.random(len(pair)) < 0.5)[pair] == (points[0] < points[1])
    is_marginal = np.arange(len(pair)) < marginal.shape[1]
    first = points[:, is_marginal & goes_first]
    returned = np.repeat(first[::-1], rng.poisson(eta, first.shape[1]), axis=1)
    sources, targets = np.concatenate(
        [first, points[:, ~is_marginal & ~goes_first], returned], axis=1
    )
    return sources, targets


def _points(a: NDArray, b: NDArray, rng: np.random.Generator) -> NDArray:
    """Poisson points (i, j), i ≠ j, of intensity a_i · b_j."""
    found = [np.empty((2, 0), np.int64)]
    for sides in zip(a.T, b.T, strict=True):
        if count := rng.poisson(sides[0].sum() * sides[1].sum()):
            found.append(np.stack([rng.choice(len(a), count, p=x / x.sum()) for x in sides]))
    points = np.concatenate(found, axis=1)
    return points[:, points[0] != points[1]]
