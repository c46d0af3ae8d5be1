"""A measure as a formula over tallies, written once and evaluated on series or on plain numbers."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.measures.tallies import Tally

# A float or a Series: both have the arithmetic operators.
Number = Any
Weight = Callable[[Floats], Any]


class Context(Protocol):
    @property
    def load(self) -> Number: ...

    def mean(self, tally: Tally, weight: Weight = ...) -> Number:
        """The expected weight of the tally's value."""


Formula = Callable[[Context], Number]


def identity(values: Floats) -> Floats:
    return values


class Count(NamedTuple):
    """A whole-numbered variable: `of` the values of a tally."""

    tally: Tally
    meaning: str
    # Whether it grows without bound at the stability limit.
    grows: bool = True
    of: Weight = identity
    most: float = np.inf
    # The most terms that it takes a series to raise it by one. And if its tally has a column for each of some like
    # queues: which is its own.
    orders: int = 1
    column: int = 0

    def mean(self, c: Context, weight: Weight = identity) -> Number:
        return c.mean(self.tally, weight if self.of is identity else lambda n: weight(self.of(n)))


def falling(k: int) -> Weight:
    """n(n − 1)…(n − k + 1)."""
    return identity if k == 1 else lambda n: np.prod([n - i for i in range(k)], axis=0)


def root(variance: Number) -> Number:
    return variance.sqrt() if hasattr(variance, "sqrt") else np.sqrt(np.maximum(variance, 0))


@dataclass(frozen=True)
class Part:
    """A series that is accelerated by itself. `pole` is the order of its pole at the stability limit."""

    formula: Formula
    pole: int = 0


@dataclass(frozen=True)
class Measure:
    """A function of one or more parts. A variance is a part, since E[X²] and E[X]² cancel in heavy traffic."""

    name: str
    meaning: str
    parts: tuple[Part, ...]
    combine: Callable[..., Number] = identity
    low: float = 0.0
    high: float = np.inf
    # What the first part is, if it is not the measure itself.
    series_of: str = ""
    # The series can hide something up to about this order: P[N1>40] looks like 0 for 40 terms.
    onset: int = 0
    # How large its weights may be in the states before that order, if larger than the value.
    scale: float = 0.0
    # The relative error of its weights, where they are special functions.
    precision: float = 0.0
    is_mean: bool = False
    # False if `combine` takes plain numbers only, and no leading terms.
    algebraic: bool = True
    # A percentile has no parts: it is searched for among the tails.
    percentile: "Percentile | None" = None
    # If it has no series: the measure whose series is shown in its place.
    shown_as: str = ""

    @property
    def is_probability(self) -> bool:
        return (self.low, self.high) == (0, 1)

    @cached_property
    def _reads(self) -> "_Recorder":
        recorder, search = _Recorder(), self.percentile
        with np.errstate(all="ignore"):
            for part in (*search.mean.parts, *search.tail(1).parts) if search else self.parts:
                part.formula(recorder)
        return recorder

    @property
    def tallies(self) -> frozenset[Tally]:
        return frozenset(self._reads.tallies)

    @property
    def followed(self) -> frozenset[Any]:
        """The customers who must be followed through the system, where the queue lengths do not give their time."""
        return frozenset(self._reads.followed)

    @np.errstate(all="ignore")
    def value_in(self, context: Any) -> float:
        """In a context of plain numbers, taken as exact."""
        if self.percentile:
            return self.percentile.find(lambda tail: (tail.value_in(context), 0.0))[0]
        return float(self.combine(*(part.formula(context) for part in self.parts)))


# A measure's value and its error.
Read = Callable[[Measure], tuple[float, float]]


class Percentile(Protocol):
    @property
    def mean(self) -> Measure: ...
    def tail(self, bound: float) -> Measure: ...
    def find(self, read: Read) -> tuple[float, float]: ...


def probability(name: str, meaning: str, formula: Formula, onset: int = 0) -> Measure:
    return Measure(name, meaning, (Part(formula),), high=1.0, onset=onset)


class _Recorder:
    """A context that notes what a formula reads."""

    load = np.float64(1)

    def __init__(self) -> None:
        self.tallies: set[Tally] = set()
        self.followed: set[Any] = set()

    def mean(self, tally: Tally, weight: Weight = identity) -> Number:
        self.tallies.add(tally)
        return np.float64(0.5)

    def time_moment(self, customers: Any, _: float) -> Number:
        self.followed.add(customers)
        return np.float64(0.5)

    time_tail = time_moment


@dataclass
class Distribution:
    """Plain numbers: for each tally by name, the probability of each value."""

    distributions: dict[str, Floats]
    load: float

    def mean(self, tally: Tally, weight: Weight = identity) -> Number:
        distribution = self.distributions[tally.name]
        return distribution @ weight(np.arange(len(distribution), dtype=float))


@dataclass(frozen=True)
class Duration:
    """A time or an amount of work, by as many of its moments as the model determines."""

    meaning: str
    moment: Callable[[Context, int], Number]
    # If the moments stop at `highest`: why.
    highest: int = 8
    reason: str = ""
    zero: Formula | None = None
    tail: Callable[[Context, float], Number] | None = None
    # False if it stays finite at the stability limit.
    grows: bool = True
    # The same time by following a customer, for what the queue lengths do not give.
    followed: "Duration | None" = None


def followed_duration(meaning: str, customers: Any) -> Duration:
    """Only the methods that follow a tagged customer have a context for it."""

    def moment(c: Any, k: int) -> Number:
        return c.time_moment(customers, k)

    def tail(c: Any, t: float) -> Number:
        return c.time_tail(customers, t)

    return Duration(meaning, moment, zero=lambda c: 1 - tail(c, 0), tail=tail)
