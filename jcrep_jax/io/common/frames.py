"""The tables of polars and Arrow as DataFrames, without importing either."""

import sys
from typing import Any

import pandas as pd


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
