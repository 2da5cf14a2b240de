"""Homophily: whether two nodes are of one category."""

from types import ModuleType

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.arrays import Elementwise, Tree
from jcrep_jax.model.term import Ends, Pairing, Term, farthest, gap, term_kind
from jcrep_jax.terms.linear import Linear, node_values, reported_as


def same(
    values: object,
    slope: Elementwise,
    *,
    on: str = "lambda",
    centre: Elementwise = 0.0,
    name: str | None = None,
) -> Term:
    """exp(slope · (x_ij − centre)), where x_ij is 1 if i and j have the same value, and else 0.

    Latent categories are N × C probabilities, and x_ij the chance that the two share one. `name`
    is the slope's in `Posterior.effects`.
    """
    levels, reported = node_values(values, as_levels=True), reported_as(name, "same", slope)
    return Same(values=levels, slope=slope, centre=centre, on=on, reported=reported)


@term_kind("same")
class Same(Linear):
    def covariate(
        self, mine: Tree, yours: Tree, pairs: Pairing, xp: ModuleType
    ) -> tuple[Elementwise, Elementwise]:
        is_sure = mine.ndim == 1
        shared = xp.equal(*pairs.sides(mine, yours)) if is_sure else pairs.dots(mine, yours)
        return shared, shared

    def extremes(self, low: Ends, high: Ends) -> tuple[Elementwise, Elementwise]:
        if self.values.ndim > 1:
            return 0, 1
        return farthest(low, high) == 0, gap(low, high) == 0

    def coordinates(self) -> list[NDArray]:
        unit = (np.ptp(self.values) or 1) / 2 if self.values.ndim == 1 else 1
        return [self.slope * self.values / unit]
