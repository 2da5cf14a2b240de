"""A user's own formula in two nodes' values."""

from collections.abc import Callable
from dataclasses import field, replace
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jcrep_jax.arrays import Elementwise, Tree
from jcrep_jax.errors import InputError
from jcrep_jax.model.term import STATIC, Ends, Pairing, Term, term_kind
from jcrep_jax.terms import expression
from jcrep_jax.terms.linear import node_values

_HIGHEST = 50.0  # A log factor that makes any tie certain.


def custom(formula: Callable[[Any, Any], Any], values: object, *, on: str = "lambda") -> Term:
    """exp(formula(value_i, value_j)), for the tie i→j.

    `values` has a number for each node, or is a tuple or dict of such arrays, in which form the
    formula then gets one node's. It may use the model's latent numbers, and `jax.numpy`'s
    arithmetic, comparisons, `where`, `abs`, `minimum`, `maximum`, `exp`, `log`, `sqrt` and `tanh`,
    with what is built from those, such as `jax.nn.softplus`. It is saved as data, not as code.
    """
    shape: Tree
    leaves, shape = jax.tree.flatten(values, is_leaf=lambda x: isinstance(x, list))
    columns = list(map(node_values, leaves))
    if len({np.shape(column) for column in columns}) != 1 or np.ndim(columns[0]) != 1:
        raise InputError("A custom term needs arrays of one number for each node.")

    def of_numbers(*both: Elementwise) -> Elementwise:
        return formula(shape.unflatten(both[: len(leaves)]), shape.unflatten(both[len(leaves) :]))

    steps, numbers = expression.traced(of_numbers, 2 * len(leaves))
    return Custom(values=_stacked(columns).T, parameters=_stacked(numbers), steps=steps, on=on)


def _stacked(parts: list[Elementwise]) -> Elementwise:
    """Constants stay in NumPy, which keeps their precision."""
    return (jnp if any(isinstance(x, jax.Array) for x in parts) else np).array(parts, float)


@term_kind("custom")
class Custom(Term):
    parameters: Elementwise
    steps: expression.Steps = field(metadata=STATIC)

    def between(
        self, mine: Tree, yours: Tree, pairs: Pairing, xp: ModuleType
    ) -> tuple[Elementwise, Elementwise]:
        # Tiles hold each node against itself too, where a formula such as log |a − b| has no slope.
        is_self = xp.equal(*pairs.sides(pairs.i, pairs.j))
        sides = [pairs.sides(first, second) for first, second in zip(mine.T, yours.T, strict=True)]
        first, second = [x for x, _ in sides], [x + is_self for _, x in sides]
        return self._value(first, second, xp), self._value(second, first, xp)

    def _value(self, first: list[Tree], second: list[Tree], xp: ModuleType) -> Elementwise:
        with np.errstate(all="ignore"):  # Both branches of a `where` are worked out.
            return expression.value(self.steps, [*self.parameters, *first, *second], xp)

    def bound(self, low: Ends, high: Ends) -> Elementwise:
        known = [(number, number) for number in self.parameters]
        first, second = (list(zip(low[end].T, high[end].T, strict=True)) for end in (0, 1))
        there, back = (
            expression.interval(self.steps, known + ends)[1]
            for ends in (first + second, second + first)
        )
        return np.fmin(np.maximum(there, back), _HIGHEST)

    def coordinates(self) -> list[NDArray]:
        return [self.values / (self.values.std(axis=0) + 1e-300)]

    @property
    def is_symmetric(self) -> bool:
        """Tried at random, with whole numbers too, which comparisons tell apart."""
        rng = np.random.default_rng(0)
        drawn = rng.normal(size=(2, self.values.shape[1], 200))
        first, second = map(list, np.concatenate([drawn, np.round(drawn)], axis=2))
        trial = replace(self, parameters=rng.random(len(self.parameters)) + 0.5)
        there, back = trial._value(first, second, np), trial._value(second, first, np)
        return np.allclose(there, back, equal_nan=True)
