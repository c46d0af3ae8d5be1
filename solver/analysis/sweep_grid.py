"""One measure over a grid of parameters, and what can be said of it within its errors."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.results.digits import trimmed


@dataclass(frozen=True)
class SweepGrid:
    """Arrays with an axis for each parameter. A value is NaN where its note says what went wrong."""

    measure: str
    axes: Mapping[str, Floats]
    values: Floats
    errors: Floats
    notes: np.ndarray

    def place(self, cell: tuple[int, ...]) -> str:
        return ", ".join(
            f"{path} = {values[i]:.6g}" for (path, values), i in zip(self.axes.items(), cell, strict=True)
        )

    def text(self, cell: tuple[int, ...], most: int = 6) -> str:
        return "×" if np.isnan(self.values[cell]) else trimmed(self.values[cell], self.errors[cell], most)

    def note(self, cell: tuple[int, ...]) -> str:
        return f"{self.place(cell)}: " + (
            str(self.notes[cell]) if np.isnan(self.values[cell]) else self.text(cell)
        )

    def summary(self) -> tuple[str, str]:
        """A sentence on the extremes, and one on the points that failed."""
        failed, words, failures = np.isnan(self.values), "", ""
        if (~failed).sum() > 1:
            least, most = (
                tuple(map(int, np.unravel_index(find(self.values), failed.shape)))
                for find in (np.nanargmin, np.nanargmax)
            )
            words = (
                f"Least {self.text(least)} at {self.place(least)}; most {self.text(most)} at "
                f"{self.place(most)}."
            )
            if self.values[most] - self.values[least] <= self.errors[most] + self.errors[least]:
                words = f"Within the errors it is {self.text(least)} everywhere."
        if failed.any():
            first = tuple(np.argwhere(failed)[0])
            failures = (
                f"{failed.sum()} of {failed.size} points have no value, and are marked ×. At "
                f"{self.note(first)}"
            )
        return words, failures
