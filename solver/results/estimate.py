"""A number with its error and its status, and a curve of them."""

import html
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.results.digits import with_error
from psa_explorer.solver.summation.acceleration import NO_DIGIT

if TYPE_CHECKING:
    import pandas as pd

Status = Literal["converged", "approximate", "unreliable"]
MethodName = Literal["series", "chain", "exact", "simulation"]
# As a sentence names them.
METHODS = {
    "series": "the series",
    "chain": "the truncated chain",
    "exact": "an exact formula",
    "simulation": "simulation",
}

# An error under this is worth stating even where it hides the value: a probability that is 0 ± 1e-12, say.
_NEGLIGIBLE = 1e-7


@dataclass(frozen=True)
class Estimate:
    """The truth should lie within `value` ± `error`. An unreliable estimate makes no claim, and has no error."""

    value: float
    error: float | None
    status: Status
    # Unless converged: what limits the digits, and what to try.
    note: str = ""
    method: MethodName = "series"

    def __float__(self) -> float:
        if self.error is None:
            warnings.warn(
                f"This estimate is unreliable, and its value may be far off. {self.note}", stacklevel=2
            )
        return self.value

    def __str__(self) -> str:
        if self.error is None:
            return f"unreliable: {self.note}"
        how = self.status if self.method == "series" else f"{self.status}, {self.method}"
        return f"{' '.join(with_error(self.value, self.error))} ({how})"

    def _repr_html_(self) -> str:
        return f"<span>{html.escape(str(self))}</span>"


def tolerance(values: Floats, digits: int) -> Floats:
    """Half a unit in the last digit asked for, whatever the leading digit is."""
    return 0.5 * 10.0**-digits * abs(values)


def statuses(values: Floats, errors: Floats, digits: int) -> list[Status]:
    claimed = np.isfinite(values) & (errors <= np.maximum(NO_DIGIT * abs(values), _NEGLIGIBLE))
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
    methods: list[MethodName]

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd  # slow to import, and nothing else here needs it

        columns = {"load": self.loads, "value": self.values, "error": self.errors}
        return pd.DataFrame(columns | {"status": self.statuses, "method": self.methods})
