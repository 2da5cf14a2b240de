"""A table by columns, whose cells are text or typed."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io.common.coded_cells import CodedColumns, first_come, present, ranks
from jcrep_jax.io.common.codes import tie_values
from jcrep_jax.io.common.label_cells import cell_text, codes_by_address, text_labels
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.common.options import Options, flag


@dataclass(frozen=True)
class Columns:
    """A table by columns. Without a header, the names are the positions."""

    names: list[Hashable]
    values: list[NDArray] | CodedColumns
    place: Callable[[int], str]
    named: bool = True
    holds_text: bool = True
    separator: str | None = None
    as_text: bool = False
    is_cut_short: Callable[[int], bool] = lambda row: False
    """Whether a row of a text has no separator at all, as opposed to an empty cell."""
    levels: dict[int, list[str]] = field(default_factory=dict)
    """By position, of the columns that declare the order of their values."""

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, as_text: bool = False) -> "Columns":
        names = list(frame.columns)
        values = [_cells_of(column) for _, column in frame.items()]
        named = names != list(range(len(names)))
        return cls(
            names,
            values,
            lambda row: f"row {row} (from 0)",
            named,
            holds_text=False,
            as_text=as_text,
            levels={
                at: list(map(cell_text, kind.categories))
                for at, kind in enumerate(frame.dtypes)
                if getattr(kind, "ordered", False)
            },
        )

    @property
    def height(self) -> int:
        return len(self.values.codes if isinstance(self.values, CodedColumns) else self.values[0])

    def rows(self, which: NDArray) -> "Columns":
        values = (
            replace(self.values, codes=self.values.codes[which])
            if isinstance(self.values, CodedColumns)
            else [column[which] for column in self.values]
        )
        return replace(
            self,
            values=values,
            place=lambda row: self.place(int(which[row])),
            is_cut_short=lambda row: self.is_cut_short(int(which[row])),
        )

    def cells(self, position: int, rows: slice | NDArray) -> NDArray:
        """Part of a column, at no cost for the rest."""
        if isinstance(self.values, CodedColumns):
            return self.values.texts[self.values.codes[rows, position]]
        return self.values[position][rows]

    def distinct(self, position: int) -> tuple[NDArray, NDArray]:
        """For a column of objects: a code for each row, and the first row that has each code."""
        if isinstance(self.values, CodedColumns):
            return first_come(self.values.codes[:, position], len(self.values.texts))
        return codes_by_address(self.values[position])

    def plain_ends(
        self, source: int, target: int
    ) -> tuple[list[Hashable], NDArray, NDArray] | None:
        """The nodes and both ends' positions among them, where every cell is a label as it stands.

        This spares hashing the labels, which takes longer than parsing them.
        """
        if isinstance(self.values, CodedColumns):
            ends, texts = [self.values.codes[:, at] for at in (source, target)], self.values.texts
            lowest, found = 0, [present(codes, len(texts)) for codes in ends]
            for cells in (texts[own].tolist() for own in found):
                if cells[0] == "" or text_labels(cells, Log()) != cells:
                    return None
            labels = texts[used := found[0] | found[1]].tolist()
        else:
            ends = [self.values[source], self.values[target]]
            if not all(x.dtype.kind in "iu" for x in ends):
                return None
            lowest, highest = min(int(x.min()) for x in ends), max(int(x.max()) for x in ends)
            if highest - lowest > 8 * self.height or highest >= 2**63 - 1:
                return None
            used = np.logical_or(*(present(x, highest - lowest + 1, lowest) for x in ends))
            labels = (np.flatnonzero(used) + lowest).tolist()
            labels = list(map(str, labels)) if self.as_text else labels
        return labels, ranks(ends[0], used, lowest), ranks(ends[1], used, lowest)

    def labels(self, position: int, log: Log) -> tuple[NDArray, list[Hashable]]:
        """Codes into a list of labels, which may repeat. A missing label is empty text."""
        if self.holds_text:
            codes, rows = self.distinct(position)
            return codes, list(text_labels(self.cells(position, rows).tolist(), log))
        try:
            codes, distinct = pd.factorize(self.values[position])
        except TypeError as error:
            raise InputError(f"Column {self.names[position]!r} holds no labels: {error}.") from None
        labels = [label.item() if isinstance(label, np.generic) else label for label in distinct]
        if all(isinstance(label, float) and label.is_integer() for label in labels):
            labels = list(map(int, labels))
        if self.as_text:
            labels = text_labels(list(map(cell_text, labels)), log)
        return codes, [*labels, ""] if (codes < 0).any() else labels

    def numbers(self, position: int, options: Options, log: Log) -> NDArray:
        def fault(row: int, cell: str) -> str:
            return (
                f"The weight {cell!r} on {self.place(row)}, in column {self.names[position]!r}, "
                f"is not a number. Say what it means with {flag('codes')}, name another column "
                f"with {flag('weight')} or the decimal mark with {flag('decimal')}, or ignore "
                "weights with weight=False (--weight false)."
            )

        semicolons = self.separator == ";"
        if not self.holds_text:
            return tie_values(self.values[position], fault, options, log, semicolons)
        codes, rows = self.distinct(position)
        cells = self.cells(position, rows)
        values = tie_values(cells, lambda at, x: fault(int(rows[at]), x), options, log, semicolons)
        return values[codes]


def _cells_of(column: pd.Series) -> NDArray:
    """Integers with gaps must not pass through floats, which would round long ids."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = np.append(column.cat.categories.to_numpy(object), np.array([None]))
        return levels[column.cat.codes.to_numpy()]
    is_plain = isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf"
    return column.to_numpy(None if is_plain else object)
