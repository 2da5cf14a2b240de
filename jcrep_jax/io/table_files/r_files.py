"""R's .rds and .RData files: the matrices and data frames in them, also inside lists."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jcrep_jax.errors import InputError, import_extra
from jcrep_jax.io.common.options import Log, Options
from jcrep_jax.io.table_files.damage import damage_refused

_GRAPH_CLASSES = ("igraph", "network")


def read(data: bytes, options: Options, log: Log) -> dict[str, pd.DataFrame]:
    rdata = import_extra("rdata", "r", "Reading R's data files")
    constructors = {**rdata.conversion.DEFAULT_CLASS_MAP, **dict.fromkeys(_GRAPH_CLASSES, _nothing)}
    with damage_refused("R data file"), warnings.catch_warnings():
        # The library warns of each class that it has no type for, and gives its plain content.
        warnings.simplefilter("ignore")
        parsed = rdata.parser.parse_data(data, extension=".rda" if data[:2] == b"RD" else ".rds")
        content = rdata.conversion.convert(
            parsed, constructors, default_encoding=options.encoding or "utf-8"
        )
        # One object at the top needs no name in front of its parts.
        if isinstance(content, Mapping) and len(content) == 1:
            inner = next(iter(content.values()))
            content = inner if isinstance(inner, Mapping) else content
        tables = dict(_tables("", content))
    if not tables:
        raise InputError(
            "There is no matrix or data frame in this R file. Save a graph as one, with "
            "igraph::as_data_frame or as.matrix."
        )
    return tables


def _nothing(*_: object) -> None:
    """A graph's inner arrays are no tables of ties."""


def _tables(name: str, value: Any) -> Iterator[tuple[str, pd.DataFrame]]:
    if isinstance(value, pd.DataFrame):
        numbered = pd.api.types.is_integer_dtype(value.index.dtype)
        frame = (
            value.reset_index(drop=True)
            if numbered
            else value.set_axis(list(map(str, value.index)))
        )
        yield name, frame.set_axis(list(map(str, frame.columns)), axis=1)
    elif isinstance(value, Mapping | list):
        parts = value.items() if isinstance(value, Mapping) else enumerate(value, 1)
        for key, part in parts:
            yield from _tables(f"{name}${key}" if name else str(key), part)
    elif getattr(value, "ndim", 0) == 2:
        yield name, _matrix_frame(value)
    elif getattr(value, "ndim", 0) == 3:
        # RSiena keeps its waves along the last axis.
        waves = _axis_names(value, 2) or range(1, value.shape[2] + 1)
        yield from _tables(name, {wave: value[:, :, at] for at, wave in enumerate(waves)})


def _matrix_frame(value: Any) -> pd.DataFrame:
    cells = getattr(value, "data", value) if hasattr(value, "dims") else value
    if np.ma.isMaskedArray(cells):
        cells = np.ma.filled(cells.astype(float), np.nan)
    rows, columns = _axis_names(value, 0), _axis_names(value, 1)
    if cells.shape[0] == cells.shape[1] > 2:
        rows, columns = rows or columns, columns or rows
    return pd.DataFrame(cells, index=rows, columns=columns)


def _axis_names(value: Any, axis: int) -> list[str] | None:
    """A matrix with names arrives as an xarray."""
    if hasattr(value, "dims") and value.dims[axis] in value.coords:
        return list(map(str, value.coords[value.dims[axis]].values))
    return None
