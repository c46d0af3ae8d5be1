"""A grid of coloured cells, which can carry their numbers and be clicked."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from bokeh.events import Tap
from bokeh.models import (
    ColumnDataSource,
    FixedTicker,
    HoverTool,
    LinearColorMapper,
    LogColorMapper,
    NoOverlap,
    Range1d,
)
from bokeh.models.annotations.legends import ColorBar
from bokeh.palettes import Viridis256

from psa_explorer.layouts import theme
from psa_explorer.layouts.parts import keep_height, plot
from psa_explorer.layouts.plots.chart import Limits, plain

Cell = tuple[int, int]  # column, row

_MOST_TICKS = 14
_INKS = {"dark": "#10151c", "light": "#ffffff", "grey": theme.GREY}


class Heat:
    """Cells are equally spaced whatever their labels. One without a value is grey."""

    def __init__(
        self, click: Callable[[Cell], None] | None = None, *, bar: bool = True, name: str | None = None
    ) -> None:
        self._x, self._y = Range1d(start=0, end=1), Range1d(start=0, end=1)
        self.figure = fig = keep_height(plot(x_range=self._x, y_range=self._y, name=name))
        self._click, self._shape = click, (0, 0)
        self.cells = ColumnDataSource({name: [] for name in ("x", "y", "colour", "note", *_INKS)})
        self._chosen = ColumnDataSource({"x": [], "y": []})
        tiles = fig.rect("x", "y", 0.96, 0.94, fill_color="colour", line_color=None, source=self.cells)
        # One renderer for each ink. Given a column of inks, Bokeh's text raises a RangeError when the grid shrinks.
        look: dict[str, Any] = {"text_align": "center", "text_baseline": "middle", "text_font_size": "12px"}
        self.numbers = [
            fig.text("x", "y", ink, text_color=colour, source=self.cells, **look)
            for ink, colour in _INKS.items()
        ]
        for colour, width in (("#ffffff", 5), (theme.RED, 3)):
            fig.rect(
                "x", "y", 1, 1, fill_color=None, line_color=colour, line_width=width, source=self._chosen
            )
        fig.add_tools(HoverTool(tooltips="@note", renderers=[tiles]))
        fig.grid.visible = False
        self._ticks = FixedTicker(ticks=[]), FixedTicker(ticks=[])
        fig.xaxis.ticker, fig.yaxis.ticker = self._ticks
        fig.xaxis.major_label_policy = NoOverlap(min_distance=3)
        self._bars: dict[bool, Any] = {}
        for log, kind in ((False, LinearColorMapper), (True, LogColorMapper)) if bar else ():
            mapper = kind(palette=list(Viridis256), low=0.1, high=1)
            self._bars[log] = ColorBar(
                color_mapper=mapper, width=10, padding=4, background_fill_alpha=0, visible=not log
            )
            fig.add_layout(self._bars[log], "right")
        if click:
            fig.on_event(Tap, self._tapped)
            fig.styles = {"cursor": "pointer"}

    def show(
        self,
        values: np.ndarray,
        x: tuple[str, Sequence[str]],
        y: tuple[str, Sequence[str]],
        notes: Callable[[int, int], str],
        *,
        title: str = "",
        texts: Callable[[int, int], str] | None = None,
        scale: Limits | None = None,
        log: bool = False,
        chosen: Cell | None = None,
    ) -> None:
        """`values[column, row]`; `x` and `y` are each an axis title and the labels of its cells.

        `title` says what the colours stand for.
        """
        known = values[np.isfinite(values)]
        low, high = scale or ((float(known.min()), float(known.max())) if len(known) else (0.0, 1.0))
        high = high if high > low else low + (abs(low) or 1.0)
        shares = (
            np.log(np.maximum(values, low) / low) / np.log(high / low)
            if log
            else (values - low) / (high - low)
        )
        for logarithmic, bar in self._bars.items():
            bar.visible = logarithmic == log
            if bar.visible:
                bar.title = plain(title)
                bar.color_mapper.update(low=low, high=high)
        texts = texts or (lambda i, j: "" if np.isfinite(values[i, j]) else "×")
        self.paint(x, y, lambda i, j: self._colour(shares[i, j]), texts, notes)
        self.choose(chosen)

    def paint(
        self,
        x: tuple[str, Sequence[str]],
        y: tuple[str, Sequence[str]],
        colour: Callable[[int, int], str],
        text: Callable[[int, int], str],
        note: Callable[[int, int], str],
    ) -> None:
        """As `show`, for a caller that has its own colours."""
        self._shape = (len(x[1]), len(y[1]))
        cells = list(np.ndindex(*self._shape))
        colours = [colour(*cell) for cell in cells]
        written = [(text(*cell), _ink(each)) for cell, each in zip(cells, colours, strict=True)]
        self.cells.data = {
            "x": [i for i, _ in cells],
            "y": [j for _, j in cells],
            "colour": colours,
            "note": [note(*cell) for cell in cells],
            **{ink: [words * (its == ink) for words, its in written] for ink in _INKS},
        }
        axes = (self.figure.xaxis, self.figure.yaxis)
        for axis, span, ticker, (title, labels) in zip(
            axes, (self._x, self._y), self._ticks, (x, y), strict=True
        ):
            span.update(start=-0.55, end=max(len(labels), 1) - 0.45)
            ticker.ticks = list(range(0, len(labels), -(-len(labels) // _MOST_TICKS) or 1))
            axis.axis_label = plain(title)
            axis.major_label_overrides = dict(enumerate(labels))

    def choose(self, cell: Cell | None) -> None:
        self._chosen.data = {"x": [cell[0]], "y": [cell[1]]} if cell else {"x": [], "y": []}

    def _colour(self, share: float) -> str:
        if not np.isfinite(share):
            return theme.GREY + "30"
        return Viridis256[round(min(max(share, 0.0), 1.0) * (len(Viridis256) - 1))]

    def _tapped(self, event: Any) -> None:
        cell = round(event.x), round(event.y)
        if self._click and all(0 <= at < size for at, size in zip(cell, self._shape, strict=True)):
            self._click(cell)


def _ink(colour: str) -> str:
    """The ink that can be read on this colour."""
    if len(colour) > 7:
        return "grey"
    red, green, blue = (int(colour[i : i + 2], 16) for i in (1, 3, 5))
    return "dark" if 0.3 * red + 0.59 * green + 0.11 * blue > 125 else "light"
