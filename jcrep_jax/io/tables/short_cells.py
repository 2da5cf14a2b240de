"""Millions of short cells as codes into their distinct texts, without a str for each cell."""

import itertools

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.network.pairs import in_blocks

WORD = np.dtype("<u8")
"""Eight bytes of a cell's UTF-8, padded with zeros."""
_MIXER = 0x9E3779B97F4A7C15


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
    for block in in_blocks(len(slots)):
        slots[block] = code_of_slot.take(slots[block])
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
        lost = np.concatenate(
            [
                block.start + np.flatnonzero((table.take(own[block], 1) != words[:, block]).any(0))
                for block in in_blocks(count)
            ]
        )
        if waiting is not None:
            slots[waiting] = own + sum(earlier.shape[1] for earlier in tables)
        tables.append(table)
        if not len(lost):
            break
        waiting, words = lost if waiting is None else waiting[lost], words[:, lost]
        size = len(lost) if 2 * len(lost) > count else len(lost) // 4
    return slots, np.concatenate(tables, axis=1)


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
