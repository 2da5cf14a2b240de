"""A formula in single numbers as plain data, which can be saved, worked out and bounded."""

from collections.abc import Callable, Sequence
from functools import reduce
from types import ModuleType
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Jaxpr, Literal

from jcrep_jax.arrays import Elementwise
from jcrep_jax.errors import InputError

Steps: TypeAlias = tuple[tuple[Any, ...], ...]
"""Each is ("number", x), or an operation and the places of its operands. Places count the inputs,
and then the steps. The last is the result. Truth is 1 or 0."""
Interval: TypeAlias = tuple[Elementwise, Elementwise]

# From JAX's names to NumPy's. These rise with every operand.
_RISING = {name: name for name in ("add", "exp", "expm1", "log", "log1p", "sqrt", "tanh", "sign")}
_RISING |= {"max": "maximum", "min": "minimum", "or": "maximum", "and": "minimum"}
_OTHERS = {"sub": "subtract", "mul": "multiply", "div": "divide", "abs": "abs", "square": "square"}
_COMPARISONS = {"lt": "less", "le": "less_equal", "eq": "equal"}
_LEAST_OPERAND = {"sqrt": 0, "log": 0, "log1p": -1}
_NAMES = _RISING | _OTHERS | _COMPARISONS


def traced(formula: Callable[..., Any], n_inputs: int) -> tuple[Steps, list[Elementwise]]:
    """Also the numbers that the formula takes from around it. They come first among the inputs."""
    try:
        closed = jax.make_jaxpr(lambda *x: jnp.asarray(formula(*x), float))(*[0.0] * n_inputs)
    except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError) as error:
        raise InputError(
            "A formula cannot use `if`, `and`, `max`, math or NumPy. Use jax.numpy's functions."
        ) from error
    steps: list[tuple[Any, ...]] = []
    first = len(closed.consts) + n_inputs

    def add(*step: Any) -> int:
        steps.append(step)
        return first + len(steps) - 1

    def known(place: int) -> float | None:
        return (
            steps[place - first][1]
            if place >= first and steps[place - first][0] == "number"
            else None
        )

    def inlined(jaxpr: Jaxpr, inputs: Sequence[int]) -> list[int]:
        places = dict(zip([*jaxpr.constvars, *jaxpr.invars], inputs, strict=True))

        def place(x: Any) -> int:
            return add("number", float(x.val)) if isinstance(x, Literal) else places[x]

        step: Any
        for step in jaxpr.eqns:
            if any(x.aval.shape for x in (*step.invars, *step.outvars)):
                raise InputError(
                    "A formula works on single numbers. Give arrays by node as its values, and "
                    "take any other apart before it."
                )
            operands = list(map(place, step.invars))
            if inner := step.params.get("jaxpr") or step.params.get("call_jaxpr"):
                constants = [add("number", float(x)) for x in getattr(inner, "consts", ())]
                results = inlined(getattr(inner, "jaxpr", inner), constants + operands)
            else:
                kinds = "".join(x.aval.dtype.kind for x in (*step.invars, *step.outvars))
                about = step.params | {
                    "kinds": kinds,
                    "last": known(operands[-1]) if operands else None,
                }
                results = [_rewritten(step.primitive.name, operands, about, add)]
            places.update(zip(step.outvars, results, strict=True))
        return list(map(place, jaxpr.outvars))

    add("add", inlined(closed.jaxpr, range(first))[0], add("number", 0.0))
    return tuple(steps), list(closed.consts)


def _rewritten(name: str, x: list[int], about: dict[str, Any], add: Callable[..., int]) -> int:
    """One of JAX's operations, in the few that are kept."""
    if name == "convert_element_type" and about["kinds"] not in ("fi", "fu"):  # That would round.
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


def value(steps: Steps, inputs: Sequence[Elementwise], xp: ModuleType) -> Elementwise:
    found = list(inputs)
    for name, *places in steps:
        x = places if name == "number" else [found[place] for place in places]
        if name == "select_n":
            x = [xp.where(x[0] > 0, x[2], x[1])]
        elif name != "number":
            x = [getattr(xp, _NAMES[name])(*x)]
        found.append(xp.where(x[0], 1.0, 0.0) if name in _COMPARISONS else x[0])
    return found[-1]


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
        operation = getattr(np, _RISING[name])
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
    operation = getattr(np, _NAMES[name])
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
