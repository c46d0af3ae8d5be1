"""How hard the event loop is working, so that work which can wait does."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Iterator


class Pressure:
    """The share of the last second or so that was spent on some kind of work."""

    def __init__(self, busy: float) -> None:
        self._busy = busy
        self._share, self._when = 0.0, time.monotonic()

    def _share_at(self, now: float) -> float:
        return self._share * math.exp(self._when - now)

    @property
    def busy(self) -> bool:
        return self._share_at(time.monotonic()) > self._busy

    @contextlib.contextmanager
    def working(self) -> Iterator[None]:
        began = time.monotonic()
        try:
            yield
        finally:
            now = time.monotonic()
            self._share, self._when = self._share_at(now) + now - began, now


# Following the pages' state is about half of what a move costs the event loop.
UPDATES = Pressure(busy=0.15)
