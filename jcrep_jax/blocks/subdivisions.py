"""Blocks that are only parts of one community.

The evidence parts a real community into its inward- and outward-looking members, or its senders
and receivers. Those differ in their ties to others, but no border runs between them. It also makes
a block of the nodes that belong to two communities.
"""

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.blocks.evidence import Tally

_ONE_COMMUNITY_FROM = 0.48  # the rate between two blocks against that within them, or its inverse
_BLEND_FROM = 0.35  # the lesser of its two parts


def communities_of(tally: Tally) -> NDArray:
    """For each block, the number of its community."""
    labels = np.arange(len(tally.sizes))
    while (oneness := _oneness(tally)).max() >= 1:
        kept, gone = sorted(np.unravel_index(oneness.argmax(), oneness.shape))
        into = np.arange(len(oneness)) - (np.arange(len(oneness)) > gone)
        into[gone] = into[kept]
        tally, labels = tally.pooled(into), into[labels]
    return labels


def _oneness(tally: Tally) -> NDArray:
    """K × K, and at least 1 for two blocks that no layer holds apart."""
    found, expected = tally.found.sum(axis=1), tally.expected.sum(axis=1)
    rates = (found + 1) / (expected + 1)
    within = np.einsum("lkk->lk", rates)[..., None]
    totals = (np.triu(x, 1).sum(axis=(1, 2), keepdims=True) + 1 for x in (found, expected))
    # Else any two blocks of a faint partition would pass, and any two that have no inner ties.
    are_close = (rates > np.sqrt(np.divide(*totals))) & (np.maximum(within, within.mT) > 1)
    ratio = rates / np.sqrt(within * within.mT)
    alike = np.minimum(ratio, 1 / ratio) / _ONE_COMMUNITY_FROM
    oneness = np.maximum(alike, np.array([_blended(x) for x in rates]) / _BLEND_FROM)
    return are_close.any(axis=0) * oneness.min(axis=0) * ~np.eye(len(tally.sizes), dtype=bool)


def _blended(rates: NDArray) -> NDArray:
    """In the column of each block's nearest: the lesser of its parts of that and of the next."""
    own, within, found = np.arange(len(rates)), np.diag(rates), np.zeros_like(rates)
    if len(rates) > 2:
        nearest = np.argsort(np.where(np.eye(len(rates)), 0, rates / within))[:, :-3:-1].T
        apart = rates[nearest[0], nearest[1]]
        parts = (rates[own, nearest] - apart) / np.maximum(within[nearest] - apart, 1e-9)
        found[own, nearest[0]] = parts.min(axis=0) * (parts < 1).all(axis=0)
    return found
