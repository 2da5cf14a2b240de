"""λ_ij = a_i · b_j in NumPy, for the work that happens on the host."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.model.pair import tie_odds
from jcrep_jax.model.params import Params
from jcrep_jax.network.pairs import in_chunks, members_by_group


class Factors(NamedTuple):
    """One layer's λ and η. The undirected model is λ / 2 with η = 0, which has the same Z."""

    a: NDArray
    b: NDArray
    eta: float

    @classmethod
    def of(cls, params: Params) -> "Factors":
        u, v, w, eta = map(np.asarray, params)
        return cls(u / 2, v @ w.T, 0.0) if params.eta is None else cls(u, v @ w.T, float(eta))

    def rates(self, sources: NDArray, targets: NDArray) -> NDArray:
        """λ for listed pairs."""
        return np.einsum("pk,pk->p", self.a.take(sources, axis=0), self.b.take(targets, axis=0))

    def odds_between(self, rows: NDArray, columns: NDArray) -> NDArray:
        """s for every row against every column."""
        forward, backward = self.a[rows] @ self.b[columns].T, self.b[rows] @ self.a[columns].T
        return tie_odds(forward, backward, self.eta)

    def loads(self, groups: NDArray | None = None) -> NDArray:
        """Σ_j s_ij by its 3K routes: out, in and mutual through each community."""
        a, b, eta = self
        if groups is not None:
            loads = np.empty((len(a), 3 * a.shape[1]))
            for members in members_by_group(groups):
                loads[members] = Factors(a[members], b[members], eta).loads()
            return loads
        routes = [a * b.sum(axis=0)[None], b * a.sum(axis=0)[None], eta * a * (b @ (a.T @ b))]
        return np.hstack(routes)


def reach(side: NDArray, groups: NDArray | None) -> NDArray:
    """The sum of the rows of u or v in each node's group."""
    if groups is None:
        return side.sum(axis=0)
    return np.stack([np.bincount(groups, column) for column in side.T], axis=1)[groups]


def layer_params(params: Params) -> Iterator[Params]:
    for w in params.w if np.ndim(params.w) == 3 else [params.w]:
        yield params._replace(w=w)


# Which column of v is the same community as each column of u.


def best_matching(overlap: NDArray) -> NDArray:
    """For each row, its column in the one-to-one matching of greatest total overlap."""
    favourites = overlap.argmax(axis=1)
    if len(set(favourites)) == len(favourites):
        return favourites  # The usual case, and it spares the slow import below.
    from scipy.optimize import linear_sum_assignment

    return linear_sum_assignment(overlap, maximize=True)[1]


def reaches_of(params: Params, groups: NDArray | None) -> tuple[NDArray, NDArray]:
    """What a unit of u, and of v, adds to a node's λ through each column."""
    u, v, w = map(np.asarray, params[:3])
    w = w.sum(axis=0) if w.ndim == 3 else w
    return reach(v, groups) @ w.T, reach(u, groups) @ w


def matching_of(params: Params, reaches: tuple[NDArray, NDArray]) -> NDArray:
    """For each column of u, that of v with the most nodes in common."""
    n, k = params.u.shape
    if params.eta is None:
        return np.arange(k)
    overlap, squares = np.zeros((k, k)), np.zeros((2, k))
    for rows in in_chunks(n):
        sent, received = (
            normalised(np.asarray(side)[rows] * np.broadcast_to(scale, (n, k))[rows], 0)
            for side, scale in zip(params[:2], reaches, strict=True)
        )
        overlap += sent.T @ received
        squares += [np.einsum("nk,nk->k", x, x) for x in (sent, received)]
    return best_matching(overlap / np.maximum(np.sqrt(np.outer(*squares)), 1e-300))


def normalised(weights: NDArray, blank: float) -> NDArray:
    """In place. A row of zeros becomes `blank`."""
    totals = weights.sum(axis=1, keepdims=True)
    weights /= np.where(totals > 0, totals, 1)
    weights[~(totals[:, 0] > 0)] = blank
    return weights


def with_matched_columns(params: Params) -> Params:
    """The same λ, with column k of v describing the same nodes as column k of u."""
    matching = matching_of(params, reaches_of(params, None))
    return params._replace(v=params.v[:, matching], w=params.w[..., matching])
