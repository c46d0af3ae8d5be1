"""Keep the time of a growing series: how long more terms will take, and when it must give way to another method."""

import math

from psa_explorer.solver.base.clock import Clock
from psa_explorer.solver.engine.expansion import Expansion
from psa_explorer.solver.methods.goals import Goal
from psa_explorer.solver.methods.memory import largest
from psa_explorer.solver.methods.stepper import Stepper

# The clock is read after about this much work. A step is one term for one state.
_STEPS_BETWEEN_LOOKS = 2e5
# Less work than this is over too soon to be timed.
_STEPS_WORTH_TIMING = 3e5
# The share of its time that a series gets while another method would do better: if it leads at some other load, if it
# may yet catch up, and if not.
_LEADING_SHARE, _HOPEFUL_SHARE, _HOPELESS_SHARE = 0.6, 0.3, 0.06
_BEST_PACE = 0.05  # a quarter more terms seldom shrinks an error by more, except by luck


class Timekeeper:
    def __init__(self, series: Stepper, clock: Clock, began: float) -> None:
        self._series, self._clock, self._began = series, clock, began
        # A first guess, until a stage has been timed.
        self._seconds_per_step, self._seconds_per_state = 4e-8, 0.0

    def advance(self, terms: int, deadline: float = math.inf) -> None:
        """Take the series to so many terms, or as far as it gets by the deadline."""
        series, clock = self._series, self._clock
        clock.text = f"Finding the states for {terms} terms"
        began, first = clock.elapsed, max(series.terms, 0)
        terms = series.find_states(terms, clock.until(deadline))
        searched, states = clock.elapsed, series.chain.states(terms)
        while series.terms < terms and not series.recurrence.overflowed:
            clock.text = f"Term {series.terms + 1} of {terms}, {states:,.0f} states"
            at_a_time = max(1, int(_STEPS_BETWEEN_LOOKS / states))
            series.add_terms(min(terms, series.terms + at_a_time), clock.tick)
            if clock.elapsed > deadline:
                break
        if deadline < math.inf and (steps := self.steps(first, series.terms)) > _STEPS_WORTH_TIMING:
            self._seconds_per_step = (clock.elapsed - searched) / steps
            searching = (searched - began) / series.chain.states(series.terms)
            self._seconds_per_state = max(self._seconds_per_state / 2, searching)

    def steps(self, first: int, last: int) -> float:
        """The work from term `first` to term `last`: the states of each term, summed by Simpson's rule."""
        states = self._series.chain.states
        return (last - first) * (states(first) + 4 * states((first + last + 1) // 2) + states(last)) / 6

    def seconds(self, first: int, last: int) -> float:
        searching = self._seconds_per_state * self._series.chain.states(last)
        return self._seconds_per_step * self.steps(first, last) + searching

    def most_terms(self, first: int, last: int, seconds: float) -> int:
        """How far the series would get from term `first` in so many seconds, up to term `last`."""
        return largest(lambda terms: self.seconds(first, terms) <= seconds, first, last)

    def deadline(self, goal: Goal, expansion: Expansion) -> float:
        """The goal's deadline, while the series is the best method. Otherwise an earlier one."""
        if goal.behind is None:
            return goal.deadline
        began, allowed, terms = self._began, goal.deadline - self._began, expansion.terms
        if self.seconds(0, 2 * terms) < _HOPELESS_SHARE * allowed:  # too early to tell, and still cheap
            return began + _HOPEFUL_SHARE * allowed
        behind = goal.behind(expansion)
        if behind.max() <= 1:
            return goal.deadline
        if behind.min() <= 1:  # it leads at the lighter loads, and the heavier ones are likely to follow
            return began + _LEADING_SHARE * allowed
        # The error falls about geometrically with the terms. Suppose that it goes on as in their last quarter.
        quarter = max(terms // 4, 1)
        pace = min(behind.max() / goal.behind(expansion.truncated(terms - quarter)).max(), 1)
        left = began + _HOPEFUL_SHARE * allowed - self._clock.elapsed
        more = self.most_terms(terms, 10 * terms, left) - terms
        hopeful = behind.max() * max(pace, _BEST_PACE) ** (more / quarter) <= 1 or more > terms
        return began + (_HOPEFUL_SHARE if hopeful else _HOPELESS_SHARE) * allowed
