"""What the terms of the form slope × (x_ij − centre) share."""

from dataclasses import dataclass
from types import ModuleType

import jax
import numpy as np
import pandas as pd

from jcrep_jax.arrays import Elementwise, Tree
from jcrep_jax.errors import InputError
from jcrep_jax.model.declared import declared
from jcrep_jax.model.term import Ends, Pairing, Term


@dataclass(frozen=True, kw_only=True, eq=False)
class Linear(Term):
    slope: Elementwise
    centre: Elementwise = 0.0

    def covariate(
        self, mine: Tree, yours: Tree, pairs: Pairing, xp: ModuleType
    ) -> tuple[Elementwise, Elementwise]:
        """x_ij and x_ji."""
        raise NotImplementedError

    def extremes(self, low: Ends, high: Ends) -> tuple[Elementwise, Elementwise]:
        """The least and the greatest x between two boxes."""
        raise NotImplementedError

    def between(
        self, mine: Tree, yours: Tree, pairs: Pairing, xp: ModuleType
    ) -> tuple[Elementwise, Elementwise]:
        there, back = self.covariate(mine, yours, pairs, xp)
        forward = self.slope * (there - self.centre)
        return forward, forward if back is there else self.slope * (back - self.centre)

    def bound(self, low: Ends, high: Ends) -> Elementwise:
        return self.slope * (self.extremes(low, high)[int(self.slope > 0)] - self.centre)

    @property
    def slopes(self) -> Elementwise:
        return self.slope

    def check(self, n_nodes: int, undirected: bool) -> None:
        super().check(n_nodes, undirected)
        if np.ndim(self.slope) or np.ndim(self.centre):
            raise InputError(f"The slope and centre of the term {self.kind!r} must be one number.")


def reported_as(name: str | None, usual: str, slope: Elementwise) -> tuple[str, ...]:
    """A constant slope is no finding."""
    declared().slopes.append(slope)
    return (name or usual,) if isinstance(slope, jax.Array) else ()


def node_values(values: object, *, as_levels: bool = False) -> Elementwise:
    """A user's values as an array. With `as_levels`, text and numbers alike become codes."""
    if isinstance(values, jax.Array):
        return values
    if isinstance(values, pd.Series):
        declared().labels.append(values.index.tolist())
    if isinstance(values, str | dict):
        raise InputError("A term takes an array or a Series, such as net.attributes['age'].")
    array = np.asarray(values)
    if pd.isna(array).any():
        raise InputError(
            "A term's values have gaps. Fill them in, or give the attribute in covariates= with "
            "impute=True, and use jc.terms.covariates."
        )
    if as_levels and array.ndim == 1:
        return pd.factorize(array)[0].astype(np.int32)
    try:
        if np.isfinite(numbers := array.astype(float)).all():
            return numbers
    except (TypeError, ValueError):
        pass
    raise InputError("This term needs finite numbers. For categories, use jc.terms.same.")
