"""Writing a file so that nobody ever sees half of it."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from jcrep_jax.errors import InputError
from jcrep_jax.io.common.decoding import as_path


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
