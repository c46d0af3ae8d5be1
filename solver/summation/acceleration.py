"""The sum of a series and its error: which entry of the epsilon table to believe, and how far."""

import math
from typing import NamedTuple

import numpy as np

from psa_explorer.solver.base.arrays import Flags, Floats, Ints
from psa_explorer.solver.kernels.compiling import inner, kernel
from psa_explorer.solver.summation.epsilon import even_columns, room_for, sums_without_pole
from psa_explorer.solver.summation.series import PowerSeries

# Double-double resolves no higher column of the table.
HIGHEST_COLUMN = 160
# Fewer terms than this after the leading zeros support no claim: the windows below would overlap the first term.
FEWEST_TERMS = 9
# With an error above this share of the value, not even the first digit is known.
NO_DIGIT = 0.25

# The margins were chosen on seeds 0 to 319 of benchmarks/calibration.py.
# docs/background/accuracy.md has the cover on others.
_LAST_EIGHTH_MARGIN, _LAST_QUARTER_MARGIN, _PACE_POWER = 3, 7, 0.85
_ROUNDING_MARGIN, _HIDDEN_TERMS_MARGIN = 4, 12
_FEW_DIGITS_MARGIN, _FEW_DIGITS_POWER, _VANISHING_MARGIN = 30, 1 / 3, 3.0
# One entry in this many is passed over, as the work of a spurious pole.
_OUTLIER_IN = 8

_OVERFLOW = 1e120  # products of larger sums would leave the range of a float
_TWO_ROUNDINGS = 4e-16
_SWAMPED = 1e-6  # the share of the first sums by which rounding may move a later one


@inner
def _diagonal(
    sums: Floats, first: int, last: int, count: int, spare: Floats, even: Floats
) -> tuple[float, int]:
    """Fill `even` with the highest column's entries for the last `count` numbers of terms.

    Gives the median of the latest three, since a spurious pole near θ throws single entries far out; and their end.
    """
    column = min(last - first, HIGHEST_COLUMN) // 2 * 2
    start = max(first, last - count + 1 - column)
    even_columns(sums, start, last, column, spare, even)
    end = last - start
    one, other = even[0, end], even[0, end - 1]
    return max(min(one, other), min(max(one, other), even[0, end - 2])), end


@inner
def _wandering(entries: Floats, end: int, window: int, value: float, outliers: int) -> float:
    """How far the entries up to `end` stray from a value over a window, passing over the worst few."""
    furthest, passed = np.inf, 0
    while passed <= outliers:
        bound, furthest, ties = furthest, 0.0, 1
        for m in range(end - window, end + 1):
            away = abs(entries[m] - value)
            if away != away:
                return np.nan
            if away >= furthest and (away < bound or not passed):
                furthest, ties = away, ties + 1 if away == furthest else 1
        passed += ties
    return furthest


@inner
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


@kernel
def _accelerate(
    data: Floats, thetas: Floats, pole: int, plateau: int, needed: int, gain: float, may_vanish: bool, judged: bool,
    sums: Floats, spare: Floats, even: Floats, found: Floats,
) -> None:  # fmt: skip
    """The rows of `found` get the best value at each θ, its truncation error, its rounding error, and its column."""
    clean, noisy, entries = sums[0, 0], sums[1, 0], even[0]
    for i in range(len(thetas)):
        if thetas[i] == 0:
            found[0, i], found[2, i] = data[0, 0, 0], _ROUNDING_MARGIN * abs(data[1, 0, 0] - data[0, 0, 0])
            continue
        for copy in range(len(data)):
            sums_without_pole(data[copy], thetas[i], pole, sums[copy])
        first, last = 0, len(clean) - 1
        while last > 0 and not abs(clean[last]) < _OVERFLOW:
            last -= 1
        while first < last and clean[first + 1] == 0:
            first += 1
        found[0, i] = clean[last]
        if last < needed or (last - first < FEWEST_TERMS and clean[last] != 0):
            found[1, i] = np.inf
            continue

        # Nothing to accelerate if the last terms no longer move the sum.
        moved = _wandering(clean, last, min(max((last - first) // 4, max(6, plateau)), last), clean[last], 0)
        if moved <= _TWO_ROUNDINGS * abs(clean[last]):
            found[1, i], found[2, i] = (
                _ROUNDING_MARGIN * moved,
                _ROUNDING_MARGIN * abs(noisy[last] - clean[last]),
            )
            continue

        # Once rounding swamps the sums, the highest column must still reach back to the early terms.
        # A far tail's sums start tiny and climb for a long time, so their size is that at the top of the climb.
        top = first + 1
        while top < last and clean[top + 1] / clean[top] >= 1:
            top += 1
        for m in range(max(first + HIGHEST_COLUMN, needed), last):
            if abs(noisy[m] - clean[m]) > _SWAMPED * (abs(clean[top]) + abs(clean[first + 8])):
                last = m
                break
        span = last - first
        least = min(plateau + plateau // 7, 3 * span // 4)  # with room for the entries that are passed over
        longest = min(max(span // 2, max(8, least)), span)
        value, end = _diagonal(sums[0], first, last, longest + 1, spare, even)
        found[0, i], found[1, i], found[3, i] = value, np.inf, min(span, HIGHEST_COLUMN) // 2 * 2
        if not judged:
            continue
        short, middle = (
            min(max(span // 8, max(4, least)), longest),
            min(max(span // 4, max(6, least)), longest),
        )
        eighth = _wandering(entries, end, short, value, short // _OUTLIER_IN)
        quarter = _wandering(entries, end, middle, value, middle // _OUTLIER_IN)
        half = _wandering(entries, end, longest, value, longest // _OUTLIER_IN)
        # The last eighth of the terms may be a plateau. So also take the last quarter, shrunk by the pace.
        pace = quarter / half if quarter < half else 1.0
        truncation = _LAST_EIGHTH_MARGIN * eighth + _LAST_QUARTER_MARGIN * quarter * pace**_PACE_POWER
        perturbed = _diagonal(sums[1], first, last, 3, spare, even)[0]
        rounding = _rounding(value, perturbed, _diagonal(sums[2], first, last, 3, spare, even)[0], gain)
        # An approximant with few digits has not yet found the singularities that matter, and deserves less trust.
        relative = min((truncation + rounding) / max(abs(value), 1e-300), 1.0)
        caution = _VANISHING_MARGIN if may_vanish else 1 + _FEW_DIGITS_MARGIN * relative**_FEW_DIGITS_POWER
        truncation, rounding = caution * truncation, caution * rounding
        if not (may_vanish or truncation + rounding <= NO_DIGIT * abs(value)):
            # No digit is known. "Zero, give or take a little" may still be said if the sums are mere noise, or
            # have all but stopped; not if they are still small only because they have hardly begun.
            largest = noise = 0.0
            for m in range(last + 1):
                largest, noise = max(largest, abs(clean[m])), max(noise, abs(noisy[m] - clean[m]))
            if largest > 100 * noise:
                # After a long climb the highest column can fall back to 0, so the error must reach the sums too.
                from_sums = abs(clean[last] - value) + _ROUNDING_MARGIN * moved
                truncation = np.inf if moved > 0.1 * largest else max(truncation, from_sums)
        found[1, i], found[2, i] = truncation, rounding


class Accelerated(NamedTuple):
    values: Floats
    truncation: Floats
    rounding: Floats
    columns: Ints

    def at(self, where: Flags) -> "Accelerated":
        return Accelerated(*(row[where] for row in self))


def accelerate(
    series: PowerSeries,
    thetas: Floats,
    pole: int,
    plateau: int = 0,
    gain: float = 1e3,
    may_vanish: bool = False,
    judged: bool = True,
    needed: int = 0,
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
    If not `judged`, only the values and the columns are found, in a third of the time. Late terms that rounding has
    swamped are left out, but never those up to `needed`.

    This is the cautious rule. It watches one kind of approximant, and so needs margins that overstate the error
    some hundreds of times. For the measures of a short series, `fitted_error` replaces its truncation error.

    >>> log = PowerSeries.of(np.array([0] + [-((-1) ** k) / k for k in range(1, 21)]))
    >>> found = accelerate(log, np.array([2.0]), pole=0)
    >>> bool(abs(found.values[0] - math.log(3)) < found.truncation[0] < 1e-5)
    True
    """
    if not len(series):
        return Accelerated(thetas * math.nan, thetas + math.inf, 0 * thetas, np.zeros(len(thetas), int))
    found, room = np.zeros((4, len(thetas))), room_for(series)
    _accelerate(
        series.data, np.array(thetas, float), pole, plateau, needed, gain, may_vanish, judged, *room, found
    )
    values, truncation, rounding, columns = found
    return Accelerated(values, truncation, rounding, columns.astype(int))
