"""The `theta.npz` of ProbINet and of the paper's authors."""

from collections.abc import Hashable, Mapping, Sequence
from os import PathLike

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.labels import label_text
from jcrep_jax.model.params import NAMES, ParamDict, Params
from jcrep_jax.results.saving import reading, write_archive


def write_theta(
    path: str | PathLike,
    params: Params,
    nodes: Sequence[Hashable],
    *,
    assortative: bool,
    n_iter: int,
    log_likelihood: float,
) -> None:
    if params.eta is None:
        raise InputError("An undirected fit has no η, which the theta.npz layout needs.")
    u, v, w = map(np.asarray, params[:3])
    w = w.reshape(-1, *w.shape[-2:])
    texts = np.array([str(label) for label in nodes])
    ids = _as_ids(texts)
    # ProbINet does not match rows by id. It demands its own order, which is plain sorting.
    order = np.argsort(ids, kind="stable")
    arrays = {
        "u": u[order],
        "v": v[order],
        "w": np.diagonal(w, axis1=1, axis2=2) if assortative else w,
        "eta": params.eta,
        "final_it": n_iter,
        "maxL": log_likelihood,
        "nodes": ids[order],
    }
    if list(map(label_text, ids)) != list(map(label_text, nodes)):
        arrays["labels"] = texts[order]  # The id 7 would not find the node "007" again.
    write_archive(path, arrays)


def _as_ids(texts: NDArray) -> NDArray:
    """The labels as ProbINet reads them from an edge list: numbers, if all are distinct numbers."""
    numbers = pd.to_numeric(texts.astype(object), errors="coerce")
    are_numbers = numbers.dtype.kind in "iuf" and np.isfinite(numbers).all()
    return numbers if are_numbers and len(np.unique(numbers)) == len(texts) else texts


def read_theta(
    path: str | PathLike, arrays: Mapping[str, NDArray]
) -> tuple[ParamDict, list[Hashable] | None]:
    with reading(path):
        given = {name: arrays[name] for name in NAMES if name in arrays}
        if not given:
            raise InputError(f"It holds none of {', '.join(NAMES)}.")
        if "w" in given and _holds_diagonals(given, arrays):
            given["w"] = given["w"][:, :, None] * np.eye(given["w"].shape[1])
        ids = arrays.get("labels", arrays["nodes"]) if "nodes" in arrays else None
        labels = None if ids is None else ids.tolist()
        if labels is not None and any(len(given[x]) != len(labels) for x in "uv" if x in given):
            raise InputError("Its u, v and nodes differ in length.")
        return given, labels


def _holds_diagonals(given: ParamDict, arrays: Mapping[str, NDArray]) -> bool:
    """Whether w is an assortative fit's layers × K.

    A fitting program always gives w an axis of layers, and records its run beside it. In a file
    with no such record, a square w is one K × K matrix.
    """
    shape = given["w"].shape
    has_record = any(name in arrays for name in ("maxL", "maxPSL", "final_it"))
    return len(shape) == 2 and (has_record or shape[0] != shape[1])
