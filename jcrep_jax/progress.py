"""A progress bar on stderr, which appears only once a job has proved long."""

import sys
import threading
import time
from importlib.util import find_spec
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import rich.progress

_QUIET_SECONDS = 2.0
_SECONDS_BETWEEN_LINES = 15.0


class Progress:
    """`show=None` shows it in a terminal or notebook. Where no bar can go, it writes lines."""

    def __init__(self, title: str, show: bool | None) -> None:
        self._title = title
        in_terminal = bool(sys.stderr and sys.stderr.isatty())
        in_notebook = "ipykernel" in sys.modules
        # In a notebook, rich draws its bar with ipywidgets, and warns at every refresh without it.
        self._live = find_spec("ipywidgets") is not None if in_notebook else in_terminal
        self._show = (in_terminal or in_notebook) if show is None else show
        self._due = time.monotonic() + _QUIET_SECONDS
        self._bar: rich.progress.Progress | None = None
        self._lock = threading.Lock()

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    def update(self, fraction: float, detail: str) -> None:
        if not self._show or time.monotonic() < self._due:
            return
        with self._lock:
            if not self._live:
                print(f"{self._title}: {detail}", file=sys.stderr, flush=True)
                self._due = time.monotonic() + _SECONDS_BETWEEN_LINES
                return
            if self._bar is None:
                self._bar = _start_bar(self._title)
            self._bar.update(self._bar.task_ids[0], completed=fraction, detail=detail)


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
