"""A number for each ordered pair, such as relatedness."""

from functools import cached_property
from types import ModuleType

import jax
import numpy as np
import pandas as pd

from jcrep_jax.arrays import Elementwise, Tree
from jcrep_jax.errors import InputError
from jcrep_jax.model.declared import declared
from jcrep_jax.model.term import Ends, Pairing, Term, term_kind
from jcrep_jax.terms.linear import Linear, node_values, reported_as


def matrix(
    values: object,
    slope: Elementwise,
    *,
    on: str = "lambda",
    centre: Elementwise = 0.0,
    name: str | None = None,
) -> Term:
    """exp(slope · (values[i, j] − centre)). It is the one term that takes N × N numbers."""
    if isinstance(values, pd.DataFrame):
        declared().labels += [axis.tolist() for axis in values.axes]
    if not isinstance(values, jax.Array) and (given := np.asarray(values)).ndim == 2:
        values = np.where(np.eye(*given.shape), 0, given)  # The diagonal may be blank.
    cells, reported = node_values(values), reported_as(name, "matrix", slope)
    return Matrix(cells=cells, slope=slope, centre=centre, on=on, reported=reported)


@term_kind("matrix")
class Matrix(Linear):
    cells: Elementwise

    def covariate(
        self, mine: Tree, yours: Tree, pairs: Pairing, xp: ModuleType
    ) -> tuple[Elementwise, Elementwise]:
        there, back = pairs.entries(self.cells)
        # A latent matrix cannot be checked for the symmetry that η needs.
        return ((there + back) / 2,) * 2 if self.on == "eta" else (there, back)

    def extremes(self, low: Ends, high: Ends) -> tuple[Elementwise, Elementwise]:
        return self._range

    @cached_property
    def _range(self) -> tuple[float, float]:
        return self.cells.min(), self.cells.max()

    @property
    def is_symmetric(self) -> bool:
        return isinstance(self.cells, jax.Array) or np.allclose(self.cells, self.cells.T)

    def check(self, n_nodes: int, undirected: bool) -> None:
        if np.shape(self.cells) != (n_nodes, n_nodes):
            raise InputError(
                f"A matrix for {n_nodes:,} nodes cannot have the shape {np.shape(self.cells)}."
            )
        super().check(n_nodes, undirected)
