"""The shelf of lessons, and a step of one. Its lessons are those of psa_explorer/lessons.py."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import panel as pn
import param

from psa_explorer.layouts import widgets
from psa_explorer.layouts.board import SHRINKING, column, row, stacked, tile
from psa_explorer.layouts.prose import prose
from psa_explorer.layouts.sheet import Node, Sheet, button, el, head, note
from psa_explorer.layouts.view import View
from psa_explorer.layouts.words import counted

UNANSWERED, SHOWN = -2, -1  # in place of a choice


class Choice(param.Parameterized):
    press = param.Event(doc="Gives this answer.")


def _answer(step: Any, choice: int) -> Node:
    tone, verdict = "", f"You said: {step.choices[choice]}" if choice >= 0 else ""
    if choice >= 0 and step.correct is not None:
        right = step.choices[step.correct].rstrip(".")
        tone, verdict = "warn", f"Not quite. The answer is “{right}”."
        if choice == step.correct:
            tone, verdict = "good", f"Right: “{right}”."
    words = verdict and el("p", el("b", verdict)), prose(step.answer)
    return el(f".note.{tone}", words, role="status", data_reveal=True)


class LessonView(View):
    """`plots` stand beside the text. `choose` is called with the index of the chosen answer."""

    leave = param.Event(label="‹ All lessons", doc="Goes back to the shelf.")
    back = param.Event(label="Back", doc="Goes to the step before.")
    reset = param.Event(label="Reset", doc="Sets the controls as this step has them.")
    onward = param.Event(label="Next", doc="Goes to the next step, or after the last to the shelf.")

    def __init__(self, plots: Any, choose: Callable[[int], None]) -> None:
        super().__init__()
        self._plots, self._choose = plots, choose
        self._text = Sheet(fill=True, css_classes=["fill", "flowing"], stylesheets=stacked())
        self._count = Sheet(styles={"flex": "1 1 0", "text-align": "right"}, align="center")
        self._readout, self._question = Sheet(), Sheet()
        self._choices = pn.Column(sizing_mode="stretch_width", styles={"flex": "none"})
        self._back = widgets.button(self.param.back)
        self._onward = widgets.button(self.param.onward, "primary", styles={"margin-left": "auto"})
        self._top = widgets.line(widgets.button(self.param.leave, "link"), self._count, margin=0)
        self._foot = widgets.line(
            self._back, widgets.button(self.param.reset, "link"), self._onward, margin=(6, 0, 0, 0)
        )
        self._stepwise = [self._top, self._question, self._choices, self._readout, self._foot, plots]
        plots.param.update(styles={"flex": "1.62 1 0", **SHRINKING}, stylesheets=stacked(480))
        card = tile(self._top, self._text, *self._stepwise[1:-1], height=460)
        card.stylesheets = stacked()
        self.layout = column(row(card, plots))

    def show_shelf(self, shelf: Sequence[Any], problems: Sequence[str], start: Callable[[Any], None]) -> None:
        def cover(number: int, lesson: Any) -> Node:
            facts = counted(len(lesson.steps), "step") + " · from your lecturer" * lesson.own
            words = [
                el("span.count", number),
                el("b", lesson.title),
                el("span", lesson.summary),
                el("span.caption", facts),
            ]
            return button(words, lambda: start(lesson), "", key=f"lesson {lesson.key}")

        for part in self._stepwise:
            part.visible = False
        covers = el(".shelf", [cover(number, lesson) for number, lesson in enumerate(shelf, 1)])
        caption = (
            "Each step sets the controls and asks what will happen. You can move the sliders at any time."
        )
        self._text.write(
            head("Lessons", caption), el(".scroll.stack", [note(text, "warn") for text in problems], covers)
        )

    def show_step(self, lesson: Any, index: int, choice: int, moved: bool, value: float | None) -> None:
        """`moved` says that the page has left the step's model; `value` is what the settings give, right or wrong."""
        step = lesson.steps[index]
        waiting = bool(step.question) and choice == UNANSWERED
        for part in self._stepwise:
            part.visible = True
        asked = step.question and el(".question", prose(step.question))
        away = moved and note("The page no longer shows this step's model. Reset brings it back.", "warn")
        text = prose(step.text), asked and not waiting and [asked, _answer(step, choice)], away
        self._count.write(el("span.caption", f"Step {index + 1} of {len(lesson.steps)}"))
        self._text.write(
            el("h3", lesson.title), el(".scroll.prose", text, data_place=f"{lesson.key} {index}")
        )
        self._question.write(waiting and el(".prose", asked))
        self._offer((step.choices or ["Show the answer"]) if waiting else [])
        words = el("span.muted", "Right or wrong, these settings give ")
        self._readout.write(value is not None and el("p.ruled", words, el("b", f"{value:,.7g}")))
        self._back.disabled = index == 0
        last = index + 1 == len(lesson.steps)
        self._onward.param.update(
            label="Finish" if last else "Next", variant="outlined" if waiting else "contained"
        )

    def _offer(self, texts: Sequence[str]) -> None:
        more = []
        for i in range(len(self._choices), len(texts)):
            choice = Choice()
            choice.param.watch(functools.partial(self._chosen, i), "press")
            more.append(
                widgets.button(choice.param.press, "choice", sizing_mode="stretch_width", margin=(3, 0))
            )
        if more:
            self._choices.extend(more)
        for each, text in itertools.zip_longest(self._choices, texts):
            each.param.update(visible=text is not None, label=widgets.literal(text or ""))

    def _chosen(self, index: int, event: Any) -> None:
        self._choose(index)
        self._onward.focus()  # the button that had the focus is gone
