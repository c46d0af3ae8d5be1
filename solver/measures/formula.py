"""A measure as a formula over tallies, written once and evaluated on series or on plain numbers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.expressions.thresholds import FURTHEST_THRESHOLD
from psa_explorer.solver.measures.tallies import Tally
from psa_explorer.solver.measures.thresholds import WeightProfile, profile

# A float or a PowerSeries: both have the arithmetic operators.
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
    """A whole-numbered variable, such as the number waiting. The function `of` gives it from a tally's values."""

    tally: Tally
    meaning: str
    # Whether it grows without bound at the stability limit.
    grows: bool = True
    of: Weight = identity
    most: float = np.inf
    # Where interchangeable queues share a tally, with a column each, this is the variable's column.
    column: int = 0

    def mean(self, c: Context, weight: Weight = identity) -> Number:
        if weight is identity:  # pass `of` unwrapped, since `MeanLengths` looks a mean up by its weight
            return c.mean(self.tally, self.of)
        return c.mean(self.tally, weight if self.of is identity else lambda n: weight(self.of(n)))


def expected(distribution: Floats, weight: Weight) -> Number:
    """The mean weight of 0, 1, 2, … A dot product would round worse, and start threads for a long distribution."""
    return (distribution * weight(np.arange(len(distribution), dtype=float))).sum()


def falling(k: int) -> Weight:
    """n(n − 1)…(n − k + 1)."""
    return identity if k == 1 else lambda n: np.prod([n - i for i in range(k)], axis=0)


def root(variance: Number) -> Number:
    return variance.sqrt() if hasattr(variance, "sqrt") else np.sqrt(np.maximum(variance, 0))


@dataclass(frozen=True)
class Reading:
    """One mean that a formula reads."""

    tally: Tally
    weight: Weight
    marks: tuple[int, ...] = ()

    @cached_property
    def profile(self) -> WeightProfile:
        return profile(self.weight, self.marks)

    @property
    def threshold(self) -> float:
        """The value of the tally at which the weight last changes its form."""
        return 0.0 if self.weight is identity or self.tally.mean_only else self.profile.threshold

    @property
    def thresholds(self) -> list[tuple[Tally, float]]:
        """Each count at which the weight changes its form, with the tally that it is a count of."""
        return [*self.tally.thresholds, *([(self.tally, self.threshold)] if self.threshold else [])]

    def rounding(self, context: Context, mean: float, share: float) -> float:
        """The error of the mean, if each probability is off by this share. Weights of both signs do not cancel it."""
        signed = not self.tally.mean_only and self.weight is not identity and (self.profile.values < 0).any()
        return share * abs(context.mean(self.tally, lambda n: abs(self.weight(n))) if signed else mean)

    def size_beyond(self, count: float) -> float:
        """How far the weight may still move after this value of the tally."""
        if self.tally.mean_only:
            return self.tally.size
        return self.profile.size(count, since=None if self.tally.thresholds else count)

    @property
    def examined(self) -> bool:
        """Whether the weight can be evaluated far out. A rate that a family works out from the whole state cannot."""
        return bool(self.tally.thresholds) or not self.tally.mean_only


@dataclass(frozen=True)
class Part:
    """A series that is accelerated by itself. `pole` is the order of its pole at the stability limit."""

    formula: Formula
    pole: int = 0
    # The numbers that its weights compare a count with. The search for thresholds looks closely at them.
    marks: tuple[int, ...] = ()
    # The relative error of its weights, where they are special functions.
    precision: float = 0.0

    @cached_property
    def _recorded(self) -> "_Recorder":
        recorder = _Recorder()
        with np.errstate(all="ignore"):
            self.formula(recorder)
        return recorder

    @cached_property
    def readings(self) -> list[Reading]:
        """The means that the formula reads, in the order in which it reads them."""
        return [Reading(tally, weight, self.marks) for tally, weight in self._recorded.means]

    @cached_property
    def has_threshold(self) -> bool:
        return any(each.thresholds for each in self.readings)

    def value(self, means: Sequence[Number], load: Number) -> Number:
        """The part's value, given the value of each of its readings."""
        return self.formula(_GivenMeans(iter(means), load))

    @np.errstate(all="ignore")
    def error(self, means: Sequence[Number], errors: Sequence[Number], load: Number) -> Number:
        """How far the errors of the readings can move the part's value."""
        value, total = self.value(means, load), np.zeros(())
        for i, (mean, error) in enumerate(zip(means, errors, strict=True)):
            if np.any(error):
                # A step too small to survive rounding is made larger, and its effect scaled back.
                step = np.maximum(error, 1e-6 * abs(mean))
                moved = self.value([*means[:i], mean + step, *means[i + 1 :]], load)
                total = total + np.where(error == 0, 0, abs(moved - value) * (error / step))
        return np.where(np.isnan(total), np.inf, total)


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
    is_mean: bool = False
    # False if `combine` works on plain numbers only, so that the measure has no light or heavy traffic terms.
    algebraic: bool = True
    # A percentile has no parts: it is searched for among the tails.
    percentile: "Percentile | None" = None
    # A percentile has no power series of its own. The plots then show the series of this measure, its mean.
    shown_as: str = ""
    # The same measure by another formula, which is tried where this one loses its digits to cancellation.
    alternative: "Measure | None" = None
    # For a moment of a time: the same moment, written for a tagged customer. Theory may have only that form.
    of_customer: "Measure | None" = None

    @property
    def power(self) -> int:
        """2 for a standard deviation, whose square is what the methods find."""
        return 2 if self.combine is root else 1

    @property
    def is_probability(self) -> bool:
        return (self.low, self.high) == (0, 1)

    @cached_property
    def _all_parts(self) -> tuple[Part, ...]:
        search = self.percentile
        return (*search.mean.parts, *search.tail(1).parts) if search else self.parts

    @cached_property
    def tallies(self) -> frozenset[Tally]:
        read = {reading.tally for part in self._all_parts for reading in part.readings}
        return frozenset(read | {count for tally in read for count, _ in tally.thresholds})

    @cached_property
    def tagged_customers(self) -> frozenset[Any]:
        """The customers who must be followed through the system, where the queue lengths do not give their time."""
        return frozenset().union(*(part._recorded.tagged_customers for part in self._all_parts))

    @property
    def needs_transform(self) -> bool:
        """Whether it reads the lower tail of a customer's time, which only a Laplace transform gives by itself."""
        return any(part._recorded.needs_transform for part in self._all_parts)

    @cached_property
    def furthest_threshold(self) -> float:
        """The largest of the measure's thresholds that could be located, in customers."""
        readings = [reading for part in self._all_parts for reading in part.readings]
        found = [sum(n for _, n in each.tally.thresholds) or each.threshold for each in readings]
        return max((n for n in found if n <= FURTHEST_THRESHOLD), default=0.0)

    @np.errstate(all="ignore")
    def value_in(self, context: Any) -> float:
        """The measure's value, from a context that gives plain numbers."""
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


def probability(name: str, meaning: str, formula: Formula, marks: tuple[int, ...] = ()) -> Measure:
    return Measure(name, meaning, (Part(formula, marks=marks),), high=1.0)


class _Recorder:
    """A context that notes what a formula reads."""

    load, needs_transform = np.float64(1), False

    def __init__(self) -> None:
        self.means: list[tuple[Tally, Weight]] = []
        self.tagged_customers: set[Any] = set()

    def mean(self, tally: Tally, weight: Weight = identity) -> Number:
        self.means.append((tally, weight))
        return np.float64(0.5)

    def time_moment(self, customers: Any, _: float) -> Number:
        self.tagged_customers.add(customers)
        return np.float64(0.5)

    time_tail = time_moment

    def time_within(self, customers: Any, t: float) -> Number:
        self.needs_transform = True
        return self.time_moment(customers, t)


@dataclass
class _GivenMeans:
    """A context that hands out these values in turn."""

    means: Iterator[Number]
    load: Number

    def mean(self, tally: Tally, weight: Weight = identity) -> Number:
        return next(self.means)


@dataclass
class Distribution:
    """Plain numbers: for each tally by name, the probability of each value."""

    distributions: dict[str, Floats]
    load: float

    def mean(self, tally: Tally, weight: Weight = identity) -> Number:
        distribution = self.distributions[tally.name]
        return expected(distribution, weight)


@dataclass(frozen=True)
class Duration:
    """A time or an amount of work, by as many of its moments as the model determines."""

    meaning: str
    moment: Callable[[Context, int], Number]
    # Why there are no moments above `highest`.
    highest: int = 8
    reason: str = ""
    zero: Formula | None = None
    tail: Callable[[Context, float], Number] | None = None
    # One minus the tail, where that can be worked out with no subtraction.
    within: Callable[[Context, float], Number] | None = None
    # False if it stays finite at the stability limit.
    grows: bool = True
    # The same time as a tagged customer sees it. It gives what the queue lengths do not determine.
    tagged: "Duration | None" = None


def tagged_duration(meaning: str, customers: Any) -> Duration:
    """The time of a tagged customer. Only the methods that follow one can evaluate its measures."""

    def moment(c: Any, k: int) -> Number:
        return c.time_moment(customers, k)

    def tail(c: Any, t: float) -> Number:
        return c.time_tail(customers, t)

    def within(c: Any, t: float) -> Number:
        return c.time_within(customers, t)

    return Duration(meaning, moment, zero=lambda c: 1 - tail(c, 0), tail=tail, within=within)
