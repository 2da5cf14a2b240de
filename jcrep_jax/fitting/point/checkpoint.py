"""Saving a search between chunks, so that a killed run resumes to the same result."""

import io
import os
import time
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, cast

import jax
import numpy as np
from numpy.typing import ArrayLike, NDArray

from jcrep_jax.arrays import Tree
from jcrep_jax.engines.data import place
from jcrep_jax.errors import InputError
from jcrep_jax.fitting.parts import leaves, tree_like
from jcrep_jax.fitting.point.search import Search
from jcrep_jax.fitting.point.trajectory import Outcome
from jcrep_jax.model.params import ParamDict
from jcrep_jax.results.archive import read_archive, write_archive

if TYPE_CHECKING:
    from jcrep_jax.inference.gradient import Gradient

_MESSAGE_BYTES = 2**26
_LAYOUT = 2  # of the file


class Checkpoint:
    """A scratch file for one job. It is removed when the job ends. `restore` comes first.

    Where processes share the job, only the first touches the file. It tells the others what it
    read, and of any fault, since a process that went another way would wait for ever.
    """

    def __init__(self, path: str | PathLike[str], job: str, seconds: float) -> None:
        self._path, self._job, self._seconds = Path(path), f"{_LAYOUT} {job}", seconds
        self._due = 0.0  # The first chunk is saved at once, so that a bad path fails early.
        self._shared = False

    def save_if_due(self, search: Search) -> None:
        self._by_first_process(lambda: self._save_if_due(search))

    def _save_if_due(self, search: Search) -> None:
        if time.monotonic() < self._due and not search.interrupted:
            return
        at = search.position
        arrays: dict[str, ArrayLike] = {
            "job": self._job,
            "stage": at.stage,
            "records": np.concatenate(at.records),
        }
        arrays |= {"finished": at.finished, "legs": list(at.trajectories)}
        trees: dict[str, Tree] = {"leader": at.leader, "best": at.best}
        for first, trajectory in at.trajectories.items():
            trees |= {
                f"runs {first}": trajectory.runs,
                f"plan {first}": (trajectory.planned_at, trajectory.planned_step),
            }
        for name, tree in trees.items():
            arrays |= leaves(name, tree)
        write_archive(self._path, arrays, compress=False)
        self._due = time.monotonic() + self._seconds

    def _read(self) -> dict[str, NDArray] | None:
        if not os.path.exists(self._path):
            return None
        saved = read_archive(self._path)
        if str(saved.get("job")) != self._job:
            raise InputError(
                f"{self._path} is not a checkpoint of this job: the network, an option or a "
                "package's version differs. Give another checkpoint path, or delete the file."
            )
        return saved

    def restore(self, search: Search, any_start: ParamDict) -> None:
        if getattr(search.method, "name", None) == "custom":
            # This optimiser could not be told from others without the real shapes.
            self._job += cast("Gradient", search.method).digest(any_start)
        mesh = search.planner.mesh
        self._shared = mesh is not None and mesh.is_multi_process
        if not (saved := self._by_first_process(self._read)):
            return

        def tree(name: str, like: Tree) -> Tree:
            return jax.tree.map(lambda leaf: leaf[()], tree_like(like, name, saved))

        at = search.position
        at.stage, at.records = int(saved["stage"]), [saved["records"]]
        at.finished = saved["finished"].tolist()
        at.leader, at.best = (
            tree(name, Outcome(any_start, 0, 0, 0, 0, 0)) if f"{name}/0" in saved else None
            for name in ("leader", "best")
        )
        for first in saved["legs"].tolist():
            planned_at, planned_step = tree(f"plan {first}", (any_start, 0))
            trajectory = at.trajectories[first] = search.new_trajectory(
                first, planned_at, int(planned_step)
            )
            trajectory.launch([any_start], 0)
            trajectory.runs = place(tree(f"runs {first}", trajectory.runs), mesh)

    def remove(self) -> None:
        if not (self._shared and jax.process_index()):
            self._path.unlink(missing_ok=True)

    def _by_first_process(
        self, action: Callable[[], dict[str, NDArray] | None]
    ) -> dict[str, NDArray] | None:
        """The arrays that the action returns, or the InputError that it raises, everywhere."""
        if not self._shared:
            return action()
        message = io.BytesIO()
        if not jax.process_index():
            try:
                arrays = action()
            except InputError as error:
                arrays = {"fault": np.array(str(error))}
            if arrays:
                np.savez(message, allow_pickle=False, **arrays)
        if not (received := _broadcast(message.getvalue())):
            return None
        with np.load(io.BytesIO(received)) as archive:
            if "fault" in archive:
                raise InputError(str(archive["fault"]))
            return dict(archive)


def _broadcast(message: bytes) -> bytes:
    """The first process's message, in every process."""
    from jax.experimental.multihost_utils import broadcast_one_to_all

    def share(part: bytes, size: int) -> bytes:
        padded = np.frombuffer(part.ljust(size, b"\0"), np.uint8)
        return np.asarray(broadcast_one_to_all(padded), np.uint8).tobytes()

    length = int.from_bytes(share(len(message).to_bytes(8), 8))
    return b"".join(
        share(message[at : at + _MESSAGE_BYTES], min(_MESSAGE_BYTES, length - at))
        for at in range(0, length, _MESSAGE_BYTES)
    )
