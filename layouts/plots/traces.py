"""A shorthand for one curve or one set of points. Tabs written for earlier releases give these to a `Chart`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from psa_explorer.layouts import theme
from psa_explorer.layouts.plots.description import Boxes, Layer, Line, Markers, band, error_bars


@dataclass(frozen=True)
class Trace:
    """`errors` are half-widths, drawn as a band round a line, or as a bar through each point."""

    label: str
    x: ArrayLike
    y: ArrayLike
    colour: str = theme.BLUE
    kind: Literal["line", "dashed", "marker", "bar"] = "line"
    errors: ArrayLike = np.nan
    notes: Sequence[str] = ()

    def layers(self) -> list[Layer]:
        x, y, errors = np.broadcast_arrays(self.x, self.y, self.errors)
        if self.kind in ("line", "dashed"):
            line = Line(x, y, self.colour, self.label, dash="solid" if self.kind == "line" else "dashed")
            return [band(x, y - errors, y + errors, self.colour), line]
        points = Markers if self.kind == "marker" else Boxes
        bars = error_bars(x, y, errors, theme.GREY)
        return [points(x, y, self.colour, self.label, notes=self.notes or ""), bars]
