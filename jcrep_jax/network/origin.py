"""Where a network came from."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd


class PairColumns(NamedTuple):
    """Few users ask for the `table`, and typing its cells takes time."""

    names: list[str]
    table: Callable[[], pd.DataFrame]


@dataclass(frozen=True)
class Origin:
    """Only the warnings are saved with a result.

    Attributes:
        files: all that were read, which no output may replace.
        account: for each reading option that was given, a sentence for a paper's methods.
        warnings: the reader's doubts.
        layout: the options that repeat the reading.
        pair_attributes: the pairs' own columns.
    """

    files: tuple[Path, ...] = ()
    account: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    layout: dict[str, Any] = field(default_factory=dict)
    pair_attributes: PairColumns | None = None
