"""Each expansion of a finite model by itself, as in figures 2 to 8 of Evdokimova et al. 2017."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import param
from bokeh.events import Tap
from bokeh.models import FixedTicker

from psa_explorer.layouts import theme, widgets
from psa_explorer.layouts.board import column, row, stacked, tile
from psa_explorer.layouts.cards import WorkView, heading
from psa_explorer.layouts.plots.chart import Chart, Limits, Trace, padded
from psa_explorer.layouts.sheet import Sheet, el, head, note, swatch, table
from psa_explorer.layouts.view import View
from psa_explorer.solver.analysis.reach import ORDERS, Own, Study, stretch
from psa_explorer.solver.balance.iteration import JACOBI_WEIGHT
from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.models import Model

_COLOURS = (theme.BLUE, theme.ORANGE, theme.GREEN, theme.PINK, theme.RED, theme.SKY, theme.OLIVE)
MOST_POINTS = len(_COLOURS) - 1


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def variable(model: Model) -> str:
    """The axis is the variable of the series, which for assembly is the service rate."""
    return model.variable.symbol


def label(own: Own) -> str:
    return f"round {own.centre:.4g}"


def _until_it_leaves(x: Floats, values: Floats, centre: float, window: Limits) -> Floats:
    """Once it has left the plot, a polynomial comes back only as upright strokes or as a clipped 0."""
    first, last = stretch(x, (window[0] <= values) & (values <= window[1]) & (values != 0), centre) or (
        centre,
        centre,
    )
    kept = np.convolve((first <= x) & (x <= last), np.ones(3), "same") > 0
    return np.where(kept, values, np.nan)


def draw_curves(chart: Chart, found: Study, order: int, here: float) -> None:
    y = padded(found.truth, pad=0.15)
    traces = [Trace("true curve", found.x, found.truth, theme.GREY, errors=found.errors, size=24, alpha=0.35)]
    for i, own in enumerate(found.expansions):
        traces.append(
            Trace(label(own), found.x, _until_it_leaves(found.x, own.curves[order], own.centre, y), colour(i))
        )
        value = np.interp(own.centre, found.x, own.curves[order])
        traces.append(
            Trace("", [own.centre], [value], colour(i), "marker", marker="x", size=15, notes=[label(own)])
        )
    heights = np.interp(found.automatic, found.x, found.truth, right=np.nan)
    notes = [f"The solver expands round {x:.4g}" for x in found.automatic]
    traces.append(
        Trace(
            "the solver's points",
            found.automatic,
            heights,
            theme.GREY,
            "marker",
            size=11,
            hollow=True,
            notes=notes,
        )
    )
    chart.show(traces, x=(0, float(found.x[-1])), y=y, rule=here)


def draw_reach(chart: Chart, found: Study, order: int, here: float) -> None:
    """A bar for each expansion at each order; the order on show is the strongest."""
    traces, count = [], len(found.expansions)
    for i, own in enumerate(found.expansions):
        for level, n in enumerate(ORDERS):
            if reach := own.reach[n]:
                y = level + 0.7 * ((i + 0.5) / count - 0.5)
                traces.append(
                    Trace(
                        "",
                        reach,
                        [y, y],
                        colour(i),
                        size=min(24, 56 / count),
                        alpha=1 if n == order else 0.45,
                    )
                )
    chart.show(
        traces,
        x=(0, float(found.x[-1])),
        y=(-0.55, len(ORDERS) - 0.45),
        rule=here,
        blank="No expansion is this accurate.",
    )


def reach_text(reach: Limits | None, end: float) -> str:
    if reach is None:
        return "none"
    return f"{reach[0]:.3g} to {reach[1]:.3g}" + ("+" if reach[1] >= end else "")


class ExpansionsView(View):
    """`compact` is for beside a lesson. `tapped` hears the place on the axis where the plot is clicked."""

    order: Any = param.Selector(
        default=15, objects={f"order {n}": n for n in ORDERS}, label="Order", doc="Of the curves drawn."
    )
    points = param.String(label="Points", doc="The expansion points on the axis, as typed.")
    iteration: Any = param.Selector(
        objects={"the fastest method": "auto", f"weighted Jacobi, ω = {JACOBI_WEIGHT:g}": "jacobi"},
        label="Solved by",
        doc="How each term's balance equations are solved.",
    )
    epsilon = param.Boolean(label="epsilon algorithm", doc="Draws Padé approximants in place of polynomials.")
    tolerance: Any = param.Selector(
        objects={"1%": "1e-2", "0.01%": "1e-4", "six digits": "1e-6"},
        label="To within",
        doc="What counts as right.",
    )
    solve = param.Event(label="Solve", doc="Takes up a solve that was cancelled.")

    def __init__(self, compact: bool, tapped: Callable[[float], None]) -> None:
        super().__init__()
        self._head, self._body, self.work, words = Sheet(), Sheet(fill=True), WorkView(), Sheet()
        self.curves = Chart(width=560 if compact else 940, name="Expansions")
        self.reach = Chart(y_label="order", name="Reach")
        self.reach.figure.yaxis.ticker = FixedTicker(ticks=list(range(len(ORDERS))))
        self.reach.figure.yaxis.major_label_overrides = {i: str(order) for i, order in enumerate(ORDERS)}
        self.reach.figure.ygrid.visible = False
        self.curves.figure.on_event(Tap, lambda event: tapped(event.x))  # type: ignore[attr-defined]
        self.curves.figure.styles = {"cursor": "crosshair"}
        self.again = widgets.button(self.param.solve, "primary", visible=False)
        controls = widgets.line(
            widgets.segments(self.param.order),
            widgets.entry(self.param.points, width=170),
            widgets.menu(self.param.iteration, width=200, visible=not compact),
            widgets.checkbox(self.param.epsilon),
            self.again,
            margin=(8, 0, 3, 0),
        )
        words.write(head("Reach", "Where each expansion is right."))
        top = tile(self._head, controls, self.work, self.curves.figure, grow=1.8, height=360, alone=True)
        top.stylesheets = stacked(560)
        reach = tile(
            heading(words, widgets.menu(self.param.tolerance, width=110)),
            self.reach.figure,
            height=230,
            alone=compact,
        )
        self.layout = column(top, reach if compact else row(reach, tile(self._body, height=230)))

    def draw(self, model: Model, measure: str, found: Study | None, here: float) -> None:
        self.curves.label(model.variable.name, measure)
        self.reach.label(model.variable.name)
        if found:
            draw_curves(self.curves, found, self.order, here)
            draw_reach(self.reach, found, self.order, here)
        else:
            none = (
                "No expansion is solved yet."
                if model.finite
                else "Only a model with capacities has expansion points."
            )
            self.curves.show([], blank=none)
            self.reach.show([], y=(-0.55, len(ORDERS) - 0.45))
        rows = []
        for i, own in enumerate(found.expansions if found else []):
            method = own.method if own.converged else el("span.bad", f"{own.method}: not converged")
            reaches = (reach_text(own.reach[n], found.measured_to if found else 0) for n in ORDERS)
            rows.append([el("span", swatch(colour(i)), f"{own.centre:.4g}"), method, *reaches])
        header = [variable(model), "Found by", *(f"Order {n}" for n in ORDERS)]
        caption = "The series at 0 needs only a recursion; any other solves all the balance equations for each term."
        alone = len(rows) == 1 and self.points and "This chain is too large for any series but the one at 0."
        self._body.write(
            head("Points", caption),
            note(alone, "warn"),
            el(".scroll", table(header, rows, words=2, kind="dense.folding")),
        )

    def say(self, symbol: str, remark: str, problem: str) -> None:
        caption = (
            "A power series is right near its own point, and leaves the true curve abruptly. Click the "
            f"plot to add a point in {symbol}, or a cross to remove it. {remark}"
        )
        self._head.write(head("Expansions, each by itself", caption), note(problem, "bad"))
