"""Each expansion of a finite model by itself, as in figures 2 to 8 of Evdokimova et al. 2017."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import param

from psa_explorer.layouts import theme, widgets
from psa_explorer.layouts.board import column, row, stacked, tile
from psa_explorer.layouts.cards import WorkView, heading
from psa_explorer.layouts.plots.chart import Chart
from psa_explorer.layouts.plots.description import (
    Axis,
    Layer,
    Limits,
    Line,
    Markers,
    Plot,
    band,
    padded,
    upright,
)
from psa_explorer.layouts.plots.heat import categories
from psa_explorer.layouts.sheet import Sheet, el, head, note, swatch, table
from psa_explorer.layouts.view import View
from psa_explorer.solver.analysis.reach import ORDERS, Own, Study, stretch
from psa_explorer.solver.balance.iteration import JACOBI_WEIGHT
from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.models import Model

MOST_POINTS = len(theme.PALETTE) - 1  # the series at 0 takes the first colour


def label(own: Own) -> str:
    return f"round {own.centre:.4g}"


def _until_it_leaves(x: Floats, values: Floats, centre: float, window: Limits) -> Floats:
    """Cuts a polynomial off where it leaves the plot. Further out it would show only as vertical strokes, or as 0."""
    inside = (window[0] <= values) & (values <= window[1]) & (values != 0)
    first, last = stretch(x, inside, centre) or (centre, centre)
    kept = np.convolve((first <= x) & (x <= last), np.ones(3), "same") > 0
    return np.where(kept & np.isfinite(values), values, np.nan)


def curves_plot(found: Study, order: int, here: float, axis: Axis, measure: str) -> Plot:
    x, truth, window = found.x, found.truth, padded(found.truth, pad=0.15)
    layers: list[Layer] = [
        upright(here),
        band(x, truth - found.errors, truth + found.errors, theme.GREY),
        Line(x, truth, theme.GREY, "true curve", width=7.5, alpha=0.35),
    ]
    for own, colour in zip(found.expansions, theme.PALETTE, strict=False):
        values = own.curves[order]
        layers.append(Line(x, _until_it_leaves(x, values, own.centre, window), colour, label(own)))
        at_centre = np.interp([own.centre], x, values)
        layers.append(Markers([own.centre], at_centre, colour, shape="x", size=15, notes=label(own)))
    heights = np.interp(found.automatic, x, truth, right=np.nan)
    notes = [f"The solver expands round {at:.4g}" for at in found.automatic]
    rings = Markers(
        found.automatic, heights, theme.GREY, "the solver's points", size=11, filled=False, notes=notes
    )
    layers.append(rings)
    return Plot("Expansions", axis, Axis(measure, window), layers)


def reach_plot(found: Study, order: int, here: float, axis: Axis) -> Plot:
    """A bar for each expansion at each order. The bars of the order on show are the darkest."""
    bars, count = [], len(found.expansions)
    for i, (own, colour) in enumerate(zip(found.expansions, theme.PALETTE, strict=False)):
        for level, n in enumerate(ORDERS):
            if reach := own.reach[n]:
                y = level + 0.7 * ((i + 0.5) / count - 0.5)
                alpha = 1 if n == order else 0.45
                bars.append(Line(reach, [y, y], colour, width=min(7.5, 18 / count), alpha=alpha))
    layers = [upright(here), *bars]
    return Plot("Reach", axis, categories("order", ORDERS), layers, blank="No expansion is this accurate.")


def reach_text(reach: Limits | None, end: float) -> str:
    if reach is None:
        return "none"
    return f"{reach[0]:.3g} to {reach[1]:.3g}" + ("+" if reach[1] >= end else "")


class ExpansionsView(View):
    """`compact` leaves out parts, to fit beside a lesson. `tapped` is called with the x of a click on the plot."""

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
    solve = param.Event(label="Solve", doc="Resumes a solve that was cancelled.")

    def __init__(self, compact: bool, tapped: Callable[[float], None]) -> None:
        super().__init__()
        self._head, self._body, self.work, words = Sheet(), Sheet(fill=True), WorkView(), Sheet()
        self.curves, self.reach = Chart(click=lambda x, y: tapped(x)), Chart()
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
        top = tile(self._head, controls, self.work, self.curves, grow=1.8, height=360, alone=True)
        top.stylesheets = stacked(560)
        reach = tile(
            heading(words, widgets.menu(self.param.tolerance, width=110)),
            self.reach,
            height=230,
            alone=compact,
        )
        self.layout = column(top, reach if compact else row(reach, tile(self._body, height=230)))

    def draw(self, model: Model, measure: str, found: Study | None, here: float) -> None:
        axis = Axis(model.variable.name, (0, float(found.x[-1])) if found else None)
        if found:
            self.curves.show(curves_plot(found, self.order, here, axis, measure))
            self.reach.show(reach_plot(found, self.order, here, axis))
        else:
            why = (
                "No expansion is solved yet." if model.finite else "Only a finite model has expansion points."
            )
            self.curves.show(Plot("Expansions", axis, Axis(measure), blank=why))
            self.reach.show(Plot("Reach", axis, categories("order", ORDERS)))
        rows = []
        for own, colour in zip(found.expansions if found else [], theme.PALETTE, strict=False):
            method = own.method if own.converged else el("span.bad", f"{own.method}: not converged")
            reaches = (reach_text(own.reach[n], found.measured_to if found else 0) for n in ORDERS)
            rows.append([el("span", swatch(colour), f"{own.centre:.4g}"), method, *reaches])
        header = [model.variable.symbol, "Found by", *(f"Order {n}" for n in ORDERS)]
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
