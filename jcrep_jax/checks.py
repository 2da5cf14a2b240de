"""Refusing what cannot work: options out of range, and jobs too large for the memory."""

import contextlib
import math
from collections.abc import Collection
from numbers import Integral, Real
from pathlib import Path

from jcrep_jax.errors import InputError

# Checks of options, with messages that name the option and what it takes.


def _as_integer(value: object) -> object:
    """3.0 as 3, since R and spreadsheets make a float of every number."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def whole_number(name: str, value: object, least: int) -> int:
    value = _as_integer(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, at least {least}. It is {value!r}.")
    return int(value)


def number(
    name: str, value: object, least: float, most: float = math.inf, *, open_ends: bool = False
) -> float:
    if not isinstance(value, bool) and isinstance(value, Real) and math.isfinite(value):
        real = float(value)
        if least < real < most or (not open_ends and real in (least, most)):
            return real
    limits = f"above {least:g}" if open_ends else f"at least {least:g}"
    if most < math.inf:
        limits += f" and {'below' if open_ends else 'at most'} {most:g}"
    raise InputError(f"{name} must be a number {limits}. It is {value!r}.")


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}. It is {value!r}.")
    return value


def n_communities(k: object, n_nodes: int) -> int:
    k = _as_integer(k)
    if isinstance(k, bool) or not isinstance(k, Integral) or not 1 <= int(k) <= n_nodes:
        raise InputError(
            "k, the number of communities, must be a whole number "
            f"from 1 to the {n_nodes:,} nodes. "
            f"It is {k!r}. If you do not know it, analyze and cross_validate (jcrep cv) choose it "
            "when it is left out."
        )
    return int(k)


# Refusing work that cannot fit in memory, before it starts.

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_memory() -> float:
    """The bytes that this process may still take, under the machine's and its container's caps."""
    import psutil

    process = psutil.Process()
    limits = [float(psutil.virtual_memory().available)]
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()) - process.memory_info().rss)
    if hasattr(psutil, "RLIMIT_AS") and (cap := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(cap - process.memory_info().vms)
    return min(limits)


def require_memory(needed: float, job: str, way_out: str, available: float | None = None) -> None:
    if needed < 50e6:
        return
    available = available_memory() if available is None else available
    if needed > available:
        raise InputError(
            f"{job} needs about {needed / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB "
            f"is free. {way_out}"
        )
