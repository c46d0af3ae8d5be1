"""Exact values, where theory has them. The family gives the formula; this adds its rounding error."""

import contextlib
import math
from functools import cached_property
from typing import Self

import numpy as np

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.base.errors import NotStored
from psa_explorer.solver.base.recent import Recent
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.family.model import Model
from psa_explorer.solver.measures.formula import Measure, Part
from psa_explorer.solver.methods.inverted_time import inverted
from psa_explorer.solver.methods.method import FALLS_SHORT, Method, Methods
from psa_explorer.solver.methods.problem import Problem
from psa_explorer.solver.results.values import Values, combined, percentiles
from psa_explorer.solver.theory.steady_state import Theory

# The formula is worked out again with the load moved by some ten roundings of the rates, and with each mean moved
# by some hundred, as a long sum may be.
_LOAD_NUDGE, _MEAN_NUDGE = 2e-15, 3e-14
_MARGIN = 4
_NUMBERS_REMEMBERED = 2e7


class Exact(Method):
    """It stores nothing, and works at any load."""

    name = "exact"
    note = f"{FALLS_SHORT}, so an exact formula answers."

    @classmethod
    def suits(cls, model: Model, request: Request) -> bool:
        return model.has_exact

    @classmethod
    def run(cls, problem: Problem, earlier: Methods | None) -> Self:
        return cls(problem.model, problem.stability_limit)

    @classmethod
    def promise(cls, problem: Problem, measure: Measure) -> float:
        found = cls(problem.model, problem.stability_limit).values(measure, problem.loads[:1] / 2)
        return 0 if np.isfinite(found.errors[0]) else math.inf

    @cached_property
    def _known(self) -> Recent[Theory | None]:
        """Every measure of a table, and of a curve, asks for the same loads."""
        return Recent(_NUMBERS_REMEMBERED, _size)

    def _exact(self, load: float) -> Theory | None:
        return self._known.get(load, lambda: self.model.exact(load))

    def _parts(self, measure: Measure, load: float) -> Floats:
        """For each part: its value, and its two errors."""
        here, beside = (self._exact(load * factor) if load else None for factor in (1, 1 - _LOAD_NUDGE))
        if here and beside and not measure.tagged_customers:
            with contextlib.suppress(NotStored):
                return np.array([_part(part, here, beside) for part in measure.parts])
        return np.tile([np.nan, np.inf, 0], (len(measure.parts), 1))

    @property
    def certain(self) -> bool:
        return True

    def second_opinion(self, measure: Measure, loads: Floats) -> Values:
        return self.values(measure, loads)

    def values(self, measure: Measure, loads: Floats) -> Values:
        if measure.percentile:
            return percentiles(measure.percentile, loads, self.values)
        parts = np.array([self._parts(measure, load) for load in loads.tolist()]).reshape(len(loads), -1, 3)
        found = combined(measure, parts.transpose(1, 2, 0), np.zeros(len(loads), int))
        if (other := measure.of_customer) and all(
            customers.transform for customers in other.tagged_customers
        ):
            for i in np.flatnonzero(np.isnan(found.values) & (loads > 0)):
                found.values[i], found.truncation[i] = inverted(other, float(loads[i]))
        return found


def _size(theory: Theory | None) -> int:
    return 1000 + (theory.size if theory else 0)


def _part(part: Part, here: Theory, beside: Theory) -> tuple[float, float, float]:
    """Its value; the error from the probability that the theory leaves out; and the error from rounding."""
    readings, load = part.readings, here.load
    means = [here.mean_of(each) for each in readings]
    value = float(part.value(means, load))
    from_load = _MARGIN * abs(part.formula(beside) - value)
    left_out = [here.left_out * each.size_beyond(here.reach) for each in readings]
    sums = [
        each.rounding(here, mean, _MARGIN * _MEAN_NUDGE) for each, mean in zip(readings, means, strict=True)
    ]
    return (
        value,
        part.error(means, left_out, load),
        from_load + part.error(means, sums, load) + _MEAN_NUDGE * abs(value),
    )
