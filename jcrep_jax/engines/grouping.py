"""Sorting nodes into groups of similar ones, by repeated splits along the widest direction."""

import heapq

import numpy as np
from numpy.typing import NDArray


def split_into_groups(
    features: NDArray, runs: list[NDArray], side: int, n_groups: int
) -> list[NDArray]:
    """Split the runs of nodes until there are `n_groups` or none is longer than `side`.

    Cuts fall on multiples of `side`, so the groups fill no more blocks than the runs did.
    """
    finished: list[NDArray] = []
    waiting: list[tuple[float, int, NDArray]] = []

    def add(nodes: NDArray) -> None:
        if len(nodes) <= side:
            finished.append(nodes)
        else:
            spread = len(nodes) * float(_thinned(features, nodes).var(axis=0).sum())
            heapq.heappush(waiting, (-spread, int(nodes[0]), nodes))

    for run in filter(len, runs):
        add(run)
    while waiting and len(finished) + len(waiting) < n_groups:
        nodes = heapq.heappop(waiting)[2]
        widest = np.linalg.eigh(np.atleast_2d(np.cov(_thinned(features, nodes).T)))[1][:, -1]
        position = features[nodes] @ (widest if widest.sum() < 0 else -widest)
        order = np.argsort(position)
        cuts = np.arange(side, len(nodes), side)
        head_sums = np.cumsum(position[order] - position.mean())[cuts - 1]
        gains = head_sums**2 / (cuts * (len(nodes) - cuts.astype(float)))
        # Identical nodes are halved, or each split would shave off a single block.
        cut = cuts[np.argmax(gains) if np.ptp(position) else len(cuts) // 2]
        add(np.sort(nodes[order[:cut]]))
        add(np.sort(nodes[order[cut:]]))
    return finished + [nodes for _, _, nodes in waiting]


def _thinned(features: NDArray, nodes: NDArray) -> NDArray:
    return features[nodes[:: max(1, len(nodes) // 20_000)]]
