"""Cells as the attributes of nodes."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io.common.label_cells import SPREADSHEET_ERROR, cell_text, label_of
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.common.number_cells import MISSING, is_number, parse_numbers
from jcrep_jax.io.common.options import listing


class DeclaredMissing(str):
    """A value that its file calls missing. It stays for `codes=`, which is only about ties."""


def attribute_column(
    name: Hashable, cells: NDArray, log: Log, decimal: str | None = None, semicolons: bool = False
) -> pd.Series:
    """Text cells as numbers if all are. Blank, NA and error cells are missing."""
    if cells.dtype == object and DeclaredMissing in set(map(type, cells)):
        kept = [None if isinstance(cell, DeclaredMissing) else cell for cell in cells]
        cells = pd.Series(kept).to_numpy()
    if pd.api.types.infer_dtype(cells) != "string":
        return pd.Series(cells).infer_objects()
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    texts = [label_of(cell_text(cell)) for cell in distinct]
    if errors := list(filter(SPREADSHEET_ERROR.fullmatch, texts)):
        log.note(f"In column {name!r}, {listing(errors, 3)} counts as missing.")
        texts = ["" if text in errors else text for text in texts]
    present = {text for text in texts if text.lower() not in MISSING}
    # Codes such as 007 and long ids would lose digits as numbers.
    coded = any(text.isdigit() and (len(text) > 15 or text[0] == "0" != text) for text in present)
    words = [text for text in present if not is_number(text)]
    if present and not coded and not words:
        column = np.array(texts, dtype=object)
        try:
            values = parse_numbers(column, lambda row, cell: cell, log, decimal, semicolons)
        except InputError:
            pass  # Dates such as 1.2.2024 start out like numbers.
        else:
            whole = all(text.lstrip("+-").isdigit() and len(text) < 17 for text in texts)
            return pd.Series((values.astype(np.int64) if whole else values)[codes])
    elif not coded and 0 < 3 * len(words) <= len(present) - len(words):
        log.note(f"Column {name!r} stays text, since it holds {listing(sorted(words), 3)}.")
    return pd.Series(
        [None if texts[code] in ("", "NA") else texts[code] for code in codes.tolist()]
    )
