"""Ties the Explore view to the page's state.

The frame for the current load is computed at once, and so is a load curve that is known to be quick. Other curves, and
the grid of frames from which the browser serves the load slider, are computed beside the event loop.
Pages share them all.
"""

from __future__ import annotations

import hashlib
import time
import weakref
from collections.abc import Callable, Hashable
from typing import Any, ClassVar

from panel.viewable import Viewable
from param.parameterized import batch_call_watchers

from psa_explorer.app.scheduler import CURVE, PREFETCH, READ
from psa_explorer.app.shared import Recent, serial
from psa_explorer.app.state import PageState
from psa_explorer.app.tab import RESULT, Tab
from psa_explorer.layouts import theme
from psa_explorer.layouts.component import to_json
from psa_explorer.layouts.explore import frames
from psa_explorer.layouts.explore.view import ExploreView
from psa_explorer.solver.base.clock import Progress
from psa_explorer.solver.results.evaluation import Summation
from psa_explorer.solver.solved import Solved

_DRAWN = Recent(32 * 2**20, len)  # JSON texts
_FRAMES = Recent(1000)
# A thread and a second message cost the server about as much as a curve that takes this many seconds.
_QUICK = 0.005
# For each result, the measures whose last curve was that quick.
_QUICK_CURVES: weakref.WeakKeyDictionary[Solved, set[str]] = weakref.WeakKeyDictionary()


def _curve(solved: Solved, measure: str, summation: Summation) -> dict[str, Any]:
    began, drawing = time.thread_time(), frames.curve(solved, measure, summation)
    quick = _QUICK_CURVES.setdefault(solved, set())
    if time.thread_time() - began < _QUICK:
        quick.add(measure)
    else:
        quick.discard(measure)
    return drawing


def current_frame(state: PageState) -> dict[str, Any]:
    """The frame for the page's load, computed once for the sidebar and the plots.

    For a measure with no series it is that of the measure shown in its place, which is quick.
    """
    assert state.solved is not None
    measure = state.solved.with_series(state.measure).name
    solved, load, summation = state.solved, state.load, state.summation
    return _FRAMES.find(
        (serial(solved), measure, load, summation), lambda: frames.frame(solved, measure, load, summation)
    )


class ExploreTab(Tab):
    watches: ClassVar[frozenset[str]] = RESULT | {"stale", "solving", "overlays", "dark"}

    def __init__(self, state: PageState, compact: bool = False) -> None:
        super().__init__(state)
        self.view = ExploreView(on_message=self._handle, compact=compact)
        self._id = ""

    def build(self) -> Viewable:
        return self.view

    def refresh(self, changed: frozenset[str]) -> None:
        state, solved = self.state, self.solved
        id = hashlib.sha256(repr((serial(solved), state.measure, state.summation)).encode()).hexdigest()[:16]
        with batch_call_watchers(self.view):
            self._show_frame(id)
            if changed & {"overlays", "measure"}:
                self.view.send(overlays=frames.checks(state.overlays.values(), state.measure))
            if "dark" in changed:
                self.view.send(colours=theme.DARK if state.dark else theme.LIGHT)
            if id != self._id:
                self._id, measure, summation = id, state.measure, state.summation
                state.jobs.cancel(self._channel("grid"))
                quick = measure in _QUICK_CURVES.get(solved, ())
                self._draw("curve", id, lambda progress: _curve(solved, measure, summation), at_once=quick)

    def _channel(self, part: str) -> str:
        """A page can have two of these tabs, since a lesson shows its own."""
        return f"{part} {id(self)}"

    def _show_frame(self, id: str) -> None:
        state, solved = self.state, self.solved
        measure, load, summation, result = state.measure, state.load, state.summation, serial(solved)
        others = _FRAMES.find((result, load), lambda: frames.others(solved, load))
        about = _FRAMES.find(
            (result, measure), lambda: {**frames.about(solved, measure), "aimed": state.aimed_loads}
        ) | {
            "stale": state.stale,
            "automatic": summation == Summation(),
            "solving": state.solving and not state.stale,
        }

        def send(frame: dict[str, Any]) -> None:
            self.view.send(now={"id": id, "result": result, "about": about, "others": others, "frame": frame})

        state.jobs.cancel(self._channel("frame"))
        if solved.model.measure(measure).shown_as:
            # A search, or a tagged customer: too slow for the event loop.
            state.jobs.start(
                self._channel("frame"),
                lambda progress: frames.frame(solved, measure, load, summation),
                send,
                kind=READ,
            )
        else:
            send(current_frame(state))

    def _handle(self, message: dict[str, Any]) -> None:
        if message.get("grid") == self._id:
            solved, measure, summation = self.solved, self.state.measure, self.state.summation
            self._draw("grid", self._id, lambda progress: frames.grid(solved, measure, summation, progress))
            self._draw("others", serial(solved), lambda progress: frames.others_grid(solved, progress))

    def _draw(
        self, part: str, id: Hashable, compute: Callable[[Progress], dict[str, Any]], at_once: bool = False
    ) -> None:
        def work(progress: Progress) -> str:
            return _DRAWN.find((part, id), lambda: to_json({**compute(progress), "id": id}))

        def show(text: str) -> None:
            setattr(self.view, part, text)

        if text := work(lambda fraction, text: None) if at_once else _DRAWN.get((part, id)):
            self.state.jobs.cancel(self._channel(part))
            show(text)
        else:
            self.state.jobs.start(
                self._channel(part), work, show, kind=CURVE if part == "curve" else PREFETCH
            )
