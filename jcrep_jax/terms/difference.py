"""How far apart two nodes lie on one scale, such as age or a latent rank."""

from types import ModuleType

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.arrays import Elementwise, Tree
from jcrep_jax.errors import InputError
from jcrep_jax.model.declared import declared
from jcrep_jax.model.term import Ends, Pairing, Term, farthest, gap, term_kind
from jcrep_jax.terms.linear import Linear, node_values, reported_as


def difference(
    values: object,
    slope: Elementwise,
    *,
    on: str = "lambda",
    centre: Elementwise = 0.0,
    name: str | None = None,
) -> Term:
    """exp(slope · (|value_i − value_j| − centre)).

    Values that are a latent site start in an order that keeps tied nodes near each other.
    """
    if np.ndim(line := node_values(values)) != 1:
        raise InputError(f"A difference needs one number for each node, not {np.shape(line)}.")
    # Only a scale on which near nodes are alike can start in the ties' order.
    declared().lines += [line] * (on == "lambda")
    reported = reported_as(name, "difference", slope)
    return Difference(values=line, slope=slope, centre=centre, on=on, reported=reported)


@term_kind("difference")
class Difference(Linear):
    def covariate(
        self, mine: Tree, yours: Tree, pairs: Pairing, xp: ModuleType
    ) -> tuple[Elementwise, Elementwise]:
        apart = abs(xp.subtract(*pairs.sides(mine, yours)))
        return apart, apart

    def extremes(self, low: Ends, high: Ends) -> tuple[Elementwise, Elementwise]:
        return gap(low, high), farthest(low, high)

    def coordinates(self) -> list[NDArray]:
        return [self.slope * self.values]
