"""The stand-in for a series that fails on one or two dimensions: the chain, truncated and solved directly."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.base.clock import Clock
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.measures.formula import Distribution, Measure
from psa_explorer.solver.methods.method import CURVE_NODES, CURVE_SECONDS, Method, Methods
from psa_explorer.solver.methods.problem import Problem
from psa_explorer.solver.models.base import Model
from psa_explorer.solver.results.values import Nodes, Values, from_nodes
from psa_explorer.solver.summation.interpolation import nodes_between

# With more mass than this beyond the truncation, two depths no longer tell how far off they are.
_MOST_LOST = 1e-6
# On the difference between the two depths, which is about the error of the shallower one.
_MARGIN = 4
# About what sparse elimination gets through in two dimensions.
_STATES_A_SECOND, _MOST_STATES = 25_000, 400_000


@dataclass(frozen=True, eq=False)
class ChainSolution:
    """The tallies at one load, from a deep truncation and from a shallower one that bounds its error."""

    load: float
    # Of the shallower truncation.
    order: int
    rounding: float
    deep: dict[str, Floats]
    shallow: dict[str, Floats]

    def parts(self, measure: Measure) -> Floats:
        """For each part: its value, its truncation error and its rounding error."""
        with np.errstate(all="ignore"):
            deep, shallow = (
                np.array([part.formula(Distribution(tallies, self.load)) for part in measure.parts], float)
                for tallies in (self.deep, self.shallow)
            )
        truncation = _MARGIN * abs(deep - shallow) + (np.inf if measure.onset > self.order else 0)
        rounding = (10 * self.rounding + 1e-12) * abs(deep) + (1e-15 if measure.high == 1 else 0)
        return np.column_stack([deep, truncation, rounding])


@dataclass(frozen=True, eq=False)
class TruncatedChain(Method):
    solutions: Sequence[ChainSolution]

    note = "The series falls short at this load, so the truncated chain was solved as well."

    @classmethod
    def suits(cls, model: Model, request: Request) -> bool:
        return not model.finite and model.rule(model.load).dimensions <= 2

    @classmethod
    def run(cls, problem: Problem, earlier: Methods | None) -> Self | None:
        """At the loads asked for, and then along the curve."""
        assert earlier is not None
        series, digits = earlier.series, problem.request.digits
        asked: list[float] = []
        along: list[float] = []
        if series.stop != "digits":
            asked = earlier.short(problem.measures, series.loads_left_open(problem.loads), digits)
        if problem.request.whole_curve and series.one_expansion:
            low, high = series.curve_range(problem.model, problem.stability_limit)
            if earlier.short(problem.measures, np.array([0.5, 0.9]) * high, min(digits, 3)):
                along = nodes_between(low, 0.96 * high, CURVE_NODES, problem.loads[-1]).tolist()
        found: dict[float, ChainSolution] = {}
        for loads, seconds in ((asked, math.inf), (along, 2 * CURVE_SECONDS)):
            clock = problem.clock.within(seconds)
            for load in loads:
                if load not in found and clock.left > 0 and (solution := _solved_at(problem, load, clock)):
                    found[load] = solution
        return cls(problem.model, problem.stability_limit, list(found.values())) if found else None

    def nodes(self, measure: Measure) -> Nodes:
        return {solution.load: solution.parts(measure) for solution in self.solutions}

    def values(self, measure: Measure, loads: Floats) -> Values:
        return from_nodes(self.nodes(measure), measure, loads, self.stability_limit)


def _solved_at(problem: Problem, load: float, clock: Clock) -> ChainSolution | None:
    """A solution with an error, if the time left allows one."""
    # SciPy's sparse solvers are slow to import, and most solves do without them.
    from psa_explorer.solver.balance.truncation import Truncation

    chain = Truncation(problem.model.rule(load), clock, min(_STATES_A_SECOND * clock.left, _MOST_STATES))
    onset = max(problem.model.onset, *(measure.onset for measure in problem.measures))
    start = int(max(24, min(2 * onset, 3000))) if onset < math.inf else 200
    # The shallower truncation loses this to the power 4/5, and a moment weighs the tail far more than its mass.
    deep = chain.deep_enough(start, 10.0 ** -min(1.4 * (problem.request.digits + 4), 16), _MOST_LOST)
    if deep.lost > _MOST_LOST or not deep.rounding < 1e-6:
        return None
    shallow = chain.solve(deep.order * 4 // 5)
    tallies = [
        {tally.name: tally.distribution(each.counts, each.probabilities) for tally in problem.tallies}
        for each in (deep, shallow)
    ]
    return ChainSolution(load, shallow.order, deep.rounding, *tallies)
