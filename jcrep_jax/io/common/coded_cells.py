"""Columns held as small integers, so that a large table needs no object for each cell."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.network.pairs import in_blocks


@dataclass(frozen=True)
class CodedColumns:
    """Acts as a list of columns of text, and spells out only those that are asked for."""

    codes: NDArray
    texts: NDArray

    def __len__(self) -> int:
        return self.codes.shape[1]

    def __getitem__(self, at: int) -> NDArray:
        return self.texts[self.codes[:, at]]

    def __iter__(self) -> Iterator[NDArray]:
        return map(self.__getitem__, range(len(self)))


def present(numbers: NDArray, count: int, lowest: int = 0) -> NDArray:
    """Which of the `count` whole numbers from `lowest` up occur."""
    found = np.zeros(count, dtype=bool)
    for block in in_blocks(len(numbers)):
        found[np.subtract(numbers[block], lowest, dtype=np.int64)] = True
    return found


def ranks(numbers: NDArray, among: NDArray, lowest: int = 0) -> NDArray:
    """Each number's position among those that `present` found."""
    rank, found = np.cumsum(among, dtype=np.int32) - 1, np.empty(len(numbers), dtype=np.int32)
    for block in in_blocks(len(numbers)):
        found[block] = rank.take(np.subtract(numbers[block], lowest, dtype=np.int64))
    return found


def first_come(codes: NDArray, count: int) -> tuple[NDArray, NDArray]:
    """Codes below `count` renumbered in the order of their first rows, and those rows."""
    first = np.full(count, len(codes), dtype=np.int32)
    first[codes[::-1]] = np.arange(len(codes), dtype=np.int32)[::-1]
    rows = np.sort(first[first < len(codes)])
    first[codes[rows]] = np.arange(len(rows))
    return first[codes], rows
