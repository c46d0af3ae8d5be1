"""The interface of a method, and what the three kinds of series add to it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from psa_explorer.solver.base.arrays import Flags, Floats, Ints
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.engine.expansion import Expansion
from psa_explorer.solver.measures.formula import Measure, Percentile
from psa_explorer.solver.methods.goals import Stop, shortfalls
from psa_explorer.solver.methods.problem import Problem
from psa_explorer.solver.models.base import Model
from psa_explorer.solver.results.estimate import MethodName
from psa_explorer.solver.results.evaluation import Evaluator, Lens
from psa_explorer.solver.results.table import Table
from psa_explorer.solver.results.values import Nodes, Values, better, percentiles, unknown

# Once the loads asked for are done, the rest of the curve gets about this long.
CURVE_SECONDS = 1.5
# A method that holds at one load covers a curve with this many.
CURVE_NODES = 17
# How the note of a method that stands in begins.
FALLS_SHORT = "The series falls short at this load"


@dataclass(frozen=True, eq=False)
class Method(ABC):
    """A way to an answer. The class solves, and an instance is what it found: plain data that can be stored."""

    model: Model
    stability_limit: float

    # What an estimate says if this method gave it: in a word, and in a sentence.
    name: ClassVar[MethodName]
    note: ClassVar[str] = ""
    # The most of the time that the series may take, if this method is to have enough.
    series_share: ClassVar[float] = 1.0
    # Whether it answers for the measures that need a customer to be followed, and then for no others.
    follows: ClassVar[bool] = False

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

    def joined_to(self, earlier: "Methods", measure: Measure, loads: Floats) -> Values:
        """`values`, helped by those of the earlier methods."""
        return self.values(measure, loads)

    def why_short(self, load: float) -> str:
        """If its value at this load lacks digits: what limits them, where the method itself can tell."""
        return ""

    def nodes(self, measure: Measure) -> Nodes:
        """If the method solves loads one by one and interpolates between them: those loads, and what it found."""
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
    # Whether a lens can change G.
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
        """Where another method should help, if the series falls short."""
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
        why = far.false_calm(load) or "Some queue still grows at lengths that the series has not reached."
        return f"{why} Try a lower load, or add capacities."

    def seen(self, measure: Measure, loads: Floats, lens: Lens, best: "Methods") -> Floats:
        """The values through a lens."""
        values, chosen = np.empty(len(loads)), self.chosen(measure, loads)
        for i in set(chosen.tolist()):
            values[chosen == i] = self.evaluators[i].seen(measure, loads[chosen == i], lens)
        return values

    def joined(self, ours: "Methods", other: Method, measure: Measure, loads: Floats) -> tuple[Values, Flags]:
        """The better of the values so far and another method's, and where that is the other's."""
        found = ours.best(measure, loads).found, other.joined_to(ours, measure, loads)
        picked, theirs = better(*map(np.array, found))
        return Values(*picked), theirs

    def stores(self, measure: Measure) -> bool:
        return all(tally.name in self.expansions[0].tallies for tally in measure.tallies)

    @property
    def nbytes(self) -> int:
        return sum(expansion.nbytes for expansion in self.expansions)


class Best(NamedTuple):
    found: Values
    # For each load, the method that gave the value.
    methods: list[Method]


class Methods:
    """A series and the methods that stand in for it. The first that has the digits answers; else the least error."""

    # Enough for every usual measure at every stop of the app's load slider.
    _MOST_REMEMBERED, _LONGEST_CURVE = 2000, 400

    def __init__(self, series: SeriesMethod, stand_ins: Sequence[Method], digits: int) -> None:
        self.series, self.stand_ins, self._digits = series, stand_ins, digits
        self._earlier = Methods(series, stand_ins[:-1], digits) if stand_ins else None
        # A lens is dragged over the same measure and loads, whose best values do not change.
        self._known: dict[tuple[str, bytes], Best] = {}

    def best(self, measure: Measure, loads: Floats) -> Best:
        key = measure.name, loads.tobytes()
        if (best := self._known.get(key)) is None:
            best = self._select(measure, loads)
            if len(self._known) > self._MOST_REMEMBERED:
                self._known.clear()
            if len(loads) <= self._LONGEST_CURVE:
                self._known[key] = best
        return best

    def _select(self, measure: Measure, loads: Floats) -> Best:
        if measure.percentile and not measure.followed:
            return self._percentiles(measure.percentile, loads)
        if self._earlier is None:
            found = unknown(loads) if measure.followed else self.series.values(measure, loads)
            return Best(found, [self.series] * len(loads))
        (found, methods), last = self._earlier.best(measure, loads), self.stand_ins[-1]
        if last.follows != bool(measure.followed):
            return Best(found, methods)
        enough = shortfalls(found, self._digits) <= 1
        # With a user's own rates even a settled series is held against the other methods.
        if enough.all() and not self.series.model.typed_rates:
            return Best(found, methods)
        joined, theirs = self.series.joined(self._earlier, last, measure, loads)
        with np.errstate(invalid="ignore"):
            keep = enough & ~(abs(joined.values - found.values) > joined.errors + found.errors)
        methods = [last if wins else method for wins, method in zip(theirs & ~keep, methods, strict=True)]
        return Best(Values(*np.where(keep, found, joined)), methods)

    def _percentiles(self, search: Percentile, loads: Floats) -> Best:
        """Among the best tails. The method is that of the last tail read, which is next to the percentile."""
        methods: dict[float, Method] = {}

        def tails(tail: Measure, load: Floats) -> Values:
            found, [methods[load[0]]] = self.best(tail, load)
            return found

        return Best(percentiles(search, loads, tails), [methods[load] for load in loads])

    def short(self, measures: Sequence[Measure], loads: Floats, digits: int) -> list[float]:
        """The loads at which some measure lacks its digits."""
        worst = np.max([shortfalls(self.best(measure, loads).found, digits) for measure in measures], axis=0)
        return [float(load) for load in loads[worst > 1]]
