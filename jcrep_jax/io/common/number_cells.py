"""Cells as numbers: missing values, decimal commas, thousands and yes/no."""

import re
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io.common.label_cells import cell_text, factorize_cells
from jcrep_jax.io.common.options import Log, flag

MISSING = frozenset(["", "na", "n/a", "n.a.", "nan", "null", "none", "<na>", "#n/a", ".", "?"])
IMPOSSIBLE_MARK = -float(np.finfo(np.float64).max)
"""Stands for an impossible tie among weights, none of which can be this."""
_WORDS = (
    {"impossible": IMPOSSIBLE_MARK}
    | dict.fromkeys(MISSING, np.nan)
    | dict.fromkeys(["true", "yes", "x", "wahr", "vrai", "verdadero"], 1.0)
    | dict.fromkeys(["false", "no", "falsch", "faux", "falso"], 0.0)
)
_NUMBER = re.compile(r"[+−-]?(?:[0-9][0-9.,'’\xa0\u202f]*|[.,][0-9]+)(?:[eE][+-]?[0-9]+)?")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9][0-9]{{0,2}}(?:[{other} '’\xa0\u202f][0-9]{{3}})+([{mark}]\d*)?")
    for mark, other in (".,", ",.")
}


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.strip()))


def is_value(cell: str) -> bool:
    """Whether a cell could be a weight: a number, a yes or no, or missing."""
    return cell.strip().lower() in _WORDS or is_number(cell)


def parse_numbers(
    cells: NDArray,
    fault: Callable[[int, str], str],
    log: Log,
    decimal: str | None = None,
    semicolons: bool = False,
) -> NDArray:
    """Floats for a flat array of cells, NaN where missing. `fault` words the error for a cell."""
    if cells.dtype.kind in "biuf":
        return cells.astype(np.float64)
    codes, distinct = factorize_cells(cells.astype(object, copy=False))
    if decimal != ",":
        try:
            return np.fromiter(map(float, distinct), np.float64, len(distinct))[codes]
        except (TypeError, ValueError, OverflowError):
            pass
    texts = [cell_text(cell).strip().lstrip("'").replace("−", "-") for cell in distinct]
    mark = decimal or _decimal_mark(texts, semicolons, log)
    values = {text: _number(text, mark) for text in set(texts)}
    if None in values.values():
        first = int(np.array([values[text] is None for text in texts])[codes].argmax())
        raise InputError(fault(first, texts[codes[first]][:60]))
    return np.array([values[text] for text in texts], dtype=np.float64)[codes]


def _decimal_mark(texts: list[str], semicolons: bool, log: Log) -> str:
    with_comma = [text for text in texts if "," in text]
    if not with_comma:
        return "."
    if any(_number(text, ",") is None for text in with_comma):
        return "."
    if any(_number(text, ".") is None for text in with_comma):
        log.note("Commas in numbers are decimal commas.")
        return ","
    if any("." in text and _number(text, ",") is None for text in texts):
        return "."
    mark = "," if semicolons else "."
    log.warn(
        f"{with_comma[0]!r} could hold a decimal comma or a thousands mark, and was read as "
        f"{_number(with_comma[0], mark):g}. {flag('decimal')} settles it."
    )
    return mark


def _number(text: str, mark: str) -> float | None:
    if (word := _WORDS.get(text.lower())) is not None:
        return word
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(rf"[^0-9{mark}-]", "", text)
    elif mark == "," and "." in text:
        return None
    try:
        return float(text.replace(mark, "."))
    except ValueError:
        return None


def numbers_or_nan(cells: NDArray) -> NDArray:
    """NaN for whatever is no number."""
    if cells.dtype.kind in "biuf":
        return cells.astype(np.float64)
    codes, distinct = factorize_cells(cells.astype(object, copy=False).ravel())
    texts = np.array([x if is_value(x) else "" for x in map(cell_text, distinct)], dtype=object)
    try:
        return parse_numbers(texts, lambda at, cell: cell, Log())[codes].reshape(cells.shape)
    except InputError:
        return np.full(cells.shape, np.nan)
