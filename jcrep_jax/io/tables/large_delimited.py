"""The fast way to the cells of a large delimited text, through the C parser of pandas."""

import io

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.io.common import limits
from jcrep_jax.io.common.label_cells import first_come_codes

_WIDEST_FIXED_CELL = 32
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def parse_large(text: str, separator: str, sample: list[list[str]]) -> NDArray | None:
    """A row of cells for each line, or None for an irregular text, which the csv module takes."""
    height, width = text.count("\n") + (not text.endswith("\n")), max(map(len, sample))
    limits.check_cells(height, width)
    if not separator.isascii() or "\r" in text:
        return None
    # Two full rows on top keep pandas from taking a longer first row for an index.
    data = (separator.join("x" * width) + "\n").encode() * 2 + text.encode()
    longest = max(len(cell.encode()) for row in sample[len(sample) // 2 :] for cell in row)
    size = 8 * ((longest + 3) // 8 + 1)
    try:
        cells = _as_bytes(data, separator, size) if size <= _WIDEST_FIXED_CELL else None
        if cells is None:
            cells = _frame(data, separator, object).to_numpy()
    except ValueError:
        return None
    return cells[2:] if len(cells) == height + 2 else None


def _frame(data: bytes, separator: str, dtype: str | type) -> pd.DataFrame:
    return pd.read_csv(
        io.BytesIO(data),
        sep=r"\s+" if separator == " " else separator,
        header=None,
        dtype=dtype,
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
        # In chunks, pandas lets a row that is too long pass when it starts a chunk.
        low_memory=False,
    )


def _as_bytes(data: bytes, separator: str, size: int) -> NDArray | None:
    """Parses into cells of `size` bytes, which is far faster than making a str of every cell.

    None if a cell may have been cut short, or two cells share a hash.
    """
    frame = _frame(data, separator, f"S{size}")
    cells = np.empty(frame.shape, dtype=object, order="F")
    for at, (_, column) in enumerate(frame.items()):
        raw = np.ascontiguousarray(column.to_numpy(), dtype=f"S{size}")
        if raw.view(np.uint8)[size - 1 :: size].any():
            return None
        first, *rest = raw.view(np.uint64).reshape(len(raw), -1).T
        rest = [word for word in rest if word.any()]
        hashes = first
        for word in rest:
            hashes = (hashes ^ (hashes >> np.uint64(29))) * _MIXER + word
        codes, examples = first_come_codes(hashes)
        # Equal hashes and equal later words imply an equal first word.
        if not all(np.array_equal(word[examples][codes], word) for word in rest):
            return None
        texts = np.array([cell.decode() for cell in raw[examples].tolist()], dtype=object)
        cells[:, at] = texts[codes]
    return cells
