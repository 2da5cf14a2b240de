"""What the Pajek and UCINET readers share: words with their lines, and ties collected from them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io.draft import TieRows
from jcrep_jax.io.label_cells import tidy
from jcrep_jax.io.layout import Layout, flag
from jcrep_jax.io.log import Log
from jcrep_jax.io.value_cells import PRESENT_MARK, tie_values

Row = tuple[int, list[str]]
"""A line's number and its words."""
_WORD = re.compile(r"""\"([^"]*)"|'([^']*)'(?!\S)|(\S+)""")
_WORD_BETWEEN_COMMAS = re.compile(r"""\"([^"]*)"|'([^']*)'(?![^\s,])|([^\s,]+)""")
_UCINET_MISSING = 1e37


def words(line: str, *, commas: bool = False) -> list[str]:
    """Split at spaces, and at commas on request, but not inside quotes."""
    if '"' not in line and "'" not in line:
        return (line.replace(",", " ") if commas else line).split()
    return ["".join(groups) for groups in (_WORD_BETWEEN_COMMAS if commas else _WORD).findall(line)]


def whole_number(word: str, line: int) -> int:
    if not (word.isdecimal() and len(word) < 19):
        raise InputError(f"Expected a whole number on line {line}, but found {word[:40]!r}.")
    return int(word)


def position(word: str, n: int, line: int) -> int:
    """A node's number, which counts from 1, as a position."""
    if not 1 <= (number := whole_number(word, line)) <= n:
        raise InputError(f"Node {word} on line {line} is not among the nodes 1 to {n}.")
    return number - 1


def values_of(cells: Sequence[str] | NDArray, lines: NDArray, layout: Layout, log: Log) -> NDArray:
    if layout.names_weight:
        raise InputError(f"This form has no column for {flag('weight')} to name.")
    values = tie_values(
        np.array(cells, dtype=object),
        lambda at, cell: f"The value {cell!r} on line {lines[at]} is not a number.",
        layout,
        log,
    )
    values[(values > _UCINET_MISSING) & (values < PRESENT_MARK)] = np.nan
    return values


def flatten(rows: Sequence[Row], expected: int) -> tuple[list[str], NDArray]:
    """The words of a matrix whose rows may be wrapped, with the line of each."""
    cells = [word for _, row in rows for word in row]
    if len(cells) != expected:
        where = f", up to line {rows[-1][0]}," if rows else ""
        raise InputError(f"The matrix{where} has {len(cells):,} entries instead of {expected:,}.")
    return cells, np.array([line for line, row in rows for _ in row], dtype=np.int64)


def matrix_ties(
    sources: NDArray, targets: NDArray, values: NDArray, lines: NDArray, both_ways: bool = False
) -> TieRows:
    ties = TieRows(sources, targets, values, both_ways, lambda at: f"line {lines[at]}")
    return ties.rows(np.flatnonzero(values != 0))


def distinct_labels(names: Sequence[str], log: Log) -> list[str]:
    """Repeated names are told apart by their numbers, which is what these forms go by."""
    labels = [tidy(name) or str(at + 1) for at, name in enumerate(names)]
    repeated = {label for label, count in Counter(labels).items() if count > 1}
    if repeated:
        log.warn(f"Repeated names, such as {min(repeated)!r}, got their node's number appended.")
    return [
        f"{label} ({at + 1})" if label in repeated else label for at, label in enumerate(labels)
    ]


@dataclass
class TieList:
    """Ties gathered one at a time."""

    rows: list[tuple[int, int, bool, int]] = field(default_factory=list)
    weights: list[str] = field(default_factory=list)

    def add(self, source: int, target: int, weight: str, both_ways: bool, line: int) -> None:
        self.rows.append((source, target, both_ways, line))
        self.weights.append(weight)

    def ties(self, layout: Layout, log: Log) -> TieRows:
        sources, targets, both_ways, lines = np.array(self.rows, dtype=np.int64).reshape(-1, 4).T
        values = values_of(self.weights, lines, layout, log)
        if (missing := np.isnan(values)).any() and not layout.codes:
            log.warn(f"Ties without a value, first on line {lines[missing][0]}, are unobserved.")
        return TieRows(sources, targets, values, both_ways > 0, lambda at: f"line {lines[at]}")
