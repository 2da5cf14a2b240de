"""Merging blocks of like profile."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from jcrep_jax.blocks.evidence import Priors, Tally, count_prior
from jcrep_jax.blocks.partition import Partition

_CANDIDATES = 3  # for each block


def merged(partition: Partition, most: int, fewest: int) -> Partition:
    """For as long as that pays or there are over `most` blocks, but to no fewer than `fewest`."""
    tally, labels, priors = partition.tally, np.arange(partition.k), partition.priors
    fitted_at = partition.k
    while (k := len(tally.sizes)) > fewest:
        if k < 0.75 * fitted_at:
            priors, fitted_at = Priors.fitted(tally), k
        r, s = _candidates(tally, priors)
        gains = merge_gains(tally, priors, r, s)
        chosen = _best_for_both(r, s, gains)
        forced = min(k - most, 1 + len(chosen) // 2)
        chosen = chosen[: min(max(int((gains[chosen] > 0).sum()), forced), k - fewest)]
        if not len(chosen):
            break
        into = np.arange(k)
        into[s[chosen]] = r[chosen]
        into = np.unique(into, return_inverse=True)[1]
        tally, labels = tally.pooled(into), into[labels]
    return partition if k == partition.k else partition.pooled(labels)


def _candidates(tally: Tally, priors: Priors) -> tuple[NDArray, NDArray]:
    """Pairs r < s in which one block's rates fit the other's ties best."""
    k, rates = len(tally.sizes), priors.rates(tally)
    found, expected = (x.reshape(-1, k, k) for x in tally[:2])
    fits = (found @ np.log(rates).mT - expected @ rates.mT).sum(axis=0)
    np.fill_diagonal(fits, -np.inf)
    others = np.argsort(-fits, axis=1)[:, : min(_CANDIDATES, k - 1)]
    own = np.arange(k)[:, None]
    return np.divmod(np.unique(np.minimum(own, others) * k + np.maximum(own, others)), k)


def merge_gains(tally: Tally, priors: Priors, r: NDArray, s: NDArray) -> NDArray:
    """The change in evidence if r and s were one block, for each such pair."""
    found, expected, sizes = tally
    k, pair = len(sizes), np.arange(len(r))
    apart = priors.between_blocks(found, expected)
    np.fill_diagonal(apart, 0)
    joined = priors.between_blocks(*(x[:, :, r] + x[:, :, s] for x in (found, expected)))
    joined[pair, r] = joined[pair, s] = 0
    own = priors.within_blocks(*(np.einsum("lckk->lck", x)[:, :, None] for x in tally[:2]))[0]
    own += apart.sum(axis=1) + gammaln(sizes + 1)
    corners = (x[..., r, r] + x[..., r, s] + x[..., s, r] + x[..., s, s] for x in tally[:2])
    together = priors.within_blocks(*(x[:, :, None] for x in corners))[0]
    together += joined.sum(axis=1) + gammaln(sizes[r] + sizes[s] + 1)
    fewer = count_prior(k - 1, sizes.sum()) - count_prior(k, sizes.sum())
    return together - own[r] - own[s] + apart[r, s] + fewer


def _best_for_both(r: NDArray, s: NDArray, gains: NDArray) -> NDArray:
    """The pairs that neither block would leave for another, the greatest gain first."""
    order = np.argsort(-gains, kind="stable")
    ends = np.stack([r[order], s[order]], axis=1)
    is_first = np.zeros(ends.size, bool)
    is_first[np.unique(ends, return_index=True)[1]] = True
    return order[is_first.reshape(-1, 2).all(axis=1)]
