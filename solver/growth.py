"""Take a series round x = 0 as far as it needs to go, choosing G, the precision and the number of terms."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from solver.clock import Clock
from solver.engine.chain import GrowingChain, SearchedChain
from solver.engine.lattice import LatticeChain, suits_lattice
from solver.engine.precision import DOUBLE, EXTENDED
from solver.engine.recurrence import Columns, Recurrence
from solver.engine.reuse import keep, search_for
from solver.engine.search import Search
from solver.errors import ModelError
from solver.expansion import Expansion, Mapping
from solver.limits import limits, size_in_words
from solver.models.base import Model
from solver.tallies import Tally

# Why a solve ended.
Stop = Literal["digits", "terms", "time", "memory", "rounding"]

_FEWEST_USEFUL, _MOST_AUTOMATIC = 12, 600
_SMALLEST_G = 0.25  # above 0, so that a series in powers of a batch size has no zero terms to break the table
# The epsilon algorithm does best on a series that diverges mildly (Blanc 1992, section 2.3): a larger G loses the
# later terms to rounding, and a smaller one drowns them. This is how large the last term may get.
_MILD = {DOUBLE: 1e4, EXTENDED: 1e9}
# Double-double takes twice the memory and some three times the time. It pays where the series gets long.
_LONG, _EXTENDED_STATES = 70, 3e6
_GUESSED_STEP_SECONDS = 4e-8


@dataclass
class Goal:
    """`shortfall` says how many times too large the errors of an expansion are; at 1 or less it will do."""

    shortfall: Callable[[Expansion], float]
    # Give up on it when the clock shows this.
    deadline: float
    # Terms below which a lack of progress means nothing.
    onset: float = 0
    most_terms: int = _MOST_AUTOMATIC
    history: list[float] = field(default_factory=list)


def _largest(allowed: Callable[[int], bool], low: int, high: int) -> int:
    """The largest number up to `high` that is allowed, or `low`."""
    if allowed(high):
        return high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if allowed(middle) else (low, middle)
    return low


class Growth:
    """One series in the making."""

    def __init__(
        self, model: Model, scale: float, tallies: Collection[Tally], clock: Clock, terms: int | None, G: float | None,
        search: Search | None = None,
    ) -> None:  # fmt: skip
        self.model, self.scale, self.clock = model, scale, clock
        self._terms, self._G_is_free = terms, G is None
        self._columns = Columns(model.groups, tallies)
        self._memory, self._precision = limits().memory, DOUBLE
        self._step_seconds, self._state_seconds = _GUESSED_STEP_SECONDS, 0.0
        rule = model.series_rule(scale) if search is None else search.rule
        self._borrowed = search is not None
        self.chain: GrowingChain = (
            LatticeChain(rule) if suits_lattice(rule) else SearchedChain(search or search_for(rule))
        )
        self._survey()
        planned = terms or _LONG
        if self.chain.states(min(planned, 4 * _LONG)) <= (_EXTENDED_STATES if planned > 40 else 2e4):
            self._precision = EXTENDED
            if self._bytes(planned) > self._memory:
                self._precision = DOUBLE
        self._start(G if G is not None else 1 / model.finite_scale if model.finite else _SMALLEST_G)

    def _start(self, G: float) -> None:
        mapping = Mapping.finite(G) if self.model.finite else Mapping.infinite(G)
        self.recurrence = Recurrence(self.chain, mapping, self._columns, self._precision)

    def _bytes(self, terms: int) -> float:
        per_state = self.chain.bytes_per_state(self._precision.itemsize)
        per_state += 2 * self._columns.bytes_per_cell / self.chain.phases
        bins = max(terms, self._columns.bins) if not self.model.finite else self._columns.bins
        return self.chain.states(terms) * per_state + 80 * len(self._columns.names) * terms * bins

    def _survey(self) -> None:
        """Search a little, to forecast the size; refuse what cannot fit before any real memory is taken."""
        wanted = self._terms or _FEWEST_USEFUL
        if isinstance(self.chain, SearchedChain):
            enough = min(self._terms or 40, max(40, 3 * self.model.gap))
            self.chain.search.extend(enough, self.clock.tick, 3000)
            self.chain.search.extend(min(enough, 2), self.clock.tick, 300_000)
            if self.chain.search.complete and self.chain.search.level < 1:
                raise ModelError("moves: none depends on the load. Give the arrivals power 1.", "moves")
            if self.chain.search.level < 1:
                raise ModelError(
                    "The model is too large for even one term. Use fewer queues or phases.", "terms"
                )
            if self._bytes(wanted) > self._memory / 4:  # a close call deserves a better forecast
                self.chain.search.extend(wanted, self.clock.tick, 100_000)
        if self._bytes(wanted) > self._memory:
            raise self._too_large(wanted)

    def _too_large(self, wanted: int) -> ModelError:
        fits = _largest(lambda terms: self._bytes(terms) <= self._memory, 0, wanted)
        cure = (
            "Ask for that many"
            if self._terms and fits
            else "That is too few to be of use. Use fewer queues or phases"
        )
        return ModelError(
            f"terms: {wanted} terms of this model need about {size_in_words(self._bytes(wanted))}, and the limit is "
            f"{size_in_words(self._memory)}. About {fits} terms would fit. {cure}, or raise PSA_EXPLORER_MAX_MEMORY_MB.",
            "terms",
        )

    def _steps(self, first: int, last: int) -> float:
        """States summed over the terms after `first`, by Simpson's rule."""
        states = self.chain.states
        return (last - first) * (states(first) + 4 * states((first + last + 1) // 2) + states(last)) / 6

    def _seconds(self, terms: int) -> float:
        steps = self._steps(max(self.recurrence.terms, 0), terms)
        return self._step_seconds * steps + self._state_seconds * self.chain.states(terms)

    def _advance(self, terms: int, deadline: float) -> None:
        clock, recurrence = self.clock, self.recurrence
        clock.text = f"Finding the states for {terms} terms"
        began = clock.elapsed
        terms = self.chain.extend(terms, clock.tick)
        searched, first = clock.elapsed, max(recurrence.terms, 0)
        while recurrence.terms < terms and not recurrence.overflowed:
            clock.text = f"Term {recurrence.terms + 1} of {terms}, {self.chain.states(terms):,.0f} states"
            # Small chains go many terms at a time.
            stride = max(1, int(2e5 / self.chain.states(terms)))
            recurrence.extend(min(terms, recurrence.terms + stride), clock.tick)
            if clock.elapsed > deadline:
                break
        if (steps := self._steps(first, recurrence.terms)) > 3e5:
            self._step_seconds = (clock.elapsed - searched) / steps
            self._state_seconds = max(self._state_seconds / 2, (searched - began) / self.chain.states(terms))

    def _better_G(self, planned: int) -> float | None:
        """A larger G if the terms would outgrow `_MILD`, taking the nearest singularity to be on the negative axis."""
        sizes = np.maximum.accumulate(np.minimum(self.recurrence.sizes[1:], 1e300))
        terms, mild, G = len(sizes), _MILD[self._precision], self.recurrence.mapping.G
        back = max(terms // 3, 1)
        if not self._G_is_free or terms < 4 or not sizes[-1 - back]:
            return None
        growth = (sizes[-1] / sizes[-1 - back]) ** (1 / back)
        last = math.log(sizes[-1]) + (max(planned, terms) - terms) * math.log(growth)
        if last < 1.4 * math.log(mild):
            return None
        wanted = growth * math.exp((math.log(mild) - last) / planned)
        larger = (G + 0.5 * (not self.model.finite)) * (1 + growth) / (1 + wanted) - 0.5 * (
            not self.model.finite
        )
        return float(f"{max(larger, 1.1 * G):.2g}")

    def _next_terms(self, most: int) -> int:
        """Enough more that the work is worth a new check: some two and a half times the states."""
        terms, states = self.recurrence.terms, self.chain.states
        if terms < 0:
            return _largest(lambda m: states(m) <= 5000, min(8, most), min(36, most))
        high = min(most, max(int(1.6 * terms), terms + 4))
        return _largest(lambda m: states(m) <= max(2.5 * states(terms), 10_000), terms + 1, high)

    def _expansion(self) -> Expansion:
        return self.recurrence.expansion(self.scale, round(self.chain.states(self.recurrence.terms)))

    def run(self, goals: list[Goal]) -> tuple[Expansion, Stop]:
        """Meet the goals in turn. With a given number of terms, only the first goal's deadline counts."""
        stop: Stop = "digits"
        expansion = None
        for goal in goals[:1] if self._terms else goals:
            expansion, reason = self._pursue(goal, expansion)
            if goal is goals[0]:
                stop = reason
            if reason != "digits":
                break
        if isinstance(self.chain, SearchedChain) and not self._borrowed:
            keep(self.chain.search)
        assert expansion is not None
        return expansion, stop

    def _pursue(self, goal: Goal, expansion: Expansion | None) -> tuple[Expansion, Stop]:
        # A threshold within reach is worth the terms that it takes to pass it.
        most = self._terms or int(
            min(limits().terms, max(goal.most_terms, 1.5 * goal.onset * (goal.onset < 1400)))
        )
        while True:
            if expansion is not None and not self._terms:
                goal.history.append(goal.shortfall(expansion))
                self.clock.warmed_up()
                if goal.history[-1] <= 1:
                    return expansion, "digits"
                stalled = len(goal.history) > 3 and 2 * goal.history[-1] > goal.history[-3]
                if stalled and expansion.terms > max(400, 1.3 * goal.onset):
                    return expansion, "rounding"
            stop = self._stage(most, goal.deadline)
            if self._terms:
                self.clock.warmed_up()
                self.clock.fraction = self._steps(0, self.recurrence.terms) / self._steps(0, most)
            if stop and expansion is not None and not self._terms:
                return expansion, stop
            if stop or not self._terms:
                later = self._expansion()
                # A restart with another G may have been cut short.
                expansion = later if expansion is None or later.terms >= expansion.terms else expansion
            if stop:
                assert expansion is not None
                return expansion, stop

    def _stage(self, most: int, deadline: float) -> Stop | None:
        """Add some terms, or say why not."""
        done = self.recurrence.terms
        if done >= most:
            return "terms"
        terms = self._next_terms(most)
        if (
            self._terms
            and done > 0
            and (not self._G_is_free or 3 * done > most or self._seconds(done + done) > 0.05)
        ):
            terms = most  # the pilot run is over
        fitting = _largest(lambda m: self._bytes(m) <= self._memory, done, terms)
        if self._terms and fitting < terms:
            raise self._too_large(most)
        if done > 0:
            left = deadline - self.clock.elapsed
            terms = _largest(lambda m: self._seconds(m) <= left, done, fitting)
            if self._terms and left > 0 and self._seconds(fitting) < 3 * left:
                terms = fitting  # forecasts from a pilot run are rough
            if terms < min(most, done + max(1, done // 25)):
                return "memory" if fitting == terms else "time"
        # A short plan would have to be revised at once, and a long one costs accuracy if the series ends early.
        planned = self._terms or max(
            terms, _largest(lambda m: self.chain.states(m) < 2e7, terms, max(60, 3 * terms // 2))
        )
        for attempt in range(6):
            G = self._better_G(planned)
            if G is not None and (
                done < 40 or self._step_seconds * self._steps(0, terms) < deadline - self.clock.elapsed
            ):
                self._start(G)
                if self._step_seconds * self._steps(0, done) < 0.01 and attempt < 5:
                    self._advance(done, math.inf)  # cheap enough to look again before going on
                    continue
            break
        if self.recurrence.overflowed:
            return "rounding"
        self._advance(terms, deadline if done > 0 else math.inf)
        return "memory" if self.recurrence.terms == done and not self.recurrence.overflowed else None
