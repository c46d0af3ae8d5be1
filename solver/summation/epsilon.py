"""Wynn's epsilon algorithm, with the pole extrapolation of Blanc 1990, section 4."""

import numpy as np
from numba import njit

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.base.double_double import add, multiply, reciprocal
from psa_explorer.solver.summation.series import Series


@njit(cache=True, nogil=True, error_model="numpy")
def sums_without_pole(data: Floats, theta: float, pole: int) -> Floats:
    """The kernel of `partial_sums`, on and to rows of high and low parts."""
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
def even_columns(sums: Floats, first: int, last: int, column: int) -> Floats:
    """Entry [κ, m − first] is column 2κ from the sums `first` to m.

    The table breaks down where a column has converged exactly. There, and where a column has not begun,
    an entry repeats the column before it.
    """
    n = last - first + 1
    even = np.empty((column // 2 + 1, n))
    columns = np.zeros((3, 2, n))
    for m in range(n):
        columns[0, 0, m], columns[0, 1, m] = sums[0, first + m], sums[1, first + m]
        even[0, m] = sums[0, first + m]
    for k in range(1, column + 1):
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


def partial_sums(series: Series, theta: float, pole: int = 0) -> Floats:
    """The partial sums of (1 − θ)^pole f(θ), each divided by (1 − θ)^pole.

    A mean queue length has a simple pole at the stability limit, θ = 1, and a variance a double one. Their
    coefficients tend to a constant or to a line, and the plain sums creep up ever more slowly as the load rises.
    Taking the pole out amounts to continuing the last coefficients for ever: Blanc 1990, (4.5) and (4.6).

    It is exact once the coefficients are a polynomial in their index of degree below `pole`. A pole that is not
    there does not change the sum, but multiplies the rounding by (1 − θ)^−pole.

    In M/M/1, E[L] = ρ + ρ² + … = 9 at load 0.9:

    >>> mm1 = Series.of(np.array([0.0, 1, 1, 1]))
    >>> partial_sums(mm1, 0.9).round(3).tolist()
    [0.0, 0.9, 1.71, 2.439]
    >>> partial_sums(mm1, 0.9, pole=1).round(3).tolist()
    [0.0, 9.0, 9.0, 9.0]
    """
    return np.asarray(sums_without_pole(series.data[0], float(theta), pole)[0])


def table(series: Series, theta: float, pole: int, column: int) -> Floats:
    """Wynn's epsilon table, up to an even `column`: entry [κ, m] is ε_2κ^(m − 2κ), which ends at term m.

    From the partial sums S_m, with ε_−1^(m) = 0 and ε_0^(m) = S_m, Wynn's rule is (Blanc 1990, (4.1))

        ε_k+1^(m) = ε_k−1^(m+1) + 1 / (ε_k^(m+1) − ε_k^(m)).

    The odd columns are only a means. Column 2κ is the Padé approximant with a denominator of degree κ, so it is
    exact if S_m is the sum plus κ geometric terms, whether those shrink or grow: a divergent series is summed too.

    The rule divides by differences of nearly equal numbers, so each column costs digits; hence double-double.
    A single entry is far out if its approximant has a spurious pole near θ. And entries can agree on a wrong value
    while the series has yet to meet a threshold. `acceleration.accelerate` chooses an entry with these in mind.

    The series of log(1 + θ) diverges at θ = 2, and ten terms still give log 3 = 1.0986:

    >>> log = Series.of(np.array([0] + [-((-1) ** k) / k for k in range(1, 11)]))
    >>> table(log, 2.0, 0, 10)[[0, 1, 5], -1].round(4).tolist()
    [-64.8254, 1.0032, 1.0986]
    """
    sums = sums_without_pole(series.data[0], float(theta), pole)
    first = max(int(np.argmax(sums[0] != 0)) - 1, 0)
    return np.pad(even_columns(sums, first, len(series) - 1, column), ((0, 0), (first, 0)))


def entry(series: Series, theta: float, pole: int, column: int) -> float:
    """The last entry of one column."""
    sums, last = sums_without_pole(series.data[0], float(theta), pole), len(series) - 1
    first = max(int(np.argmax(sums[0] != 0)) - 1, last - column, 0)
    return float(even_columns(sums, first, last, column)[-1, -1])
