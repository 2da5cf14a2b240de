"""A partition's log evidence under a degree-corrected stochastic block model, against K = 1.

Between blocks r and s, tied pairs are Poisson at ω_rs times what the nodes' degrees alone would
give. A mutual pair is one such pair. Each ω has a Gamma prior, and the share of one-way ties that
run from r to s a Beta prior. Both are integrated out.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from jcrep_jax.blocks.null_model import IN, OUT

_STRENGTHS = np.array([0.03, 0.1, 0.25, 0.5, 1, 2, 4, 8, 20, 60, 300, 1e4])
_TINY = 1e-9


class Tally(NamedTuple):
    """Layers × channels × K × K of ties, found and expected by chance; and the blocks' sizes.

    A pair within one block is counted from both its nodes.
    """

    found: NDArray
    expected: NDArray
    sizes: NDArray

    @classmethod
    def of(cls, found: NDArray, expected: NDArray, sizes: NDArray) -> "Tally":
        """From arrays with one axis for layers and channels."""
        shape = -1, 3, len(sizes), len(sizes)
        return cls(found.reshape(shape), np.maximum(expected, 0).reshape(shape), sizes)

    def pooled(self, into: NDArray) -> "Tally":
        """With block r put into block `into[r]`."""
        joins = np.eye(into.max() + 1)[into]
        return Tally(
            joins.T @ self.found @ joins, joins.T @ self.expected @ joins, self.sizes @ joins
        )


class Gamma(NamedTuple):
    """One for each layer, along the first of three axes."""

    shape: NDArray
    rate: NDArray

    @classmethod
    def fitted(cls, found: NDArray, expected: NDArray) -> "Gamma":
        """To counts of layers × 1 × cells."""
        shape = np.tile(_STRENGTHS[:, None], (len(found), 1, 1))
        # Between the mean by cells and that by ties, as is right for a weak prior and a firm one.
        weights = 1 / (1 + expected / shape)
        total, chance = ((x * weights).sum(axis=2, keepdims=True) for x in (found, expected))
        slight = 0.1 * np.minimum(shape, 1)
        tried = cls(shape, shape * (chance + slight) / (total + slight))
        best = tried.evidence(found, expected).sum(axis=2, keepdims=True).argmax(1, keepdims=True)
        return cls(*(np.take_along_axis(x, best, axis=1) for x in tried))

    def evidence(self, found: NDArray, expected: NDArray) -> NDArray:
        shape, rate = self
        gain = gammaln(shape + found) - gammaln(shape) + shape * np.log(rate)
        return gain - (shape + found) * np.log(rate + expected) + expected

    def mean(self, found: NDArray, expected: NDArray) -> NDArray:
        return (self.shape + found) / (self.rate + expected)


class Priors(NamedTuple):
    """`balance` is how firmly one-way ties run as the degrees say."""

    within: Gamma
    between: Gamma
    balance: NDArray

    @classmethod
    def fitted(cls, tally: Tally) -> "Priors":
        found, expected = _between(tally)
        fits = _directions(_STRENGTHS[:, None], found, expected).sum(axis=2)
        return cls(
            Gamma.fitted(*_within(tally)),
            Gamma.fitted(found.sum(axis=1), expected.sum(axis=1)),
            _STRENGTHS[fits.argmax(axis=1), None, None],
        )

    def between_blocks(self, found: NDArray, expected: NDArray) -> NDArray:
        """The evidence in each cell off the diagonal, over all layers."""
        pairs = self.between.evidence(found.sum(axis=1), expected.sum(axis=1))
        return (pairs + _directions(self.balance, found, expected)).sum(axis=0)

    def within_blocks(self, found: NDArray, expected: NDArray) -> NDArray:
        """Likewise on the diagonal, from layers × channels × 1 × cells."""
        return self.within.evidence(found.sum(axis=1) / 2, expected.sum(axis=1) / 2).sum(axis=0)

    def evidence(self, tally: Tally) -> float:
        if len(tally.sizes) == 1:
            return 0.0
        ties = (
            self.within.evidence(*_within(tally)).sum()
            + self.between_blocks(*_between(tally)).sum()
        )
        # Fitting the priors to these same ties has its price, as in Schwarz's criterion.
        fitting = np.log1p(tally.found.sum(axis=(1, 2, 3))).sum() / 2
        labels = gammaln(tally.sizes + 1).sum() + count_prior(len(tally.sizes), tally.sizes.sum())
        return float(ties + labels - fitting)

    def rates(self, tally: Tally) -> NDArray:
        """Channels × K × K: the posterior mean of how far ties outrun chance."""
        found, expected = tally.found.sum(axis=1), tally.expected.sum(axis=1)
        is_within = np.eye(len(tally.sizes), dtype=bool)
        pairs = np.where(
            is_within, self.within.mean(found / 2, expected / 2), self.between.mean(found, expected)
        )
        usual, there, back = _usual_share(tally.expected), tally.found[:, OUT], tally.found[:, IN]
        one_way = pairs * (self.balance + there / usual) / (self.balance + there + back)
        return np.stack([one_way, one_way.mT, pairs], axis=1).reshape(-1, *is_within.shape)


def count_prior(k: int, n: float) -> float:
    """With Σ log size!, the log prior of a partition: any K, any sizes, and then any members."""
    sizes = gammaln(n) - gammaln(k) - gammaln(max(n - k, 0) + 1)
    return float(gammaln(k + 1) - gammaln(n + 1) - sizes - np.log(k))


def _within(tally: Tally) -> tuple[NDArray, NDArray]:
    found, expected = (np.einsum("lckk->lk", x)[:, None] / 2 for x in tally[:2])
    return found, expected


def _between(tally: Tally) -> tuple[NDArray, NDArray]:
    r, s = np.triu_indices(len(tally.sizes), 1)
    return tally.found[:, :, None, r, s], tally.expected[:, :, None, r, s]


def _usual_share(expected: NDArray) -> NDArray:
    return (expected[:, OUT] + _TINY) / (expected[:, OUT] + expected[:, IN] + 2 * _TINY)


def _directions(balance: NDArray, found: NDArray, expected: NDArray) -> NDArray:
    """A beta-binomial, against the binomial that the degrees would give."""

    def side(share: NDArray | float, count: NDArray) -> NDArray:
        # Most cells of a fine partition have one tie or none, and then this term is 0.
        prior, count = np.broadcast_arrays(balance * share, count)
        terms, is_busy = np.zeros(count.shape), (count != 0) & (count != 1)
        prior, count = prior[is_busy], count[is_busy]
        terms[is_busy] = gammaln(prior + count) - gammaln(prior) - count * np.log(prior)
        return terms

    usual, there, back = _usual_share(expected), found[:, OUT], found[:, IN]
    return side(usual, there) + side(1 - usual, back) - side(1.0, there + back)
