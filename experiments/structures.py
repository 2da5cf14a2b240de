"""Networks that our model did not make, drawn in plain NumPy with a known η."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.spatial import KDTree

import jcrep_jax as jc

KINDS = ("none", "blocks", "cliques", "plane", "five dimensions")
HARDER_KINDS = ("households", "two clubs", "two sides", "top three", "closure")
"""The last two are not drawn pair by pair, and have no reciprocity."""
_ALL_PAIRS_UP_TO = 1000


def planted(kind: str, n: int, eta: float, seed: int, sent: float = 6.0) -> jc.Network:
    """Nodes differ in activity, and send `sent` ties on average."""
    rng = np.random.default_rng(seed)
    if kind in ("top three", "closure"):
        assert eta == 1
        ties = _top_three(n, rng) if kind == "top three" else _by_closure(n, sent, rng)
        return jc.Network(range(n), *np.nonzero(ties))
    i, j, affinity = _affinities(kind, n, rng)
    sent = sent / 2 if kind == "households" else sent  # Or most ties would have to run outside.
    return jc.Network(range(n), *draw_ties(i, j, affinity, n, eta, sent, rng))


def planted_classes(
    sizes: Sequence[int], etas: NDArray, seed: int
) -> tuple[jc.Network, list[jc.Network]]:
    """A study whose classes differ in how many ties a pupil sends, and each class alone."""
    rng, classes = np.random.default_rng(seed), []
    for n, eta in zip(sizes, etas, strict=True):
        i, j = np.triu_indices(n, 1)
        sent = 4.5 * np.exp(rng.normal(0, 0.15))
        classes.append(jc.Network(range(n), *draw_ties(i, j, np.ones(len(i)), n, eta, sent, rng)))
    starts = np.cumsum(sizes) - sizes
    ends = np.hstack(
        [np.add([x.sources, x.targets], at) for x, at in zip(classes, starts, strict=True)]
    )
    return jc.Network(range(sum(sizes)), *ends, groups=np.repeat(range(len(sizes)), sizes)), classes


def draw_ties(
    i: NDArray,
    j: NDArray,
    affinity: NDArray,
    n: int,
    eta: float,
    sent: float,
    rng: np.random.Generator,
) -> tuple[NDArray, NDArray]:
    shared, sending, receiving = rng.normal(0, [[0.3], [0.25], [0.25]], (3, n))
    sending, receiving = np.exp(shared + sending), np.exp(shared + receiving)

    def chances(level: float) -> NDArray:
        there, back = (
            np.exp(level) * affinity * sending[a] * receiving[b] for a, b in ((i, j), (j, i))
        )
        weights = np.stack([np.ones(len(i)), there, back, eta * there * back])
        return weights / weights.sum(axis=0)

    level = brentq(lambda x: np.dot([0, 1, 1, 2], chances(x)).sum() - sent * n, -20, 10, xtol=1e-3)
    state = (rng.random(len(i)) > np.cumsum(chances(level), axis=0)[:3]).sum(axis=0)
    there, back = state % 2 == 1, state >= 2
    return np.concatenate([i[there], j[back]]), np.concatenate([j[there], i[back]])


def _affinities(kind: str, n: int, rng: np.random.Generator) -> tuple[NDArray, NDArray, NDArray]:
    if kind in ("plane", "five dimensions"):
        return _in_space(rng.random((n, 2)) if kind == "plane" else rng.normal(size=(n, 5)))
    if kind == "two sides":  # Near nodes meet, but seldom if they are of one side.
        i, j, nearness = _in_space(rng.random((n, 2)), 12)
        return i, j, nearness * np.where((i + j) % 2, 1.0, 0.03)
    i, j = np.triu_indices(n, 1)
    if kind == "two clubs":
        clubs = rng.random((n, max(n // 6, 4))).argsort(axis=1) < 2
        return i, j, np.maximum((clubs[i] & clubs[j]).sum(axis=1), 0.02)
    if kind == "households":
        home = np.repeat(range(n), rng.integers(2, 6, n))
        return i, j, np.where(home[i] == home[j], 1.0, 0.2 / n)
    label, between = {
        "none": (np.zeros(n), 1.0),
        "blocks": (np.arange(n) % 3, 0.1),
        "cliques": (np.arange(n) // 10, 0.6 / n),
    }[kind]
    return i, j, np.where(label[i] == label[j], 1.0, between)


def _in_space(points: NDArray, rank: int = 6) -> tuple[NDArray, NDArray, NDArray]:
    """A Gaussian kernel, unlike the model's, about as wide as the way to the `rank`-th nearest."""
    tree = KDTree(points)
    width = np.median(tree.query(points, rank + 1)[0][:, -1])
    width *= 0.9 if points.shape[1] == 2 else 0.7
    reach = np.inf if len(points) <= _ALL_PAIRS_UP_TO else 3.5 * width
    i, j = tree.query_pairs(reach, output_type="ndarray").T
    return i, j, np.exp(-((points[i] - points[j]) ** 2).sum(axis=1) / width**2)


def _top_three(n: int, rng: np.random.Generator) -> NDArray:
    """Each node names the three that seem nearest in a plane, misjudging each by about 30%."""
    points = rng.random((n, 2))
    seeming = np.linalg.norm(points[:, None] - points, axis=2) * rng.lognormal(0, 0.3, (n, n))
    ranks = seeming.argsort(axis=1).argsort(axis=1)
    return (ranks >= 1) & (ranks <= 3)


def _by_closure(n: int, sent: float, rng: np.random.Generator) -> NDArray:
    """In turn, nodes drop a tie and make one, by shared partners alone and never as a response."""
    ties = np.zeros((n, n), bool)
    for node in rng.integers(n, size=round(8 * sent * n)):
        if ties[node].sum() >= sent:
            ties[node, rng.choice(np.flatnonzero(ties[node]))] = False
        either = ties | ties.T
        odds = (8 / n + either[either[node]].sum(axis=0) ** 2) * ~ties[node]
        odds[node] = 0
        ties[node, rng.choice(n, p=odds / odds.sum())] = True
    return ties
