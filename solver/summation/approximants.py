"""Three kinds of Padé approximant from the same terms, and how far they scatter."""

import numpy as np

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.kernels.compiling import kernel
from psa_explorer.solver.kernels.double_double import add, multiply, reciprocal
from psa_explorer.solver.summation.acceleration import HIGHEST_COLUMN
from psa_explorer.solver.summation.epsilon import even_columns, room_for, sums_without_pole
from psa_explorer.solver.summation.series import PowerSeries

KINDS = ("diagonal", "added pole", "added zero")
# Each kind is followed back over this many terms.
WINDOW = 8
# θ over the place of the added pole or zero, where that cannot be 1. Of 0.5, 0.75 and 0.9 it covered most networks.
_RATIO_PAST_ONE = 0.9
# The bounds of a relative distance: a float resolves no less, and more says nothing new.
_LEAST, _MOST = 1e-16, 10.0


@kernel
def _fill(
    found: Floats,
    data: Floats,
    thetas: Floats,
    pole: int,
    first: int,
    sums: Floats,
    spare: Floats,
    even: Floats,
) -> None:
    """From the sums S_m come (S_m − r S_m−1)/(1 − r), and its inverse T_m = r T_m−1 + (1 − r) S_m."""
    last = data.shape[1] - 1
    column = min(last - first, HIGHEST_COLUMN) // 2 * 2
    start = max(first, last - found.shape[2] + 1 - column)
    for i in range(len(thetas)):
        sums_without_pole(data, thetas[i], pole, sums[0])
        ratio = thetas[i] if thetas[i] < 1 else _RATIO_PAST_ONE
        rest_h, rest_l = add(1.0, 0.0, -ratio, 0.0)
        over_h, over_l = reciprocal(rest_h, rest_l)
        sh = sl = th = tl = 0.0
        for m in range(last + 1):
            ph, pl = multiply(sh, sl, -ratio, 0.0)
            sh, sl = sums[0, 0, m], sums[0, 1, m]
            ph, pl = add(sh, sl, ph, pl)
            sums[1, 0, m], sums[1, 1, m] = multiply(ph, pl, over_h, over_l)
            ph, pl = multiply(sh, sl, rest_h, rest_l)
            th, tl = multiply(th, tl, ratio, 0.0)
            th, tl = add(th, tl, ph, pl)
            sums[2, 0, m], sums[2, 1, m] = th, tl
        for kind in range(len(sums)):
            even_columns(sums[kind], start, last, column, spare, even)
            for back in range(found.shape[2]):
                found[i, kind, back] = even[0, max(last - start - back, 0)]


def useful_terms(series: PowerSeries) -> int:
    """The number of terms after the leading zeros."""
    return len(series) - max(int((series.coefficients != 0).argmax()), 1) if len(series) else 0


def approximants(series: PowerSeries, thetas: Floats, pole: int, count: int = WINDOW) -> Floats:
    """Entry [i, kind, b]: that kind's highest approximant at θ_i, without the last b terms.

    The first kind is the diagonal of the epsilon table, which gives the value. The others are the diagonals for
    (1 − θ) f(θ) and for f(θ)/(1 − θ), with that factor taken off again: approximants that are made to have one more
    pole at 1, or a zero there. A series that is summed at θ ≥ 1 gets them a little further out.

    All three tend to f, but each spends its free poles differently. So when one stands still by chance, the
    others seldom stand still at the same value. For a rational function of low degree all are exact.

    >>> log = PowerSeries.of(np.array([0] + [-((-1) ** k) / k for k in range(1, 9)]))
    >>> approximants(log, np.array([0.9]), pole=0, count=1).ravel().round(5).tolist()  # log 1.9 = 0.64185
    [0.64185, 0.64181, 0.64182]
    """
    found = np.empty((len(thetas), len(KINDS), count))
    first, room = len(series) - 1 - useful_terms(series), room_for(series)
    _fill(found, series.data[0], np.array(thetas, float), pole, first, *room)
    return found


def relative(distances: Floats, values: Floats) -> Floats:
    """Distances relative to the values, kept within bounds. A distance that is not a number counts as large."""
    with np.errstate(all="ignore"):
        return np.maximum(np.fmin(abs(distances / values), _MOST), _LEAST)


def scatter(found: Floats, values: Floats, count: int) -> Floats:
    """How far the approximants of the last `count` terms lie from the values, as a share of those.

    The furthest quarter is passed over, as the work of spurious poles.
    """
    centres = values[:, None]
    away = relative(found[:, :, :count].reshape(len(values), -1) - centres, centres)
    away.sort()
    return away[:, -1 - away.shape[1] // 4]
