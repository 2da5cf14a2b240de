"""Cells as lengths of watching."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io.common.label_cells import cell_text, factorize_cells
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.common.number_cells import MISSING, is_number, parse_numbers


def exposure_numbers(
    cells: NDArray,
    where: Callable[[int], str],
    log: Log,
    decimal: str | None = None,
    semicolons: bool = False,
) -> NDArray:
    """Floats, NaN where missing. Unlike weights, these are never words such as `yes`."""

    def fault(row: int, cell: str) -> str:
        return (
            f"The exposure {cell!r} {where(row)} is not a number from 0 up. Give it as a plain "
            "number, in one unit throughout."
        )

    if cells.dtype.kind in "biuf":
        values = cells.astype(np.float64)
    else:
        cells = cells.astype(object, copy=False)
        codes, distinct = factorize_cells(cells)
        texts = [cell_text(cell).strip() for cell in distinct]
        words = [not (x.lower() in MISSING or is_number(x.replace(" ", ""))) for x in texts]
        if any(words):
            row = int(np.array(words)[codes].argmax())
            raise InputError(fault(row, texts[codes[row]][:60]))
        values = parse_numbers(cells, fault, log, decimal, semicolons)
    if (odd := (values < 0) | np.isinf(values)).any():
        raise InputError(fault(row := int(odd.argmax()), cell_text(cells[row]).strip()))
    return values
