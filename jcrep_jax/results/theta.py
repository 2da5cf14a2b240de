"""The `theta.npz` of ProbINet and of the paper's authors."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.model.params import NAMES, Blocks
from jcrep_jax.results.archive import reading, write_archive
from jcrep_jax.results.network_format import label_array

if TYPE_CHECKING:
    from jcrep_jax.results.fit import Fit


def write_theta(fit: Fit, path: str | PathLike) -> None:
    if fit.eta is None:
        raise InputError("An undirected fit has no η, which the theta.npz layout needs.")
    w = fit.w.reshape(-1, fit.k, fit.k)
    arrays = {
        "u": fit.u,
        "v": fit.v,
        "w": np.diagonal(w, axis1=1, axis2=2) if fit.settings.get("assortative") else w,
        "eta": fit.eta,
        "final_it": fit.n_iter,
        "maxL": fit.log_likelihood,
        "nodes": label_array(fit.nodes),
    }
    write_archive(path, arrays)


def read_theta(
    path: str | PathLike, arrays: Mapping[str, NDArray]
) -> tuple[Blocks, list[Hashable] | None]:
    with reading(path):
        given = {name: arrays[name] for name in NAMES if name in arrays}
        if not given:
            raise InputError(f"It holds none of {', '.join(NAMES)}.")
        if "w" in given and "u" in given and given["w"].ndim == 2:
            # An assortative fit stores only the diagonal of each layer.
            w, k = given["w"], given["u"].shape[1]
            given["w"] = w[:, :, None] * np.eye(k) if len(w) != k or k == 1 else w
        labels = arrays["nodes"].tolist() if "nodes" in arrays else None
        if labels is not None and any(len(given[x]) != len(labels) for x in "uv" if x in given):
            raise InputError("Its u, v and nodes differ in length.")
        return given, labels
