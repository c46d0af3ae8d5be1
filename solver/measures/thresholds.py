"""Find where a measure's weight last changes its form, by evaluating the weight itself.

A series of M terms has seen only the states of order up to M. In M/M/1 the weight of P[W>200] is 0 for the first
100 customers or so and 1 from about 300 on, so a series of 40 terms cannot tell this measure from the constant 0.
The last place at which a weight does something new is its *threshold*. No measure has to state it.
"""

import functools
import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.expressions.thresholds import FURTHEST_THRESHOLD

# A weight is evaluated at every count up to the first figure, and then at counts further and further apart.
_EVERY_COUNT = 256
_SPACED = np.unique(np.append(np.geomspace(_EVERY_COUNT, 1e6, 80), np.geomspace(1e6, 1e15, 30)).round())
# A change smaller than this share of the weight may be the rounding of a special function.
_NOISE = 1e-12


@functools.lru_cache(256)
def probed_counts(marks: Collection[int] = ()) -> Floats:
    """`marks` are the numbers in an expression. A test such as L == 500 shows only at or beside one of them."""
    beside = [mark + step for mark in marks for step in (-1, 0, 1, 2) if 0 < mark < _SPACED[-1]]
    every = np.arange(FURTHEST_THRESHOLD if marks else _EVERY_COUNT)
    return np.unique(np.concatenate([every, _SPACED, beside]))


def _degree(counts: Floats, values: Floats) -> int:
    """The power of the count at which the values grow in the end."""
    near, far = abs(values[[-8, -1]])
    if not 0 < near < far:
        return 0
    return min(math.ceil(math.log(far / near) / math.log(counts[-1] / counts[-8]) - 0.01), 20)


@np.errstate(all="ignore")
def last_threshold(counts: Floats, values: Floats) -> float:
    """The count from which the values go on smoothly. Values that are not finite are passed over.

    Take differences once or twice more often than the degree of growth. For a polynomial nothing is left, and for
    a smooth function such as 1/(1 + n) what is left only shrinks. At a jump, a kink or a bend it grows again.

    >>> n = probed_counts()
    >>> [last_threshold(n, values) for values in (n**2, 1.0 * (n > 40), abs(n - 99), 1 / (1 + n))]
    [0.0, 41.0, 99.0, 2.0]
    """
    known = np.isfinite(values)
    counts, differences, last = counts[known], values[known], 0
    if len(counts) < 30:
        return math.inf
    noise, degree = _NOISE * abs(differences) + 1e-290, _degree(counts, differences)
    for k in range(1, degree + 3):
        widths = counts[k:] - counts[:-k]
        differences, noise = np.diff(differences) / widths, (noise[1:] + noise[:-1]) / widths
        if k > degree and len(visible := np.flatnonzero(abs(differences) > noise)):
            growing = np.flatnonzero(np.diff(abs(differences)) > noise[1:] + noise[:-1]) + 1
            last = max(last, min(visible[-1] + 1, growing.max(initial=0) + k))
    return float(counts[last])


@dataclass(frozen=True, eq=False)
class WeightProfile:
    """A weight, evaluated from 0 to far beyond the reach of any series."""

    counts: Floats
    values: Floats

    @functools.cached_property
    def threshold(self) -> float:
        """A weight that is 0 wherever it was evaluated may still have a spike in between."""
        return last_threshold(self.counts, self.values) if self.values.any() else math.inf

    @np.errstate(all="ignore")
    def size(self, reach: float, since: float | None = None) -> float:
        """How large the weight gets, or how far it moves after the count `since`.

        A growing weight is scaled back to the count `reach`, since little probability lies far beyond that.
        """
        if not self.values.any():
            return 1.0
        known = np.isfinite(self.values)
        counts, values = self.counts[known], self.values[known]
        growth = np.maximum(counts / max(reach, 1), 1) ** _degree(counts, values)
        if since is None:
            return float((abs(values) / growth).max())
        first = int(np.searchsorted(counts, since, "right")) - 1
        return float((abs(values - values[first]) / growth)[first:].max())


@np.errstate(all="ignore")
def profile(weight: Callable[[Floats], Any], marks: tuple[int, ...] = ()) -> WeightProfile:
    return _profile(np.asarray(weight(probed_counts(marks)), float).tobytes(), marks)


@functools.lru_cache(256)
def _profile(values: bytes, marks: tuple[int, ...]) -> WeightProfile:
    """Most models use the same few weights, so each is examined once."""
    return WeightProfile(probed_counts(marks), np.frombuffer(values))
