"""The stand-in for a series that fails on few dimensions: the chain, truncated and solved directly."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.base.clock import Clock
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.family.model import Model
from psa_explorer.solver.measures.formula import Measure
from psa_explorer.solver.methods.chain_solution import (
    MOST_LOST,
    ChainSolution,
    deep_enough_for,
    from_two_depths,
)
from psa_explorer.solver.methods.method import CURVE_NODES, CURVE_SECONDS, FALLS_SHORT, Method, Methods
from psa_explorer.solver.methods.problem import Problem
from psa_explorer.solver.results.values import Nodes, Values, from_nodes, unknown
from psa_explorer.solver.summation.interpolation import nodes_between

if TYPE_CHECKING:
    from psa_explorer.solver.balance.box import Box
    from psa_explorer.solver.balance.truncation import SteadyState, Truncation

# About what sparse elimination gets through in two dimensions.
_STATES_A_SECOND, _MOST_STATES = 25_000, 400_000
_PILOT_STATES = 3000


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
                nodes = nodes_between(low, 0.96 * high, CURVE_NODES, problem.loads[-1])
                along = nodes.tolist() if earlier.short(problem.measures, nodes, digits) else []
        found: dict[float, ChainSolution] = {}
        # In three dimensions it often fails, and must leave time for a simulation.
        for loads, seconds in (
            (asked, problem.clock.left * (1 if problem.model.dimensions <= 2 else 0.4)),
            (along, 2 * CURVE_SECONDS),
        ):
            clock = problem.clock.within(seconds)
            for load in loads:
                most = min(_STATES_A_SECOND * clock.left, _MOST_STATES)
                if load not in found and most > 0 and (solution := cls.solved_at(problem, load, clock, most)):
                    found[load] = solution
                problem.clock.cut_short |= load not in found and most < _MOST_STATES / 2
            problem.clock.cut_short |= bool(loads) and clock.left < 0
        return cls(problem.model, problem.stability_limit, list(found.values())) if found else None

    @classmethod
    def solved_at(cls, problem: Problem, load: float, clock: Clock, most: float) -> ChainSolution | None:
        """A solution with an error, if the time and `most` states allow one."""

        def solved_to(enough: float) -> ChainSolution | None:
            chain, deep = truncated(problem.model, load, problem.measures, enough, most, clock, MOST_LOST)
            return from_two_depths(problem, load, chain, deep)

        return deep_enough_for(problem, solved_to)

    @property
    def nbytes(self) -> int:
        return sum(
            tally.nbytes for each in self.solutions for tally in (*each.deep.values(), *each.shallow.values())
        )

    def nodes(self, measure: Measure) -> Nodes:
        return {solution.load: solution.parts(measure) for solution in self.solutions}

    def values(self, measure: Measure, loads: Floats) -> Values:
        return from_nodes(self.nodes(measure), measure, loads, self.stability_limit)

    def second_opinion(self, measure: Measure, loads: Floats) -> Values:
        """At the loads that were solved, and not between them."""
        found = np.array(unknown(loads))
        for solution in self.solutions:
            if (here := np.isclose(loads, solution.load, rtol=1e-14, atol=0)).any():
                found[:, here] = solution.values(measure)
        return Values(*found)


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

    threshold = max(measure.furthest_threshold for measure in measures)
    if model.typed_rates and not model.finite:
        far = model.far_states
        reach = np.array(far.reach or model.capacities, float)
        box = Box(model.rule(load), far.depths(load, model.queues), reach, clock, most)
        # A far tail gets room of its own, if a square of that side is affordable.
        least = int(min(1.5 * threshold / model.queues, most ** (1 / max(model.dimensions, 1)) / 2))
        return box, box.deep_enough(least, enough)
    chain = Truncation(model.rule(load), clock, most)
    if model.dimensions > 1 and not model.finite and most > 4 * _PILOT_STATES:
        if _is_elongated(Truncation(model.rule(load), clock, _PILOT_STATES).solve(10**4), enough):
            depths = np.full(model.queues, min(model.threshold, 1000.0))
            box = Box(model.rule(load), depths, model.capacities, clock, most, not model.queues_drift)
            return box, box.deep_enough(0, enough)
    start = 10**6 if model.finite else int(np.clip(max(2 * threshold, 4 * model.threshold), 24, 3000))
    return chain, chain.deep_enough(start, enough, hopeless)


def _is_elongated(pilot: "SteadyState", enough: float) -> bool:
    """Whether a long chain keeps its probability in a narrow band, which a box holds in far fewer states."""
    sides = np.column_stack([pilot.counts, np.ptp(pilot.counts, axis=1)])
    means = pilot.probabilities @ sides
    return bool(pilot.lost > enough**0.5 and means.min() < 0.15 * means[:-1].sum())
