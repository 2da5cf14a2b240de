"""Convergence of chains, and undoing label switching among draws."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.results.memberships import best_matching


def convergence_table(traces: dict[str, NDArray]) -> pd.DataFrame:
    """Rank-normalised split R-hat and bulk effective sample size, for chains × draws arrays."""
    from numpyro.diagnostics import effective_sample_size, gelman_rubin
    from scipy.special import ndtri

    rows = {}
    for name, values in traces.items():
        half = values.shape[1] // 2
        halves = np.concatenate([values[:, :half], values[:, -half:]])
        ranks = pd.Series(halves.ravel()).rank().to_numpy().reshape(halves.shape)
        normal = ndtri((ranks - 3 / 8) / (ranks.size + 1 / 4))
        with np.errstate(all="ignore"):
            rows[name] = (float(gelman_rubin(normal)), float(effective_sample_size(normal)))
    return pd.DataFrame.from_dict(rows, orient="index", columns=["r_hat", "ess"])


def label_orders(shares: NDArray) -> NDArray:
    """For draws × N × K shares, the order of each draw's columns that best matches their mean."""
    reference = shares[0]
    for _ in range(3):
        orders = np.array([best_matching(reference.T @ draw) for draw in shares])
        reference = np.mean(
            [draw[:, order] for draw, order in zip(shares, orders, strict=True)], axis=0
        )
    return orders
