"""R's objects, as rdata parses them, turned into columns only when they are asked for.

rdata's own conversion takes in a whole workspace, and knows no dates, long integers or labels.
"""

from __future__ import annotations

import contextlib
import re
import warnings
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError, import_extra
from jcrep_jax.io import limits
from jcrep_jax.io.label_cells import cell_text
from jcrep_jax.io.layout import flag

if TYPE_CHECKING:
    from rdata.parser import RObject
_LATIN_1, _UTF_8 = 4, 8  # Flags on a string.
_ATOMIC = ("LGL", "INT", "REAL", "STR")


def parsed(data: bytes, encoding: str | None) -> RValue:
    parser = import_extra("rdata", "r", "Reading R's data files").parser
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            ending = ".rda" if data[:2] == b"RD" else ".rds"
            file = parser.parse_data(data, expand_altrep=False, extension=ending)
    except (NotImplementedError, RecursionError) as error:
        raise InputError(
            f"This R file holds an object that cannot be read ({error}). Save the network alone, "
            "with saveRDS."
        ) from error
    native = file.extra.encoding or "utf-8"
    return RValue(file.object, encoding or ("utf-8" if "ANSI" in native else native))


class RValue:
    def __init__(self, node: RObject, encoding: str) -> None:
        self._node, self._encoding = node.referenced_object or node, encoding
        self._attributes, self._compact = self._node.attributes, ""
        if self._node.info.type.name == "ALTREP":
            about, state, self._attributes = self._node.value
            self._compact = self._part(about.value[0])._symbol()
            is_sequence = self._compact.startswith("compact")
            self._node = state if is_sequence else state.value[0]

    def _part(self, node: RObject) -> RValue:
        return RValue(node, self._encoding)

    def _symbol(self) -> str:
        return self._text(self._node.value) or ""

    def _text(self, node: RObject) -> str | None:
        flags = node.info.gp
        encoding = "latin-1" if flags & _LATIN_1 else "utf-8" if flags & _UTF_8 else self._encoding
        try:
            return None if node.value is None else node.value.decode(encoding)
        except (UnicodeDecodeError, LookupError):
            raise InputError(
                f"The text {node.value[:40]!r} is not {encoding}. Name its {flag('encoding')}."
            ) from None

    @cached_property
    def _inner(self) -> RValue | None:
        """What R has wrapped, or has yet to turn into text."""
        is_wrapped = self._compact and not self._compact.startswith("compact")
        return self._part(self._node) if is_wrapped else None

    @property
    def kind(self) -> str:
        return self._inner.kind if self._inner else self._node.info.type.name

    @property
    def is_atomic(self) -> bool:
        return self.kind in _ATOMIC

    @property
    def length(self) -> int:
        if self._inner:
            return self._inner.length
        if self._compact:
            return int(self._node.value[0])
        return len(self._node.value) if self.kind in (*_ATOMIC, "VEC") else 0

    @cached_property
    def attributes(self) -> dict[str, RValue]:
        return dict(self._pairs(self._attributes))

    def _pairs(self, node: RObject | None) -> Iterator[tuple[str, RValue]]:
        while node is not None and node.info.type.name == "LIST":
            yield self._part(node.tag)._symbol() if node.tag else "", self._part(node.value[0])
            node = node.value[1]

    def attribute(self, name: str) -> list[Any]:
        """The values of an atomic attribute; empty if there is none."""
        return self.attributes[name].cells().tolist() if name in self.attributes else []

    @cached_property
    def classes(self) -> list[str]:
        return self.attribute("class")

    def items(self) -> list[tuple[str, RValue]]:
        """The parts of a list. One without a name has its place, from 1."""
        if self.kind != "VEC":
            return list(self._pairs(self._node))
        parts = self._inner.parts() if self._inner else list(map(self._part, self._node.value))
        names = self.attribute("names") or [""] * len(parts)
        return [(names[at] or str(at + 1), part) for at, part in enumerate(parts)]

    def parts(self) -> list[RValue]:
        return [part for _, part in self.items()]

    def cells(self) -> NDArray:
        """An atomic vector's bare values. NA is NaN among numbers, and None otherwise."""
        if self._inner:
            cells = self._inner.cells()
            if self._compact == "deferred_string":
                return np.array([cell_text(x) or None for x in cells.tolist()], dtype=object)
            return cells
        if not self.is_atomic:
            return np.zeros(0)
        if self._compact:
            count, start, step = self._node.value.astype(np.int64)
            limits.check_cells(int(count), 1)
            return start + step * np.arange(count)
        if self.kind == "STR":
            return np.array(list(map(self._text, self._node.value)), dtype=object)
        values = self._node.value
        return np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else values

    def column(self) -> pd.Series:
        """A vector as its class means it."""
        if self.kind == "VEC":
            lists: list[list[object]] = [
                part.column().tolist() if part.is_atomic else [] for part in self.parts()
            ]
            are_single = all(len(cell) < 2 for cell in lists)
            return pd.Series([next(iter(x), None) for x in lists] if are_single else lists)
        decoder = next((_DECODERS[name] for name in self.classes if name in _DECODERS), None)
        if decoder:
            return decoder(self)
        cells = pd.Series(self.cells())
        return cells.astype("boolean") if self.kind == "LGL" and cells.hasnans else cells


def _factor(value: RValue) -> pd.Series:
    levels = np.array([None, *value.attribute("levels")], dtype=object)
    distinct = [level for level in dict.fromkeys(levels) if level is not None]
    # Unless someone gave them an order, R has sorted them.
    keys = [re.sub(r"[\W_]", "", str(x).casefold()) for x in distinct]
    is_ordered = keys != sorted(keys) and list(distinct) != sorted(distinct, key=str)
    cells = levels[np.nan_to_num(value.cells()).astype(int)]
    return pd.Series(pd.Categorical(cells, distinct, is_ordered))


def _long_integers(value: RValue) -> pd.Series:
    """bit64 keeps their bits in doubles."""
    whole = np.ascontiguousarray(value.cells(), np.float64).view(np.int64)
    missing = whole == np.iinfo(np.int64).min
    return pd.Series(pd.arrays.IntegerArray(whole, missing) if missing.any() else whole)


def _times(value: RValue) -> pd.Series:
    seconds = value.cells() * (86_400.0 if "Date" in value.classes else 1.0)
    seconds = np.where(np.abs(seconds) < 9e12, seconds, np.nan)
    times = pd.Series(np.round(1e6 * seconds).astype("datetime64[us]"))
    if zone := "".join(filter(None, value.attribute("tzone")[:1])):
        with contextlib.suppress(KeyError, ValueError):
            return times.dt.tz_localize("UTC").dt.tz_convert(zone).dt.tz_localize(None)
    return times


_DECODERS: dict[str, Callable[[RValue], pd.Series]] = {
    "factor": _factor,
    "integer64": _long_integers,
    "Date": _times,
    "POSIXct": _times,
}
