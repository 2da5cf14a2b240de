"""The larger communities into which a result's own fall."""

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.network import Network
from jcrep_jax.network.partitions import members_by_group
from jcrep_jax.network.views import group_codes, layers_of


def coarse_labels(net: Network, main: NDArray) -> NDArray:
    """From each node's main community, or −1. In each group, the largest is numbered 0."""
    k, groups = main.max() + 1, group_codes(net)
    tied = np.zeros((groups.max() + 1) * k * k)
    for layer in layers_of(net):
        i, j = layer.sources, layer.targets
        placed = (main[i] >= 0) & (main[j] >= 0)
        i, j = i[placed], j[placed]
        once = np.where(layer.tie_states(j, i) == 1, 0.5, 1)  # A mutual pair is one observation.
        tied += np.bincount(
            (groups[i].astype(np.intp) * k + main[i]) * k + main[j], once, len(tied)
        )
    coarse = np.full(len(main), -1)
    for members, own in zip(
        members_by_group(groups), tied.reshape(groups.max() + 1, k, k), strict=True
    ):
        if len(members := members[main[members] >= 0]):
            labels = _by_modularity(own + own.T)[main[members]]
            coarse[members] = np.argsort(np.argsort(-np.bincount(labels), kind="stable"))[labels]
    return coarse


def _by_modularity(tied: NDArray) -> NDArray:
    """Merge the two communities that raise modularity most, for as long as any do."""
    shares, labels = tied / max(tied.sum(), 1), np.arange(len(tied))
    gains = shares - np.outer(shares.sum(axis=1), shares.sum(axis=1))
    np.fill_diagonal(gains, -np.inf)
    while gains.max() > 1e-12:
        kept, gone = np.unravel_index(gains.argmax(), gains.shape)
        gains[kept] = gains[:, kept] = gains[kept] + gains[gone]
        gains[gone] = gains[:, gone] = -np.inf
        labels[labels == gone] = kept
    return labels
