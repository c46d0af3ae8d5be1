"""The result of a sweep, as a curve or a heat map."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import panel as pn
import param

from psa_explorer.layouts import theme, widgets
from psa_explorer.layouts.board import tile
from psa_explorer.layouts.cards import WorkView, heading, submitting
from psa_explorer.layouts.plots.chart import keep_height
from psa_explorer.layouts.plots.description import Axis, Layer, Line, Markers, Plot, error_bars, padded
from psa_explorer.layouts.plots.heat import categories, cell_at, heat_map
from psa_explorer.layouts.sheet import Sheet, el, head, note
from psa_explorer.layouts.view import View
from psa_explorer.solver.analysis.sweep_grid import SweepGrid


def is_count(path: str) -> bool:
    return bool(
        re.search(r"^(capacit(y|ies)|servers|population|state)\b|\.(erlang|servers|limit)$|\.batch\[", path)
    )


def usual_range(path: str, value: float, loads: tuple[float, float]) -> list[str]:
    """The first value, the last value and the number of steps that suit a parameter."""
    value = value if np.isfinite(value) else 5
    low, high, steps = (0.5 * value, 1.5 * value, 11) if value else (0, 1, 11)
    if path == "load":
        high = float(f"{min(0.91 * loads[1], 2):.1g}") if loads[1] > 0.9 else float(f"{0.9 * loads[1]:.2g}")
        low, steps = (high / 9, 9) if high < 2 else (0.2, 10)
    elif is_count(path):
        low, high = 1, max(2 * value, 4)
        steps = min(int(high), 20)
    elif "bernoulli" in path:
        low, high = 0, 1
    return [f"{min(low, high):.4g}", f"{max(low, high):.4g}", str(steps)]


def sweep_plot(grid: SweepGrid) -> Plot:
    """A curve for one parameter, and a heat map for two."""
    if len(grid.axes) == 2:
        x, y = (categories(path, values) for path, values in grid.axes.items())
        roomy = grid.values.shape[0] <= 13 and grid.values.shape[1] <= 18
        text = (lambda i, j: grid.text((i, j), 3)) if roomy else None
        return heat_map("Sweep", x, y, grid.values, Axis(grid.measure), lambda i, j: grid.note((i, j)), text)
    [(path, at)] = grid.axes.items()
    low, high = padded(np.r_[grid.values - grid.errors, grid.values + grid.errors])
    notes = [grid.note((i,)) for i in range(len(at))]
    failed = np.where(np.isnan(grid.values), low + 0.03 * (high - low), np.nan)
    layers: list[Layer] = [
        Line(at, grid.values, width=3),
        error_bars(at, grid.values, grid.errors, theme.BLUE),
        Markers(at, grid.values, size=9, notes=notes),
        Markers(at, failed, theme.RED, shape="circle_x", size=10, filled=False, notes=notes),
    ]
    return Plot("Sweep", Axis(path, whole=bool((at % 1 == 0).all())), Axis(grid.measure, (low, high)), layers)


def rendered(plot: Plot) -> Any:
    """The plot as a Bokeh figure. No slider redraws a sweep, so HoloViews is fast enough."""
    from psa_explorer.layouts.plots import elements  # slow to import, and few pages sweep

    with elements.LOCK:
        figure = elements.hv.render(elements.overlay(plot, "bokeh"), backend="bokeh")
    figure.update(name=plot.name, outline_line_color=None, styles={"cursor": "pointer"})
    keep_height(figure)
    return figure


class AxisView(View):
    path: Any = param.Selector(objects={}, doc="The number of the model that varies along this axis.")
    low = param.String(doc="Its first value, as typed.")
    high = param.String(doc="Its last value, as typed.")
    steps = param.String(doc="How many values it takes, as typed.")

    def __init__(self, title: str, run: Any) -> None:
        """`run` is the event that Enter fires."""
        super().__init__()
        self._fields = [
            submitting(
                widgets.entry(self.param[name], label=f"{title}, {word}", width=112, max_length=30), run
            )
            for name, word in (("low", "from"), ("high", "to"), ("steps", "steps"))
        ]
        self.layout = widgets.line(
            widgets.menu(self.param.path, label=title, width=280), *self._fields, margin=(8, 0, 2, 0)
        )

    @property
    def form(self) -> list[str]:
        return [self.path, self.low, self.high, self.steps]

    def present(self, options: Mapping[str, str], form: Sequence[str]) -> None:
        self.offer("path", options)
        self.put(**dict(zip(("path", "low", "high", "steps"), form, strict=True)))
        for field in self._fields:
            field.visible = bool(self.path)


class SweepView(View):
    """`choose` is called with the indices of a point that is clicked."""

    hold = param.Boolean(True, doc="Rescales each model to the page's load.")
    run = param.Event(label="Run", doc="Starts the sweep.")

    def __init__(self, choose: Callable[[Any], None]) -> None:
        super().__init__()
        self._head, self._foot, self.work, self._choose = Sheet(), Sheet(), WorkView(), choose
        self.axes = {title: AxisView(title, self.param.run) for title in ("Across", "Up")}
        self._foot.write(note("Choose what to vary, and press Run."))
        self._plot = pn.Column(sizing_mode="stretch_both", margin=0, styles={"min-height": "min-content"})
        self._hold, self._run = widgets.checkbox(self.param.hold), widgets.button(self.param.run, "primary")
        top = heading(self._head, self._hold, self._run)
        self.layout = tile(
            top, *self.axes.values(), self.work, self._plot, self._foot, height=480, alone=True
        )

    def say(self, measure: str, load: float, running: bool) -> None:
        caption = (
            "Solves the model again at each value of one number, for a curve, or of two, for a heat map."
        )
        self._head.write(head(f"Sweep of {measure}", caption))
        holding = all(axis.path != "load" for axis in self.axes.values())
        self._hold.param.update(visible=holding, label=f"Rescale each model to load {load:.6g}")
        self._run.disabled = running

    def draw(self, grid: SweepGrid, plot: Plot, figure: Any) -> None:
        """`figure` is the plot as `rendered` gives it."""

        def clicked(event: Any) -> None:
            first, *others = grid.axes.values()
            nearest = (int(np.argmin(abs(first - event.x))),)
            if point := cell_at(plot, event.x, event.y) if others else nearest:
                self._choose(point)

        figure.on_event("tap", clicked)
        self._plot.objects = [pn.pane.Bokeh(figure, sizing_mode="stretch_both", margin=0)]

    def sum_up(self, grid: SweepGrid, load: float | None, earlier: bool) -> None:
        where = f" at load {load:.6g}" if load else " at the load that each point's rates give"
        words, failures = grid.summary()
        subject = grid.measure + " of an earlier model" * earlier + where * ("load" not in grid.axes)
        self._foot.write(
            el("p.caption", f"{subject}. {words} Click a point to open its model."), note(failures, "warn")
        )
