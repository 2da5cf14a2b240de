"""Saving a search between chunks, so that a killed run resumes to the same result."""

import hashlib
import json
import time
from os import PathLike
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jcrep_jax._version import __version__
from jcrep_jax.arrays import Tree
from jcrep_jax.engines.data import layers_of, place
from jcrep_jax.errors import InputError
from jcrep_jax.fitting.point.search import Outcome, Search
from jcrep_jax.model.params import Blocks
from jcrep_jax.network import Network
from jcrep_jax.results.archive import read_archive, write_archive
from jcrep_jax.results.result import Record


def fingerprint(net: Network, settings: Record, start: Blocks) -> str:
    digest = hashlib.sha256(json.dumps([__version__, net.n_nodes, settings]).encode())
    for layer in layers_of(net):
        ties = (layer.sources, layer.targets, layer.unobserved_sources, layer.unobserved_targets)
        for array in jax.tree.leaves((ties, layer.hidden_blocks, start)):
            digest.update(np.asarray(array).tobytes() + b"|")
    return digest.hexdigest()


class Checkpoint:
    """A scratch file for one job. It is removed when the job ends."""

    def __init__(self, path: str | PathLike[str], job: str, seconds: float) -> None:
        self._path, self._job, self._seconds = Path(path), job, seconds
        self._due = 0.0  # The first chunk is saved at once, so that a bad path fails early.

    def save_if_due(self, search: Search) -> None:
        if jax.process_index() or (time.monotonic() < self._due and not search.interrupted):
            return
        at = search.position
        arrays = {"job": self._job, "stage": at.stage, "planned_step": at.planned_step}
        arrays["records"] = np.concatenate(at.records)
        for name, tree in (("runs", at.runs), ("planned_at", at.planned_at), ("best", at.best)):
            arrays |= {f"{name}/{i}": leaf for i, leaf in enumerate(jax.tree.leaves(tree))}
        write_archive(self._path, arrays, compress=False)
        self._due = time.monotonic() + self._seconds

    def restore(self, search: Search, any_start: Blocks) -> None:
        if not self._path.exists():
            return
        saved = read_archive(self._path)
        if str(saved.get("job")) != self._job:
            raise InputError(
                f"{self._path} is not a checkpoint of this job: the network, an option or the "
                "package's version differs. Give another checkpoint path, or delete the file."
            )

        def tree(name: str, like: Tree) -> Tree:
            shape: Any = jax.tree.structure(like)
            return shape.unflatten(saved[f"{name}/{i}"][()] for i in range(shape.num_leaves))

        at = search.position
        at.stage, at.records = int(saved["stage"]), [saved["records"]]
        at.planned_step = int(saved["planned_step"])
        if "best/0" in saved:
            at.best = tree("best", Outcome(any_start, any_start, 0, 0, 0, 0, 0))
        search.plan(tree("planned_at", any_start))
        at.runs = place(tree("runs", search.launch([any_start], 0)), search.problem.data.mesh)

    def remove(self) -> None:
        if not jax.process_index():
            self._path.unlink(missing_ok=True)
