"""Wynn's epsilon algorithm with the pole extrapolation of Blanc 1990, section 4, and the choice of an entry."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from solver.double_double import add, multiply, reciprocal
from solver.rule import Floats, Ints
from solver.series import Series

HIGHEST_ORDER = 160
# Fewer terms than this after the leading zeros support no claim.
FEWEST_TERMS = 9
# How far the truth may lie beyond the wandering that was seen, and beyond the shaken copies. docs/accuracy.md
# gives the coverage that these reach.
_TRUNCATION_MARGIN = 10.0
_ROUNDING_MARGIN = 4.0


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
def _ranked(values: Floats, rank: int) -> float:
    """The value with `rank` others above it. NaN counts as large."""
    for value in values:
        above = ties = 0
        for other in values:
            above += not other <= value
            ties += other == value
        if above <= rank < above + ties:
            return value
    return np.inf


@njit(cache=True, nogil=True, error_model="numpy")
def _settle(data: Floats, theta: float, pole: int, gap: int) -> tuple[float, float, float, int]:
    """The best value at θ, its truncation error, its rounding error, and its column."""
    copies, n = len(data), data.shape[2]
    sums = [_partial_sums(data[c], theta, pole) for c in range(copies)]
    clean = sums[0]
    last = n - 1
    if theta == 0:
        return clean[0, 0], 0.0, _ROUNDING_MARGIN * max([abs(copy[0, 0] - clean[0, 0]) for copy in sums]), 0
    while last > 0 and not abs(clean[0, last]) < 1e120:
        last -= 1
    first = 0
    while first < last and clean[0, first + 1] == 0:
        first += 1
    if last - first < FEWEST_TERMS and clean[0, last] != 0:
        return clean[0, last], np.inf, 0.0, 0

    # Nothing to accelerate if the last terms no longer move the sum.
    moved = 0.0
    for m in range(max(0, last - max((last - first) // 4, 6, gap)), last):
        moved = max(moved, abs(clean[0, m] - clean[0, last]))
    if moved <= 4e-16 * abs(clean[0, last]):
        rounding = 0.0
        for c in range(1, copies):
            rounding = max(rounding, abs(sums[c][0, last] - clean[0, last]))
        return clean[0, last], _TRUNCATION_MARGIN * moved, _ROUNDING_MARGIN * rounding, 0

    # Once rounding swamps the sums, only the columns that reach back to the early terms are of use.
    for m in range(first + HIGHEST_ORDER, last):
        if abs(sums[1][0, m] - clean[0, m]) > 1e-3 * abs(clean[0, first + 1]) + 1e-3 * abs(
            clean[0, first + 8]
        ):
            last = m
            break
    span = last - first
    window = min(max(span // 4, 6, gap), span)
    order = min(span, HIGHEST_ORDER) // 2 * 2
    start = max(first, last - window - order)
    tables = [
        _table(sums[c], start if c == 0 else max(first, last - 2 - order), last, order) for c in range(copies)
    ]

    # Follow rays through the table: at each term, the column that uses a fixed share of the terms so far.
    best = (np.nan, np.inf, 0.0, 0)
    values, errors = np.empty(4), np.empty(4)
    ray = np.empty(window + 1)
    for thirds in range(4):
        for c in range(copies):
            for back in range(window + 1 if c == 0 else 3):
                column = min(span - back, HIGHEST_ORDER) * thirds // 6
                ray[back] = tables[c][column, tables[c].shape[1] - 1 - back]
            # A spurious pole near θ throws single entries far out: take a median, and pass over the worst.
            middle = _ranked(ray[:3], 1)
            if c == 0:
                value, rounding = middle, 0.0
                truncation = _TRUNCATION_MARGIN * _ranked(np.abs(ray - value), window // 8)
            else:
                rounding = max(rounding, _ROUNDING_MARGIN * abs(middle - value))
        values[thirds], errors[thirds] = value, truncation + rounding
        if errors[thirds] < best[1] + best[2]:
            best = (value, truncation, rounding, min(span, HIGHEST_ORDER) * thirds // 6 * 2)
    value, truncation, rounding, column = best
    for thirds in range(4):
        if abs(values[thirds] - value) > errors[thirds] + truncation + rounding:  # both claims cannot hold
            truncation = abs(values[thirds] - value) + errors[thirds]
    return value, truncation, rounding, column


@njit(cache=True, nogil=True)
def _settle_all(data: Floats, thetas: Floats, pole: int, gap: int) -> Floats:
    found = np.empty((4, len(thetas)))
    for i, theta in enumerate(thetas):
        found[0, i], found[1, i], found[2, i], found[3, i] = _settle(data, theta, pole, gap)
    return found


class Settled(NamedTuple):
    values: Floats
    truncation: Floats
    rounding: Floats
    orders: Ints


def settle(series: Series, thetas: Floats, pole: int, gap: int = 0) -> Settled:
    """The limit of the series at each θ. `gap` is the most terms that can pass with nothing new."""
    if not len(series):
        return Settled(thetas * math.nan, thetas + math.inf, 0 * thetas, np.zeros(len(thetas), int))
    values, truncation, rounding, orders = _settle_all(series.data, np.array(thetas, float), pole, gap)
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
