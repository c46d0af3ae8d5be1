"""Solves in other processes, so that neither a solve nor the compiler can hold up the server's event loop.

A worker takes one model at a time through a pipe. It sends back its progress, its improvements and its result.
"""

from __future__ import annotations

import contextlib
import ctypes
import gc
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from typing import Any

import cloudpickle
from loky.backend import get_context

from psa_explorer.processes import prepare_for_workers
from psa_explorer.solver import solve as solving
from psa_explorer.solver import storage
from psa_explorer.solver.base.clock import Progress
from psa_explorer.solver.base.errors import Cancelled, ModelError
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.engine import reuse
from psa_explorer.solver.models import Model, model_from_dict
from psa_explorer.solver.solved import Solved

Interim = Callable[[Solved], None]

_MOST_IDLE = 3
_IDLE_SECONDS = 20  # after which a worker gives its memory back
_KILLED = -9  # the exit status after SIGKILL, which is how a system that is out of memory ends a process
_FIRST_MODEL = {"family": "shortest_queue", "arrival_rate": 1, "service_rates": [1, 2]}


def _answer(pipe: Any, model: Model, request: Request, improvements: bool) -> None:
    def progress(fraction: float, text: str) -> None:
        if pipe.poll():
            raise Cancelled
        pipe.send(("progress", (fraction, text)))

    def interim(solved: Solved) -> None:
        pipe.send(("interim", storage.to_bytes(solved)))

    try:
        # Finding these can take seconds, which the server must not spend again.
        pipe.send(("far states", cloudpickle.dumps(model.far_states)))
        solved = solving.solve(model, request, progress, interim if improvements else None)
        pipe.send(("result", storage.to_bytes(solved)))
    except Exception as error:
        error.add_note(traceback.format_exc())  # a traceback does not survive the pipe
        pipe.send(("error", error))


def _release_memory() -> None:
    reuse.forget()
    gc.collect()
    if sys.platform == "linux":
        # glibc keeps freed memory until it is asked to return it. Other C libraries have no such call.
        with contextlib.suppress(OSError, AttributeError):
            ctypes.CDLL(None).malloc_trim(0)


def _work(pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # it ends when the server's end of the pipe closes
    with contextlib.suppress(AttributeError):  # Windows has no priority to lower
        os.nice(10)
    solving.solve(model_from_dict(_FIRST_MODEL), Request(digits=3))  # loads the compiled code
    with contextlib.suppress(EOFError, OSError):
        while True:
            if not pipe.poll(_IDLE_SECONDS):
                _release_memory()
            if job := pipe.recv():  # else a cancellation that came late
                _answer(pipe, *job)


class _Worker:
    def __init__(self) -> None:
        context = get_context("loky")  # unlike multiprocessing, it does not run the user's script again
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=_work, args=(theirs,), env=prepare_for_workers(), daemon=True)
        self.process.start()
        theirs.close()
        self.busy = False

    def solve(self, model: Model, request: Request, progress: Progress, interim: Interim | None) -> Solved:
        self.pipe.send((model, request, interim is not None))
        self.busy, latest = True, (0.0, "Starting")
        while True:
            while not self.pipe.poll(0.1):  # it may be compiling, and the caller may want to cancel
                progress(*latest)
            kind, content = self._receive()
            if kind == "progress":
                progress(*(latest := content))
            elif kind == "far states":
                model.far_states = cloudpickle.loads(content)
            elif kind == "error":
                raise content
            elif kind == "result":
                return storage.from_bytes(content, model)
            elif interim:
                interim(storage.from_bytes(content, model))

    def _receive(self) -> tuple[str, Any]:
        kind, content = self.pipe.recv()
        self.busy = kind not in ("result", "error")
        return kind, content

    def interrupt(self) -> bool:
        """Stop the solve under way. False if the worker does not answer soon."""
        with contextlib.suppress(EOFError, OSError):
            if self.busy:
                self.pipe.send(None)
            while self.busy and self.pipe.poll(1):
                self._receive()
        return not self.busy and self.process.is_alive()

    def why_it_ended(self) -> str:
        """A sentence for the user, or nothing if the process still runs."""
        self.process.join(5)  # its pipe closes a moment before it ends
        status = self.process.exitcode
        if status is None:
            return ""
        if status == _KILLED:
            return (
                "The solve was ended by the system, most likely for lack of memory. "
                "Try fewer terms or a smaller model."
            )
        return (
            f"The solver's process stopped with exit status {status}. The server's log may say why. "
            "Try again, and restart the server if this goes on."
        )

    def end(self) -> None:
        self.process.terminate()
        self.process.join()
        self.pipe.close()


class Solvers:
    """As many workers as there are solves at once, and one to spare, since starting one takes seconds."""

    def __init__(self) -> None:
        self._idle = [_Worker()]
        self._lock = threading.Lock()

    def solve(
        self, model: Model, request: Request, progress: Progress | None = None, interim: Interim | None = None
    ) -> Solved:
        if not type(model).__module__.startswith(
            "psa_explorer."
        ):  # no other process knows a user's own family
            return solving.solve(model, request, progress, interim)
        worker = self._take()
        try:
            return worker.solve(model, request, progress or (lambda fraction, text: None), interim)
        except (EOFError, OSError):
            if failure := worker.why_it_ended():
                raise ModelError(failure) from None
            raise
        finally:
            if worker.interrupt() and len(self._idle) < _MOST_IDLE:
                with self._lock:
                    self._idle.append(worker)
            else:
                worker.end()

    def _take(self) -> _Worker:
        with self._lock:
            self._idle = [worker for worker in self._idle if worker.process.is_alive()]
            while len(self._idle) < 2:
                self._idle.insert(0, _Worker())
            return self._idle.pop()
