"""The result of a sweep, as a curve or a heat map."""

from __future__ import annotations

import re
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import param
from bokeh.events import Tap

from psa_explorer.layouts import theme, widgets
from psa_explorer.layouts.board import tile
from psa_explorer.layouts.cards import WorkView, heading, pane, submitting
from psa_explorer.layouts.parts import keep_height, whole_ticks
from psa_explorer.layouts.plots.chart import Chart, padded
from psa_explorer.layouts.plots.heat import Heat
from psa_explorer.layouts.sheet import Sheet, el, head, note
from psa_explorer.layouts.view import View
from psa_explorer.solver.analysis.sweep_grid import SweepGrid

_HOLOVIEWS = threading.Lock()  # its options are global, and sweeps end in different threads


def is_count(path: str) -> bool:
    return bool(
        re.search(r"^(capacit(y|ies)|servers|population|state)\b|\.(erlang|servers|limit)$|\.batch\[", path)
    )


def usual_range(path: str, value: float, loads: tuple[float, float]) -> list[str]:
    """From, to and steps that suit a parameter."""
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


def curve_figure(grid: SweepGrid) -> Any:
    """A Bokeh figure. It is drawn once and never dragged, so HoloViews is fast enough."""
    import holoviews as hv  # slow to import, and few pages sweep

    ((path, x),) = grid.axes.items()
    known = np.isfinite(grid.values)
    low, high = padded(np.r_[grid.values - grid.errors, grid.values + grid.errors])
    notes = np.array([grid.note((i,)) for i in range(len(x))])
    heights = np.where(known, grid.values, low + 0.03 * (high - low))
    with _HOLOVIEWS:
        hv.renderer("bokeh")
        look: dict[str, Any] = {"backend": "bokeh", "default_tools": [], "show_legend": False}
        bars = [
            [(at, y - e), (at, y + e)]
            for at, y, e in zip(x[known], grid.values[known], grid.errors[known], strict=True)
        ]
        layers = [hv.Curve((x, grid.values)).opts(color=theme.BLUE, line_width=3, **look)]
        if bars:
            layers.append(hv.Path(bars).opts(color=theme.BLUE, line_width=2, **look))
        for chosen, colour, marker in ((known, theme.BLUE, "circle"), (~known, theme.RED, "circle_x")):
            if chosen.any():
                points = hv.Scatter((x[chosen], heights[chosen], notes[chosen]), "x", ["y", "note"])
                fill = {"fill_alpha": float(marker == "circle"), "hover_tooltips": "@note"}
                layers.append(points.opts(color=colour, marker=marker, size=10, **fill, **look))
        frame = {"xlabel": path, "ylabel": grid.measure, "xlim": padded(x, pad=0.03), "ylim": (low, high)}
        overlay = hv.Overlay(layers).opts(responsive=True, show_grid=True, toolbar=None, **frame, **look)
        figure = hv.render(overlay, backend="bokeh")
    figure.update(name="Sweep", outline_line_color=None, styles={"cursor": "pointer"})
    if (x % 1 == 0).all():
        whole_ticks(figure)
    return keep_height(figure)


def draw_map(heat: Heat, grid: SweepGrid) -> None:
    x, y = ((path, [f"{value:.4g}" for value in values]) for path, values in grid.axes.items())
    roomy = grid.values.shape[0] <= 13 and grid.values.shape[1] <= 18
    heat.show(
        grid.values,
        x,
        y,
        lambda i, j: grid.note((i, j)),
        title=grid.measure,
        texts=(lambda i, j: grid.text((i, j), 3)) if roomy else None,
    )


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
    """`choose` hears the indices of a point that is clicked."""

    hold = param.Boolean(True, doc="Rescales each model to the page's load.")
    run = param.Event(label="Run", doc="Starts the sweep.")

    def __init__(self, choose: Callable[[Any], None]) -> None:
        super().__init__()
        self._head, self._foot, self.work, self._choose = Sheet(), Sheet(), WorkView(), choose
        self.axes = {title: AxisView(title, self.param.run) for title in ("Across", "Up")}
        self._heat, empty = Heat(choose, name="Sweep"), Chart()
        empty.show([], blank="Choose what to vary, and press Run.")
        empty.figure.axis.visible = empty.figure.grid.visible = False
        self.pane = pane(empty.figure)
        self._hold, self._run = widgets.checkbox(self.param.hold), widgets.button(self.param.run, "primary")
        top = heading(self._head, self._hold, self._run)
        self.layout = tile(top, *self.axes.values(), self.work, self.pane, self._foot, height=480, alone=True)

    def say(self, measure: str, load: float, running: bool) -> None:
        caption = (
            "Solves the model again at each value of one number, for a curve, or of two, for a heat map."
        )
        self._head.write(head(f"Sweep of {measure}", caption))
        holding = all(axis.path != "load" for axis in self.axes.values())
        self._hold.param.update(visible=holding, label=f"Rescale each model to load {load:.6g}")
        self._run.disabled = running

    def draw(self, grid: SweepGrid, curve: Any) -> None:
        """`curve` is from `curve_figure`, or None for a heat map."""
        if curve is None:
            draw_map(self._heat, grid)
        else:
            (values,) = grid.axes.values()
            curve.on_event(Tap, lambda event: self._choose((int(np.argmin(abs(values - event.x))),)))
        self.pane.object = curve or self._heat.figure

    def sum_up(self, grid: SweepGrid, load: float | None, earlier: bool) -> None:
        where = f" at load {load:.6g}" if load else " at the load that each point's rates give"
        words, failures = grid.summary()
        subject = grid.measure + " of an earlier model" * earlier + where * ("load" not in grid.axes)
        self._foot.write(
            el("p.caption", f"{subject}. {words} Click a point to open its model."), note(failures, "warn")
        )
