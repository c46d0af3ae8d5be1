"""The lattice as coloured cells. Two queues span it; one queue leaves room for a row for each term."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any

from bokeh.models import ColumnDataSource, CustomJS

from psa_explorer.layouts import theme
from psa_explorer.layouts.lattice.names import axis_title
from psa_explorer.layouts.plots.heat import Cell, Heat
from psa_explorer.layouts.words import signed
from psa_explorer.solver.analysis.steps import Flow, Steps

_MOST_SIDE, _FEWEST_ORDERS = 14, 4
# From the smallest size to the largest. Blue and orange stay apart for colour-blind readers.
_POSITIVE = ("#d3e5f7", "#aacdf0", "#7db2e6", "#5197db", "#2b7bc9", "#175ea6")
_NEGATIVE = ("#fde7c4", "#fbd091", "#f6b65c", "#ec9a2c", "#d57e08", "#a85c00")
_ZERO, _WAITING, _NO_STATE = theme.GREY + "48", theme.GREY + "18", theme.GREY + "00"
# Only the browser knows how wide a cell is.
_FIT_TEXT = """
if (plot.properties.inner_width.is_unset || plot.properties.inner_height.is_unset) return
const longest = Math.max(3, ...numbers.flatMap(({glyph}) => cells.data[glyph.text.field].map((text) => text.length)))
const {x_range: x, y_range: y} = plot
const [width, height] = [plot.inner_width / (x.end - x.start), plot.inner_height / (y.end - y.start)]
const size = Math.min(18, 1.5 * width / longest, 0.7 * height)
for (const each of numbers) {
  each.visible = size >= 8
  if (size >= 8) each.glyph.text_font_size = {value: `${Math.floor(size)}px`}
}
"""


class Grid:
    def __init__(self, click: Callable[[int, int], None]) -> None:
        """`click` is given the values on the two axes."""
        self._xs: list[int] = []
        self._ys: list[int] = []
        self.heat = Heat(lambda at: click(self._xs[at[0]], self._ys[at[1]]), bar=False, name="Lattice")
        self.figure = fig = self.heat.figure
        self.marks = {earlier: ColumnDataSource({"x": [], "y": []}) for earlier in (False, True)}
        for earlier, source in self.marks.items():
            side, dash = (0.84, "dashed") if earlier else (0.92, "solid")
            for colour, width, line in (("#ffffff", 4.5, "solid"), (theme.LIGHT["text"], 2.5, dash)):
                look: dict[str, Any] = {
                    "fill_color": None,
                    "line_color": colour,
                    "line_width": width,
                    "line_dash": line,
                }
                fig.rect("x", "y", side, side, source=source, **look)
        for numbers in self.heat.numbers:
            numbers.level = "annotation"  # over the outlines
        parts = {"plot": fig, "cells": self.heat.cells, "numbers": self.heat.numbers}
        fit = CustomJS(args=parts, code=_FIT_TEXT)
        for model, name in (
            (fig, "inner_width"),
            (fig, "inner_height"),
            (self.heat.cells, "data"),
            (fig.x_range, "end"),
        ):
            model.js_on_change(name, fit)

    def show(self, steps: Steps, term: int, chosen: tuple[int, ...], drawn_on: Iterable[Flow]) -> str:
        """Returns the markup of the key."""
        flat, horizon = steps.model.queues == 1, max(term + 1, _FEWEST_ORDERS)
        here = (chosen[0], term) if flat else (chosen[0], chosen[1])
        cells = _cells(steps, term, horizon)
        near = [at for at, (order, _) in cells.items() if order <= horizon] + [here]
        self._xs, self._ys = xs, ys = [_nearest({at[k] for at in near}, here[k]) for k in (0, 1)]
        shown = {(i, j): cells[x, y] for i, x in enumerate(xs) for j, y in enumerate(ys) if (x, y) in cells}
        sizes = [abs(value) for _, value in shown.values() if value] or [1.0]
        low, high = min(sizes), max(sizes)
        titles = axis_title(steps, 0), "term" if flat else axis_title(steps, 1)

        def colour(i: int, j: int) -> str:
            return _colour(shown[i, j][1], low, high) if (i, j) in shown else _NO_STATE

        def text(i: int, j: int, write: Callable[[float], str] = _brief) -> str:
            value = shown.get((i, j), (0, None))[1]
            return "" if value is None else write(value)

        def note(i: int, j: int) -> str:
            blank = "not reached yet" if (i, j) in shown else "no state in these terms"
            return f"{titles[0]} {xs[i]}, {titles[1]} {ys[j]}: {text(i, j, signed) or blank}"

        def place(at: Cell) -> Cell | None:
            return (xs.index(at[0]), ys.index(at[1])) if at[0] in xs and at[1] in ys else None

        self.heat.paint((titles[0], list(map(str, xs))), (titles[1], list(map(str, ys))), colour, text, note)
        self.heat.choose(place(here))
        marked: dict[bool, set[Cell]] = {False: set(), True: set()}
        for flow in drawn_on:
            x, *rest = steps.lengths[flow.state].tolist()
            # With G, a power of x draws on all the terms before.
            rows = range(0 if steps.G and flow.power else term - flow.power, term - flow.power + 1)
            for y in rows if flat else rest[:1]:
                if (at := place((x, y))) and (x, y) != here:
                    marked[flow.power > 0].add(at)
        for earlier, places in marked.items():
            self.marks[earlier].data = {"x": [at[0] for at in places], "y": [at[1] for at in places]}
        return _key(low, high)


def _cells(steps: Steps, term: int, horizon: int) -> dict[Cell, tuple[int, float | None]]:
    """Each cell's order, and its coefficient once a term has reached it."""
    if steps.model.queues > 1:
        return {
            (x, y): (order, u if order <= term else None) for (x, y), (order, u) in steps.cells(term).items()
        }
    return {
        (x, row): (order, u if order <= row <= term else None)
        for row in range(min(horizon, steps.terms) + 1)
        for (x,), (order, u) in steps.cells(row).items()
    }


def _brief(value: float) -> str:
    """In six characters or so, to fit a cell."""
    if not value or 0.01 <= abs(value) < 9999:
        return signed(value, 2)
    digit, power = f"{value:.0e}".split("e")
    return f"{digit}e{int(power)}".replace("-", "−")


def _nearest(values: set[int], centre: int) -> list[int]:
    return sorted(sorted(values, key=lambda value: (abs(value - centre), value))[:_MOST_SIDE])


def _colour(value: float | None, low: float, high: float) -> str:
    if not value:
        return _WAITING if value is None else _ZERO
    share = math.log(abs(value) / low) / math.log(high / low) if high > 1.001 * low else 0.6
    return (_POSITIVE if value > 0 else _NEGATIVE)[round(share * (len(_POSITIVE) - 1))]


def _key(low: float, high: float) -> str:
    def swatches(colours: Iterable[str]) -> str:
        return "".join(f'<i style="background: {colour}"></i>' for colour in colours)

    def scale(sign: int, colours: tuple[str, ...]) -> str:
        if high <= 1.001 * low:
            return f"{swatches([_colour(sign * high, low, high)])} {signed(sign * high, 2)}"
        return f"{signed(sign * low, 2)} {swatches(colours)} {signed(sign * high, 2)}"

    entries = (
        scale(1, _POSITIVE),
        scale(-1, _NEGATIVE),
        f"{swatches([_WAITING])} not reached",
        '<i class="own"></i> chosen',
        '<i class="same"></i> drawn on, in this term',
        '<i class="earlier"></i> in an earlier term',
    )
    return f'<div class="key">{"".join(f"<span>{entry}</span>" for entry in entries)}</div>'
