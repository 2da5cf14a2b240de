"""Packing groups into blocks, so that the tiles which hold their pairs cover little else."""

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.network.partitions import members_by_group

NO_NODE = -1
_TILE_OVERHEAD = 500  # in pairs


def pack_groups(group: NDArray, folds: list[NDArray], widest: int) -> NDArray:
    """Blocks × side. A large group has blocks of its own, and small ones share."""
    sizes = np.bincount(group)

    def cost(side: int) -> float:
        n_blocks = -(-sizes[sizes > side] // side)
        small = sizes[sizes <= side]
        n_tiles = (n_blocks * (n_blocks + 1) // 2).sum() + (1 / (side // small)).sum()
        return float(n_tiles * (side**2 + _TILE_OVERHEAD))

    side = min(range(8, widest + 1, 8), key=cost)
    by_fold = np.concatenate(folds)
    runs = [by_fold[places] for places in members_by_group(group[by_fold])]
    parts, used = [], 0
    for run in sorted(runs, key=len, reverse=True):
        if used % side + len(run) > side:
            parts.append(np.full(-used % side, NO_NODE))
            used += -used % side
        parts.append(run)
        used += len(run)
    parts.append(np.full(-used % side, NO_NODE))
    return np.concatenate(parts).reshape(-1, side).astype(np.int32)


def tiles_of_groups(group: NDArray, block_nodes: NDArray) -> tuple[NDArray, NDArray]:
    """The rows and columns, in order, of the tiles whose two blocks share a group."""
    block = np.nonzero(block_nodes != NO_NODE)[0]
    keys = []
    for places in members_by_group(group[block_nodes[block_nodes != NO_NODE]]):
        first, last = block[places[[0, -1]]]
        rows, columns = np.triu_indices(last - first + 1)
        keys.append((first + rows) * len(block_nodes) + first + columns)
    return np.divmod(np.unique(np.concatenate(keys)), len(block_nodes))
