"""Long jobs: calls short enough to notice Ctrl-C, and what is kept on disk to resume from."""

import contextlib
import io
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from functools import partial
from os import PathLike
from pathlib import Path
from types import FrameType

import jax
import numpy as np
from numpy.typing import ArrayLike, NDArray

from jcrep_jax.arrays import Tree
from jcrep_jax.errors import InputError
from jcrep_jax.results.folder import make_folder
from jcrep_jax.results.saving import read_archive, write_archive

# Cutting a compiled loop into calls short enough to notice Ctrl-C between them.

_CHUNK_SECONDS = 1.0
_LONGEST_STRETCH = 4


class Pacer:
    """Inside its `with`, a first Ctrl-C only sets `interrupted`.

    A second one raises as usual, and so does one before the first chunk, with nothing yet to keep.
    A chunk lasts a second, or a few if it would otherwise hold under `fewest` steps.
    """

    def __init__(self, longest: int, *, fewest: int = 1, shared: bool = False) -> None:
        self.steps = 1
        self.interrupted = False
        self._signalled = self._has_run = False
        self._longest, self._shared = longest, shared and jax.process_count() > 1
        self._fewest, self._installed = fewest, False
        self._round_ends = self._per_second = 0.0

    def __enter__(self) -> "Pacer":
        on_main_thread = threading.current_thread() is threading.main_thread()
        if on_main_thread and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, self._on_signal)
            self._installed = True
        return self

    def __exit__(self, *exception: object) -> None:
        if self._installed:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        if self._signalled or not (self._has_run or self._shared):
            raise KeyboardInterrupt
        self._signalled = True

    def begin_round(self) -> None:
        """Runs on several threads then all come to rest at about the same time."""
        self._round_ends = time.monotonic() + _CHUNK_SECONDS

    @property
    def has_time(self) -> bool:
        """Processes have clocks of their own, so where they share a job a round is one chunk."""
        return not (self._shared or self.interrupted) and time.monotonic() < self._round_ends

    @property
    def steps_left(self) -> int:
        """The next chunk's steps, cut to what remains of the round."""
        if self._shared:
            return self.steps
        return int(np.clip(self._per_second * (self._round_ends - time.monotonic()), 1, self.steps))

    def record(self, steps_made: int, started: float) -> None:
        """Size the next chunk from the last, which began at `started` on the monotonic clock."""
        self._per_second = steps_made / max(time.monotonic() - started, 1e-6)
        usual = _CHUNK_SECONDS * self._per_second
        affordable = np.clip(self._fewest, usual, _LONGEST_STRETCH * usual)
        self.steps = int(np.clip(affordable, 1, min(8 * self.steps, self._longest)))
        self.interrupted, self._has_run = self._signalled, True
        if self._shared:
            # Processes that made different numbers of steps would wait for each other for ever.
            from jax.experimental.multihost_utils import process_allgather

            everyone = process_allgather(np.array([self.steps, self._signalled], np.int32))
            self.steps, self.interrupted = int(everyone[:, 0].min()), bool(everyone[:, 1].any())


# What a long job has done so far, kept on disk, so that the same call can resume.

Arrays = dict[str, NDArray]
Folder = str | PathLike[str] | None

_SECONDS_BETWEEN_SAVES = 15.0
_MESSAGE_BYTES = 2**26
_ENDING = ".part.npz"
_REMOVALS: ContextVar[list[Callable[[], None]] | None] = ContextVar("removals", default=None)


class Checkpoint:
    """A scratch file of one job. With `path=None` nothing is kept, and `job` is never called.

    Where the job `is_shared` by processes, only the first touches the file. It tells the others
    what it read, and of any fault, since a process that went another way would wait for ever.
    """

    def __init__(
        self, path: Folder, job: Callable[[], str], every: float, is_shared: bool = False
    ) -> None:
        self._path = None if path is None else Path(path)
        self._job = job() if self._path else ""
        self._every, self._is_shared = every, is_shared and jax.process_count() > 1
        self._due = 0.0  # The first is saved at once, so that a bad path fails early.

    def load(self) -> Arrays | None:
        def read() -> Arrays | None:
            if not (self._path and os.path.exists(self._path)):
                return None
            if str((saved := read_archive(self._path)).pop("job", "")) != self._job:
                raise InputError(
                    f"{self._path} is not a checkpoint of this job: the network, an option or a "
                    "package's version differs. Give another checkpoint path, or delete the file."
                )
            return saved

        return self._by_first_process(read)

    def save(self, arrays: Callable[[], Mapping[str, ArrayLike]], *, now: bool = True) -> None:
        """Unless `now`, only if it was not saved a short while ago."""

        def write() -> None:
            if self._path and (now or time.monotonic() >= self._due):
                write_archive(self._path, {**arrays(), "job": self._job}, compress=False)
                self._due = time.monotonic() + self._every

        self._by_first_process(write)

    def once(self, make: Callable[[], Arrays]) -> Arrays:
        if (found := self.load()) is None:
            found = make()
            self.save(found.copy)
        return found

    def remove(self) -> None:
        if self._path and not (self._is_shared and jax.process_index()):
            _once_saved(partial(self._path.unlink, missing_ok=True))

    def _by_first_process(self, action: Callable[[], Arrays | None]) -> Arrays | None:
        """The arrays that the action returns, or the InputError that it raises, everywhere."""
        if not (self._is_shared and self._path):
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


class Parts:
    """A folder with a checkpoint for each part of a job, whose fingerprint is in their names."""

    def __init__(self, folder: Folder, fingerprint: Callable[[], str]) -> None:
        self._folder, self._job = None if folder is None else Path(folder), ""
        if self._folder is not None:
            if jax.process_count() > 1:
                raise InputError("Across several processes, only `fit` takes a checkpoint.")
            make_folder(self._folder)
            self._job = fingerprint()[:20]

    def __getitem__(self, name: str) -> Checkpoint:
        path = self._folder and self._folder / f"{name}.{self._job}{_ENDING}"
        return Checkpoint(path, lambda: self._job, _SECONDS_BETWEEN_SAVES)

    def remove(self) -> None:
        if self._folder is not None:
            _once_saved(partial(remove_parts, self._folder, f".{self._job}{_ENDING}"))


@contextlib.contextmanager
def checkpoints_kept() -> Iterator[None]:
    """For a caller that saves what it fits: checkpoints go only if this whole block succeeds."""
    removals: list[Callable[[], None]] = []
    token = _REMOVALS.set(removals)
    try:
        yield
    finally:
        _REMOVALS.reset(token)
    for remove in removals:
        remove()


def _once_saved(remove: Callable[[], None]) -> None:
    if (removals := _REMOVALS.get()) is None:
        remove()
    else:
        removals.append(remove)


def remove_parts(folder: Path, ending: str = _ENDING) -> None:
    """By default, those of every job. The folder goes too, unless it holds something else."""
    for path in folder.glob(f"*{ending}"):
        path.unlink(missing_ok=True)
    with contextlib.suppress(OSError):
        folder.rmdir()


def named(prefix: str, arrays: Mapping[str, ArrayLike]) -> dict[str, ArrayLike]:
    return {f"{prefix}/{name}": array for name, array in arrays.items()}


def under(prefix: str, arrays: Arrays) -> Arrays:
    """The inverse of `named`."""
    return {
        name.removeprefix(f"{prefix}/"): x
        for name, x in arrays.items()
        if name.startswith(f"{prefix}/")
    }


def leaves(prefix: str, tree: Tree) -> dict[str, ArrayLike]:
    return named(prefix, {str(number): leaf for number, leaf in enumerate(jax.tree.leaves(tree))})


def tree_like(like: Tree, prefix: str, arrays: Arrays) -> Tree:
    """The inverse of `leaves`."""
    shape: Tree = jax.tree.structure(like)
    return shape.unflatten(arrays[f"{prefix}/{number}"] for number in range(shape.num_leaves))
