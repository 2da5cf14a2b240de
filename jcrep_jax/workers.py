"""Independent tasks on several threads. Compiled code releases the GIL, so they use every core."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeVar

import jax

from jcrep_jax import checks

T = TypeVar("T")

_local = threading.local()


@dataclass(frozen=True)
class _Team:
    """Shared by all the tasks of one job, however deeply they nest. A task runs only in a slot."""

    size: int
    slots: threading.Semaphore
    stop: threading.Event = field(default_factory=threading.Event)


@contextmanager
def limited(threads: int | None) -> Iterator[None]:
    """Tasks started inside run at most `threads` at a time. None is one for each core."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    size = (cores or 1) if threads is None else checks.whole_number("threads", threads, 1)
    outer = getattr(_local, "team", None)
    _local.team = _Team(size, threading.Semaphore(size - 1))  # The caller has one slot.
    try:
        yield
    finally:
        _local.team = outer


def should_stop() -> bool:
    """Whether Ctrl-C or another task's failure has ended the job. Long tasks ask between chunks."""
    team = getattr(_local, "team", None)
    return team is not None and team.stop.is_set()


def in_parallel(tasks: Iterable[Callable[[], T]], *, in_turn: bool = False) -> list[T]:
    """Even one task gets a thread, so that the caller's thread is free to notice Ctrl-C.

    `in_turn` is for work over several devices, which must all meet it in the same order.
    """
    if (team := getattr(_local, "team", None)) is None:
        with limited(None):
            return in_parallel(tasks, in_turn=in_turn)

    device = jax.default_device.value

    def run(task: Callable[[], T]) -> T:
        _local.team = team
        with team.slots:
            if team.stop.is_set():
                raise KeyboardInterrupt
            with jax.default_device(device):
                return task()

    team.slots.release()
    with ThreadPoolExecutor(1 if in_turn else team.size) as pool:
        try:
            futures = [pool.submit(run, task) for task in tasks]
            if wait(futures, return_when=FIRST_EXCEPTION).not_done:
                team.stop.set()
        except BaseException:
            team.stop.set()
            raise
    team.slots.acquire()
    # The fault that stopped the others matters, not their stopping.
    for future in sorted(
        futures, key=lambda future: isinstance(future.exception(), KeyboardInterrupt)
    ):
        future.result()
    return [future.result() for future in futures]
