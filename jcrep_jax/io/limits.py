"""Sizes that are refused before anything of that size is built."""

from jcrep_jax.errors import InputError
from jcrep_jax.memory import require_memory

MAX_NODES = 50_000_000
MAX_CELLS = 400_000_000
MAX_LAYERS = 1_000
MAX_NODES_BY_PAIR = 20_000  # Beyond, pairs' own columns are not kept. A covariate is N × N.
MAX_UNPACKED_BYTES = 8 * 2**30
# A sparse matrix written out in full packs several hundredfold, so the ratio alone proves nothing.
FREELY_UNPACKED_BYTES = 256 * 2**20
MAX_PACKING_RATIO = 100
_BYTES_PER_NODE = 200
_BYTES_PER_CELL = 32


def check_nodes(count: int) -> None:
    if not 0 <= count <= MAX_NODES:
        raise InputError(f"{count:,} nodes are declared; the limit is {MAX_NODES:,}.")
    _check_memory(count * _BYTES_PER_NODE, f"{count:,} nodes")


def check_cells(rows: int, columns: int) -> None:
    table = f"{rows:,} × {columns:,} cells"
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"A table of {table} is over the limit of {MAX_CELLS:,}. Give a large network as an "
            "edge list or a sparse matrix."
        )
    _check_memory(rows * columns * _BYTES_PER_CELL, table)


def check_layers(nodes: int, layers: int) -> None:
    if layers > MAX_LAYERS:
        raise InputError(f"That would make {layers:,} layers; the limit is {MAX_LAYERS:,}.")
    _check_memory(nodes * layers * 8, f"{layers:,} layers of {nodes:,} nodes")


def check_unpacked(unpacked: int, packed: int) -> None:
    limit = min(max(FREELY_UNPACKED_BYTES, MAX_PACKING_RATIO * packed), MAX_UNPACKED_BYTES)
    if unpacked > limit:
        raise InputError(
            f"The archive unpacks to more than {limit // 2**20:,} MiB, the limit for its size. "
            "If it is sound, unpack it yourself and read the result."
        )


def _check_memory(needed: int, what: str) -> None:
    require_memory(needed, f"Reading {what}", "That is over this machine's limit.")
