"""Shares the server's cores between pages, so that a heavy model never starves a light one.

This is foreground-background scheduling. Every job starts in the quick lane. One that outlasts its
allowance moves to the long lane: in place if there is room, else it is stopped, which frees its
memory, and starts again when its turn comes. Jobs are never paused, since a solve counts wall time.
"""

from __future__ import annotations

import contextlib
import os
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from psa_explorer.layouts.words import counted
from psa_explorer.solver.base import machine
from psa_explorer.solver.base.clock import Progress
from psa_explorer.solver.base.errors import Cancelled


class _Deferred(Cancelled):
    """Unwinds a job that must wait for the long lane."""


def _stand_back(niceness: int) -> None:
    """Let the event loop have a core before this thread. Only Linux sets that for a single thread."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            thread = threading.get_native_id()
            os.setpriority(os.PRIO_PROCESS, thread, os.getpriority(os.PRIO_PROCESS, os.getpid()) + niceness)


@dataclass(eq=False)
class Task:
    """A piece of work. `report` and `finish` are called from a worker thread."""

    owner: object
    work: Callable[[Progress], Any]
    report: Progress
    finish: Callable[[Any, Exception | None], None]
    cancelled: threading.Event = field(default_factory=threading.Event)


class Lanes:
    """Runs at most `quick` young jobs and `long` old ones at a time."""

    def __init__(
        self, quick: int = 2, long: int | None = None, allowance: float = 3.0, niceness: int = 0
    ) -> None:
        self._niceness = niceness
        self._quick_slots = quick
        self._long_slots = long or max(2, machine.cores() - 1)
        self._allowance = allowance
        self._lock = threading.RLock()
        self._quick: list[Task] = []
        self._long: list[Task] = []
        self._new: list[Task] = []
        self._deferred: list[Task] = []

    @property
    def busy(self) -> bool:
        """Whether young jobs run or wait."""
        return bool(self._quick)

    def submit(self, task: Task) -> None:
        with self._lock:
            self._new.append(task)
            self._dispatch()

    def cancel(self, task: Task) -> None:
        task.cancelled.set()
        with self._lock:
            for queue in (self._new, self._deferred):
                if task in queue:
                    queue.remove(task)

    def _has_long_room(self, task: Task) -> bool:
        # One slot is always left for the other pages.
        own = sum(other.owner is task.owner for other in self._long)
        return len(self._long) < self._long_slots and own < max(1, self._long_slots - 1)

    def _dispatch(self) -> None:
        for task in list(self._deferred):
            if self._has_long_room(task):
                self._deferred.remove(task)
                self._start(task, self._long)
        while self._new and len(self._quick) < self._quick_slots:
            # A page with nothing in the lane goes before one that has.
            task = min(self._new, key=lambda t: sum(other.owner is t.owner for other in self._quick))
            self._new.remove(task)
            self._start(task, self._quick)
        for ahead, task in enumerate(self._deferred):
            task.report(0.0, f"Waiting behind {counted(ahead + len(self._long), 'long job')}")

    def _start(self, task: Task, lane: list[Task]) -> None:
        lane.append(task)
        threading.Thread(target=self._run, args=(task,), name="psa-job", daemon=True).start()

    def _promote(self, task: Task) -> None:
        with self._lock:
            if not self._has_long_room(task):
                raise _Deferred
            self._quick.remove(task)
            self._long.append(task)
            self._dispatch()

    def _run(self, task: Task) -> None:
        _stand_back(self._niceness)
        deadline = time.monotonic() + self._allowance

        def progress(fraction: float, text: str = "") -> None:
            if task.cancelled.is_set():
                raise Cancelled
            if time.monotonic() > deadline and task in self._quick:
                self._promote(task)
            task.report(fraction, text)

        deferred = False
        try:
            result = task.work(progress)
        except _Deferred:
            deferred = True
        except Exception as error:
            # The traceback's frames would keep the solver's large arrays alive.
            task.finish(None, error.with_traceback(None) if isinstance(error, Cancelled) else error)
        else:
            task.finish(result, None)
        finally:
            with self._lock:
                (self._quick if task in self._quick else self._long).remove(task)
                if deferred and not task.cancelled.is_set():
                    self._deferred.append(task)
                self._dispatch()


LANES = Lanes(niceness=8)
