"""Shares the server's cores between pages, so that a heavy model never starves a light one.

This is foreground-background scheduling. Every task starts in the foreground. At its first report of progress after
its allowance, it moves to the background. If there is no place there, or its page has its share, the task is stopped,
which frees its memory. It starts again from the beginning when its turn comes. A solve is never paused, since its time
limit counts wall time. Only PREFETCH tasks pause, while the server is busy.

A standard executor cannot do this: it has no way to move a running task to another pool.
"""

from __future__ import annotations

import contextlib
import math
import os
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from psa_explorer.app.pressure import UPDATES
from psa_explorer.layouts.words import counted
from psa_explorer.solver.base import machine
from psa_explorer.solver.base.clock import Progress
from psa_explorer.solver.base.errors import Cancelled


@dataclass(frozen=True, eq=False)
class Kind:
    """A kind of task, and how many may run at once. A task never waits for a place that another kind holds."""

    foreground: int
    background: int
    allowance: float  # seconds in the foreground
    niceness: int = 0


#: Solves, simulations, sweeps, searches and exports.
SOLVE = Kind(foreground=2, background=max(2, machine.cores() - 1), allowance=3.0, niceness=8)
#: Reading a tab's numbers, or a percentile, from a stored result.
READ = Kind(foreground=2, background=3, allowance=0.5)
#: Explore's load curve, which follows every move of a slider.
CURVE = Kind(foreground=1, background=2, allowance=0.5)
#: Results that only save later work. These tasks hold back while the server has replies to give.
PREFETCH = Kind(foreground=1, background=0, allowance=math.inf)


class Stage(Enum):
    NEW = auto()
    FOREGROUND = auto()
    DEFERRED = auto()  # stopped, and waiting for a place in the background
    BACKGROUND = auto()


@dataclass(eq=False)
class Task:
    """A piece of work. `report` and `finish` are called from a worker thread."""

    owner: object
    kind: Kind
    work: Callable[[Progress], Any]
    report: Progress
    finish: Callable[[Any, Exception | None], None]
    stage: Stage = Stage.NEW
    cancelled: bool = False


class _Deferred(Cancelled):
    """Stops a task for which the background has no place."""


def _lower_priority(niceness: int) -> None:
    """Let the event loop have a core before this thread does. Only Linux has priorities for single threads."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            thread = threading.get_native_id()
            os.setpriority(os.PRIO_PROCESS, thread, os.getpriority(os.PRIO_PROCESS, os.getpid()) + niceness)


class Scheduler:
    """Runs each task in a thread of its own, as soon as its kind has a place."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._tasks: list[Task] = []  # waiting or running, the oldest first

    def submit(self, task: Task) -> None:
        with self._lock:
            self._tasks.append(task)
            self._dispatch(task.kind)

    def cancel(self, task: Task) -> None:
        """A waiting task is dropped. A running task stops at its next report of progress."""
        with self._lock:
            task.cancelled = True
            if task.stage in (Stage.NEW, Stage.DEFERRED):
                self._tasks.remove(task)

    def _at(self, kind: Kind, stage: Stage) -> list[Task]:
        with self._lock:
            return [task for task in self._tasks if task.kind is kind and task.stage is stage]

    def _siblings(self, task: Task, stage: Stage) -> int:
        """How many tasks of the same page and kind are at this stage."""
        return sum(other.owner is task.owner for other in self._at(task.kind, stage))

    def _fits_in_background(self, task: Task) -> bool:
        """No page may take every place."""
        places, taken = task.kind.background, len(self._at(task.kind, Stage.BACKGROUND))
        return taken < places and self._siblings(task, Stage.BACKGROUND) < max(1, places - 1)

    def _dispatch(self, kind: Kind) -> None:
        """Start the waiting tasks for which there is a place."""
        for task in self._at(kind, Stage.DEFERRED):
            if self._fits_in_background(task):
                self._start(task, Stage.BACKGROUND)
        while len(self._at(kind, Stage.FOREGROUND)) < kind.foreground and (new := self._at(kind, Stage.NEW)):
            # A page with nothing in the foreground goes before a page that has.
            self._start(min(new, key=lambda task: self._siblings(task, Stage.FOREGROUND)), Stage.FOREGROUND)
        for ahead, task in enumerate(self._at(kind, Stage.DEFERRED), len(self._at(kind, Stage.BACKGROUND))):
            task.report(0.0, f"Waiting behind {counted(ahead, 'long job')}")

    def _start(self, task: Task, stage: Stage) -> None:
        task.stage = stage
        threading.Thread(target=self._run, args=(task,), name="psa-job", daemon=True).start()

    def _move_to_background(self, task: Task) -> None:
        with self._lock:
            if not self._fits_in_background(task):
                raise _Deferred
            task.stage = Stage.BACKGROUND
            self._dispatch(task.kind)

    def _must_hold_back(self, task: Task) -> bool:
        return task.kind is PREFETCH and (UPDATES.busy or bool(self._at(CURVE, Stage.FOREGROUND)))

    def _run(self, task: Task) -> None:
        _lower_priority(task.kind.niceness)
        deadline = time.monotonic() + task.kind.allowance

        def progress(fraction: float, text: str = "") -> None:
            while self._must_hold_back(task) and not task.cancelled:
                time.sleep(0.05)
            if task.cancelled:
                raise Cancelled
            if task.stage is Stage.FOREGROUND and time.monotonic() > deadline:
                self._move_to_background(task)
            task.report(fraction, text)

        deferred = False
        try:
            result = task.work(progress)
        except _Deferred:
            deferred = True
        except Exception as error:
            # A cancelled task needs no traceback, whose frames would keep the solver's large arrays alive.
            task.finish(None, error.with_traceback(None) if isinstance(error, Cancelled) else error)
        else:
            task.finish(result, None)
        finally:
            with self._lock:
                if deferred and not task.cancelled:
                    task.stage = Stage.DEFERRED
                else:
                    self._tasks.remove(task)
                self._dispatch(task.kind)


SCHEDULER = Scheduler()
