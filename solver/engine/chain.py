"""What the recurrence needs of a chain, and the chain that a search finds."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.base.clock import Tick
from psa_explorer.solver.base.errors import DoesNotDrain
from psa_explorer.solver.base.kernels import kernel
from psa_explorer.solver.base.limits import limits
from psa_explorer.solver.engine.precision import Precision, plus
from psa_explorer.solver.engine.program import BlocksTooLarge, Program, Sums, empty_sums, write_program
from psa_explorer.solver.engine.search import FEWEST_LEVELS, Search
from psa_explorer.solver.engine.substitution import substitute_rows

_ROWS_AT_ONCE = 2_000_000
_SPACINGS = np.geomspace(0.02, 1e4, 300)[:, None]

# Tally a range of cells, and advance their Y.
Record = Callable[[int, int], None]


class Chain(Protocol):
    """States in cells of `phases` states with the same queue lengths, by increasing order."""

    phases: int
    # Entries of the work vector for each state: U, Y¹, …, Y^K.
    stride: int
    # The queue lengths of each cell.
    counts: Ints

    def cells(self, order: int) -> int:
        """How many cells have at most this order."""

    def whole_states(self, cells: slice) -> Ints:
        """With their phases, if a cell is one state."""

    def room(self) -> int:
        """How many cells `solve_term` may read."""

    def solve_term(self, work: Floats, term: int, tick: Tick, record: Record) -> int:
        """Solve for U of this term, given its Y, up to a multiple of U_0.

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
        """At the peak, with entries of this many bytes in the work vector."""


@kernel
def _gather(
    first: Ints, to: Ints, rank: Ints, rate: Floats, power: Ints, leaving: Floats, flows: Sums, filling: bool
) -> None:
    """List each state's inflow, and as a negative inflow what leaves it at a power above 0.

    A first call counts the terms of each state in `flows.first`. A second fills them in, back from where they end.
    """
    n, ends = len(first) - 1, flows.first
    for state in range(n - 1, -1, -1):
        for k in range(1, len(leaving)):
            leaving[k] = 0
        for e in range(first[state + 1] - 1, first[state] - 1, -1):
            target = rank[to[e]]
            leaving[power[e]] = plus(leaving[power[e]], rate[e]) if power[e] else 0
            if 0 <= target < n:
                at = ends[target] = ends[target] + (-1 if filling else 1)
                if filling:
                    flows.slot[at], flows.offset[at], flows.weight[at] = power[e], state, rate[e]
        for k in range(1, len(leaving)):
            if leaving[k].real:
                at = ends[state] = ends[state] + (-1 if filling else 1)
                if filling:
                    flows.slot[at], flows.offset[at], flows.weight[at] = k, state, -leaving[k]


class SearchedChain:
    """The chain of any rule."""

    phases = 1

    def __init__(self, search: Search) -> None:
        self.rule, self.search = search.rule, search
        self.stride = 2
        self.counts: Ints = np.empty((0, self.rule.queues), np.int16)
        self._program: Program | None = None
        # The order that the program reaches, and the highest for which one can be written.
        self._written, self._highest = -1, 10**9
        self._fitted: tuple[int, Floats] = -1, np.empty(0)

    def cells(self, order: int) -> int:
        return int(self.search.level_end[min(order, self.search.level)])

    def whole_states(self, cells: slice) -> Ints:
        return self.search.states(cells.start, cells.stop)

    def room(self) -> int:
        return len(self.counts)

    def extend(self, order: int, precision: Precision, tick: Tick) -> int:
        search = self.search
        search.extend(
            min(order, self._highest), tick, limits().memory / self.bytes_per_state(precision.itemsize)
        )
        level = min(order, search.level, self._highest)
        while level > self._written or self._program is None:
            try:
                self._write(level, precision)
            except BlocksTooLarge:
                if level <= FEWEST_LEVELS:
                    raise
                level = self._highest = max(2 * level // 3, self._written, FEWEST_LEVELS)
        return order if search.complete and level == min(order, search.level) else level

    def _write(self, level: int, precision: Precision) -> None:
        search, n = self.search, self.cells(level)
        first, to, rank, rate, power = search.unranked_moves(n)
        self.stride, self._program = max(self.stride, int(power.max(initial=0)) + 1), None
        flows, leaving = (
            empty_sums(n, len(to) + n * (self.stride - 1), precision),
            np.zeros(self.stride, precision),
        )
        _gather(first, to, rank, rate, power, leaving, flows, False)
        np.cumsum(flows.first[: n + 1], out=flows.first[: n + 1])
        _gather(first, to, rank, rate, power, leaving, flows, True)
        ends = search.level_end[: level + 1]
        program = write_program(flows, np.zeros(n, precision), self.stride, n, ends, limits().memory)
        if len(program.pinned) != 1 or program.pinned[0] >= search.level_end[0]:
            raise DoesNotDrain(
                "At load 0 some states do not lead back to the start, so there is no series.", "terms"
            )
        self.counts = np.concatenate([self.counts, search.states(len(self.counts), n)[:, : self.rule.queues]])
        below = np.concatenate([[0], np.cumsum(np.bincount(program.state, minlength=n))])
        self._first_row = len(program.state) - below[ends]
        self._program, self._written = program, level

    def solve_term(self, work: Floats, term: int, tick: Tick, record: Record) -> int:
        """The whole chain is one cell, with a slot for each power."""
        program, slots = self._program, np.arange(self.stride, dtype=np.uint64)
        assert program is not None
        work[program.pinned[0] * self.stride], rows = term == 0, len(program.target)
        for first in range(self._first_row[min(term, self._written)], rows, _ROWS_AT_ONCE):
            substitute_rows(work, program, slots, first, min(first + _ROWS_AT_ONCE, rows))
            tick()
        return self.cells(term)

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
        """The search, and the moves once more in the program."""
        moves = self.search.moves_per_state() + self.stride - 1
        return (
            self.search.bytes_per_state()
            + (5 + entry) * moves
            + 64
            + 1.5 * entry * self.stride
            + 2 * self.rule.queues
        )

    def most_solved_whole(self) -> float:
        """How many states fit in memory if their balance equations are to be solved all together."""
        return limits().memory / (self.bytes_per_state(16) + 100)
