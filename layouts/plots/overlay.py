"""Points from another method, to be laid over the load curve."""

from collections.abc import Sequence
from typing import NamedTuple

from psa_explorer.layouts import theme
from psa_explorer.layouts.plots.description import Layer, Markers, error_bars


class Overlay(NamedTuple):
    """Shown while `measure` is the page's measure. `errors` are half-widths, and 0 draws no bar."""

    label: str
    measure: str
    loads: Sequence[float]
    values: Sequence[float]
    errors: Sequence[float]

    def layers(self) -> list[Layer]:
        x, y = self.loads, self.values
        notes = [f"{self.label} at load {load:.4g}: {value:.4g}" for load, value in zip(x, y, strict=True)]
        if self.label == "simulation":
            markers = Markers(x, y, theme.METHOD["simulation"], self.label, notes=notes)
            return [error_bars(x, y, self.errors, markers.colour), markers]
        return [
            Markers(x, y, theme.METHOD["chain"], self.label, "diamond", size=15, filled=False, notes=notes)
        ]
