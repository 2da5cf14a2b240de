"""What one draw says of the amounts, in NumPy: their expected sizes, density and new draws."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.arrays import Elementwise
from jcrep_jax.model.amount_noise import Noise, Sizes, draw_amounts, expected_amount, noise_given
from jcrep_jax.model.amounts import AmountTerms, mean_logs
from jcrep_jax.model.pair_terms import PairModel
from jcrep_jax.network import IMPOSSIBLE, Network

_CHUNK = 20_000


class AmountModel(NamedTuple):
    """`there` and `back` are amounts where above 0, and else the states of the ties."""

    ties: PairModel
    terms: AmountTerms
    are_counts: bool

    def expected(self, i: NDArray, j: NDArray, back: NDArray) -> NDArray:
        """The size of i→j if it exists, given that j→i is absent, impossible or this large."""
        mean, mean_back = self._means(i, j, back)
        sigma, rho = self.terms.sigma, self.terms.rho
        variance = np.full(len(i), sigma**2)
        if (known := back > 0).any():
            noise = self._noise(back[None, known], mean_back[None, known])
            mean[known] += rho * noise.mean[0]
            variance[known] += rho**2 * (noise.variance[0] - sigma**2)
        return expected_amount(mean, variance, self.are_counts)

    def expected_if_returned(self, i: NDArray, j: NDArray) -> NDArray:
        mean = self._means(i, j, np.ones(len(i)))[0]
        return expected_amount(mean, self.terms.sigma**2, self.are_counts)

    def typical(self, i: NDArray, j: NDArray) -> NDArray:
        """The size of a returned tie whose noise is 0."""
        return expected_amount(self._means(i, j, np.ones(len(i)))[0], 0.0, self.are_counts)

    def log_density(self, i: NDArray, j: NDArray, there: NDArray, back: NDArray) -> NDArray:
        """Of a pair's amounts, given which of its ties exist."""
        found = np.zeros(len(i))
        for chosen, first, second, sizes, n_sides in (
            ((there > 0) & (back > 0), i, j, np.stack([there, back]), 2),
            ((there > 0) & (back <= 0), i, j, np.stack([there, back]), 1),
            ((there <= 0) & (back > 0), j, i, np.stack([back, there]), 1),
        ):
            for start in range(0, len(rows := np.flatnonzero(chosen)), _CHUNK):
                part = rows[start : start + _CHUNK]
                means = np.stack(self._means(first[part], second[part], sizes[1, part]))
                found[part] = self._noise(sizes[:n_sides, part], means[:n_sides]).log_density
        return found

    def draw(self, net: Network, rng: np.random.Generator) -> NDArray:
        """A weight for each edge of `net`."""
        i, j, rho = net.sources, net.targets, self.terms.rho
        reverse, noise = net.tie_states(j, i), rng.normal(size=len(i))
        # The edges are sorted by source, so their reverses come in the order of their targets.
        mutual = np.flatnonzero(reverse == 1)
        partner, is_later = mutual[np.lexsort((i[mutual], j[mutual]))], i[mutual] > j[mutual]
        later, earlier = mutual[is_later], partner[is_later]
        noise[later] = rho * noise[earlier] + np.sqrt(1 - rho**2) * noise[later]
        log_rate = self._means(i, j, reverse)[0] + self.terms.sigma * noise
        return draw_amounts(log_rate, self.are_counts, rng)

    def _means(self, i: NDArray, j: NDArray, back: NDArray) -> tuple[Elementwise, Elementwise]:
        reverse = np.where(back > 0, 1, back)
        return mean_logs(self.ties.between(i, j), self.ties.eta, self.terms, reverse)

    def _noise(self, sizes: NDArray, means: NDArray) -> Noise:
        terms = self.terms
        return noise_given(Sizes.of(sizes, self.are_counts), means, terms.sigma, terms.rho, np)


def expected_amounts(
    models: list[AmountModel], net: Network, i: NDArray, j: NDArray, back: NDArray
) -> dict[str, NDArray]:
    """Over several draws: the size of i→j if it exists, without and with knowledge of j→i."""
    cannot_return = net.tie_states(j, i) == IMPOSSIBLE
    unknown, known = np.zeros((2, len(i)))
    for model in models:
        _, backward, eta = model.ties.odds(i, j)
        returned = np.where(cannot_return, 0, 1 if eta is None else 1 - 1 / (1 + eta * backward))
        alone = model.expected(i, j, np.zeros(len(i)))
        unknown += alone + returned * (model.expected_if_returned(i, j) - alone)
        alone[back > 0] = model.expected(i[back > 0], j[back > 0], back[back > 0])
        known += alone
    scale = (net.tie_states(i, j) != IMPOSSIBLE) / len(models)
    return {
        "amount": scale * unknown,
        "amount_conditional": scale * np.where(back < 0, unknown, known),
    }
