"""What the values of one column look like."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.io.common.columns import Columns
from jcrep_jax.io.common.date_cells import is_date
from jcrep_jax.io.common.label_cells import cell_text, text_labels
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.common.name_lists import is_list, is_nobody
from jcrep_jax.io.common.number_cells import is_number

# Enough to tell nodes from anything else, and few enough to cost a large file nothing.
_MOST_ROWS = 50_000
_FIRST_LOOK = 300


class Profile:
    """The top of a column as text. A cell that names nobody is empty."""

    def __init__(self, columns: Columns, at: int) -> None:
        self.name, self._values = columns.names[at], columns.cells(at, slice(_MOST_ROWS))

    @cached_property
    def cells(self) -> NDArray:
        """Without case, which people who type names seldom keep."""
        return _texts(self._values, str.casefold)

    @property
    def as_written(self) -> NDArray:
        return _texts(self._values)

    @cached_property
    def labels(self) -> frozenset[str]:
        return frozenset(self.cells.tolist()) - {""}

    @cached_property
    def filled(self) -> int:
        return int((self.cells != "").sum())

    @cached_property
    def blanks(self) -> int:
        """The cells with nothing in them, where NA could still be a name."""
        gaps = self._values[self.cells == ""]
        return sum(not is_list(cell) and not cell_text(cell).strip() for cell in gaps)

    @cached_property
    def kind(self) -> str:
        """One of "empty", "dates", "whole", "fractions" and "words"."""
        sample = set(_texts(self._values[:_FIRST_LOOK]).tolist()) - {""} or self.labels
        if not sample:
            return "empty"
        if all(map(is_date, sample)):
            return "dates"
        if not all(map(is_number, sample)):
            return "words"
        return "whole" if all(text.lstrip("+-").isdecimal() for text in sample) else "fractions"

    @property
    def is_numeric(self) -> bool:
        return self.kind in ("whole", "fractions")

    @property
    def is_one_word(self) -> bool:
        return self.kind == "words" and len(self.labels) == 1

    @cached_property
    def digits(self) -> float:
        return float(np.median([len(text) for text in self.cells[:_FIRST_LOOK]]))

    @property
    def is_unique(self) -> bool:
        """Whether it could name the respondents, a few of whom may have answered twice."""
        return len(self.labels) >= 0.85 * self.filled and self.filled > 0.7 * len(self.cells)

    @cached_property
    def counts_rows(self) -> bool:
        top = self.cells[:_FIRST_LOOK].tolist()
        counts = ([str(at) for at in range(start, start + len(top))] for start in (0, 1))
        return len(top) > 3 and top in counts


def _texts(values: NDArray, fold: Callable[[str], str] = str) -> NDArray:
    try:
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
    except TypeError:
        codes, distinct = np.arange(len(values)), values
    cells = [
        "\n".join(map(cell_text, cell)) if is_list(cell) else cell_text(cell)
        for cell in distinct.tolist()
    ]
    labels = ["" if is_nobody(label) else fold(label) for label in text_labels(cells, Log())]
    return np.array(labels, dtype=object)[codes]
