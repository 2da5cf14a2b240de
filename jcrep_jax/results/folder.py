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
import uuid
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import pandas as pd

from jcrep_jax.errors import InputError, JCRepWarning, warn
from jcrep_jax.io import write_table
from jcrep_jax.io.write import is_same_file, refuse_replacing
from jcrep_jax.network.views import group_codes
from jcrep_jax.results.fit import Fit
from jcrep_jax.results.posterior import Posterior
from jcrep_jax.results.reported import ReportedPosterior

RESULTS = ("fit.npz", "posterior.npz")
_MARK = "jcrep_jax wrote"
_OWN_NAME = re.compile(r"(figures/)?\w+\.\w+")


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from error
    # On Windows `os.access` calls any folder writable, and `tempfile` then tries for ever.
    try:
        (trial := folder / f".{uuid.uuid4().hex}").touch(exist_ok=False)
        trial.unlink()
    except OSError as error:
        raise InputError(f"Cannot write in the folder {folder}: {error.strerror}.") from error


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
    """Yields a scratch folder, whose files replace the last run's if the block succeeds.

    If they cannot all do so, the last run stays whole, and the new one is kept in a subfolder.
    """
    make_folder(folder)
    scratch = Path(tempfile.mkdtemp(prefix=".jcrep-", dir=folder))
    (staged := scratch / "new").mkdir()
    try:
        yield staged
        names = _with_list_of_files(staged)
        refuse_replacing(inputs, (folder / name for name in names))
    except BaseException:
        shutil.rmtree(scratch, ignore_errors=True)
        raise
    try:
        prepare_folder(folder, names, ())
        moves = _moves(folder, staged, names, inputs)
        _move_all_or_none(moves)
    except BaseException as error:
        kept = staged.rename(_free_name(folder / "new_run"))
        with contextlib.suppress(OSError):  # Not if anything of the earlier run is left in it.
            scratch.rmdir()
        if not isinstance(error, InputError):
            raise
        raise InputError(
            f"{error} Nothing was replaced, and this run is kept in {kept}."
        ) from error
    shutil.rmtree(scratch, ignore_errors=True)
    for path, place in moves:
        if path.parent.parent == folder:  # The earlier run's figures may have left theirs empty.
            with contextlib.suppress(OSError):
                path.parent.rmdir()
        if scratch not in (*path.parents, *place.parents):
            _warn_of_renaming(path, place)


def _with_list_of_files(staged: Path) -> list[str]:
    """Write the list into the run's result. Returns the names of all its files."""
    paths = (path for path in sorted(staged.rglob("*")) if path.is_file())
    names = [path.relative_to(staged).as_posix() for path in paths]
    listed = {name: _digest(staged / name) for name in names if name not in RESULTS}
    for name in set(names) & set(RESULTS):
        with zipfile.ZipFile(staged / name, "a") as archive:
            archive.comment = json.dumps({_MARK: listed}).encode()
    return names


def _moves(
    folder: Path, staged: Path, names: list[str], inputs: Sequence[Path]
) -> list[tuple[Path, Path]]:
    """All that is old goes before anything new comes, so that not even a kill mixes two runs."""
    earlier, moves = _earlier_run(folder), []
    for number, name in enumerate(sorted({*earlier, *names})):
        path = folder / name
        if not os.path.lexists(path) or any(is_same_file(path, read) for read in inputs):
            continue
        if name in earlier or _digest(path) == _digest(staged / name):
            moves.append((path, staged.with_name(f"{number}_{path.name}")))
        else:
            moves.append((path, _place_aside(path)))
        if name in names and path.exists():
            shutil.copymode(path, staged / name)
    return moves + [(staged / name, folder / name) for name in names]


def _move_all_or_none(moves: list[tuple[Path, Path]]) -> None:
    with contextlib.ExitStack() as undoing:
        for path, place in moves:
            make_folder(place.parent)
            try:
                os.replace(path, place)
            except OSError as error:
                raise InputError(
                    f"Cannot replace {path.name}: {error.strerror or error}. Close any program "
                    "that has it open."
                ) from error
            undoing.callback(os.replace, place, path)
        undoing.pop_all()


def set_aside(path: Path, successor: Path) -> None:
    """Rename a file of the user's that is in the way, unless nothing would be lost."""
    if path.is_file() and _digest(path) != _digest(successor):
        _move_all_or_none([(path, place := _place_aside(path))])
        _warn_of_renaming(path, place)


def _place_aside(path: Path) -> Path:
    return _free_name(path.with_stem(f"{path.stem}_old"))


def _free_name(path: Path) -> Path:
    places = (path.with_stem(f"{path.stem}{number or ''}") for number in itertools.count())
    return next(place for place in places if not os.path.lexists(place))


def _warn_of_renaming(path: Path, place: Path) -> None:
    warn(f"{path} may hold work of your own, so it is kept as {place.name}.", JCRepWarning)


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
    return found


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


# A result and its tables as files in a folder.


def full_memberships(result: Fit | Posterior) -> pd.DataFrame:
    """With their uncertainty, where the result has any, and the coarse level, where it differs."""
    table = (
        result.memberships() if isinstance(result, Fit) else result.memberships(uncertainty=True)
    )
    coarse, groups = result.coarse_communities().array, group_codes(result.network)
    n_fine, n_coarse = (
        pd.Series(x).groupby(groups).nunique().sum() for x in (table["community"].array, coarse)
    )
    if n_coarse < n_fine:
        table["coarse_community"] = coarse
    return table


def posterior_files(**has_table: bool) -> list[str]:
    """What `save_with_tables` may write for a posterior that is yet to be sampled."""
    tables = [f"{name}.csv" for name, is_written in has_table.items() if is_written]
    return ["posterior.npz", "memberships.csv", *tables]


def save_with_tables(result: Fit | Posterior, folder: Path) -> list[str]:
    """Returns the names of the files written."""
    name = "fit.npz" if isinstance(result, Fit) else "posterior.npz"
    result.save(folder / name)
    tables = {"memberships.csv": full_memberships(result)}
    if isinstance(result, Posterior):
        if result.settings["effects"]:
            tables["effects.csv"] = result.effects()
        if result.settings.get("node_reciprocity"):
            tables["node_reciprocity.csv"] = result.node_reciprocity()
        if result.settings.get("imputed"):
            tables["imputed.csv"] = result.imputed()
        if result.has_closeness:
            tables["positions.csv"] = result.positions()
        if result.has_circles:
            tables["circles.csv"] = result.circles()
        if result.network.is_panel:
            tables["responses.csv"] = result.responses()
        if isinstance(result, ReportedPosterior):
            tables |= {"true_ties.csv": result.true_ties()} if result.network.by_target else {}
            tables["reporters.csv"] = result.reporters()
        if result.network.group_names:
            tables["groups.csv"] = result.groups()
    for file, table in tables.items():
        write_table(table, folder / file, index=table.index.name is not None)
    return [name, *tables]
