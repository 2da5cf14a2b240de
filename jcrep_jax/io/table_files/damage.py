"""Faults of other libraries' readers as our own error."""

from collections.abc import Iterator
from contextlib import contextmanager

from jcrep_jax.errors import InputError


@contextmanager
def damage_refused(what: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    # Native readers raise types of their own, and a Rust panic is not even an Exception.
    except BaseException as error:
        raise InputError(f"This is no {what}, or a damaged one ({str(error)[:200]}).") from error
