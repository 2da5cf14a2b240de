"""Which draws to keep, and what of each."""

from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike, NDArray

from jcrep_jax.engines.data import NetworkData
from jcrep_jax.fitting.parts import Arrays, named, under
from jcrep_jax.inference.target import Target, record
from jcrep_jax.memory import require_memory

_MATRIX_SITES = ("effects.x", "effects.z")
_TRACED = ("log_likelihood", "params.eta", "effects", "group_eta", "rho")


class Keeping(NamedTuple):
    """`k` of the model's communities are in use. `constants` are the same in each draw."""

    k: int
    thin: int
    constants: Arrays


def constant_matrices(target: Target, data: NetworkData, position: NDArray, n_kept: int) -> Arrays:
    """A user's pair covariates. One that depends on a latent site is kept with each draw."""
    if not any(name in target.recorded for name in _MATRIX_SITES):
        return {}
    moved = position + np.random.default_rng(0).normal(size=len(position)).astype(position.dtype)
    here, there = (jax.device_get(record(target, data, at)) for at in (position, moved))
    found = {name: here[name] for name in _MATRIX_SITES if name in here}
    constants = {
        name: x for name, x in found.items() if np.array_equal(x, there[name], equal_nan=True)
    }
    varying = sum(x.size for name, x in found.items() if name not in constants)
    job = "Keeping pair covariates that change from draw to draw"
    require_memory(24.0 * varying * n_kept, job, "Sample with a larger thin.")
    return constants


class Chain:
    """One chain's draws: every site at every `thin`-th one, and the traced ones at all."""

    def __init__(self, keeping: Keeping, saved: Arrays | None = None) -> None:
        self._keeping = keeping
        self.traces = _rows(under("trace", saved or {}))
        self.samples = _rows(under("samples", saved or {}))

    def add(self, drawn: dict[str, jax.Array], data: NetworkData, **extras: NDArray) -> None:
        k, thin, constants = self._keeping
        sites = {
            name: np.asarray(x, np.float64) for name, x in drawn.items() if name not in constants
        }
        u, v, w = sites["params.u"], sites["params.v"], sites["params.w"]
        if data.communities_in_use is not None:
            u, v, w = u[:, :k], v[:, :k], w[..., :k, :k]
            sites |= {"params.u": u, "params.v": v, "params.w": w}
        trace = {"log_mean_rate": np.log(np.mean(u.mean(axis=0) @ w @ v.mean(axis=0))), **extras}
        if len(self.traces) % thin == 0:
            self.samples.append(sites)
        self.traces.append(trace | {name: sites[name] for name in _TRACED if name in sites})

    def arrays(self) -> dict[str, ArrayLike]:
        return named("trace", stacked(self.traces)) | named("samples", stacked(self.samples))


def stacked(rows: list[Arrays]) -> Arrays:
    return {name: np.array([row[name] for row in rows]) for name in (rows[0] if rows else ())}


def _rows(columns: Arrays) -> list[Arrays]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
