"""The shelf of lessons, and one lesson beside the live plot that it is about."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any, ClassVar

from psa_explorer.app.explore import ExploreTab
from psa_explorer.app.state import PageState
from psa_explorer.app.tab import Tab
from psa_explorer.app.tabs.algorithm import AlgorithmTab
from psa_explorer.app.tabs.base import Board, Card, Pages
from psa_explorer.app.tabs.curves import Curves
from psa_explorer.app.tabs.distributions import Lengths
from psa_explorer.app.tabs.expansions import Expansions
from psa_explorer.app.tabs.tune import Coefficients, Digits, EpsilonTable, Singularities
from psa_explorer.layouts.tabs.lessons import SHOWN, UNANSWERED, LessonView
from psa_explorer.lessons import Lesson, Scene, Step, lessons

_PLOTS: dict[str, Any] = {
    "explore": functools.partial(ExploreTab, compact=True),
    "lattice": AlgorithmTab,
    "poles": Singularities,
    "digits": Digits,
    "coefficients": Coefficients,
    "table": EpsilonTable,
    "compare": Curves,
    "distribution": Lengths,
    "expansions": functools.partial(Expansions, compact=True),
}
# A lesson's plot shares these settings with its own tab. Each step resets them, since its text assumes the defaults.
_SETTINGS = {
    "lattice": ("lattice",),
    "digits": ("digits.across",),
    "distribution": ("lengths.of", "lengths.relation"),
    "expansions": ("expansions.points", "expansions.epsilon"),
}


class Lessons(Card[LessonView]):
    """The place in a lesson is kept in the link as [key, step, choice], beside the controls."""

    watches: ClassVar[frozenset[str]] = Board.watches

    def __init__(self, state: PageState) -> None:
        self.pages = Pages(state, _PLOTS)
        super().__init__(state, LessonView(self.pages.layout, state.guarded(self._answer)))
        self.shelf, self._problems = lessons(state.lessons)
        self._scene: Scene | None = None
        self.on("leave", self.leave)
        self.on("back", lambda: self._step(-1))
        self.on("onward", lambda: self._step(1))
        self.on("reset", lambda: self.go(*place) if (place := self.place()) else None)

    def _step(self, by: int) -> None:
        if (place := self.place()) and 0 <= place[1] + by < len(place[0].steps):
            self.go(place[0], place[1] + by)
        elif by > 0:
            self.leave()

    def _answer(self, choice: int) -> None:
        if place := self.place():
            self.go(*place[:2], choice if place[0].steps[place[1]].choices else SHOWN)

    def place(self) -> tuple[Lesson, int, int] | None:
        kept: list[Any] = self.recall(
            "lesson", [], lambda kept: [type(part) for part in kept] == [str, int, int]
        )
        if not kept:
            return None
        key, step, choice = kept
        lesson = next((lesson for lesson in self.shelf if lesson.key == key), None)
        if lesson is None or not 0 <= step < len(lesson.steps):
            self.state.remember("lesson", None)
            self.state.tell(
                "The lesson of this link is not on this server, or has changed. Choose one from the list."
            )
            return None
        if not UNANSWERED <= choice < len(lesson.steps[step].choices):
            choice = UNANSWERED
        return lesson, step, choice

    def go(self, lesson: Lesson, step: int = 0, choice: int = UNANSWERED) -> None:
        self.state.remember("lesson", [lesson.key, step, choice])
        scene = _scene(lesson.steps[step], choice)
        for key in _SETTINGS.get(scene.plot, ()):
            self.state.remember(key, None)
        self.state.open(scene.model, **scene.view)
        self.redraw()

    def leave(self) -> None:
        self.shelf, self._problems = lessons(self.state.lessons)
        self.keep("lesson", None)

    def update(self, changed: frozenset[str]) -> None:
        state, place = self.state, self.place()
        if place is None:
            self._scene = None
            return self.view.show_shelf(self.shelf, self._problems, self.go)
        scene = due = _scene(place[0].steps[place[1]], place[2])
        # Until the step's model is solved, the old plot stays with the old model.
        if self.state.stale and self._scene is not None:
            scene = self._scene
        if scene.plot == "compare":
            curves = self.pages["compare"]
            curves.rivals, curves.baselines = scene.compare, scene.baselines
        self.pages.show(scene.plot, changed if scene is self._scene else self.watches)
        self._scene = scene
        # Explore shows only the digits that are right, but a lesson is often about the wrong ones.
        read = due.plot == "explore" and not state.stale and state.order is not None
        value = self.solved.estimate(state.measure, state.load, state.summation).value if read else None
        self.view.show_step(*place, not state.stale and self.solved.model != due.model, value)

    def cards(self) -> Sequence[Tab]:
        return [self.pages[self._scene.plot]] if self._scene else []


def _scene(step: Step, choice: int) -> Scene:
    return step.scene if choice == UNANSWERED else step.revealed
