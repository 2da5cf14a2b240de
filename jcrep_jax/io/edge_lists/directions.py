"""A column that says of each row whether its tie goes both ways."""

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.io.common import column_names
from jcrep_jax.io.common.columns import Columns
from jcrep_jax.io.common.label_cells import cell_text, factorize_cells

_NAMES = ("type", "direction", "directionality", "directed")
_MUTUAL = frozenset(["mutual", "both", "reciprocal", "bidirectional", "two-way", "both ways"])
DIRECTIONS = _MUTUAL | {"undirected", "directed", "one-way", "one way", "unidirectional"}


def rows_both_ways(
    columns: Columns, used: tuple[int, ...], sources: NDArray, targets: NDArray
) -> NDArray | bool:
    """Two mutual rows for one pair are its two ties, where undirected ones are a repeat."""
    found: NDArray | bool = False
    for name in _NAMES:
        at = column_names.find_name(columns.names, name)
        if at is None or at in used or columns.cells(at, slice(1)).dtype != object:
            continue
        codes, cells = factorize_cells(columns.values[at])
        words = [cell_text(cell).strip().lower() for cell in cells]
        # As a type, "both" may mean two kinds of tie.
        of_mutual = _MUTUAL - {"both"} if name == "type" else _MUTUAL
        if (mutual := np.array([word in of_mutual for word in words])[codes]).any():
            n = np.int64(max(sources.max(), targets.max()) + 1)
            mutual &= ~np.isin(targets * n + sources, (sources * n + targets)[mutual])
        found = found | mutual | np.array([word == "undirected" for word in words])[codes]
    return found
