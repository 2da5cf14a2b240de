"""A table by columns, whose cells are text or typed."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io.common.codes import tie_values
from jcrep_jax.io.common.label_cells import cell_text, factorize_cells, text_labels
from jcrep_jax.io.common.options import Log, Options, flag


@dataclass(frozen=True)
class Columns:
    """A table by columns. Without a header, the names are the positions."""

    names: list[Hashable]
    values: list[NDArray]
    place: Callable[[int], str]
    named: bool = True
    holds_text: bool = True
    separator: str | None = None
    as_text: bool = False
    is_cut_short: Callable[[int], bool] = lambda row: False
    """Whether a row of a text has no separator at all, as opposed to an empty cell."""

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, as_text: bool = False) -> "Columns":
        names = list(frame.columns)
        # Nullable integers must not pass through floats, which would round long ids.
        values = [
            column.to_numpy(None if _is_plain_number(column.dtype) else object)
            for _, column in frame.items()
        ]
        named = names != list(range(len(names)))
        return cls(
            names,
            values,
            lambda row: f"row {row} (from 0)",
            named,
            holds_text=False,
            as_text=as_text,
        )

    def rows(self, which: NDArray) -> "Columns":
        values = [column[which] for column in self.values]
        return replace(self, values=values, place=lambda row: self.place(int(which[row])))

    def labels(self, position: int, log: Log) -> tuple[NDArray, list[Hashable]]:
        """Codes into a list of labels, which may repeat. A missing label is empty text."""
        if self.holds_text:
            codes, cells = factorize_cells(self.values[position])
            return codes, list(text_labels(cells, log))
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

        cells = self.values[position]
        return tie_values(cells, fault, options, log, self.separator == ";")


def _is_plain_number(dtype: object) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "biuf"
