"""The Expansions tab. Its points are solved apart, so the page's own answer is never the worse for them."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
from bokeh.events import Tap
from bokeh.models import FixedTicker
from panel.viewable import Viewable

from psa_explorer.app.state import PageState
from psa_explorer.app.tabs.base import Board, Card, Work, held, numbers
from psa_explorer.layouts import expansions as view
from psa_explorer.layouts.board import column, row, tile
from psa_explorer.layouts.chart import Chart
from psa_explorer.layouts.sheet import (
    button,
    checkbox,
    el,
    entry,
    head,
    note,
    segments,
    select,
    swatch,
    table,
)
from psa_explorer.solver.balance.iteration import JACOBI_WEIGHT
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.solved import Solved

_TOLERANCES = {"1e-2": "1%", "1e-4": "0.01%", "1e-6": "six digits"}
_ITERATIONS = {"auto": "the fastest method", "jacobi": f"weighted Jacobi, ω = {JACOBI_WEIGHT:g}"}
_LOADS = (0.01, 100.0)


class Expansions(Card):
    watches: ClassVar[frozenset[str]] = frozenset({"solved", "measure", "load"})

    def __init__(self, state: PageState, compact: bool = False) -> None:
        super().__init__(state)
        self._compact = compact
        self._work = Work(self, "expansions", self._write)
        self._asked: Any = None
        self._placed: Solved | None = None
        self._studied: Any = None
        self._typed: tuple[str, str] | None = None  # points that could not be read, and why
        self.study: view.Study | None = None

    def build(self) -> Viewable:
        self.head, self.reach_head, self.body = self.sheet(), self.sheet(), self.sheet(fill=True)
        self.curves = Chart(width=560 if self._compact else 940, name="Expansions")
        self.reach = Chart(y_label="order", name="Reach")
        self.reach.figure.yaxis.ticker = FixedTicker(ticks=list(range(len(view.ORDERS))))
        self.reach.figure.yaxis.major_label_overrides = {i: str(order) for i, order in enumerate(view.ORDERS)}
        self.reach.figure.ygrid.visible = False
        self.curves.figure.on_event(Tap, held(lambda event: self.place(event.x), self.complain))
        self.curves.figure.styles = {"cursor": "crosshair"}
        top, reach = (
            tile(self.head, self.curves.figure, grow=1.8, height=360, alone=True),
            tile(self.reach_head, self.reach.figure, height=230, alone=self._compact),
        )
        return column(top, reach if self._compact else row(reach, tile(self.body, height=230)))

    @property
    def points(self) -> list[float]:
        """As loads. The default is the paper's μ = 1.5, or load 1."""
        model = self.solved.model
        usual = model.solver.get("points", [2 / 3 if model.variable.from_overload else 1.0])
        kept = self.recall(
            "expansions.points",
            list(usual),
            lambda loads: all(type(x) in (int, float) and _LOADS[0] <= x <= _LOADS[1] for x in loads),
        )
        return sorted(set(kept), reverse=model.variable.from_overload)[: view.MOST_POINTS]

    @property
    def measure(self) -> str:
        return self.solved.with_series(self.state.measure).name

    @property
    def order(self) -> int:
        return self.recall("expansions.order", 15, view.ORDERS.__contains__)

    def place(self, x: float) -> None:
        """Add a point at this place on the axis, or take away the one that is there."""
        if self.study is None or not 0 < x <= self.study.x[-1]:
            return
        marks = self._marks()
        others = [mark for mark in marks if abs(mark - x) > 0.015 * self.study.x[-1]]
        self._set(others if others != marks else [*marks, float(f"{x:.3g}")])

    def _marks(self) -> list[float]:
        return [float(f"{x:.12g}") for x in view.along(self.solved.model, np.array(self.points, float))]

    def _set(self, marks: list[float] | str) -> None:
        model, name = self.solved.model, view.variable(self.solved.model)
        typed = marks if isinstance(marks, str) else ", ".join(f"{x:g}" for x in marks)
        try:
            given = [x for x in (numbers("Points", marks) if isinstance(marks, str) else marks) if x]
            low, high = sorted(view.along(model, np.array(_LOADS)))
            if len(set(given)) > view.MOST_POINTS:
                raise ModelError(f"Points: the plot holds {view.MOST_POINTS}. Take one away first.")
            if not all(low <= x <= high for x in given):
                raise ModelError(f"Points: give each {name} from {low:g} to {high:g}.")
        except ModelError as error:
            self._typed = typed, str(error)
            return self._write()
        self._typed = None
        self.keep("expansions.points")(np.clip(view.along(model, np.array(given, float)), *_LOADS).tolist())

    def refresh(self, changed: frozenset[str]) -> None:
        solved, state = self.solved, self.state
        if not solved.model.finite:
            self._work.reset()
            self._asked = self._studied = self.study = None
            return self._draw()
        iteration = self.recall("expansions.iteration", "auto", _ITERATIONS.__contains__)
        points = tuple(self.points)
        measures = None if self.measure in solved.model.offered_measures() else (self.measure,)
        request = Request(
            points=points, G=0.0, terms=max(view.ORDERS), iteration=iteration, measures=measures
        )
        if self._asked != (solved.model, request):
            if self._asked is None or self._asked[0] != solved.model:
                self.study = None
            self._asked, self._placed = (solved.model, request), None
            self._reading.cancel("read")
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
        tolerance = float(self.recall("expansions.tolerance", "1e-2", _TOLERANCES.__contains__))
        accelerate = self.recall("expansions.epsilon", False)
        x = view.axis(reference.model, self.points)
        if self._studied == (key := (reference, name, tolerance, accelerate)):
            return
        self._studied = key

        def show(found: view.Study) -> None:
            self.study = found
            self._draw()

        self.later(
            lambda progress: view.study(
                reference, placed, name, x, tolerance, accelerate, lambda: progress(0.0, "")
            ),
            show,
        )

    def _draw(self) -> None:
        model = self.solved.model
        name = model.variable.name
        self.curves.label(name, self.measure)
        self.reach.label(name)
        if self.study is None:
            self.curves.show(
                [],
                blank="No expansion is solved yet."
                if model.finite
                else "Only a model with capacities has expansion points.",
            )
            self.reach.show([], y=(-0.55, len(view.ORDERS) - 0.45))
        else:
            here = float(view.along(model, np.array(self.state.load)))
            view.draw_curves(self.curves, self.study, self.order, here)
            view.draw_reach(self.reach, self.study, self.order, here)
        self._write()

    def _again(self) -> None:
        self._asked = None
        self.redraw()

    def _write(self) -> None:
        name, keep = view.variable(self.solved.model), self.keep
        typed, problem = self._typed or (", ".join(f"{x:.6g}" for x in self._marks()), "")
        caption = (
            "A power series is right near its own point, and leaves the true curve abruptly. Click the "
            "plot to add a point, or a cross to remove it."
        )
        if self.measure != self.state.measure:
            caption += f" {self.state.measure} has no series of its own, so this is {self.measure}."
        iteration = self.recall("expansions.iteration", "auto", _ITERATIONS.__contains__)
        stopped = self._asked and self._placed is None and self._work.progress is None
        controls = el(
            ".row",
            segments("Order", {n: f"order {n}" for n in view.ORDERS}, self.order, keep("expansions.order")),
            entry(f"Points in {name}", typed, self._set, wide=True, key="Points"),
            not self._compact and select("Solved by", _ITERATIONS, iteration, keep("expansions.iteration")),
            checkbox(
                "epsilon algorithm", self.recall("expansions.epsilon", False), keep("expansions.epsilon")
            ),
            bool(stopped) and button("Solve", self._again, "primary"),
        )
        self.head.write(
            head("Expansions, each by itself", caption), controls, note(problem, "bad"), self._work.status()
        )
        tolerance = self.recall("expansions.tolerance", "1e-2", _TOLERANCES.__contains__)
        self.reach_head.write(
            head(
                "Reach",
                "Where each expansion is right.",
                select("to within", _TOLERANCES, tolerance, keep("expansions.tolerance")),
            )
        )
        rows, study = [], self.study
        for i, own in enumerate(study.expansions if study else []):
            assert study is not None
            method = own.method if own.converged else el("span.bad", f"{own.method}: not converged")
            reaches = (view.reach_text(own.reach[n], study.x[-1]) for n in view.ORDERS)
            rows.append([el("span", swatch(view.colour(i)), f"{own.centre:.4g}"), method, *reaches])
        header = [name, "Found by", *(f"Order {n}" for n in view.ORDERS)]
        caption = (
            "The series at 0 needs only a recursion; any other solves all the balance equations for each "
            "term."
        )
        alone = (
            study
            and len(study.expansions) == 1
            and self.points
            and "This chain is too large for any series but the one at 0."
        )
        self.body.write(
            head("Points", caption),
            note(alone, "warn"),
            el(".scroll", table(header, rows, words=2, kind="dense")),
        )


class ExpansionsTab(Board):
    def build(self) -> Viewable:
        self.card = Expansions(self.state)
        self.shown = [self.card]
        return self.card.build()

    def table(self) -> tuple[list[str], list[list[Any]]]:
        found, name = self.card.study, view.variable(self.solved.model)
        if found is None:
            return [name], []
        curves = {
            f"{view.label(own)}, order {n}": own.curves[n] for own in found.expansions for n in view.ORDERS
        }
        columns = {name: found.x, "true value": found.truth, "error": found.errors, **curves}
        return list(columns), np.column_stack(list(columns.values())).tolist()
