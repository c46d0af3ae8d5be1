"""The sum of a series and its error: which entry of the epsilon table to believe, and how far."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from psa_explorer.solver.base.arrays import Flags, Floats, Ints
from psa_explorer.solver.summation.epsilon import even_columns, sums_without_pole
from psa_explorer.solver.summation.series import Series

# Double-double resolves no higher column of the table.
HIGHEST_COLUMN = 160
# Fewer terms than this after the leading zeros support no claim: the windows below would overlap the first term.
FEWEST_TERMS = 9
# With an error above this share of the value, not even the first digit is known.
NO_DIGIT = 0.25

# The margins were chosen on seeds 0 to 319 of benchmarks/calibration.py; docs/accuracy.md has the cover on others.
_LAST_EIGHTH_MARGIN, _LAST_QUARTER_MARGIN, _PACE_POWER = 3, 7, 0.85
_ROUNDING_MARGIN, _HIDDEN_TERMS_MARGIN = 4, 12
_FEW_DIGITS_MARGIN, _FEW_DIGITS_POWER, _VANISHING_MARGIN = 30, 1 / 3, 3.0
# One entry in this many is passed over, as the work of a spurious pole.
_OUTLIER_IN = 8

_OVERFLOW = 1e120  # products of larger sums would leave the range of a float
_TWO_ROUNDINGS = 4e-16
_SWAMPED = 1e-6  # the share of the first sums by which rounding may move a later one


@njit(cache=True, nogil=True)
def _diagonal(sums: Floats, first: int, last: int, count: int) -> Floats:
    """The highest column's entries for the last `count` numbers of terms, latest first."""
    column = min(last - first, HIGHEST_COLUMN) // 2 * 2
    even = even_columns(sums, max(first, last - count + 1 - column), last, column)
    entries = np.empty(count)
    for back in range(count):
        entries[back] = even[-1, even.shape[1] - 1 - back]
    return entries


@njit(cache=True, nogil=True)
def _middle(entries: Floats) -> float:
    """The median of the latest three, since a spurious pole near θ throws single entries far out."""
    return max(min(entries[0], entries[1]), min(max(entries[0], entries[1]), entries[2]))


@njit(cache=True, nogil=True)
def _wandering(entries: Floats, value: float, window: int) -> float:
    """How far the entries stray over the last terms, passing over the worst one in eight."""
    away = np.abs(entries[: window + 1] - value)
    for _ in range(min(window, len(away) - 1) // _OUTLIER_IN):
        away[np.argmax(away)] = 0
    return away.max()


@njit(cache=True, nogil=True, error_model="numpy")
def _rounding(value: float, perturbed: float, amplified: float, gain: float) -> float:
    """Once rounding hides the later terms the table stands still, which looks like convergence.

    A perturbation then changes little, since it hides the same terms. Amplified `gain` times it hides a few more,
    and moves the value by less than in proportion: the less, the more it counts.
    """
    far = abs(amplified - value)
    near = max(abs(perturbed - value), far / gain)
    if not near < far:
        return (_ROUNDING_MARGIN + _HIDDEN_TERMS_MARGIN) * near
    shortfall = 1 - math.log(far / near) / math.log(gain)
    return _ROUNDING_MARGIN * near + _HIDDEN_TERMS_MARGIN * math.sqrt(far * near) * shortfall


@njit(cache=True, nogil=True, error_model="numpy")
def _accelerate(
    data: Floats, theta: float, pole: int, plateau: int, gain: float, may_vanish: bool
) -> tuple[float, float, float, int]:
    """The best value at θ, its truncation error, its rounding error, and its column."""
    if theta == 0:
        return data[0, 0, 0], 0.0, _ROUNDING_MARGIN * abs(data[1, 0, 0] - data[0, 0, 0]), 0
    sums = [sums_without_pole(copy, theta, pole) for copy in data]
    clean, last = sums[0][0], data.shape[2] - 1
    while last > 0 and not abs(clean[last]) < _OVERFLOW:
        last -= 1
    first = 0
    while first < last and clean[first + 1] == 0:
        first += 1
    if last - first < FEWEST_TERMS and clean[last] != 0:
        return clean[last], np.inf, 0.0, 0

    # Nothing to accelerate if the last terms no longer move the sum.
    moved = np.abs(clean[max(0, last - max((last - first) // 4, 6, plateau)) : last + 1] - clean[last]).max()
    if moved <= _TWO_ROUNDINGS * abs(clean[last]):
        return (
            clean[last],
            _ROUNDING_MARGIN * moved,
            _ROUNDING_MARGIN * abs(sums[1][0, last] - clean[last]),
            0,
        )

    # Once rounding swamps the sums, the highest column must still reach back to the early terms.
    for m in range(first + HIGHEST_COLUMN, last):
        if abs(sums[1][0, m] - clean[m]) > _SWAMPED * (abs(clean[first + 1]) + abs(clean[first + 8])):
            last = m
            break
    span = last - first
    least = min(plateau + plateau // 7, 3 * span // 4)  # with room for the entries that are passed over
    entries = _diagonal(sums[0], first, last, min(max(span // 2, 8, least), span) + 1)
    value = _middle(entries)
    eighth = _wandering(entries, value, max(span // 8, 4, least))
    quarter = _wandering(entries, value, max(span // 4, 6, least))
    half = _wandering(entries, value, len(entries) - 1)
    # The last eighth of the terms may be a plateau. So also take the last quarter, shrunk by the pace of convergence.
    pace = quarter / half if quarter < half else 1.0
    truncation = _LAST_EIGHTH_MARGIN * eighth + _LAST_QUARTER_MARGIN * quarter * pace**_PACE_POWER
    perturbed, amplified = (
        _middle(_diagonal(sums[1], first, last, 3)),
        _middle(_diagonal(sums[2], first, last, 3)),
    )
    rounding = _rounding(value, perturbed, amplified, gain)
    # An approximant with few digits has not yet found the singularities that matter, and deserves less trust.
    relative = min((truncation + rounding) / max(abs(value), 1e-300), 1.0)
    caution = _VANISHING_MARGIN if may_vanish else 1 + _FEW_DIGITS_MARGIN * relative**_FEW_DIGITS_POWER
    truncation, rounding = caution * truncation, caution * rounding
    if not (may_vanish or truncation + rounding <= NO_DIGIT * abs(value)):
        # No digit is known. "Zero, give or take a little" may still be said if the sums are mere noise, or
        # have all but stopped; not if they are still small only because they have hardly begun.
        largest = np.abs(clean[: last + 1]).max()
        if moved > 0.1 * largest and largest > 100 * np.abs(sums[1][0, : last + 1] - clean[: last + 1]).max():
            truncation = np.inf
    return value, truncation, rounding, min(span, HIGHEST_COLUMN) // 2 * 2


@njit(cache=True, nogil=True)
def _accelerate_all(
    data: Floats, thetas: Floats, pole: int, plateau: int, gain: float, may_vanish: bool
) -> Floats:
    found = np.empty((4, len(thetas)))
    for i, theta in enumerate(thetas):
        found[0, i], found[1, i], found[2, i], found[3, i] = _accelerate(
            data, theta, pole, plateau, gain, may_vanish
        )
    return found


class Accelerated(NamedTuple):
    values: Floats
    truncation: Floats
    rounding: Floats
    columns: Ints

    def at(self, where: Flags) -> "Accelerated":
        return Accelerated(*(row[where] for row in self))


def accelerate(
    series: Series, thetas: Floats, pole: int, plateau: int = 0, gain: float = 1e3, may_vanish: bool = False
) -> Accelerated:
    """The sum of the series at each θ, with an estimate of its error.

    The value is the median of the last three entries in the highest column of the epsilon table. With R(f) for how
    far that column's entries strayed from it over the last fraction f of the terms, the truncation error is

        3 R(1/8) + 7 R(1/4) (R(1/4) / R(1/2))^0.85,

    raised by up to 31 times if few digits are known. The rounding error is how far the series' perturbed copies
    end from it; `gain` says how many times harder the second was perturbed than the first.

    For a rational function of low degree the value is exact, and the error is rounding alone. Otherwise the error
    is an estimate and no bound. It fails if the entries stand still before the series has shown all that it holds,
    so `plateau` must give the most terms that can pass with nothing new. `may_vanish` is for sums that may be 0.

    This is the cautious rule. It watches one kind of approximant, and so needs margins that overstate the error
    some hundreds of times. For the measures of a short series, `fitted_error` replaces its truncation error.

    >>> log = Series.of(np.array([0] + [-((-1) ** k) / k for k in range(1, 21)]))
    >>> found = accelerate(log, np.array([2.0]), pole=0)
    >>> bool(abs(found.values[0] - math.log(3)) < found.truncation[0] < 1e-5)
    True
    """
    if not len(series):
        return Accelerated(thetas * math.nan, thetas + math.inf, 0 * thetas, np.zeros(len(thetas), int))
    values, truncation, rounding, columns = _accelerate_all(
        series.data, np.array(thetas, float), pole, plateau, gain, may_vanish
    )
    return Accelerated(values, truncation, rounding, columns.astype(int))
