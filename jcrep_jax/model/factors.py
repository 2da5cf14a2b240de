"""λ_ij = a_i · b_j in NumPy, for the work that happens on the host."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.model.pair import tie_odds
from jcrep_jax.model.params import Params
from jcrep_jax.network.partitions import members_by_group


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
