"""Each node's nearest others in its group."""

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.network.partitions import members_by_group

_MOST_AXES = 6  # With more, a tree is little faster than trying every pair.


def nearest_others(positions: NDArray, group: NDArray, count: int) -> NDArray:
    """Nodes × `count`, nearest first. Where a group runs out, a node's row is padded with itself.

    The search is approximate, which is several times faster and harms no caller.
    """
    from scipy.spatial import KDTree

    if positions.shape[1] > _MOST_AXES:
        positions = positions @ np.linalg.eigh(np.cov(positions.T))[1][:, -_MOST_AXES:]
    nearest = np.repeat(np.arange(len(positions), dtype=np.int32)[:, None], count, axis=1)
    for members in members_by_group(group):
        if (reach := min(count, len(members) - 1)) > 0:
            tree = KDTree(positions[members])
            # In the tree's own order, each search finds the last one's leaves in the cache.
            found = tree.query(tree.data[tree.indices], reach + 1, eps=1.0)[1]
            nearest[members[tree.indices], :reach] = members[found[:, 1:]]
    return nearest
