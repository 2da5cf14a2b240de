"""Independent tasks on several threads. Compiled code releases the GIL, so they use every core."""

import os
import threading
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any, TypeVar

import jax

from jcrep_jax import checks

T = TypeVar("T")

_LONGEST_WAIT = 0.2  # seconds. On Windows, Ctrl-C is noticed only between waits.
_local = threading.local()
_lines: dict[Hashable, threading.Lock] = {}


@dataclass(eq=False)
class _Queue:
    """The tasks of one call. `may_start` is how many more may start now."""

    waiting: deque[Callable[[], None]]
    may_start: int
    running: int = 0
    done: threading.Event = field(default_factory=threading.Event)


@dataclass
class _Batch:
    items: list[Any] = field(default_factory=list)
    results: list[Any] | None = None
    is_closed: threading.Event = field(default_factory=threading.Event)
    lock: threading.Lock = field(default_factory=threading.Lock)


class _Team:
    """The slots that all the tasks of one job share, however deeply they nest.

    A task runs only in a slot, and gives it up whenever it waits.
    """

    def __init__(self, size: int) -> None:
        self.size, self.stop, self.lock = size, threading.Event(), threading.RLock()
        self.batches: dict[Hashable, _Batch] = {}
        self._free = size - 1  # The caller has one.
        self._queues: list[_Queue] = []

    def run(self, queue: _Queue, has_slot: bool = True) -> None:
        """Returns in the slot of the task that finished last."""
        with self.lock:
            self._queues.append(queue)
            self.release(has_slot)
        try:
            while not queue.done.wait(_LONGEST_WAIT):
                pass
        except BaseException:
            self.stop.set()
            queue.done.wait()
            raise

    def release(self, slots: int = 1) -> None:
        """The newest call is served first, so that work under way ends before more begins."""
        with self.lock:
            self._free += slots
            for queue in reversed(self._queues):
                for _ in range(min(self._free, queue.may_start, len(queue.waiting))):
                    self._free, queue.may_start = self._free - 1, queue.may_start - 1
                    queue.running += 1
                    _threads(os.getpid()).submit(self._work, queue, queue.waiting.popleft())
            if self._free == self.size and self.batches:  # Nobody is left to join them.
                self.batches.pop(next(iter(self.batches))).is_closed.set()

    @contextmanager
    def slot_lent(self) -> Iterator[None]:
        self.release()
        try:
            yield
        finally:
            self.run(_Queue(deque([lambda: None]), 1), has_slot=False)

    def _work(self, queue: _Queue, task: Callable[[], None]) -> None:
        while True:
            task()
            with self.lock:
                if queue.waiting:
                    task = queue.waiting.popleft()
                    continue
                queue.running -= 1
                if queue.running:
                    return self.release()
                self._queues.remove(queue)
                return queue.done.set()


@cache
def _threads(process: int) -> ThreadPoolExecutor:
    """They last, since a sweep's tasks take milliseconds. A forked process needs its own."""
    return ThreadPoolExecutor(4096, "jcrep")  # A thread starts only when none is idle.


@contextmanager
def limited(threads: int | None) -> Iterator[None]:
    """Tasks started inside run at most `threads` at a time. None is one for each core."""
    size = _cores() if threads is None else checks.whole_number("threads", threads, 1)
    outer, _local.team = _team(), _Team(size)
    try:
        yield
    finally:
        _local.team = outer


def _team() -> _Team | None:
    return getattr(_local, "team", None)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def has_every_core() -> bool:
    return (team := _team()) is None or team.size >= _cores()


def has_cores_to_spare() -> bool:
    """Whether this task has two cores or more, even with all the tasks beside it under way."""
    return has_every_core() and _cores() >= 2 * getattr(_local, "abreast", 1)


def should_stop() -> bool:
    """Whether Ctrl-C or another task's failure has ended the job. Long tasks ask between chunks."""
    return (team := _team()) is not None and team.stop.is_set()


def in_parallel(tasks: Iterable[Callable[[], T]], at_most: int | None = None) -> list[T]:
    """The tasks are taken up in order. Even one gets a thread, so that the caller notices Ctrl-C.

    Work over several devices must go one at a time, since all must meet it in the same order.
    """
    if (team := _team()) is None:
        with limited(None):
            return in_parallel(tasks, at_most)
    tasks, results, faults = list(tasks), dict[int, T](), list[BaseException]()
    may_start = min(at_most or len(tasks), len(tasks))
    device, x64 = jax.default_device.value, jax.enable_x64.value
    abreast = getattr(_local, "abreast", 1) * may_start

    def run(place: int) -> None:
        _local.team, _local.abreast = team, abreast
        try:
            if team.stop.is_set():
                raise KeyboardInterrupt
            with jax.default_device(device), jax.enable_x64(x64):
                results[place] = tasks[place]()
        except BaseException as fault:
            faults.append(fault)
            team.stop.set()

    if tasks:
        team.run(
            _Queue(
                deque(partial(copy_context().run, run, at) for at in range(len(tasks))), may_start
            )
        )
    if faults:  # The fault that stopped the others matters, not their stopping.
        raise min(faults, key=lambda fault: isinstance(fault, KeyboardInterrupt))
    return [results[place] for place in range(len(tasks))]


@contextmanager
def one_at_a_time(key: Hashable) -> Iterator[None]:
    """One task at a time for each key."""
    lock, team = _lines.setdefault(key, threading.Lock()), _team()
    if not lock.acquire(blocking=team is None) and team is not None:
        with team.slot_lent():
            lock.acquire()
    try:
        yield
    finally:
        lock.release()


def together(key: Hashable, most: int, item: Any, work: Callable[[list[Any]], list[T]]) -> T:
    """This item's result, from one call of `work` on those of up to `most` tasks with this key.

    It waits until there are that many, or until no task of the job can run.
    """
    if (team := _team()) is None:
        return work([item])[0]
    with team.lock:
        batch = team.batches.setdefault(key, _Batch())
        batch.items.append(item)
        if (count := len(batch.items)) == most:
            team.batches.pop(key).is_closed.set()
    with team.slot_lent():
        batch.is_closed.wait()
    with batch.lock:
        batch.results = batch.results or work(batch.items)
    return batch.results[count - 1]
