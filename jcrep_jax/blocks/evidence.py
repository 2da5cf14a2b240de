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


class Rates(NamedTuple):
    """Of the cells on the diagonal, or off it. `tilt` is layers × channels × 1 × 1: how far each
    channel's ties outrun the others' there."""

    prior: Gamma
    tilt: NDArray

    @classmethod
    def fitted(cls, found: NDArray, expected: NDArray, tilt: NDArray) -> "Rates":
        return cls(Gamma.fitted(found.sum(axis=1), (tilt * expected).sum(axis=1)), tilt)

    def evidence(self, found: NDArray, expected: NDArray) -> NDArray:
        """Of each cell, over all layers."""
        tilted = (self.tilt * expected).sum(axis=1)
        by_channel = (found * np.log(self.tilt) + expected).sum(axis=1) - tilted
        return (self.prior.evidence(found.sum(axis=1), tilted) + by_channel).sum(axis=0)

    def mean(self, found: NDArray, expected: NDArray) -> NDArray:
        pooled = self.prior.mean(found.sum(axis=1), (self.tilt * expected).sum(axis=1))
        return self.tilt * pooled[:, None]


class Priors(NamedTuple):
    """`balance` is how firmly one-way ties run as the degrees say."""

    within: Rates
    between: Rates
    balance: NDArray

    @classmethod
    def fitted(cls, tally: Tally) -> "Priors":
        within, between = _within(tally), _between(tally)
        tilts = _tilts(within, between)
        fits = _directions(_STRENGTHS[:, None, None], *between).sum(axis=(2, 3))
        return cls(
            Rates.fitted(*within, tilts[0]),
            Rates.fitted(*between, tilts[1]),
            _STRENGTHS[fits.argmax(axis=0), None, None],
        )

    def between_blocks(self, found: NDArray, expected: NDArray) -> NDArray:
        """The evidence in each cell off the diagonal, over all layers."""
        directions = _directions(self.balance[:, 0], found, expected).sum(axis=0)
        return self.between.evidence(found, expected) + directions

    def within_blocks(self, found: NDArray, expected: NDArray) -> NDArray:
        """Likewise on the diagonal, from layers × channels × 1 × cells."""
        return self.within.evidence(found / 2, expected / 2)

    def evidence(self, tally: Tally) -> float:
        if len(tally.sizes) == 1:
            return 0.0
        ties = (
            self.within.evidence(*_within(tally)).sum()
            + self.between_blocks(*_between(tally)).sum()
        )
        # Fitting the priors to these same ties has its price, as in Schwarz's criterion.
        is_tilted = (self.within.tilt != 1).any(axis=(1, 2, 3))
        fitting = np.log1p(tally.found.sum(axis=(1, 2, 3))) @ (1 + is_tilted) / 2
        labels = gammaln(tally.sizes + 1).sum() + count_prior(len(tally.sizes), tally.sizes.sum())
        return float(ties + labels - fitting)

    def rates(self, tally: Tally) -> NDArray:
        """Channels × K × K: the posterior mean of how far ties outrun chance."""
        found, expected, sizes = tally
        rates = np.where(
            np.eye(len(sizes), dtype=bool),
            self.within.mean(found / 2, expected / 2),
            self.between.mean(found, expected),
        )
        usual, there, back = _usual_share(expected), found[:, OUT], found[:, IN]
        rates[:, OUT] *= (self.balance + there / usual) / (self.balance + there + back)
        rates[:, IN] = rates[:, OUT].mT
        return rates.reshape(-1, len(sizes), len(sizes))


def _tilts(*sides: tuple[NDArray, NDArray]) -> NDArray:
    """Mutual ties may keep to their blocks more than one-way ties do. Where that pays, in a layer,
    the tilts within and between are those of greatest likelihood. Otherwise they are 1."""
    found, expected = np.array([[x.sum(axis=(2, 3)) for x in side] for side in sides]).swapaxes(
        0, 1
    )
    found, expected = (x @ [[1, 1, 0], [1, 1, 0], [0, 0, 1]] for x in (found, expected))
    found, expected = found[..., 1:], expected[..., 1:]
    even = expected * (found.sum(2, keepdims=True) + 1) / (expected.sum(2, keepdims=True) + 1)
    tilts = (found + 1) / (even + 1)
    gain = (found * np.log(tilts) + even * (1 - tilts)).sum(axis=(0, 2))
    pays = gain > np.log1p(2 * found.sum(axis=(0, 2))) / 2
    return np.where(pays[:, None], tilts, 1)[:, :, [0, 0, 1], None, None]


def count_prior(k: int, n: float) -> float:
    """With Σ log size!, the log prior of a partition: any K, any sizes, and then any members."""
    sizes = gammaln(n) - gammaln(k) - gammaln(max(n - k, 0) + 1)
    return float(gammaln(k + 1) - gammaln(n + 1) - sizes - np.log(k))


def _within(tally: Tally) -> tuple[NDArray, NDArray]:
    found, expected = (np.einsum("lckk->lck", x)[:, :, None] / 2 for x in tally[:2])
    return found, expected


def _between(tally: Tally) -> tuple[NDArray, NDArray]:
    r, s = np.triu_indices(len(tally.sizes), 1)
    return tally.found[:, :, None, r, s], tally.expected[:, :, None, r, s]


def _usual_share(expected: NDArray) -> NDArray:
    return (expected[:, OUT] + _TINY) / (expected[:, OUT] + expected[:, IN] + 2 * _TINY)


def _directions(balance: NDArray, found: NDArray, expected: NDArray) -> NDArray:
    """A beta-binomial, against the binomial that the degrees would give.

    `balance` ends in layers × 1, and the result has its axes and then the cells'.
    """
    usual, there, back = (
        x.reshape(len(x), -1) for x in (_usual_share(expected), found[:, OUT], found[:, IN])
    )
    terms = np.zeros(np.broadcast_shapes(balance.shape, usual.shape))
    for share, count, sign in ((usual, there, 1), (1 - usual, back, 1), (None, there + back, -1)):
        # Most cells of a fine partition have one tie or none, and then this term is 0.
        busy = np.flatnonzero(((count != 0) & (count != 1)).any(axis=0))
        prior, count = balance if share is None else balance * share[:, busy], count[:, busy]
        terms[..., busy] += sign * (gammaln(prior + count) - gammaln(prior) - count * np.log(prior))
    return terms.reshape(*terms.shape[:-1], *found.shape[2:])
