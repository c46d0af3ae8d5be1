"""Wynn's epsilon algorithm with the pole extrapolation of Blanc 1990, section 4, and the choice of an entry."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.base.double_double import add, multiply, reciprocal
from psa_explorer.solver.summation.series import Series

HIGHEST_ORDER = 160
# Fewer terms than this after the leading zeros support no claim.
FEWEST_TERMS = 9


@njit(cache=True, nogil=True, error_model="numpy")
def _partial_sums(data: Floats, theta: float, pole: int) -> Floats:
    """(4.5) and (4.6) for any order of pole: the partial sums of (1 − θ)^pole f(θ), over (1 − θ)^pole."""
    sums = data.copy()
    n = sums.shape[1]
    ph, pl = 1.0, 0.0
    for _ in range(pole):
        for m in range(n - 1, 0, -1):
            sums[0, m], sums[1, m] = add(sums[0, m], sums[1, m], -sums[0, m - 1], -sums[1, m - 1])
        ph /= 1 - theta
    sh = sl = 0.0
    for m in range(n):
        th, tl = multiply(sums[0, m], sums[1, m], ph, pl)
        sh, sl = add(sh, sl, th, tl)
        sums[0, m], sums[1, m] = sh, sl
        ph, pl = multiply(ph, pl, theta, 0.0)
    return sums


@njit(cache=True, nogil=True, error_model="numpy")
def _next_column(nh: Floats, nl: Floats, bh: Floats, bl: Floats, ch: Floats, cl: Floats, count: int) -> None:
    """(4.1): the next column from the one before and the current one."""
    for m in range(count):
        dh, dl = add(ch[m + 1], cl[m + 1], -ch[m], -cl[m])
        rh, rl = reciprocal(dh, dl)
        nh[m], nl[m] = add(bh[m + 1], bl[m + 1], rh, rl)


@njit(cache=True, nogil=True, error_model="numpy")
def _table(sums: Floats, first: int, last: int, order: int) -> Floats:
    """Entry [κ, m − first] is column 2κ from the sums `first` to m.

    The table breaks down where a column has converged exactly. There, and where a column has not begun,
    an entry repeats the column before it.
    """
    n = last - first + 1
    even = np.empty((order // 2 + 1, n))
    columns = np.zeros((3, 2, n))
    for m in range(n):
        columns[0, 0, m], columns[0, 1, m] = sums[0, first + m], sums[1, first + m]
        even[0, m] = sums[0, first + m]
    for k in range(1, order + 1):
        new, old, now = k % 3, (k + 1) % 3, (k + 2) % 3
        _next_column(
            columns[new, 0],
            columns[new, 1],
            columns[old, 0],
            columns[old, 1],
            columns[now, 0],
            columns[now, 1],
            n - k,
        )
        if k % 2 == 0:
            entries, before, row = columns[new, 0], even[k // 2 - 1], even[k // 2]
            for m in range(min(k, n)):
                row[m] = before[m]
            for m in range(n - k):
                row[m + k] = entries[m] if abs(entries[m]) < np.inf else before[m + k]
    return even


@njit(cache=True, nogil=True)
def _diagonal(sums: Floats, first: int, last: int, count: int) -> Floats:
    """The highest column's entries for the last `count` numbers of terms, latest first."""
    order = min(last - first, HIGHEST_ORDER) // 2 * 2
    even = _table(sums, max(first, last - count + 1 - order), last, order)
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
    for _ in range(min(window, len(away) - 1) // 8):
        away[np.argmax(away)] = 0
    return away.max()


@njit(cache=True, nogil=True, error_model="numpy")
def _rounding(value: float, shaken: float, jolted: float, jolt: float) -> float:
    """Once rounding hides the later terms the table stands still, which looks like convergence.

    A shake then changes little, since it hides the same terms. The far harder jolt hides a few more, and moves the
    value by less than in proportion: the less, the more it counts.
    """
    far = abs(jolted - value)
    near = max(abs(shaken - value), far / jolt)
    if not near < far:
        return 16 * near
    return 4 * near + 12 * math.sqrt(far * near) * (1 - math.log(far / near) / math.log(jolt))


@njit(cache=True, nogil=True, error_model="numpy")
def _settle(
    data: Floats, theta: float, pole: int, gap: int, jolt: float, may_vanish: bool
) -> tuple[float, float, float, int]:
    """The best value at θ, its truncation error, its rounding error, and its column.

    docs/accuracy.md explains the rule, and gives the coverage that its constants reach.
    """
    if theta == 0:
        return data[0, 0, 0], 0.0, 4 * abs(data[1, 0, 0] - data[0, 0, 0]), 0
    sums = [_partial_sums(copy, theta, pole) for copy in data]
    clean, last = sums[0][0], data.shape[2] - 1
    while last > 0 and not abs(clean[last]) < 1e120:
        last -= 1
    first = 0
    while first < last and clean[first + 1] == 0:
        first += 1
    if last - first < FEWEST_TERMS and clean[last] != 0:
        return clean[last], np.inf, 0.0, 0

    # Nothing to accelerate if the last terms no longer move the sum.
    moved = np.abs(clean[max(0, last - max((last - first) // 4, 6, gap)) : last + 1] - clean[last]).max()
    if moved <= 4e-16 * abs(clean[last]):
        return clean[last], 4 * moved, 4 * abs(sums[1][0, last] - clean[last]), 0

    # Once rounding swamps the sums, the highest column must still reach back to the early terms.
    for m in range(first + HIGHEST_ORDER, last):
        if abs(sums[1][0, m] - clean[m]) > 1e-6 * (abs(clean[first + 1]) + abs(clean[first + 8])):
            last = m
            break
    span = last - first
    lull = min(gap + gap // 7, 3 * span // 4)  # with room for the entries that are passed over
    entries = _diagonal(sums[0], first, last, min(max(span // 2, 8, lull), span) + 1)
    value = _middle(entries)
    eighth = _wandering(entries, value, max(span // 8, 4, lull))
    quarter = _wandering(entries, value, max(span // 4, 6, lull))
    half = _wandering(entries, value, len(entries) - 1)
    # The last eighth of the terms may be a lull. So also take the last quarter, shrunk by the pace of convergence.
    truncation = 3 * eighth + 7 * quarter * (quarter / half if quarter < half else 1.0) ** 0.85
    shaken, jolted = _middle(_diagonal(sums[1], first, last, 3)), _middle(_diagonal(sums[2], first, last, 3))
    rounding = _rounding(value, shaken, jolted, jolt)
    # An approximant with few digits has not yet found the singularities that matter, and deserves less trust.
    caution = (
        3.0 if may_vanish else 1 + 30 * min((truncation + rounding) / max(abs(value), 1e-300), 1.0) ** (1 / 3)
    )
    truncation, rounding = caution * truncation, caution * rounding
    if not (may_vanish or truncation + rounding <= 0.25 * abs(value)):
        # No digit is known. "Zero, give or take a little" may still be said if the sums are mere noise, or
        # have all but stopped; not if they are still small only because they have hardly begun.
        largest = np.abs(clean[: last + 1]).max()
        if moved > 0.1 * largest and largest > 100 * np.abs(sums[1][0, : last + 1] - clean[: last + 1]).max():
            truncation = np.inf
    return value, truncation, rounding, min(span, HIGHEST_ORDER) // 2 * 2


@njit(cache=True, nogil=True)
def _settle_all(data: Floats, thetas: Floats, pole: int, gap: int, jolt: float, may_vanish: bool) -> Floats:
    found = np.empty((4, len(thetas)))
    for i, theta in enumerate(thetas):
        found[0, i], found[1, i], found[2, i], found[3, i] = _settle(data, theta, pole, gap, jolt, may_vanish)
    return found


class Settled(NamedTuple):
    values: Floats
    truncation: Floats
    rounding: Floats
    orders: Ints


def settle(
    series: Series, thetas: Floats, pole: int, gap: int = 0, jolt: float = 1e3, may_vanish: bool = False
) -> Settled:
    """The limit of the series at each θ. `gap` is the most terms that can pass with nothing new, and `jolt` is
    how many times harder the second copy was hit than the first. `may_vanish` is for limits that may well be 0."""
    if not len(series):
        return Settled(thetas * math.nan, thetas + math.inf, 0 * thetas, np.zeros(len(thetas), int))
    values, truncation, rounding, orders = _settle_all(
        series.data, np.array(thetas, float), pole, gap, jolt, may_vanish
    )
    return Settled(values, truncation, rounding, orders.astype(int))


def partial_sums(series: Series, theta: float) -> Floats:
    return np.asarray(_partial_sums(series.data[0], float(theta), 0)[0])


def table(series: Series, theta: float, pole: int, order: int) -> Floats:
    """Entry [κ, m] is ε_2κ^(m − 2κ), for the columns up to `order`."""
    sums = _partial_sums(series.data[0], float(theta), pole)
    first = max(int(np.argmax(sums[0] != 0)) - 1, 0)
    return np.pad(_table(sums, first, len(series) - 1, order), ((0, 0), (first, 0)))


def entry(series: Series, theta: float, pole: int, order: int) -> float:
    """The last entry of one column."""
    sums, last = _partial_sums(series.data[0], float(theta), pole), len(series) - 1
    first = max(int(np.argmax(sums[0] != 0)) - 1, last - order, 0)
    return float(_table(sums, first, last, order)[-1, -1])
