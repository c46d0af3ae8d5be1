"""Explore's three Bokeh figures, still empty, and the form in which a plot is sent to them.

The browser fills the figures by itself, in assets/scripts/explore.js, so the load slider needs no server.
"""

from __future__ import annotations

import base64
import functools
from collections.abc import Iterable
from typing import Any

import numpy as np
from bokeh.embed import json_item

from psa_explorer.layouts import theme
from psa_explorer.layouts.plots.chart import bk, empty_figure
from psa_explorer.layouts.plots.description import Axis, Layer, Plot

_POWER_OF_TEN = """
const digits = String(Math.round(Math.log10(tick))).replace(/./g, (c) => c == "-" ? "⁻" : "⁰¹²³⁴⁵⁶⁷⁸⁹"[c])
return digits == "⁰" ? "1" : "10" + digits
"""
_PICK_LOAD = """
const loads = markers.data.x
if (loads.length) {
  const load = loads.reduce((a, b) => Math.abs(b - cb_obj.x) < Math.abs(a - cb_obj.x) ? b : a)
  document.dispatchEvent(new CustomEvent("psa:pick", {detail: {load}}))
}
"""


def _numbers(values: Any, size: int) -> int | str:
    """A range from 0 is sent as its length. Other numbers are sent as `size`, the bytes in a float, and then base64."""
    if isinstance(values, range):
        return len(values)
    return f"{size}{base64.b64encode(np.asarray(values, f'<f{size}').tobytes()).decode()}"


def packed_layers(layers: Iterable[Layer], size: int = 8) -> list[dict[str, Any]]:
    packed = []
    for layer in layers:
        if not np.isnan(layer.y).all():
            numbers = {"x": _numbers(layer.x, size), "y": _numbers(layer.y, size)}
            packed.append(vars(layer) | numbers | {"kind": type(layer).__name__})
    return packed


def packed(plot: Plot) -> dict[str, Any]:
    """The plot as compact JSON data, since a page is sent a hundred of them. A log axis needs only short floats."""
    size = 4 if plot.y.log else 8
    return {"x": plot.x.limits, "y": plot.y.limits, "layers": packed_layers(plot.layers, size)}


def _figure(name: str, x: Axis, y: Axis) -> Any:
    # Fixed borders keep the frame still while the tick labels change under a moving slider.
    borders = {"min_border_left": 66, "min_border_right": 12}
    fig = empty_figure(Plot(name, x, y), background_fill_color=None, border_fill_color=None, **borders)
    for axis in fig.axis:
        axis.update(
            axis_line_color=None,
            major_tick_line_color=None,
            minor_tick_line_color=None,
            major_tick_out=2,
            major_label_standoff=3,
            major_label_text_font=theme.FONT,
            major_label_text_font_size="13px",
            axis_label_text_font=theme.FONT,
            axis_label_text_font_size="13px",
            axis_label_text_font_style="normal",
        )
    return fig


@functools.cache
def figures() -> list[Any]:
    """Partial sums, convergence and the load curve, each as a JSON document of its own.

    Only the browser changes them, so the server keeps no Bokeh models of them for a page.
    The title of an x axis is in the page's HTML, where it takes half the height.
    """
    sums = _figure("Partial sums", Axis(whole=True), Axis("estimate"))
    convergence = _figure("Convergence", Axis(whole=True), Axis("distance", log=True))
    curve = _figure("Load curve", Axis(), Axis(" "))
    convergence.yaxis.formatter = bk.CustomJSTickFormatter(code=_POWER_OF_TEN)
    sums.add_tools(bk.HoverTool(renderers=sums.select(name="Markers"), tooltips="@notes"))
    [markers] = curve.select(name="Markers")
    curve.add_tools(bk.HoverTool(renderers=[markers], tooltips="@notes", mode="vline", limit=1))
    curve.js_on_event("tap", bk.CustomJS(args={"markers": markers.data_source}, code=_PICK_LOAD))
    items: list[Any] = [json_item(fig) for fig in (sums, convergence, curve)]
    for item in items:
        item["doc"].pop("defs", None)  # the definitions of all Panel's widgets: 170 kB that no figure needs
    return items
