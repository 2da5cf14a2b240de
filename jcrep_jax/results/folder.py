"""A folder of results, in which a run replaces the run before and harms nothing else.

A run's `.npz` lists its other files, with their digests, in the comment of its zip archive.
"""

import contextlib
import hashlib
import itertools
import json
import os
import re
import shutil
import tempfile
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from urllib.parse import unquote

from jcrep_jax.errors import InputError, JCRepWarning, warn
from jcrep_jax.io.writing.atomic import atomic_write, is_same_file, refuse_replacing

RESULTS = ("fit.npz", "posterior.npz")
_MARK = "jcrep_jax wrote"
_OWN_NAME = re.compile(r"(figures/)?\w+\.\w+")
_LISTED_IN_REPORT = re.compile(r'<p class="quiet">Saved beside this page: (.*)\.</p>')


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from error
    if not os.access(folder, os.W_OK):
        raise InputError(f"Cannot write in the folder {folder}.")


def prepare_folder(folder: Path, names: Iterable[str], inputs: Iterable[Path | None]) -> None:
    """Before the work, so that a bad path costs nothing. `names` are all that may be written."""
    outputs = [folder / name for name in names]
    refuse_replacing(inputs, outputs)
    if blocked := [path for path in outputs if path.exists() and not path.is_file()]:
        raise InputError(f"Cannot write {blocked[0]}: it is not a regular file.")
    make_folder(folder)


def result_in(folder: Path) -> Path:
    found = [folder / name for name in RESULTS if (folder / name).exists()]
    if len(found) > 1:
        found = [path for path in found if _files_listed_in(path)] or found
    if len(found) != 1:
        holds = "both fit.npz and" if found else "neither fit.npz nor"
        raise InputError(f"{folder} holds {holds} posterior.npz. Name the file.")
    return found[0]


@contextlib.contextmanager
def new_run(folder: Path, inputs: Sequence[Path] = ()) -> Iterator[Path]:
    """Yields a scratch folder, whose files replace the last run's if the block succeeds."""
    make_folder(folder)
    with tempfile.TemporaryDirectory(prefix=".jcrep-", dir=folder) as scratch:
        yield (staged := Path(scratch))
        paths = (path for path in sorted(staged.rglob("*")) if path.is_file())
        names = [path.relative_to(staged).as_posix() for path in paths]
        prepare_folder(folder, names, inputs)
        for name in names:
            make_folder((folder / name).parent)
        listed = {name: _digest(staged / name) for name in names if name not in RESULTS}
        for name in set(names) & set(RESULTS):
            with zipfile.ZipFile(staged / name, "a") as archive:
                archive.comment = json.dumps({_MARK: listed}).encode()
        earlier = _earlier_run(folder)
        for name in names:
            if name not in earlier:
                set_aside(folder / name, staged / name)
            with atomic_write(folder / name) as temporary:
                shutil.move(staged / name, temporary)
    for name in earlier - set(names):
        if not any(is_same_file(folder / name, path) for path in inputs):
            with contextlib.suppress(OSError):
                (folder / name).unlink()
                if "/" in name:
                    (folder / name).parent.rmdir()


def set_aside(path: Path, successor: Path) -> None:
    """Rename a file of the user's that is in the way, unless nothing would be lost."""
    if not path.is_file() or _digest(path) == _digest(successor):
        return
    places = (path.with_stem(f"{path.stem}_old{number or ''}") for number in itertools.count())
    free = next(place for place in places if not os.path.lexists(place))
    try:
        path.rename(free)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error
    warn(f"{path} was not as an earlier run left it, so it is kept as {free.name}.", JCRepWarning)


def _digest(path: Path) -> str | None:
    try:
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError:
        return None


def _earlier_run(folder: Path) -> set[str]:
    """The files that we wrote, and that nobody has changed since."""
    found = set()
    for result in RESULTS:
        if listed := _files_listed_in(folder / result):
            found |= {result, *(x for x, digest in listed.items() if _digest(folder / x) == digest)}
    return found or _files_of_report(folder)


def _files_listed_in(result: Path) -> dict[str, str]:
    """Those that are still beside it. A result that was copied elsewhere has none."""
    try:
        with zipfile.ZipFile(result) as archive:
            listed = dict(json.loads(archive.comment)[_MARK])
        return {
            name: digest
            for name, digest in listed.items()
            if _OWN_NAME.fullmatch(name) and (result.parent / name).is_file()
        }
    except (OSError, zipfile.BadZipFile, ValueError, KeyError, TypeError):
        return {}


def _files_of_report(folder: Path) -> set[str]:
    """For results that list no files: a report names its own, and is written after them."""
    try:
        page = (report := folder / "report.html").read_text("utf-8")
        if not (found := _LISTED_IN_REPORT.search(page)):
            return set()
        paths = [folder / name for name in found[1].split(", ") if _OWN_NAME.fullmatch(name)]
        written, pictures = report.stat().st_mtime, unquote(page)
        paths = [path for path in paths if path.is_file() and path.stat().st_mtime <= written]
        for path in folder.glob("figures/*.svg"):
            drawing = path.read_text("utf-8", "replace").replace("\n", " ")
            paths += [path] * (f",{drawing}'" in pictures)
    except (OSError, UnicodeError):
        return set()
    return {path.relative_to(folder).as_posix() for path in [report, *paths]}
