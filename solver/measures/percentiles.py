"""A percentile, found among the tails of its variable: the least value that is not exceeded with a given chance."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

from psa_explorer.solver.measures.formula import Measure, Read

# A tail this close to the chance that is left counts as equal to it: the median of M/M/1 at load 1/2 is 0.
_TIE = 1e-12
_MOST_DOUBLINGS = 60
_NO_CLAIM = math.nan, math.inf

Tails = Callable[[float], tuple[float, float]]


class _Unknown(Exception):
    """A tail on the way has no reliable value."""


@dataclass(frozen=True)
class Search:
    # The chance of exceeding the percentile.
    beyond: float
    mean: Measure
    tail: Callable[[float], Measure]
    whole: bool

    def find(self, read: Read) -> tuple[float, float]:
        """The value, and an error that reaches to where the tails, with their own errors, leave no doubt."""

        @functools.cache
        def tails(bound: float) -> tuple[float, float]:
            value, error = read(self.tail(bound))
            if not math.isfinite(value + error):
                raise _Unknown
            return value, error

        guess, level = read(self.mean)[0], self.beyond * (1 + _TIE)
        guess = guess if 0 < guess < math.inf else 1.0
        try:
            return (_of_a_count if self.whole else _of_a_time)(tails, level, guess)
        except _Unknown:
            return _NO_CLAIM


def _least(holds: Callable[[int], bool], guess: float) -> int:
    """Search outward in small steps, since far tails are the least certain."""
    low, high, step = -1, math.ceil(guess), math.ceil(math.sqrt(guess))
    for _ in range(_MOST_DOUBLINGS):
        if holds(high):
            break
        low, high, step = high, high + step, math.ceil(1.5 * step)
    else:
        raise _Unknown
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high


def _of_a_count(tails: Tails, level: float, guess: float) -> tuple[float, float]:
    def with_errors(sign: int) -> int:
        return _least(lambda k: tails(k)[0] + sign * tails(k)[1] <= level, guess)

    low, value, high = map(with_errors, (-1, 0, 1))
    return float(value), float(max(high - value, value - low))


def _of_a_time(tails: Tails, level: float, guess: float) -> tuple[float, float]:
    """Rare long times can put the mean, which is the first guess, far above the percentile. Then search again."""
    found = _near(tails, level, guess)
    while 0 < (nearer := 2 * sum(found)) < guess / 10:
        guess, again = nearer, _near(tails, level, nearer)
        found = again if again[1] < found[1] else found
    return found


def _near(tails: Tails, level: float, guess: float) -> tuple[float, float]:
    from scipy.optimize import brentq  # slow to import

    if sum(tails(0.0)) <= level:
        return 0.0, 0.0
    low, high = 0.0, guess
    for _ in range(_MOST_DOUBLINGS):
        if tails(high)[0] <= level:
            break
        low, high = high, 2 * high
    else:
        raise _Unknown
    # The tail falls about exponentially, so this is its slope at the percentile.
    slope = (
        level * math.log(max(tails(low)[0], 1.01 * level) / max(tails(high)[0], 1e-3 * level)) / (high - low)
    )
    value = 0.0
    if tails(0.0)[0] > level:
        fine = max(0.01 * tails(high)[1] / slope, 1e-13 * high)
        value = brentq(lambda t: tails(t)[0] - level, low, high, xtol=fine)
    error = 1.3 * (abs(tails(value)[0] - level) + tails(value)[1]) / slope + 4 * _TIE * level / slope
    for _ in range(8):
        earlier, doubt = tails(value - error) if error < value else (1, 0)
        if earlier - doubt > level >= sum(tails(value + error)):
            return value, error
        error *= 1.6
    return _NO_CLAIM
