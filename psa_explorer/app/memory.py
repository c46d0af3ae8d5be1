"""Collects garbage without holding up a class, and gives memory back to the system after pages close.

A page is one large cycle of objects, and a search through a hundred pages takes a second. So what has lasted a
little while is frozen, and is searched again only after pages have closed, at a quiet moment if there is one.
"""

from __future__ import annotations

import contextlib
import ctypes
import gc
import sys

from tornado.ioloop import IOLoop, PeriodicCallback

from psa_explorer.app.pressure import UPDATES
from psa_explorer.solver.engine import reuse

_DELAY = 3.0  # seconds; pages close in crowds, and one collection serves them all
_MOST_CLOSED = 100  # pages, of some 2 MB each, that may wait for a quiet moment


def give_back() -> None:
    reuse.forget()
    gc.collect()
    if sys.platform == "linux":
        # glibc keeps freed memory until it is asked; other C libraries have no such call.
        with contextlib.suppress(OSError, AttributeError):
            ctypes.CDLL(None).malloc_trim(0)


class Collector:
    def __init__(self) -> None:
        self._closed = 0
        self._freezing = self._opened = False

    def take_over(self) -> None:
        """For a process that does nothing but serve the app."""
        self._freezing = True
        gc.freeze()
        gc.set_threshold(200_000)
        PeriodicCallback(self._freeze, 2000).start()

    def _freeze(self) -> None:
        if not self._opened:  # a new page holds little garbage, and what it does hold goes when it closes
            gc.collect()
        gc.freeze()
        self._opened = False

    def page_opened(self) -> None:
        self._opened = True

    def page_closed(self) -> None:
        self._closed += 1
        if self._closed == 1:
            IOLoop.current().call_later(_DELAY, self._collect)

    def _collect(self) -> None:
        if UPDATES.quiet or self._closed > _MOST_CLOSED:
            self._closed = 0
            if self._freezing:
                gc.unfreeze()
            give_back()
            if self._freezing:
                gc.freeze()
        else:
            IOLoop.current().call_later(_DELAY, self._collect)


COLLECTOR = Collector()
