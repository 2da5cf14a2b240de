"""A progress bar on stderr, which appears only once a job has proved long."""

import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from importlib.util import find_spec
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    import rich.progress

_QUIET_SECONDS = 2.0
_SECONDS_BETWEEN_LINES = 15.0
_LEAST_TO_JUDGE_BY = 0.05  # of the work

_overview: ContextVar["Overview | None"] = ContextVar("overview", default=None)
_listener: ContextVar[Callable[[float], None] | None] = ContextVar("listener", default=None)


class Progress:
    """`show=None` shows it in a terminal or notebook. Where no bar can go, it writes lines.

    The outermost within a `step` also says how far that step has come.
    """

    def __init__(self, title: str, show: bool | None) -> None:
        self._title = title
        in_terminal = bool(sys.stderr and sys.stderr.isatty())
        in_notebook = "ipykernel" in sys.modules
        # In a notebook, rich draws its bar with ipywidgets, and warns at every refresh without it.
        self._live = find_spec("ipywidgets") is not None if in_notebook else in_terminal
        self._show = (in_terminal or in_notebook) if show is None else show
        self._due = time.monotonic() + _QUIET_SECONDS
        self._bar: rich.progress.Progress | None = None
        self._lock, self._listener = threading.Lock(), _listener.get()
        self._first: tuple[float, float] | None = None

    def __enter__(self) -> Self:
        self._outer_listener = _listener.set(None)
        return self

    def __exit__(self, *exception: object) -> None:
        _listener.reset(self._outer_listener)
        if self._bar is not None:
            self._bar.stop()

    def update(self, fraction: float, detail: str) -> None:
        if self._listener:
            self._listener(fraction)
        now = time.monotonic()
        # The pace is taken from the first news on, which leaves out most of the compiling.
        began, at_first = self._first = self._first or (now, fraction)
        if not self._show or now < self._due:
            return
        if fraction - at_first >= _LEAST_TO_JUDGE_BY:
            detail += f"; {_time_left((now - began) * (1 - fraction) / (fraction - at_first))}"
        with self._lock:
            if not self._live:
                print(f"{self._title}: {detail}", file=sys.stderr, flush=True)
                self._due = time.monotonic() + _SECONDS_BETWEEN_LINES
                return
            if self._bar is None:
                self._bar = _start_bar(self._title)
            self._bar.update(self._bar.task_ids[0], completed=fraction, detail=detail)


class Overview(Progress):
    """One bar for several steps, which may run side by side. `shares` are theirs of the work."""

    def __init__(self, title: str, show: bool | None, shares: Mapping[str, float]) -> None:
        super().__init__(title, show)
        self._shares, self._done = shares, dict.fromkeys(shares, 0.0)
        self.running: list[str] = []

    def __enter__(self) -> Self:
        self._outer_overview = _overview.set(self)
        return super().__enter__()

    def __exit__(self, *exception: object) -> None:
        super().__exit__(*exception)
        _overview.reset(self._outer_overview)

    def advance(self, name: str, fraction: float) -> None:
        self._done[name] = fraction
        done = sum(share * self._done[each] for each, share in self._shares.items())
        if running := ", ".join(dict.fromkeys(self.running.copy())):
            self.update(done / sum(self._shares.values()), running)


@contextmanager
def step(name: str) -> Iterator[None]:
    """A part of the `Overview` under way, if there is one."""
    if (overview := _overview.get()) is None:
        yield
        return
    overview.running.append(name)
    overview.advance(name, 0.0)
    outer = _listener.set(lambda fraction: overview.advance(name, fraction))
    try:
        yield
    finally:
        _listener.reset(outer)
        overview.running.remove(name)
    overview.advance(name, 1.0)


@contextmanager
def within(start: float, stop: float) -> Iterator[None]:
    """The bars inside cover only this part of their step."""
    whole = _listener.get()
    outer = _listener.set(whole and (lambda fraction: whole(start + fraction * (stop - start))))
    try:
        yield
    finally:
        _listener.reset(outer)


def _time_left(seconds: float) -> str:
    if seconds < 90:
        return f"about {max(5 * round(seconds / 5), 5)} s left"
    return f"about {round(seconds / 60):,} min left"


def _start_bar(title: str) -> "rich.progress.Progress":
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn(title, markup=False),
        progress.BarColumn(bar_width=24),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.fields[detail]}", markup=False),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    bar.add_task(title, total=1.0, detail="")
    bar.start()
    return bar
