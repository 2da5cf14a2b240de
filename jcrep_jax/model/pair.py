"""One pair of nodes, as plain arithmetic that serves NumPy and JAX arrays alike.

`forward` is λ_ij and `backward` is λ_ji.
"""

from types import ModuleType
from typing import NamedTuple

from jcrep_jax.arrays import Elementwise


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
        return self.p10 + self.p11

    def conditional(self, reverse: Elementwise) -> Elementwise:
        """P(i→j | j→i), where `reverse` is 1 or 0."""
        tie = reverse * self.p11 + (1 - reverse) * self.p10
        return tie / (tie + reverse * self.p01 + (1 - reverse) * self.p00)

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
    empty = 1 / (1 + tie_odds(forward, backward, eta))
    return Joint(empty, forward * empty, backward * empty, eta * forward * backward * empty)


def log_probability(
    forward: Elementwise,
    backward: Elementwise,
    eta: Elementwise,
    there: Elementwise,
    back: Elementwise,
    xp: ModuleType,
) -> Elementwise:
    """log P(A_ij = there, A_ji = back), where a negative state is unobserved and summed out."""
    if eta is None:
        seen = xp.maximum(there, back)
        return xp.log(xp.where(seen < 0, 1, xp.where(seen == 1, forward, 1) / (1 + forward)))
    weight = (
        xp.where((there != 1) & (back != 1), 1, 0)
        + xp.where((there != 0) & (back != 1), forward, 0)
        + xp.where((there != 1) & (back != 0), backward, 0)
        + xp.where((there != 0) & (back != 0), eta * forward * backward, 0)
    )
    return xp.log(weight / (1 + tie_odds(forward, backward, eta)))
