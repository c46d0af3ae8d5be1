"""The time allowed for a solve, and its reports of progress."""

import copy
import time
from collections.abc import Callable

Progress = Callable[[float, str], None]
# Called between short chunks of work. It may raise to stop them.
Tick = Callable[[], None]

_BETWEEN_REPORTS = 0.02


class Clock:
    def __init__(self, seconds: float, progress: Progress | None = None) -> None:
        self.seconds, self.text, self.fraction = seconds, "Starting", 0.0
        self._progress = progress
        self._start = time.monotonic()
        self._reported = -float("inf")
        self._warm = False

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._start

    @property
    def left(self) -> float:
        return self.seconds - self.elapsed

    def within(self, seconds: float) -> "Clock":
        """The same clock, with at most this much time left."""
        shorter = copy.copy(self)
        shorter.seconds = min(self.seconds, self.elapsed + seconds)
        return shorter

    def warmed_up(self) -> None:
        """The first small step of the first solve compiles the kernels, which must not use up the time."""
        if not self._warm and self.elapsed > 0.5:
            self._start = time.monotonic() - 0.5
        self._warm = True

    def tick(self) -> None:
        """Called between short chunks of work. The callback may raise `Cancelled`, or block to pause the solve."""
        if self._progress and (now := time.monotonic()) - self._reported >= _BETWEEN_REPORTS:
            self._reported = now
            self._progress(min(max(self.fraction, self.elapsed / self.seconds), 1.0), self.text)
