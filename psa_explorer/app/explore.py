"""Ties the Explore view to the page's state.

The frame for the current load is computed at once. The load curve, and the grid of frames from which the
browser serves the load slider, are computed beside the event loop, and shared between pages.
"""

from __future__ import annotations

import hashlib
import math
import time
from collections.abc import Callable, Hashable
from typing import Any, ClassVar

from panel.viewable import Viewable

from psa_explorer.app.lanes import Lanes
from psa_explorer.app.shared import Recent, serial
from psa_explorer.app.state import PageState
from psa_explorer.app.tab import RESULT, Tab
from psa_explorer.layouts import theme
from psa_explorer.layouts.component import to_json
from psa_explorer.layouts.explore import drawings, frames
from psa_explorer.layouts.explore.view import ExploreView
from psa_explorer.solver.base.clock import Progress
from psa_explorer.solver.results.evaluation import Lens

# Drawing has lanes of its own, so that a curve waits for nobody's solve, and for nobody's grid.
_CURVES = Lanes(quick=1, long=2, allowance=0.5)
_ANSWERS = Lanes(quick=1, long=2, allowance=0.5)
_GRIDS = Lanes(quick=1, allowance=math.inf)
_DRAWN = Recent(32 * 2**20, len)  # JSON texts
_FRAMES = Recent(1000)


def _giving_way(progress: Progress) -> Progress:
    """A grid only saves later work, so on a busy server it lets the curves go first."""

    def wait(fraction: float, text: str) -> None:
        progress(fraction, text)
        while _CURVES.busy:
            time.sleep(0.02)
            progress(fraction, text)

    return wait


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
        measure, lens, result = state.measure, state.lens, serial(solved)
        others = _FRAMES.find((result, state.load), lambda: frames.others(solved, state.load))
        id = hashlib.sha256(repr((result, measure, lens)).encode()).hexdigest()[:16]
        about = {**frames.about(solved, measure), "stale": state.stale, "aimed": state.aimed_loads}
        about |= {"automatic": lens == Lens(), "solving": state.solving and not state.stale}
        now = {"id": id, "result": result, "about": about, "others": others}
        overlays, load = drawings.overlays(state.overlays.values(), measure), state.load

        def send(frame: dict[str, Any]) -> None:
            self.view.send(now={**now, "frame": frame}, overlays=overlays)

        self._jobs["frame"].cancel("frame")
        if solved.model.measure(
            measure
        ).shown_as:  # a search, or a tagged customer: too slow for the event loop
            self._jobs["frame"].start(
                "frame", lambda progress: frames.frame(solved, measure, load, lens), send
            )
        else:
            send(current_frame(state))
        if "dark" in changed:
            self.view.send(colours=theme.DARK if state.dark else theme.LIGHT)
        if id != self._id:
            self._id = id
            self._jobs["grid"].cancel("grid")
            self._draw("curve", id, lambda progress: frames.curve(solved, measure, lens))

    def _handle(self, message: dict[str, Any]) -> None:
        if message.get("grid") == self._id:
            solved, measure, lens = self.solved, self.state.measure, self.state.lens
            self._draw(
                "grid", self._id, lambda progress: frames.grid(solved, measure, lens, _giving_way(progress))
            )
            self._draw("others", serial(solved), lambda progress: frames.others_grid(solved, progress))

    def _draw(self, part: str, id: Hashable, compute: Callable[[Progress], dict[str, Any]]) -> None:
        def work(progress: Progress) -> str:
            return _DRAWN.find((part, id), lambda: to_json({**compute(progress), "id": id}))

        def show(text: str) -> None:
            setattr(self.view, part, text)

        if text := _DRAWN.get((part, id)):
            self._jobs[part].cancel(part)
            show(text)
        else:
            self._jobs[part].start(part, work, show)
