"""Take a series round x = 0 as far as it needs to go, choosing G, the precision and the number of terms."""

import math
from collections.abc import Callable, Collection
from dataclasses import replace

from psa_explorer.solver.balance.classes import recurrent_state
from psa_explorer.solver.base.clock import Clock
from psa_explorer.solver.base.errors import DoesNotDrain
from psa_explorer.solver.base.limits import limits
from psa_explorer.solver.engine.chain import GrowingChain, SearchedChain
from psa_explorer.solver.engine.columns import Columns
from psa_explorer.solver.engine.expansion import Expansion
from psa_explorer.solver.engine.lattice import LatticeChain, suits_lattice
from psa_explorer.solver.engine.recurrence import Recurrence
from psa_explorer.solver.engine.reuse import keep, search_for
from psa_explorer.solver.engine.rule import Rule
from psa_explorer.solver.engine.search import FEWEST_LEVELS, Search
from psa_explorer.solver.engine.time_change import slow_parts, time_changed
from psa_explorer.solver.family.model import Model
from psa_explorer.solver.measures.tallies import ORDER, TOTAL, Tally, length
from psa_explorer.solver.methods.choice_of_g import SMALLEST_G, larger_G, outgrows
from psa_explorer.solver.methods.forecast import FEWEST_USEFUL, Forecast, largest
from psa_explorer.solver.methods.goals import Goal, Stop
from psa_explorer.solver.summation.mapping import Mapping

# Set by timing the examples and the calibration's models. They decide how fast a solve is, and not its errors.
_PILOT_STATES, _PILOT_TERMS, _PILOT_RUNS = 3000, 20, 6
_MOST_PILOT_STATES = 50_000
_FIRST_STATES, _FIRST_TERMS = 5000, 36
# A stage multiplies the states and the terms by at most these.
_STAGE_STATES, _STAGE_TERMS, _SMALLEST_STAGE = 2.5, 1.6, 10_000
# G is chosen for the terms that this many states would give.
_PLANNED_STATES = 2e7
# How far past the mild size of `choice_of_g` the terms may be heading: in the pilot run, and later.
_PILOT_PATIENCE, _LATER_PATIENCE = 1.3, 1.8
_STATES_BETWEEN_CHECKS = 2e5
# Past this many terms, errors that no longer halve are put down to rounding.
_STALLED_TERMS = 400
# A later onset cannot be passed within the default limit on terms.
_FURTHEST_ONSET = 1400
# The share of its time that a series gets while another method would do better: if it leads at some other load, if it
# may yet catch up, and if not.
_LEADING_SHARE, _HOPEFUL_SHARE, _HOPELESS_SHARE = 0.6, 0.3, 0.06
_BEST_PACE = 0.05  # a quarter more terms seldom shrinks an error by more, except by luck


class SeriesBuilder:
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
        alone: bool = True,
    ) -> None:
        """A series that is `alone`, with no method to stand in, is refused if it cannot be long enough to be of use."""
        self.model, self.scale, self.clock, self._began = model, scale, clock, clock.elapsed
        self._terms, self._G_is_free, self._borrowed = terms, G is None, search is not None
        self._tallies, self._fewest = tallies, FEWEST_USEFUL if alone else FEWEST_LEVELS
        self._first_G = G if G is not None else 1 / model.finite_scale if model.finite else SMALLEST_G
        self._rule = model.series_rule(scale) if search is None else search.rule
        # Given the expansion so far, whenever the work goes on after it.
        self.on_stage: Callable[[Expansion], None] | None = None
        self._prepare(self._rule, tallies, search)

    def _prepare(self, rule: Rule, tallies: Collection[Tally], search: Search | None = None) -> None:
        lattice = suits_lattice(rule) and not any(tally.whole_state for tally in tallies)
        self._columns = Columns(self.model.groups, tallies if lattice else [*tallies, ORDER])
        self.chain: GrowingChain = (
            LatticeChain(rule) if lattice else SearchedChain(search or search_for(rule))
        )
        self._forecast = Forecast(
            self.chain, self._columns, self._terms, self._fewest, self.model, self.clock.until()
        )
        self._start(self._first_G)

    def run(self, goals: list[Goal]) -> tuple[Expansion, Stop]:
        """Meet the goals in turn, and say how the first ended. With given terms, only its deadline counts."""
        try:
            return self._run(goals)
        except DoesNotDrain:
            if isinstance(self.chain, SearchedChain):
                recurrent_state(self.chain.search)  # a state that traps the chain at every load is a fault
            tallies = {TOTAL, *map(length, self.model.groups), *self._tallies}
            self._prepare(time_changed(self._rule), [*tallies, *slow_parts(self._rule, tallies)])
            return self._run(goals)

    def _run(self, goals: list[Goal]) -> tuple[Expansion, Stop]:
        self._pilot()
        if self._terms:
            expansion, stop = self._reach(self._terms, goals[0].deadline)
        else:
            self._advance(
                self._within(_FIRST_STATES, self.recurrence.terms, max(_FIRST_TERMS, 3 * self.model.period)),
                math.inf,
            )
            expansion, stop = self._pursue(goals[0], self._expansion())
            for goal in goals[1:] if stop == "digits" else ():
                expansion, later = self._pursue(goal, expansion)
                self.clock.hurried |= later == "time"
        self.clock.hurried |= stop in ("time", "forecast")
        if isinstance(self.chain, SearchedChain) and not self._borrowed:
            keep(self.chain.search)
        return expansion, stop

    def _start(self, G: float) -> None:
        mapping = Mapping.finite(G) if self.model.finite else Mapping.infinite(G)
        self.recurrence = Recurrence(self.chain, mapping, self._columns, self._forecast.precision)

    def _expansion(self) -> Expansion:
        chain = self.chain
        expansion = self.recurrence.expansion(self.scale, round(chain.states(self.recurrence.terms)))
        last = chain.search.level if isinstance(chain, SearchedChain) and chain.search.complete else math.inf
        return replace(expansion, last_order=last, highest_power=chain.vectors - 1)

    def _within(self, states: float, low: int, high: int) -> int:
        return largest(lambda terms: self.chain.states(terms) <= states, low, min(high, limits().terms))

    def _advance(self, terms: int, deadline: float) -> None:
        clock, recurrence = self.clock, self.recurrence
        clock.text = f"Finding the states for {terms} terms"
        began, first = clock.elapsed, max(recurrence.terms, 0)
        terms = self.chain.extend(terms, recurrence.precision, clock.until(deadline))
        searched, states = clock.elapsed, self.chain.states(terms)
        while recurrence.terms < terms and not recurrence.overflowed:
            clock.text = f"Term {recurrence.terms + 1} of {terms}, {states:,.0f} states"
            # A small chain goes many terms at a time.
            recurrence.extend(
                min(terms, recurrence.terms + max(1, int(_STATES_BETWEEN_CHECKS / states))), clock.tick
            )
            if clock.elapsed > deadline:
                break
        if deadline < math.inf:  # the first stages, which have none, are too short to time
            self._forecast.learn(first, recurrence.terms, searched - began, clock.elapsed - searched)

    def _pilot(self) -> None:
        """A few cheap terms, run again with a larger G until the terms to come promise to stay mild."""
        most, period = self._terms or limits().terms, self.model.period
        least = self._within(_MOST_PILOT_STATES, min(FEWEST_LEVELS, most), min(8, most))
        terms = self._within(_PILOT_STATES, least, min(max(_PILOT_TERMS, 3 * period), most))
        planned = self._terms or self._within(_PLANNED_STATES, terms, max(100, 6 * period))
        for attempts_left in reversed(range(_PILOT_RUNS)):
            self._advance(terms, math.inf)
            if not (
                self._G_is_free
                and attempts_left
                and terms > 5
                and outgrows(self.recurrence, planned, _PILOT_PATIENCE)
            ):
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
            and outgrows(self.recurrence, terms, _LATER_PATIENCE)
            and self._forecast.seconds(0, terms) < seconds
        ):
            self._start(larger_G(self.recurrence, planned, self.model.finite))

    def _reach(self, terms: int, deadline: float) -> tuple[Expansion, Stop]:
        """A given number of terms. A free G is looked at again on the way, while that is cheap."""
        clock, forecast, earlier, goal = self.clock, self._forecast, None, 0
        while (done := self.recurrence.terms) < terms and (left := deadline - clock.elapsed) > 0:
            if not forecast.fits(terms):
                raise forecast.refusal(terms)
            if self.on_stage and earlier is None:
                self.on_stage(self._expansion())
            cheap = 3 * done < terms and forecast.steps(0, 2 * done) < forecast.steps(0, terms) / 30
            # A forecast from a pilot run is rough, and the deadline stops the recurrence anyway.
            goal = 2 * done if cheap and self._G_is_free else forecast.most_terms(done, terms, 4 * left)
            if self._G_is_free and outgrows(self.recurrence, terms, _LATER_PATIENCE):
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
        if self.recurrence.overflowed:
            return expansion, "rounding"
        return expansion, "time" if clock.hurried or clock.elapsed > deadline or goal < terms else "memory"

    def _pursue(self, goal: Goal, expansion: Expansion) -> tuple[Expansion, Stop]:
        history = []
        while True:
            history.append(goal.shortfall(expansion))
            if history[-1] <= 1:
                return expansion, "digits"
            # A threshold within reach is worth the terms that it takes to pass it.
            onset = goal.onset(expansion)
            most = int(
                min(limits().terms, max(goal.most_terms, 1.5 * onset if onset < _FURTHEST_ONSET else 0))
            )
            stalled = len(history) > 3 and 2 * history[-1] > history[-3]
            if stalled and expansion.terms > max(_STALLED_TERMS, 1.3 * onset):
                return expansion, "rounding"
            if self.on_stage:
                self.on_stage(expansion)
            deadline = self._deadline(goal, expansion)
            if stop := self._stage(most, deadline):
                return expansion, "forecast" if stop == "time" and deadline < goal.deadline else stop
            if self.recurrence.terms <= expansion.terms:  # a new start was cut short, or the search was
                if self.clock.elapsed > deadline:
                    return expansion, "forecast" if deadline < goal.deadline else "time"
                return expansion, "rounding" if self.recurrence.overflowed else "memory"
            expansion = self._expansion()

    def _deadline(self, goal: Goal, expansion: Expansion) -> float:
        """The goal's own, while the series leads. Else an earlier one, which leaves the rest to a better method."""
        if goal.behind is None:
            return goal.deadline
        began, window, terms = self._began, goal.deadline - self._began, expansion.terms
        if self._forecast.seconds(0, 2 * terms) < _HOPELESS_SHARE * window:  # too early to tell, and no need
            return began + _HOPEFUL_SHARE * window
        now = goal.behind(expansion)
        if now.max() <= 1:
            return goal.deadline
        if (
            now.min() <= 1
        ):  # those loads still gain from more terms, and the heavier ones are likely to follow
            return began + _LEADING_SHARE * window
        # The error falls about geometrically in the terms: carry its last quarter on as far as the time would go.
        left, back = began + _HOPEFUL_SHARE * window - self.clock.elapsed, max(terms // 4, 1)
        gain = self._forecast.most_terms(terms, 10 * terms, left) - terms
        pace = min(now.max() / goal.behind(expansion.truncated(terms - back)).max(), 1)
        hopeful = now.max() * max(pace, _BEST_PACE) ** (gain / back) <= 1 or gain > terms
        return began + (_HOPEFUL_SHARE if hopeful else _HOPELESS_SHARE) * window

    def _stage(self, most: int, deadline: float) -> Stop | None:
        """Add enough terms to be worth a new check, or say why not."""
        forecast, done, left = self._forecast, self.recurrence.terms, deadline - self.clock.elapsed
        if done >= most:
            return "terms"
        wanted = self._within(
            max(_STAGE_STATES * self.chain.states(done), _SMALLEST_STAGE),
            done + 1,
            min(most, int(_STAGE_TERMS * done) + 2),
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
        self._retune(terms, self._within(_PLANNED_STATES, terms, 3 * terms // 2), left)
        if self.recurrence.overflowed:
            return "rounding"
        self._advance(terms, deadline)
        return None
