"""Cutting a compiled loop into calls short enough to notice Ctrl-C between them."""

import signal
import threading
import time
from types import FrameType

import jax
import numpy as np

_CHUNK_SECONDS = 1.0
_LONGEST_STRETCH = 4


class Pacer:
    """Inside its `with`, a first Ctrl-C only sets `interrupted`.

    A second one raises as usual, and so does one before the first chunk, with nothing yet to keep.
    A chunk lasts a second, or a few if it would otherwise hold under `fewest` steps.
    """

    def __init__(self, longest: int, *, fewest: int = 1, shared: bool = False) -> None:
        self.steps = 1
        self.interrupted = False
        self._signalled = self._has_run = False
        self._longest, self._shared = longest, shared and jax.process_count() > 1
        self._fewest, self._installed = fewest, False
        self._round_ends = self._per_second = 0.0

    def __enter__(self) -> "Pacer":
        on_main_thread = threading.current_thread() is threading.main_thread()
        if on_main_thread and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, self._on_signal)
            self._installed = True
        return self

    def __exit__(self, *exception: object) -> None:
        if self._installed:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        if self._signalled or not (self._has_run or self._shared):
            raise KeyboardInterrupt
        self._signalled = True

    def begin_round(self) -> None:
        """Runs on several threads then all come to rest at about the same time."""
        self._round_ends = time.monotonic() + _CHUNK_SECONDS

    @property
    def has_time(self) -> bool:
        """Processes have clocks of their own, so where they share a job a round is one chunk."""
        return not (self._shared or self.interrupted) and time.monotonic() < self._round_ends

    @property
    def steps_left(self) -> int:
        """The next chunk's steps, cut to what remains of the round."""
        if self._shared:
            return self.steps
        return int(np.clip(self._per_second * (self._round_ends - time.monotonic()), 1, self.steps))

    def record(self, steps_made: int, started: float) -> None:
        """Size the next chunk from the last, which began at `started` on the monotonic clock."""
        self._per_second = steps_made / max(time.monotonic() - started, 1e-6)
        usual = _CHUNK_SECONDS * self._per_second
        affordable = np.clip(self._fewest, usual, _LONGEST_STRETCH * usual)
        self.steps = int(np.clip(affordable, 1, min(8 * self.steps, self._longest)))
        self.interrupted, self._has_run = self._signalled, True
        if self._shared:
            # Processes that made different numbers of steps would wait for each other for ever.
            from jax.experimental.multihost_utils import process_allgather

            everyone = process_allgather(np.array([self.steps, self._signalled], np.int32))
            self.steps, self.interrupted = int(everyone[:, 0].min()), bool(everyone[:, 1].any())
