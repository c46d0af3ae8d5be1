"""The reverse question: the highest load, or the least value of a parameter, that meets a target."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from psa_explorer.app.state import PageState
from psa_explorer.app.tabs.base import Card, Work
from psa_explorer.app.tabs.typed import number
from psa_explorer.layouts.tabs.targets import RELATIONS, TargetView
from psa_explorer.layouts.words import capital
from psa_explorer.solver.base.clock import Progress
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.models import Model
from psa_explorer.sweeps import parameters
from psa_explorer.sweeps.paths import places, with_values
from psa_explorer.targets import Threshold, highest_load, least

_DIGITS, _MOST_PARAMETERS = 4, 300


@dataclass(frozen=True)
class Found:
    model: Model
    measure: str
    question: str
    load: float | None  # at which a parameter was sought, if the load was held
    threshold: Threshold


class Targets(Card[TargetView]):
    watches: ClassVar[frozenset[str]] = frozenset({"solved", "measure", "load"})
    kept: ClassVar = {name: f"target.{name}" for name in ("of", "relation", "value", "hold", "whole")}

    def __init__(self, state: PageState) -> None:
        super().__init__(state, TargetView())
        self._work = Work(state, self.view.work, self.redraw)
        self.found: Found | None = None
        self.on("search", self.run)
        self.on("open", lambda: self._open(self.found) if self.found else None)

    def _unknowns(self) -> dict[str, str]:
        paths = list(parameters(self.solved.model))[:_MOST_PARAMETERS]
        return {"load": "the highest load"} | {
            path: f"the least value of {path}" for path in paths if path != "load"
        }

    def options(self) -> Mapping[str, Mapping[Any, str]]:
        return {"of": self._unknowns()}

    def run(self) -> None:
        path, relation, typed = self.view.of, self.view.relation, self.view.value
        model, measure = self.solved.model, self.state.measure
        try:
            target = number("Target", typed)
        except ModelError as error:
            return self._work.fail(error)
        load = self.state.load if path != "load" and self.view.hold else None
        whole = self.view.whole if path.startswith("parameters.") else None
        question = f"{capital(self._unknowns()[path])} at which {measure} {RELATIONS[relation]} {target:g}"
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

    def update(self, changed: frozenset[str]) -> None:
        measure, found = self.solved.model.measure(self.state.measure), self.found
        self.view.ask(measure.name, measure.meaning, self.state.load, self._work.running)
        if found is None:
            return self.view.present()
        earlier = ", for an earlier model" * (found.model != self.solved.model)
        self.view.present(found.question + earlier, found.measure, found.threshold)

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
