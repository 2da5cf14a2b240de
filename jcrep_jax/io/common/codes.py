"""`codes=`: values that stand for the state of a tie, and not for its weight."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io.common.label_cells import cell_text, factorize_cells, label_of
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.common.number_cells import IMPOSSIBLE_MARK, parse_numbers
from jcrep_jax.io.common.options import Options, advice, flag, listing

PRESENT_MARK = -IMPOSSIBLE_MARK
"""Stands for an edge of unknown weight, which no `min_weight` drops."""
NEGATION = re.compile(r"(?i)(no|not|non|none|never|absent|false|unchecked|nein|nie)\b")
_MEANINGS = {
    "absent": 0.0,
    "present": PRESENT_MARK,
    "unobserved": np.nan,
    "impossible": IMPOSSIBLE_MARK,
}


def code_key(code: object) -> float | str:
    """What a cell and a code must share: 9, 9.0 and "9" are alike, and so are M and m."""
    text = label_of(cell_text(code)).replace("−", "-").casefold()
    try:
        number = float(text)
    except ValueError:
        return {"true": 1.0, "false": 0.0}.get(text, text)
    return number if np.isfinite(number) else text


def is_customary_code(text: str) -> bool:
    """Such as 9, 88, 99, 998 and -1, which surveys use for answers that are missing."""
    return bool(re.fullmatch(r"-[0-9]|-?(?:9+[6-9]?|8+|77+|66+)", text))


def meanings(options: Options) -> dict[float | str, float]:
    """The value that each code stands for, by its key."""
    codes = {} if options.codes is None else options.codes
    if not isinstance(codes, Mapping):
        raise InputError(f"{flag('codes')} takes a dict, as in {advice(codes={9: 'unobserved'})}.")
    found = {}
    for code, meaning in codes.items():
        key = code_key(meaning)
        if key not in _MEANINGS and not (isinstance(key, float) and key >= 0):
            raise InputError(
                f"In {flag('codes')}, {code!r} means {meaning!r}. A code can mean "
                f"{listing(_MEANINGS)}, or a weight."
            )
        found[code_key(code)] = _MEANINGS[key] if isinstance(key, str) else key
    return found


def is_value_of(values: NDArray, number: float) -> NDArray:
    """A fraction that was once stored in 32 bits is not quite the one that a user types."""
    if number % 1 == 0:
        return values == number
    return (values == number) | (values == float(np.float32(number)))


def decoded(values: NDArray, options: Options) -> NDArray:
    """Numbers with their codes replaced."""
    result = values.copy() if options.codes else values
    for key, meaning in meanings(options).items():
        if isinstance(key, float):
            result[is_value_of(values, key)] = meaning
        elif key in ("", "na", "nan"):
            result[np.isnan(values)] = meaning
    return result


def tie_values(
    cells: NDArray,
    fault: Callable[[int, str], str],
    options: Options,
    log: Log,
    semicolons: bool = False,
) -> NDArray:
    """`parse_numbers` for the values of ties, which may be codes."""
    if cells.dtype.kind in "biuf":
        return decoded(cells.astype(np.float64), options)
    if not (codes := meanings(options)):
        return parse_numbers(cells, fault, log, options.decimal, semicolons)
    positions, distinct = factorize_cells(cells.astype(object, copy=False))
    keys = list(map(code_key, distinct))
    coded = np.array([key in codes for key in keys], dtype=bool)[positions]
    values = parse_numbers(np.where(coded, "0", cells), fault, log, options.decimal, semicolons)
    # A decimal comma hides a code until the cell is parsed.
    values = np.where(np.isnan(values), values, decoded(values, options))
    return np.where(coded, np.array([codes.get(key, 0.0) for key in keys])[positions], values)


def warn_of_dots(cells: NDArray, options: Options, log: Log) -> None:
    """A dot is a missing value to Stata and SPSS, and a zero in a printed sparse matrix."""
    if "." not in meanings(options) and any(cell_text(cell).strip() == "." for cell in cells):
        log.warn(
            "A dot was read as an unobserved tie. If it means no tie, set "
            f"{codes_advice({'.': 'absent'}, options)}."
        )


def codes_advice(more: Mapping[Any, str], options: Options) -> str:
    """The codes that are set already stay, so that following the advice loses none."""
    return advice(codes={**(options.codes or {}), **more})
