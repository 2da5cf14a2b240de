"""Cells as the attributes of nodes."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io.common.label_cells import cell_text, label_of
from jcrep_jax.io.common.number_cells import MISSING, is_number, parse_numbers
from jcrep_jax.io.common.options import Log


def typed_column(
    cells: NDArray, log: Log, decimal: str | None = None, semicolons: bool = False
) -> pd.Series:
    """Text cells as numbers if all are, and else as text. Blank and NA cells are missing."""
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    texts = [label_of(cell_text(cell)) for cell in distinct]
    present = {text for text in texts if text.lower() not in MISSING}
    # Codes such as 007 and long ids would lose digits as numbers.
    coded = any(text.isdigit() and (len(text) > 15 or text[0] == "0" != text) for text in present)
    if present and not coded and all(map(is_number, present)):
        column = np.array(texts, dtype=object)
        try:
            values = parse_numbers(column, lambda row, cell: cell, log, decimal, semicolons)
        except InputError:
            pass  # Dates such as 1.2.2024 start out like numbers.
        else:
            whole = all(text.lstrip("+-").isdigit() and len(text) < 17 for text in texts)
            return pd.Series((values.astype(np.int64) if whole else values)[codes])
    return pd.Series(
        [None if texts[code] in ("", "NA") else texts[code] for code in codes.tolist()]
    )
