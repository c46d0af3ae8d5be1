"""The question and the answer of a search for a threshold."""

from __future__ import annotations

from typing import Any

import param

from psa_explorer.layouts import widgets
from psa_explorer.layouts.board import tile
from psa_explorer.layouts.cards import WorkView, submitting
from psa_explorer.layouts.sheet import Sheet, badge, el, head, note
from psa_explorer.layouts.view import View
from psa_explorer.layouts.words import with_error

RELATIONS = {"at_most": "is at most", "at_least": "is at least"}


class TargetView(View):
    of: Any = param.Selector(objects={}, label="Find", doc="The load, or the path of a number of the model.")
    relation: Any = param.Selector(
        objects={text: key for key, text in RELATIONS.items()},
        label="Relation",
        doc="Of the measure to the target.",
    )
    value = param.String(label="Target", doc="As typed.")
    hold = param.Boolean(doc="Rescales each model to the page's load.")
    whole = param.Boolean(label="Whole numbers only", doc="For a parameter of rules.")
    search = param.Event(label="Search", doc="Starts the search.")
    open = param.Event(label="Open it", doc="Shows the model that was found.")

    def __init__(self) -> None:
        super().__init__()
        self._head, self.work = Sheet(), WorkView()
        remark = Sheet(styles={"flex": "1 1 200px"}, align="center")
        self._measure, self._answer = Sheet(sizing_mode=None, align="center"), Sheet(margin=(8, 0))
        self._search = widgets.button(self.param.search, "primary")
        self._open = widgets.button(self.param.open, visible=False, align="start")
        self._hold, self._whole = widgets.checkbox(self.param.hold), widgets.checkbox(self.param.whole)
        remark.write(el("span.muted", "Without rescaling, the other numbers stay as in the sidebar's form."))
        self._options = widgets.line(self._hold, self._whole, remark)
        question = widgets.line(
            widgets.menu(self.param.of, width=280),
            self._measure,
            widgets.menu(self.param.relation, "unlabelled", width=120),
            submitting(widgets.entry(self.param.value, max_length=30), self.param.search),
            self._search,
            margin=(12, 0, 5, 0),
        )
        self.layout = tile(
            self._head, question, self._options, self.work, self._answer, self._open, height=320, alone=True
        )

    def ask(self, measure: str, meaning: str, load: float, running: bool) -> None:
        caption = f"Solves the model until the sidebar's measure meets a target. {measure}: {meaning}."
        self._head.write(head("Meet a target", caption))
        self._measure.write(el("span", "at which ", el("b", measure)))
        self._hold.label = f"Rescale each model to load {load:.6g}"
        self._options.visible, self._whole.visible = self.of != "load", self.of.startswith("parameters.")
        self._search.disabled = running

    def present(self, question: str = "", measure: str = "", threshold: Any = None) -> None:
        """`threshold` is what the library's search returns; None clears the answer."""
        there = threshold and threshold.estimate
        self._open.visible = bool(there)
        if threshold is None:
            return self._answer.write()
        answer = (
            "None" if threshold.value is None else str(threshold).removesuffix(threshold.note).strip(". ")
        )
        gives = there and el("span.muted", f" gives {measure} = {' '.join(with_error(there, 6))}")
        verdict = el("div", el("p.caption", question), el("span.figure", answer), gives)
        self._answer.write(
            el(".row.ruled", verdict, not threshold.decided and badge("approximate", "left open")),
            note(threshold.note, "" if threshold.decided else "warn"),
        )
