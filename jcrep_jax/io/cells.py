"""Cells as labels and as numbers."""

import contextlib
import re
import unicodedata
from collections.abc import Callable, Container, Hashable, Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io.layout import Layout, advice, flag, listing
from jcrep_jax.io.log import Log

# Cells as labels: tidying, lists of names, and the apostrophe that keeps formulas out.

_UNTIDY = ["'", *filter(str.isspace, map(chr, range(128)))]
_INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060"
# pandas writes the whole number 1 as 1.0, NumPy as 1.000e+00, and R writes 100000 as 1e+05.
# Excel turns to a capital E from twelve digits up, and then drops digits.
_DISGUISED = r"-?(?:0|[1-9][0-9]*)[.,]0+|[0-9](?:[.,][0-9]+)?(?:e\+[01][0-9]|E\+0[0-9])"
_DISGUISED_INTEGER = re.compile(_DISGUISED)
_FRACTION = re.compile(r"-?[0-9]+[.,][0-9]*[1-9][0-9]*")
# Each language has its own words between the marks.
SPREADSHEET_ERROR = re.compile(r"#(N/[AD]|NV|[¡¿]?[A-ZÀ-Þ/0]{3,10}[!?])|Err:5[0-9][0-9]")
GAPS = ("NA", "NaN", "nan", "NULL", "n/a", "N/A")
_NEEDS_APOSTROPHE = re.compile(rf"'*(?:[=+@-]|(?:{_DISGUISED})\Z)")
LIST_MARKS = (";", ",", "|", "\n")
# Names hold these too, so it takes more to split at them.
WEAK_MARKS = ("/", "&", " and ", " ")
MISSING = frozenset(["", "na", "n/a", "n.a.", "nan", "null", "none", "<na>", "#n/a", ".", "?"])
_NOBODY = MISSING | {"-", "--", "–", "—", "nobody", "no one", "no-one", "noone", "[]"}
_NO_CHOICE = re.compile(
    r"none of (the above|these|them)|prefer not to (say|answer)|(i )?(don.t|do not) know"
    r"|not applicable|no answer"
)
_ANY_MARK = re.compile(r"[;,|\n/&]|\band ")
_BRACKETED = re.compile(r"(?:\[|c\(|\{)(.*)[\])}]", re.DOTALL)
_LONGEST_NAME = 3


def tidy(text: str) -> str:
    """Trimmed, in Unicode NFC."""
    text = text.strip()
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", text.strip(_INVISIBLE).strip())


def _needs_wrapping(text: str) -> bool:
    core = text.strip("'")
    return tidy(core) != core


def escape(text: str) -> str:
    """A cell that is no formula, and that `text_labels` turns back into exactly `text`."""
    if _needs_wrapping(text):
        return f"'{text}'"
    return f"'{text}" if _NEEDS_APOSTROPHE.match(text) else text


def label_of(cell: str) -> str:
    """One cell tidied, with `escape` undone."""
    text = cell.strip()
    if not text.startswith("'"):
        return tidy(text)
    if text.endswith("'") and _needs_wrapping(text[1:-1]):
        return text[1:-1]
    return tidy(text[1:] if _NEEDS_APOSTROPHE.match(text, 1) else text)


def text_labels(cells: Sequence[str], log: Log) -> list[str]:
    """The labels in one column."""
    joined = "".join(cells)
    tidy_already = joined.isascii() and not any(mark in joined for mark in _UNTIDY)
    labels = list(cells) if tidy_already else list(map(label_of, cells))
    if "." not in joined and "," not in joined and "+" not in joined:
        return labels
    numbers = {
        at: Decimal(labels[at].replace(",", "."))
        for at, cell in enumerate(cells)
        if _DISGUISED_INTEGER.fullmatch(cell.strip())
    }
    # Beside 1.5, the name 1.0 is meant as it stands.
    whole = all(number == number.to_integral() for number in numbers.values())
    if numbers and whole and not any(map(_FRACTION.fullmatch, labels)):
        log.note(f"Labels such as {labels[next(iter(numbers))]} were read as whole numbers.")
        for at, number in numbers.items():
            labels[at] = format(number.to_integral(), "f")
    return labels


def cell_text(value: object) -> str:
    """A typed value as a text file would hold it."""
    if isinstance(value, str):
        return value
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if is_missing(value):
        return ""
    if (
        isinstance(value, float | np.floating)
        and float(value) % 1 == 0
        and abs(float(value)) < 1e18
    ):
        return str(int(value))
    return str(value)


def group_label(group: object, label: object) -> str:
    """The label of a node whose id recurs in other groups."""
    return f"{cell_text(group)}/{cell_text(label)}"


def is_missing(value: object) -> bool:
    return pd.isna(value) is True


def factorize_cells(cells: NDArray) -> tuple[NDArray, list[Any]]:
    """Codes into a list of cells that is short, but may hold repeats."""
    codes, examples = codes_by_address(cells)
    return codes, cells[examples].tolist()


def codes_by_address(cells: NDArray) -> tuple[NDArray, NDArray]:
    """A code for each object, and for each code the position where it first occurs.

    A file is parsed into one object per distinct text, and hashing addresses is several times
    faster than hashing the texts.
    """
    keys = np.frombuffer(cells.tobytes(), dtype=np.intp)
    # Left to itself, pandas sizes its table for all keys, and every look-up misses the cache.
    codes, _ = pd.factorize(keys, size_hint=1024)
    return codes, np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))


def is_nobody(text: str) -> bool:
    return text.lower() in _NOBODY or (" " in text and bool(_NO_CHOICE.fullmatch(text.lower())))


def is_list(cell: object) -> bool:
    """A tuple is a label, but these hold several."""
    return isinstance(cell, list | set | np.ndarray)


def names_in(cell: str, mark: str, known: Container[str]) -> list[str]:
    """The names in one cell. A known name stays whole, even if it holds the mark."""
    if cell in known:
        return [cell]
    bracketed = _BRACKETED.fullmatch(cell)
    pieces = (bracketed[1] if bracketed else cell).split(mark)
    names: list[str] = []
    start = 0
    while start < len(pieces):
        ends = range(min(start + _LONGEST_NAME, len(pieces)), start, -1)
        spans = {end: tidy(mark.join(pieces[start:end])) for end in ends}
        if bracketed:
            spans = {end: span.strip("'\"") for end, span in spans.items()}
        start = next((end for end, span in spans.items() if span in known), start + 1)
        names += _known_parts(spans[start], known)
    return list(filter(None, names))


def _known_parts(name: str, known: Container[str]) -> list[str]:
    """People who type a list mix their marks: `Ana, Ben and Cem`."""
    parts = list(filter(None, map(tidy, _ANY_MARK.split(name))))
    return parts if name not in known and all(part in known for part in parts) else [name]


def share_known(cells: Iterable[str], mark: str, known: Container[str]) -> float:
    """Of the names in the cells; 0 unless some cell holds several."""
    lists = [names_in(cell, mark, known) for cell in cells]
    if all(len(names) < 2 for names in lists):
        return 0
    return sum(name in known for names in lists for name in names) / sum(map(len, lists))


def could_be_lists(labels: Sequence[str]) -> list[int]:
    """The positions of the labels that read as a list with another label in it."""
    known, found = set(labels), []
    for at, label in enumerate(labels):
        if marks := [mark for mark in (*LIST_MARKS, *WEAK_MARKS) if mark in label]:
            known.remove(label)
            if any(share_known([label], mark, known) for mark in marks):
                found.append(at)
            known.add(label)
    return found


def loose_name(name: Hashable) -> str:
    """A name as it survives R's `make.names`, in any case."""
    return re.sub(r"^x(?=[\d.])", "", re.sub(r"\W", ".", cell_text(name).strip().casefold()))


def is_numbering(names: Sequence[Hashable]) -> bool:
    """Whether names only count, as R's V1, V2, ... and pandas' 0, 1, ... do."""
    texts = list(map(cell_text, names))
    return any(
        all(text == f"{prefix}{at}" for at, text in enumerate(texts, start))
        for prefix, start in (("V", 1), ("X", 1), ("", 1), ("", 0))
    )


# Cells as numbers: of ties, where they may be codes, of exposure and of attributes.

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
        f"{_number(with_comma[0], mark):g}. {flag('decimal')} decides it."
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
