"""What a plot shows, as plain data. This module needs no plotting library.

Sizes and widths of strokes are in pixels. A NaN leaves a gap. A height of −∞ or ∞ is the bottom or the top of the plot.
A layer with a `label` has an entry in the legend, and `notes` are the tooltips of its points or boxes.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from psa_explorer.layouts import theme
from psa_explorer.solver.base.arrays import Floats

Limits = tuple[float, float]
Shape = Literal["circle", "square", "diamond", "triangle", "inverted_triangle", "x", "circle_x"]


@dataclass(frozen=True)
class Line:
    x: ArrayLike
    y: ArrayLike
    colour: str = theme.BLUE
    label: str = ""
    width: float = 2.5
    dash: Literal["solid", "dashed", "dotted"] = "solid"
    alpha: float = 1.0


@dataclass(frozen=True)
class Markers:
    x: ArrayLike
    y: ArrayLike
    colour: str = theme.BLUE
    label: str = ""
    shape: Shape = "circle"
    size: float = 8
    filled: bool = True
    notes: Sequence[str] | str = ""


@dataclass(frozen=True)
class Area:
    """The inside of an outline. A NaN starts another outline."""

    x: ArrayLike
    y: ArrayLike
    colour: str = theme.BLUE
    label: str = ""
    alpha: float = 0.18


@dataclass(frozen=True)
class Boxes:
    """Bars, or the cells of a heat map. Each is centred on x, and reaches from `bottom` up to y."""

    x: ArrayLike
    y: ArrayLike
    colour: Sequence[str] | str = theme.BLUE
    label: str = ""
    bottom: ArrayLike = -np.inf
    width: float = 0.8  # along the x axis
    notes: Sequence[str] | str = ""


@dataclass(frozen=True)
class Texts:
    x: ArrayLike
    y: ArrayLike
    text: Sequence[str]
    colour: str = theme.GREY
    label: str = ""


Layer = Line | Markers | Area | Boxes | Texts


@dataclass(frozen=True)
class Axis:
    label: str = ""
    limits: Limits | None = None  # by default, wide enough for all the layers
    log: bool = False  # not for the x axis
    whole: bool = False  # the x axis counts something, so its ticks are whole numbers
    names: Sequence[str] = ()  # written at the places 0, 1, 2 and so on, in place of numbers

    @property
    def ticks(self) -> dict[int, str]:
        """The names by their places, thinned out to 14 at most."""
        return dict(list(enumerate(self.names))[:: -(-len(self.names) // 14) or 1])


@dataclass(frozen=True)
class Plot:
    name: str = ""  # the title of its export
    x: Axis = Axis()
    y: Axis = Axis()
    layers: Sequence[Layer] = ()
    colour_bar: Axis | None = None  # what the colours of a heat map stand for
    equal_scales: bool = False  # a circle stays round
    blank: str = ""  # written across the plot if it has nothing to show

    def __bool__(self) -> bool:
        """Whether it has anything to show."""
        return any(np.isfinite(layer.y).any() for layer in self.layers)

    def fitted(self) -> tuple[Limits, Limits, list[Layer]]:
        """For a renderer: the limits of both axes, and the layers that show something, with finite arrays."""
        layers = [layer for layer in self.layers if not np.isnan(layer.y).all()]
        x = self.x.limits or padded([at for layer in layers for at in np.ravel(layer.x)], pad=0.03)
        y = self.y.limits or padded([at for layer in layers for at in np.ravel(layer.y)], log=self.y.log)
        # Heights far outside the plot are pulled in, because a canvas drops a line that has a huge coordinate.
        low, high = y
        far = (low / 1e6, high * 1e6) if self.y.log else (low - 50 * (high - low), high + 50 * (high - low))

        def finite(heights: ArrayLike) -> Floats:
            heights = np.asarray(heights, float)
            return np.clip(np.where(np.isinf(heights), np.clip(heights, low, high), heights), *far)

        def fit(layer: Any) -> Layer:
            bottom = {"bottom": finite(layer.bottom)} if isinstance(layer, Boxes) else {}
            return replace(layer, x=np.asarray(layer.x, float), y=finite(layer.y), **bottom)

        return x, y, [fit(layer) for layer in layers]


def runs(chosen: np.ndarray) -> list[np.ndarray]:
    """The indices of each unbroken stretch of true values."""
    at = np.flatnonzero(chosen)
    return np.split(at, np.flatnonzero(np.diff(at) > 1) + 1) if len(at) else []


def band(x: ArrayLike, low: ArrayLike, high: ArrayLike, colour: str, label: str = "") -> Area:
    """The area between two curves, such as a value minus and plus its error."""
    x, low, high = np.broadcast_arrays(x, low, high)
    stretches = runs(~np.isnan(x + low) & ~np.isnan(high))
    xs = [part for run in stretches for part in ([np.nan], x[run], x[run][::-1])]
    ys = [part for run in stretches for part in ([np.nan], low[run], high[run][::-1])]
    return Area(np.concatenate([[], *xs[1:]]), np.concatenate([[], *ys[1:]]), colour, label)


def error_bars(x: ArrayLike, y: ArrayLike, errors: ArrayLike, colour: str) -> Line:
    """`errors` are half-widths."""
    ends = np.reshape(y, (-1, 1)) + np.outer(np.asarray(errors), [-1, 1, np.nan])
    return Line(np.repeat(x, 3), ends.ravel(), colour, width=2)


def upright(x: float, colour: str = theme.GREY, **style: Any) -> Line:
    """A vertical line across the whole plot."""
    usual: dict[str, Any] = {"width": 1.5, "dash": "dotted"}
    return Line([x, x], [-np.inf, np.inf], colour, **usual | style)


def padded(values: ArrayLike, *, log: bool = False, zero: bool = False, pad: float = 0.06) -> Limits:
    """Limits for an axis that holds all the finite values, with some room to spare. With `zero` it starts at 0."""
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
