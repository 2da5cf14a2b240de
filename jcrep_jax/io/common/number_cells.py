"""Cells as numbers: missing values, decimal commas, thousands and yes/no."""

import contextlib
import re
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io.common.label_cells import cell_text, factorize_cells
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.common.options import advice, flag

MISSING = frozenset(["", "na", "n/a", "n.a.", "nan", "null", "none", "<na>", "#n/a", ".", "?"])
IMPOSSIBLE_MARK = -float(np.finfo(np.float64).max)
"""Stands for an impossible tie among weights, none of which can be this."""
_WORDS = (
    {"impossible": IMPOSSIBLE_MARK}
    | dict.fromkeys(MISSING, np.nan)
    | dict.fromkeys(["true", "yes", "x", "checked", "wahr", "vrai", "verdadero"], 1.0)
    | dict.fromkeys(["false", "no", "unchecked", "falsch", "faux", "falso"], 0.0)
)
_NUMBER = re.compile(r"[+−-]?(?:[0-9][0-9.,'’\xa0\u202f]*|[.,][0-9]+)(?:[eE][+-]?[0-9]+)?")
_WIDE = str.maketrans("０１２３４５６７８９．，＋－", "0123456789.,+-")
_EITHER_WAY = re.compile(r"-?[1-9][0-9]{0,2}[.,][0-9]{3}")
_PLAIN_FRACTION = re.compile(rf"(?!{_EITHER_WAY.pattern}\Z)-?[0-9]+([.,])[0-9]+")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9][0-9]{{0,2}}(?:[{other} '’\xa0\u202f][0-9]{{3}})+([{mark}]\d*)?")
    for mark, other in (".,", ",.")
}


def _narrow(text: str) -> str:
    """East Asian keyboards type digits as wide as their own characters."""
    return text if text.isascii() else text.translate(_WIDE)


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(_narrow(cell).strip()))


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
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            numbers = np.fromiter(map(float, distinct), np.float64, len(distinct))
            if semicolons and decimal is None:
                _warn_of_points(distinct, log)
            return numbers[codes]
    texts = [_narrow(cell_text(cell)).strip().lstrip("'").replace("−", "-") for cell in distinct]
    mark = decimal or _decimal_mark(texts, semicolons, log)
    values = {text: _number(text, mark) for text in set(texts)}
    if None in values.values():
        first = int(np.array([values[text] is None for text in texts])[codes].argmax())
        raise InputError(fault(first, texts[codes[first]][:60]))
    return np.array([values[text] for text in texts], dtype=np.float64)[codes]


def _decimal_mark(texts: list[str], semicolons: bool, log: Log) -> str:
    with_comma = [text for text in texts if "," in text]
    if not with_comma:
        if any(text.count(".") > 1 and _GROUPED[","].fullmatch(text) for text in texts):
            return ","
        if semicolons:
            _warn_of_points(texts, log)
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


def _warn_of_points(cells: Sequence[object], log: Log) -> None:
    """Semicolons come from places that write 1.200 for twelve hundred."""
    with_point = (text for text in map(cell_text, cells) if "." in text and text != ".")
    if _EITHER_WAY.fullmatch(first := next(with_point, "")) and all(
        map(_EITHER_WAY.fullmatch, with_point)
    ):
        log.warn(
            f"{first!r} was read with a decimal point. If points mark thousands, set "
            f"{advice(decimal=',')}."
        )


def shown_decimal_mark(texts: Sequence[str], log: Log) -> str | None:
    """The mark that a table's plain numbers agree on, where others could be read either way."""
    doubtful = next(filter(_EITHER_WAY.fullmatch, texts), None)
    plain = {found[1]: text for text in texts if (found := _PLAIN_FRACTION.fullmatch(text))}
    if doubtful is None or len(plain) != 1:
        return None
    ((mark, example),) = plain.items()
    if mark not in doubtful:
        log.note(f"Beside {example}, {doubtful} was read as {_number(doubtful, mark):g}.")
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
