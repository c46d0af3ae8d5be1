"""A number with its error and its status, and a curve of them."""

import html
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from psa_explorer.solver.base.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd

Status = Literal["converged", "approximate", "unreliable"]

# An error under this is worth stating even where it hides the value: a probability that is 0 ± 1e-12, say.
_NEGLIGIBLE = 1e-7


def believed(value: float, error: float | None) -> str:
    """The value down to the last decimal place that the error leaves right to one unit."""
    if error is None or not math.isfinite(value + error):
        return "no reliable value"
    if abs(value) <= error:
        return "0"
    lead = math.floor(math.log10(abs(value)))
    place = max(math.ceil(math.log10(2 * error)) if error else -math.inf, lead - 13)
    place = int(min(place, lead))
    if place == lead and error <= 10.0 ** (lead - 1):
        place -= 1  # one digit alone would hide more than the error does
    if -5 <= lead < (10 if place <= 0 else 3):
        return f"{round(value, -place):.{max(-place, 0)}f}"
    return f"{value:.{lead - place}e}"


def rounded_up(error: float) -> float:
    """An error to one significant digit, and never smaller for it."""
    if not error:
        return 0.0
    unit = 10.0 ** math.floor(math.log10(error))
    return float(f"{math.ceil(error / unit - 1e-9) * unit:.0e}")


@dataclass(frozen=True)
class Estimate:
    """The truth should lie within `value` ± `error`. An unreliable estimate makes no claim, and has no error."""

    value: float
    error: float | None
    status: Status
    # Unless converged: what limits the digits, and what to try.
    note: str = ""

    def __float__(self) -> float:
        return self.value

    def __str__(self) -> str:
        if self.error is None:
            return f"unreliable: {self.note}"
        shown = believed(self.value, self.error)
        return f"{shown} ± {rounded_up(self.error + abs(float(shown) - self.value)):.0e} ({self.status})"

    def _repr_html_(self) -> str:
        return f"<span>{html.escape(str(self))}</span>"


def tolerance(values: Floats, digits: int) -> Floats:
    """Half a unit in the last digit asked for, whatever the leading digit is."""
    return 0.5 * 10.0**-digits * abs(values)


def statuses(values: Floats, errors: Floats, digits: int) -> list[Status]:
    claimed = np.isfinite(values) & (errors <= np.maximum(0.25 * abs(values), _NEGLIGIBLE))
    enough = errors <= tolerance(values, digits)
    return [
        "unreliable" if not claim else "converged" if good else "approximate"
        for claim, good in zip(claimed, enough, strict=True)
    ]


@dataclass(frozen=True, eq=False)
class Curve:
    """A measure against the load. Where an estimate is unreliable, its error is NaN."""

    measure: str
    loads: Floats
    values: Floats
    errors: Floats
    statuses: list[Status]

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd  # slow to import, and nothing else here needs it

        return pd.DataFrame(
            {"load": self.loads, "value": self.values, "error": self.errors, "status": self.statuses}
        )
