"""The cells of a matrix with the names around them, and how those names are compared."""

import re
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field

from numpy.typing import NDArray

from jcrep_jax.io.common.label_cells import cell_text


@dataclass(frozen=True)
class Block:
    """The cells of a matrix, with the names that it has."""

    cells: NDArray
    rows: Sequence[Hashable] | None
    columns: Sequence[Hashable] | None
    place: Callable[[int], str]
    separator: str | None = None
    beside: dict[Hashable, NDArray] = field(default_factory=dict)
    """Columns that describe the rows' nodes."""
    by_respondent: bool = False
    """Whether it is a survey's question, with a row for each who answered."""


def loose_name(name: Hashable) -> str:
    """A name as it survives R's `make.names`, in any case."""
    return re.sub(r"^x(?=[\d.])", "", re.sub(r"\W", ".", cell_text(name).strip().casefold()))


def is_numbering(names: Sequence[Hashable]) -> bool:
    """Whether names only count, as R's V1, V2, ... and pandas' 0, 1, ... do."""
    texts = list(map(cell_text, names))
    return any(
        all(text == f"{prefix}{at}" for at, text in enumerate(texts, start))
        for prefix, start in (("V", 1), ("X", 1), ("", 1), ("", 0))
    )
