"""Cells as labels: tidying, order, and the apostrophe that keeps them from being formulas."""

import itertools
import re
import unicodedata
from collections.abc import Hashable, Sequence
from decimal import Decimal
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.characters import readable
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.common.options import advice, first_five

_UNTIDY = ["'", *filter(str.isspace, map(chr, range(128)))]
_INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060"
# pandas writes the whole number 1 as 1.0, NumPy as 1.000e+00, and R writes 100000 as 1e+05.
# Excel turns to a capital E from twelve digits up, and then drops digits.
_DISGUISED = r"-?(?:0|[1-9][0-9]*)[.,]0+|[0-9](?:[.,][0-9]+)?(?:e\+[01][0-9]|E\+0[0-9])"
_DISGUISED_INTEGER = re.compile(_DISGUISED)
_FRACTION = re.compile(r"-?[0-9]+[.,][0-9]*[1-9][0-9]*")
_ROUNDED_ID = re.compile(r"[1-9][.,][0-9]+E\+[1-9][0-9]")
# Each language has its own words between the marks.
SPREADSHEET_ERROR = re.compile(r"#(N/[AD]|NV|[¡¿]?[A-ZÀ-Þ/0]{3,10}[!?])|Err:5[0-9][0-9]")
GAPS = ("NA", "NaN", "nan", "NULL", "n/a", "N/A")
_NEEDS_APOSTROPHE = re.compile(rf"'*(?:[=+@-]|(?:{_DISGUISED})\Z)")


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


def warn_of_odd_labels(labels: Sequence[Hashable], log: Log) -> None:
    """Labels stay as they are written, but some are likely accidents."""
    kinds = set(map(type, labels))
    if str not in kinds:
        return
    texts = cast(Sequence[str], labels) if kinds == {str} else list(map(str, labels))
    joined = "".join(texts)
    if joined.isascii() and joined.isdigit() and kinds == {str}:
        return
    if "E+" in joined and (rounded := list(filter(_ROUNDED_ID.fullmatch, texts))):
        log.warn(
            f"Labels such as {rounded[0]} look like long numbers that a spreadsheet rounded, "
            "which merges nodes. Save that column as text."
        )
    words = list(itertools.islice(itertools.filterfalse(str.isdigit, texts), 3))
    gaps = [word for word in words if word in GAPS]
    gaps = gaps if gaps == words and len(texts) > 2 * len(words) else []
    gaps += filter(SPREADSHEET_ERROR.fullmatch, texts) if "#" in joined else []
    if gaps:
        log.warn(
            f"{gaps[0]!r} was read as a node. If it marks a gap, leave its rows out with "
            f"{advice(skip_incomplete=True)}."
        )
    if joined.isascii() and joined.islower() and kinds == {str} and not set(" .") & set(joined):
        return
    first: dict[str, int] = {}
    twins = [
        f"{_spaces_shown(labels[other])} and {_spaces_shown(labels[at])}"
        for at, text in enumerate(texts)
        if (other := first.setdefault(_outline(text), at)) != at
    ]
    if twins:
        log.warn(
            f"Names that differ only in case, spacing or type stay apart: {first_five(twins)}."
        )


def _spaces_shown(label: Hashable) -> str:
    """Twins may differ only in the kind of their spaces, which look alike."""
    return re.sub(r"[^\S ]", lambda found: f"<U+{ord(found[0]):04X}>", readable(repr(label)))


def _outline(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split()).removesuffix(".")
