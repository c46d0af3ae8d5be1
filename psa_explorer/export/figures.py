"""Explore's plots as SVG and PNG, drawn by Matplotlib on white for a paper or a slide."""

from __future__ import annotations

import base64
import io
import threading
from collections.abc import Callable, Iterable
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from psa_explorer.layouts import frames, theme
from psa_explorer.layouts.overlay import Overlay
from psa_explorer.solver.results.evaluation import Lens
from psa_explorer.solver.solved import Solved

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

_STYLE: Any = {
    "text.parse_math": False,  # a name with dollar signs stays text
    "svg.fonttype": "none",
    "font.size": 10.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "grid.color": "#e6e9ef",
}
_LOCK = threading.Lock()  # Matplotlib's settings and fonts are shared by all threads


def render(draw: Callable[[Axes], None], format: str) -> bytes:
    with _LOCK, mpl.rc_context(_STYLE):
        figure = Figure(figsize=(6.4, 4.2), layout="constrained")
        axes = figure.add_subplot()
        draw(axes)
        for axis in (axis for each in figure.axes for axis in (each.xaxis, each.yaxis)):
            if axis.get_scale() == "log":  # the usual labels are formulas, which are switched off
                axis.set_major_formatter(lambda value, _: f"{value:g}")
                axis.set_minor_formatter(lambda value, _: "")
        if labels := axes.get_legend_handles_labels()[1]:
            figure.legend(
                loc="outside lower center",
                ncols=len(labels) if len("".join(labels)) < 50 else 3,
                frameon=False,
            )
        file = io.BytesIO()
        figure.savefig(file, format=format, dpi=200)
    return file.getvalue()


def _title(solved: Solved, rest: str) -> str:
    return f"{(solved.model.name or solved.model.title)[:60]}: {rest}"


def _traces(frame: dict[str, Any]) -> Iterable[tuple[str, str, str, Any]]:
    for key, label, colour, marker in (
        ("partial", "partial sums", theme.PARTIAL, "s"),
        ("accelerated", "accelerated", theme.ACCELERATED, "o"),
    ):
        if frame[key]:
            yield label, colour, marker, np.frombuffer(base64.b64decode(frame[key]), "<f4").astype(float)


def _within(axes: Axes, y: Any, low: float, high: float, label: str, colour: str, marker: str) -> None:
    """The points inside the axis, and a triangle at the edge for each one beyond it."""
    terms = np.arange(len(y))
    axes.plot(
        terms, np.where((y >= low) & (y <= high), y, np.nan), marker=marker, ms=3, color=colour, label=label
    )
    for off, edge, arrow in ((y > high, high, "^"), (y < low, low, "v")):
        if off.any():
            axes.plot(terms[off], np.full(off.sum(), edge), arrow, ms=5, color=colour, clip_on=False)
    axes.set(ylim=(low, high), xlabel="last term used")


def sums(solved: Solved, measure: str, load: float, lens: Lens) -> Callable[[Axes], None]:
    frame = frames.frame(solved, measure, load, lens)

    def draw(axes: Axes) -> None:
        low, high = frame["window"]
        for label, colour, marker, distances in _traces(frame):
            _within(axes, frame["best"] + distances[: frame["shown"] + 1], low, high, label, colour, marker)
        if frame["floor"] is not None:
            axes.axhline(frame["best"], color=theme.GREY, ls="--", lw=1, zorder=1, label="best estimate")
        axes.set(ylabel=measure, title=_title(solved, f"{measure} at load {load:g}"))

    return draw


def convergence(solved: Solved, measure: str, load: float, lens: Lens) -> Callable[[Axes], None]:
    frame = frames.frame(solved, measure, load, lens)

    def draw(axes: Axes) -> None:
        low, high = frame["decades"]
        axes.set_yscale("log")
        for label, colour, marker, distances in _traces(frame):
            _within(axes, np.maximum(np.abs(distances), 1.5 * low), low, high, label, colour, marker)
        if frame["floor"] is not None:
            axes.axhspan(
                low, max(frame["floor"], low), color=theme.GREEN, alpha=0.15, label="too close to tell"
            )
        reference = "last, unreliable" if frame["floor"] is None else "best"
        axes.set(
            ylabel=f"distance from the {reference} estimate",
            title=_title(solved, f"{measure} at load {load:g}"),
        )

    return draw


def curve(
    solved: Solved, measure: str, load: float, lens: Lens, overlays: Iterable[Overlay] = ()
) -> Callable[[Axes], None]:
    data, here = frames.curve(solved, measure, lens), solved.estimate(measure, load, lens)

    def draw(axes: Axes) -> None:
        values, errors = np.array(data["values"], float), np.array(data["errors"], float)
        low, high = data["window"]
        axes.plot(data["loads"], values, color=theme.BLUE, lw=2, label="series")
        for method in data["methods"]:
            loads, own = np.take(data["loads"], method["at"]), values[method["at"]]
            axes.plot(loads, own, ".", color=method["colour"], label=method["label"])
        axes.fill_between(
            data["loads"],
            values - errors,
            values + errors,
            color=theme.BLUE,
            alpha=0.25,
            lw=0,
            label="error band",
        )
        if data["limit"]:
            label = "estimated limit" if data["estimated"] else "stability limit"
            axes.axvline(data["limit"], color=theme.GREY, ls="--", lw=1, label=label)
        if here.error is not None:
            axes.plot([load], [here.value], "o", color=theme.RED, label=f"load {load:g}")
            high = max(high, here.value + 0.1 * (here.value - low))
        for laid in frames.overlays(overlays, measure):
            look = {
                "fmt": MARKERS[laid["marker"]],
                "color": laid["colour"],
                "mfc": "none",
                "label": laid["label"],
            }
            axes.errorbar(laid["loads"], laid["values"], laid["errors"], **look)
            high = max(high, 1.05 * max(laid["values"]))
        axes.set(xlim=data["range"], ylim=(low, high), xlabel="load", ylabel=measure)
        axes.set_title(_title(solved, f"{measure} against load"))

    return draw
