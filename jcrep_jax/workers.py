"""Independent tasks on several threads. Compiled code releases the GIL, so they use every core."""

import os
import threading
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from concurrent.futures import ALL_COMPLETED, FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from typing import TypeVar

import jax

from jcrep_jax import checks

T = TypeVar("T")

_LONGEST_WAIT = 0.2  # seconds
_local = threading.local()
_lines: dict[Hashable, threading.Lock] = {}


@dataclass(frozen=True)
class _Team:
    """Shared by all the tasks of one job, however deeply they nest. A task runs only in a slot."""

    size: int
    slots: threading.Semaphore
    stop: threading.Event = field(default_factory=threading.Event)


@contextmanager
def limited(threads: int | None) -> Iterator[None]:
    """Tasks started inside run at most `threads` at a time. None is one for each core."""
    size = _cores() if threads is None else checks.whole_number("threads", threads, 1)
    outer = getattr(_local, "team", None)
    _local.team = _Team(size, threading.Semaphore(size - 1))  # The caller has one slot.
    try:
        yield
    finally:
        _local.team = outer


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def has_every_core() -> bool:
    team = getattr(_local, "team", None)
    return team is None or team.size >= _cores()


def has_cores_to_spare() -> bool:
    """Whether this task has two cores or more, even with all the tasks beside it under way."""
    return has_every_core() and _cores() >= 2 * getattr(_local, "abreast", 1)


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

    device, tasks = jax.default_device.value, list(tasks)
    abreast = getattr(_local, "abreast", 1) * (1 if in_turn else len(tasks))

    def run(task: Callable[[], T]) -> T:
        _local.team, _local.abreast = team, abreast
        with team.slots:
            if team.stop.is_set():
                raise KeyboardInterrupt
            with jax.default_device(device):
                return task()

    team.slots.release()
    with ThreadPoolExecutor(1 if in_turn else team.size) as pool:
        try:
            futures = [pool.submit(run, task) for task in tasks]
            if _wait(futures, FIRST_EXCEPTION):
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


def _wait(futures: Sequence[Future[T]], until: str) -> bool:
    """Whether any are unfinished. On Windows, Ctrl-C is noticed only between waits."""
    while True:
        done, pending = wait(futures, _LONGEST_WAIT, until)
        if not pending or (until == FIRST_EXCEPTION and any(x.exception() for x in done)):
            return bool(pending)


@contextmanager
def one_at_a_time(key: Hashable) -> Iterator[None]:
    """One task at a time for each key. A task that waits lends its slot to others."""
    lock, team = _lines.setdefault(key, threading.Lock()), getattr(_local, "team", None)
    if not lock.acquire(blocking=team is None) and team is not None:
        team.slots.release()
        lock.acquire()
        team.slots.acquire()
    try:
        yield
    finally:
        lock.release()


@cache
def _helpers(process: int) -> ThreadPoolExecutor:
    """They last, since a sweep's tasks take milliseconds. A forked process needs its own."""
    return ThreadPoolExecutor(1024, "jcrep")  # A thread starts only when none is idle.


def with_help(tasks: Sequence[Callable[[], T]], at_most: int | None = None) -> list[T]:
    """Run the tasks on this thread, helped by as many others as the job has idle just now.

    They are taken up in order, `at_most` at a time. Nothing queues for a slot, so this suits short
    tasks at any depth.
    """
    if (team := getattr(_local, "team", None)) is None:
        with limited(None):
            return with_help(tasks, at_most)

    waiting, results = deque(enumerate(tasks)), dict[int, T]()
    device, x64 = jax.default_device.value, jax.enable_x64.value
    busy, lock = 1, threading.Lock()
    while busy < min(len(tasks), at_most or len(tasks)) and team.slots.acquire(blocking=False):
        busy += 1

    def take() -> tuple[int, Callable[[], T]] | None:
        with lock:
            return waiting.popleft() if waiting else None

    def work() -> None:
        nonlocal busy
        try:
            for place, task in iter(take, None):
                results[place] = task()
        finally:
            with lock:
                waiting.clear()
                busy -= 1
                if busy:  # The last to finish leaves its slot to the caller.
                    team.slots.release()

    def help_out() -> None:
        _local.team = team
        with jax.default_device(device), jax.enable_x64(x64):
            work()

    futures = [_helpers(os.getpid()).submit(help_out) for _ in range(busy - 1)]
    try:
        work()
    finally:
        _wait(futures, ALL_COMPLETED)
    for future in futures:
        future.result()
    return [results[place] for place in range(len(tasks))]
