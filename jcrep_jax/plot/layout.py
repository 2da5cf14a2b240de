"""Which nodes of a network to draw, and where. Places run from −1 to 1."""

import numpy as np
from numpy.typing import NDArray

_MOST_STEPS, _FEWEST_STEPS, _WORK = 200, 40, 1.2e8  # pairs × steps
_MOST_ON_A_CIRCLE = 12
_ROWS_AT_ONCE = 64  # Their distances then stay in the processor's cache.


def by_standing(degrees: NDArray, community: NDArray) -> NDArray:
    """An order whose start holds the same top share of every community, so none is crowded out."""
    standing = np.empty(len(degrees))
    for c in np.unique(community):
        members = np.flatnonzero(community == c)
        ranked = members[np.argsort(-degrees[members], kind="stable")]
        standing[ranked] = np.arange(len(members)) / len(members)
    return np.lexsort((-degrees, standing))


def by_communities(ties: NDArray, shares: NDArray) -> NDArray:
    """A force layout in which each node is also drawn to its communities' places."""
    weights = shares**2 / np.maximum((shares**2).sum(axis=1, keepdims=True), 1e-12)
    home = weights @ _homes(weights.sum(axis=0))
    pull = ties / np.sqrt(np.outer(*[ties.sum(axis=1) + 1] * 2))
    if shares.shape[1] > _MOST_ON_A_CIRCLE:  # Or the ties between them would blur them together.
        pull *= 0.1 + 0.9 * weights @ weights.T
    places = _centred(_settled(home, 0.2, pull.astype(np.float32), 0.9))
    return places / np.maximum(np.abs(places).max(axis=0), 1e-9)


def _homes(sizes: NDArray) -> NDArray:
    """A few communities stand on a circle. Many fill a square row by row, with room by size."""
    if (k := len(sizes)) <= _MOST_ON_A_CIRCLE:
        turns = 2 * np.pi * np.arange(k) / k
        return np.c_[np.cos(turns), np.sin(turns)] * (k > 1)
    areas, rows = (sizes + 1) / (sizes + 1).sum(), [[0]]
    for c in range(1, k):
        # A row's height is its area. It is full once its communities are about as wide as high.
        if areas[rows[-1]].sum() ** 2 > 0.7 * areas[rows[-1]].mean():
            rows.append([])
        rows[-1].append(c)
    homes, top = np.empty((k, 2)), 1.0
    for row in rows:
        height = areas[row].sum()
        homes[row, 0], homes[row, 1] = (
            (areas[row].cumsum() - areas[row] / 2) / height,
            top - height / 2,
        )
        top -= height
    return 7 * (homes - 0.5)


def by_closeness(positions: NDArray) -> NDArray:
    """The positions in their proportions, moved apart only so far that nodes can be told apart."""
    home = _centred(positions)
    places = _centred(_settled(1.5 * home / max(np.abs(home).max(), 1e-9), 0.02, None, 0.03))
    return places / max(np.abs(places).max(), 1e-9)


def _centred(places: NDArray) -> NDArray:
    return places - (places.max(axis=0) + places.min(axis=0)) / 2


def _settled(home: NDArray, scatter: float, pull: NDArray | None, repulsion: float) -> NDArray:
    n = len(home)
    places = (home + np.random.default_rng(0).normal(0, scatter, (n, 2))).astype(np.float32)
    steps = (
        _FEWEST_STEPS if pull is None else int(np.clip(_WORK / n**2, _FEWEST_STEPS, _MOST_STEPS))
    )
    for heat in np.geomspace(0.15, 0.002, steps):
        x, y = places.T.copy()
        with_ones, sums = np.c_[places, np.ones(n, np.float32)], np.empty((n, 3), np.float32)
        for start in range(0, n, _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            nearness = 1 / ((x[rows, None] - x) ** 2 + (y[rows, None] - y) ** 2 + 1e-5)
            np.fill_diagonal(nearness[:, start:], 0)
            push = nearness * (repulsion / n + 6 / n**2 * nearness)
            sums[rows] = (push if pull is None else push - pull[rows]) @ with_ones
        force = places * sums[:, 2:] - sums[:, :2] + home - places
        places += force * np.minimum(0.3, heat / (np.hypot(*force.T)[:, None] + 1e-12))
    return places.astype(float)
