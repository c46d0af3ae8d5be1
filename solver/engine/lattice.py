"""A chain on the whole lattice of queue lengths, addressed by arithmetic (Blanc 1990, sections 5 and 8).

Nothing is searched and no move is stored for a cell. Cells whose lengths agree in min(n, 2) share the rows of one
program, written from the same rule that a search would call.
"""

import math

import numpy as np

from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.base.clock import Tick
from psa_explorer.solver.base.kernels import kernel
from psa_explorer.solver.engine.chain import Record
from psa_explorer.solver.engine.cores import SMALLEST_SHARE, share
from psa_explorer.solver.engine.patterns import balance, one_is_like_two
from psa_explorer.solver.engine.precision import Precision
from psa_explorer.solver.engine.program import write_program
from psa_explorer.solver.engine.rule import Rule
from psa_explorer.solver.engine.substitution import substitute

_CACHED_STATES = 2**17
# Spare entries, so that two cores never write to one line of the cache.
_APART = 16


def suits_lattice(rule: Rule) -> bool:
    """There are 3^s patterns, so past some size a search is the cheaper way. So it is for a single queue."""
    return rule.queues > 1 and 0 < len(rule.lattice_phases) * 3**rule.queues <= 200_000


@kernel
def _enumerate(counts: Ints, first: int) -> None:
    """Go on listing the cells in the order of (5.3): the partial sums of the lengths count like an odometer."""
    s = counts.shape[1]
    for cell in range(first, len(counts)):
        for j in range(s):
            counts[cell, j] = counts[cell - 1, j]
        j = 0
        while j + 1 < s and counts[cell, j + 1] == 0:
            j += 1
        carried = counts[cell, 0] + 1
        counts[cell, 0] = 0
        counts[cell, j] = carried
        if j + 1 < s:
            counts[cell, j + 1] -= 1


class LatticeChain:
    """The chain of a rule that sets `lattice_phases`. A cell's order is its number of customers."""

    vectors = 2

    def __init__(self, rule: Rule) -> None:
        self.phases = len(rule.lattice_phases)
        self.counts: Ints = np.zeros((1, rule.queues), np.int16)
        self._order = -1
        self.rule = rule

    def _write(self, precision: Precision) -> None:
        flows, leak = balance(self.rule, precision)
        self._least = 1 if one_is_like_two(flows, leak, self.phases) else 2
        sums, target, rows, pinned = write_program(flows, leak, self.phases)
        self._program = (*sums, target, rows)
        # States that never occur can look closed too. Pin one of the empty cell: the start, if that is closed.
        start = self.rule.lattice_phases.index(self.rule.start[self.rule.queues :])
        self._pinned = start if start in pinned else int(pinned[pinned < self.phases].item())

    def cells(self, order: int) -> int:
        return math.comb(order + self.rule.queues, self.rule.queues)

    def whole_states(self, cells: slice) -> Ints:
        raise NotImplementedError("a cell of a lattice holds all its phases together")

    def room(self) -> int:
        return self.cells(self._order + 1)  # the top cells read their neighbours above, which hold zeros

    def extend(self, order: int, precision: Precision, tick: Tick) -> int:
        if self._order < 0:
            self._write(precision)
        if order <= self._order:
            return order
        counts = np.empty((self.cells(order), self.rule.queues), np.int16)
        counts[: len(self.counts)] = self.counts
        _enumerate(counts, len(self.counts))
        # Row t + 1 is v(j) of (8.2) for a partial sum t.
        steps = np.zeros((order + 2, self.rule.queues), np.int64)
        steps[1:, 0] = 1
        for j in range(1, self.rule.queues):
            steps[:, j] = np.cumsum(steps[:, j - 1])
        self.counts, self._steps, self._order = counts, steps, order
        return order

    def solve_term(self, work: Floats, term: int, tick: Tick, record: Record) -> int:
        def run(first: int, last: int) -> None:
            slots = np.empty(2 * self.rule.queues + 2 + _APART, np.int64)
            substitute(flat, room, first, last, slots, self.counts, self._steps, self._least, *self._program)

        def run_and_record(first: int, last: int) -> None:
            """While the cells are still in the cache. Only the cells above read their Y, and those are done."""
            for end in range(last, first, -chunk):
                run(max(end - chunk, first), end)
                record(max(end - chunk, first), end)

        flat, room, chunk = work.ravel(), work.shape[2], _CACHED_STATES // self.phases
        work[0, self._pinned, 0] = term == 0
        # Cells of one order do not depend on one another, so the cores can share a large level.
        while term and (self.cells(term) - self.cells(term - 1)) * self.phases >= 2 * SMALLEST_SHARE:
            share(run_and_record, self.cells(term - 1), self.cells(term), self.phases)
            term -= 1
            tick()
        run(0, self.cells(term))
        tick()
        return self.cells(term)

    def states(self, order: int) -> float:
        return float(self.cells(order) * self.phases)

    def bytes_per_state(self, entry: int) -> float:
        """The work vector, half as much again while it is copied to a larger one, and the queue lengths."""
        return 1.5 * (entry * self.vectors + 2 * self.rule.queues / self.phases)
