"""A number with its error and its status, and a curve of them."""

import html
import numbers
import operator
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from psa_explorer.solver.base.arrays import Flags, Floats
from psa_explorer.solver.results.digits import with_error
from psa_explorer.solver.summation.acceleration import NO_DIGIT

if TYPE_CHECKING:
    import pandas as pd

Status = Literal["converged", "approximate", "unreliable"]
MethodName = Literal["series", "chain", "exact", "simulation"]
# What each method is called in a sentence.
METHODS = {
    "series": "the series",
    "chain": "the truncated chain",
    "exact": "an exact formula",
    "simulation": "simulation",
}

# An error under this is worth stating even where it hides the value: a probability that is 0 ± 1e-12, say.
_NEGLIGIBLE = 1e-7
# Arithmetic on two estimates names whichever of their methods comes later here.
_BY_DOUBT = ("series", "exact", "chain", "simulation")

_Operator = Callable[["Estimate", "Estimate | float"], "Estimate"]


def _operators(operation: np.ufunc) -> tuple[_Operator, _Operator]:
    def forward(one: Any, other: Any) -> Any:
        known = all(isinstance(each, Estimate | numbers.Real) for each in (one, other))
        return _worked_out(operation, one, other) if known else NotImplemented

    return forward, lambda one, other: forward(other, one)


def _comparison(test: Callable[[float, float], bool]) -> Callable[["Estimate", "Estimate | float"], bool]:
    return lambda one, other: test(float(one), float(other))


@dataclass(frozen=True)
class Estimate:
    """A number with its error: the true value should lie within `value` ± `error`.

    Arithmetic carries the error along. A comparison, `round`, `float` and a format such as ``.3f`` use the value
    alone, and warn if the estimate is unreliable. Printing shows only the digits that the error supports.

    Parameters
    ----------
    value : float
        The best estimate. If the status is "unreliable", it may be far off.
    error : float or None
        The estimated absolute error. None if the status is "unreliable".
    status : {"converged", "approximate", "unreliable"}
        Whether the value has the digits that were asked for, has fewer, or makes no claim at all.
    note : str, optional
        If it has not converged: what limits the digits, and what to try.
    method : {"series", "chain", "exact", "simulation"}, default "series"
        Which method gave the value.

    Examples
    --------
    >>> import psa_explorer as psa
    >>> solution = psa.solve(psa.Queue(arrival_rate=1, service_rate=2))
    >>> hours = solution.at()["E[W]"]
    >>> minutes = 60 * hours
    >>> f"{minutes:.2f}", minutes.error < 1e-4, minutes.status
    ('30.00', True, 'converged')
    """

    value: float
    error: float | None
    status: Status
    note: str = ""
    method: MethodName = "series"

    def __float__(self) -> float:
        if self.error is None:
            warnings.warn(
                f"This estimate is unreliable, and its value may be far off. {self.note}", stacklevel=2
            )
        return float(self.value)

    def __str__(self) -> str:
        if self.error is None:
            return f"unreliable: {self.note}"
        how = self.status if self.method == "series" else f"{self.status}, {self.method}"
        return f"{' '.join(with_error(self.value, self.error))} ({how})"

    def __format__(self, spec: str) -> str:
        return format(float(self), spec) if spec else str(self)

    def __round__(self, digits: int | None = None) -> float:
        return round(float(self), digits)

    def _repr_html_(self) -> str:
        return f"<span>{html.escape(str(self))}</span>"

    __add__, __radd__ = _operators(np.add)
    __sub__, __rsub__ = _operators(np.subtract)
    __mul__, __rmul__ = _operators(np.multiply)
    __truediv__, __rtruediv__ = _operators(np.divide)
    __pow__, __rpow__ = _operators(np.power)
    __lt__, __le__, __gt__, __ge__ = map(_comparison, (operator.lt, operator.le, operator.gt, operator.ge))

    def __neg__(self) -> "Estimate":
        return replace(self, value=-self.value)

    def __abs__(self) -> "Estimate":
        return replace(self, value=abs(self.value))


@np.errstate(all="ignore")
def _worked_out(operation: np.ufunc, *given: "Estimate | float") -> Estimate:
    """The result of an operation on estimates. Its error is found by interval arithmetic."""
    one, other = operands = [
        x if isinstance(x, Estimate) else Estimate(float(x), 0.0, "converged") for x in given
    ]
    value, method = (
        float(operation(one.value, other.value)),
        max((x.method for x in operands), key=_BY_DOUBT.index),
    )
    if one.error is None or other.error is None:
        return Estimate(value, None, "unreliable", one.note if one.error is None else other.note, method)
    # 0 is among the ends if it lies between them, since a quotient or a power turns there.
    first, second = (
        [x.value - e, x.value + e, 0.0 if abs(x.value) < e else x.value]
        for x, e in ((one, one.error), (other, other.error))
    )
    error = float(abs(operation.outer(first, second) - value).max() + 2e-16 * abs(value))
    if not error <= max(NO_DIGIT * abs(value), _NEGLIGIBLE):
        return Estimate(
            value, None, "unreliable", "The errors of the operands leave the result open.", method
        )
    # How many digits were asked for is not known here: it must keep six, or nearly all that the operands had.
    theirs = sum((x.error or 0) / abs(x.value) for x in operands if x.value)
    good = one.status == other.status == "converged" and error <= max(5e-7, 2 * theirs) * abs(value)
    return Estimate(value, error, "converged" if good else "approximate", one.note or other.note, method)


def tolerance(values: Floats, digits: int) -> Floats:
    """Half a unit in the last digit asked for, whatever the leading digit is."""
    return 0.5 * 10.0**-digits * abs(values)


def is_claim(values: Floats, errors: Floats, power: int = 1) -> Flags:
    """Where an error is small enough to be stated.

    `power` is 2 for a standard deviation: a constant's variance of 0 ± 1e-12 gives it an error of 1e-6.
    """
    return np.isfinite(values) & (errors <= np.maximum(NO_DIGIT * abs(values), _NEGLIGIBLE ** (1 / power)))


def statuses(values: Floats, errors: Floats, digits: int, power: int = 1) -> list[Status]:
    claimed, enough = is_claim(values, errors, power), errors <= tolerance(values, digits)
    return [
        "unreliable" if not claim else "converged" if good else "approximate"
        for claim, good in zip(claimed, enough, strict=True)
    ]


@dataclass(frozen=True, eq=False)
class Curve:
    """One measure at many loads, as `Solution.curve` returns it. In a notebook it shows as a plot.

    Attributes
    ----------
    measure : str
        The name of the measure.
    loads : numpy.ndarray
        The loads that were asked for.
    values : numpy.ndarray
        The value at each load. Reading them gives a warning if any is unreliable.
    errors : numpy.ndarray
        The estimated absolute error at each load, or NaN where the value is unreliable.
    statuses, methods : list of str
        The status and the method at each load, as in an `Estimate`.

    Examples
    --------
    >>> import psa_explorer as psa
    >>> solution = psa.solve(psa.Queue(arrival_rate=1, service_rate=2))
    >>> curve = solution.curve("E[L]", [0.5, 0.9])
    >>> curve.values.round(4).tolist(), curve.statuses
    ([1.0, 9.0], ['converged', 'converged'])
    """

    measure: str
    loads: Floats
    values: Floats
    errors: Floats
    statuses: list[Status]
    methods: list[MethodName]

    def to_frame(self) -> "pd.DataFrame":
        """The curve as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each load.

        Examples
        --------
        >>> import psa_explorer as psa
        >>> solution = psa.solve(psa.Queue(arrival_rate=1, service_rate=2))
        >>> list(solution.curve("E[L]", [0.5, 0.9]).to_frame().columns)
        ['load', 'value', 'error', 'status', 'method']
        """
        import pandas as pd  # slow to import, and nothing else here needs it

        columns = {"load": self.loads, "value": self.values, "error": self.errors}
        return pd.DataFrame(columns | {"status": self.statuses, "method": self.methods})
