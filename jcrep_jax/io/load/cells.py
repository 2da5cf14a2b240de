"""Text to cells, by pandas' parser. Millions of short cells get no str of their own."""

import io
import itertools
import os
import re
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io import limits
from jcrep_jax.io.layout import flag
from jcrep_jax.io.tables import coded_texts
from jcrep_jax.network.pairs import in_blocks

_PIECE = 2**21  # characters. Pieces stay in the cache, and are parsed on every core.
_WIDTHS = (8, 16, 24, 40)  # bytes to a cell
WORD = np.dtype("<u8")
"""Eight bytes of a cell's UTF-8, padded with zeros."""
_MIXER = 0x9E3779B97F4A7C15


def parsed_cells(
    text: str, separator: str, sample: list[list[str]]
) -> tuple[NDArray, NDArray, NDArray]:
    """The `codes`, `texts` and `lines` of a Grid. `sample` has the first rows."""
    pieces, width = list(_pieces(text)), max([2, *map(len, sample)])
    limits.check_cells(height := pieces[-1].lines.stop - 1, width)
    longest = max((len(cell.encode()) for row in sample for cell in row), default=0)
    kinds = [f"S{size}" for size in _WIDTHS if size > longest and len(pieces) > 1]
    for kind in (*kinds, "O"):
        parts = _on_all_cores(partial(_cells, text, separator, width, height, kind), pieces)
        if kind == "O" or not any(
            x.view(np.uint8)[:, x.itemsize - 1 :: x.itemsize].any() for x in parts
        ):
            break
    shape = max(map(len, parts)), sum(x.shape[1] for x in parts)
    cells, done = np.full(shape, "", object) if kind == "O" else np.zeros(shape, kind), 0
    while parts:
        part = parts.pop(0)
        cells[: len(part), done : done + part.shape[1]] = part
        done += part.shape[1]
    if kind == "O":
        codes, texts = coded_texts(cells)
    else:
        words = cells.view(WORD).reshape(cells.size, -1).T
        codes, texts = coded_words(
            np.ascontiguousarray(words[: 1 + sum(x.any() for x in words[1:])])
        )
    codes, lines = codes.reshape(shape).T, np.arange(1, shape[1] + 1, dtype=np.int32)
    if shape[1] < height:  # Some quoted cells hold line ends.
        extra = np.array([x.count("\n") for x in texts], np.int32)[codes].sum(axis=1)
        lines += np.cumsum(extra) - extra
    return codes, texts, lines


def _on_all_cores(work: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
        return list(pool.map(work, items))


class _Piece(NamedTuple):
    characters: slice
    lines: range


def _pieces(text: str) -> Iterator[_Piece]:
    """Each ends with a line, outside quotes."""
    start, line = 0, 1
    while start < len(text) or line == 1:
        stop, quotes = start, 0
        while stop < len(text) and (stop == start or quotes % 2):
            before, stop = (
                stop,
                text.find("\n", stop + (_PIECE if stop == start else 0)) + 1 or len(text),
            )
            quotes += text.count('"', before, stop) if text.find('"', before, stop) >= 0 else 0
        count = text.count("\n", start, stop) + (not text.endswith("\n", start, stop))
        yield _Piece(slice(start, stop), range(line, line + count))
        start, line = stop, line + count


def _cells(text: str, separator: str, width: int, height: int, kind: str, piece: _Piece) -> NDArray:
    """Columns × rows."""
    mark = separator if separator.isascii() else "\x1f"
    data = text[piece.characters].replace(separator, mark).encode(errors="replace")
    while True:
        try:
            # A full row on top keeps pandas from taking a longer first row for an index.
            frame = pd.read_csv(
                io.BytesIO(mark.join("x" * width).encode() + b"\n" + data),
                sep=r"\s+" if mark == " " else mark,
                header=None,
                dtype=object if kind == "O" else kind,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                low_memory=False,  # In chunks, it lets a row that is too long pass.
            )
            return np.array([np.asarray(cells, kind)[1:] for _, cells in frame.items()])
        except pd.errors.ParserError as error:
            if longer := re.search(r"saw (\d+)", str(error)):
                limits.check_cells(height, width := max(int(longer[1]), width + width // 2))
                continue
            row = re.search(r"at row (\d+)", str(error))
            line = piece.lines.start + (int(row[1]) - 1 if row else 0)
            raise InputError(
                f"The quote that opens on line {line} is never closed. Close it, or name the "
                f"{flag('separator')}."
            ) from error


def coded_words(words: NDArray) -> tuple[NDArray, NDArray]:
    """A code for each column of `words`, and the distinct texts in the order of `text_order`."""
    slots, tables = _slots(words)
    used = np.zeros(tables.shape[1], dtype=bool)
    for block in in_blocks(len(slots)):
        used[slots[block]] = True
    places = np.flatnonzero(used)
    distinct = np.ascontiguousarray(tables[:, places].T)
    lengths = np.count_nonzero(distinct.view(np.uint8), axis=1)
    order = np.lexsort((*distinct.byteswap().T[::-1], lengths))
    code_of_slot = np.zeros(len(used), dtype=np.int32)
    code_of_slot[places[order]] = np.arange(len(order))
    _on_all_cores(
        lambda at: np.copyto(slots[at], code_of_slot.take(slots[at])), in_blocks(len(slots))
    )
    return slots, _texts(distinct[order].view(np.uint8), lengths[order])


def _slots(words: NDArray) -> tuple[NDArray, NDArray]:
    """Each cell's slot in a hash table, and the table.

    pandas and Arrow probe for one cell after another, and wait for memory each time once their
    table outgrows the cache. Here all cells are written, the last one keeps the slot, and those
    that lost theirs try again in a further table.
    """
    slots = np.empty(words.shape[1], dtype=np.int32)
    tables: list[NDArray] = []
    waiting, size = None, len(slots) // 12
    for attempt in itertools.count(1):
        bits, count = max(size.bit_length(), 4), words.shape[1]
        table = np.zeros((len(words), 2**bits), dtype=WORD)
        own = slots if waiting is None else np.empty(count, dtype=np.int32)
        for block in in_blocks(count):
            own[block] = at = _hashes(words[:, block], attempt, bits)
            for kept, word in zip(table, words[:, block], strict=True):
                kept[at] = word
        lost = np.concatenate(_on_all_cores(partial(_lost, table, own, words), in_blocks(count)))
        if waiting is not None:
            slots[waiting] = own + sum(earlier.shape[1] for earlier in tables)
        tables.append(table)
        if not len(lost):
            break
        waiting, words = lost if waiting is None else waiting[lost], words[:, lost]
        size = len(lost) if 2 * len(lost) > count else len(lost) // 4
    return slots, np.concatenate(tables, axis=1)


def _lost(table: NDArray, slots: NDArray, words: NDArray, block: slice) -> NDArray:
    return block.start + np.flatnonzero((table.take(slots[block], 1) != words[:, block]).any(0))


def _hashes(words: NDArray, attempt: int, bits: int) -> NDArray:
    mixer = np.uint64(pow(_MIXER, attempt, 2**64))
    hashes = np.zeros(words.shape[1], dtype=np.uint64)
    for word in words:
        hashes += word
        hashes *= mixer
        hashes ^= hashes >> np.uint64(32)
    hashes *= mixer
    return (hashes >> np.uint64(64 - bits)).view(np.int64)


def _texts(padded: NDArray, lengths: NDArray) -> NDArray:
    """One decoding of all the cells, with a NUL after each, is far quicker than one of each."""
    ended = np.pad(padded, ((0, 0), (0, 1)))
    joined = ended[np.arange(ended.shape[1]) <= lengths[:, None]].tobytes().decode()
    return np.array(joined.split("\0")[:-1], dtype=object)
