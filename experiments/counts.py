"""Counts that our model did not make: Poisson-lognormal, in plain NumPy, where 0 is no tie."""

import numpy as np

import jcrep_jax as jc


def planted_counts(
    n: int, mean: float, correlation: float, seed: int, exposure_spread: float = 0.0
) -> jc.Network:
    """Nodes differ in what they give and get, and the generous get more. Pairs may differ in how
    long they were watched, by this standard deviation of the log."""
    rng = np.random.default_rng(seed)
    giving, other = rng.normal(size=(2, n))
    habits = 0.6 * giving[:, None] + (0.3 * giving + 0.4 * other)[None]
    first, second, watched = np.triu(rng.normal(size=(3, n, n)), 1)
    noise = first + (correlation * first + np.sqrt(1 - correlation**2) * second).T
    exposure = np.exp(exposure_spread * (watched + watched.T))
    rates = exposure * np.exp(habits + 0.8 * noise) * ~np.eye(n, dtype=bool)
    counts = rng.poisson(rates * mean * n * (n - 1) / rates.sum())
    i, j = np.nonzero(counts)
    return jc.Network(
        range(n), i, j, weights=counts[i, j], exposure=exposure if exposure_spread else None
    )
