"""What the recurrence needs of a chain, and the chain that a search finds."""

import math
from typing import Protocol

import numpy as np
from numba import njit

from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.base.clock import Tick
from psa_explorer.solver.base.errors import DoesNotDrain
from psa_explorer.solver.base.limits import limits
from psa_explorer.solver.engine.precision import Precision, plus
from psa_explorer.solver.engine.program import BlocksTooLarge, Program, Sums, empty_sums, write_program
from psa_explorer.solver.engine.search import FEWEST_LEVELS, Search
from psa_explorer.solver.engine.substitution import substitute_rows

_ROWS_AT_ONCE = 2_000_000
_SPACINGS = np.geomspace(0.02, 1e4, 300)[:, None]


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

    def solve_term(self, work: Floats, term: int, tick: Tick) -> None:
        """Solve for U of this term, given its Y, up to a multiple of U_0."""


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


@njit(cache=True, nogil=True)
def _gather(first: Ints, to: Ints, rate: Floats, power: Ints, stride: int, flows: Sums) -> None:
    """List each state's inflow, and as a negative inflow what leaves it at a power above 0."""
    n = len(first) - 1
    end = np.zeros(n + 1, np.int64)
    leaving = np.zeros(stride, flows.weight.dtype)
    for filling in range(2):
        for state in range(n):
            for e in range(first[state], first[state + 1]):
                leaving[power[e]] = plus(leaving[power[e]], rate[e])
                if to[e] >= 0:
                    if filling:
                        flows.offset[end[to[e]]], flows.weight[end[to[e]]] = (
                            state * stride + power[e],
                            rate[e],
                        )
                    end[to[e]] += 1
            for k in range(1, stride):
                if leaving[k]:
                    if filling:
                        flows.offset[end[state]], flows.weight[end[state]] = state * stride + k, -leaving[k]
                    end[state] += 1
                leaving[k] = 0
        if not filling:
            total = 0
            for state in range(n + 1):
                flows.first[state] = total
                end[state], total = total, total + end[state]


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
        first, to, rate, power = search.moves(n)
        self.stride = max(self.stride, int(power.max(initial=0)) + 1)
        flows = empty_sums(n, len(to) + n * (self.stride - 1), precision)
        _gather(first, to, rate, power, self.stride, flows)
        del to
        self._program = None
        program = write_program(flows, np.zeros(n, precision), self.stride, n, limits().memory)
        if len(program.pinned) != 1 or program.pinned[0] >= search.level_end[0]:
            raise DoesNotDrain(
                "At load 0 some states do not lead back to the start, so there is no series.", "terms"
            )
        self.counts = np.concatenate([self.counts, search.states(len(self.counts), n)[:, : self.rule.queues]])
        below = np.concatenate([[0], np.cumsum(np.bincount(program.state, minlength=n))])
        self._first_row = len(program.state) - below[search.level_end[: level + 1]]
        self._program, self._written = program, level

    def solve_term(self, work: Floats, term: int, tick: Tick) -> None:
        assert self._program is not None
        sums, target, _, pinned = self._program
        work[pinned[0] * self.stride] = term == 0
        for first in range(self._first_row[min(term, self._written)], len(target), _ROWS_AT_ONCE):
            substitute_rows(work, sums, target, first, min(first + _ROWS_AT_ONCE, len(target)))
            tick()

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
        """The search, and the moves twice more while the program is written."""
        moves = self.search.moves_per_state() + self.stride - 1
        return (
            self.search.bytes_per_state()
            + 2 * (5 + entry) * moves
            + 64
            + 1.5 * entry * self.stride
            + 2 * self.rule.queues
        )

    def most_solved_whole(self) -> float:
        """How many states fit in memory if their balance equations are to be solved all together."""
        return limits().memory / (self.bytes_per_state(16) + 100)
