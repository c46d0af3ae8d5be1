"""Take a series round x = 0 as far as it needs to go, choosing G, the precision and the number of terms."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Literal

from psa_explorer.solver.base.clock import Clock
from psa_explorer.solver.base.limits import limits
from psa_explorer.solver.engine.chain import GrowingChain, SearchedChain
from psa_explorer.solver.engine.columns import Columns
from psa_explorer.solver.engine.expansion import Expansion
from psa_explorer.solver.engine.lattice import LatticeChain, suits_lattice
from psa_explorer.solver.engine.recurrence import Recurrence
from psa_explorer.solver.engine.reuse import keep, search_for
from psa_explorer.solver.engine.search import Search
from psa_explorer.solver.measures.tallies import Tally
from psa_explorer.solver.methods.choice_of_g import SMALLEST_G, larger_G, outgrows
from psa_explorer.solver.methods.forecast import Forecast, largest
from psa_explorer.solver.models.base import Model
from psa_explorer.solver.summation.mapping import Mapping

# Why a solve ended.
Stop = Literal["digits", "terms", "time", "memory", "rounding"]

_MOST_AUTOMATIC = 600


@dataclass
class Goal:
    """`shortfall` says how many times too large the errors of an expansion are; at 1 or less it will do."""

    shortfall: Callable[[Expansion], float]
    # Give up on it when the clock shows this.
    deadline: float
    # Terms below which a lack of progress means nothing.
    onset: float = 0
    most_terms: int = _MOST_AUTOMATIC


class Growth:
    """One series in the making. `terms` and `G` are None where the choice is free."""

    def __init__(
        self,
        model: Model,
        scale: float,
        tallies: Collection[Tally],
        clock: Clock,
        terms: int | None,
        G: float | None,
        search: Search | None = None,
    ) -> None:
        self.model, self.scale, self.clock = model, scale, clock
        self._terms, self._G_is_free, self._borrowed = terms, G is None, search is not None
        self._columns = Columns(model.groups, tallies)
        rule = model.series_rule(scale) if search is None else search.rule
        self.chain: GrowingChain = (
            LatticeChain(rule) if suits_lattice(rule) else SearchedChain(search or search_for(rule))
        )
        self._forecast = Forecast(self.chain, self._columns, terms, model, clock.tick)
        self._start(G if G is not None else 1 / model.finite_scale if model.finite else SMALLEST_G)

    def run(self, goals: list[Goal]) -> tuple[Expansion, Stop]:
        """Meet the goals in turn, and say how the first ended. With given terms, only its deadline counts."""
        self._pilot()
        if self._terms:
            expansion, stop = self._reach(self._terms, goals[0].deadline)
        else:
            self._advance(self._within(5000, self.recurrence.terms, max(36, 3 * self.model.period)), math.inf)
            expansion, stop = self._pursue(goals[0], self._expansion())
            for goal in goals[1:] if stop == "digits" else ():
                expansion, _ = self._pursue(goal, expansion)
        if isinstance(self.chain, SearchedChain) and not self._borrowed:
            keep(self.chain.search)
        return expansion, stop

    def _start(self, G: float) -> None:
        mapping = Mapping.finite(G) if self.model.finite else Mapping.infinite(G)
        self.recurrence = Recurrence(self.chain, mapping, self._columns, self._forecast.precision)

    def _expansion(self) -> Expansion:
        return self.recurrence.expansion(self.scale, round(self.chain.states(self.recurrence.terms)))

    def _within(self, states: float, low: int, high: int) -> int:
        return largest(lambda terms: self.chain.states(terms) <= states, low, min(high, limits().terms))

    def _advance(self, terms: int, deadline: float) -> None:
        clock, recurrence = self.clock, self.recurrence
        clock.text = f"Finding the states for {terms} terms"
        began, first = clock.elapsed, max(recurrence.terms, 0)
        terms = self.chain.extend(terms, recurrence.precision, clock.tick)
        searched, states = clock.elapsed, self.chain.states(terms)
        while recurrence.terms < terms and not recurrence.overflowed:
            clock.text = f"Term {recurrence.terms + 1} of {terms}, {states:,.0f} states"
            # A small chain goes many terms at a time.
            recurrence.extend(min(terms, recurrence.terms + max(1, int(2e5 / states))), clock.tick)
            if clock.elapsed > deadline:
                break
        if deadline < math.inf:  # the first stages, which have none, may include compiling
            self._forecast.learn(first, recurrence.terms, searched - began, clock.elapsed - searched)

    def _pilot(self) -> None:
        """A few cheap terms, run again with a larger G until the terms to come promise to stay mild."""
        most, period = self._terms or limits().terms, self.model.period
        terms = self._within(3000, min(8, most), min(max(20, 3 * period), most))
        planned = self._terms or self._within(2e7, terms, max(100, 6 * period))
        for attempts_left in range(5, -1, -1):
            self._advance(terms, math.inf)
            self.clock.warmed_up()
            if not (self._G_is_free and attempts_left and outgrows(self.recurrence, planned, 1.3)):
                return
            before = self.recurrence.mapping.G
            self._start(larger_G(self.recurrence, planned, self.model.finite))
            if 1.5 * before > self.recurrence.mapping.G:
                self._advance(terms, math.inf)
                return

    def _retune(self, terms: int, planned: int, seconds: float) -> None:
        """Start again with a larger G if the pilot run was too hopeful, and there is time."""
        if (
            self._G_is_free
            and outgrows(self.recurrence, terms, 1.8)
            and self._forecast.seconds(0, terms) < seconds
        ):
            self._start(larger_G(self.recurrence, planned, self.model.finite))

    def _reach(self, terms: int, deadline: float) -> tuple[Expansion, Stop]:
        """A given number of terms. A free G is looked at again on the way, while that is cheap."""
        clock, forecast, earlier = self.clock, self._forecast, None
        while (done := self.recurrence.terms) < terms and (left := deadline - clock.elapsed) > 0:
            if not forecast.fits(terms):
                raise forecast.refusal(terms)
            cheap = 3 * done < terms and forecast.steps(0, 2 * done) < forecast.steps(0, terms) / 30
            # A forecast from a pilot run is rough, and the deadline stops the recurrence anyway.
            goal = 2 * done if cheap and self._G_is_free else forecast.most_terms(done, terms, 4 * left)
            if self._G_is_free and outgrows(self.recurrence, terms, 1.8):
                earlier = self._expansion()
                self._retune(terms, terms, left)
            self._advance(goal, deadline)
            if self.recurrence.overflowed or self.recurrence.terms == done:
                break
        expansion = self._expansion()
        if earlier is not None and earlier.terms > expansion.terms:
            expansion = earlier
        if expansion.terms >= terms:
            return expansion, "terms"
        return expansion, "rounding" if self.recurrence.overflowed else "time"

    def _pursue(self, goal: Goal, expansion: Expansion) -> tuple[Expansion, Stop]:
        # A threshold within reach is worth the terms that it takes to pass it.
        most = int(min(limits().terms, max(goal.most_terms, 1.5 * goal.onset if goal.onset < 1400 else 0)))
        history = []
        while True:
            history.append(goal.shortfall(expansion))
            if history[-1] <= 1:
                return expansion, "digits"
            stalled = len(history) > 3 and 2 * history[-1] > history[-3]
            if stalled and expansion.terms > max(400, 1.3 * goal.onset):
                return expansion, "rounding"
            if stop := self._stage(most, goal.deadline):
                return expansion, stop
            if self.recurrence.terms <= expansion.terms:  # a new start was cut short, or the search was
                late = self.clock.elapsed > goal.deadline
                return expansion, "time" if late else "rounding" if self.recurrence.overflowed else "memory"
            expansion = self._expansion()

    def _stage(self, most: int, deadline: float) -> Stop | None:
        """Add enough terms to be worth a new check, some two and a half times the states; or say why not."""
        forecast, done, left = self._forecast, self.recurrence.terms, deadline - self.clock.elapsed
        if done >= most:
            return "terms"
        wanted = self._within(
            max(2.5 * self.chain.states(done), 10_000), done + 1, min(most, int(1.6 * done) + 2)
        )
        fitting = largest(forecast.fits, done, wanted)
        terms = forecast.most_terms(done, fitting, left / 1.2)
        if (period := self.model.period) > 1 and terms < most:
            # A period's first order holds many of its states, so its other terms come cheaply.
            whole = max(terms // period, done // period + 1) * period
            if whole <= most and forecast.fits(whole) and forecast.seconds(done, whole) <= left:
                terms = whole
            elif done % period == 0 and forecast.seconds(done, done + period) > 2 * left:
                return "time"
        if terms < min(most, done + max(1, done // 25)):
            return "memory" if fitting == terms < wanted else "time"
        self._retune(terms, self._within(2e7, terms, 3 * terms // 2), left)
        if self.recurrence.overflowed:
            return "rounding"
        self._advance(terms, deadline)
        return None
