"""The page's measure against one or two numbers of the model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import panel as pn
from bokeh.events import Tap
from panel.viewable import Viewable

from psa_explorer.app.state import PageState
from psa_explorer.app.tabs.base import Card, Work, held, number
from psa_explorer.layouts import sweeps as view
from psa_explorer.layouts.board import tile
from psa_explorer.layouts.chart import Chart
from psa_explorer.layouts.heat import Cell, Heat
from psa_explorer.layouts.sheet import Node, button, checkbox, el, entry, head, note, select
from psa_explorer.solver.base.clock import Progress
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.models import Model
from psa_explorer.sweeps import Sweep, parameters, sweep
from psa_explorer.sweeps.paths import places, with_values

MOST_STEPS, MOST_CELLS = 101, 625
_AXES = ("Across", "Up")


@dataclass(frozen=True)
class Swept:
    model: Model
    load: float | None
    result: Sweep
    grid: view.Grid
    curve: Any  # the figure, if there is one parameter


class Sweeping(Card):
    watches: ClassVar[frozenset[str]] = frozenset({"solved", "measure", "load"})

    def __init__(self, state: PageState) -> None:
        super().__init__(state)
        self._work = Work(self, "sweep", self._write)
        self.swept: Swept | None = None

    def build(self) -> Viewable:
        self.head, self.foot = self.sheet(), self.sheet()
        self.heat, empty = Heat(held(self.open_at, self.complain), name="Sweep"), Chart()
        empty.show([], blank="Choose what to vary, and press Run.")
        empty.figure.axis.visible = empty.figure.grid.visible = False
        self.pane = pn.pane.Bokeh(empty.figure, sizing_mode="stretch_both", margin=0)
        return tile(self.head, self.pane, self.foot, height=480, alone=True)

    def _options(self) -> dict[str, float]:
        found = parameters(self.solved.model)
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
        return self._usual(
            next(
                (
                    path
                    for path in options
                    if path.startswith(("bernoulli", "parameters", "weights", "capacities", "servers"))
                ),
                "load",
            )
        )

    def _usual(self, path: str) -> list[str]:
        return (
            [path, *view.usual_range(path, self._options()[path], self.solved.load_range)]
            if path
            else ["", "", "", ""]
        )

    def _plan(self) -> dict[str, list[float]]:
        plan: dict[str, list[float]] = {}
        for axis in _AXES:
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
        except ModelError as error:
            self._work.reset()
            return self._work.fail(error)
        model = self.solved.model
        load = self.state.load if self.recall("sweep.hold", True) and "load" not in plan else None
        measure = self.state.measure

        def work(progress: Progress) -> Swept:
            result = sweep(model, plan, [measure], load=load, workers=1, progress=progress)
            grid = view.Grid(
                measure, result.axes, result.values(measure), result.errors(measure), result.notes(measure)
            )
            return Swept(model, load, result, grid, view.curve_figure(grid) if len(plan) == 1 else None)

        self._work.start(work, self._draw)

    def open_at(self, cell: Cell | tuple[int]) -> None:
        """Make one point of the sweep the page's model."""
        if self.swept is None:
            return
        result, table = self.swept.result, self.swept.model.to_dict()
        point = {path: float(values[i]) for (path, values), i in zip(result.axes.items(), cell, strict=True)}
        load = point.pop("load", self.swept.load)
        table = with_values(table, [(places(table, path), value) for path, value in point.items()])
        labels = ("name", "description") if point else ()
        self.state.open(
            {k: v for k, v in table.items() if k not in labels}, measure=result.measures[0], load=load
        )

    def _tapped(self, event: Any) -> None:
        if self.swept and len(self.swept.result.axes) == 1:
            (values,) = self.swept.result.axes.values()
            self.open_at((int(np.argmin(abs(values - event.x))),))

    def refresh(self, changed: frozenset[str]) -> None:
        self._write()

    def _draw(self, swept: Swept) -> None:
        self.swept = swept
        if swept.curve is None:
            view.draw_map(self.heat, swept.grid)
        else:
            swept.curve.on_event(Tap, held(self._tapped, self.complain))
        self.pane.object = swept.curve or self.heat.figure

    def _axis(self, axis: str) -> Node:
        form, keep = self._form(axis), self.keep(f"sweep.{axis}")
        options = {"": "nothing: draw a curve"} if axis == "Up" else {}
        options |= {
            path: f"{path} (now {value:.4g})" if path != "load" else path
            for path, value in self._options().items()
        }

        def field(place: int, label: str) -> Node:
            return entry(
                label,
                form[place],
                lambda text: keep([*form[:place], text[:30], *form[place + 1 :]]),
                key=f"{axis}, {label}",
            )

        fields = [field(1, "from"), field(2, "to"), field(3, "steps")] if form[0] else []
        return el(".row.axis", select(axis, options, form[0], lambda path: keep(self._usual(path))), fields)

    def _write(self) -> None:
        state, swept = self.state, self.swept
        holding = all(self._form(axis)[0] != "load" for axis in _AXES)
        hold = checkbox(
            f"Rescale each model to load {state.load:.6g}",
            self.recall("sweep.hold", True),
            self.keep("sweep.hold"),
        )
        run = button("Run", self.run, "primary", disabled=self._work.progress is not None)
        caption = (
            "Solves the model again at each value of one number, for a curve, or of two, for a heat map."
        )
        self.head.write(
            head(f"Sweep of {state.measure}", caption, holding and hold, run),
            *map(self._axis, _AXES),
            self._work.status(),
        )
        if swept is None:
            return self.foot.write()
        where = f" at load {swept.load:.6g}" if swept.load else " at the load that each point's rates give"
        where *= "load" not in swept.result.axes
        other = " of an earlier model" * (swept.model != self.solved.model)
        words, failures = swept.grid.summary()
        self.foot.write(
            el(
                "p.caption",
                f"{swept.result.measures[0]}{other}{where}. {words} Click a point to open its model.",
            ),
            note(failures, "warn"),
        )

    def table(self) -> tuple[list[str], list[list[Any]]]:
        rows = list(self.swept.result.rows()) if self.swept else []
        return list(rows[0]) if rows else ["measure"], [list(row.values()) for row in rows]
