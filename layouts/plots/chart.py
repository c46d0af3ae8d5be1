"""A plot of labelled traces that is redrawn by changing its data alone."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from bokeh.models import ColumnDataSource, HoverTool, NoOverlap, Range1d
from bokeh.models.annotations.geometry import Span
from bokeh.models.annotations.labels import Label
from bokeh.models.annotations.legends import LegendItem
from numpy.typing import ArrayLike

from psa_explorer.layouts import theme
from psa_explorer.layouts.parts import keep_height, legend, plot, whole_ticks

Limits = tuple[float, float]


@dataclass
class Trace:
    """`errors` are half-widths: a band round a line, or a bar through a marker. NaN leaves a gap."""

    label: str
    x: ArrayLike
    y: ArrayLike
    colour: str = theme.BLUE
    kind: Literal["line", "dashed", "marker", "bar"] = "line"
    errors: ArrayLike | None = None
    marker: str = "circle"
    size: float = 8  # of a marker, in pixels; of a bar, its width along the axis
    alpha: float = 1.0
    hollow: bool = False
    notes: Sequence[str] | None = None  # for the tooltip of each point

    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        x, y = np.asarray(self.x, float), np.asarray(self.y, float)
        errors = np.zeros_like(y) if self.errors is None else np.nan_to_num(np.asarray(self.errors, float))
        return x, np.where(np.isfinite(y), y, np.nan), errors


def padded(values: ArrayLike, *, log: bool = False, zero: bool = False, pad: float = 0.06) -> Limits:
    """An axis range round the finite values, which is never empty."""
    numbers = np.asarray(values, float).ravel()
    numbers = numbers[np.isfinite(numbers)]
    if log:
        low, high = padded(np.log10(np.clip(numbers[numbers > 0], 1e-250, 1e250)), pad=pad)
        spare = max(0.0, 1.1 - (high - low)) / 2
        return 10 ** (low - spare), 10 ** (high + spare)
    if not len(numbers):
        return 0.0, 1.0
    low, high = float(numbers.min()), float(numbers.max())
    if zero and low >= 0:
        return 0.0, high * (1 + pad) or 1.0
    room = pad * (high - low) if high - low > 1e-9 * abs(high) else 0.05 * abs(high) or 0.5
    return low - room, high + room


_COLUMNS = {
    "band": ("xs", "ys", "colour"),
    "bar": ("x", "width", "top", "bottom", "colour", "alpha", "note"),
    "line": ("xs", "ys", "colour", "alpha", "width"),
    "dashed": ("xs", "ys", "colour", "alpha", "width"),
    "whisker": ("x", "low", "high", "colour"),
    "marker": ("x", "y", "colour", "fill", "alpha", "marker", "size", "note"),
}


class Chart:
    """However many traces it shows, it has the same six renderers, so an update sends only numbers."""

    def __init__(
        self,
        x_label: str = "",
        y_label: str = "",
        *,
        log: bool = False,
        whole: bool = False,
        width: int = 440,
        **options: Any,
    ) -> None:
        """`whole` says that x counts something."""
        self.log, self._width = log, width
        self.x_range, self.y_range = Range1d(start=0, end=1), Range1d(start=0.1, end=1)
        scale = "log" if log else "linear"
        self.figure = fig = plot(
            x_label, y_label, x_range=self.x_range, y_range=self.y_range, y_axis_type=scale, **options
        )
        keep_height(fig)
        fig.yaxis[0].ticker.update(desired_num_ticks=4 if log else 5)  # type: ignore[union-attr]
        fig.yaxis.major_label_policy = NoOverlap(min_distance=2)
        if whole:
            whole_ticks(fig)
        self.sources = {
            kind: ColumnDataSource({c: [] for c in columns}) for kind, columns in _COLUMNS.items()
        }
        source = self.sources
        stroke: dict[str, Any] = {
            "line_color": "colour",
            "line_alpha": "alpha",
            "line_width": "width",
            "line_join": "round",
        }
        self._renderers: dict[str, Any] = {
            "band": fig.patches(
                "xs", "ys", fill_color="colour", fill_alpha=0.18, line_color=None, source=source["band"]
            ),
            "bar": fig.vbar(
                "x",
                "width",
                "top",
                "bottom",
                fill_color="colour",
                fill_alpha="alpha",
                line_color=None,
                source=source["bar"],
            ),
            "line": fig.multi_line("xs", "ys", source=source["line"], **stroke),
            "dashed": fig.multi_line("xs", "ys", source=source["dashed"], line_dash=[6, 4], **stroke),
            "whisker": fig.segment(
                "x", "low", "x", "high", line_color="colour", line_width=2, source=source["whisker"]
            ),
            "marker": fig.scatter(
                "x",
                "y",
                marker="marker",
                size="size",
                line_color="colour",
                line_alpha="alpha",
                line_width=1.8,
                fill_color="colour",
                fill_alpha="fill",
                source=source["marker"],
            ),
        }
        fig.add_tools(
            HoverTool(tooltips="@note", renderers=[self._renderers["marker"], self._renderers["bar"]])
        )
        self._rule = Span(
            dimension="height", line_color=theme.GREY, line_dash="dotted", line_width=1.5, visible=False
        )
        self._blank = Label(
            x=0.5,
            y=0.5,
            text="",
            text_align="center",
            text_baseline="middle",
            text_color=theme.GREY,
            text_font_size="15px",
        )
        fig.add_layout(self._rule)
        fig.add_layout(self._blank)
        self.legend = legend(fig, [])
        self._entries: list[tuple[str, str, int]] = []
        self.traces: Sequence[Trace] = ()

    def label(self, x: str | None = None, y: str | None = None) -> None:
        for axis, text in ((self.figure.xaxis, x), (self.figure.yaxis, y)):
            if text is not None:
                axis.axis_label = plain(text)

    def show(
        self,
        traces: Sequence[Trace],
        *,
        x: Limits | None = None,
        y: Limits | None = None,
        rule: float | None = None,
        blank: str = "",
    ) -> None:
        """Draw these traces; `rule` is an upright line, and `blank` is written across an empty plot."""
        self.traces = traces
        arrays = [trace.arrays() for trace in traces]
        x = x or padded(np.concatenate([[], *(a[0] for a in arrays)]), pad=0.03)
        y = y or padded(np.concatenate([[], *(a[1] for a in arrays)]), log=self.log)
        # Values far off the plot are pulled in: a canvas drops a line with a huge coordinate.
        far = (y[0] / 1e6, y[1] * 1e6) if self.log else (y[0] - 50 * (y[1] - y[0]), y[1] + 50 * (y[1] - y[0]))
        rows: dict[str, list[tuple[Any, ...]]] = {kind: [] for kind in _COLUMNS}
        entries: list[tuple[str, str, int]] = []
        for trace, (xs, ys, errors) in zip(traces, arrays, strict=True):
            first = len(rows[trace.kind])
            if np.isfinite(ys).any():
                ys, low, high = (np.clip(v, *far) for v in (ys, ys - errors, ys + errors))
                _add(
                    rows,
                    trace,
                    xs,
                    ys,
                    low,
                    high,
                    y[0] if self.log else 0.0,
                )
                if trace.label:
                    entries.append((plain(trace.label), trace.kind, first))
        for kind, columns in _COLUMNS.items():
            if rows[kind] or len(self.sources[kind].data[columns[0]]):
                self.sources[kind].data = {
                    name: [row[i] for row in rows[kind]] for i, name in enumerate(columns)
                }
        self.x_range.update(start=x[0], end=x[1])
        self.y_range.update(start=y[0], end=y[1])
        self._rule.update(visible=rule is not None, location=rule or 0.0)
        self._blank.text = "" if any(rows.values()) else blank
        if self._blank.text:
            self._blank.update(x=sum(x) / 2, y=math.sqrt(y[0] * y[1]) if self.log else sum(y) / 2)
        self._name(entries)

    def _name(self, entries: list[tuple[str, str, int]]) -> None:
        if entries == self._entries:
            return
        self._entries = entries
        widths = [7 * len(label) + 36 for label, _, _ in entries]
        self.legend.update(
            items=[
                LegendItem(label={"value": text}, renderers=[self._renderers[kind]], index=i)
                for text, kind, i in entries
            ],
            ncols="auto" if sum(widths) <= self._width else max(1, self._width // max(widths)),
        )


def plain(text: str) -> str:
    """Bokeh reads some pairs of signs as TeX; an invisible space keeps them text."""
    return text.replace("$$", "$\u200b$").replace("\\", "\\\u200b")


def _add(
    rows: dict[str, list[Any]],
    trace: Trace,
    x: np.ndarray,
    y: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    floor: float,
) -> None:
    shown = np.flatnonzero(np.isfinite(y))
    if trace.kind in ("line", "dashed"):
        rows[trace.kind].append((x, y, trace.colour, trace.alpha, trace.size * 0.32))
        if trace.errors is not None:
            for run in np.split(shown, np.flatnonzero(np.diff(shown) > 1) + 1):
                rows["band"].append(
                    (np.r_[x[run], x[run][::-1]], np.r_[low[run], high[run][::-1]], trace.colour)
                )
        return
    for i in shown.tolist():
        note = trace.notes[i] if trace.notes else f"{trace.label} ({x[i]:.4g}, {y[i]:.4g})"
        if trace.kind == "bar":
            rows["bar"].append((x[i], trace.size, y[i], floor, trace.colour, trace.alpha, note))
        else:
            fill = 0.0 if trace.hollow else trace.alpha
            rows["marker"].append(
                (x[i], y[i], trace.colour, fill, trace.alpha, trace.marker, trace.size, note)
            )
        if high[i] > low[i]:
            rows["whisker"].append(
                (x[i], low[i], high[i], theme.GREY if trace.kind == "bar" else trace.colour)
            )
