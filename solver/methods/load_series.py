"""The series in the load, for queues without bound (Blanc 1987 and 1990). One expansion holds at every load."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.engine.expansion import Expansion
from psa_explorer.solver.family.model import Model
from psa_explorer.solver.measures.formula import Measure
from psa_explorer.solver.methods.goals import MOST_AUTOMATIC_TERMS, Goal, until_it_has
from psa_explorer.solver.methods.method import CURVE_SECONDS, Methods, SeriesMethod
from psa_explorer.solver.methods.problem import Problem
from psa_explorer.solver.results.table import Table
from psa_explorer.solver.results.values import Values

# Where along the curve the digits are sought, and with at most how many terms.
_ALONG_THE_CURVE, _CURVE_TERMS = np.array([0.1, 0.5, 0.8, 0.92, 1]), 160
# The tails of distributions need more terms than the means do, and a chain this small can spare them.
_CHEAP_STATES = 5000


@dataclass(frozen=True, eq=False)
class LoadSeries(SeriesMethod):
    # The load of a pole that the coefficients show before any known limit. Past it the series says nothing.
    pole: float = math.inf

    one_expansion = True
    curve_caption = "From the stored coefficients, with no new solve. Click to choose a load."

    @classmethod
    def suits(cls, model: Model, request: Request) -> bool:
        return not model.finite and model.variable.spans_loads

    @classmethod
    def run(cls, problem: Problem, earlier: Methods | None = None) -> Self:
        limit = problem.stability_limit
        low, high = cls.curve_range(problem.model, limit)
        # No number of terms helps past a pole, or where far states hide the answer.
        far, asked = problem.model.far_states, problem.loads
        wanted = np.append(asked, low + (high - low) * _ALONG_THE_CURVE)
        hopeful = (wanted < problem.pole) & ~far.hidden(wanted, MOST_AUTOMATIC_TERMS)
        goals = [problem.goal(asked[hopeful[: len(asked)]], problem.series_deadline)]
        if problem.request.whole_curve:
            deadline = min(CURVE_SECONDS, problem.clock.seconds)
            curve = replace(problem.goal(wanted[hopeful], deadline), most_terms=_CURVE_TERMS, behind=None)
            goals += [curve, Goal(deadline, until_it_has(_CHEAP_STATES), most_terms=_CURVE_TERMS)]
        # x = 1 is the stability limit. Without a limit, the loads of interest set the scale.
        scale = limit if limit == problem.model.stability_limit else min(limit, problem.pole)
        if math.isinf(scale):
            scale = max(high, problem.loads[-1])

        def show(so_far: Expansion) -> None:
            assert problem.show
            problem.show(cls(problem.model, limit, [so_far], "running", problem.pole))

        expansion, stop = problem.builder(scale, on_stage=show if problem.show else None).run(goals)
        return cls(problem.model, limit, [expansion], stop, problem.pole)

    @classmethod
    def printed_scale(cls, problem: Problem) -> float:
        return problem.stability_limit if problem.stability_limit < math.inf else 1.0

    def values(self, measure: Measure, loads: Floats) -> Values:
        found = self.evaluators[0].best(measure, loads)
        return found._replace(
            truncation=np.where(loads < min(self.pole, self.stability_limit), found.truncation, np.inf)
        )

    def blind_at(self, load: float) -> str:
        if load >= self.pole and not super().blind_at(load):
            return (
                f"The series cannot pass a pole near load {self.pole:.4g}, and the drift far from empty does not "
                "show whether that is the end of stability. Try a lower load."
            )
        return super().blind_at(load)

    def caption(self, table: Table) -> str:
        return "The series cut off after each term, and what the epsilon algorithm makes of it."
