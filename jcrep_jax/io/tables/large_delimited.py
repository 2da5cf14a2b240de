"""The fast way to the cells of a large delimited text, through the parser of pyarrow or pandas."""

from __future__ import annotations

import io
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.io.common import limits
from jcrep_jax.io.tables.cell_grid import coded_texts
from jcrep_jax.io.tables.short_cells import WORD, coded_words
from jcrep_jax.network.pairs import in_blocks

if TYPE_CHECKING:
    import pyarrow

_MOST_WORDS = 5
_FIRST_BYTES = np.array([2 ** (8 * count) - 1 for count in range(9)], dtype=WORD)
# Two full rows on top keep pandas from taking a longer first row for an index. The one below is
# swallowed by a quote that was left open, which changes the number of rows.
_ABOVE, _BELOW = 2, 1


def parse_large(
    text: str, separator: str, sample: list[list[str]]
) -> tuple[NDArray, NDArray] | None:
    """The `codes` and `texts` of a Grid with a row for each line.

    None for an irregular text, which the csv module takes.
    """
    last_end = "" if text.endswith("\n") else "\n"
    height, width = text.count("\n") + len(last_end), max(map(len, sample))
    limits.check_cells(height, width)
    if not separator.isascii() or "\r" in text:
        return None
    row = separator.join("x" * width) + "\n"
    stream = io.BytesIO()
    pieces = (text[block] for block in in_blocks(len(text)))
    stream.writelines(map(str.encode, chain([row * _ABOVE], pieces, [last_end, row * _BELOW])))
    data = stream.getvalue()
    del stream
    cells = _by_arrow(data, separator, height)
    if cells is None:
        longest = max(len(cell.encode()) for row in sample[len(sample) // 2 :] for cell in row)
        cells = _by_pandas(data, separator, height, (longest + 3) // 8 + 1)
    del data
    if cells is None:
        return None
    codes, texts = coded_texts(cells) if cells.dtype == object else coded_words(cells)
    return codes.reshape(width, height).T, texts


def _by_arrow(data: bytes, separator: str, height: int) -> NDArray | None:
    """The cells as words, column after column. None leaves the text to pandas."""
    try:
        import pyarrow
        from pyarrow import csv
    except ImportError:
        return None
    if _is_padded(data, separator):
        return None
    names = list(map(str, range(data.count(separator.encode(), 0, data.index(b"\n")) + 1)))
    try:
        table = csv.read_csv(
            pyarrow.BufferReader(data),
            csv.ReadOptions(column_names=names, block_size=max(2**20, 2**12 * len(names))),
            csv.ParseOptions(
                delimiter=separator, newlines_in_values=b'"' in data, ignore_empty_lines=False
            ),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pyarrow.binary())),
        )
    except pyarrow.ArrowException:
        return None
    if len(table) != _ABOVE + height + _BELOW:
        return None
    words = _words([chunk for column in table[_ABOVE:-_BELOW].columns for chunk in column.chunks])
    del table
    pyarrow.default_memory_pool().release_unused()
    return words


def _is_padded(data: bytes, separator: str) -> bool:
    """Whether there is white space for the other parsers to skip, which Arrow would keep."""
    if separator == " " and b"\t" in data:
        return True
    return b" " in data and (b"\n " in data or f"{separator} ".encode() in data)


def _words(chunks: list[pyarrow.BinaryArray]) -> NDArray | None:
    chunks = [chunk for chunk in chunks if len(chunk)]
    bounds = [np.frombuffer(x.buffers()[1], np.int32, len(x) + 1, 4 * x.offset) for x in chunks]
    count = max(int(np.diff(offsets).max()) - 1 for offsets in bounds) // 8 + 1
    if count > _MOST_WORDS:
        return None
    words, done = np.empty((max(count, 1), sum(map(len, chunks))), dtype=WORD), 0
    for chunk, offsets in zip(chunks, bounds, strict=True):
        padded = b"".join([chunk.buffers()[2] or b"", bytes(8 * len(words))])
        from_each_byte = np.ndarray(len(padded) - 7, WORD, padded, strides=(1,))
        starts, lengths = offsets[:-1].astype(np.intp), np.diff(offsets)
        for at, word in enumerate(words[:, done : done + len(chunk)]):
            mask = _FIRST_BYTES.take(lengths - 8 * at, mode="clip")
            np.bitwise_and(from_each_byte[starts + 8 * at], mask, out=word)
        done += len(chunk)
    return words


def _by_pandas(data: bytes, separator: str, height: int, count: int) -> NDArray | None:
    """The cells column after column: as `count` words each if all fit, and else as text."""
    try:
        if count <= _MOST_WORDS:
            cells = _cells(data, separator, height, f"S{8 * count}")
            if not cells.view(np.uint8)[8 * count - 1 :: 8 * count].any():
                words = cells.view(WORD).reshape(-1, count).T
                return words[: 1 + sum(word.any() for word in words[1:])].copy()
        return _cells(data, separator, height, object)
    except ValueError:
        return None


def _cells(data: bytes, separator: str, height: int, dtype: str | type) -> NDArray:
    frame = pd.read_csv(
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
    if len(frame) != _ABOVE + height + _BELOW:
        raise ValueError("Rows and lines differ.")
    return np.concatenate([np.asarray(frame[at], dtype)[_ABOVE:-_BELOW] for at in frame.columns])
