"""Cells as labels: tidying, lists of names, and the apostrophe that keeps formulas out."""

import re
import unicodedata
from collections.abc import Container, Hashable, Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.io.log import Log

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
            found += [at] * any(share_known([label], mark, known) for mark in marks)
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
