"""Draws a plot through Bokeh's data sources, which is fast enough to follow a slider.

A figure has one data source for each kind of layer, whose columns are that layer's fields. To show another plot, only
the numbers in those sources change.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from typing import Any

import bokeh.models
import numpy as np
import panel as pn
from bokeh.core.property.vectorization import field, value
from bokeh.palettes import Viridis256
from bokeh.plotting import figure

from psa_explorer.layouts import theme
from psa_explorer.layouts.plots.description import Area, Axis, Boxes, Layer, Line, Markers, Plot, Texts
from psa_explorer.layouts.plots.traces import Trace

bk: Any = bokeh.models  # its type stubs lack many models and their arguments
Click = Callable[[float, float], Any]

# For each kind of layer, from the back to the front: its glyph, and the column behind each of the glyph's properties.
_STROKES = {"line_width": "width", "line_dash": "dash", "line_alpha": "alpha"}
_SYMBOLS = {"marker": "shape", "size": "size", "fill_color": "colour", "fill_alpha": "filled"}
_GLYPHS = {
    Area: (bk.Patches, {"xs": "x", "ys": "y", "fill_color": "colour", "fill_alpha": "alpha"}),
    Boxes: (bk.VBar, {"x": "x", "top": "y", "bottom": "bottom", "width": "width", "fill_color": "colour"}),
    Line: (bk.MultiLine, {"xs": "x", "ys": "y", **_STROKES}),
    Markers: (bk.Scatter, {"x": "x", "y": "y", **_SYMBOLS}),
}
# Only the browser knows how many lines a legend takes. The figure grows by them, so that they cannot squeeze the plot.
_KEEP_HEIGHT = """
if (figure.properties.inner_height.is_unset || figure.properties.outer_height.is_unset) return
if (figure.outer_height > 0) figure.setv({min_height: figure.outer_height - figure.inner_height + least}, {sync: false})
"""
_LEAST_HEIGHT = 184  # pixels between the axes
# Only the browser knows how large the cells of a heat map are. Texts that would be too small to read are hidden.
_FIT_TEXTS = """
if (figure.properties.inner_width.is_unset || figure.properties.inner_height.is_unset) return
const longest = Math.max(3, ...texts.source.data.text.map((text) => text.length))
const {x_range: x, y_range: y} = figure
const [width, height] = [figure.inner_width / (x.end - x.start), figure.inner_height / (y.end - y.start)]
const size = Math.floor(Math.min(18, 1.5 * width / longest, 0.65 * height))
texts.setv({visible: size >= 8, text_font_size: {value: `${Math.max(size, 8)}px`}}, {sync: false})
"""
# Bokeh's own dashes are so short that they look like dots.
_LONG_DASHES = 'return Array.from(xs, (dash) => dash == "dashed" ? "6 4" : dash)'
_WRAPPING_LEGEND = ".bk-grid { display: flex; flex-wrap: wrap; max-width: calc(100cqw - 70px); }"
_CENTRED = {"text_align": "center", "text_baseline": "middle"}


def plain(text: str) -> str:
    """Bokeh reads `$$` and `\\(` as the start of TeX. An invisible space between the signs keeps them plain text."""
    return text.replace("$$", "$\u200b$").replace("\\", "\\\u200b")


def _empty_source(kind: type) -> Any:
    return bk.ColumnDataSource({each.name: [] for each in fields(kind)})


def empty_figure(plot: Plot, **options: Any) -> Any:
    """A Bokeh figure with this plot's kinds of axes, and a renderer named after each kind of layer."""
    fig: Any = figure(
        name=plot.name,
        x_range=bk.Range1d(0, 1),
        y_range=bk.Range1d(0.1, 1),
        y_axis_type="log" if plot.y.log else "linear",
        y_axis_label=plot.y.label,
        sizing_mode="stretch_both",
        tools="",
        toolbar_location=None,
        outline_line_color=None,
        **options,
    )
    if plot.x.whole:
        fig.xaxis.ticker = bk.BasicTicker(min_interval=1, num_minor_ticks=0)
    for kind, (glyph, columns) in _GLYPHS.items():
        stroke = {"line_color": field("colour") if kind in (Line, Markers) else None, "line_width": 1.8}
        shape = glyph(**stroke | {name: field(column) for name, column in columns.items()}, line_join="round")
        if kind is Line:
            shape.line_dash = field("dash", bk.CustomJSTransform(v_func=_LONG_DASHES))
        source = _empty_source(kind)
        fig.renderers.append(bk.GlyphRenderer(name=kind.__name__, glyph=shape, data_source=source))
    return fig


def keep_height(fig: Any) -> None:
    """Makes a figure ask its card for enough room, however much its legend and its axes take."""
    fig.min_height = _LEAST_HEIGHT + 60
    fig.js_on_change(
        "inner_height", bk.CustomJS(args={"figure": fig, "least": _LEAST_HEIGHT}, code=_KEEP_HEIGHT)
    )


def _rows(layer: Layer) -> dict[str, list[Any]]:
    """A line or an area is one row of its data source. Any other layer has a row for each point."""
    if isinstance(layer, Line | Area):
        return {name: [each] for name, each in vars(layer).items()}
    shown = ~np.isnan(layer.y)
    return {name: np.broadcast_to(each, shown.shape)[shown].tolist() for name, each in vars(layer).items()}


def _frame(plot: Plot) -> tuple[Any, ...]:
    """What a Bokeh figure cannot change. A plot that differs in any of these gets a new figure."""
    axes = [axis and (axis.log, axis.whole, bool(axis.names)) for axis in (plot.x, plot.y, plot.colour_bar)]
    return plot.name, plot.equal_scales, *axes


class Chart(pn.Column):
    """A place on the page that shows one plot after another.

    `click` is called with the x and y of a click. The labels and the name are used only for a list of traces.
    """

    _legend: Any
    _entries: list[tuple[str, type, int]]  # of the legend: each label, with the kind and the row of its layer

    def __init__(
        self, x_label: str = "", y_label: str = "", *, name: str = "", click: Click | None = None
    ) -> None:
        styles = {"min-height": "min-content", "container-type": "inline-size"}
        super().__init__(sizing_mode="stretch_both", margin=0, styles=styles)
        self.plot, self._click = Plot(name, Axis(x_label), Axis(y_label)), click

    @property
    def figure(self) -> Chart:
        """Tabs written for earlier releases put `chart.figure` in their layout."""
        return self

    def show(self, plot: Plot | Sequence[Trace]) -> None:  # type: ignore[override]
        """Draw this plot in place of the last one."""
        if not isinstance(plot, Plot):
            plot = replace(self.plot, layers=[layer for trace in plot for layer in trace.layers()])
        if new := not self.objects or _frame(plot) != _frame(self.plot):
            self._make_figure(plot)
        self.plot, fig = plot, self._figure
        x, y, layers = plot.fitted()
        for axis, own in ((fig.xaxis[0], plot.x), (fig.yaxis[0], plot.y)):
            axis.axis_label = plain(own.label)
            if own.names:
                axis.ticker.ticks, axis.major_label_overrides = list(own.ticks), own.ticks
        if plot.equal_scales:
            self._corners.data = {"x": list(x), "y": list(y)}
        else:
            fig.x_range.update(start=x[0], end=x[1])
            fig.y_range.update(start=y[0], end=y[1])
        if (bar := plot.colour_bar) and bar.limits:
            self._colour_bar.title = plain(bar.label)
            self._colour_bar.color_mapper.update(low=bar.limits[0], high=bar.limits[1])
        self._blank.text = "" if plot else plot.blank
        self._fill(layers)
        if new:
            self.objects = [pn.pane.Bokeh(fig, sizing_mode="stretch_both", margin=0)]

    def _fill(self, layers: Sequence[Layer]) -> None:
        tables: dict[type, dict[str, list[Any]]] = {
            kind: {name: [] for name in source.data} for kind, source in self._sources.items()
        }
        entries = []
        for layer in layers:
            table = tables[type(layer)]
            if layer.label:
                entries.append((plain(layer.label), type(layer), len(table["x"])))
            for name, rows in _rows(layer).items():
                table[name] += rows
        for kind, source in self._sources.items():
            if tables[kind]["x"] or source.data["x"]:
                source.data = tables[kind]
        if entries != self._entries:
            self._entries = entries
            self._legend.items = [
                bk.LegendItem(label=value(label), renderers=[self._renderers[kind]], index=row)
                for label, kind, row in entries
            ]

    def _make_figure(self, plot: Plot) -> None:
        self._figure = fig = empty_figure(plot, match_aspect=plot.equal_scales)
        keep_height(fig)
        self._renderers = dict(zip(_GLYPHS, fig.renderers, strict=True))
        self._sources = {kind: each.data_source for kind, each in self._renderers.items()}
        with_notes = [self._renderers[Boxes], self._renderers[Markers]]
        fig.add_tools(bk.HoverTool(tooltips="@notes", renderers=with_notes))
        fig.yaxis.ticker.desired_num_ticks = 4 if plot.y.log else 5
        for axis, grid, own in ((fig.xaxis, fig.xgrid, plot.x), (fig.yaxis, fig.ygrid, plot.y)):
            axis.major_label_policy = bk.NoOverlap(min_distance=2)
            if own.names:
                axis.ticker, grid.visible = bk.FixedTicker(), False
        self._entries = []
        self._legend = bk.Legend(
            orientation="horizontal", location="top_left", padding=0, margin=2, stylesheets=[_WRAPPING_LEGEND]
        )
        fig.add_layout(self._legend, "above")
        self._blank = bk.Label(x=16, y=16, x_units="screen", y_units="screen", text_color=theme.GREY)
        fig.add_layout(self._blank)
        if plot.x.names:
            self._add_texts()
        if plot.colour_bar:
            mapper = (bk.LogColorMapper if plot.colour_bar.log else bk.LinearColorMapper)(palette=Viridis256)
            self._colour_bar = bk.ColorBar(color_mapper=mapper, width=10, padding=4, background_fill_alpha=0)
            fig.add_layout(self._colour_bar, "right")
        if plot.equal_scales:
            # Bokeh keeps the scales equal only if it chooses the limits itself. Two unseen corners steer that choice.
            corners = fig.scatter([0, 1], [0, 1], size=0, alpha=0)
            fig.x_range, fig.y_range = (bk.DataRange1d(renderers=[corners], range_padding=0) for _ in "xy")
            self._corners = corners.data_source
        if click := self._click:
            fig.on_event("tap", lambda event: click(event.x, event.y))
            fig.styles = {"cursor": "pointer"}

    def _add_texts(self) -> None:
        # A Text glyph with a column of colours would raise a RangeError in the browser when its source shrinks.
        fig, source = self._figure, self._sources.setdefault(Texts, _empty_source(Texts))
        texts = bk.LabelSet(x="x", y="y", text="text", text_color="colour", source=source, **_CENTRED)
        fig.add_layout(texts)
        fit = bk.CustomJS(args={"figure": fig, "texts": texts}, code=_FIT_TEXTS)
        fig.js_on_change("inner_width", fit)
        fig.js_on_change("inner_height", fit)
        fig.x_range.js_on_change("end", fit)
        source.js_on_change("data", fit)
