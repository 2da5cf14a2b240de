"""Cells as numbers: of ties, where they may be codes, of exposure and of attributes."""

import contextlib
import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io.label_cells import (
    MISSING,
    SPREADSHEET_ERROR,
    cell_text,
    factorize_cells,
    label_of,
)
from jcrep_jax.io.layout import Layout, advice, flag, listing
from jcrep_jax.io.log import Log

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
PRESENT_MARK = -IMPOSSIBLE_MARK
"""Stands for an edge of unknown weight, which no `min_weight` drops."""
NEGATION = re.compile(r"(?i)(no|not|non|none|never|absent|false|unchecked|nein|nie)\b")
_MEANINGS = {
    "absent": 0.0,
    "present": PRESENT_MARK,
    "unobserved": np.nan,
    "impossible": IMPOSSIBLE_MARK,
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
    mark = decimal or decimal_mark(texts, semicolons, log)
    values = {text: _number(text, mark) for text in set(texts)}
    if None in values.values():
        first = int(np.array([values[text] is None for text in texts])[codes].argmax())
        raise InputError(fault(first, texts[codes[first]][:60]))
    return np.array([values[text] for text in texts], dtype=np.float64)[codes]


def decimal_mark(texts: list[str], semicolons: bool, log: Log) -> str:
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


def meanings(layout: Layout) -> dict[float | str, float]:
    """The value that each code stands for, by its key."""
    codes = {} if layout.codes is None else layout.codes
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


def decoded(values: NDArray, layout: Layout) -> NDArray:
    """Numbers with their codes replaced."""
    result = values.copy() if layout.codes else values
    for key, meaning in meanings(layout).items():
        if isinstance(key, float):
            result[is_value_of(values, key)] = meaning
        elif key in ("", "na", "nan"):
            result[np.isnan(values)] = meaning
    return result


def tie_values(
    cells: NDArray,
    fault: Callable[[int, str], str],
    layout: Layout,
    log: Log,
    semicolons: bool = False,
) -> NDArray:
    """`parse_numbers` for the values of ties, which may be codes."""
    if cells.dtype.kind in "biuf":
        return decoded(cells.astype(np.float64), layout)
    if not (codes := meanings(layout)):
        return parse_numbers(cells, fault, log, layout.decimal, semicolons)
    positions, distinct = factorize_cells(cells.astype(object, copy=False))
    keys = list(map(code_key, distinct))
    coded = np.array([key in codes for key in keys], dtype=bool)[positions]
    values = parse_numbers(np.where(coded, "0", cells), fault, log, layout.decimal, semicolons)
    # A decimal comma hides a code until the cell is parsed.
    values = np.where(np.isnan(values), values, decoded(values, layout))
    return np.where(coded, np.array([codes.get(key, 0.0) for key in keys])[positions], values)


def warn_of_dots(cells: NDArray, layout: Layout, log: Log) -> None:
    """A dot is a missing value to Stata and SPSS, and a zero in a printed sparse matrix."""
    if "." not in meanings(layout) and any(cell_text(cell).strip() == "." for cell in cells):
        log.warn(
            "A dot was read as an unobserved tie. If it means no tie, set "
            f"{codes_advice({'.': 'absent'}, layout)}."
        )


def codes_advice(more: Mapping[Any, str], layout: Layout) -> str:
    """The codes that are set already stay, so that following the advice loses none."""
    return advice(codes={**(layout.codes or {}), **more})


def exposure_numbers(
    cells: NDArray,
    where: Callable[[int], str],
    log: Log,
    decimal: str | None = None,
    semicolons: bool = False,
) -> NDArray:
    """Floats, NaN where missing. Unlike weights, these are never words such as `yes`."""

    def fault(row: int, cell: str) -> str:
        return (
            f"The exposure {cell!r} {where(row)} is not a number from 0 up. Give it as a plain "
            "number, in one unit throughout."
        )

    if cells.dtype.kind in "biuf":
        values = cells.astype(np.float64)
    else:
        cells = cells.astype(object, copy=False)
        codes, distinct = factorize_cells(cells)
        texts = [cell_text(cell).strip() for cell in distinct]
        words = [not (x.lower() in MISSING or is_number(x.replace(" ", ""))) for x in texts]
        if any(words):
            row = int(np.array(words)[codes].argmax())
            raise InputError(fault(row, texts[codes[row]][:60]))
        values = parse_numbers(cells, fault, log, decimal, semicolons)
    if (odd := (values < 0) | np.isinf(values)).any():
        raise InputError(fault(row := int(odd.argmax()), cell_text(cells[row]).strip()))
    return values


class DeclaredMissing(str):
    """A value that its file calls missing. It stays for `codes=`, which is only about ties."""


def attribute_column(
    name: Hashable, cells: NDArray, log: Log, decimal: str | None = None, semicolons: bool = False
) -> pd.Series:
    """Text cells as numbers if all are. Blank, NA and error cells are missing."""
    if cells.dtype == object and DeclaredMissing in set(map(type, cells)):
        kept = [None if isinstance(cell, DeclaredMissing) else cell for cell in cells]
        cells = pd.Series(kept).to_numpy()
    if pd.api.types.infer_dtype(cells) != "string":
        return pd.Series(cells).infer_objects()
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    texts = [label_of(cell_text(cell)) for cell in distinct]
    if errors := list(filter(SPREADSHEET_ERROR.fullmatch, texts)):
        log.note(f"In column {name!r}, {listing(errors, 3)} counts as missing.")
        texts = ["" if text in errors else text for text in texts]
    present = {text for text in texts if text.lower() not in MISSING}
    # Codes such as 007 and long ids would lose digits as numbers.
    coded = any(text.isdigit() and (len(text) > 15 or text[0] == "0" != text) for text in present)
    words = [text for text in present if not is_number(text)]
    if present and not coded and not words:
        column = np.array(texts, dtype=object)
        try:
            values = parse_numbers(column, lambda row, cell: cell, log, decimal, semicolons)
        except InputError:
            pass  # Dates such as 1.2.2024 start out like numbers.
        else:
            whole = all(text.lstrip("+-").isdigit() and len(text) < 17 for text in texts)
            return pd.Series((values.astype(np.int64) if whole else values)[codes])
    elif not coded and 0 < 3 * len(words) <= len(present) - len(words):
        log.note(f"Column {name!r} stays text, since it holds {listing(sorted(words), 3)}.")
    return pd.Series(
        [None if texts[code] in ("", "NA") else texts[code] for code in codes.tolist()]
    )
