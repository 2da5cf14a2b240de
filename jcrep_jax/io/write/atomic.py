"""Writing a file so that nobody ever sees half of it, and never over an input."""

import contextlib
import itertools
import os
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path

from jcrep_jax.errors import InputError
from jcrep_jax.io.load.bytes import as_path


@contextlib.contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path beside `path`, which replaces `path` if the block succeeds.

    The temporary name has the same ending, so writers that go by the suffix behave the same.
    """
    final = Path(os.path.realpath(as_path(path)))
    temporary = final.parent / f".{os.urandom(6).hex()}.{final.name[-50:]}"
    try:
        if final.exists() and not final.is_file():
            raise InputError(f"Cannot write {path}: it is not a regular file.")
        temporary.touch(exist_ok=False)
        yield temporary
        if final.exists():
            shutil.copymode(final, temporary)
        os.replace(temporary, final)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def is_same_file(one: str | os.PathLike[str], other: str | os.PathLike[str]) -> bool:
    """Through links, and in any case where the file system ignores it."""
    one, other = (os.path.realpath(as_path(path)) for path in (one, other))
    try:
        return os.path.samefile(one, other)
    except OSError:
        return os.path.normcase(one) == os.path.normcase(other)


def refuse_replacing(inputs: Iterable[Path | None], outputs: Iterable[Path | None]) -> None:
    for read, written in itertools.product(filter(None, inputs), filter(None, outputs)):
        if is_same_file(read, written):
            raise InputError(
                f"Writing {written} would replace the input {read}. Choose another place for the "
                "output (-o), or rename the input."
            )
