"""Wynn's epsilon algorithm, with the pole extrapolation of Blanc 1990, section 4."""

import numpy as np

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.kernels.compiling import inner, kernel
from psa_explorer.solver.kernels.double_double import add, multiply, reciprocal
from psa_explorer.solver.summation.series import PowerSeries


@kernel
def sums_without_pole(data: Floats, theta: float, pole: int, sums: Floats) -> None:
    """The kernel of `partial_sums`, from and to rows of high and low parts."""
    n = sums.shape[1]
    for m in range(n):
        sums[0, m], sums[1, m] = data[0, m], data[1, m]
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


@inner
def _next_column(nh: Floats, nl: Floats, bh: Floats, bl: Floats, ch: Floats, cl: Floats, count: int) -> None:
    """(4.1): the next column from the one before and the current one."""
    for m in range(count):
        dh, dl = add(ch[m + 1], cl[m + 1], -ch[m], -cl[m])
        rh, rl = reciprocal(dh, dl)
        nh[m], nl[m] = add(bh[m + 1], bl[m + 1], rh, rl)


@kernel
def even_columns(sums: Floats, first: int, last: int, column: int, spare: Floats, even: Floats) -> None:
    """Entry [κ, m − first] of `even` is column 2κ from the sums `first` to m. Its last row ends as `column`.

    The table breaks down where a column has converged exactly. There, and where a column has not begun,
    an entry repeats the column before it. `spare` is six rows to work in.
    """
    n = last - first + 1
    for m in range(n):
        spare[0, m] = even[0, m] = sums[0, first + m]
        spare[1, m], spare[4, m], spare[5, m] = sums[1, first + m], 0.0, 0.0
    row = 0
    for k in range(1, column + 1):
        new, old, now = k % 3 * 2, (k + 1) % 3 * 2, (k + 2) % 3 * 2
        _next_column(
            spare[new], spare[new + 1], spare[old], spare[old + 1], spare[now], spare[now + 1], n - k
        )
        if k % 2 == 0:
            if row + 1 < len(even):
                row += 1
                for m in range(n):
                    even[row, m] = even[row - 1, m]
            entries, kept = spare[new], even[row, k:]
            for m in range(n - k):
                kept[m] = entries[m] if abs(entries[m]) < np.inf else kept[m]


def room_for(series: PowerSeries) -> tuple[Floats, Floats, Floats]:
    """For a kernel to work in: three sets of sums, and the `spare` and one row of `even` for `even_columns`."""
    return np.empty((3, 2, len(series))), np.empty((6, len(series))), np.empty((1, len(series)))


def _sums(series: PowerSeries, theta: float, pole: int) -> Floats:
    sums = np.empty((2, len(series)))
    sums_without_pole(series.data[0], float(theta), pole, sums)
    return sums


def partial_sums(series: PowerSeries, theta: float, pole: int = 0) -> Floats:
    """The partial sums of (1 − θ)^pole f(θ), each divided by (1 − θ)^pole.

    A mean queue length has a simple pole at the stability limit, θ = 1, and a variance a double one. Their
    coefficients tend to a constant or to a line, and the plain sums creep up ever more slowly as the load rises.
    Taking the pole out amounts to continuing the last coefficients for ever: Blanc 1990, (4.5) and (4.6).

    It is exact once the coefficients are a polynomial in their index of degree below `pole`. A pole that is not
    there does not change the sum, but multiplies the rounding by (1 − θ)^−pole.

    In M/M/1, E[L] = ρ + ρ² + … = 9 at load 0.9:

    >>> mm1 = PowerSeries.of(np.array([0.0, 1, 1, 1]))
    >>> partial_sums(mm1, 0.9).round(3).tolist()
    [0.0, 0.9, 1.71, 2.439]
    >>> partial_sums(mm1, 0.9, pole=1).round(3).tolist()
    [0.0, 9.0, 9.0, 9.0]
    """
    return np.asarray(_sums(series, theta, pole)[0])


def table(series: PowerSeries, theta: float, pole: int, column: int) -> Floats:
    """Wynn's epsilon table, up to an even `column`: entry [κ, m] is ε_2κ^(m − 2κ), which ends at term m.

    From the partial sums S_m, with ε_−1^(m) = 0 and ε_0^(m) = S_m, Wynn's rule is (Blanc 1990, (4.1))

        ε_k+1^(m) = ε_k−1^(m+1) + 1 / (ε_k^(m+1) − ε_k^(m)).

    The odd columns are only a means. Column 2κ is the Padé approximant with a denominator of degree κ, so it is
    exact if S_m is the sum plus κ geometric terms, whether those shrink or grow: a divergent series is summed too.

    The rule divides by differences of nearly equal numbers, so each column costs digits; hence double-double.
    A single entry is far out if its approximant has a spurious pole near θ. And entries can agree on a wrong value
    while the series has yet to meet a threshold. `acceleration.accelerate` chooses an entry with these in mind.

    The series of log(1 + θ) diverges at θ = 2, and ten terms still give log 3 = 1.0986:

    >>> log = PowerSeries.of(np.array([0] + [-((-1) ** k) / k for k in range(1, 11)]))
    >>> table(log, 2.0, 0, 10)[[0, 1, 5], -1].round(4).tolist()
    [-64.8254, 1.0032, 1.0986]
    """
    sums = _sums(series, theta, pole)
    first = max(int(np.argmax(sums[0] != 0)) - 1, 0)
    even = np.empty((column // 2 + 1, len(series) - first))
    even_columns(sums, first, len(series) - 1, column, np.empty((6, len(series))), even)
    return np.hstack([np.zeros((len(even), first)), even])


@kernel
def _last_entries(
    data: Floats, thetas: Floats, pole: int, column: int, sums: Floats, spare: Floats, even: Floats, found: Floats
) -> None:  # fmt: skip
    last = data.shape[1] - 1
    for i in range(len(thetas)):
        sums_without_pole(data, thetas[i], pole, sums[0])
        first = 0
        while first < last and (first < last - column or sums[0, 0, first] == sums[0, 0, first + 1] == 0):
            first += 1
        even_columns(sums[0], first, last, column, spare, even)
        found[i] = even[0, last - first]


def last_entries(series: PowerSeries, thetas: Floats, pole: int, column: int) -> Floats:
    """The last entry of one column, at each θ."""
    found = np.full(len(thetas), np.nan)
    if len(series):
        _last_entries(series.data[0], np.array(thetas, float), pole, column, *room_for(series), found)
    return found
