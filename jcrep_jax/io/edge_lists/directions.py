"""A column that says of each row which way its tie goes."""

import re

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.io.common import column_names
from jcrep_jax.io.common.columns import Columns
from jcrep_jax.io.common.label_cells import cell_text, factorize_cells
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.end_columns import name_evidence
from jcrep_jax.io.end_columns.candidates import Ends
from jcrep_jax.labels import counted

_NAMES = ("type", "direction", "directionality", "directed")
_MUTUAL = frozenset(["mutual", "both", "reciprocal", "bidirectional", "two-way", "both ways"])
_GIVEN = re.compile(r"giv(e|es|en|ing)|gave|sen[dt]|out(going)?|initiated?")
_RECEIVED = re.compile(r"receiv(e|es|ed|ing)|in(coming)?")
DIRECTIONS = _MUTUAL | {"undirected", "directed", "one-way", "one way", "unidirectional"}


def reversed_rows(columns: Columns, ends: Ends, log: Log) -> tuple[int, NDArray] | None:
    """A log of focal animals says whether each gave or received. Also gives that column."""
    at, focal = column_names.find_name(columns.names, "direction"), columns.names[ends.source]
    if at is None or not {"focal", "subject", "ego"} & set(name_evidence.words(focal)):
        return None
    codes, labels = columns.labels(at, Log())
    words = [cell_text(label).lower() for label in labels]
    if not all(_GIVEN.fullmatch(x) or _RECEIVED.fullmatch(x) or x in _MUTUAL for x in words):
        return None
    back = np.array([bool(_RECEIVED.fullmatch(word)) for word in words])[codes]
    if not back.any():
        return None
    log.note(
        f"By column {columns.names[at]!r}, {counted(int(back.sum()), 'tie')} ran to {focal!r}."
    )
    return at, back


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
