"""Parquet and Feather files, through pyarrow."""

import pandas as pd

from jcrep_jax.errors import import_extra
from jcrep_jax.io import limits
from jcrep_jax.io.layout import Layout
from jcrep_jax.io.load.bytes import damage_refused
from jcrep_jax.io.log import Log


def read(data: bytes, layout: Layout, log: Log) -> dict[str, pd.DataFrame]:
    return {"": _feather(data) if data.startswith(b"ARROW1") else _parquet(data)}


def _parquet(data: bytes) -> pd.DataFrame:
    parquet = import_extra("pyarrow.parquet", "parquet", "Reading Parquet")
    arrow = import_extra("pyarrow", "parquet", "Reading Parquet")
    with damage_refused("Parquet file", arrow.ArrowException):
        file = parquet.ParquetFile(arrow.BufferReader(data))
        about = file.metadata
        limits.check_cells(about.num_rows, about.num_columns)
        sizes = (about.row_group(at).total_byte_size for at in range(about.num_row_groups))
        limits.check_unpacked(sum(sizes), len(data))
        table = file.read(use_threads=False)
        # Each column is freed once it is converted, so that a large table is never held twice.
        frame = table.to_pandas(
            integer_object_nulls=True, split_blocks=True, self_destruct=True, use_threads=False
        )
    arrow.default_memory_pool().release_unused()
    return frame


def _feather(data: bytes) -> pd.DataFrame:
    arrow = import_extra("pyarrow", "parquet", "Reading Feather")
    with damage_refused("Feather file", arrow.ArrowException):
        file, batches, size = arrow.ipc.open_file(arrow.BufferReader(data)), [], 0
        for at in range(file.num_record_batches):
            batches.append(file.get_batch(at))
            limits.check_unpacked(size := size + batches[-1].nbytes, len(data))
        return arrow.Table.from_batches(batches, file.schema).to_pandas(integer_object_nulls=True)
