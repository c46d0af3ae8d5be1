"""A birth-death process on one queue, decided and solved by its product formula.

With c(n) = departure(n + 1) / arrival(n), the steady state is p(n + 1) = p(n) · load / c(n), if that has a sum.
"""

import math
from collections.abc import Callable, Collection
from functools import cached_property

import numpy as np
from numba import njit

from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.stability.far_states import FarStates, Shell, drift_in_words, tendency

Rates = Callable[[Ints], Floats]

# Every length up to 4096 is examined. Beyond that, lengths 2% apart are, as far as floats hold whole numbers.
_EVERY_LENGTH, _SPACING, _FURTHEST = 4096, 1.02, 10**15
_LONGEST_PERIOD = 10_000
_MOST_STATES = 2**23
# How far the logarithm of the probability must have fallen: out of a float's range; or, if that takes too many
# states, far enough for the eighth moment.
_VANISHED, _NEGLIGIBLE = 750, 100


@njit(cache=True, nogil=True, error_model="numpy")
def running_products(critical: Floats, load: float) -> Floats:
    """The running product of load / critical, scaled so that its greatest value is about 1."""
    mantissas, exponents = np.ones(len(critical) + 1), np.zeros(len(critical) + 1, np.int64)
    highest = 0
    for n in range(len(critical)):
        mantissas[n + 1], exponent = math.frexp(mantissas[n] * (load / critical[n]))
        exponents[n + 1] = exponents[n] + exponent
        highest = max(highest, exponents[n + 1])
    for n in range(len(mantissas)):
        mantissas[n] = math.ldexp(mantissas[n], max(exponents[n] - highest, -2000))
    return mantissas


class OneQueue:
    """`marks` are lengths at which a rate may jump."""

    def __init__(self, arrival: Rates, departure: Rates, marks: Collection[int]) -> None:
        self._arrival, self._departure = arrival, departure
        count = math.ceil(math.log(_FURTHEST / _EVERY_LENGTH, _SPACING))
        near_marks = [mark + step for mark in marks for step in (-2, -1, 0, 1) if 2 <= mark < _FURTHEST]
        spaced = np.geomspace(_EVERY_LENGTH, _FURTHEST, count).astype(np.int64)
        lengths = np.unique(
            np.concatenate([np.arange(_EVERY_LENGTH), spaced, np.array(near_marks, np.int64)])
        )
        critical = self._critical(lengths)
        # Nothing beyond a length that admits nobody counts, and nothing is known beyond an undefined rate.
        last = np.argmax(np.append(~(critical[:-1] < math.inf), True))
        self._ends = bool(critical[last] == math.inf)
        self._lengths = lengths[: last + 1 - int(np.isnan(critical[last]))]
        self._dense = critical[: min(len(self._lengths), _EVERY_LENGTH)]
        # The first length, if any, from which nothing leaves.
        self.stuck = [int(n) + 1 for n in self._lengths[critical[: len(self._lengths)] == 0][:1]]

    @np.errstate(all="ignore")
    def _critical(self, lengths: Ints) -> Floats:
        arrival = self._arrival(lengths)
        return np.where(arrival <= 0, math.inf, np.maximum(self._departure(lengths + 1), 0) / arrival)

    @cached_property
    def _period(self) -> int:
        """The period of rates such as n1 % 3. Stability depends only on their geometric mean over a period."""
        if self._lengths[-1] < _FURTHEST:
            return 1
        far = self._critical(_FURTHEST // 1000 + np.arange(2 * _LONGEST_PERIOD))
        like = np.flatnonzero(np.isclose(far[1:_LONGEST_PERIOD], far[0], rtol=1e-9, atol=0)) + 1
        return next((int(p) for p in like if np.allclose(far[p:], far[:-p], rtol=1e-6, atol=0)), 1)

    @np.errstate(all="ignore")
    def _averaged(self, lengths: Ints) -> Floats:
        if self._period == 1:
            return self._critical(lengths)
        steps = np.arange(self._period)
        return np.array([np.exp(np.log(self._critical(length + steps)).mean()) for length in lengths])

    @cached_property
    def _shell(self) -> Shell:
        lengths = self._lengths[self._lengths % self._period == 0]
        lengths = np.union1d(lengths[lengths < _EVERY_LENGTH], self._lengths[_EVERY_LENGTH:])
        return Shell((0,), lengths.astype(float), self._averaged(lengths))

    @cached_property
    def far_states(self) -> FarStates:
        if self._ends:
            return FarStates([self._shell])
        end = int(self._lengths[-1])
        limit = tendency(self._averaged(np.array([end // 100, end // 10, end])).tolist())
        # At the limit itself the weights go as n^−α, with α = n · log(c(n) / limit): Raabe's test.
        middle = min(10**6, end)
        summable = 0 < limit < math.inf and self._averaged(np.array([middle]))[0] > limit * (
            1 + 1.001 / middle
        )

        lengths = min(10**12, end) + np.arange(self._period)
        with np.errstate(all="ignore"):
            rates = self._arrival(lengths), self._departure(lengths + 1)
            gain, loss = (np.exp(np.log(np.maximum(each, 0)).mean()) for each in rates)

        def evidence(load: float) -> str:
            return drift_in_words("queue 1", lengths[0], load * gain, loss)

        return FarStates([self._shell], limit, limit * (1 + 1e-12) if summable else limit, evidence, (0,))

    @np.errstate(all="ignore")
    def _rest_below(self, load: float, size: int) -> float:
        """A bound on how far the logarithm of the probability rises again after the first `size` lengths."""
        _, lengths, critical = self._shell
        first = max(int(np.searchsorted(lengths, size, "right")) - 1, 0)
        slopes = np.log(load / critical[first:])
        rises = np.maximum(slopes[:-1], slopes[1:]) * np.diff(np.maximum(lengths[first:], size))
        return float(np.nanmax(np.cumsum(rises), initial=0))

    @np.errstate(all="ignore")
    def distribution(self, load: float) -> tuple[Floats, float] | None:
        """The steady state up to where it has vanished, and what lies beyond. None if that is too far out."""
        size, end = 256, int(self._lengths[-1]) + 1
        while True:
            size = min(size, end)
            if size > len(self._dense):
                self._dense = self._critical(np.arange(size))
            critical = self._dense[:size]
            logs = np.cumsum(np.log(load / critical))
            fallen = max(np.nanmax(logs), 0) - logs[-1] - self._rest_below(load, size)
            last = size in (_MOST_STATES, end)
            if fallen > (_NEGLIGIBLE if last else _VANISHED) or (critical == math.inf).any():
                weights = np.trim_zeros(running_products(critical, load), "b")
                return weights / weights.sum(), 1e-35 if fallen < _VANISHED else 1e-300
            if last:
                return None
            size *= 2
