"""Convergence of chains."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray


def convergence_table(traces: dict[str, NDArray]) -> pd.DataFrame:
    """R-hat and the bulk and tail effective sample sizes of Vehtari et al. (2021).

    Each trace is chains × draws. One with a NaN or under four draws gets NaN, and a constant one
    has no R-hat. A lone chain has the R-hat of its two halves.
    """
    rows = {name: _convergence(np.asarray(values, np.float64)) for name, values in traces.items()}
    return pd.DataFrame.from_dict(rows, orient="index", columns=["r_hat", "ess", "ess_tail"])


def _convergence(values: NDArray) -> tuple[float, float, float]:
    half = values.shape[1] // 2
    if half < 2 or np.isnan(values).any():
        return np.nan, np.nan, np.nan
    halves = np.concatenate([values[:, :half], values[:, -half:]])
    with np.errstate(all="ignore"):
        bulk = _normal_scores(halves)
        # Distances from the median expose chains that agree on the centre but not on the spread.
        folded = _normal_scores(np.abs(halves - np.median(halves)))
        r_hat = float(np.fmax(_r_hat(bulk), _r_hat(folded)))
    ends = np.quantile(values, [0.05, 0.95], method="lower")
    return r_hat, _effective_size(bulk), min(_effective_size(halves <= end) for end in ends)


def _normal_scores(values: NDArray) -> NDArray:
    from scipy.special import ndtri

    ranks = pd.Series(values.ravel()).rank().to_numpy().reshape(values.shape)
    return ndtri((ranks - 3 / 8) / (ranks.size + 1 / 4))


def _variances(chains: NDArray) -> tuple[float, float]:
    """The variance within a chain, and the estimate that also counts how the chains differ."""
    within = chains.var(axis=1, ddof=1).mean()
    return within, chains.var(axis=1).mean() + chains.mean(axis=1).var(ddof=1)


def _r_hat(chains: NDArray) -> float:
    within, overall = _variances(chains)
    return np.sqrt(overall / within)


def _effective_size(chains: NDArray) -> float:
    """The number of draws over their autocorrelation time, by Geyer's initial monotone sequence."""
    if chains.min() == chains.max():
        return float(chains.size)
    n = chains.shape[1]
    spectrum = np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * n)
    autocovariance = np.fft.irfft(np.abs(spectrum) ** 2).mean(axis=0) / n
    within, overall = _variances(chains)
    correlation = 1 - (within - autocovariance) / overall
    correlation[0] = 1

    # Lags 2t and 2t + 1 have a positive, falling sum. Where that fails, only noise is left.
    pairs = correlation[: 2 * max((n - 1) // 2, 1)].reshape(-1, 2).sum(axis=1)
    stop = int(np.argmax(np.append(pairs[:-1] <= 0, True)))
    # The next even lag steadies the estimate for chains that alternate.
    rest = correlation[2 * stop] if pairs[stop] >= 0 else max(correlation[2 * stop], 0)
    time = 2 * np.minimum.accumulate(pairs[:stop]).sum() - 1 + rest
    return float(chains.size / max(time, 1 / np.log10(chains.size)))
