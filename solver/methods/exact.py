"""Exact values, where theory has them. The family gives the formula; this adds its rounding error."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.base.errors import NotStored
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.measures.formula import Context, Measure, Number, Weight, identity
from psa_explorer.solver.measures.tallies import Tally
from psa_explorer.solver.methods.method import Method, Methods
from psa_explorer.solver.methods.problem import Problem
from psa_explorer.solver.models.base import Model
from psa_explorer.solver.results.values import Values, combined

# The formula is worked out again with the load moved by some ten roundings of the rates, and with each mean moved
# by some hundred, as a long sum may be.
_LOAD_NUDGE, _MEAN_NUDGE = 2e-15, 3e-14
_MARGIN = 4
# A formula may leave out states that are this unlikely.
_LEFT_OUT = 1e-35


@dataclass
class _Nudged:
    context: Context
    load: float

    def mean(self, tally: Tally, weight: Weight = identity) -> Number:
        return self.context.mean(tally, weight) * (1 + _MEAN_NUDGE)


class Exact(Method):
    """It stores nothing, and works at any load."""

    name = "exact"
    note = "The series falls short at this load, so an exact formula answers."

    @classmethod
    def suits(cls, model: Model, request: Request) -> bool:
        return model.has_exact

    @classmethod
    def run(cls, problem: Problem, earlier: Methods | None) -> Self:
        return cls(problem.model, problem.stability_limit)

    @cached_property
    def _exact(self) -> Callable[[float], Context | None]:
        """All the measures of a table ask for the same load and its neighbour."""
        return lru_cache(2)(self.model.exact)

    def _parts(self, measure: Measure, load: float) -> Floats:
        """For each part: its value, and its two errors."""
        here, beside = (self._exact(load * factor) if load else None for factor in (1, 1 - _LOAD_NUDGE))
        if here and beside:
            try:
                value, *moved = (
                    np.array([part.formula(context) for part in measure.parts], float)
                    for context in (here, beside, _Nudged(here, load))
                )
                rounding = _MARGIN * abs(moved - value).sum(axis=0) + _MEAN_NUDGE * abs(value)
                return np.column_stack([value, np.where(abs(value) < 1e-280, _LEFT_OUT, 0), rounding])
            except NotStored:
                pass
        return np.tile([np.nan, np.inf, 0], (len(measure.parts), 1))

    def values(self, measure: Measure, loads: Floats) -> Values:
        parts = np.array([self._parts(measure, load) for load in loads.tolist()]).reshape(len(loads), -1, 3)
        return combined(measure, parts.transpose(1, 2, 0), np.zeros(len(loads), int))
