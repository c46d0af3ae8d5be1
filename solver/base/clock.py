"""The time allowed for a solve, and its reports of progress. Compiling does not count."""

import copy
import threading
import time
from collections.abc import Callable
from typing import Any

from numba.core import event

Progress = Callable[[float, str], None]
# Called between short chunks of work. It may raise to stop them.
Tick = Callable[[], None]

_BETWEEN_REPORTS = 0.02


class OutOfTime(Exception):
    """Raised by a tick to end some work where it stands."""


class _Compiling(threading.local):
    """For each thread, the time that it has spent compiling, loading compiled code, or waiting to."""

    seconds = since = 0.0
    depth = 0


_compiling = _Compiling()


class _CompilerWatch(event.Listener):
    def on_start(self, _: Any) -> None:
        if not _compiling.depth:
            _compiling.since = time.perf_counter()
        _compiling.depth += 1

    def on_end(self, _: Any) -> None:
        _compiling.depth -= 1
        if not _compiling.depth:
            _compiling.seconds += time.perf_counter() - _compiling.since


event.register("numba:compiler_lock", _CompilerWatch())


def _now() -> float:
    return time.monotonic() - _compiling.seconds


class Clock:
    """The time of one solve. Only the thread that made a clock may read it."""

    def __init__(self, seconds: float, progress: Progress | None = None) -> None:
        self.seconds, self.text, self.fraction = seconds, "Starting", 0.0
        # Set by whatever stops early for lack of time, so that a faster machine could have done better.
        self.cut_short = False
        self._progress = progress
        self._start = _now()
        self._reported = -float("inf")

    @property
    def elapsed(self) -> float:
        return _now() - self._start

    @property
    def left(self) -> float:
        return self.seconds - self.elapsed

    def within(self, seconds: float) -> "Clock":
        """The same clock, with at most this much time left."""
        shorter = copy.copy(self)
        shorter.seconds = min(self.seconds, self.elapsed + seconds)
        return shorter

    def tick(self) -> None:
        """Called between short chunks of work. The callback may raise `Cancelled`, or block to pause the solve."""
        if self._progress and (now := time.monotonic()) - self._reported >= _BETWEEN_REPORTS:
            self._reported = now
            self._progress(min(max(self.fraction, self.elapsed / self.seconds), 1.0), self.text)

    def until(self, deadline: float = float("inf")) -> Tick:
        """A tick that raises `OutOfTime` once the clock shows this, or has run out."""

        def tick() -> None:
            self.tick()
            if self.elapsed > min(deadline, self.seconds):
                self.cut_short = True
                raise OutOfTime

        return tick
