"""The power-series algorithm, for every model.

With x = aθ/(1 − bθ), let U_r be the θ^r coefficient of the distribution, Y⁰ = U, and
Yᵏ_r = a·Yᵏ⁻¹_{r−1} + b·Yᵏ_{r−1}. Then U_r Q_0 = −Σ_{k≥1} Yᵏ_r Q_k, and U_r sums to 0 for r ≥ 1.
Only the current vectors are kept (Blanc 1990, section 5); each U_r leaves its tallies behind.
"""

from collections.abc import Iterable

import numpy as np
from numba import njit

from solver.engine.chain import Chain
from solver.engine.cores import share
from solver.engine.search import Tick
from solver.expansion import Expansion, Mapping
from solver.rule import Floats, Ints
from solver.tallies import TOTAL, Groups, Tally, length

# Beyond this size a divergent series stops: products of its coefficients would overflow.
_LARGEST = 1e140
_CELLS_AT_ONCE = 2**18


@njit(cache=True, nogil=True, fastmath={"contract"})
def _record(
    work: Floats, first: int, last: int, phases: int, stride: int, a: float, b: float,
    counts: Ints, labels: Ints, reals: Floats, row: Ints, rows: int, bins: int,
) -> Floats:  # fmt: skip
    """Tally U over some cells, and advance their Y. Columns: the total, the lengths, the labels, the reals."""
    tallies = np.zeros(rows * bins * 2)
    part = np.zeros(rows * bins * 2)  # summing in batches keeps the rounding down
    s, more, one = counts.shape[1], labels.shape[1], np.uint64(1)
    batch = max(1024, rows * bins)
    for start in range(first, last, batch):
        for index in range(start, min(start + batch, last)):
            cell = np.uint64(index)
            mass = size = 0.0
            at = cell * np.uint64(phases * stride)
            for _ in range(phases):
                mass += work[at]
                size += abs(work[at])
                for k in range(stride - 1, 1, -1):
                    y = at + np.uint64(k)
                    work[y] = a * work[y - one] + b * work[y]
                work[at + one] = a * work[at] + b * work[at + one]
                at += np.uint64(stride)
            total = j = 0
            while j < s:
                n, times = counts[cell, j], 1
                while j + times < s and row[1 + j + times] == row[1 + j] and counts[cell, j + times] == n:
                    times += 1
                to = np.uint64(2 * (row[1 + j] * bins + n))
                part[to] += times * mass
                part[to + one] += times * size
                total += times * n
                j += times
            to = np.uint64(2 * total)
            part[to] += mass
            part[to + one] += size
            for j in range(more):
                to = np.uint64(2 * (row[1 + s + j] * bins + labels[cell, j]))
                part[to] += mass
                part[to + one] += size
            for j in range(reals.shape[1]):
                to = np.uint64(2 * (row[1 + s + more + j] * bins + 1))
                part[to] += mass * reals[cell, j]
                part[to + one] += size * abs(reals[cell, j])
        for i in range(len(part)):
            tallies[i] += part[i]
            part[i] = 0
    return tallies.reshape(rows, bins, 2)


class Columns:
    """The values of the tallies in each cell of a chain. The total and the lengths need no column of their own."""

    def __init__(self, groups: Groups, tallies: Iterable[Tally]) -> None:
        free = [TOTAL, *map(length, groups)]
        extra = sorted({t for t in tallies if t not in free}, key=lambda t: (t.mean_only, t.name))
        self.names = [t.name for t in free + extra]
        queues = sum(map(len, groups))
        widths = [t.values(np.zeros((1, queues), np.int16)).size for t in extra]
        group_row = {j: 1 + g for g, group in enumerate(groups) for j in group}
        extra_row = np.repeat(np.arange(len(extra)) + len(free), widths)
        self.row = np.array([0, *(group_row[j] for j in range(queues)), *extra_row], np.int64)
        self._extra = list(zip(extra, widths, strict=True))
        reals = sum(t.mean_only for t in extra)
        self.labels: Ints = np.empty((0, sum(widths) - reals), np.int16)
        self.reals: Floats = np.empty((0, reals))
        self.bins = 2

    @property
    def bytes_per_cell(self) -> int:
        return 2 * self.labels.shape[1] + 8 * self.reals.shape[1]

    def extend(self, counts: Ints, tick: Tick) -> None:
        known = len(self.labels)
        if len(counts) <= known:
            return
        labels, reals = np.empty((len(counts), self.labels.shape[1]), np.int16), np.empty((len(counts), self.reals.shape[1]))
        labels[:known], reals[:known] = self.labels, self.reals
        for first in range(known, len(counts), _CELLS_AT_ONCE):
            some = np.asfortranarray(counts[first : first + _CELLS_AT_ONCE])  # fast sums along the rows
            rows, column = slice(first, first + len(some)), 0
            for tally, width in self._extra:
                values = tally.values(some).reshape(len(some), width)
                if tally.mean_only:
                    reals[rows, column - labels.shape[1]] = values[:, 0]
                else:
                    labels[rows, column : column + width] = values
                column += width
            self.bins = max(self.bins, int(TOTAL.values(some).max()) + 1, int(labels[rows].max(initial=0)) + 1)
            tick()
        self.labels, self.reals = labels, reals


class Recurrence:
    """A series that can be taken further at any time, once its chain has been."""

    def __init__(self, chain: Chain, mapping: Mapping, columns: Columns) -> None:
        self.chain, self.mapping, self.columns = chain, mapping, columns
        self.sizes: list[float] = []
        self._terms: list[Floats] = []
        self._work: Floats = np.zeros(0)
        self._stride = chain.stride

    @property
    def terms(self) -> int:
        return len(self._terms) - 1

    @property
    def overflowed(self) -> bool:
        return bool(self.sizes) and not self.sizes[-1] < _LARGEST

    def distribution(self) -> Floats:
        """The last term's U, by state."""
        return self._work[:: self._stride]

    def extend(self, terms: int, tick: Tick) -> None:
        chain = self.chain
        self.columns.extend(chain.counts, tick)
        if chain.stride != self._stride:  # a higher power of x has turned up, whose Y was not kept
            self.sizes, self._terms, self._work, self._stride = [], [], np.zeros(0), chain.stride
        size = chain.phases * chain.stride
        if len(self._work) < chain.room() * size:
            work, used = np.zeros(chain.room() * size), chain.cells(self.terms) * size if self._terms else 0
            work[:used] = self._work[:used]
            self._work = work
        while self.terms < terms and not self.overflowed:
            self._step(tick)

    def _step(self, tick: Tick) -> None:
        chain, columns, work, term = self.chain, self.columns, self._work, len(self._terms)

        def record(first: int, last: int) -> Floats:
            return _record(
                work, first, last, chain.phases, chain.stride, self.mapping.a, self.mapping.b,
                chain.counts, columns.labels, columns.reals, columns.row, len(columns.names), columns.bins,
            )  # fmt: skip

        chain.sweep(work, term, tick)
        # U_0 lives on the cells of order 0, so they are recorded last, after the law of total probability.
        base = chain.cells(0)
        tallies, *others = share(record, base, chain.cells(term), chain.phases)
        for other in others:
            tallies += other
        start = work[: base * chain.phases * chain.stride : chain.stride]
        if term == 0:
            start /= start.sum()
            self._first = start.copy()
        else:
            start -= (tallies[0, :, 0].sum() + start.sum()) * self._first
        tallies += record(0, base)
        self.sizes.append(float(tallies[0, :, 1].sum()))
        if not self.overflowed:
            self._terms.append(tallies)

    def expansion(self, scale: float, states: int) -> Expansion:
        columns = self.columns
        averaged = np.bincount(columns.row)
        stacked = np.zeros((len(columns.names), len(self._terms), columns.bins, 2))
        for r, term in enumerate(self._terms):
            stacked[:, r, : term.shape[1]] = term
        tallies = {}
        for name, tally, times in zip(columns.names, stacked, averaged, strict=True):
            used = np.flatnonzero(tally[:, :, 1].any(axis=0)).max(initial=1) + 1
            tallies[name] = tally[:, :used] / times
        return Expansion(self.mapping, scale, tallies, np.zeros(len(self._terms)), states)
