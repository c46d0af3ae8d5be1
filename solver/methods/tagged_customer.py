"""The methods for a time whose distribution the queue lengths do not give: they follow one customer."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.base.clock import Clock
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.family.customers import Customers
from psa_explorer.solver.family.model import Model
from psa_explorer.solver.measures.formula import Measure
from psa_explorer.solver.methods.inverted_time import InvertedTime
from psa_explorer.solver.methods.method import CURVE_SECONDS, Methods
from psa_explorer.solver.methods.passage import Passages, passage
from psa_explorer.solver.methods.problem import Problem
from psa_explorer.solver.methods.some_loads import FEWEST_LOOKS, SEED, AtSomeLoads, grid
from psa_explorer.solver.results.values import Values, unknown
from psa_explorer.solver.simulation.following import TaggedSample, follow

# More loads than this are bridged, as a curve is.
_MOST_LOADS = 12
# A simulation is not tried where the error is already under this share of the value.
_GOOD_ENOUGH = 0.01
_MOST_LOST = 1e-5
_STATES_A_SECOND, _MOST_STATES = 15_000, 300_000

_AtOneLoad = InvertedTime | Passages | TaggedSample


@dataclass(frozen=True, eq=False)
class _Following(AtSomeLoads):
    samples: Sequence[_AtOneLoad]

    for_tagged = True
    series_share = 0.4
    # A simulation takes all the time that it is given, and a chain only what it needs.
    takes_all_time: ClassVar[bool] = False

    @classmethod
    def suits(cls, model: Model, request: Request) -> bool:
        return any(model.measure(name).tagged_customers for name in request.measures or ())

    @classmethod
    @abstractmethod
    def at(cls, customers: Customers, load: float, digits: int, clock: Clock) -> _AtOneLoad | None:
        """None if the time does not allow an answer."""

    @classmethod
    def run(cls, problem: Problem, earlier: Methods | None) -> Self | None:
        assert earlier is not None
        asked, along = problem.loads, np.empty(0)
        if problem.request.whole_curve or len(asked) > _MOST_LOADS:
            curve = earlier.series.curve_range(problem.model, problem.stability_limit)
            low, high = curve if problem.request.whole_curve else (asked[0], asked[-1])
            asked, along = asked[-1:], grid(asked[-1], low, high, problem.stability_limit)
            along = along[~np.isclose(along, asked[0])]
        # Each leaves half of the time to the next, if there is one.
        last = cls.takes_all_time and (problem.only_tagged or earlier.series.stop == "digits")
        seconds, found = problem.clock.left * (1 if last else 0.5), []
        for_curve = min(3 * CURVE_SECONDS if problem.request.whole_curve else seconds, seconds / 2) * bool(
            len(along)
        )
        for loads, allowed in ((asked, seconds - for_curve), (along, for_curve)):
            clock, jobs = problem.clock.within(allowed), _open(problem.tagged_measures, earlier, loads)
            for i, (load, customers) in enumerate(jobs):
                own = clock.within(clock.left / min(len(jobs) - i, len(jobs) if cls.takes_all_time else 2))
                own.text = f"Following a customer at load {load:.4g}"
                if own.left > 0 and (sample := cls.at(customers, load, problem.request.digits, own)):
                    found.append(sample)
                problem.clock.cut_short |= own.left < 0 or cls.takes_all_time
        found.sort(key=lambda sample: sample.load)
        return cls(problem.model, problem.stability_limit, found) if found else None

    def takes(self, measure: Measure) -> bool:
        return bool(measure.tagged_customers) and not measure.needs_transform

    def _samples_of(self, measure: Measure) -> Sequence[_AtOneLoad]:
        return [each for each in self.samples if each.customers in {c.name for c in measure.tagged_customers}]

    def why_short(self, load: float) -> str:
        if self.solved_at(load):
            return "More seconds would make the error smaller."
        return "This load lies between those that were solved: solve for it to get a smaller error."


def _open(measures: list[Measure], earlier: Methods, loads: Floats) -> list[tuple[float, Customers]]:
    jobs: set[tuple[float, Customers]] = set()
    for measure in measures if len(loads) else ():
        found = earlier.best(measure, loads).found
        poor = loads[
            ~(found.errors <= np.maximum(_GOOD_ENOUGH * abs(found.values), 1e-9 * measure.is_probability))
        ]
        jobs |= {(load, customers) for load in poor.tolist() for customers in measure.tagged_customers}
    return sorted(jobs, key=lambda job: (job[0], job[1].name))


class TimeTransform(_Following):
    name = "exact"
    note = "The queue lengths do not give this, so the exact Laplace transform of the time was inverted."

    @classmethod
    def at(cls, customers: Customers, load: float, digits: int, clock: Clock) -> InvertedTime | None:
        return InvertedTime(load, customers.name) if customers.transform else None

    def takes(self, measure: Measure) -> bool:
        return bool(measure.tagged_customers)

    def values(self, measure: Measure, loads: Floats) -> Values:
        """A few loads are inverted as they are asked for. A whole curve is bridged, which is quicker."""
        if len(loads) > _MOST_LOADS or not (known := self._samples_of(measure)):
            return super().values(measure, loads)
        found = unknown(loads)
        for i in np.flatnonzero((loads > 0) & (loads < self.stability_limit)):
            found.values[i], found.truncation[i] = self._at(measure, replace(known[0], load=float(loads[i])))
        return found

    def why_short(self, load: float) -> str:
        return "" if self.solved_at(load) else super().why_short(load)


class TaggedChain(_Following):
    name = "chain"
    note = (
        "The queue lengths do not give this, so a tagged customer was followed through the truncated chain."
    )

    @classmethod
    def at(cls, customers: Customers, load: float, digits: int, clock: Clock) -> Passages | None:
        from psa_explorer.solver.balance.truncation import (
            Truncation,  # SciPy's sparse solvers are slow to import
        )

        most = min(_STATES_A_SECOND * clock.left, _MOST_STATES)
        chain = Truncation(customers.system(load), clock, most)
        deep = chain.deep_enough(12, 10.0 ** -min(1.3 * (digits + 3), 16), _MOST_LOST)
        if deep.lost > _MOST_LOST or not deep.rounding < 1e-6:
            return None
        found, kinds = [], customers.kinds(load)
        for steady in (deep, chain.shallower(deep)) if deep.lost else (deep,):
            for kind in kinds:
                if not (each := passage(kind, steady, 3 * most, clock)):
                    return None
                found.append(each)
        return Passages(
            load, customers.name, found[: len(kinds)], found[-len(kinds) :], deep.lost, deep.rounding
        )


class TaggedSimulation(_Following):
    name = "simulation"
    note = "The queue lengths do not give this, so tagged customers were simulated."
    takes_all_time = True

    @classmethod
    def at(cls, customers: Customers, load: float, digits: int, clock: Clock) -> TaggedSample | None:
        found = follow(customers.system(load), customers.kinds(load), load, customers.name, SEED, clock)
        return found if found and found.independent_looks >= FEWEST_LOOKS else None
