"""The stand-in for a series that fails on few dimensions: the chain, truncated and solved directly."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.base.clock import Clock
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.measures.formula import Distribution, Measure
from psa_explorer.solver.methods.method import CURVE_NODES, CURVE_SECONDS, FALLS_SHORT, Method, Methods
from psa_explorer.solver.methods.problem import Problem
from psa_explorer.solver.models.base import Model
from psa_explorer.solver.results.values import Nodes, Values, from_nodes
from psa_explorer.solver.summation.interpolation import nodes_between

if TYPE_CHECKING:
    from psa_explorer.solver.balance.box import Box
    from psa_explorer.solver.balance.truncation import SteadyState, Truncation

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
        # An event that lies beyond the shallower truncation has a difference that says nothing.
        unseen = (shallow == 0) & (measure.onset > self.order)
        truncation = np.where(unseen, np.inf, _MARGIN * abs(deep - shallow))
        rounding = (10 * self.rounding + 1e-12) * abs(deep) + (1e-15 if measure.high == 1 else 0)
        return np.column_stack([deep, truncation, rounding])


@dataclass(frozen=True, eq=False)
class TruncatedChain(Method):
    solutions: Sequence[ChainSolution]

    name = "chain"
    series_share = 0.6
    note = f"{FALLS_SHORT}, so the truncated chain was solved."

    @classmethod
    def suits(cls, model: Model, request: Request) -> bool:
        return not model.finite and model.dimensions <= (3 if model.typed_rates else 2)

    @classmethod
    def run(cls, problem: Problem, earlier: Methods | None) -> Self | None:
        """At the loads asked for, and then along the curve."""
        assert earlier is not None
        series, digits = earlier.series, problem.request.digits
        asked: list[float] = []
        along: list[float] = []
        if series.stop != "digits" or problem.model.typed_rates:
            asked = earlier.short(problem.measures, series.loads_left_open(problem.loads), digits)
        if problem.request.whole_curve and problem.model.variable.spans_loads:
            low, high = series.curve_range(problem.model, problem.stability_limit)
            if earlier.short(problem.measures, np.array([0.5, 0.9]) * high, min(digits, 3)):
                along = nodes_between(low, 0.96 * high, CURVE_NODES, problem.loads[-1]).tolist()
        found: dict[float, ChainSolution] = {}
        # In three dimensions it often fails, and must leave time for a simulation.
        for loads, seconds in (
            (asked, problem.clock.left * (1 if problem.model.dimensions <= 2 else 0.4)),
            (along, 2 * CURVE_SECONDS),
        ):
            clock = problem.clock.within(seconds)
            for load in loads:
                if load not in found and clock.left > 0 and (solution := _solved_at(problem, load, clock)):
                    found[load] = solution
            problem.clock.hurried |= bool(loads) and clock.left < 0
        return cls(problem.model, problem.stability_limit, list(found.values())) if found else None

    def nodes(self, measure: Measure) -> Nodes:
        return {solution.load: solution.parts(measure) for solution in self.solutions}

    def values(self, measure: Measure, loads: Floats) -> Values:
        return from_nodes(self.nodes(measure), measure, loads, self.stability_limit)


def truncated(
    model: Model,
    load: float,
    measures: Sequence[Measure],
    enough: float,
    most: float,
    clock: Clock,
    hopeless: float = 1,
) -> tuple["Box | Truncation", "SteadyState | None"]:
    """The chain, cut where no more than `enough` probability lies beyond, as far as `most` states allow."""
    # SciPy's sparse solvers are slow to import, and most solves do without them.
    from psa_explorer.solver.balance.box import Box
    from psa_explorer.solver.balance.truncation import Truncation

    onset = max(measure.onset for measure in measures)
    if model.typed_rates and not model.finite:
        far = model.far_states
        reach = np.array(far.reach or model.capacities, float)
        box = Box(model.rule(load), far.depths(load, model.queues), reach, clock, most)
        # A far tail gets room of its own, if a square of that side is affordable.
        least = int(min(1.5 * onset / model.queues, most ** (1 / max(model.dimensions, 1)) / 2))
        return box, box.deep_enough(least, enough)
    chain = Truncation(model.rule(load), clock, most)
    start = 10**6 if model.finite else int(np.clip(2 * max(onset, model.onset), 24, 3000))
    return chain, chain.deep_enough(start, enough, hopeless)


def _solved_at(problem: Problem, load: float, clock: Clock) -> ChainSolution | None:
    """A solution with an error, if the time left allows one."""
    most = min(_STATES_A_SECOND * clock.left, _MOST_STATES)
    # The shallower truncation loses this to the power 4/5, and a moment weighs the tail far more than its mass.
    enough = 10.0 ** -min(1.4 * (problem.request.digits + 4), 16)
    chain, deep = truncated(problem.model, load, problem.measures, enough, most, clock, _MOST_LOST)
    if deep is None or deep.lost > _MOST_LOST or not deep.rounding < 1e-6:
        problem.clock.hurried |= most < _MOST_STATES / 2 or clock.left < 0
        return None
    shallow = chain.shallower(deep)
    if shallow is None or not shallow.rounding < 1e-6:
        problem.clock.hurried |= clock.left < 0
        return None
    tallies = [each.tallied(problem.tallies) for each in (deep, shallow)]
    return ChainSolution(load, shallow.order, deep.rounding, *tallies)
