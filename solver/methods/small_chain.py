"""The second opinion on a series that no formula checks: the balance equations, where they are few."""

import math
from typing import Self

import numpy as np

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.family.model import Model
from psa_explorer.solver.measures.formula import Measure
from psa_explorer.solver.methods.method import Methods
from psa_explorer.solver.methods.problem import Problem
from psa_explorer.solver.methods.truncated_chain import TruncatedChain
from psa_explorer.solver.results.values import Nodes, Values

# The states that elimination solves in about ten milliseconds: for one queue, and for several.
_MOST_IN_A_LINE, _MOST_STATES = 10_000, 2000
# Of more loads than this, only the heaviest is checked: there the series is the most likely to be wrong.
_MOST_LOADS = 3
# The most probability that a useful truncation leaves out; and the depth to expect if there is no stability limit.
_LOST, _USUAL_DEPTH = 1e-9, 30


class SmallChain(TruncatedChain):
    """It runs whether or not the series has its digits, and answers only at the loads that it has solved."""

    series_share = 1.0

    @classmethod
    def suits(cls, model: Model, request: Request) -> bool:
        return not request.points

    @classmethod
    def run(cls, problem: Problem, earlier: Methods | None) -> Self | None:
        assert earlier is not None
        if problem.has_formulas:
            return None
        most = _MOST_IN_A_LINE if problem.model.dimensions <= 1 else _MOST_STATES
        checked = problem.loads if len(problem.loads) <= _MOST_LOADS else problem.loads[-1:]
        loads = [load for load in checked.tolist() if _states_needed(problem, earlier, load) <= most]
        found = [cls.solved_at(problem, load, problem.clock, most) for load in loads]
        solutions = [each for each in found if each]
        return cls(problem.model, problem.stability_limit, solutions) if solutions else None

    @property
    def certain(self) -> bool:
        return self.model.finite and not any(each.lost or each.residue for each in self.solutions)

    def nodes(self, measure: Measure) -> Nodes:
        return {}

    def values(self, measure: Measure, loads: Floats) -> Values:
        return self.second_opinion(measure, loads)


def _states_needed(problem: Problem, earlier: Methods, load: float) -> float:
    """A forecast from the size of the series' own chain, so that a large chain costs nothing to rule out."""
    model, expansions = problem.model, earlier.series.expansions
    states, terms = max((each.states, each.terms) for each in expansions)
    if model.finite:
        whole = any(each.mapping.centre or each.last_order < math.inf for each in expansions)
        return states if whole else math.inf
    share = load / problem.stability_limit
    depth = np.log(_LOST) / np.log(share) if 0 < share < 1 else _USUAL_DEPTH
    return float(states * (depth / terms) ** model.dimensions) if terms else math.inf
