"""Decide how far a series round x = 0 must go, and with which G.

A short pilot run chooses G. Then the series grows in stages, and after each its errors are held against the goal.
`stepper.py` computes the terms, and `timekeeper.py` keeps the time.
"""

from collections.abc import Callable, Collection

from psa_explorer.solver.balance.classes import recurrent_state
from psa_explorer.solver.base.clock import Clock
from psa_explorer.solver.base.errors import DoesNotDrain
from psa_explorer.solver.base.limits import limits
from psa_explorer.solver.engine.chain import SearchedChain
from psa_explorer.solver.engine.expansion import Expansion
from psa_explorer.solver.engine.reuse import keep
from psa_explorer.solver.engine.rule import Rule
from psa_explorer.solver.engine.search import FEWEST_LEVELS, Search
from psa_explorer.solver.engine.time_change import slow_parts, time_changed
from psa_explorer.solver.family.model import Model
from psa_explorer.solver.measures.tallies import TOTAL, Tally, length
from psa_explorer.solver.methods.choice_of_g import SMALLEST_G, larger_G, outgrows
from psa_explorer.solver.methods.goals import Goal, Stop
from psa_explorer.solver.methods.memory import largest
from psa_explorer.solver.methods.stepper import Stepper
from psa_explorer.solver.methods.timekeeper import Timekeeper

# These were set by timing the examples and the calibration's models. They decide how fast a solve is, not its errors.
_PILOT_STATES, _PILOT_TERMS, _PILOT_RUNS = 3000, 20, 6
_MOST_PILOT_STATES = 50_000
_FIRST_STATES, _FIRST_TERMS = 5000, 36
# A stage multiplies the states and the terms by at most these.
_STAGE_STATES, _STAGE_TERMS, _SMALLEST_STAGE = 2.5, 1.6, 10_000
# G is chosen for the number of terms that this many states would give.
_PLANNED_STATES = 2e7
# How fast the terms may grow before G is raised (see `outgrows`): in the pilot run, and later.
_PILOT_PATIENCE, _LATER_PATIENCE = 1.3, 1.8
# Past this many terms, errors that no longer halve are put down to rounding.
_STALLED_TERMS = 400
# A threshold that takes more terms than this to show cannot be passed within the default limit on terms.
_FURTHEST_ONSET = 1400
_FEWEST_USEFUL_TERMS = 12


class SeriesBuilder:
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
        on_stage: Callable[[Expansion], None] | None = None,
    ) -> None:
        """`terms` and `G` are None where the builder is to choose them.

        A series is `alone` if no other method can stand in. It is then refused if memory allows too few terms to be
        of use. `on_stage` is given the expansion so far, whenever the work goes on after it.
        """
        self._model, self._scale, self._tallies, self._clock = model, scale, tallies, clock
        self._terms, self._G, self._search, self._on_stage = terms, G, search, on_stage
        self._fewest = _FEWEST_USEFUL_TERMS if alone else FEWEST_LEVELS
        self._began = clock.elapsed

    def run(self, goals: list[Goal]) -> tuple[Expansion, Stop]:
        """Meet the goals in turn, and say how the first ended. If the terms are given, only its deadline counts."""
        model = self._model
        rule = self._search.rule if self._search else model.series_rule(self._scale)
        self._begin(rule, self._tallies, self._search)
        try:
            return self._meet(goals)
        except DoesNotDrain:  # some states cannot be left at load 0, so expand the time-changed chain instead
            if isinstance(chain := self._series.chain, SearchedChain):
                recurrent_state(chain.search)  # refuses a state that traps the chain at every load
            tallies = {TOTAL, *map(length, model.groups), *self._tallies}
            self._begin(time_changed(rule), [*tallies, *slow_parts(rule, tallies)])
            return self._meet(goals)

    def _begin(self, rule: Rule, tallies: Collection[Tally], search: Search | None = None) -> None:
        model = self._model
        self._series = Stepper(model, rule, self._scale, tallies, search)
        self._series.memory.plan(model, self._terms, self._fewest, self._clock.until())
        first_G = 1 / model.finite_scale if model.finite else SMALLEST_G
        self._series.start(first_G if self._G is None else self._G)
        self._time = Timekeeper(self._series, self._clock, self._began)

    def _meet(self, goals: list[Goal]) -> tuple[Expansion, Stop]:
        series, clock = self._series, self._clock
        self._pilot()
        if self._terms:
            expansion, stop = self._reach(self._terms, goals[0].deadline)
        else:
            first_terms = max(_FIRST_TERMS, 3 * self._model.period)
            self._time.advance(series.terms_within(_FIRST_STATES, series.terms, first_terms))
            expansion, stop = self._pursue(goals[0], series.expansion())
            for goal in goals[1:] if stop == "digits" else ():
                expansion, later = self._pursue(goal, expansion)
                clock.cut_short |= later == "time"
        clock.cut_short |= stop in ("time", "forecast")
        if isinstance(series.chain, SearchedChain) and self._search is None:
            keep(series.chain.search)
        return expansion, stop

    def _pilot(self) -> None:
        """Compute a few cheap terms. While they grow too fast, begin again with a larger G."""
        series, most, period = self._series, self._terms or limits().terms, self._model.period
        fewest = series.terms_within(_MOST_PILOT_STATES, min(FEWEST_LEVELS, most), min(8, most))
        terms = series.terms_within(_PILOT_STATES, fewest, min(max(_PILOT_TERMS, 3 * period), most))
        planned = self._terms or series.terms_within(_PLANNED_STATES, terms, max(100, 6 * period))
        self._time.advance(terms)
        for _ in range(_PILOT_RUNS - 1):
            if terms <= 5 or not self._needs_larger_G(planned, _PILOT_PATIENCE):
                return
            before = series.recurrence.mapping.G
            series.start(larger_G(series.recurrence, planned, self._model.finite))
            self._time.advance(terms)
            if 1.5 * before > series.recurrence.mapping.G:  # a small step means that G is about right
                return

    def _needs_larger_G(self, terms: int, patience: float = _LATER_PATIENCE) -> bool:
        return self._G is None and outgrows(self._series.recurrence, terms, patience)

    def _raise_G_if_needed(self, terms: int, planned: int, seconds: float) -> None:
        """Begin again with a larger G, if the pilot run chose too small a one and there is time."""
        if self._needs_larger_G(terms) and self._time.seconds(0, terms) < seconds:
            self._series.start(larger_G(self._series.recurrence, planned, self._model.finite))

    def _reach(self, terms: int, deadline: float) -> tuple[Expansion, Stop]:
        """Compute a given number of terms."""
        series, time, clock = self._series, self._time, self._clock
        before_restart, target = None, 0
        while (done := series.terms) < terms and (left := deadline - clock.elapsed) > 0:
            if not series.memory.fits(terms):
                raise series.memory.refusal(terms)
            if self._on_stage and before_restart is None:
                self._on_stage(series.expansion())
            if self._G is None and 3 * done < terms and time.steps(0, 2 * done) < time.steps(0, terms) / 30:
                target = 2 * done  # a new start is still cheap, so stop there to look at G again
            else:
                target = time.most_terms(done, terms, 4 * left)  # generous: the deadline stops it anyway
            if self._needs_larger_G(terms):
                before_restart = series.expansion()
                self._raise_G_if_needed(terms, terms, left)
            time.advance(target, deadline)
            if series.recurrence.overflowed or series.terms == done:
                break
        expansion = series.expansion()
        if before_restart is not None and before_restart.terms > expansion.terms:
            expansion = before_restart
        if expansion.terms >= terms:
            return expansion, "terms"
        if series.recurrence.overflowed:
            return expansion, "rounding"
        return (
            expansion,
            "time" if clock.cut_short or clock.elapsed > deadline or target < terms else "memory",
        )

    def _pursue(self, goal: Goal, expansion: Expansion) -> tuple[Expansion, Stop]:
        """Add stages until the goal is met, or something stops the series."""
        shortfalls = []
        while True:
            shortfalls.append(goal.shortfall(expansion))
            if shortfalls[-1] <= 1:
                return expansion, "digits"
            onset = goal.onset(expansion)
            stalled = len(shortfalls) > 3 and 2 * shortfalls[-1] > shortfalls[-3]
            if stalled and expansion.terms > max(_STALLED_TERMS, 1.3 * onset):
                return expansion, "rounding"
            if self._on_stage:
                self._on_stage(expansion)
            # A threshold within reach is worth the terms that it takes to pass it.
            most = max(goal.most_terms, 1.5 * onset if onset < _FURTHEST_ONSET else 0)
            deadline = self._time.deadline(goal, expansion)
            stop = self._add_stage(int(min(most, limits().terms)), deadline)
            if not stop and self._series.terms <= expansion.terms:
                stop = self._why_no_further(deadline)
            if stop:
                return expansion, "forecast" if stop == "time" and deadline < goal.deadline else stop
            expansion = self._series.expansion()

    def _why_no_further(self, deadline: float) -> Stop:
        """For a stage that added no term, because a new start or the search for states was stopped."""
        if self._clock.elapsed > deadline:
            return "time"
        return "rounding" if self._series.recurrence.overflowed else "memory"

    def _add_stage(self, most: int, deadline: float) -> Stop | None:
        """Add enough terms to be worth a new look at the errors, or say why that cannot be done."""
        series, time = self._series, self._time
        done, left = series.terms, deadline - self._clock.elapsed
        if done >= most:
            return "terms"
        states = max(_STAGE_STATES * series.chain.states(done), _SMALLEST_STAGE)
        wanted = series.terms_within(states, done + 1, min(most, int(_STAGE_TERMS * done) + 2))
        fitting = largest(series.memory.fits, done, wanted)
        terms = time.most_terms(done, fitting, left / 1.2)
        if (period := self._model.period) > 1 and terms < most:
            # One customer takes `period` terms. The first of them brings most new states, so stop after the last.
            whole = max(terms // period, done // period + 1) * period
            if whole <= most and series.memory.fits(whole) and time.seconds(done, whole) <= left:
                terms = whole
            elif done % period == 0 and time.seconds(done, done + period) > 2 * left:
                return "time"
        if terms < min(most, done + max(1, done // 25)):
            return "memory" if fitting == terms < wanted else "time"
        self._raise_G_if_needed(terms, series.terms_within(_PLANNED_STATES, terms, 3 * terms // 2), left)
        if series.recurrence.overflowed:
            return "rounding"
        time.advance(terms, deadline)
        return None
