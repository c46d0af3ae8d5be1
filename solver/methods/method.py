"""The interface of a method, and what the three kinds of series add to it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple, Protocol, Self

import numpy as np

from psa_explorer.solver.base.arrays import Flags, Floats, Ints
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.engine.expansion import Expansion
from psa_explorer.solver.family.model import Model
from psa_explorer.solver.measures.formula import Measure
from psa_explorer.solver.methods.goals import Stop
from psa_explorer.solver.methods.problem import Problem
from psa_explorer.solver.results.estimate import MethodName
from psa_explorer.solver.results.evaluation import Evaluator, Summation
from psa_explorer.solver.results.table import Table
from psa_explorer.solver.results.values import Nodes, Values, unknown

# Once the loads asked for are done, the rest of the curve gets about this long.
CURVE_SECONDS = 1.5
# A method that holds at one load covers a curve with this many.
CURVE_NODES = 17
# The first words of the note on an answer that does not come from the series.
FALLS_SHORT = "The series falls short at this load"


@dataclass(frozen=True, eq=False)
class Method(ABC):
    """A way to an answer. The class solves, and an instance is what it found: plain data that can be stored."""

    model: Model
    stability_limit: float

    # What an estimate says if this method gave it: in a word, and in a sentence.
    name: ClassVar[MethodName]
    note: ClassVar[str] = ""
    # The largest share of the time that the series may take, so that this method has enough.
    series_share: ClassVar[float] = 1.0
    # Whether it answers the measures that need a tagged customer. It then answers no others.
    for_tagged: ClassVar[bool] = False

    @classmethod
    @abstractmethod
    def suits(cls, model: Model, request: Request) -> bool:
        """Whether the method applies at all."""

    @classmethod
    @abstractmethod
    def run(cls, problem: Problem, earlier: "Methods | None") -> Self | None:
        """Solve what the earlier methods have left open. None if that is nothing, or is beyond this one too."""

    @abstractmethod
    def values(self, measure: Measure, loads: Floats) -> Values:
        """The measure at any loads, with an infinite error where the method cannot tell."""

    @classmethod
    def promise(cls, problem: Problem, measure: Measure) -> float:
        """The relative error that the method can be counted on to reach. The series gives way to a better one."""
        return math.inf

    def takes(self, measure: Measure) -> bool:
        return self.for_tagged == bool(measure.tagged_customers)

    @property
    def certain(self) -> bool:
        """Whether it rests on no extrapolation, and so is believed where another method contradicts it."""
        return False

    def second_opinion(self, measure: Measure, loads: Floats) -> Values:
        """The method's values where they are cheap enough to check every answer with. Unknown elsewhere."""
        return unknown(loads)

    def joined_to(self, earlier: "Methods", measure: Measure, loads: Floats) -> Values:
        """`values`, helped by those of the earlier methods."""
        return self.values(measure, loads)

    def why_short(self, load: float) -> str:
        """Why the method's value at this load lacks digits. Empty if it cannot tell."""
        return ""

    def nodes(self, measure: Measure) -> Nodes:
        """The loads that were solved and their results, for a method that interpolates between solved loads."""
        return {}

    @property
    def nbytes(self) -> int:
        return 0


@dataclass(frozen=True, eq=False)
class SeriesMethod(Method):
    """A power series. Every solve begins with one, and the app shows it whether or not it gives the answer."""

    expansions: Sequence[Expansion]
    stop: Stop

    name = "series"
    # Whether one expansion holds at every load, so that only more terms give more digits.
    one_expansion: ClassVar[bool] = False
    # Whether the stored series can be summed with another G.
    free_G: ClassVar[bool] = True
    curve_caption: ClassVar[str]

    @classmethod
    @abstractmethod
    def run(cls, problem: Problem, earlier: "Methods | None" = None) -> Self: ...

    @classmethod
    def _show(cls, problem: Problem, so_far: Sequence[Expansion]) -> None:
        if problem.show:
            problem.show(cls(problem.model, problem.stability_limit, list(so_far), "running"))

    @classmethod
    @abstractmethod
    def printed_scale(cls, problem: Problem) -> float:
        """The load at which x = 1 in the series as the papers print it."""

    @classmethod
    def curve_range(cls, model: Model, stability_limit: float) -> tuple[float, float]:
        """The loads that the whole curve covers."""
        return cls._range_below(model.load, stability_limit, 0.99)

    @staticmethod
    def _range_below(own: float, limit: float, top: float) -> tuple[float, float]:
        if math.isinf(limit):
            return 0.02 * own, 2 * own
        return min(0.02 * limit, own), max(top * limit, own if own < limit else 0)

    @abstractmethod
    def caption(self, table: Table) -> str:
        """Which series this table shows, in a sentence."""

    @cached_property
    def evaluators(self) -> list[Evaluator]:
        return [Evaluator(self.model, expansion, self.stability_limit) for expansion in self.expansions]

    def chosen(self, measure: Measure, loads: Floats) -> Ints:
        """For each load, the expansion that answers."""
        return np.zeros(len(loads), int)

    def evaluator_at(self, measure: Measure, load: float) -> Evaluator:
        return self.evaluators[self.chosen(measure, np.array([load], float))[0]]

    def summed_at(self, load: float) -> float:
        """The load at which a series is summed for this one."""
        return load

    def loads_left_open(self, asked: Floats) -> Floats:
        """The loads at which another method should be tried, if the series falls short."""
        return asked

    @property
    def converged(self) -> bool:
        """False if an iteration stopped short."""
        return all(expansion.converged for expansion in self.expansions)

    def blind_at(self, load: float) -> str:
        """Why no more terms would help at this load, if that is so."""
        far = self.model.far_states
        if not far.hidden(np.array([load]), max(each.terms for each in self.expansions))[0]:
            return ""
        if not far.complete:
            return "The time ran out before the states far from empty were looked at. Allow more seconds."
        why = far.metastability(load) or "Some queue still grows at lengths that the series has not reached."
        return f"{why} Try a lower load, or add capacities."

    def seen(self, measure: Measure, loads: Floats, summation: Summation, best: "Methods") -> Floats:
        """The values under these summation settings."""
        values, chosen = np.empty(len(loads)), self.chosen(measure, loads)
        for i in set(chosen.tolist()):
            values[chosen == i] = self.evaluators[i].seen(measure, loads[chosen == i], summation)
        return values

    def beside(self, ours: "Methods", other: Method, measure: Measure, loads: Floats) -> tuple[Values, Flags]:
        """What another method adds to the values so far, and where a value is that method's own."""
        return other.joined_to(ours, measure, loads), np.ones(len(loads), bool)

    def stores(self, measure: Measure) -> bool:
        return all(tally.name in self.expansions[0].tallies for tally in measure.tallies)

    @property
    def nbytes(self) -> int:
        return sum(expansion.nbytes for expansion in self.expansions)


class Best(NamedTuple):
    found: Values
    # For each load: the method that gave the value, and a note if another method contradicts it.
    methods: list[Method]
    disputes: list[str]

    @staticmethod
    def of(method: Method, found: Values) -> "Best":
        return Best(found, [method] * len(found.values), [""] * len(found.values))


class Methods(Protocol):
    """The methods that have run so far, as a later one sees them."""

    series: SeriesMethod

    def best(self, measure: Measure, loads: Floats) -> Best: ...

    def short(self, measures: Sequence[Measure], loads: Floats, digits: int) -> list[float]:
        """The loads at which some measure lacks its digits."""
