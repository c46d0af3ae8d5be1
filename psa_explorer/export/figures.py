"""Explore's plots as SVG and PNG, drawn by Matplotlib on white for a paper or a slide."""

from __future__ import annotations

import io
import textwrap
import threading
from collections.abc import Callable, Iterable
from typing import Any

import matplotlib as mpl
from bokeh.models.annotations.legends import Legend, LegendItem
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from psa_explorer.export.bokeh_figures import snapshot
from psa_explorer.export.text import printable
from psa_explorer.layouts.explore import figures, frames
from psa_explorer.layouts.explore.drawings import Drawing, column, overlays
from psa_explorer.layouts.plots.overlay import Overlay
from psa_explorer.solver.results.evaluation import Lens
from psa_explorer.solver.solved import Solved

_STYLE: Any = {
    "text.parse_math": False,  # a name with dollar signs stays text
    "svg.fonttype": "none",
    "font.size": 10.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6e9ef",
}
_TITLE_LETTERS, _AXIS_LETTERS = 68, 48  # in a line
_LOCK = threading.Lock()  # Matplotlib's settings and fonts are shared by all threads


def render(draw: Callable[[Axes], None], format: str, title: str = "") -> bytes:
    with _LOCK, mpl.rc_context(_STYLE):
        figure = Figure(figsize=(6.4, 4.4), layout="constrained")
        axes = figure.add_subplot()
        draw(axes)
        lines = [part for line in title.splitlines() for part in textwrap.wrap(line, _TITLE_LETTERS)]
        figure.suptitle("\n".join(lines), x=0.02, ha="left", size=11)
        for axis in (axis for each in figure.axes for axis in (each.xaxis, each.yaxis)):
            axis.set_label_text(textwrap.fill(axis.get_label_text(), _AXIS_LETTERS))
            if axis.get_scale() == "log":  # the usual labels are formulas, which are switched off
                axis.set_major_formatter(lambda value, _: f"{value:g}")
                axis.set_minor_formatter(lambda value, _: "")
        for text in figure.findobj(Text):
            text.set_text(printable(text.get_text()))
        handles, labels = axes.get_legend_handles_labels()
        for handle, label in zip(handles, labels, strict=True):
            handle.set_label(printable(label))
        if labels:
            _add_legend(figure, len(labels))
        file = io.BytesIO()
        figure.savefig(file, format=format, dpi=200)
    return file.getvalue()


def _add_legend(figure: Figure, entries: int) -> None:
    """In as many columns as fit. The figure grows by the legend's height, so the plot keeps its own."""
    for columns in range(entries, 0, -1):
        legend = figure.legend(loc="outside lower center", ncols=columns, frameon=False, columnspacing=1.2)
        box = legend.get_window_extent()
        if box.width <= 0.98 * figure.bbox.width or columns == 1:
            break
        legend.remove()
    figure.set_figheight(figure.get_figheight() + box.height / figure.dpi)


def _drawn(figure: Any, *drawings: Drawing, **labels: str) -> Callable[[Axes], None]:
    """The screen's own figure, filled as the browser fills it."""
    renderers, first = {renderer.name: renderer for renderer in figure.renderers}, drawings[0]
    low, high = first["y"]
    items = []
    for drawing in drawings:
        for name, columns in drawing["data"].items():
            renderers[name].data_source.data = {key: column(packed) for key, packed in columns.items()}
        for name in drawing.get("hidden", ()):
            renderers[name].visible = False
        for value in drawing.get("reach", ()):
            low, high = min(low, value - 0.04 * (high - value)), max(high, value + 0.1 * (value - low))
        items += [
            LegendItem(label={"value": key["label"]}, renderers=[renderers[key["of"]]], index=key.get("row"))
            for key in drawing.get("keys", ())
        ]
    figure.add_layout(Legend(items=items))
    draw = snapshot(figure)

    def finish(axes: Axes) -> None:
        draw(axes)
        axes.set(xlim=first["x"], ylim=(low, high), **labels)

    return finish


def sums(frame: frames.Data, measure: str) -> Callable[[Axes], None]:
    """`measure` is the one whose series the frame holds."""
    return _drawn(figures.sums(), frame["sums"], xlabel="last term used", ylabel=measure)


def convergence(frame: frames.Data) -> Callable[[Axes], None]:
    label = f"distance from the {'last, unreliable' if frame['best'] is None else 'best'} estimate"
    return _drawn(figures.convergence(), frame["convergence"], xlabel="last term used", ylabel=label)


def curve(
    solved: Solved, measure: str, load: float, lens: Lens, laid: Iterable[Overlay] = ()
) -> Callable[[Axes], None]:
    mark = frames.frame(solved, measure, load, lens)["mark"]
    parts = frames.curve(solved, measure, lens), mark, overlays(laid, measure)
    return _drawn(figures.curve(), *parts, xlabel="load", ylabel=measure)
