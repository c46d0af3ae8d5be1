"""The shelf of lessons, and one lesson beside the live plot that it is about."""

from __future__ import annotations

import functools
from typing import Any, ClassVar

from panel.viewable import Viewable

from psa_explorer.app.explore import ExploreTab
from psa_explorer.app.state import PageState
from psa_explorer.app.tabs.algorithm import AlgorithmTab
from psa_explorer.app.tabs.base import Board, Card, Pages
from psa_explorer.app.tabs.curves import Curves
from psa_explorer.app.tabs.distributions import Lengths
from psa_explorer.app.tabs.expansions import Expansions
from psa_explorer.app.tabs.tune import Coefficients, Digits, EpsilonTable, Singularities
from psa_explorer.layouts.board import column, row, stacked, tile
from psa_explorer.layouts.prose import prose
from psa_explorer.layouts.sheet import Node, button, el, head, note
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
# A plot shares these with its own tab, and a step's text counts on their usual values.
_SETTINGS = {
    "lattice": ("lattice",),
    "digits": ("digits.across",),
    "distribution": ("lengths.of", "lengths.relation"),
    "expansions": ("expansions.points", "expansions.epsilon"),
}
_UNANSWERED, _SHOWN = -2, -1  # in place of a choice


class Lessons(Card):
    """The place in a lesson is kept in the link as [key, step, choice], beside the controls."""

    watches: ClassVar[frozenset[str]] = Board.watches

    def __init__(self, state: PageState) -> None:
        super().__init__(state)
        self.shelf, self._problems = lessons(state.lessons)
        self._scene: Scene | None = None

    def build(self) -> Viewable:
        self.text, self.plots = self.sheet(fill=True), Pages(self.state, _PLOTS)
        self.plots.layout.styles = {"flex": "1.62 1 0", "min-width": "0"}
        self.plots.layout.stylesheets = stacked(680)
        return column(row(tile(self.text, height=460), self.plots.layout))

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
        return (
            lesson,
            step,
            choice if _UNANSWERED <= choice < len(lesson.steps[step].choices) else _UNANSWERED,
        )

    def go(self, lesson: Lesson, step: int = 0, choice: int = _UNANSWERED) -> None:
        self.state.remember("lesson", [lesson.key, step, choice])
        scene = _scene(lesson.steps[step], choice)
        for key in _SETTINGS.get(scene.plot, ()):
            self.state.remember(key, None)
        self.state.open(scene.model, **scene.view)
        self.redraw()

    def leave(self) -> None:
        self.shelf, self._problems = lessons(self.state.lessons)
        self.keep("lesson")(None)

    def refresh(self, changed: frozenset[str]) -> None:
        place = self.place()
        self.plots.layout.visible = place is not None
        if place is None:
            self._scene = None
            return self._list()
        scene = _scene(place[0].steps[place[1]], place[2])
        # Until the step's model is solved, the old plot stays with the old model.
        if self.state.stale and self._scene is not None:
            scene = self._scene
        if scene.plot == "compare":
            curves = self.plots["compare"]
            curves.rivals, curves.baselines = scene.compare, scene.baselines
        self.plots.show(scene.plot, changed if scene is self._scene else self.watches)
        self._scene = scene
        self._write(*place)

    def _list(self) -> None:
        def cover(number: int, lesson: Lesson) -> Node:
            facts = (
                f"{len(lesson.steps)} step{'s' * (len(lesson.steps) > 1)}"
                + " · from your lecturer" * lesson.own
            )
            words = [
                el("span.count", number),
                el("b", lesson.title),
                el("span", lesson.summary),
                el("span.caption", facts),
            ]
            return button(words, lambda: self.go(lesson), key=f"lesson {lesson.key}")

        covers = el(".shelf", [cover(number, lesson) for number, lesson in enumerate(self.shelf, 1)])
        caption = (
            "Each step sets the controls and asks what will happen. The sliders stay yours: move them at "
            "any time."
        )
        self.text.write(
            head("Lessons", caption),
            el(".scroll.stack", [note(text, "warn") for text in self._problems], covers),
        )

    def _write(self, lesson: Lesson, index: int, choice: int) -> None:
        step, last = lesson.steps[index], index + 1 == len(lesson.steps)
        waiting = bool(step.question) and choice == _UNANSWERED
        scene = _scene(step, choice)
        moved = not self.state.stale and self.solved.model != scene.model
        onward = "Finish" if last else "Next"
        self.text.write(
            el(
                ".row",
                button("‹ All lessons", self.leave, "link"),
                el("span.gap"),
                el("span.caption", f"Step {index + 1} of {len(lesson.steps)}"),
            ),
            el("h3", lesson.title),
            el(
                ".scroll.prose",
                prose(step.text),
                step.question and self._question(lesson, index, choice),
                note("The page now shows another model than this step's. Reset brings it back.", "warn")
                if moved
                else None,
                data_place=f"{lesson.key} {index}",
            ),
            self._readout() if scene.plot == "explore" else None,
            el(
                ".row",
                button("Back", lambda: self.go(lesson, index - 1), disabled=index == 0),
                button(
                    "Reset",
                    lambda: self.go(lesson, index, choice),
                    "link",
                    title="Set the controls as this step has them",
                ),
                el("span.gap"),
                button(
                    onward,
                    self.leave if last else lambda: self.go(lesson, index + 1),
                    "" if waiting else "primary",
                ),
            ),
        )

    def _readout(self) -> Node | None:
        """Explore shows only believed digits, and a lesson is often about the others."""
        state = self.state
        if state.stale or state.order is None:
            return None
        value = self.solved.estimate(state.measure, state.load, state.lens).value
        return el(
            "p.ruled", el("span.muted", "Right or wrong, these settings give "), el("b", f"{value:,.7g}")
        )

    def _question(self, lesson: Lesson, index: int, choice: int) -> list[Any]:
        step = lesson.steps[index]

        def option(i: int, text: str) -> Node:
            return button(text, lambda: self.go(lesson, index, i), key=f"choice {i}")

        asked = el(".question", prose(step.question))
        if choice == _UNANSWERED:
            options = [option(i, text) for i, text in enumerate(step.choices)] or [
                option(_SHOWN, "Show the answer")
            ]
            return [asked, el(".choices", options)]
        tone, verdict = "", f"You said: {step.choices[choice]}" if choice >= 0 else ""
        if choice >= 0 and step.correct is not None:
            right = step.choices[step.correct].rstrip(".")
            tone, verdict = (
                ("good", f"Right: “{right}”.")
                if choice == step.correct
                else ("warn", f"Not quite. The answer is “{right}”.")
            )
        return [
            asked,
            el(
                f".note.{tone}",
                verdict and el("p", el("b", verdict)),
                prose(step.answer),
                role="status",
                data_reveal=True,
            ),
        ]

    def table(self) -> Any:
        return self.plots[self._scene.plot].table() if self._scene else None


def _scene(step: Step, choice: int) -> Scene:
    return step.scene if choice == _UNANSWERED else step.revealed
