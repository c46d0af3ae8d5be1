"""The reverse question: the highest load, or the least value of a parameter, that meets a target."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, ClassVar

from panel.viewable import Viewable

from psa_explorer.app.state import PageState
from psa_explorer.app.tabs.base import Card, Work, number
from psa_explorer.layouts.board import tile
from psa_explorer.layouts.sheet import badge, button, checkbox, el, entry, head, note, select
from psa_explorer.layouts.words import capital, with_error
from psa_explorer.solver.base.clock import Progress
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.models import Model
from psa_explorer.sweeps import parameters
from psa_explorer.sweeps.paths import places, with_values
from psa_explorer.targets import Threshold, highest_load, least

_RELATIONS = {"at_most": "is at most", "at_least": "is at least"}
_DIGITS, _MOST_PARAMETERS = 4, 300


@dataclass(frozen=True)
class Found:
    model: Model
    measure: str
    question: str
    load: float | None  # at which a parameter was sought, if the load was held
    threshold: Threshold


class Targets(Card):
    watches: ClassVar[frozenset[str]] = frozenset({"solved", "measure", "load"})

    def __init__(self, state: PageState) -> None:
        super().__init__(state)
        self._work = Work(self, "target", self.redraw)
        self.found: Found | None = None

    def build(self) -> Viewable:
        self.body = self.sheet(fill=True)
        return tile(self.body, height=320, alone=True)

    def _unknowns(self) -> dict[str, str]:
        paths = list(parameters(self.solved.model))[:_MOST_PARAMETERS]
        return {
            path: "the highest load" if path == "load" else f"the least value of {path}" for path in paths
        }

    def _form(self) -> tuple[str, str, str]:
        return (
            self.recall("target.of", "load", self._unknowns().__contains__),
            self.recall("target.relation", "at_most", _RELATIONS.__contains__),
            self.recall("target.value", ""),
        )

    def run(self) -> None:
        (path, relation, typed), model, measure = self._form(), self.solved.model, self.state.measure
        try:
            target = number("Target", typed)
        except ModelError as error:
            return self._work.fail(error)
        load = self.state.load if path != "load" and self.recall("target.hold", False) else None
        whole = self.recall("target.whole", False) if path.startswith("parameters.") else None
        question = f"{capital(self._unknowns()[path])} at which {measure} {_RELATIONS[relation]} {target:g}"
        question += f", at load {load:.6g}" if load else ""
        options: dict[str, Any] = {relation: target, "digits": _DIGITS}

        def work(progress: Progress) -> Threshold:
            if path == "load":
                return highest_load(model, measure, progress=progress, **options)
            return least(model, path, measure, whole=whole, load=load, progress=progress, **options)

        def done(threshold: Threshold) -> None:
            self.found = Found(model, measure, question, load, threshold)

        self.found = None
        self._work.start(work, done)

    def refresh(self, changed: frozenset[str]) -> None:
        (path, relation, typed), model, keep = self._form(), self.solved.model, self.keep
        measure = model.measure(self.state.measure)
        caption = (
            f"Solves the model until the sidebar's measure meets a target. {measure.name}: {measure.meaning}."
        )
        options = path != "load" and el(
            ".row",
            checkbox(
                f"Rescale each model to load {self.state.load:.6g}",
                self.recall("target.hold", False),
                keep("target.hold"),
            ),
            path.startswith("parameters.")
            and checkbox("Whole numbers only", self.recall("target.whole", False), keep("target.whole")),
            el("span.muted", "Without rescaling, the other numbers stay as in the sidebar's form."),
        )
        self.body.write(
            head("Meet a target", caption),
            el(
                ".row",
                select("Find", self._unknowns(), path, keep("target.of")),
                el("span", "at which ", el("b", measure.name)),
                select("Relation", _RELATIONS, relation, keep("target.relation"), quiet=True),
                entry("", typed, lambda text: keep("target.value")(text[:30]), key="Target", hint="target"),
                button("Search", self.run, "primary", disabled=self._work.progress is not None),
            ),
            options,
            self._work.status(),
            self._result(self.found) if self.found else None,
        )

    def _result(self, found: Found) -> list[Any]:
        threshold, earlier = found.threshold, ", for an earlier model" * (found.model != self.solved.model)
        there = threshold.estimate
        answer = (
            "None" if threshold.value is None else str(threshold).removesuffix(threshold.note).strip(". ")
        )
        verdict = el(
            "div",
            el("p.caption", found.question + earlier),
            el("span.figure", answer),
            there and el("span.muted", f" gives {found.measure} = {' '.join(with_error(there, 6))}"),
        )
        return [
            el(
                ".row.ruled",
                verdict,
                not threshold.decided and badge("approximate", "left open"),
                el("span.gap"),
                there and button("Open it", lambda: self._open(found)),
            ),
            note(threshold.note, "" if threshold.decided else "warn"),
        ]

    def _open(self, found: Found) -> None:
        path, value = found.threshold.parameter, float(f"{found.threshold.value:.7g}")
        if path == "load":
            return self.state.open(found.model, measure=found.measure, load=value)
        table = {k: v for k, v in found.model.to_dict().items() if k not in ("name", "description")}
        changed = with_values(table, [(places(table, path), value)])
        self.state.open(changed, measure=found.measure, load=found.load)

    def table(self) -> tuple[list[str], list[list[Any]]]:
        header = ["question", "value", "low", "high", "decided"]
        if self.found is None:
            return header, []
        found = self.found.threshold
        high = found.high if found.high < math.inf else None
        return header, [[self.found.question, found.value, found.low, high, found.decided]]
