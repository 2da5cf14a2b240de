"""Where runs begin. Starts are drawn on the host, so a new seed never compiles anything."""

from __future__ import annotations

import threading
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from jcrep_jax import workers
from jcrep_jax.model.factors import Factors, layer_params
from jcrep_jax.model.params import Params, Structure
from jcrep_jax.network import Network
from jcrep_jax.network.pairs import members_by_group
from jcrep_jax.network.views import group_codes, layers_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_NOISE = (0.1, 1.0, 3.0)
_POWER_STEPS = 20
_TOLERANCE = 1e-3  # the change in the leading values at which a large network's steps end
_SIDES_STEPS = 150
_LLOYD_STEPS = 8
_MOST_CLUSTERED = 20_000
FEWEST_FROM_BLOCKS = 5
"""With fewer communities, a spectral start does as well as the search for blocks."""


class Starts:
    """The starts of one fit.

    The first clusters a spectral embedding of the network, which finds communities that EM from
    noise stalls before reaching. With a prior and many communities it takes the blocks instead.
    The next two add more noise to the clusters, and the fourth is pure noise.

    From the ninth on, every other group of four shakes the best fit so far instead. Good optima
    lie near each other, and fresh starts seldom hit them.
    """

    def __init__(
        self, net: Network, structure: Structure, seed: int, has_prior: bool = False
    ) -> None:
        self._by_blocks = has_prior and structure.k >= FEWEST_FROM_BLOCKS
        self._net, self._structure, self._seed = net, structure, seed
        self._groups = members_by_group(group_codes(net))
        self._embedded: list[tuple[NDArray, NDArray]] = []
        self._lock = threading.Lock()

    def draw(self, restart: int, best: Params | None = None) -> Params:
        rng = np.random.default_rng([self._seed, restart])
        n, k = self._net.n_nodes, self._structure.k
        out_shares, in_shares = rng.random((2, n, k))
        if best is not None and restart // 4 % 2 == 0 and restart >= 8:
            loads = 1e-12 + np.sum(
                [Factors.of(p).loads(self._net.group_codes) for p in layer_params(best)], axis=0
            )
            noise = rng.uniform(0.5, 6) / k
            sent, received = rows_to_one(loads[:, :k]), rows_to_one(loads[:, k : 2 * k])
            out_shares, in_shares = sent + noise * out_shares, received + noise * in_shares
        elif restart % 4 != 3:
            clusters = self._blocks() if self._by_blocks and not restart else self._clusters(rng)
            noise = _NOISE[restart % 4] / k
            out_shares, in_shares = clusters + noise * out_shares, clusters + noise * in_shares
        return self._params(out_shares, out_shares if self._structure.undirected else in_shares)

    def sides(self) -> Params:
        """Communities whose ties run between them, by the most negative eigenvectors."""
        net, k = self._net, self._structure.k
        ties = _adjacency(net)
        ties = ((ties + ties.T) > 0).astype(np.float32)
        scale = (np.diff(ties.indptr) + ties.nnz / net.n_nodes)[:, None].astype(np.float32) ** -0.5
        field = np.random.default_rng(self._seed).standard_normal((net.n_nodes, (k + 1) // 2), "f")
        for _ in range(_SIDES_STEPS // 10):
            for _ in range(10):
                field = field / 2 - scale * (ties @ (scale * field))
            for members in self._groups:
                if len(members) >= field.shape[1]:
                    field[members] = np.linalg.qr(field[members])[0]
        shares = np.exp(np.sign(np.hstack([field, -field])[:, :k], dtype=float) * 0.7)
        return self._params(shares, shares)

    def _blocks(self) -> NDArray:
        from jcrep_jax.blocks.search import find_blocks

        return find_blocks(self._net, self._structure.k, self._seed, 1, False).probabilities

    def _clusters(self, rng: np.random.Generator) -> NDArray:
        clusters = np.empty((self._net.n_nodes, self._structure.k))
        for members, points in self._embeddings():
            clusters[members] = _soft_clusters(points, self._structure.k, rng)
        return clusters

    def _embeddings(self) -> list[tuple[NDArray, NDArray]]:
        """Each group's members and their points. Layer by layer, or communities could cancel."""
        with self._lock:
            if self._embedded:
                return self._embedded
            matrices = [_adjacency(layer) for layer in layers_of(self._net) if layer.n_edges]
            for members in self._groups:
                parts = (
                    matrices
                    if len(self._groups) == 1
                    else [x[members][:, members] for x in matrices]
                )
                vectors = [_singular_vectors(part, self._structure.k, self._seed) for part in parts]
                self._embedded.append((members, np.hstack(vectors)))
            return self._embedded

    def _params(self, out_shares: NDArray, in_shares: NDArray) -> Params:
        """Scale shares by degree, then set w and η to match the counts of edges they imply."""
        net, structure = self._net, self._structure
        u = rows_to_one(out_shares) * (net.out_degrees + 0.5)[:, None]
        v = rows_to_one(in_shares) * (net.in_degrees + 0.5)[:, None]
        # Two nodes of given degrees are the likelier to meet, the fewer ties their group has.
        crowding = np.sqrt(np.bincount(group_codes(net), u.sum(axis=1)))[group_codes(net), None]
        u, v = (side / crowding / np.mean(side / crowding) for side in (u, v))
        exposure = np.sum(
            [np.outer(u[g].sum(axis=0), v[g].sum(axis=0)) for g in self._groups], axis=0
        )
        n_cells = sum(len(members) ** 2 for members in self._groups)
        unseen = net.n_unobserved + len(net.impossible_sources)
        exposure = exposure * max(1 - unseen / n_cells, 1 / net.n_nodes)
        layers, mutual, expected_mutual = [], 0.5, 0.0
        for layer in layers_of(net):
            matrix = _adjacency(layer)
            counts = rows_to_one(u).T @ (matrix @ rows_to_one(v).astype(matrix.dtype)) + 0.1
            if structure.assortative:
                counts = np.diag(counts.sum(axis=0) + counts.sum(axis=1)) / 2
            elif structure.k > 1:
                # Sharpening the contrast moves a start of mixed shares off the flat saddle.
                chance = np.outer(counts.sum(axis=1), counts.sum(axis=0))
                sharp = counts * (counts / chance + np.eye(structure.k) / counts.sum()) ** 2
                counts = sharp * counts.sum() / sharp.sum()
            one_way = (layer.n_edges - 2 * layer.n_mutual + 1) / (layer.n_edges + 1)
            w = counts / exposure * (1 if structure.undirected else max(one_way, 0.05))
            crosses = (u[g].T @ v[g] @ w.T for g in self._groups)
            layers.append((w + w.T) / 2 if structure.undirected else w)
            mutual += layer.n_mutual
            expected_mutual += sum(np.trace(cross @ cross) for cross in crosses) / 2
        eta = None if structure.undirected else mutual / expected_mutual
        return Params(u, v, np.stack(layers) if structure.n_layers else layers[0], eta)


def _adjacency(net: Network) -> csr_array:
    """A large one in float32, which halves the memory that its products wait for."""
    from scipy.sparse import csr_array

    n, index = net.n_nodes, np.int32 if net.n_edges < 2**31 else np.int64
    ones = np.ones(net.n_edges, np.float32 if n > _MOST_CLUSTERED else float)
    # A Network's edges are sorted by source.
    firsts = np.searchsorted(net.sources, np.arange(n + 1, dtype=net.sources.dtype)).astype(index)
    return csr_array((ones, net.targets.astype(index), firsts), shape=(n, n))


def _singular_vectors(matrix: csr_array, k: int, seed: int) -> NDArray:
    """The k leading ones of the degree-normalised adjacency matrix, left beside right."""
    n = matrix.shape[0]
    if not matrix.nnz:
        return np.zeros((n, 2 * k))
    # Adding the mean degree stops small dangling pieces from taking the leading vectors.
    by_row, by_column = (
        ((degrees + matrix.nnz / n) ** -0.5).astype(matrix.dtype)[:, None]
        for degrees in (np.diff(matrix.indptr), matrix.sum(axis=0))
    )
    # The slabs depend on the network alone, so the result does not depend on the threads.
    n_slabs = 1 if n <= _MOST_CLUSTERED else 4 if matrix.nnz > 16 * n else 2
    cuts = [0, *np.searchsorted(matrix.indptr, np.arange(1, n_slabs) * matrix.nnz // n_slabs), n]
    slabs = [(matrix[a:b], by_row[a:b] ** 2) for a, b in pairwise(cuts)]

    def there_and_back(columns: NDArray, slab: csr_array, weights: NDArray) -> NDArray:
        return slab.T @ (weights * (slab @ columns))

    right = np.random.default_rng(seed).normal(size=(n, k + 2)).astype(matrix.dtype)
    leading = np.zeros(k)
    for _ in range(_POWER_STEPS):
        right *= by_column
        first, *others = workers.in_parallel(
            [partial(there_and_back, right, *slab) for slab in slabs]
        )
        right, squares = _orthonormal(by_column * sum(others, first))
        if n > _MOST_CLUSTERED and np.allclose(squares[-k:], leading, _TOLERANCE, 0):
            break
        leading = squares[-k:]
    left = by_row * (matrix @ (by_column * right))
    squares, turn = np.linalg.eigh(left.T @ left)
    values, turn = np.sqrt(np.maximum(squares[::-1][:k], 0)), turn[:, ::-1][:, :k]
    return np.hstack([left @ turn, right @ turn * values], dtype=float)


def rows_to_one(matrix: NDArray) -> NDArray:
    return matrix / (matrix @ np.ones(matrix.shape[1]))[:, None]


def _orthonormal(columns: NDArray) -> tuple[NDArray, NDArray]:
    """Also their squared singular values, the largest last."""
    # Through the small Gram matrix: far cheaper than QR for a million rows.
    values, vectors = np.linalg.eigh(columns.T @ columns)
    least = max(1e-12, 10 * np.finfo(columns.dtype).eps) * values.max()
    return columns @ (vectors / np.sqrt(np.maximum(values, least))), values


def _soft_clusters(points: NDArray, k: int, rng: np.random.Generator) -> NDArray:
    """Spherical k-means, seeded as k-means++ is, with shares that fall off with the angle."""
    lengths = np.linalg.norm(points, axis=1)
    points = points / np.maximum(lengths, 1e-300)[:, None]
    chosen = rng.permutation(len(points))[:_MOST_CLUSTERED]
    sample, weights = points[chosen], np.sqrt(lengths[chosen]) + 1e-12
    centres = np.empty((k, points.shape[1]))
    distance = np.ones(len(sample))
    for cluster in range(k):
        chance = weights * (distance**2 + 1e-12)
        centres[cluster] = sample[rng.choice(len(sample), p=chance / chance.sum())]
        distance = np.minimum(distance, 1 - sample @ centres[cluster])
    for _ in range(_LLOYD_STEPS):
        members = np.eye(k)[np.argmax(sample @ centres.T, axis=1)] * weights[:, None]
        centres = members.T @ sample + 1e-9 * centres
        centres /= np.maximum(np.linalg.norm(centres, axis=1, keepdims=True), 1e-300)
    return rows_to_one(np.exp(5 * points @ centres.T))
