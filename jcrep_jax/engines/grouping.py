"""Sorting nodes into groups of similar ones, by repeated splits along the widest direction."""

import heapq

import numpy as np
from numpy.typing import NDArray

_MOST_LOOKED_AT = 20_000


def split_into_groups(
    features: NDArray, runs: list[NDArray], side: int, n_groups: int
) -> list[NDArray]:
    """Split the runs of nodes until there are `n_groups` or none is longer than `side`.

    Cuts fall on multiples of `side`, so the groups fill no more blocks than the runs did.
    """
    features = np.divide(
        features, features.max(initial=0) or 1, out=np.empty(features.shape, np.float32)
    )
    finished: list[NDArray] = []
    waiting: list[tuple[float, int, NDArray, NDArray]] = []

    def add(nodes: NDArray) -> None:
        if len(nodes) <= side:
            finished.append(nodes)
            return
        sample = features.take(nodes[:: max(1, len(nodes) // _MOST_LOOKED_AT)], axis=0)
        sample -= np.ones(len(sample), np.float32) @ sample / len(sample)
        covariance = sample.T @ sample / len(sample)
        spread = len(nodes) * float(np.trace(covariance))
        heapq.heappush(waiting, (-spread, int(nodes[0]), nodes, covariance))

    for run in filter(len, runs):
        add(run)
    while waiting and len(finished) + len(waiting) < n_groups:
        *_, nodes, covariance = heapq.heappop(waiting)
        widest = np.linalg.eigh(covariance)[1][:, -1]
        in_head = _head(
            features.take(nodes, axis=0) @ (widest if widest.sum() < 0 else -widest), side
        )
        add(nodes.compress(in_head))
        add(nodes.compress(~in_head))
    return finished + [entry[2] for entry in waiting]


def _head(position: NDArray, side: int) -> NDArray:
    """Which of the points lie before the cut that leaves the least spread."""
    ordered, n = np.sort(position), len(position)
    sums = np.cumsum(np.add.reduceat(ordered, np.arange(0, n, side), dtype=float))
    cuts = np.arange(side, n, side)
    gains = (sums[:-1] - sums[-1] * cuts / n) ** 2 / (cuts * (n - cuts.astype(float)))
    # Identical nodes are halved, or each split would shave off a single block.
    cut = cuts[np.argmax(gains) if ordered[0] < ordered[-1] else len(cuts) // 2]
    in_head = position < ordered[cut]
    in_head[np.flatnonzero(position == ordered[cut])[: cut - np.count_nonzero(in_head)]] = True
    return in_head
