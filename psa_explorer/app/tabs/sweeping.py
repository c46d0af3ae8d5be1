"""The page's measure against one or two numbers of the model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from psa_explorer.app.state import PageState
from psa_explorer.app.tabs.base import Card, Work
from psa_explorer.app.tabs.opening import open_found, varied
from psa_explorer.app.tabs.typed import number
from psa_explorer.export.script import Call
from psa_explorer.export.tables import Table
from psa_explorer.layouts.plots.description import Plot
from psa_explorer.layouts.plots.heat import Cell
from psa_explorer.layouts.tabs import sweeps as view
from psa_explorer.layouts.words import subject
from psa_explorer.solver.analysis.sweep_grid import SweepGrid
from psa_explorer.solver.base.clock import Progress
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.sweeps import Sweep, parameters, sweep

MOST_STEPS, MOST_CELLS = 101, 625


@dataclass(frozen=True)
class Swept:
    call: Call
    load: float | None
    result: Sweep
    grid: SweepGrid
    plot: Plot
    figure: Any


class Sweeping(Card[view.SweepView]):
    watches: ClassVar[frozenset[str]] = frozenset({"solved", "draft", "measure", "load"})
    kept: ClassVar = {"hold": "sweep.hold"}

    def __init__(self, state: PageState) -> None:
        super().__init__(state, view.SweepView(state.guarded(self.open_at)))
        self._work = Work(state, self.view.work, self.redraw)
        self.swept: Swept | None = None
        self.on("run", self.run)
        for title, axis in self.view.axes.items():
            self._follow(f"sweep.{title}", axis)

    def _follow(self, key: str, axis: view.AxisView) -> None:
        axis.on("path", self.state.guarded(lambda: self.keep(key, self._usual(axis.path))))
        for name in ("low", "high", "steps"):
            axis.on(name, self.state.guarded(lambda: self.keep(key, axis.form)))

    def _options(self) -> dict[str, float]:
        model = self.state.model or self.solved.model
        # Rates that are typed as formulas do not change with the load, and rescaling such a model is slow.
        found = parameters(model if model.typed_rates else self.state.shown_model() or model)
        return {path: found[path] for path in list(found)[:300]}

    def _form(self, axis: str) -> list[str]:
        """The parameter of an axis, and its from, to and steps as they were typed."""
        options = self._options()
        kept: list[Any] = self.recall(
            f"sweep.{axis}", [], lambda form: len(form) == 4 and all(isinstance(x, str) for x in form)
        )
        if kept and kept[0] in options:
            return kept
        if axis == "Up":
            return ["", "", "", ""]
        favourites = ("bernoulli", "parameters", "weights", "capacities", "servers")
        return self._usual(next((path for path in options if path.startswith(favourites)), "load"))

    def _usual(self, path: str) -> list[str]:
        if not path:
            return ["", "", "", ""]
        return [path, *view.usual_range(path, self._options()[path], self.solved.load_range)]

    def _plan(self) -> dict[str, list[float]]:
        plan: dict[str, list[float]] = {}
        for axis in self.view.axes:
            path, low, high, steps = self._form(axis)
            if not path:
                continue
            if path in plan:
                raise ModelError(f"Both axes vary {path}. Choose another for one of them.")
            first, last = number(f"{axis}, from", low), number(f"{axis}, to", high)
            if first >= last:
                raise ModelError(
                    f"{axis}: the range from {first:g} to {last:g} is empty. Put the smaller number first."
                )
            values = np.linspace(first, last, int(number(f"{axis}, steps", steps, 2, MOST_STEPS, whole=True)))
            plan[path] = list(
                dict.fromkeys(float(round(x) if view.is_count(path) else f"{x:.10g}") for x in values)
            )
        if (cells := int(np.prod([len(values) for values in plan.values()]))) > MOST_CELLS:
            raise ModelError(
                f"That makes {cells:,} points, and the app takes {MOST_CELLS}. Use fewer steps, or the "
                "command line."
            )
        return plan

    def run(self) -> None:
        try:
            plan = self._plan()
            model = self.model_to_vary(rescaled="load" in plan or self.view.hold)
        except ModelError as error:
            return self._work.fail(error)
        load = self.state.load if self.view.hold and "load" not in plan else None
        measure = self.state.measure
        call = Call(
            sweep, model, (plan, [measure]), {"load": load, "workers": 1}, "result.to_frame().to_string()"
        )

        def work(progress: Progress) -> Swept:
            result = call.run(progress)
            grid = SweepGrid(
                measure, result.axes, result.values(measure), result.errors(measure), result.notes(measure)
            )
            plot = view.sweep_plot(grid)
            return Swept(call, load, result, grid, plot, view.rendered(plot))

        self._work.start(work, self._draw)

    def open_at(self, cell: Cell | tuple[int]) -> None:
        """Make one point of the sweep the page's model."""
        if self.swept is None:
            return
        result, model = self.swept.result, self.swept.call.model
        point = {path: float(values[i]) for (path, values), i in zip(result.axes.items(), cell, strict=True)}
        load = point.pop("load", self.swept.load)
        open_found(self.state, varied(model, point) if point else model, result.measures[0], load)

    def _draw(self, swept: Swept) -> None:
        self.swept = swept
        self.view.draw(swept.grid, swept.plot, swept.figure)

    def update(self, changed: frozenset[str]) -> None:
        paths = {
            path: path if path == "load" else f"{path} (now {x:.4g})" for path, x in self._options().items()
        }
        for title, axis in self.view.axes.items():
            axis.present({"": "nothing: draw a curve"} | paths if title == "Up" else paths, self._form(title))
        self.view.say(self.state.measure, self.state.load, self._work.running)
        if self.swept:
            self.view.sum_up(self.swept.grid, self.swept.load, self.is_earlier(self.swept.call.model))

    def subject(self) -> str:
        swept = self.swept
        return subject(swept.call.model, swept.grid.measure, swept.load) if swept else ""

    def plots(self) -> Sequence[Plot]:
        return [self.swept.plot] if self.swept else []

    def tables(self) -> Mapping[str, Table]:
        if self.swept is None:
            return {}
        held = {"load": self.swept.load} if self.swept.load else {}
        rows = [row | held for row in self.swept.result.rows()]
        return {"Sweep": (list(rows[0]), [list(row.values()) for row in rows])}

    def call(self) -> Call | None:
        return self.swept.call if self.swept else None
