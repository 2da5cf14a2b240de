"""The terms that are a slope times a covariate of the pair, the sender or the receiver."""

from dataclasses import dataclass, field
from functools import cached_property
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.arrays import Elementwise, Tree
from jcrep_jax.errors import InputError
from jcrep_jax.model.params import Params
from jcrep_jax.model.sites import declared
from jcrep_jax.model.term import STATIC, Ends, Pairing, Term, farthest, gap, term_kind

# What the terms of the form slope × (x_ij − centre) share.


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


# Homophily: whether two nodes are of one category.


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


# How far apart two nodes lie on one scale, such as age or a latent rank.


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
    if on == "lambda":
        declared().lines.append(line)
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


# A number for each ordered pair, such as relatedness.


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


# How a node's own values scale the ties that it sends, or receives.


def sender(values: object, slope: Elementwise, *, name: str | None = None) -> Term:
    """exp(slope · value_i) on λ_ij. It goes into u, so it suits every engine."""
    reported = reported_as(name, "sender", slope)
    return NodeEffect(values=node_values(values), slope=slope, side="u", reported=reported)


def receiver(values: object, slope: Elementwise, *, name: str | None = None) -> Term:
    """exp(slope · value_j) on λ_ij. It goes into v."""
    reported = reported_as(name, "receiver", slope)
    return NodeEffect(values=node_values(values), slope=slope, side="v", reported=reported)


@term_kind("node_effects")
class NodeEffect(Term):
    slope: Elementwise
    side: str = field(metadata=STATIC)

    @property
    def varies_by_pair(self) -> bool:
        return False

    @property
    def is_symmetric(self) -> bool:
        return False

    @property
    def slopes(self) -> Elementwise:
        return self.slope

    def check(self, n_nodes: int, undirected: bool) -> None:
        super().check(n_nodes, undirected)
        if np.size(self.slope) != 1 or np.ndim(self.values) != 1:
            raise InputError("A sender or receiver term takes one slope, and a number to a node.")

    def applied_to(self, params: Params) -> Params:
        factor = jnp.exp(self.slope * self.values)[:, None]
        return params._replace(**{self.side: getattr(params, self.side) * factor})


# A covariate of a panel that changes. Each wave is explained by its values in the wave before.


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
