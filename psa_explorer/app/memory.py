"""Gives memory back to the system after pages close."""

from __future__ import annotations

import contextlib
import ctypes
import gc
import sys

from tornado.ioloop import IOLoop

from psa_explorer.solver.engine import reuse

_DELAY = 3.0  # seconds; pages close in crowds, and one collection serves them all


class Collector:
    def __init__(self) -> None:
        self._due = False

    def soon(self) -> None:
        if not self._due:
            self._due = True
            IOLoop.current().call_later(_DELAY, self._collect)

    def _collect(self) -> None:
        self._due = False
        reuse.forget()
        gc.collect()  # a page is one large cycle
        if sys.platform == "linux":
            # glibc keeps freed memory until it is asked; other C libraries have no such call.
            with contextlib.suppress(OSError, AttributeError):
                ctypes.CDLL(None).malloc_trim(0)


COLLECTOR = Collector()
