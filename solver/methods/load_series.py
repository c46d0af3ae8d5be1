"""The series in the load, for queues without bound (Blanc 1987 and 1990). One expansion holds at every load."""

import math
from typing import Self

import numpy as np

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.measures.formula import Measure
from psa_explorer.solver.methods.goals import Goal
from psa_explorer.solver.methods.method import CURVE_SECONDS, Methods, SeriesMethod
from psa_explorer.solver.methods.problem import Problem
from psa_explorer.solver.models.base import Model
from psa_explorer.solver.results.table import Table
from psa_explorer.solver.results.values import Values

# Where along the curve the digits are sought, and with at most how many terms.
_ALONG_THE_CURVE, _CURVE_TERMS = np.array([0.1, 0.5, 0.8, 0.92, 1]), 160
# The tails of distributions need more terms than the means do, and a chain this small can spare them.
_CHEAP_STATES = 5000


class LoadSeries(SeriesMethod):
    one_expansion = True
    curve_caption = "From the stored coefficients, with no new solve. Click to choose a load."

    @classmethod
    def suits(cls, model: Model, request: Request) -> bool:
        return not model.finite and model.variable.spans_loads

    @classmethod
    def run(cls, problem: Problem, earlier: Methods | None = None) -> Self:
        limit = problem.stability_limit
        low, high = cls.curve_range(problem.model, limit)
        goals = [problem.goal(problem.loads, problem.series_deadline)]
        if problem.request.whole_curve:
            deadline = min(CURVE_SECONDS, problem.clock.seconds)
            goals.append(
                problem.goal(np.append(problem.loads, low + (high - low) * _ALONG_THE_CURVE), deadline)
            )
            goals[-1].most_terms = _CURVE_TERMS
            goals.append(
                Goal(lambda found: 2 if found.states < _CHEAP_STATES else 0, deadline, 0, _CURVE_TERMS)
            )
        # Where there is no limit, the loads of interest set the scale.
        expansion, stop = problem.builder(limit if limit < math.inf else max(high, problem.loads[-1])).run(
            goals
        )
        return cls(problem.model, limit, [expansion], stop)

    @classmethod
    def printed_scale(cls, problem: Problem) -> float:
        return problem.stability_limit if problem.stability_limit < math.inf else 1.0

    def values(self, measure: Measure, loads: Floats) -> Values:
        return self.evaluators[0].best(measure, loads)

    def caption(self, table: Table) -> str:
        return "The series cut off after each term, and what the epsilon algorithm makes of it."
