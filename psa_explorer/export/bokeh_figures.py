"""Redraws a Bokeh figure with Matplotlib, since Bokeh's own export needs a browser on the server."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import bokeh.models
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap, LogNorm, Normalize, to_rgba

from psa_explorer.export.text import printable

MARKERS = {
    "circle": "o",
    "square": "s",
    "diamond": "D",
    "triangle": "^",
    "inverted_triangle": "v",
    "x": "x",
    "circle_x": "X",
    "cross": "+",
    "star": "*",
    "hex": "h",
}

Row = dict[str, Any]

bk: Any = bokeh.models  # its type stubs lack the annotations

_GEOMETRY = {"x", "y", "xs", "ys", "x0", "y0", "x1", "y1", "y2", "top", "bottom", "width", "height", "size"}
_LOOK = {"line_color", "line_alpha", "line_width", "line_dash", "fill_color", "fill_alpha", "text_color"}


def _rows(renderer: Any) -> list[Row]:
    """The glyph's properties for each row of its data."""
    data, glyph = dict(renderer.data_source.data), renderer.glyph
    count = len(next(iter(data.values()), ()))
    columns = {}
    for name in (_GEOMETRY | _LOOK | {"marker", "text"}) & glyph.properties():
        # Only in this form is the marker "x" told from the column "x".
        spec = glyph.lookup(name).get_value(glyph)
        field = getattr(spec, "field", None)
        columns[name] = list(data[field]) if field else [getattr(spec, "value", spec)] * count
    return [{name: column[i] for name, column in columns.items()} for i in range(count)]


def _colour(row: Row, part: str) -> tuple[float, float, float, float]:
    if row.get(f"{part}_color") is None:
        return (0, 0, 0, 0)
    red, green, blue, alpha = to_rgba(row[f"{part}_color"])
    return red, green, blue, alpha * row.get(f"{part}_alpha", 1)


def _stroke(row: Row) -> Row:
    dashed = row.get("line_dash") not in (None, [], "solid")
    return {"color": _colour(row, "line"), "lw": 0.7 * row["line_width"], "ls": "--" if dashed else "-"}


def _outline(kind: str, row: Row) -> Any:
    if kind == "Patches":
        return np.column_stack([row["xs"], row["ys"]])
    low, high = (
        (row["bottom"], row["top"]) if kind == "VBar" else row["y"] + row["height"] * np.array([-0.5, 0.5])
    )
    left, right = row["x"] - row["width"] / 2, row["x"] + row["width"] / 2
    return [(left, low), (right, low), (right, high), (left, high)]


def _draw(axes: Axes, kind: str, rows: list[Row]) -> None:
    if kind in ("Patches", "VBar", "Rect"):
        faces, edges = ([_colour(row, part) for row in rows] for part in ("fill", "line"))
        outlines, widths = [_outline(kind, row) for row in rows], [0.7 * row["line_width"] for row in rows]
        axes.add_collection(PolyCollection(outlines, facecolors=faces, edgecolors=edges, linewidths=widths))
    elif kind == "Patch":
        corners = ([row[name] for row in rows] for name in "xy")
        axes.fill(*corners, facecolor=_colour(rows[0], "fill"), edgecolor=_colour(rows[0], "line"))
    elif kind == "VArea":
        along, low, high = ([row[name] for row in rows] for name in ("x", "y1", "y2"))
        axes.fill_between(along, low, high, color=_colour(rows[0], "fill"), lw=0)
    elif kind == "VStrip":
        for row in rows:
            axes.axvspan(row["x0"], row["x1"], color=_colour(row, "fill"), lw=0)
    elif kind == "Line":
        axes.plot([row["x"] for row in rows], [row["y"] for row in rows], **_stroke(rows[0]))
    elif kind == "MultiLine":
        for row in rows:
            axes.plot(row["xs"], row["ys"], **_stroke(row))
    elif kind == "VSpan":
        for row in rows:
            axes.axvline(row["x"], **_stroke(row))
    elif kind == "Segment":
        for row in rows:
            axes.plot([row["x0"], row["x1"]], [row["y0"], row["y1"]], **_stroke(row))
    elif kind == "Scatter":
        for marker in dict.fromkeys(row["marker"] for row in rows):
            alike = [row for row in rows if row["marker"] == marker]
            faces, edges = ([_colour(row, part) for row in alike] for part in ("fill", "line"))
            x, y, size = (np.array([row[name] for row in alike], float) for name in ("x", "y", "size"))
            shape = MARKERS.get(marker, "o")
            colours: Row = {"c": edges} if shape in "x+" else {"facecolors": faces, "edgecolors": edges}
            axes.scatter(x, y, (0.7 * size) ** 2, marker=shape, zorder=3, **colours)
    elif kind == "Text":
        for row in rows:
            axes.text(
                row["x"], row["y"], row["text"], color=row["text_color"], ha="center", va="center", size=8
            )
    else:
        raise NotImplementedError(f"There is no export for the glyph {kind}.")


def _key(axes: Axes, label: str, kind: str, row: Row) -> None:
    """An empty line that only stands in the legend."""
    if kind in ("Line", "MultiLine", "Segment", "VSpan"):
        look = _stroke(row)
    else:
        marker = MARKERS.get(row.get("marker", "square"), "o")
        look = {"ls": "", "marker": marker, "mfc": _colour(row, "fill"), "mec": _colour(row, "line")}
    axes.plot([], [], label=" " + label, **look)  # Matplotlib hides a label that starts with an underscore


def _axis(axis: Any, span: Any, scale: Any, name: str) -> Row:
    settings: Row = {f"{name}scale": "log" if isinstance(scale, bk.LogScale) else "linear"}
    settings[f"{name}label"] = str(axis.axis_label or "")
    if isinstance(axis.ticker, bk.FixedTicker):
        ticks = settings[f"{name}ticks"] = list(axis.ticker.ticks)
        settings[f"{name}ticklabels"] = [
            printable(str(axis.major_label_overrides.get(tick, tick))) for tick in ticks
        ]
    if isinstance(span, bk.Range1d):
        settings[f"{name}lim"] = (span.start, span.end)
    elif isinstance(span.renderers, list):
        if values := [row[name] for renderer in span.renderers for row in _rows(renderer)]:
            settings[f"{name}lim"] = (min(values), max(values))
    return settings


def has_data(figure: Any) -> bool:
    return any(len(column) for renderer in figure.renderers for column in renderer.data_source.data.values())


def snapshot(figure: Any) -> Callable[[Axes], None]:
    """Reads the figure now, so that another thread can draw it while the page moves on."""
    layers = {r: (type(r.glyph).__name__, _rows(r)) for r in figure.renderers if r.visible}
    keys = [
        (getattr(item.label, "value", item.label), kind, rows[item.index or 0])
        for legend in figure.select(bk.Legend)
        for item in legend.items
        for kind, rows in [layers.get(item.renderers[0], ("", []))]
        if rows
    ]
    rules = [(s.dimension, s.location, s.line_color) for s in figure.select(bk.Span) if s.visible]
    labels = [
        (label.x, label.y, label.text) for label in figure.select(bk.Label) if label.visible and label.text
    ]
    bars = [
        (m.palette, (LogNorm if isinstance(m, bk.LogColorMapper) else Normalize)(m.low, m.high), title)
        for m, title in ((bar.color_mapper, bar.title) for bar in figure.select(bk.ColorBar) if bar.visible)
    ]
    settings = _axis(figure.xaxis[0], figure.x_range, figure.x_scale, "x")
    settings |= _axis(figure.yaxis[0], figure.y_range, figure.y_scale, "y")
    if figure.match_aspect:
        settings["aspect"] = "equal"
    whole = getattr(figure.xaxis[0].ticker, "min_interval", 0) >= 1
    gridded = any(grid.visible for grid in figure.grid)

    def draw(axes: Axes) -> None:
        for kind, rows in layers.values():
            if rows:
                _draw(axes, kind, rows)
        for key in keys:
            _key(axes, *key)
        for dimension, location, colour in rules:
            (axes.axvline if dimension == "height" else axes.axhline)(location, color=colour, ls=":")
        for x, y, text in labels:
            axes.text(x, y, text, ha="center", va="center")
        for palette, norm, title in bars:
            axes.figure.colorbar(ScalarMappable(norm, ListedColormap(palette)), ax=axes, label=title)
        axes.grid(gridded)
        axes.set(**settings)
        if whole:
            axes.locator_params("x", integer=True)

    return draw
