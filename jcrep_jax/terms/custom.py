"""A user's own formula in two nodes' values."""

from collections.abc import Callable
from dataclasses import field, replace
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jcrep_jax.arrays import Elementwise, Tree, is_traced
from jcrep_jax.errors import InputError
from jcrep_jax.model.term import STATIC, Ends, Pairing, Term, term_kind
from jcrep_jax.terms import expression
from jcrep_jax.terms.linear import node_values

_HIGHEST = 50.0  # A log factor that makes any tie certain.


def custom(formula: Callable[[Any, Any], Any], values: object, *, on: str = "lambda") -> Term:
    """exp(formula(value_i, value_j)), for the tie i→j.

    `values` has a number or a vector for each node, or is a tuple or dict of such arrays, in which
    form the formula then gets one node's. It may use the model's latent numbers and small arrays,
    and look them up by values that are integers. Of `jax.numpy` it may use arithmetic, comparisons,
    `where`, sums, products of vectors and the usual functions. It is saved as data, not as code.
    On η it must be symmetric whatever the latent numbers are, as `t[i, j] + t[j, i]` is.

    No bound follows for `%`, `tan`, `cosh`, `arcsin`, `arccos`, `arctan2`, `erfc`, `gammaln` and
    `digamma`. With those the model runs on the exact engine, and its draws visit every pair.
    """
    shape: Tree
    leaves, shape = jax.tree.flatten(values, is_leaf=lambda x: isinstance(x, list))
    arrays = list(map(node_values, leaves))
    if not all(map(np.ndim, arrays)) or len(set(map(len, arrays))) != 1:
        raise InputError("A custom term needs arrays with a number, or a vector, for each node.")

    def of_arrays(*both: Elementwise) -> Elementwise:
        return formula(shape.unflatten(both[: len(leaves)]), shape.unflatten(both[len(leaves) :]))

    kinds = [np.int64 if _is_whole(x) else np.float64 for x in leaves]
    one_node = [jax.ShapeDtypeStruct(x.shape[1:], y) for x, y in zip(arrays, kinds, strict=True)]
    steps, around, indices = expression.traced(of_arrays, 2 * one_node)
    by_node = _joined([x.reshape(len(x), -1) for x in arrays])
    parameters = _joined([np.zeros(0), *(x.reshape(-1) for x in around)])
    known = _joined([_known(x).reshape(len(x), -1) for x in arrays])
    inputs = [*_known(parameters), *known.T, *np.roll(known, 1, axis=0).T]
    for place, last in indices:
        with np.errstate(all="ignore"):
            found = np.asarray(expression.value(steps, inputs, np, place))
        if len(beyond := found[(found < 0) | (found > last)]):
            raise InputError(
                f"The formula looks up entry {beyond[0]:g} of a table whose entries run from 0 to "
                f"{last:g}. Number the values from 0, as pandas.factorize does."
            )
    whole = (np.unique(_known(x)) for x in leaves if _is_whole(x))
    if not jax.enable_x64.value and any((np.diff(x.astype(np.float32)) == 0).any() for x in whole):
        raise InputError("Integers this large are equal in float32. Subtract the least of them.")
    return Custom(values=by_node, parameters=parameters, steps=steps, on=on)


def _known(values: Elementwise) -> NDArray:
    """With 0 in place of what is latent."""
    return np.zeros(values.shape) if is_traced(values) else np.asarray(values)


def _is_whole(values: Elementwise) -> bool:
    return (values if isinstance(values, jax.Array) else np.asarray(values)).dtype.kind in "iu"


def _joined(parts: list[Elementwise]) -> Elementwise:
    """Constants stay in NumPy, which keeps their precision."""
    return (jnp if is_traced(parts) else np).concatenate(parts, axis=-1).astype(float)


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
    def has_bound(self) -> bool:
        return expression.has_bound(self.steps)

    @property
    def is_symmetric(self) -> bool:
        """Tried at random, with whole numbers too, which comparisons tell apart."""
        rng = np.random.default_rng(0)
        drawn = rng.normal(size=(2, self.values.shape[1], 200))
        first, second = map(list, np.concatenate([drawn, np.round(3 * drawn)], axis=2))
        latent = (rng.random(len(self.parameters)) + 0.5) * is_traced(self.parameters)
        trial = replace(self, parameters=_known(self.parameters) + latent)
        there, back = trial._value(first, second, np), trial._value(second, first, np)
        return np.allclose(there, back, equal_nan=True)
