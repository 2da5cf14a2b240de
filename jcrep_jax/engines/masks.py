"""The pairs that each tile leaves out, as bits: eight rows to a byte, and transposed too."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.arrays import rounded_up

_NO_MASK, _DIAGONAL_MASK, FULL_MASK = range(3)


def build_masks(
    block_nodes: NDArray,
    tiles: tuple[NDArray, NDArray],
    hidden_cells: list[NDArray],
    apart: Callable[[NDArray, NDArray], NDArray] | None,
) -> tuple[NDArray, NDArray]:
    """The masks, and which of them each tile has. Most tiles share the first two."""
    (n_blocks, side), (rows, columns) = block_nodes.shape, tiles
    mask_of_tile = np.where(rows == columns, _DIAGONAL_MASK, _NO_MASK)
    masks = np.zeros((3, 2, side // 8, side), np.uint8)
    masks[_DIAGONAL_MASK] = np.packbits(np.eye(side, dtype=bool), axis=0, bitorder="little")
    masks[FULL_MASK] = 255
    first, second = np.concatenate(hidden_cells), np.concatenate(hidden_cells[::-1])
    (row, row_seat), (column, column_seat) = np.divmod(first, side), np.divmod(second, side)
    keys = np.minimum(row, column).astype(np.int64) * n_blocks + np.maximum(row, column)
    tile = np.searchsorted(rows.astype(np.int64) * n_blocks + columns, keys)
    masked = np.unique(tile) if apart is None else np.arange(len(rows))
    # Rounding the number of masks up lets folds, and a small network itself, share a compilation.
    if room := min(len(rows), max(rounded_up(len(masked), 1), len(rows) == 1)):
        masks = np.concatenate(
            [masks, masks[np.pad(mask_of_tile[masked], (0, room - len(masked)))]]
        )
        mask_of_tile[masked] = 3 + np.arange(len(masked))
    bit = (1 << row_seat % 8).astype(np.uint8)
    for orientation, here in enumerate((row <= column, row >= column)):
        place: Any = (mask_of_tile[tile[here]], orientation, row_seat[here] // 8, column_seat[here])
        np.bitwise_or.at(masks, place, bit[here])
    if apart is not None:
        for number in masked:
            gone = apart(block_nodes[rows[number], :, None], block_nodes[columns[number], None])
            masks[mask_of_tile[number]] |= np.packbits([gone, gone.T], axis=1, bitorder="little")

    return masks, mask_of_tile
