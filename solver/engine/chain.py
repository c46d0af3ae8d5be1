"""What the recurrence needs of a chain, and the chain that a search finds."""

import math
from collections.abc import Callable, Iterable
from typing import Protocol

import numpy as np

from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.base.clock import Tick
from psa_explorer.solver.base.limits import limits
from psa_explorer.solver.engine.blocks import BlocksTooLarge
from psa_explorer.solver.engine.cores import share_pieces
from psa_explorer.solver.engine.draining import Draining
from psa_explorer.solver.engine.precision import Precision
from psa_explorer.solver.engine.search import FEWEST_LEVELS, Search

_SPACINGS = np.geomspace(0.02, 1e4, 300)[:, None]

# Tally a range of cells, and advance their Y.
Record = Callable[[int, int], None]


def record_behind(record: Record, finished: Iterable[tuple[int, int]], cells: int) -> int:
    """Let the other cores record each range of cells that this core finishes. Returns how many cells are left."""
    left = [cells]

    def record_one(first: int, last: int) -> None:
        record(first, last)
        left.append(first)

    share_pieces(record_one, finished)
    return min(left)


class Chain(Protocol):
    """States in cells of `phases` states with the same queue lengths, by increasing order."""

    phases: int
    # How many vectors the recurrence keeps: U, Y¹, …, Y^K.
    vectors: int
    # The queue lengths of each cell.
    counts: Ints
    # Whether the cells come in lines. The cells of a line have the same total in queues 1 and 2, split in different
    # ways, and end with queue 2 empty.
    in_lines: bool

    def cells(self, order: int) -> int:
        """How many cells have at most this order."""

    def whole_states(self, cells: slice) -> Ints:
        """The states of these cells, phases included. Only for a chain in which a cell is one state."""

    def orders(self, cells: slice) -> Ints:
        """The order of each of these cells."""

    def room(self) -> int:
        """How many cells `solve_term` may read."""

    def solve_term(self, work: Floats, term: int, tick: Tick, record: Record) -> int:
        """Solve for U of this term, given its Y, up to a multiple of U_0. `work` goes by vector, phase and cell.

        It may `record` the highest cells on the way, and gives how many are left to record.
        """


class GrowingChain(Chain, Protocol):
    """A chain round x = 0, where each term reaches one order further."""

    def extend(self, order: int, precision: Precision, tick: Tick) -> int:
        """Grow to this order, or as near as the memory and the tick allow, and say which order that was.

        A chain keeps to one precision.
        """

    def states(self, order: int) -> float:
        """How many states have at most this order: a forecast, past the order reached."""

    def bytes_per_state(self, entry: int) -> float:
        """The peak memory for one state, if an entry of the work vector takes this many bytes."""


class SearchedChain:
    """The chain of any rule."""

    phases, in_lines = 1, False

    def __init__(self, search: Search) -> None:
        self.rule, self.search = search.rule, search
        self.vectors = 2
        self.counts: Ints = np.empty((0, self.rule.queues), np.int16)
        self._draining: Draining | None = None
        # The order that can be solved now, and the highest that ever can.
        self._ready, self._highest = -1, 10**9
        self._fitted: tuple[int, Floats] = -1, np.empty(0)

    def cells(self, order: int) -> int:
        return int(self.search.level_end[min(order, self.search.level)])

    def whole_states(self, cells: slice) -> Ints:
        return self.search.states(cells.start, cells.stop)

    def orders(self, cells: slice) -> Ints:
        return np.searchsorted(self.search.level_end, np.arange(cells.start, cells.stop), "right")

    def room(self) -> int:
        return len(self.counts)

    def extend(self, order: int, precision: Precision, tick: Tick) -> int:
        search = self.search
        search.extend(
            min(order, self._highest), tick, limits().memory / self.bytes_per_state(precision.itemsize)
        )
        level = min(order, search.level, self._highest)
        self._draining = draining = self._draining or Draining(search, precision)
        while level > self._ready:
            try:
                draining.extend(self.cells(level))
            except BlocksTooLarge:
                if level <= FEWEST_LEVELS:
                    raise
                level = self._highest = max(2 * level // 3, self._ready, FEWEST_LEVELS)
            else:
                self._ready, new = level, search.states(len(self.counts), draining.size)
                self.counts = np.concatenate([self.counts, new[:, : self.rule.queues]])
                self.vectors = max(2, int(search.unranked_moves(draining.size)[-1].max(initial=0)) + 1)
        return order if search.complete and level == min(order, search.level) else level

    def solve_term(self, work: Floats, term: int, tick: Tick, record: Record) -> int:
        assert self._draining is not None
        finished = self._draining.solve(work.reshape(len(work), -1), term, tick)
        return record_behind(record, finished, self.cells(term))

    def states(self, order: int) -> float:
        """Fit c·Π(order + u·i), i = 1 … dimensions, which is exact for a full lattice."""
        known = self.search.level
        if order <= known or self.search.complete:
            return self.cells(order)
        steps = np.arange(1, self.rule.dimensions + 1)

        def growth(low: int, high: int, shifts: Floats) -> Floats:
            return np.log((high + shifts) / (low + shifts))

        if self._fitted[0] != known:
            seen = math.log(self.cells(known) / self.cells(known // 2))
            best = np.argmin(abs(growth(known // 2, known, _SPACINGS * steps).sum(axis=1) - seen))
            self._fitted = known, _SPACINGS[best] * steps
        return self.cells(known) * math.exp(min(growth(known, order, self._fitted[1]).sum(), 200))

    def bytes_per_state(self, entry: int) -> float:
        """Counts the search, the order in which states drain, and the work vectors while they are being copied."""
        return self.search.bytes_per_state() + 40 + entry * (1.5 + 1.5 * self.vectors) + 2 * self.rule.queues

    def most_solved_whole(self) -> float:
        """How many states fit in memory if their balance equations are to be solved all together."""
        return limits().memory / (self.bytes_per_state(16) + 21 * self.search.moves_per_state() + 120)
