"""A measure as a formula over tallies, written once and evaluated on series or on plain numbers."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.measures.tallies import Tally

# A float or a Series: both have the arithmetic operators.
Number = Any
Weight = Callable[[Floats], Any]
# A whole-numbered variable: its tally, its meaning, and whether it grows without bound at the stability limit.
Count = tuple[Tally, str, bool]


class Context(Protocol):
    @property
    def load(self) -> Number: ...

    def mean(self, tally: Tally, weight: Weight = ...) -> Number:
        """The expected weight of the tally's value."""


Formula = Callable[[Context], Number]


def identity(values: Floats) -> Floats:
    return values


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

    @property
    def is_mean(self) -> bool:
        return self.name.startswith("E[") and "^" not in self.name

    @property
    def is_probability(self) -> bool:
        return (self.low, self.high) == (0, 1)

    @cached_property
    def tallies(self) -> frozenset[Tally]:
        recorder = _TallyRecorder()
        with np.errstate(all="ignore"):
            for part in self.parts:
                part.formula(recorder)
        return frozenset(recorder.tallies)

    def from_counts(self, counts: Ints, probabilities: Floats, load: float) -> float:
        """The measure under a distribution over rows of queue lengths."""
        context = Distribution({t.name: t.distribution(counts, probabilities) for t in self.tallies}, load)
        with np.errstate(all="ignore"):
            return float(self.combine(*(part.formula(context) for part in self.parts)))


def probability(name: str, meaning: str, formula: Formula, onset: int = 0) -> Measure:
    return Measure(name, meaning, (Part(formula),), high=1.0, onset=onset)


class _TallyRecorder:
    """A context that notes which tallies a formula reads."""

    load = np.float64(1)

    def __init__(self) -> None:
        self.tallies: set[Tally] = set()

    def mean(self, tally: Tally, weight: Weight = identity) -> Number:
        self.tallies.add(tally)
        return np.float64(0.5)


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
