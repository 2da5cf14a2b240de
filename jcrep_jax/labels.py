"""Finding nodes by label, ordering labels, and putting labels and counts into messages."""

import itertools
import re
import unicodedata
from collections.abc import Container, Hashable, Iterable, Sequence
from functools import cached_property
from typing import cast

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.errors import InputError

_NOT_FOUND = -1
_DIGITS = re.compile(r"[0-9]+")


def label_text(label: Hashable) -> str:
    """A label as a file would spell it, so that 3, 3.0 and "3" meet."""
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    return unicodedata.normalize("NFC", str(label).strip())


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def natural_order(labels: Sequence[Hashable]) -> NDArray:
    """Positions that sort labels with 2 before 10, whatever order they came in."""
    kinds = set(map(type, labels))
    if kinds <= {int, float}:
        return np.argsort(np.array(labels), kind="stable")
    all_text = kinds == {str}
    texts = cast(list[str], list(labels)) if all_text else list(map(str, labels))
    if all_text and (order := _order_of_numbered(texts)) is not None:
        return order
    keys = [f"{_DIGITS.sub(_sortable, text.casefold())}\0{text}" for text in texts]
    if not all_text:
        keys = [f"{key}\0{type(label).__name__}" for key, label in zip(keys, labels, strict=True)]
    return np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=np.intp)


def _order_of_numbered(texts: list[str]) -> NDArray | None:
    """A quick `natural_order` for whole numbers, bare or after one prefix such as `user_`."""
    prefix = texts[0].rstrip("0123456789")
    if prefix:
        if not all(map(str.startswith, texts, itertools.repeat(prefix))):
            return None
        texts = list(map(str.removeprefix, texts, itertools.repeat(prefix)))
    lengths, joined = np.fromiter(map(len, texts), np.int64, len(texts)), "".join(texts)
    if not (joined.isascii() and joined.isdigit() and 0 < lengths.min() <= lengths.max() < 19):
        return None
    numbers = np.fromiter(map(int, texts), np.int64, len(texts))
    # After a prefix, 0 goes before 00, as it does among other names.
    return np.lexsort((np.where((numbers == 0) & bool(prefix), lengths, -lengths), numbers))


def _sortable(digits: re.Match[str]) -> str:
    number = digits[0].lstrip("0")
    return f"0{chr(min(len(number), 999) + 1)}{number}"


def unused_name(name: str, taken: Container[Hashable]) -> str:
    """`name`, or else the first of `name_2`, `name_3`, ... that is free."""
    candidates = itertools.chain([name], (f"{name}_{number}" for number in itertools.count(2)))
    return next(candidate for candidate in candidates if candidate not in taken)


class LabelIndex:
    """Positions of labels. An exact match wins; failing that, the same text matches."""

    def __init__(self, labels: Sequence[Hashable]) -> None:
        self._labels = labels

    def __getitem__(self, position: int) -> Hashable:
        return self._labels[position]

    @cached_property
    def _exact(self) -> dict[Hashable, int]:
        return {label: position for position, label in enumerate(self._labels)}

    @cached_property
    def _by_text(self) -> dict[str, int]:
        positions: dict[str, int] = {}
        for position, label in enumerate(self._labels):
            text = label_text(label)
            positions[text] = _NOT_FOUND if text in positions else position
        return positions

    def find(self, label: Hashable) -> int:
        """The position of one label, or -1."""
        try:
            position = self._exact.get(label)
        except TypeError:
            return _NOT_FOUND
        return self._by_text.get(label_text(label), _NOT_FOUND) if position is None else position

    def positions(self, labels: Iterable[Hashable], where: str = "the network") -> NDArray:
        """The positions of many labels. Unknown ones raise an error that names them."""
        labels = list(labels)
        found = np.fromiter(map(self.find, labels), dtype=np.int64, count=len(labels))
        if (found < 0).any():
            unknown = list(dict.fromkeys(repr(labels[i]) for i in np.flatnonzero(found < 0)))
            more = f" (and {len(unknown) - 5} more)" if len(unknown) > 5 else ""
            examples = ", ".join(map(repr, self._labels[:3]))
            raise InputError(
                f"No node {', '.join(unknown[:5])}{more} in {where}, whose labels look like "
                f"{examples}."
            )
        return found


def listed(items: Sequence[str]) -> str:
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def percent(level: float) -> str:
    return f"{100 * level:.6g}%"
