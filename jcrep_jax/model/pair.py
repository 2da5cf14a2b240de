"""One pair of nodes, as plain arithmetic that serves NumPy and JAX arrays alike.

`forward` is λ_ij and `backward` is λ_ji.
"""

from types import ModuleType
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.arrays import Elementwise
from jcrep_jax.network import IMPOSSIBLE, Network


def tie_odds(forward: Elementwise, backward: Elementwise, eta: Elementwise) -> Elementwise:
    """s = λ_ij + λ_ji + η λ_ij λ_ji, the odds that the pair has any tie. Z is 1 + s."""
    return forward + backward + eta * forward * backward


class Joint(NamedTuple):
    """The probabilities of a pair's four states. `p10` is i→j alone."""

    p00: Elementwise
    p10: Elementwise
    p01: Elementwise
    p11: Elementwise

    @property
    def marginal(self) -> Elementwise:
        """P(i→j)."""
        # Over their own sum, which rounding can carry past 1.
        tie = self.p10 + self.p11
        return tie / (tie + self.p00 + self.p01)

    def conditional(self, reverse: Elementwise) -> Elementwise:
        """P(i→j | j→i), where `reverse` is 1 or 0."""
        tie = reverse * self.p11 + (1 - reverse) * self.p10
        return tie / (tie + reverse * self.p01 + (1 - reverse) * self.p00)

    def times(self, other: "Joint") -> "Joint":
        return Joint._make(x * y for x, y in zip(self, other, strict=True))

    @property
    def reversed(self) -> "Joint":
        """Of the same pair, seen from its other end."""
        return self._replace(p10=self.p01, p01=self.p10)

    @property
    def covariance(self) -> Elementwise:
        """Cov(A_ij, A_ji), which is (η − 1) λ_ij λ_ji / Z²."""
        return self.p11 * self.p00 - self.p10 * self.p01

    @property
    def variance(self) -> Elementwise:
        """Var(A_ij)."""
        return self.marginal * (self.p00 + self.p01)


def joint(forward: Elementwise, backward: Elementwise, eta: Elementwise) -> Joint:
    """(1, λ_ij, λ_ji, η λ_ij λ_ji) / Z. With `eta=None`, one tie of odds λ_ij, seen both ways."""
    if eta is None:
        return Joint(1 / (1 + forward), 0 * forward, 0 * forward, forward / (1 + forward))
    z = 1 + tie_odds(forward, backward, eta)
    return Joint(1 / z, forward / z, backward / z, eta * forward * backward / z)


def independent(there: Elementwise, back: Elementwise) -> Joint:
    """Of two events with these probabilities."""
    return Joint((1 - there) * (1 - back), there * (1 - back), (1 - there) * back, there * back)


def any_tie_odds(forward: Elementwise, backward: Elementwise, eta: Elementwise) -> Elementwise:
    """`tie_odds`, or with `eta=None` those of the undirected model's one tie."""
    # There the two rates are equal. Using both keeps the derivatives by the two nodes alike.
    return (forward + backward) / 2 if eta is None else tie_odds(forward, backward, eta)


def possible(rate: Elementwise, state: Elementwise, xp: ModuleType) -> Elementwise:
    """λ, or 0 for an impossible tie."""
    return xp.where(state == IMPOSSIBLE, 0, rate)


def without_impossible(
    odds: tuple[NDArray, NDArray, Elementwise], net: Network, i: NDArray, j: NDArray
) -> tuple[NDArray, NDArray, Elementwise]:
    """λ_ij, λ_ji and η of listed pairs, with 0 for a tie that the network rules out."""
    forward, backward, eta = odds
    if net.group_codes is not None:
        together = net.group_codes[i] == net.group_codes[j]
        forward, backward = forward * together, backward * together
    if len(net.impossible_sources):
        forward = possible(forward, net.tie_states(i, j), np)
        backward = possible(backward, net.tie_states(j, i), np)
    return forward, backward, eta


def probability(
    forward: Elementwise,
    backward: Elementwise,
    eta: Elementwise,
    there: Elementwise,
    back: Elementwise,
    xp: ModuleType,
) -> Elementwise:
    """P(A_ij = there, A_ji = back), where an unobserved state is summed out."""
    forward, backward = possible(forward, there, xp), possible(backward, back, xp)
    if eta is None:
        seen = xp.maximum(there, back)
        odds = any_tie_odds(forward, backward, None)
        return xp.where(seen < 0, 1, xp.where(seen == 1, odds, 1) / (1 + odds))
    weight = (
        xp.where((there != 1) & (back != 1), 1, 0)
        + xp.where((there != 0) & (back != 1), forward, 0)
        + xp.where((there != 1) & (back != 0), backward, 0)
        + xp.where((there != 0) & (back != 0), eta * forward * backward, 0)
    )
    return weight / (1 + tie_odds(forward, backward, eta))


def log_probability(
    forward: Elementwise,
    backward: Elementwise,
    eta: Elementwise,
    there: Elementwise,
    back: Elementwise,
    xp: ModuleType,
) -> Elementwise:
    return xp.log(probability(forward, backward, eta, there, back, xp))
