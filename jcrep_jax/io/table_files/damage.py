"""What other libraries' readers raise at bad bytes, as our own error."""

import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

from jcrep_jax.errors import InputError

# Anything else, such as a warning raised as an error or a changed signature, is not the file's.
_OF_BAD_BYTES = (
    ArithmeticError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    ValueError,
    struct.error,
    zipfile.BadZipFile,
    zlib.error,
)


@contextmanager
def damage_refused(what: str, *own_faults: type[Exception]) -> Iterator[None]:
    """`own_faults` are the further types by which this reader reports damage."""
    try:
        yield
    except InputError:
        raise
    except BaseException as error:
        is_panic = type(error).__name__ == "PanicException"  # Rust's, which cannot be imported.
        if not (is_panic or isinstance(error, (*_OF_BAD_BYTES, *own_faults))):
            raise
        raise InputError(f"This is no {what}, or a damaged one ({str(error)[:200]}).") from error
