"""The kinds of card that several tabs share."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import panel as pn
import param

from psa_explorer.layouts import widgets
from psa_explorer.layouts.board import SHRINKING, tile
from psa_explorer.layouts.plots.chart import Chart, Click
from psa_explorer.layouts.plots.description import Plot
from psa_explorer.layouts.sheet import Sheet, el, head, note
from psa_explorer.layouts.view import View


def scale_selector(doc: str = "Of the y axis.", log: bool = False) -> Any:
    """A view's parameter for the choice between a linear and a log scale."""
    return param.Selector(default=log, objects={"linear": False, "log": True}, label="Scale", doc=doc)


def heading(words: Sheet, *controls: Any) -> Any:
    """A card's title and caption, with controls on their right."""
    if not controls:
        return words
    words.styles = {"flex": "1 1 190px"}
    return widgets.line(words, *controls, margin=0)


def submitting(entry: Any, event: Any) -> Any:
    """Makes Enter in a text field press the button of `event`, and returns the field."""

    def entered(_: Any) -> None:
        entry.value = entry.value_input  # the browser sends the key before it sends the value
        event.owner.param.trigger(event.name)

    entry.param.watch(entered, "enter_pressed")
    return entry


class PlotView(View):
    """A title, a sentence and a plot. `click` is called with the x and y of a click on the plot."""

    def __init__(self, height: int, click: Click | None = None) -> None:
        super().__init__()
        self._head, self.chart = Sheet(), Chart(click=click)
        self.layout = tile(heading(self._head, *self.controls()), self.chart, height=height)

    def controls(self) -> list[Any]:
        return []

    def present(self, plot: Plot, caption: str) -> None:
        self.chart.show(plot)
        self._head.write(head(plot.name, caption))


class WorkView(View):
    """The progress of a long job with its Cancel button, or why it failed. It takes no room otherwise."""

    cancel = param.Event(label="Cancel", doc="Stops the job.")

    def __init__(self) -> None:
        super().__init__()
        self._words = Sheet(styles={"flex": "1 1 0"}, align="center")
        self._button = widgets.button(self.param.cancel)
        self.layout = widgets.line(self._words, self._button, visible=False, css_classes=["work"])

    def present(self, progress: tuple[float, str] | None, problem: str = "") -> None:
        self.layout.visible, self._button.visible = bool(progress or problem), bool(progress)
        if progress:
            bar = el("progress", max=1, value=f"{progress[0]:.3f}", aria_label="Progress")
            self._words.write(el(".row", bar, el("span.doing", progress[1], role="status")))
        else:
            self._words.write(note(problem, "bad"))


class SectionsView(View):
    """A row of buttons that choose what stands below it."""

    section: Any = param.Selector(objects={}, label="Section", doc="The key of the card on show.")

    def __init__(self, titles: Mapping[str, str], pages: Any) -> None:
        super().__init__()
        self.offer("section", titles)
        self.put(section=next(iter(titles)))
        menu = widgets.segments(self.param.section, "sections", margin=5, align="start")
        self.layout = pn.Column(menu, pages, sizing_mode="stretch_both", styles=SHRINKING)
