"""Describes the three plots of Explore, for the screen and for export alike."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from psa_explorer.layouts import theme
from psa_explorer.layouts.plots.description import (
    Axis,
    Layer,
    Limits,
    Line,
    Markers,
    Plot,
    Shape,
    band,
    runs,
    upright,
)
from psa_explorer.layouts.plots.overlay import Overlay
from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.results.estimate import Curve

_LOOKS: dict[str, tuple[str, Shape]] = {
    "partial sums": (theme.PARTIAL, "square"),
    "accelerated": (theme.ACCELERATED, "circle"),
}
_MOST_DOTS = 100  # more would merge into a thick line


def _term_axis(series: Mapping[str, Floats]) -> Axis:
    last = max(len(series["partial sums"]) - 1, 1)
    return Axis("last term used", (-0.02 * last, 1.02 * last), whole=True)


def _terms(series: Mapping[str, Floats], window: Limits, edges: Limits, dot: float) -> list[Layer]:
    """The points inside the window, and for each point beyond it an arrow at the height of that edge."""
    layers: list[Layer] = []
    arrows = []
    for label, y in series.items():
        (colour, shape), below, above = _LOOKS[label], y < window[0], y > window[1]
        terms, inside = range(len(y)), np.where(below | above, np.nan, y)
        layers.append(Line(terms, inside, colour, label, width=2.2))
        if len(y) <= _MOST_DOTS:
            layers.append(Markers(terms, inside, colour, shape=shape, size=dot))
        sides: list[tuple[np.ndarray, Shape]] = [(below, "inverted_triangle"), (above, "triangle")]
        for (beyond, arrow), edge in zip(sides, edges, strict=True):
            if len(at := np.flatnonzero(beyond)):
                arrows.append(
                    Markers(at, np.full(len(at), edge), colour, shape=arrow, size=7, notes="off the scale")
                )
    return layers + [replace(first, label="off the scale") for first in arrows[:1]] + arrows[1:]


def sums(measure: str, series: Mapping[str, Floats], window: Limits, best: float | None) -> Plot:
    """`series` holds the "partial sums", and perhaps the "accelerated" estimates."""
    x, inset = _term_axis(series), 0.03 * (window[1] - window[0])
    layers = _terms(series, window, (window[0] + inset, window[1] - inset), 3.5)
    if best is not None and x.limits:
        layers.append(Line(x.limits, [best, best], theme.GREY, "best estimate", width=1.5, dash="dashed"))
    return Plot("Partial sums", x, Axis(measure, window), layers)


def convergence(distances: Mapping[str, Floats], window: Limits, error: float | None) -> Plot:
    """The distances are from the best estimate, whose `error` is None if it is unreliable."""
    x, (low, high) = _term_axis(distances), window
    sizes = {name: np.maximum(np.abs(each), 1.5 * low) for name, each in distances.items()}
    layers = _terms(sizes, window, (low, high * (low / high) ** 0.03), 2.5)
    if error is not None and x.limits:
        layers.append(band(x.limits, low, max(error, low), theme.GREEN, "too close to tell"))
    label = f"distance from the {'last, unreliable' if error is None else 'best'} estimate"
    return Plot("Convergence", x, Axis(label, window, log=True), layers)


def _curve_window(loads: Floats, values: Floats, limit: float | None) -> Limits:
    """The range of the values, without the last stretch before a pole, which would flatten the rest."""
    if len(values) == 0:
        return 0.0, 1.0
    if limit and len(calm := values[loads <= 0.92 * limit]) and np.abs(values).max() > 2 * np.abs(calm).max():
        values = calm
    low, high = min(float(values.min()), 0.0), max(float(values.max()), 0.0)
    margin = (high - low) or 1.0
    return low - 0.03 * margin, high + 0.08 * margin


def _by_method(x: Floats, y: Floats, methods: Sequence[str]) -> list[Layer]:
    """Where another method than the series answers, its colour covers the curve, half way to the next load."""
    halves = np.arange(2 * len(x) - 1)
    left, right = halves // 2, (halves + 1) // 2
    layers: list[Layer] = [Line(x, y, label="series" if "series" in methods else "", width=3)]
    for method, colour in theme.METHOD.items():
        if method in methods:
            own = np.array(methods) == method
            heights = np.where(own[left] | own[right], (y[left] + y[right]) / 2, np.nan)
            layers.append(Line((x[left] + x[right]) / 2, heights, colour, method, width=4.5))
    return layers


def curve(result: Curve, limit: float | None, limit_label: str, gap_label: str) -> Plot:
    """The measure against the load, up to the stability limit. Loads with no reliable value are shaded."""
    x, good = result.loads, np.isfinite(result.errors) & np.isfinite(result.values)
    y, end = np.where(good, result.values, np.nan), 1.02 * (limit or float(x[-1]))
    layers = _by_method(x, y, result.methods)
    layers.append(band(x, y - result.errors, y + result.errors, theme.BLUE, "error band"))
    if limit:
        layers.append(upright(limit, label=limit_label, width=2, dash="dashed"))
    neighbours = [x[0], *x, end]
    gaps = [at for run in runs(~good) for at in (neighbours[run[0]], neighbours[run[-1] + 2], np.nan)]
    if gaps:
        layers.append(replace(band(gaps, -np.inf, np.inf, theme.RED, gap_label), alpha=0.13))
    window = _curve_window(x[good], y[good], limit)
    return Plot("Load curve", Axis("load", (0, end)), Axis(result.measure, window), layers)


def mark(load: float, value: float | None, text: str) -> list[Layer]:
    """The page's own load, to be laid over the curve."""
    dot = Markers([load], [np.nan if value is None else value], theme.RED, "this load", size=9, notes=text)
    return [upright(load, theme.RED, width=1, dash="solid", alpha=0.5), dot]


def checks(overlays: Iterable[Overlay], measure: str) -> list[Layer]:
    """The points that the Check tab has found for this measure, to be laid over the curve."""
    return [layer for overlay in overlays if overlay.measure == measure for layer in overlay.layers()]


def laid_over(plot: Plot, layers: Sequence[Layer]) -> Plot:
    """The plot with more layers, and with a y axis that reaches their markers. explore.js does the same."""
    assert plot.y.limits
    low, high = plot.y.limits
    heights = [
        y for layer in layers if isinstance(layer, Markers) for y in np.ravel(layer.y) if np.isfinite(y)
    ]
    for y in heights:
        low, high = min(low, y - 0.04 * (high - y)), max(high, y + 0.1 * (y - low))
    return replace(plot, y=replace(plot.y, limits=(low, high)), layers=[*plot.layers, *layers])
