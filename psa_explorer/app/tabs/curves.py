"""The page's model beside others, and beside the baselines."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from psa_explorer.app.state import PageState, request_for
from psa_explorer.app.tabs.base import Card, Work
from psa_explorer.export.tables import ESTIMATE, Table, cells
from psa_explorer.layouts import theme
from psa_explorer.layouts.tabs import compare as view
from psa_explorer.layouts.tabs.compare import Shown
from psa_explorer.lessons import Rival
from psa_explorer.solver.analysis.baselines import Baseline
from psa_explorer.solver.base.clock import Progress
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.models import Model
from psa_explorer.solver.results.estimate import Estimate
from psa_explorer.solver.results.evaluation import Summation
from psa_explorer.solver.solved import Solved


class Curves(Card[Any]):
    """Draws the page's model beside `rivals` and `baselines`. A lesson sets those, or else the subclass `Pins` does."""

    kept: ClassVar[Mapping[str, str]] = {"log": "compare.log"}

    def __init__(self, state: PageState, shown: view.CurvesView | None = None) -> None:
        super().__init__(state, shown or view.CurvesView())
        self.on("solve", self._again)
        self.rivals: Sequence[Rival] = ()
        self.baselines: Sequence[str] = ()
        self.rows: list[Shown] = []
        self._work = Work(state, self.view.work, self._offer_more)
        self._asked: list[tuple[Model, str]] = []
        self._results: list[tuple[tuple[Model, str], Solved | str]] = []
        self._lines: dict[tuple[Solved, str, Summation], view.LoadCurve] = {}

    def own_label(self) -> str:
        return self.solved.model.name or "This model"

    def _wanted(self) -> list[tuple[Model, str]]:
        return [
            (rival.model or self.solved.model, rival.measure or self.state.measure) for rival in self.rivals
        ]

    def _result(self, model: Model, measure: str) -> Solved | str | None:
        try:
            model.measure(measure)
        except ModelError:
            return f"has no {measure}"
        known = [self.solved, *(found for _, found in self._results if isinstance(found, Solved))]
        solved = next((each for each in known if each.model == model and each.stores(measure)), None)
        return solved or next((found for key, found in self._results if key == (model, measure)), None)

    def update(self, changed: frozenset[str]) -> None:
        wanted = self._wanted()
        self._results = [
            (key, found) for key, found in self._results if any(key[0] == model for model, _ in wanted)
        ]
        missing = [key for key in wanted if self._result(*key) is None]
        if missing != self._asked:
            self._asked = missing
            self._work.reset()
            if missing:
                self._solve(*missing[0])
        self._offer_more()
        self._read(wanted)

    def _solve(self, model: Model, measure: str) -> None:
        request, cache = request_for(model), self.state.cache
        if measure not in model.offered_measures():
            request = replace(request, measures=(*model.default_measures(), measure))

        def work(progress: Progress) -> Solved | str:
            try:
                return cache.solve(model, request, progress)
            except ModelError as error:
                return str(error)

        def done(found: Solved | str) -> None:
            self._results.append(((model, measure), found))
            self.redraw()

        self._work.start(work, done)

    def _read(self, wanted: list[tuple[Model, str]]) -> None:
        state, solved, load, old = self.state, self.solved, self.state.load, self._lines
        sources: list[tuple[str, str, Solved | str | None, Summation]] = [
            (self.own_label(), state.measure, solved, state.summation)
        ]
        sources += [
            (r.label, key[1], self._result(*key), Summation())
            for r, key in zip(self.rivals, wanted, strict=True)
        ]
        baselines = dict.fromkeys(Baseline.named(name, solved.model) for name in self.baselines)
        measure, lines = state.measure, {}

        def work(progress: Progress) -> list[Shown]:
            rows = []
            for colour, (label, name, found, summation) in zip(theme.PALETTE, sources, strict=False):
                progress(0.0, "")
                if not isinstance(found, Solved):
                    rows.append(Shown(label, colour, name, why=found or "not solved yet"))
                    continue
                lines[found, name, summation] = old.get((found, name, summation)) or view.solved_line(
                    label, colour, found, name, summation
                )
                line = replace(lines[found, name, summation], label=label, colour=colour)
                stable = load < min(found.stability_limit, found.model.unstable_from) * (1 - 1e-9)
                here = found.estimate(name, load, summation) if stable else None
                rows.append(Shown(label, colour, name, line, here, "" if here else "unstable at this load"))
            return rows + [_baseline(solved.model, measure, each, load) for each in baselines]

        def show(rows: list[Shown]) -> None:
            self.rows, self._lines = rows, lines
            self.view.present(measure, solved.model.measure(measure).meaning, rows, load)

        self.later(work, show)

    def subject(self) -> str:
        return f"{self.basis.measure} against the load"

    def tables(self) -> Mapping[str, Table]:
        points = [
            [row.label, row.measure, *map(float, point)]
            for row in self.rows
            if row.line
            for point in zip(row.line.loads, row.line.values, row.line.errors, strict=True)
        ]
        here = []
        for row in self.rows:
            estimate = cells(row.here) if row.here else (None, None, row.why, None)
            here.append(
                [row.label, row.measure, self.basis.load, *estimate, view.against_first(row, self.rows)]
            )
        return {
            "Comparison": (["curve", "measure", "load", "value", "error"], points),
            "At this load": (["curve", "measure", "load", *ESTIMATE, "percent above the first"], here),
        }

    def _again(self) -> None:
        self._asked = []
        self.redraw()

    def _offer_more(self) -> None:
        self.view.again.visible = bool(self._asked) and not self._work.running


def _baseline(model: Model, measure: str, baseline: Baseline, load: float) -> Shown:
    line, name = view.baseline_line(model, measure, baseline), baseline.counterpart(model, measure)
    if name is None:
        return Shown(line.label, line.colour, "", why=f"it has no {measure}; try E[L]")
    if load >= 1:
        return Shown(line.label, line.colour, name, line, why="unstable at this load")
    (value,), (error,) = baseline.curve(model, measure, np.array([load]))
    here = Estimate(float(value), float(error), "converged", method="exact") if np.isfinite(value) else None
    return Shown(line.label, line.colour, name, line, here)
