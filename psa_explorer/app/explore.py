"""Ties the Explore view to the page's state.

The frame for the current load is computed at once, and so is a load curve that is known to be quick. Other curves, and
the grid of frames from which the browser serves the load slider, are computed beside the event loop.
Pages share them all.
"""

from __future__ import annotations

import hashlib
import math
import time
import weakref
from collections.abc import Callable, Hashable
from typing import Any, ClassVar

from panel.viewable import Viewable
from param.parameterized import batch_call_watchers

from psa_explorer.app.lanes import Lanes
from psa_explorer.app.pressure import UPDATES
from psa_explorer.app.shared import Recent, serial
from psa_explorer.app.state import PageState
from psa_explorer.app.tab import RESULT, Tab
from psa_explorer.layouts import theme
from psa_explorer.layouts.component import to_json
from psa_explorer.layouts.explore import drawings, frames
from psa_explorer.layouts.explore.view import ExploreView
from psa_explorer.solver.base.clock import Progress
from psa_explorer.solver.results.evaluation import Lens
from psa_explorer.solver.solved import Solved

# Drawing has lanes of its own, so that a curve waits for nobody's solve, and for nobody's grid.
_CURVES = Lanes(quick=1, long=2, allowance=0.5)
_ANSWERS = Lanes(quick=1, long=2, allowance=0.5)
_GRIDS = Lanes(quick=1, allowance=math.inf)
_DRAWN = Recent(32 * 2**20, len)  # JSON texts
_FRAMES = Recent(1000)
# A thread and a second message cost the server about as much as a curve that takes this many seconds.
_QUICK = 0.005
# For each result, the measures whose last curve was that quick.
_QUICK_CURVES: weakref.WeakKeyDictionary[Solved, set[str]] = weakref.WeakKeyDictionary()


def _giving_way(progress: Progress) -> Progress:
    """A grid only saves later work, so it waits while the server has answers and curves to give."""

    def wait(fraction: float, text: str) -> None:
        progress(fraction, text)
        while _CURVES.busy or UPDATES.busy:
            time.sleep(0.05)
            progress(fraction, text)

    return wait


def _curve(solved: Solved, measure: str, lens: Lens) -> dict[str, Any]:
    began, drawing = time.thread_time(), frames.curve(solved, measure, lens)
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
    solved, load, lens = state.solved, state.load, state.lens
    return _FRAMES.find(
        (serial(solved), measure, load, lens), lambda: frames.frame(solved, measure, load, lens)
    )


class ExploreTab(Tab):
    watches: ClassVar[frozenset[str]] = RESULT | {"stale", "solving", "overlays", "dark"}

    def __init__(self, state: PageState, compact: bool = False) -> None:
        super().__init__(state)
        self.view = ExploreView(on_message=self._handle, compact=compact)
        grids = state.jobs.beside(_GRIDS)
        self._jobs = {
            "frame": state.jobs.beside(_ANSWERS),
            "curve": state.jobs.beside(_CURVES),
            "grid": grids,
            "others": grids,
        }
        self._id = ""

    def build(self) -> Viewable:
        return self.view

    def refresh(self, changed: frozenset[str]) -> None:
        state, solved = self.state, self.solved
        id = hashlib.sha256(repr((serial(solved), state.measure, state.lens)).encode()).hexdigest()[:16]
        with batch_call_watchers(self.view):
            self._show_frame(id)
            if changed & {"overlays", "measure"}:
                self.view.send(overlays=drawings.overlays(state.overlays.values(), state.measure))
            if "dark" in changed:
                self.view.send(colours=theme.DARK if state.dark else theme.LIGHT)
            if id != self._id:
                self._id, measure, lens = id, state.measure, state.lens
                self._jobs["grid"].cancel("grid")
                quick = measure in _QUICK_CURVES.get(solved, ())
                self._draw("curve", id, lambda progress: _curve(solved, measure, lens), at_once=quick)

    def _show_frame(self, id: str) -> None:
        state, solved = self.state, self.solved
        measure, load, lens, result = state.measure, state.load, state.lens, serial(solved)
        others = _FRAMES.find((result, load), lambda: frames.others(solved, load))
        about = _FRAMES.find(
            (result, measure), lambda: {**frames.about(solved, measure), "aimed": state.aimed_loads}
        ) | {"stale": state.stale, "automatic": lens == Lens(), "solving": state.solving and not state.stale}

        def send(frame: dict[str, Any]) -> None:
            self.view.send(now={"id": id, "result": result, "about": about, "others": others, "frame": frame})

        self._jobs["frame"].cancel("frame")
        if solved.model.measure(measure).shown_as:
            # A search, or a tagged customer: too slow for the event loop.
            self._jobs["frame"].start(
                "frame", lambda progress: frames.frame(solved, measure, load, lens), send
            )
        else:
            send(current_frame(state))

    def _handle(self, message: dict[str, Any]) -> None:
        if message.get("grid") == self._id:
            solved, measure, lens = self.solved, self.state.measure, self.state.lens
            self._draw(
                "grid", self._id, lambda progress: frames.grid(solved, measure, lens, _giving_way(progress))
            )
            self._draw("others", serial(solved), lambda progress: frames.others_grid(solved, progress))

    def _draw(
        self, part: str, id: Hashable, compute: Callable[[Progress], dict[str, Any]], at_once: bool = False
    ) -> None:
        def work(progress: Progress) -> str:
            return _DRAWN.find((part, id), lambda: to_json({**compute(progress), "id": id}))

        def show(text: str) -> None:
            setattr(self.view, part, text)

        if text := work(lambda fraction, text: None) if at_once else _DRAWN.get((part, id)):
            self._jobs[part].cancel(part)
            show(text)
        else:
            self._jobs[part].start(part, work, show)
