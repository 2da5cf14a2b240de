"""A user's own formula in two nodes' values, as data that can be saved, worked out and bounded."""

import math
from collections.abc import Callable, Sequence
from dataclasses import field, replace
from functools import partial, reduce
from importlib import import_module
from itertools import pairwise
from types import ModuleType
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Jaxpr, Literal
from numpy.typing import NDArray

from jcrep_jax.arrays import Elementwise, Tree, is_traced
from jcrep_jax.errors import InputError
from jcrep_jax.model.term import STATIC, Ends, Pairing, Term, term_kind
from jcrep_jax.terms.linear import node_values

# A formula as plain data in single numbers, which can be saved, worked out and bounded.

Steps: TypeAlias = tuple[tuple[Any, ...], ...]
"""Each is ("number", x), or an operation and the places of its operands. Places count the inputs,
and then the steps. The last is the result. Truth is 1 or 0."""
Interval: TypeAlias = tuple[Elementwise, Elementwise]

# From JAX's names to NumPy's. These rise with every operand.
_RISING = {name: name for name in ("add", "exp", "expm1", "log", "log1p", "sqrt", "tanh", "sign")}
_RISING |= {name: name for name in ("floor", "ceil", "trunc", "sinh", "cbrt", "exp2", "erf")}
_RISING |= {"max": "maximum", "min": "minimum", "or": "maximum", "and": "minimum", "atan": "arctan"}
_OTHERS = {"sub": "subtract", "mul": "multiply", "div": "divide"}
_OTHERS |= {name: name for name in ("abs", "square", "sin", "cos")}
_COMPARISONS = {"lt": "less", "le": "less_equal", "eq": "equal"}
_UNBOUNDED = {"asin": "arcsin", "acos": "arccos", "atan2": "arctan2", "rem": "fmod"}
_UNBOUNDED |= {"lgamma": "gammaln"} | {x: x for x in ("tan", "cosh", "erfc", "digamma")}
_LEAST_OPERAND = {"sqrt": 0, "log": 0, "log1p": -1}
_NAMES = _RISING | _OTHERS | _COMPARISONS | _UNBOUNDED

_CALLS = {"jit", "closed_call", "custom_jvp_call", "custom_vjp_call"}
_REARRANGING = {"broadcast_in_dim", "reshape", "squeeze", "slice", "transpose", "concatenate"}
_REARRANGING |= {"rev", "split", "stack", "unstack", "pad", "tile", "copy"}
_REDUCING = {"reduce_sum": "add", "reduce_prod": "mul"}
_REDUCING |= {f"reduce_{name}": name for name in ("max", "min", "and", "or")}
_MOST_STEPS, _LARGEST_TABLE = 5000, 2500


def traced(
    formula: Callable[..., Any], inputs: Sequence[jax.ShapeDtypeStruct]
) -> tuple[Steps, list[Elementwise], list[tuple[int, float]]]:
    """Also the arrays that the formula takes from around it. Their entries are the first inputs.

    Last come the place of each index into a table, and the highest value that it may have.
    """
    try:
        with jax.enable_x64(True):  # or its constants would be rounded
            closed = jax.make_jaxpr(lambda *x: jnp.asarray(formula(*x), float))(*inputs)
    except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError) as error:
        raise InputError(
            "A formula cannot use `if`, `and`, `max`, math or NumPy. Use jax.numpy's functions, "
            "and make a table with jnp.asarray."
        ) from error
    except TypeError as error:
        raise InputError(
            f"The formula failed: {error} Values that are True or False arrive as 1.0 or 0.0, and "
            "only an array of integers can look up a table."
        ) from error
    if closed.out_avals[0].shape:
        raise InputError(f"A formula must give one number, not {closed.out_avals[0].shape}.")
    shapes = [np.shape(x) for x in (*closed.consts, *inputs)]
    ends = np.cumsum([0, *map(math.prod, shapes)])
    if ends[len(closed.consts)] > _LARGEST_TABLE:
        raise InputError(
            f"A formula can take {_LARGEST_TABLE:,} numbers from around it. Give what belongs to "
            "nodes as its values, and what belongs to pairs to jc.terms.matrix."
        )
    writer = _Writer(int(ends[-1]))
    places = [np.arange(*x).reshape(y) for x, y in zip(pairwise(ends), shapes, strict=True)]
    writer.add("add", int(writer.inlined(closed.jaxpr, places)[0]), writer.add("number", 0.0))
    return tuple(writer.steps), list(closed.consts), writer.indices


def has_bound(steps: Steps) -> bool:
    return not any(name in _UNBOUNDED for name, *_ in steps)


class _Writer:
    """Spells a program out entry by entry. Each of its arrays becomes an array of places."""

    def __init__(self, n_inputs: int) -> None:
        self.steps: list[tuple[Any, ...]] = []
        self.indices: list[tuple[int, float]] = []
        self._first = n_inputs

    def add(self, *step: Any) -> int:
        if len(self.steps) > _MOST_STEPS:
            raise InputError("The formula is too long. Work out what you can for each node first.")
        self.steps.append(tuple(x.item() if isinstance(x, np.generic) else x for x in step))
        return self._first + len(self.steps) - 1

    def inlined(self, jaxpr: Jaxpr, inputs: Sequence[NDArray]) -> list[NDArray]:
        places = dict(zip([*jaxpr.constvars, *jaxpr.invars], inputs, strict=True))

        def place(x: Any) -> NDArray:
            return self._numbers(x.val) if isinstance(x, Literal) else places[x]

        for step in jaxpr.eqns:
            found = self._results(step, list(map(place, step.invars)))
            places.update(zip(step.outvars, map(np.asarray, found), strict=True))
        return list(map(place, jaxpr.outvars))

    def _results(self, step: Any, x: list[NDArray]) -> Sequence[NDArray]:
        name, about = step.primitive.name, step.params
        if name in _CALLS:
            inner = about.get("jaxpr") or about["call_jaxpr"]
            return self.inlined(inner.jaxpr, [*map(self._numbers, inner.consts), *x])
        if name in _REARRANGING:
            return _applied(step, x)
        if name == "iota":
            return [self._numbers(_applied(step, x)[0])]
        if name in _REDUCING:
            return [self._reduced(_REDUCING[name], x[0], about["axes"])]
        if name == "dot_general":
            return [self._product(x[0], x[1], about["dimension_numbers"])]
        if name in ("gather", "dynamic_slice"):
            return [self._looked_up(step, x)]
        kinds = "".join(v.aval.dtype.kind for v in (*step.invars, *step.outvars))

        def one(*operands: int) -> int:
            own = about | {"kinds": kinds, "last": self._known(operands[-1])}
            return _rewritten(name, list(operands), own, self.add)

        return [_each(one, *x)]

    def _known(self, place: int) -> float | None:
        step = self.steps[place - self._first] if place >= self._first else ()
        return step[1] if step[:1] == ("number",) else None

    def _numbers(self, values: Elementwise) -> NDArray:
        return _each(partial(self.add, "number"), np.asarray(values, float))

    def _reduced(self, name: str, places: NDArray, axes: Sequence[int]) -> NDArray:
        first = np.moveaxis(places, axes, range(len(axes)))
        rows = first.reshape(-1, *first.shape[len(axes) :])
        return reduce(partial(_each, partial(self.add, name)), rows)

    def _product(self, left: NDArray, right: NDArray, numbers: Any) -> NDArray:
        summed, batch = numbers
        count = len(summed[0]) + len(batch[0])
        left, right = (
            np.moveaxis(x, [*own, *shared], range(count))
            for x, own, shared in zip((left, right), summed, batch, strict=True)
        )
        wider = left.reshape(left.shape + (1,) * (right.ndim - count))
        right = np.expand_dims(right, tuple(range(count, left.ndim)))
        return self._reduced(
            "add", _each(partial(self.add, "mul"), wider, right), range(len(summed[0]))
        )

    def _looked_up(self, step: Any, x: list[NDArray]) -> NDArray:
        """The entry is linear in the indices, so trying each in turn gives its stride."""
        table, indices = x[0], np.concatenate([np.ravel(own) for own in x[1:]])

        def entries(at: NDArray) -> NDArray:
            given = [at.reshape(x[1].shape)] if len(x) == 2 else list(at)
            return _applied(step, [np.arange(table.size).reshape(table.shape), *given])[0]

        first, units = entries(0 * indices), np.eye(len(indices), dtype=int)
        entry, zero = self._numbers(first), self.add("number", 0.0)
        for index, unit in zip(indices, units, strict=True):
            stride, farthest = entries(unit) - first, entries(table.size * unit) - first
            self.indices.append((index, last := float(farthest.max() // max(stride.max(), 1))))
            clipped = self.add("min", self.add("max", index, zero), self.add("number", last))
            clipped = self.add("floor", clipped)
            moves = _each(partial(self.add, "mul", clipped), self._numbers(stride))
            entry = _each(partial(self.add, "add"), entry, moves)
        return _each(lambda place: self.add("take", place, *table.ravel()), entry)


def _each(function: Callable[..., int], *arrays: NDArray) -> NDArray:
    return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), int)


def _applied(step: Any, places: list[NDArray]) -> list[NDArray]:
    """JAX itself moves the places as it would the numbers."""
    about = step.params | (
        {"mode": jax.lax.GatherScatterMode.CLIP} if "mode" in step.params else {}
    )
    with jax.core.eval_context():
        found = step.primitive.bind(*(jnp.asarray(x, jnp.int32) for x in places), **about)
    return list(map(np.asarray, found if step.primitive.multiple_results else [found]))


def _rewritten(name: str, x: list[int], about: dict[str, Any], add: Callable[..., int]) -> int:
    """One of JAX's operations, in the few that are kept."""
    if about.get("kinds") in ("fi", "fu") or (name, about.get("kinds")) == ("div", "iii"):
        return add("trunc", add("div", *x) if name == "div" else x[0])
    if name == "rsqrt":
        return add("div", add("number", 1.0), add("sqrt", *x))
    if name == "convert_element_type":
        return add("abs", add("sign", *x)) if about["kinds"][1] == "b" else x[0]
    if name == "ne" and x[0] == x[1]:  # A test for NaN.
        return add("number", 0.0)
    if name in ("neg", "not", "ne"):
        return add("sub", add("number", float(name != "neg")), add("eq", *x) if x[1:] else x[0])
    if name in ("gt", "ge"):
        return add(name.replace("g", "l"), *x[::-1])
    if name == "logistic":
        half = add("number", 0.5)
        return add("add", half, add("mul", half, add("tanh", add("mul", half, *x))))
    if name == "pow" and about["last"] is not None and about["last"].is_integer():
        return _rewritten("integer_pow", x[:1], {"y": int(about["last"])}, add)
    if name == "integer_pow":
        factors = [add("square", *x)] * (abs(about["y"]) // 2) + x * (about["y"] % 2)
        power = reduce(lambda a, b: add("mul", a, b), factors, one := add("number", 1.0))
        return power if about["y"] >= 0 else add("div", one, power)
    if name == "pow":
        return _power(*x, add=add)
    if name in _NAMES or (name == "select_n" and len(x) == 3):
        return add(name, *x)
    raise InputError(
        f"The formula, or a function that it calls, uses {name!r}, which cannot be saved. "
        "help(jc.terms.custom) lists what can."
    )


def _power(base: int, exponent: int, *, add: Callable[..., int]) -> int:
    """Through the logarithm, which must not see a base of 0, or the gradient would be NaN."""
    zero, one, infinity = (add("number", x) for x in (0.0, 1.0, np.inf))
    is_zero = add("eq", base, zero)
    usual = add("exp", add("mul", exponent, add("log", add("select_n", is_zero, base, one))))
    of_zero = add("select_n", add("lt", exponent, zero), add("eq", exponent, zero), infinity)
    return add("select_n", is_zero, usual, of_zero)


def value(steps: Steps, inputs: Sequence[Elementwise], xp: ModuleType, at: int = -1) -> Elementwise:
    found = list(inputs)
    for name, *places in steps:
        x = places if name == "number" else [found[place] for place in places]
        if name == "select_n":
            x = [xp.where(x[0] > 0, x[2], x[1])]
        elif name == "take":
            x = [_taken(x[0], x[1:], xp)]
        elif name != "number":
            x = [_function(name, xp)(*x)]
        found.append(xp.where(x[0], 1.0, 0.0) if name in _COMPARISONS else x[0])
    return found[at]


def _function(name: str, xp: ModuleType) -> Callable[..., Elementwise]:
    special = "scipy.special" if xp is np else "jax.scipy.special"
    return getattr(xp, _NAMES[name], None) or getattr(import_module(special), _NAMES[name])


def _taken(index: Elementwise, entries: list[Elementwise], xp: ModuleType) -> Elementwise:
    if not any(map(np.ndim, entries)):
        return xp.stack(entries)[xp.asarray(index).astype(int)]
    return sum(xp.where(index == place, entry, 0) for place, entry in enumerate(entries))


def interval(steps: Steps, inputs: Sequence[Interval]) -> Interval:
    """Holds the value wherever each input lies in its own. NaN stands for no bound."""
    found = list(inputs)
    with np.errstate(all="ignore"):
        for name, *places in steps:
            is_number = name == "number"
            found.append(
                tuple(places * 2) if is_number else _step(name, *(found[x] for x in places))
            )
    return found[-1]


def _step(name: str, *x: Interval) -> Interval:
    (low, high), (other_low, other_high) = x[0], x[-1]
    if name in _RISING:
        operation = _function(name, np)
        if name in _LEAST_OPERAND:
            return operation(np.maximum(low, _LEAST_OPERAND[name])), operation(high)
        return operation(*(end for end, _ in x)), operation(*(end for _, end in x))
    if name == "select_n":
        can_be_0, can_be_1 = ~np.greater(low, 0), ~np.less_equal(high, 0)
        return (
            np.minimum(np.where(can_be_0, x[1][0], np.inf), np.where(can_be_1, other_low, np.inf)),
            np.maximum(
                np.where(can_be_0, x[1][1], -np.inf), np.where(can_be_1, other_high, -np.inf)
            ),
        )
    if name in _UNBOUNDED:
        return np.nan * low, np.nan * low
    if name == "take":
        lows, highs = (
            np.array(np.broadcast_arrays(low, *ends)[1:]) for ends in zip(*x[1:], strict=True)
        )
        places = np.arange(len(lows)).reshape(-1, *[1] * (lows.ndim - 1))
        is_out = (places < low) | (places > high)
        return np.where(is_out, np.inf, lows).min(0), np.where(is_out, -np.inf, highs).max(0)
    operation = _function(name, np)
    if name in ("sin", "cos"):
        middle, reach = operation((low + high) / 2), (high - low) / 2
        return np.fmax(middle - reach, -1), np.fmin(middle + reach, 1)
    if name in ("abs", "square"):
        least = np.maximum(np.maximum(low, -high), 0)
        return operation(least), operation(np.maximum(-low, high))
    if name == "eq":
        is_apart = np.less(high, other_low) | np.less(other_high, low)
        return 1.0 * (np.equal(low, other_high) & np.equal(high, other_low)), 1.0 - is_apart
    if name in _COMPARISONS:
        is_unknown = np.isnan(low + other_high)
        return 1.0 * operation(high, other_low), 1.0 * (operation(low, other_high) | is_unknown)
    corners = np.broadcast_arrays(*(operation(a, b) for a in x[0] for b in x[1]))
    has_pole = (name == "div") & ~np.greater(other_low * other_high, 0)
    return (
        np.where(has_pole, -np.inf, np.min(corners, axis=0)),
        np.where(has_pole, np.inf, np.max(corners, axis=0)),
    )


# A user's own formula in two nodes' values.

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
    steps, around, indices = traced(of_arrays, 2 * one_node)
    by_node = _joined([x.reshape(len(x), -1) for x in arrays])
    parameters = _joined([np.zeros(0), *(x.reshape(-1) for x in around)])
    known = _joined([_known(x).reshape(len(x), -1) for x in arrays])
    inputs = [*_known(parameters), *known.T, *np.roll(known, 1, axis=0).T]
    for place, last in indices:
        with np.errstate(all="ignore"):
            found = np.asarray(value(steps, inputs, np, place))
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
    steps: Steps = field(metadata=STATIC)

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
            return value(self.steps, [*self.parameters, *first, *second], xp)

    def bound(self, low: Ends, high: Ends) -> Elementwise:
        known = [(number, number) for number in self.parameters]
        first, second = (list(zip(low[end].T, high[end].T, strict=True)) for end in (0, 1))
        there, back = (
            interval(self.steps, known + ends)[1] for ends in (first + second, second + first)
        )
        return np.fmin(np.maximum(there, back), _HIGHEST)

    def coordinates(self) -> list[NDArray]:
        return [self.values / (self.values.std(axis=0) + 1e-300)]

    @property
    def has_bound(self) -> bool:
        return has_bound(self.steps)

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
