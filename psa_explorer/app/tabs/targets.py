"""The reverse question: the highest load, or the least value of a parameter, that meets a target."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from psa_explorer.app.state import PageState
from psa_explorer.app.tabs.base import Card, Work
from psa_explorer.app.tabs.opening import open_found, varied
from psa_explorer.app.tabs.typed import number
from psa_explorer.export.script import Call
from psa_explorer.export.tables import Table, cells
from psa_explorer.layouts.tabs.targets import RELATIONS, TargetView
from psa_explorer.layouts.words import capital, subject
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.models import model_from_dict
from psa_explorer.sweeps import parameters
from psa_explorer.targets import Parameter, Threshold, highest_load, least

_DIGITS, _MOST_PARAMETERS = 4, 300


@dataclass(frozen=True)
class Found:
    call: Call
    measure: str
    question: str
    load: float | None  # at which a parameter was sought, if the load was held
    threshold: Threshold


class Targets(Card[TargetView]):
    watches: ClassVar[frozenset[str]] = frozenset({"solved", "draft", "measure", "load"})
    kept: ClassVar = {name: f"target.{name}" for name in ("of", "relation", "value", "hold", "whole")}

    def __init__(self, state: PageState) -> None:
        super().__init__(state, TargetView())
        self._work = Work(state, self.view.work, self.redraw)
        self.found: Found | None = None
        self.on("search", self.run)
        self.on("open", lambda: self._open(self.found) if self.found else None)

    def _unknowns(self) -> dict[str, str]:
        paths = list(parameters(self.state.model or self.solved.model))[:_MOST_PARAMETERS]
        return {"load": "the highest load"} | {
            path: f"the least value of {path}" for path in paths if path != "load"
        }

    def options(self) -> Mapping[str, Mapping[Any, str]]:
        return {"of": self._unknowns()}

    def run(self) -> None:
        path, relation, measure = self.view.of, self.view.relation, self.state.measure
        try:
            model = self.model_to_vary(rescaled=path == "load" or self.view.hold)
            target = number("Target", self.view.value)
        except ModelError as error:
            return self._work.fail(error)
        load = self.state.load if path != "load" and self.view.hold else None
        whole = self.view.whole if path.startswith("parameters.") else None
        question = f"{capital(self._unknowns()[path])} at which {measure} {RELATIONS[relation]} {target:g}"
        question += f", at load {load:.6g}" if load else ""
        options: dict[str, Any] = {relation: target, "digits": _DIGITS}
        if path == "load":
            call = Call(highest_load, model, (measure,), options)
        else:
            call = Call(least, model, (path, measure), options | {"whole": whole, "load": load})

        def done(threshold: Threshold) -> None:
            self.found = Found(call, measure, question, load, threshold)

        self.found = None
        self._work.start(call.run, done)

    def update(self, changed: frozenset[str]) -> None:
        measure, found = self.solved.model.measure(self.state.measure), self.found
        self.view.ask(measure.name, measure.meaning, self.state.load, self._work.running)
        if found is None:
            return self.view.present()
        earlier = ", for an earlier model" * self.is_earlier(found.call.model)
        self.view.present(found.question + earlier, found.measure, found.threshold)

    def _open(self, found: Found) -> None:
        path, value = found.threshold.parameter, float(f"{found.threshold.value:.7g}")
        if path == "load":
            return open_found(self.state, found.call.model, found.measure, value)
        there = model_from_dict(Parameter(found.call.model, path).table_at(value))  # a capacity may follow
        open_found(self.state, varied(there, {}), found.measure, found.load)

    def subject(self) -> str:
        return subject(self.found.call.model, self.found.question) if self.found else ""

    def tables(self) -> Mapping[str, Table]:
        if self.found is None:
            return {}
        found, there = self.found.threshold, self.found.threshold.estimate
        row = {
            "model": self.found.call.model.name,
            "question": self.found.question,
            "parameter": found.parameter,
            "value": found.value,
            "low": found.low,
            "high": found.high,
            "decided": found.decided,
            "measure": self.found.measure,
            "measure there": there and cells(there)[0],
            "its error": there and there.error,
            "note": found.note,
        }
        return {"Target": (list(row), [list(row.values())])}

    def call(self) -> Call | None:
        return self.found.call if self.found else None
