"""The Expansions tab. Its points get a solve of their own, so they never change the page's answer."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from panel.viewable import Viewable

from psa_explorer.app.state import PageState
from psa_explorer.app.tabs.base import Board, Card, Work
from psa_explorer.app.tabs.typed import numbers
from psa_explorer.export.tables import Table
from psa_explorer.layouts.tabs import expansions as view
from psa_explorer.layouts.words import subject
from psa_explorer.solver.analysis import reach
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.solved import Solved


def _are_loads(points: list[float]) -> bool:
    return all(type(x) in (int, float) and reach.LOADS[0] <= x <= reach.LOADS[1] for x in points)


class Expansions(Card[view.ExpansionsView]):
    watches: ClassVar[frozenset[str]] = frozenset({"solved", "measure", "load"})
    kept: ClassVar = {name: f"expansions.{name}" for name in ("order", "iteration", "epsilon", "tolerance")}

    def __init__(self, state: PageState, compact: bool = False) -> None:
        super().__init__(state, view.ExpansionsView(compact, state.guarded(self.place)))
        self._work = Work(state, self.view.work, self._write)
        self.on("points", lambda: self._set(self.view.points))
        self.on("solve", self._again)
        self._asked: Any = None
        self._placed: Solved | None = None
        self._studied: Any = None
        self._typed: tuple[str, str] | None = None  # points that could not be read, and why
        self.study: reach.Study | None = None

    @property
    def points(self) -> list[float]:
        """The expansion points, as loads. The default is load 1, or for assembly the paper's μ = 1.5."""
        model = self.solved.model
        usual = model.solver.get("points", [2 / 3 if model.variable.from_overload else 1.0])
        kept = self.recall("expansions.points", list(usual), _are_loads)
        return sorted(set(kept), reverse=model.variable.from_overload)[: view.MOST_POINTS]

    @property
    def measure(self) -> str:
        return self.solved.with_series(self.state.measure).name

    def place(self, x: float) -> None:
        """Add a point at this place on the axis, or take away the one that is there."""
        if self.study is None or not 0 < x <= self.study.x[-1]:
            return
        marks = self._marks()
        others = [mark for mark in marks if abs(mark - x) > 0.015 * self.study.x[-1]]
        self._set(others if others != marks else [*marks, float(f"{x:.3g}")])

    def _marks(self) -> list[float]:
        return [float(f"{x:.12g}") for x in reach.along(self.solved.model, np.array(self.points, float))]

    def _set(self, marks: list[float] | str) -> None:
        model, name = self.solved.model, self.solved.model.variable.symbol
        typed = marks if isinstance(marks, str) else ", ".join(f"{x:g}" for x in marks)
        try:
            given = [x for x in (numbers("Points", marks) if isinstance(marks, str) else marks) if x]
            low, high = sorted(reach.along(model, np.array(reach.LOADS)))
            if len(set(given)) > view.MOST_POINTS:
                raise ModelError(f"Points: the plot holds {view.MOST_POINTS} at most. Remove one first.")
            if not all(low <= x <= high for x in given):
                raise ModelError(f"Points: give each {name} from {low:g} to {high:g}.")
        except ModelError as error:
            self._typed = typed, str(error)
            return self._write()
        self._typed = None
        self.keep(
            "expansions.points", np.clip(reach.along(model, np.array(given, float)), *reach.LOADS).tolist()
        )

    def update(self, changed: frozenset[str]) -> None:
        solved, state = self.solved, self.state
        if not solved.model.finite:
            self._work.reset()
            self._asked = self._studied = self.study = None
            return self._draw()
        iteration = self.view.iteration
        points = tuple(self.points)
        measures = None if self.measure in solved.model.offered_measures() else (self.measure,)
        request = Request(
            points=points, G=0.0, terms=max(reach.ORDERS), iteration=iteration, measures=measures
        )
        if self._asked != (solved.model, request):
            if self._asked is None or self._asked[0] != solved.model:
                self.study = None
            self._asked, self._placed = (solved.model, request), None
            self.stop_reading()
            self._work.start(
                lambda progress: state.cache.solve(solved.model, request, progress), self._solved
            )
        self._examine()
        self._draw()

    def _solved(self, placed: Solved) -> None:
        self._placed, self._studied = placed, None
        self._examine()

    def _examine(self) -> None:
        reference, placed, name = self.solved, self._placed, self.measure
        if placed is None or placed.model != reference.model or not placed.stores(name):
            return
        tolerance = float(self.view.tolerance)
        accelerate = self.view.epsilon
        if self._studied == (key := (reference, name, tolerance, accelerate)):
            return
        self._studied = key

        def show(found: reach.Study) -> None:
            self.study = found
            self._draw()

        self.later(
            lambda progress: reach.study(
                reference, placed, name, tolerance, accelerate, lambda: progress(0.0, "")
            ),
            show,
        )

    def _draw(self) -> None:
        model = self.solved.model
        here = float(reach.along(model, np.array(self.state.load))) if self.study else 0.0
        self._write()
        self.view.draw(model, self.measure, self.study, here)

    def _again(self) -> None:
        self._asked = None
        self.redraw()

    def _write(self) -> None:
        typed, problem = self._typed or (", ".join(f"{x:.6g}" for x in self._marks()), "")
        remark = f"{self.state.measure} has no series of its own, so this is {self.measure}."
        self.view.put(points=typed)
        self.view.say(
            self.solved.model.variable.symbol, remark * (self.measure != self.state.measure), problem
        )
        self.view.again.visible = bool(self._asked) and self._placed is None and not self._work.running

    def subject(self) -> str:
        solved, measure, _ = self.basis
        return subject(solved.model, f"{solved.with_series(measure).name} at order {self.view.order}")

    def tables(self) -> Mapping[str, Table]:
        if (found := self.study) is None:
            return {}
        solved, measure, _ = self.basis
        name, axis = solved.with_series(measure).name, solved.model.variable.symbol
        curves = {
            f"{view.label(own)}, order {n}": own.curves[n] for own in found.expansions for n in reach.ORDERS
        }
        columns = {axis: found.x, f"true {name}": found.truth, "error": found.errors, **curves}
        reaches = [
            [name, own.centre, own.method, n, float(self.view.tolerance), *(own.reach[n] or (None, None))]
            for own in found.expansions
            for n in reach.ORDERS
        ]
        return {
            "Expansions": (list(columns), np.column_stack(list(columns.values())).tolist()),
            "Reach": (["measure", axis, "found by", "order", "to within", "from", "to"], reaches),
        }


class ExpansionsTab(Board):
    def build(self) -> Viewable:
        self.card = Expansions(self.state)
        self.shown = [self.card]
        return self.card.build()
