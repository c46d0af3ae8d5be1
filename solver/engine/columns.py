"""The values of the tallies in each cell of a chain, laid out for the recurrence."""

from collections.abc import Iterable

import numpy as np

from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.base.clock import Tick
from psa_explorer.solver.engine.chain import Chain
from psa_explorer.solver.measures.tallies import ORDER, TOTAL, Groups, Tally, length

_CELLS_AT_ONCE = 2**16
# No series gets this far, and every tally has as many bins as the widest.
_HIGHEST_ORDER = 8000


class Columns:
    """A column for each tally: whole values go in `labels`, and those that need only a mean in `reals`.

    The total and the queue lengths need no column, since the chain holds them.
    """

    def __init__(self, groups: Groups, tallies: Iterable[Tally]) -> None:
        free = [TOTAL, *map(length, groups)]
        extra = sorted({t for t in tallies if t not in free}, key=lambda t: (t.mean_only, t.name))
        self.names = [t.name for t in free + extra]
        queues = sum(map(len, groups))
        widths = [t.columns for t in extra]
        group_row = {j: 1 + g for g, group in enumerate(groups) for j in group}
        extra_row = np.repeat(np.arange(len(extra)) + len(free), widths)
        self.row = np.array([0, *(group_row[j] for j in range(queues)), *extra_row], np.int64)
        self._extra, self._queues = extra, queues
        reals = sum(t.mean_only for t in extra)
        self.labels: Ints = np.empty((0, sum(widths) - reals), np.int16)
        self.reals: Floats = np.empty((0, reals))
        self.bins = 2

    @property
    def bytes_per_cell(self) -> int:
        return 2 * self.labels.shape[1] + 8 * self.reals.shape[1]

    @property
    def whole_states(self) -> bool:
        return any(tally.whole_state for tally in self._extra)

    def extend(self, chain: Chain, tick: Tick) -> None:
        counts, known = chain.counts, len(self.labels)
        if len(counts) <= known:
            return
        labels = np.empty((len(counts), self.labels.shape[1]), np.int16)
        reals = np.empty((len(counts), self.reals.shape[1]))
        labels[:known], reals[:known] = self.labels, self.reals
        for first in range(known, len(counts), _CELLS_AT_ONCE):
            rows, column = slice(first, min(first + _CELLS_AT_ONCE, len(counts))), 0
            # Column by column in memory, for fast sums along the rows.
            some = np.asfortranarray(chain.whole_states(rows) if self.whole_states else counts[rows])
            for tally in self._extra:
                values, width = tally.read(some, self._queues), tally.columns
                if tally is ORDER:
                    values = np.minimum(chain.orders(rows), _HIGHEST_ORDER)[:, None]
                if tally.mean_only:
                    reals[rows, column - labels.shape[1]] = values[:, 0]
                else:
                    labels[rows, column : column + width] = values
                column += width
            highest = max(int(TOTAL.read(some, self._queues).max()), int(labels[rows].max(initial=0)))
            self.bins = max(self.bins, highest + 1)
            tick()
        self.labels, self.reals = labels, reals
