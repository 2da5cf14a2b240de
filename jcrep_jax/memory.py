"""Refusing work that cannot fit in memory, before it starts."""

import contextlib
from pathlib import Path

from jcrep_jax.errors import InputError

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
