"""A customer's time at one load, from its Laplace transform."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from psa_explorer.solver.family.customers import Customers
from psa_explorer.solver.measures.formula import Measure
from psa_explorer.solver.summation.inversion import (
    FINE,
    ROUGH,
    Settings,
    derivative,
    first_singularity,
    invert,
)

# The rough inversion is made at a load that is moved by some ten roundings of the rates.
_LOAD_NUDGE = 2e-15
_MARGIN, _LEAST_ERROR = 10, 1e-11


class _Times:
    """A context for measures."""

    def __init__(self, customers: Customers, load: float, settings: Settings) -> None:
        assert customers.transform is not None
        self._time, self._settings = customers.transform(load), settings
        self._singularity = first_singularity(self._of_tail)

    def _of_tail(self, s: np.ndarray) -> np.ndarray:
        return np.asarray(self._time(s)[1])

    def time_moment(self, _: object, k: int) -> float:
        return k * (-1.0) ** (k - 1) * derivative(self._of_tail, self._singularity, k - 1, self._settings)

    def time_tail(self, _: object, t: float) -> float:
        if t == 0:
            far = np.array([-1e60 * self._singularity])
            return float((far * self._of_tail(far))[0])
        return invert(self._of_tail, self._singularity, t, self._settings)

    def time_within(self, _: object, t: float) -> float:
        return invert(lambda s: np.where(s.real > 0, self._time(s)[0] / s, np.nan), 0, t, self._settings)


@functools.lru_cache(64)
def _contexts(customers: Customers, transform: object, load: float) -> tuple[_Times, _Times]:
    """Cached, since a percentile reads many tails.

    `transform` is part of the key because the customers of two models can have the same name.
    """
    return _Times(customers, load, FINE), _Times(customers, load * (1 - _LOAD_NUDGE), ROUGH)


def inverted(measure: Measure, load: float) -> tuple[float, float]:
    """The value and the error of a measure whose customers have a transform."""
    if measure.percentile:
        return measure.percentile.find(lambda tail: inverted(tail, load))
    [customers] = measure.tagged_customers
    fine, rough = (measure.value_in(each) for each in _contexts(customers, customers.transform, load))
    # One minus a tail has the error of that tail.
    size = max(abs(fine), measure.is_probability and bool(measure.series_of))
    error = _MARGIN * abs(fine - rough) + _LEAST_ERROR * size + 1e-300 * measure.is_probability
    return fine, error if math.isfinite(error) else math.inf


@dataclass(frozen=True)
class InvertedTime:
    """It stores no numbers: a measure brings its customers, and they have the transform."""

    load: float
    customers: str

    nbytes = 0

    def interval(self, measure: Measure, sigmas: float) -> tuple[float, float]:
        return inverted(measure, self.load)
