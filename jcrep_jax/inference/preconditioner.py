"""SVI's preconditioner: joint moves of whole sites, along ridges that Adam would only crawl.

In a hierarchical model, widening a scale while shrinking every node's value leaves the likelihood
alone, and so does trading η against the one-way rate. Such a ridge lies in a space of few moves:
shift a site, or stretch one. The gradient's noise is large across a ridge and small along it, so
whitening the gradient in that space finds the ridges without knowing the model.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jcrep_jax.arrays import Values, matmul

_MEAN_DECAY, _SQUARE_DECAY = 0.9, 0.98


class Moments(NamedTuple):
    mean: Array
    outer: Array


def start_moments(n_moves: int, dtype: np.dtype) -> Moments:
    return Moments(jnp.zeros(n_moves, dtype), jnp.zeros((n_moves, n_moves), dtype))


def whiten(moments: Moments, gradient: Array, count: Array) -> tuple[Any, Moments]:
    """Adam's direction with a full second moment, at the `count`-th gradient."""
    mean = _MEAN_DECAY * moments.mean + (1 - _MEAN_DECAY) * gradient
    outer = _SQUARE_DECAY * moments.outer + (1 - _SQUARE_DECAY) * jnp.outer(gradient, gradient)
    values, vectors = jnp.linalg.eigh(outer / (1 - _SQUARE_DECAY**count), symmetrize_input=False)
    # Below this floor, an eigenvalue in float32 is rounding error.
    noise = jnp.sqrt(jnp.maximum(values, 0) + 1e-7 * values[-1] + 1e-8)
    direction = matmul(vectors, matmul(mean / (1 - _MEAN_DECAY**count), vectors) / noise)
    return direction, Moments(mean, outer)


def site_totals(vector: Array, sites: list[slice]) -> Array:
    # As products, which XLA runs far faster than sums.
    ones = jnp.ones_like(vector)
    return jnp.stack([matmul(vector[site], ones[site]) for site in sites])


def by_coordinate(values: Values, sites: list[slice]) -> Array:
    """Each site's value, at all of its coordinates."""
    return jnp.concatenate([jnp.full(size, values[i]) for i, size in enumerate(sizes(sites))])


def sizes(sites: list[slice]) -> np.ndarray:
    return np.array([site.stop - site.start for site in sites])
