"""A covariate of a panel that changes. Each wave is explained by its values in the wave before."""

from dataclasses import field
from types import ModuleType

import numpy as np

from jcrep_jax.arrays import Elementwise, Tree
from jcrep_jax.model.term import STATIC, Ends, Pairing, term_kind
from jcrep_jax.terms.linear import Linear


@term_kind("changing")
class Changing(Linear):
    """`values` are nodes × waves, and `between` gives waves × pairs, which `Waves` takes up.

    `role` is "sender", "receiver", "same" or "difference".
    """

    role: str = field(metadata=STATIC)

    def covariate(
        self, mine: Tree, yours: Tree, pairs: Pairing, xp: ModuleType
    ) -> tuple[Elementwise, Elementwise]:
        mine, yours = mine.T, yours.T  # A panel's pairs are always listed.
        if self.role in ("sender", "receiver"):
            return (mine, yours) if self.role == "sender" else (yours, mine)
        both = mine == yours if self.role == "same" else abs(mine - yours)
        return both, both

    def bound(self, low: Ends, high: Ends) -> Elementwise:
        """One for all pairs."""
        ends = {"same": (0, 1), "difference": (0, np.ptp(self.values))}
        extremes = ends.get(self.role, (self.values.min(), self.values.max()))
        return max(self.slope * (x - self.centre) for x in extremes)
