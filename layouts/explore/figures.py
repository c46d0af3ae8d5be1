"""The three figures of Explore, still empty. A drawing fills one, for the screen and for export alike."""

from __future__ import annotations

import functools
from typing import Any

from bokeh.embed import json_item
from bokeh.models import ColumnDataSource, CustomJS, CustomJSTickFormatter, HoverTool, Range1d
from bokeh.plotting import figure

from psa_explorer.layouts import theme
from psa_explorer.layouts.parts import plot, whole_ticks

_POWER_OF_TEN = """
const digits = String(Math.round(Math.log10(tick))).replace(/./g, (c) => c == "-" ? "⁻" : "⁰¹²³⁴⁵⁶⁷⁸⁹"[c])
return digits == "⁰" ? "1" : "10" + digits
"""
_PICK_LOAD = """
const loads = curve.data.x
if (loads.length) {
  const load = loads.reduce((a, b) => Math.abs(b - cb_obj.x) < Math.abs(a - cb_obj.x) ? b : a)
  document.dispatchEvent(new CustomEvent("psa:pick", {detail: {load}}))
}
"""


def _source(*columns: str) -> ColumnDataSource:
    return ColumnDataSource({name: [] for name in columns})


def _axes(y_label: str, **options: Any) -> figure:
    # The x axis has its title in the page's HTML, where it takes half the height.
    # Fixed borders keep the frame still while the tick labels change under a moving slider.
    ranges = {"x_range": Range1d(start=0, end=1), "y_range": Range1d(start=0.1, end=1)}
    return plot(
        "",
        y_label,
        min_border_left=66,
        min_border_right=12,
        background_fill_color=None,
        border_fill_color=None,
        **ranges,
        **options,
    )


def _series(fig: figure, size: float, edges: dict[str, str]) -> list[Any]:
    whole_ticks(fig)
    dots = []
    for name, colour, marker in (
        ("partial", theme.PARTIAL, "square"),
        ("accelerated", theme.ACCELERATED, "circle"),
    ):
        source = _source("x", "y")
        fig.line("x", "y", source=source, name=name, color=colour, line_width=2.2)
        dots.append(
            fig.scatter(
                "x",
                "y",
                source=source,
                name=f"{name} dots",
                color=colour,
                marker=marker,
                size=size,
                line_color=None,
            )
        )
        for edge, arrow in edges.items():
            look: dict[str, Any] = {"marker": arrow, "color": colour, "line_color": None, "size": 9}
            fig.scatter("x", "y", source=_source("x", "y"), name=f"{name} {edge}", **look)
    return dots


def sums() -> figure:
    fig = _axes("estimate")
    fig.line(
        "x", "y", source=_source("x", "y"), name="best", color=theme.GREY, line_width=1.5, line_dash="dashed"
    )
    dots = _series(fig, 5, {"above": "triangle", "below": "inverted_triangle"})
    fig.add_tools(HoverTool(renderers=dots, tooltips=[("last term", "@x"), ("estimate", "@y{0.[000000]}")]))
    return fig


def convergence() -> figure:
    fig = _axes("distance", y_axis_type="log")
    fig.varea(
        "x", "low", "high", source=_source("x", "low", "high"), name="floor", color=theme.GREEN, alpha=0.18
    )
    _series(fig, 4, {"above": "triangle"})
    fig.yaxis.formatter = CustomJSTickFormatter(code=_POWER_OF_TEN)
    return fig


def curve() -> figure:
    fig = _axes(" ")
    fig.vstrip(
        "left",
        "right",
        source=_source("left", "right"),
        name="doubt",
        color=theme.RED,
        alpha=0.13,
        line_color=None,
    )
    fig.patches(
        "xs", "ys", source=_source("xs", "ys"), name="band", color=theme.BLUE, alpha=0.25, line_color=None
    )
    fig.vspan("x", source=_source("x"), name="limit", line_color=theme.GREY, line_width=2, line_dash="dashed")
    fig.vspan("x", source=_source("x"), name="rule", line_color=theme.RED, line_alpha=0.5)
    loads = _source("x", "y", "text")
    line = fig.line("x", "y", source=loads, name="curve", color=theme.BLUE, line_width=3)
    fig.multi_line(
        "xs",
        "ys",
        source=_source("xs", "ys", "colour"),
        name="stand-ins",
        color="colour",
        line_width=4.5,
        line_cap="round",
    )
    fig.scatter("x", "y", source=_source("x", "y"), name="mark", color=theme.RED, size=11)
    points = _source("x", "y", "low", "high", "colour", "marker")
    fig.segment("x", "low", "x", "high", source=points, name="overlay", color="colour", line_width=2)
    fig.scatter(
        "x",
        "y",
        source=points,
        name="points",
        marker="marker",
        line_color="colour",
        fill_color=None,
        size=11,
        line_width=2,
    )
    fig.add_tools(HoverTool(renderers=[line], mode="vline", tooltips=[("load", "@x"), ("estimate", "@text")]))
    fig.js_on_event("tap", CustomJS(args={"curve": loads}, code=_PICK_LOAD))
    return fig


@functools.cache
def figures() -> list[Any]:
    """Partial sums, convergence and the load curve, as JSON documents of their own.

    Only the browser ever changes them, so a page costs the server none of their hundreds of models.
    """
    made = [sums(), convergence(), curve()]
    for fig in made:
        for renderer in fig.renderers:
            # Bokeh makes spare glyphs for every one that is drawn.
            renderer.update(selection_glyph=None, nonselection_glyph=None, muted_glyph=None)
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
    items: list[Any] = [json_item(fig) for fig in made]
    for item in items:
        item["doc"].pop("defs", None)  # of every widget that Panel has: 170 kB, which no figure needs
    return items
