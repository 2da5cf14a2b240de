"""R-hat and effective draws, from ArviZ."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

_MOST_ENTRIES = 100


def convergence_table(traces: dict[str, NDArray]) -> pd.DataFrame:
    """Each trace is chains × draws × any shape. An array's row has the worst of its entries."""
    rows = {name: _worst(np.asarray(values, np.float64)) for name, values in traces.items()}
    return pd.DataFrame.from_dict(rows, orient="index", columns=["r_hat", "ess", "ess_tail"])


def _worst(values: NDArray) -> tuple[float, float, float]:
    from arviz_stats.base import array_stats  # These take a second to import.
    from scipy import stats

    entries = np.moveaxis(values.reshape(*values.shape[:2], -1), 2, 0)
    entries, half = entries[:: -(-len(entries) // _MOST_ENTRIES)], values.shape[1] // 2
    if half < 2 or np.isnan(entries).any():
        return np.nan, np.nan, np.nan
    chains, method = entries, "rank"
    if len(values) == 1:
        # ArviZ declines to split a lone chain, so it is handed the halves, and their spreads.
        halves = np.hstack([entries[..., :half], entries[..., -half:]])
        both = np.vstack([halves, np.abs(halves - np.median(halves, (1, 2), keepdims=True))])
        ranks = stats.rankdata(both.reshape(len(both), -1), axis=1).reshape(both.shape)
        chains, method = stats.norm.ppf((ranks - 3 / 8) / (2 * half + 1 / 4)), "identity"
    with np.errstate(all="ignore"):
        return (
            np.fmax.reduce(array_stats.rhat(chains, method=method)),
            array_stats.ess(entries).min(),
            array_stats.ess(entries, method="tail", prob=(0.05, 0.95)).min(),
        )
