"""Draws a plot with HoloViews, for its Bokeh or its Matplotlib backend. It needs no page.

HoloViews is slow to import, so import this module only where a plot is drawn.
"""

from __future__ import annotations

import importlib
import threading
from typing import Any, Literal

import holoviews as hv
import numpy as np
from bokeh.models import BasicTicker

from psa_explorer.layouts.plots.chart import plain
from psa_explorer.layouts.plots.description import Area, Axis, Boxes, Layer, Line, Markers, Plot, Texts
from psa_explorer.layouts.words import printable

Backend = Literal["bokeh", "matplotlib"]
Options = dict[str, Any]

#: Hold this while making and rendering an overlay. The settings of HoloViews and Matplotlib are shared by all threads.
LOCK = threading.Lock()

_POINTS_PER_PIXEL = 0.7  # Matplotlib measures strokes and markers in points
_MARKERS = {
    "circle": "o",
    "square": "s",
    "diamond": "D",
    "triangle": "^",
    "inverted_triangle": "v",
    "circle_x": "X",
}
MATPLOTLIB_STYLE: Any = {
    "svg.fonttype": "none",
    "font.size": 10.5,
    "grid.color": "#e6e9ef",
}
_MATPLOTLIB_FRAME = {"fig_inches": (6.4, 4.4), "aspect": "auto", "fig_rcparams": MATPLOTLIB_STYLE}


def literal(text: str, backend: Backend) -> str:
    """Both libraries would read a name with dollar signs as a formula. This keeps it text."""
    return plain(text) if backend == "bokeh" else printable(text).replace("$", r"\$")


def _element(layer: Any) -> tuple[Any, Options, Options]:
    """The element for a layer, its style for Bokeh, and its style for Matplotlib."""
    x, y, colour = layer.x, layer.y, layer.colour
    match layer:
        case Line(width=width, dash=dash, alpha=alpha):
            return (
                hv.Curve((x, y)),
                {"color": colour, "alpha": alpha, "line_width": width, "line_dash": dash},
                {"color": colour, "alpha": alpha, "linewidth": _POINTS_PER_PIXEL * width, "linestyle": dash},
            )
        case Markers(shape=shape, size=size, filled=filled):
            solid = {"color": colour, "edgecolors": None}
            fill = solid if filled else {"edgecolors": colour, "facecolors": "none"}
            return (
                hv.Scatter((x, y, np.broadcast_to(layer.notes, x.shape)), vdims=["y", "notes"]),
                {
                    "color": colour,
                    "marker": shape,
                    "size": size,
                    "fill_alpha": float(filled),
                    "line_width": 1.8,
                },
                {"marker": _MARKERS.get(shape, shape), "s": (_POINTS_PER_PIXEL * size) ** 2, **fill},
            )
        case Area(alpha=alpha):
            return (
                hv.Polygons([{"x": x, "y": y}]),
                {"color": colour, "alpha": alpha, "line_color": None},
                {"facecolor": colour, "alpha": alpha, "linewidth": 0},
            )
        case Boxes(width=width):
            columns = np.broadcast_arrays(x - width / 2, layer.bottom, x + width / 2, y, colour, layer.notes)
            as_given = {"color": "colour", "cmap": {each: each for each in columns[4].tolist()}}
            return (
                hv.Rectangles(tuple(column[~np.isnan(y)] for column in columns), vdims=["colour", "notes"]),
                {"line_color": None, **as_given},
                {"linewidth": 0, **as_given},
            )
    assert isinstance(layer, Texts)
    return (
        hv.Labels((x, y, list(layer.text))),
        {"text_color": colour, "text_font_size": "12px"},
        {"color": colour, "size": 8},
    )


def _styled(layer: Layer, number: int, backend: Backend) -> Any:
    element, for_bokeh, for_matplotlib = _element(layer)
    # HoloViews refuses some texts as labels, and merges equal ones. `legend_labels` puts the real ones in the legend.
    element = element.relabel(f"Layer {number}" if layer.label else "")
    if backend == "matplotlib":
        return element.opts(**for_matplotlib, show_legend=bool(layer.label), backend=backend)
    hover = {"hover_tooltips": "@notes"} if len(getattr(layer, "notes", "")) else {}
    return element.opts(**for_bokeh, **hover, show_legend=bool(layer.label), backend=backend)


def _colour_bar(bar: Axis) -> Any:
    """For Bokeh: an invisible point that carries the colour bar. The cells have their colours already."""
    assert bar.limits
    look: Options = {"color": "value", "cmap": "viridis", "alpha": 0, "colorbar": True, "show_legend": False}
    point = hv.Points([(0, 0, bar.limits[1])], vdims="value")
    return point.opts(**look, clim=bar.limits, logz=bar.log, clabel=plain(bar.label), backend="bokeh")


def _bokeh_frame(plot: Plot) -> Options:
    whole = {"xticks": BasicTicker(min_interval=1, num_minor_ticks=0)} if plot.x.whole else {}
    size = {"frame_height": 300} if plot.equal_scales else {"responsive": True, "min_height": 300}
    return {"legend_position": "top", "toolbar": None, "active_tools": [], **size, **whole}


def overlay(plot: Plot, backend: Backend) -> Any:
    """The plot as a HoloViews `Overlay`, with the app's style. For Matplotlib, `image` adds any colour bar."""
    importlib.import_module("holoviews.plotting." + ("bokeh" if backend == "bokeh" else "mpl"))
    x, y, layers = plot.fitted()
    elements = [_styled(layer, number, backend) for number, layer in enumerate(layers)]
    if plot.colour_bar and backend == "bokeh":
        elements.append(_colour_bar(plot.colour_bar))
    frame = _bokeh_frame(plot) if backend == "bokeh" else dict(_MATPLOTLIB_FRAME)
    for name, axis, limits in (("x", plot.x, x), ("y", plot.y, y)):
        frame |= {f"{name}label": literal(axis.label, backend), f"{name}lim": limits}
        if axis.names:
            frame[f"{name}ticks"] = list(axis.ticks.items())
    return hv.Overlay(elements or [hv.Curve([])]).opts(
        **frame,
        title="",
        logy=plot.y.log,
        show_grid=not plot.x.names,
        data_aspect=1 if plot.equal_scales else None,
        legend_labels={f"Layer {i}": literal(layer.label, backend) for i, layer in enumerate(layers)},
        backend=backend,
    )
