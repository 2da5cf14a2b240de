"""Where positions start: the one of several quick layouts that best tells ties from other pairs.

A sampler mends a layout locally, but cannot unfold one that is crumpled.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph, csr_array, diags_array, vstack
from scipy.special import ndtri

from jcrep_jax.network import Network
from jcrep_jax.network.pairs import members_by_group
from jcrep_jax.network.views import group_codes
from jcrep_jax.terms.closeness import USUAL_BACKGROUND, USUAL_EDGE, nearness

_LONE_TIE = 0.05  # the weight of a tie that closes no triangle, beside 1 for each triangle
_PIVOTS = 150
_LINE_ROUNDS = 100
_IDLE_SCALE = 0.1
_COST_OF_A_DIMENSION = 0.03


class Layout(NamedTuple):
    """`gain` is the mean of log closeness over ties, and `square` that of closeness² over pairs."""

    positions: NDArray  # with variance 1 in each dimension
    scales: NDArray
    gain: float
    square: float


def lay_out(net: Network, dimensions: int, seed: int) -> Layout:
    rng, group = np.random.default_rng(seed), group_codes(net)
    groups, weights = members_by_group(group), _tie_weights(net)
    walk = _random_walk(weights)
    tied = rng.integers(net.n_edges, size=min(20_000, 4 * net.n_edges))
    ties = net.sources[tied], net.targets[tied]
    others = _random_pairs(group, groups, min(1_000_000, 2 * net.n_possible), rng)
    fields = list(_smoothed_noise(walk, groups, dimensions, rng))
    candidates = (*fields, *_maps(weights, walk, groups, dimensions, rng))
    best = max(
        (_scored(points, ties, others) for points in candidates),
        key=lambda layout: layout.gain - _COST_OF_A_DIMENSION * len(layout.scales),
    )
    idle = dimensions - len(best.scales)
    return best._replace(
        positions=np.hstack([best.positions, fields[1][:, :idle]]),
        scales=np.append(best.scales, np.full(idle, _IDLE_SCALE)),
    )


def start_scale(net: Network, seed: int) -> NDArray:
    """A standard normal value for each node, in the order that the ties' smoothest pattern has."""
    rng, groups = np.random.default_rng(seed), members_by_group(group_codes(net))
    ties = net.to_scipy()
    walk = _random_walk(csr_array((ties + ties.T) > 0, dtype=np.float32))
    field = rng.normal(size=(net.n_nodes, 1)).astype(np.float32)
    for _ in range(_LINE_ROUNDS):
        # As ranks, which keeps a few stray nodes from taking the pattern over.
        field = _by_group(walk @ (walk @ (walk @ field)), groups, _ranked)
    return ndtri(field[:, 0] / np.sqrt(12) + 0.5)


def _tie_weights(net: Network) -> csr_array:
    """By the triangles that a pair closes. It counts once, so that mutual ones are no closer."""
    ties = net.to_scipy()
    ties = ((ties + ties.T) > 0).astype(np.float32)
    degrees = np.diff(ties.indptr)
    # Paths through hubs are too many to count, and say little about closeness.
    modest = ties @ diags_array((degrees <= max(60, np.quantile(degrees, 0.9))).astype(np.float32))
    blocks = (slice(start, start + 2000) for start in range(0, net.n_nodes, 2000))
    shared = vstack([(modest[rows] @ ties).multiply(ties[rows]) for rows in blocks])
    return csr_array(shared + _LONE_TIE * ties)


def _random_walk(weights: csr_array) -> csr_array:
    totals = weights.sum(axis=1)
    stay = diags_array(np.where(totals > 0, 0.3, 1))
    return csr_array(stay + diags_array(0.7 / np.maximum(totals, 1e-9)) @ weights, dtype=np.float32)


def _smoothed_noise(
    walk: csr_array, groups: list[NDArray], dimensions: int, rng: np.random.Generator
) -> Iterator[NDArray]:
    """Each clique soon gathers at a random place of its own, whatever ties run between them."""
    field = rng.normal(size=(walk.shape[0], dimensions)).astype(np.float32)
    for rounds in (4, 8, 24, 64, 200):
        for _ in range(rounds):
            field = walk @ field
        field = _by_group(field, groups, _whitened)
        yield _by_group(field, groups, _ranked)


def _maps(
    weights: csr_array,
    walk: csr_array,
    groups: list[NDArray],
    dimensions: int,
    rng: np.random.Generator,
) -> Iterator[NDArray]:
    """The steps from each node to a few pivots, on their main axes. This unfolds a plane."""
    lengths = weights.copy()
    lengths.data = np.where(weights.data < 1, 2.0, 1.0)
    points = np.empty((walk.shape[0], dimensions), np.float32)
    for members in groups:
        points[members] = _map(lengths[members][:, members], dimensions, rng)
    points = walk @ (walk @ points)
    for kept in sorted({2, 3, min(6, dimensions), dimensions}):
        yield points[:, :kept]


def _map(lengths: csr_array, dimensions: int, rng: np.random.Generator) -> NDArray:
    part = csgraph.connected_components(lengths, directed=False)[1]
    main = np.flatnonzero(part == np.bincount(part).argmax())
    points = rng.normal(size=(part.max() + 1, dimensions))[part]
    if len(main) > dimensions:
        pivots = rng.permutation(main)[:_PIVOTS]
        squares = csgraph.dijkstra(lengths, indices=pivots)[:, main].T ** 2
        squares -= squares.mean(axis=0)
        axes, sizes, _ = np.linalg.svd(
            squares - squares.mean(axis=1, keepdims=True), full_matrices=False
        )
        points *= np.sqrt(sizes[:dimensions] / sizes[0])
        points[main] = axes[:, :dimensions] * np.sqrt(len(main) * sizes[:dimensions] / sizes[0])
    return points


def _by_group(
    field: NDArray, groups: list[NDArray], change: Callable[[NDArray], NDArray]
) -> NDArray:
    changed = np.empty_like(field)
    for members in groups:
        changed[members] = change(field[members])
    return changed


def _whitened(field: NDArray) -> NDArray:
    """Or every column would drift to the one smoothest pattern."""
    field = field - field.mean(axis=0, dtype=float)
    values, vectors = np.linalg.eigh(field.T @ field / len(field))
    return field @ (vectors / np.sqrt(values + 1e-9 * values[-1] + 1e-30)) @ vectors.T


def _ranked(field: NDArray) -> NDArray:
    """Evenly spread, with variance 1, however far out a few stray nodes lie."""
    ranks = np.argsort(np.argsort(field, axis=0), axis=0)
    return ((ranks + 0.5) / len(field) - 0.5) * np.sqrt(12)


def _random_pairs(
    group: NDArray, groups: list[NDArray], count: int, rng: np.random.Generator
) -> tuple[NDArray, NDArray]:
    sizes = np.bincount(group)
    i = rng.integers(len(group), size=count)
    j = np.concatenate(groups)[(np.cumsum(sizes) - sizes)[group[i]] + rng.integers(sizes[group[i]])]
    return i[i != j], j[i != j]


def _scored(
    points: NDArray, ties: tuple[NDArray, NDArray], others: tuple[NDArray, NDArray]
) -> Layout:
    """At the best of a range of scales."""

    def binned(i: NDArray, j: NDArray) -> tuple[NDArray, NDArray]:
        apart = points.take(i, axis=0) - points.take(j, axis=0)
        logs = np.log(np.einsum("pc,pc->p", apart, apart) + 1e-9, dtype=float)
        counts, edges = np.histogram(logs, 300, (logs.min() - 1e-3, logs.max() + 1e-3))
        return np.exp((edges[1:] + edges[:-1]) / 2, dtype=float), counts / counts.sum()

    (tied, tied_share), (usual, usual_share) = binned(*ties), binned(*others)
    scales = np.geomspace(0.2, 300, 41)[:, None]
    near = nearness(scales**2 * usual, USUAL_EDGE, np)
    peaks = (1 - USUAL_BACKGROUND) / np.maximum(near @ usual_share, 1 / len(points))[:, None]
    gains = (
        np.log(USUAL_BACKGROUND + peaks * nearness(scales**2 * tied, USUAL_EDGE, np)) @ tied_share
    )
    best, spreads = gains.argmax(), points.std(axis=0) + 1e-6
    square = (USUAL_BACKGROUND + peaks[best] * near[best]) ** 2 @ usual_share
    return Layout(points / spreads, scales[best] * spreads, gains[best], square)
