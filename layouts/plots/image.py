"""A plot as an SVG or PNG file, on white, for a paper or a slide."""

from __future__ import annotations

import io
import textwrap
from typing import Any

import matplotlib as mpl
from holoviews.plotting.mpl import MPLRenderer
from matplotlib import pyplot
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from psa_explorer.layouts.plots.description import Plot
from psa_explorer.layouts.plots.elements import LOCK, MATPLOTLIB_STYLE, literal, overlay

_TITLE_LETTERS, _AXIS_LETTERS = 68, 48  # in a line


def image(plot: Plot, format: str, title: str = "") -> bytes:
    # HoloViews switches off pyplot's interactive mode. Leaving `ioff` gives it back to a notebook that had it on.
    with LOCK, pyplot.ioff(), mpl.rc_context(MATPLOTLIB_STYLE):
        figure = Figure(figsize=(6.4, 4.4), layout="constrained")
        axes = figure.add_subplot()
        MPLRenderer.get_plot(overlay(plot, "matplotlib"), fig=figure, axis=axes)
        axes.grid(not plot.x.names)
        if (bar := plot.colour_bar) and bar.limits:  # the one that HoloViews draws would lie over the cells
            scale = ScalarMappable((LogNorm if bar.log else Normalize)(*bar.limits), "viridis")
            figure.colorbar(scale, ax=axes, label=literal(bar.label, "matplotlib"))
        lines = [part for line in title.splitlines() for part in textwrap.wrap(line, _TITLE_LETTERS)]
        figure.suptitle(literal("\n".join(lines), "matplotlib"), x=0.02, ha="left", size=11)
        for axis in (axis for each in figure.axes for axis in (each.xaxis, each.yaxis)):
            axis.set_label_text(textwrap.fill(axis.get_label_text(), _AXIS_LETTERS))
            axis.set_zorder(-1)  # the grid lies behind all layers
        if plot.x.whole:
            axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        if legend := axes.get_legend():
            legend.remove()
            _add_legend(figure, legend.legend_handles, [text.get_text() for text in legend.get_texts()])
        file = io.BytesIO()
        figure.savefig(file, format=format, dpi=200)
    return file.getvalue()


def _add_legend(figure: Figure, keys: list[Any], labels: list[str]) -> None:
    """Puts the legend under the plot, in as many columns as fit. The figure grows by the legend's height."""
    for columns in range(len(labels), 0, -1):
        legend = figure.legend(
            keys, labels, loc="outside lower center", ncols=columns, frameon=False, columnspacing=1.2
        )
        box = legend.get_window_extent()
        if box.width <= 0.98 * figure.bbox.width or columns == 1:
            break
        legend.remove()
    figure.set_figheight(figure.get_figheight() + box.height / figure.dpi)
