"""The rows of a roster that sum it up, and are no nodes."""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.io.common.column_names import is_total
from jcrep_jax.io.common.label_cells import cell_text
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.common.number_cells import numbers_or_nan
from jcrep_jax.io.common.options import listing
from jcrep_jax.labels import LabelIndex

_SUMMARY = re.compile(
    r"(?i)((sub|grand)\W?)?totals?\b.*|.*\btotal|mean|average|avg|median|sd|std\W*dev|minimum"
    r"|maximum|count|mittelwert|moyenne|promedio|(source|note)s?:.*|n ?= ?\d+|[-=`*_]{3,}"
    r"|(class|group|grade|team|village|section) \w{1,3}"
)


def node_rows(
    table: pd.DataFrame, key: int, labels: Sequence[Hashable], known: LabelIndex | None, log: Log
) -> NDArray:
    """The positions of the rows that are nodes. One with ties always is."""
    texts = [cell_text(label).rstrip(":") for label in labels]
    for row in (row for row, text in enumerate(texts) if not text):
        texts[row] = (
            cell_text(table.iat[row, 0]) if _SUMMARY.fullmatch(str(table.iat[row, 0])) else ""
        )
    suspects = [
        row
        for row, text in enumerate(texts)
        if (_SUMMARY.fullmatch(text) or is_total(text) or (not text and row == len(texts) - 1))
        and (known is None or known.find(labels[row]) < 0)
    ]
    rows = np.arange(len(table))
    if not suspects or len(suspects) == len(table):
        return rows
    others = [table.iloc[:, at].to_numpy(object) for at in range(table.shape[1]) if at != key]
    body = np.delete(rows, suspects)
    dropped = [
        row
        for row in suspects
        if texts[row].casefold() in ("total", "totals", "grand total", "subtotal")
        or any(_sums_up(cells, body, row) for cells in others)
        or (texts[row] and any(_lacks_its_text(cells, body, row) for cells in others))
    ]
    if dropped:
        log.note(f"Dropped the row {listing(texts[at] for at in dropped)}, which is no node.")
    if doubtful := [labels[row] for row in suspects if row not in dropped and texts[row]]:
        log.warn(f"{listing(doubtful)} was read as a node. If it is none, remove its row.")
    return np.delete(rows, dropped)


def _sums_up(cells: NDArray, body: NDArray, row: int) -> bool:
    values = numbers_or_nan(cells)
    rest = values[body][~np.isnan(values[body])]
    if not len(rest):
        return bool(values[row] == len(body))
    is_mean = values[row] not in rest and np.isclose(values[row], rest.mean(), rtol=0.01)
    return bool(is_mean or (values[row] > rest.max() and np.isclose(values[row], rest.sum())))


def _lacks_its_text(cells: NDArray, body: NDArray, row: int) -> bool:
    return not cell_text(cells[row]).strip() and all(cell_text(x).strip() for x in cells[body])
