"""Which draws to keep, and what of each."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jcrep_jax.engines.data import NetworkData
from jcrep_jax.fitting.checkpoints import Arrays, named, under

_EXACT_UP_TO = 1_000_000  # numbers
_TRACED = ("log_likelihood", "params.eta", "effects", "group_eta", "rho", "responses", "habits")


class Keeping(NamedTuple):
    """`k` of the model's communities are in use."""

    k: int
    thin: int


class Chain:
    """One chain's draws: every site at every `thin`-th one, and the traced ones at all."""

    def __init__(self, keeping: Keeping, saved: Arrays | None = None) -> None:
        self._keeping = keeping
        self.traces = _rows(under("trace", saved or {}))
        self.samples = _rows(under("samples", saved or {}))

    def add(self, drawn: Mapping[str, ArrayLike], data: NetworkData, **extras: NDArray) -> None:
        k, thin = self._keeping
        sites = {name: np.array(x, np.float64) for name, x in drawn.items()}
        u, v, w = sites["params.u"], sites["params.v"], sites["params.w"]
        if data.communities_in_use is not None:
            u, v, w = u[:, :k], v[:, :k], w[..., :k, :k]
            sites |= {"params.u": u, "params.v": v, "params.w": w}
        trace = {"log_mean_rate": np.log(np.mean(u.mean(axis=0) @ w @ v.mean(axis=0))), **extras}
        if len(self.traces) % thin == 0:
            self.samples.append(sites | {"params.u": _rounded(u), "params.v": _rounded(v)})
        self.traces.append(trace | {name: sites[name] for name in _TRACED if name in sites})

    def arrays(self) -> dict[str, ArrayLike]:
        return named("trace", stacked(self.traces)) | named("samples", stacked(self.samples))


def _rounded(memberships: NDArray) -> NDArray:
    """A huge draw is kept to three digits, far finer than it is known, and so saved in half."""
    is_huge = memberships.size > _EXACT_UP_TO and memberships.max() < np.finfo(np.float16).max
    return memberships.astype(np.float16).astype(float) if is_huge else memberships


def stacked(rows: list[Arrays]) -> Arrays:
    return {name: np.array([row[name] for row in rows]) for name in (rows[0] if rows else ())}


def _rows(columns: Arrays) -> list[Arrays]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
