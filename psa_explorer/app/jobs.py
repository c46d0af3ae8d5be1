"""One page's background jobs: progress, cancel, and the rule that a late result never wins."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from typing import Any, TypeVar

from psa_explorer.app.scheduler import SCHEDULER, SOLVE, Kind, Scheduler, Task
from psa_explorer.solver.base.clock import Progress
from psa_explorer.solver.base.errors import Cancelled, ModelError

T = TypeVar("T")
Post = Callable[[Callable[[], None]], None]

log = logging.getLogger("psa_explorer")

_REPORT_EVERY = 0.2  # seconds; more would only keep the server busy


def explain(error: Exception) -> str:
    """A sentence for the user. A fault of ours goes to the server's log, never to the page."""
    if isinstance(error, ModelError):
        return str(error)
    if isinstance(error, MemoryError):
        return "The server ran out of memory. Try fewer terms or a smaller model."
    log.error("Unexpected error", exc_info=error)
    return "PSA Explorer failed on this input, through no fault of yours. The server's log has the details."


class Jobs:
    """Runs work off the event loop and hands results back through `post`, on the page's own thread."""

    def __init__(self, post: Post, scheduler: Scheduler = SCHEDULER) -> None:
        self._post = post
        self._scheduler = scheduler
        self._current: dict[str, Task] = {}

    def start(
        self,
        channel: str,
        work: Callable[[Progress], T],
        done: Callable[[T], None],
        *,
        kind: Kind = SOLVE,
        failed: Callable[[Exception], None] | None = None,
        progress: Progress | None = None,
    ) -> None:
        """Run `work(progress)` in a thread, replacing whatever runs on `channel`.

        `work` must touch no widget and be safe to start again. It calls `progress(fraction, text)`
        often, which raises Cancelled when it should stop. No callback fires for a replaced or cancelled job.
        """
        self.cancel(channel)
        quiet_until = time.monotonic() + _REPORT_EVERY
        last_text = ""

        def deliver(call: Callable[[], None], final: bool) -> None:
            def on_page() -> None:
                if self._current.get(channel) is task:
                    if final:
                        del self._current[channel]
                    call()

            if not task.cancelled:
                self._post(on_page)

        def report(fraction: float, text: str) -> None:
            nonlocal quiet_until, last_text
            now = time.monotonic()
            # A job that waits says so only once, so that report is never dropped.
            if progress and (now >= quiet_until or (fraction == 0 and text != last_text)):
                quiet_until, last_text = now + _REPORT_EVERY, text
                deliver(lambda: progress(fraction, text), final=False)

        def finish(result: Any, error: Exception | None) -> None:
            if error is None:
                deliver(lambda: done(result), final=True)
            elif failed and not isinstance(error, Cancelled):
                deliver(lambda: failed(error), final=True)
            else:
                if not isinstance(error, Cancelled):
                    explain(error)
                deliver(lambda: None, final=True)

        task = self._current[channel] = Task(self, kind, work, report, finish)
        self._scheduler.submit(task)

    def running(self, channel: str) -> bool:
        return channel in self._current

    def cancel(self, channel: str) -> None:
        if task := self._current.pop(channel, None):
            self._scheduler.cancel(task)

    def close(self) -> None:
        for channel in list(self._current):
            self.cancel(channel)

    @property
    def idle(self) -> bool:
        return not self._current
