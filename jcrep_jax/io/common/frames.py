"""DataFrames: from polars, Arrow or records, and what a file says beside its cells."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

from jcrep_jax.io.common import limits
from jcrep_jax.io.common.log import Log


@dataclass(frozen=True)
class About:
    """Kept in a frame's `attrs`.

    Attributes:
        first_row: the number from which its file counts rows.
        captions: the columns' longer names, such as a question.
        log: what is to be told if this table is the one that is read.
    """

    first_row: int = 0
    captions: tuple[str, ...] = ()
    log: Log | None = None

    @classmethod
    def of(cls, frame: pd.DataFrame) -> Self:
        return frame.attrs.get(cls, cls())

    def on(self, frame: pd.DataFrame) -> pd.DataFrame:
        frame.attrs[About] = self
        return frame

    def __deepcopy__(self, memo: object) -> Self:
        return self  # pandas copies `attrs` for every column that is taken.


def records_frame(
    records: Sequence[Mapping[Any, object]], dtype: type | None = None
) -> pd.DataFrame:
    limits.check_cells(len(records), len({key for record in records for key in record}))
    return pd.DataFrame(records, dtype=dtype)


def is_a(x: object, module: str, *kinds: str) -> bool:
    # An object of a library that was never imported cannot exist.
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(x, tuple(getattr(loaded, kind) for kind in kinds))


def as_frame(x: Any) -> Any:
    """Anything else stays as it is. Whole numbers with gaps stay whole, so long ids stay apart."""
    if is_a(x, "pyarrow", "Table", "RecordBatch"):
        return x.to_pandas(integer_object_nulls=True)
    if is_a(x, "polars", "LazyFrame"):
        x = x.collect()
    if not is_a(x, "polars", "DataFrame"):
        return x
    return pd.DataFrame(
        {
            column.name: column.to_numpy()
            if column.dtype.is_float() or (column.dtype.is_integer() and not column.null_count())
            else pd.Series(column.to_list(), dtype=object)
            for column in x.get_columns()
        }
    )
