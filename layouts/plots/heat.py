"""Describes a heat map: a grid of coloured cells, which can carry their numbers."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from bokeh.palettes import Viridis256

from psa_explorer.layouts import theme
from psa_explorer.layouts.plots.description import Axis, Boxes, Layer, Line, Plot, Texts, padded

Cell = tuple[int, int]  # column, row
PerCell = Callable[[int, int], str]


def categories(label: str, values: Iterable[Any]) -> Axis:
    """An axis with an equal share for each value."""
    names = [str(value) if isinstance(value, int) else f"{value:.4g}" for value in values]
    return Axis(label, (-0.55, max(len(names), 1) - 0.45), names=names)


def cell_at(plot: Plot, x: float, y: float) -> Cell | None:
    column, row = round(x), round(y)
    return (column, row) if 0 <= column < len(plot.x.names) and 0 <= row < len(plot.y.names) else None


def heat_map(
    name: str, x: Axis, y: Axis, values: np.ndarray, scale: Axis, note: PerCell, text: PerCell | None = None
) -> Plot:
    """Colours `values[column, row]` along `scale`. A cell with no value is grey, and by default marked ×."""
    low, high = scale.limits or padded(values, pad=0)
    high = high if high > low else low + (abs(low) or 1.0)
    if scale.log:
        shares = np.log(np.maximum(values, low) / low) / np.log(high / low)
    else:
        shares = (values - low) / (high - low)
    known, shades = np.isfinite(values), np.rint(255 * np.clip(shares, 0, 1))

    def colour(i: int, j: int) -> str:
        return Viridis256[int(shades[i, j])] if known[i, j] else theme.GREY + "30"

    layers = cells(values.shape, colour, note, text or (lambda i, j: "" if known[i, j] else "×"))
    return Plot(name, x, y, layers, colour_bar=replace(scale, limits=(low, high)) if scale.label else None)


def cells(shape: Sequence[int], colour: PerCell, note: PerCell, text: PerCell) -> list[Layer]:
    """The layers of a heat map that has colours of its own."""
    places = list(np.ndindex(*shape))
    x, y = np.array(places, float).T
    colours, notes, texts = ([each(*place) for place in places] for each in (colour, note, text))
    layers: list[Layer] = [Boxes(x, y + 0.47, colours, bottom=y - 0.47, width=0.96, notes=notes)]
    written: dict[str, list[int]] = {}
    for i in np.flatnonzero(texts).tolist():
        written.setdefault(_ink(colours[i]), []).append(i)
    return layers + [Texts(x[at], y[at], [texts[i] for i in at], ink) for ink, at in written.items()]


def outlines(chosen: Iterable[Cell], colour: str = theme.RED, side: float = 1, **style: Any) -> list[Line]:
    """A square round each cell. A white edge sets it off from any colour."""
    corners = side / 2 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1], [np.nan, np.nan]])
    x, y = (np.reshape(list(chosen), (-1, 1, 2)) + corners).reshape(-1, 2).T
    return [Line(x, y, "#ffffff", width=4.7), Line(x, y, colour, width=2.7, **style)]


def _ink(colour: str) -> str:
    """The colour of text that can be read on this one."""
    if len(colour) > 7:  # it is translucent, so the theme's background shows through
        return theme.GREY
    red, green, blue = (int(colour[i : i + 2], 16) for i in (1, 3, 5))
    return "#10151c" if 0.3 * red + 0.59 * green + 0.11 * blue > 125 else "#ffffff"
