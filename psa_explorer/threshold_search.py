"""Find the value from which a target is met, from estimates that have errors. It knows no queueing.

The search is for the least value that meets the target. For the highest, search among the negated values.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

from psa_explorer.solver.results.estimate import Estimate

# A value may have no estimate, because the system is unstable there or the model does not take the value.
Outcome = Estimate | Literal["unstable", "refused"]
# Given a start and a direction (True for upward), it gives values ever further away.
Ladder = Callable[[float, bool], Iterator[float]]

# On a ladder, only so many values are solved. Those without an estimate cost nothing, and do not count.
_MOST_SOLVES = 15
_MOST_HALVINGS = 20
# A measure this close to its target equals it, but for rounding.
_TIE = 1e-13


class Bracket(NamedTuple):
    """The threshold is above `low`, which surely fails, and at most `high`. Either is infinite if unknown."""

    low: float
    value: float
    high: float


class Search:
    def __init__(
        self, outcome: Callable[[float], Outcome], target: float, at_least: bool, whole: bool
    ) -> None:
        self._outcome, self._target, self._sign, self._whole = outcome, target, 1 if at_least else -1, whole
        self.tried: dict[float, Outcome] = {}

    def at(self, x: float) -> Outcome:
        if x not in self.tried:
            self.tried[x] = self._outcome(x)
        return self.tried[x]

    def margin(self, x: float) -> tuple[float, float]:
        """By how much the target is met, and the error in that."""
        found = self.at(x)
        if isinstance(found, str):
            return -math.inf, 0.0
        if found.error is None:  # it probably fails, since values are hard to get near instability
            return -math.inf, math.inf
        return self._sign * (found.value - self._target), found.error

    def seems_to_meet(self, x: float) -> bool:
        return self.margin(x)[0] >= 0

    def surely_meets(self, x: float) -> bool:
        margin, error = self.margin(x)
        return margin >= error

    def surely_fails(self, x: float) -> bool:
        margin, error = self.margin(x)
        return margin < -error

    def _bounds(self) -> tuple[float, float]:
        high = min(filter(self.surely_meets, self.tried), default=math.inf)
        return max((x for x in self.tried if x < high and self.surely_fails(x)), default=-math.inf), high

    def threshold(self, start: float, ladder: Ladder, digits: int) -> Bracket | None:
        """None if no value that was tried seems to meet the target."""
        met = next(filter(self.seems_to_meet, self._candidates(start, ladder)), None)
        if met is None:
            return None
        if not any(x < met and self.surely_fails(x) for x in self.tried):
            for x in self._climb(ladder(met, False)):
                if self.surely_fails(x):
                    break
        met = min(filter(self.seems_to_meet, self.tried))
        below = max((x for x in self.tried if x < met), default=None)
        if below is None:
            return Bracket(-math.inf, met, self._bounds()[1])
        if self._whole:
            return self._settle(_first(self.seems_to_meet, int(below), int(met)), 0)
        guess = self._root(below, met, digits)
        return self._settle(guess, self._last_place(guess, met - below, digits))

    # Finding some value that meets the target

    def _climb(self, values: Iterator[float]) -> Iterator[float]:
        solves = 0
        for x in values:
            yield x
            solves += not isinstance(self.at(x), str)
            if solves == _MOST_SOLVES:
                return

    def _candidates(self, start: float, ladder: Ladder) -> Iterator[float]:
        yield start
        yield from self._climb(ladder(start, True))
        # The measure may improve the other way, as a throughput does with the load.
        last = start
        for x in self._climb(ladder(start, False)):
            yield x
            if -math.inf < self.margin(last)[0] >= self.margin(x)[0]:
                break
            last = x
        # A step may have jumped over all that meets the target, into instability or out of the key's range.
        for one, other in itertools.pairwise(sorted(self.tried)):
            yield from self._towards_the_edge(one, other)

    def _kind(self, x: float) -> str:
        return found if isinstance(found := self.at(x), str) else "solved"

    def _towards_the_edge(self, one: float, other: float) -> Iterator[float]:
        """Halve the gap between two values of different kinds, for as long as the measure improves."""
        inside, outside = sorted(
            (one, other), key=lambda x: ("solved", "unstable", "refused").index(self._kind(x))
        )
        for _ in range(_MOST_HALVINGS if self._kind(inside) != self._kind(outside) else 0):
            middle = (inside + outside) // 2 if self._whole else _round_number_between(inside, outside)
            if middle in (inside, outside):
                return
            yield middle
            if self._kind(middle) == self._kind(outside):
                outside = middle
            elif self._kind(middle) != self._kind(
                inside
            ):  # stable values lie between unstable and refused ones
                yield from self._towards_the_edge(middle, inside)
                inside = middle
            elif self._kind(middle) == "solved" and self.margin(middle)[0] <= self.margin(inside)[0]:
                return
            else:
                inside = middle

    # Narrowing the bracket

    def _root(self, low: float, high: float, digits: int) -> float:
        from scipy.optimize import brentq  # slow to import

        def margin(x: float) -> float:
            """0 once the error hides the sign, which ends the search. A step, as of a count's percentile, has none."""
            value, error = self.margin(x)
            return 0 if abs(value) < error < math.inf else max(value, -1e30) or 1e-30

        fine = max(10.0 ** -(digits + 2), 1e-15)
        return float(brentq(margin, low, high, xtol=1e-9 * fine * (high - low), rtol=fine, disp=False))

    def _last_place(self, x: float, gap: float, digits: int) -> int:
        """The power of ten of the answer's last digit: two more than were asked for, if the errors allow that."""
        size, (margin, error) = abs(x) or gap, self.margin(x)
        # How far x may be off: the error over the slope, to the nearest value whose measure clearly differs.
        rises = {other: abs(self.margin(other)[0] - margin) for other in self.tried}
        clear = [other for other, rise in rises.items() if 4 * error < rise < math.inf]
        nearest = min(clear, key=lambda other: abs(other - x), default=None)
        blur = (math.inf if error else 0) if nearest is None else error * abs(nearest - x) / rises[nearest]
        return math.floor(math.log10(max(min(blur, 1e-3 * size), size * 10.0 ** -min(digits + 1, 14))))

    def _settle(self, guess: float, place: int) -> Bracket:
        """Among the multiples of 10**place, step down from the guess until one surely fails, and up until one meets."""

        def value(k: int) -> float:
            return float(f"{k}e{place}")

        unit = 10.0**place
        nearest, low = round(guess / unit), self._bounds()[0]
        _step_out(lambda k: self.surely_fails(value(nearest - k)), (guess - low) / unit)
        low, high = self._bounds()
        first = round(low / unit) if low > -math.inf else nearest
        _step_out(lambda k: self.surely_meets(value(first + k)), high / unit - first)
        low, high = self._bounds()
        multiples = sorted(x for x in self.tried if x > low and x == value(round(x / unit)))
        high = next((x for x in multiples if x < high + 2 * unit and self.surely_meets(x)), high)
        ties = (x for x in multiples if x < high and self._ties(x))
        return Bracket(low, next(ties, high if high < math.inf else guess), high)

    def _ties(self, x: float) -> bool:
        margin, error = self.margin(x)
        return abs(margin) <= _TIE * abs(self._target) and error <= 1e-6 * abs(self._target)


def _first(holds: Callable[[int], bool], low: int, high: int) -> int:
    """The first value at which a test holds, by bisection. It holds at `high`, and not at `low`."""
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high


def _step_out(holds: Callable[[int], bool], known: float) -> None:
    """Try 0, 1, 4, 16, … steps until it holds, and then bisect. It is known to hold after `known` steps."""
    most = math.ceil(known) + 1 if known < math.inf else 1024
    last, steps = -1, 0
    while not holds(steps):
        if steps >= most:
            return
        last, steps = steps, min(max(4 * steps, 1), most)
    _first(holds, last, steps)


def _round_number_between(one: float, other: float) -> float:
    """Near the middle, so that a bound such as a probability of 1 is tried itself."""
    middle, gap = (one + other) / 2, abs(one - other)
    rounded = (float(f"{middle:.{digits}g}") for digits in range(1, 18))
    return next(x for x in rounded if abs(x - middle) <= gap / 4)
