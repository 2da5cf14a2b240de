"""The finished parts of a long job, kept in a folder, so that the same call can resume."""

import contextlib
import time
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from functools import partial
from os import PathLike
from pathlib import Path

import jax
from numpy.typing import ArrayLike, NDArray

from jcrep_jax.arrays import Tree
from jcrep_jax.errors import InputError
from jcrep_jax.results.archive import read_archive, write_archive
from jcrep_jax.results.folder import make_folder

Arrays = dict[str, NDArray]
Folder = str | PathLike[str] | None

_SECONDS_BETWEEN_SAVES = 15.0
_ENDING = ".part.npz"
_REMOVALS: ContextVar[list[Callable[[], None]] | None] = ContextVar("removals", default=None)


class Parts:
    """A file's name holds its job's fingerprint, so no job ever takes up another's parts.

    With `folder=None` nothing is kept, and the fingerprint is never worked out.
    """

    def __init__(self, folder: Folder, fingerprint: Callable[[], str]) -> None:
        self._folder = None if folder is None else Path(folder)
        self._saved_at: dict[str, float] = {}
        if self._folder is not None:
            if jax.process_count() > 1:
                raise InputError("Across several processes, only `fit` takes a checkpoint.")
            make_folder(self._folder)
            self._ending = f".{fingerprint()[:20]}{_ENDING}"

    def load(self, name: str) -> Arrays | None:
        path = self._folder and self._folder / f"{name}{self._ending}"
        return read_archive(path) if path and path.exists() else None

    def save(
        self, name: str, arrays: Callable[[], Mapping[str, ArrayLike]], *, now: bool = True
    ) -> None:
        """Unless `now`, only if this part was not saved a short while ago."""
        is_due = time.monotonic() > self._saved_at.get(name, float("-inf")) + _SECONDS_BETWEEN_SAVES
        if self._folder is not None and (now or is_due):
            write_archive(self._folder / f"{name}{self._ending}", arrays(), compress=False)
            self._saved_at[name] = time.monotonic()

    def once(self, name: str, make: Callable[[], Arrays]) -> Arrays:
        if (found := self.load(name)) is None:
            found = make()
            self.save(name, found.copy)
        return found

    def remove(self) -> None:
        if self._folder is not None:
            once_saved(partial(remove_parts, self._folder, self._ending))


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


def once_saved(remove: Callable[[], None]) -> None:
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
