"""Matrix Market files, whose nodes are numbered from 1.

The entries go through the delimited reader, which names the line of a fault. `scipy.io.mmread`
allocates whatever size the file declares and cannot read Network Repository's headers.
"""

import re

import numpy as np

from jcrep_jax.errors import InputError
from jcrep_jax.io.common import limits
from jcrep_jax.io.common.codes import decoded
from jcrep_jax.io.common.draft import Draft, TieRows
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.common.number_cells import parse_numbers
from jcrep_jax.io.common.options import Options
from jcrep_jax.io.tables.cell_grid import Grid
from jcrep_jax.io.tables.delimited import read_grid

_HEAD = re.compile(
    r"\s*%%?MatrixMarket\s+matrix\s+(coordinate|array)\s+(\w+)[ \t]*([\w-]*).*\n"
    r"(?:\s*+%.*+)*+\s*+([0-9]{1,18})[ \t]+([0-9]{1,18})(?:[ \t]+([0-9]{1,18}))?[ \t]*(?=\n|\Z)",
    re.IGNORECASE,
)


def read(text: str, options: Options, log: Log) -> Draft:
    options.refuse_for_matrix()
    head = _HEAD.match(text)
    if not head or (head[1].lower() == "coordinate") != bool(head[6]):
        raise InputError("The Matrix Market header on line 1, or the line of sizes, is damaged.")
    field, symmetry, n = head[2].lower(), head[3].lower() or "general", int(head[4])
    if field == "complex" or symmetry not in ("general", "symmetric"):
        raise InputError(f"The matrix on line 1 is {field} {symmetry}, which is no network.")
    if n != int(head[5]):
        raise InputError(f"The matrix has {n} rows and {head[5]} columns, but must be square.")
    limits.check_nodes(n)
    symmetric = symmetry == "symmetric"
    expected = int(head[6]) if head[6] else n * (n + 1) // 2 if symmetric else n * n
    body = "\n" * head[0].count("\n") + text[head.end() :]
    grid = read_grid(body, Options(separator=" "), Log())
    if grid.height != expected:
        raise InputError(f"The file declares {expected:,} entries, but holds {grid.height:,}.")
    if head[6]:
        sources, targets = (_positions(grid, at, n, log) for at in (0, 1))
        values = _column(grid, 2, log) if field != "pattern" else None
    else:
        targets, sources = np.triu_indices(n) if symmetric else np.divmod(np.arange(n * n), n)
        values = _column(grid, 0, log)
    values = None if values is None else decoded(values, options)
    ties = TieRows(sources, targets, values, symmetric, grid.place)
    if values is not None:
        ties = ties.rows(np.flatnonzero(values != 0))
    return Draft([str(at + 1) for at in range(n)], {"": ties}, numbered=True)


def _column(grid: Grid, position: int, log: Log) -> np.ndarray:
    if not grid.height:
        return np.zeros(0)
    blank = grid.cells[:, position] == "" if position < grid.width else np.ones(1, dtype=bool)
    if blank.any():
        raise InputError(f"The entry on {grid.place(int(blank.argmax()))} is incomplete.")
    return parse_numbers(
        grid.cells[:, position],
        lambda row, cell: f"{cell!r} on {grid.place(row)} is not a number.",
        log,
    )


def _positions(grid: Grid, position: int, n: int, log: Log) -> np.ndarray:
    numbers = _column(grid, position, log)
    if (bad := ~((numbers >= 1) & (numbers <= n) & (numbers == np.floor(numbers)))).any():
        raise InputError(f"The entry on {grid.place(int(bad.argmax()))} is not within 1 to {n}.")
    return numbers.astype(np.int64) - 1
