"""Cells as labels: tidying, order, and the apostrophe that keeps them from being formulas."""

import re
import unicodedata
from collections.abc import Hashable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.io.options import Log, listing

_INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060"
# Spreadsheets and pandas write the whole number 1 as 1.0, and R writes 100000 as 1e+05.
_DISGUISED = r"-?(?:0|[1-9][0-9]*)[.,]0+|[1-9](?:\.[0-9]{1,4})?e\+(?:0[5-9]|1[0-4])"
_DISGUISED_INTEGER = re.compile(_DISGUISED)
_FRACTION = re.compile(r"-?[0-9]+[.,][0-9]*[1-9][0-9]*")
_ROUNDED_ID = re.compile(r"[1-9][.,][0-9]+E\+[0-9]+")
_NEEDS_APOSTROPHE = re.compile(rf"'*(?:[=+@-]|(?:{_DISGUISED})\Z)")
_DIGITS = re.compile(r"[0-9]+")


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
    if joined.isascii() and joined.isalnum():
        return list(cells)
    labels = list(map(label_of, cells))
    if "." not in joined and "," not in joined and "+" not in joined:
        return labels
    disguised = [i for i, cell in enumerate(cells) if _DISGUISED_INTEGER.fullmatch(cell.strip())]
    # Beside 1.5, the name 1.0 is meant as it stands.
    if disguised and not any(map(_FRACTION.fullmatch, labels)):
        example = labels[disguised[0]]
        for i in disguised:
            labels[i] = format(Decimal(labels[i].replace(",", ".")).to_integral(), "f")
        log.note(f"Labels such as {example} were read as whole numbers.")
    if "E+" in joined and (rounded := list(filter(_ROUNDED_ID.fullmatch, labels))):
        log.warn(
            f"Labels such as {rounded[0]} look like long numbers that a spreadsheet rounded, "
            "which merges nodes. Save that column as text."
        )
    return labels


def cell_text(value: Any) -> str:
    """A typed value as a text file would hold it."""
    if isinstance(value, str):
        return value
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if is_missing(value):
        return ""
    if isinstance(value, float | np.floating) and float(value).is_integer() and abs(value) < 1e18:
        return str(int(value))
    return str(value)


def is_missing(value: Any) -> bool:
    return pd.isna(value) is True


def factorize_cells(cells: NDArray) -> tuple[NDArray, list[Any]]:
    """Codes into a list of cells that is short, but may hold repeats.

    The CSV parser makes one object per distinct text, and hashing addresses is several times
    faster than hashing the texts.
    """
    codes, distinct = pd.factorize(np.frombuffer(cells.tobytes(), dtype=np.intp))
    examples = np.empty(len(distinct), dtype=np.intp)
    examples[codes] = np.arange(len(codes))
    return codes, cells[examples].tolist()


def natural_order(labels: Sequence[Hashable]) -> NDArray:
    """Positions that sort labels with 2 before 10, whatever order they came in."""
    if all(type(label) in (int, float) for label in labels):
        return np.argsort(np.array(labels), kind="stable")
    texts = list(map(str, labels))
    lengths = np.fromiter(map(len, texts), dtype=np.int64, count=len(texts))
    joined = "".join(texts)
    all_text = set(map(type, labels)) == {str}
    if all_text and joined.isascii() and joined.isdigit() and set(lengths) <= set(range(1, 19)):
        return np.lexsort((-lengths, np.array(texts, dtype=object).astype(np.int64)))
    keys = [f"{_DIGITS.sub(_sortable, text.casefold())}\0{text}" for text in texts]
    if not all_text:
        keys = [f"{key}\0{type(label).__name__}" for key, label in zip(keys, labels, strict=True)]
    return np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=np.intp)


def _sortable(digits: re.Match[str]) -> str:
    number = digits[0].lstrip("0")
    return f"0{chr(min(len(number), 999) + 1)}{number}"


def warn_of_lookalikes(labels: Sequence[Hashable], log: Log) -> None:
    """Names that differ only in case or inner spaces stay apart, but are often one node."""
    texts = [label for label in labels if isinstance(label, str)]
    joined = "".join(texts)
    if joined.isalnum() and joined == joined.casefold():
        return
    first_spelling: dict[str, str] = {}
    twins = [
        f"{first} / {text}"
        for text in texts
        if (first := first_spelling.setdefault(" ".join(text.casefold().split()), text)) != text
    ]
    if twins:
        log.warn(f"Names that differ only in case or spacing stay apart: {listing(twins, 5)}.")
