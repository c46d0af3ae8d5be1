"""A chain on the whole lattice of queue lengths, addressed by arithmetic (Blanc 1990, sections 5 and 8).

Nothing is searched and no move is stored for a cell. Cells whose lengths agree in min(n, 2) share the rows of one
program, written from the same rule that a search would call.
"""

import math
from collections.abc import Iterator

import numpy as np

from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.base.clock import Tick
from psa_explorer.solver.engine.chain import Record, record_behind
from psa_explorer.solver.engine.cores import SMALLEST_SHARE, share
from psa_explorer.solver.engine.patterns import balance, one_is_like_two
from psa_explorer.solver.engine.precision import Precision
from psa_explorer.solver.engine.program import write_program
from psa_explorer.solver.engine.rule import Rule
from psa_explorer.solver.engine.substitution import substitute

# Spare entries, so that two cores never write to one line of the cache.
_APART = 16
# In a level with fewer states, the cores would lose too much in waiting for one another at its end.
_LARGE_LEVEL = 400_000


def suits_lattice(rule: Rule) -> bool:
    """A lattice has 3^s patterns, so a search is cheaper for many queues. It is also cheaper for a single queue."""
    return rule.queues > 1 and 0 < len(rule.lattice_phases) * 3**rule.queues <= 200_000


def _listed(queues: int, order: int) -> Ints:
    """The cells in the order of (5.3): by their total, and within a total as those of one queue fewer are."""
    totals = np.arange(order + 1, dtype=np.int16)
    counts, own, sizes = totals[:, None], totals, np.arange(1, order + 2)
    for j in range(1, queues):
        fewer, counts = counts, np.empty((sizes.sum(), j + 1), np.int16)
        np.concatenate([fewer[:size] for size in sizes], out=counts[:, :j])
        before, own = np.concatenate([own[:size] for size in sizes]), np.repeat(totals, sizes)
        counts[:, j], sizes = own - before, np.cumsum(sizes)
    return counts


class LatticeChain:
    """The chain of a rule that sets `lattice_phases`. A cell's order is its number of customers."""

    vectors = 2
    in_lines = True

    def __init__(self, rule: Rule) -> None:
        self.phases = len(rule.lattice_phases)
        self.counts: Ints = np.zeros((1, rule.queues), np.int16)
        self._order = -1
        self.rule = rule
        self._layout: tuple[int, tuple[Ints | Floats, ...]] = 0, ()

    def _write(self, precision: Precision) -> None:
        flows, leak = balance(self.rule, precision)
        self._least = 1 if one_is_like_two(flows, leak, self.phases) else 2
        self._program = write_program(flows, leak, self.phases)
        # States that never occur can look closed too. Pin one of the empty cell: the start, if that is closed.
        pinned = self._program.pinned
        start = self.rule.lattice_phases.index(self.rule.start[self.rule.queues :])
        self._pinned = start if start in pinned else int(pinned[pinned < self.phases].item())

    def cells(self, order: int) -> int:
        return math.comb(order + self.rule.queues, self.rule.queues)

    def whole_states(self, cells: slice) -> Ints:
        raise NotImplementedError("a cell of a lattice holds all its phases together")

    def orders(self, cells: slice) -> Ints:
        return np.asarray(self.counts[cells].sum(axis=1))

    def room(self) -> int:
        return self.cells(self._order + 1)  # the top cells read their neighbours above, which hold zeros

    def extend(self, order: int, precision: Precision, tick: Tick) -> int:
        if self._order < 0:
            self._write(precision)
        if order <= self._order:
            return order
        # Row t + 1 is v(j) of (8.2) for a partial sum t.
        steps = np.zeros((order + 2, self.rule.queues), np.int64)
        steps[1:, 0] = 1
        for j in range(1, self.rule.queues):
            steps[:, j] = np.cumsum(steps[:, j - 1])
        self.counts, self._steps, self._order = _listed(self.rule.queues, order), steps, order
        return order

    def _laid_out(self, room: int) -> tuple[Ints | Floats, ...]:
        """The program as `substitute` takes it, for a work vector with this many cells in each phase."""
        if room != self._layout[0]:
            (start, slot, phase, weight), target, rows, _ = self._program
            self._layout = room, (rows, start, slot, phase * np.int64(room), weight, target * room)
        return self._layout[1]

    def solve_term(self, work: Floats, term: int, tick: Tick, record: Record) -> int:
        def run(first: int, last: int) -> None:
            slots = np.empty(2 * self.rule.queues + 2 + _APART, np.int64)
            substitute(work.ravel(), first, last, slots, self.counts, self._steps, self._least, *program)

        def run_and_record(first: int, last: int) -> None:
            """Record the cells while they are in the cache. That is safe: only higher cells read their Y."""
            run(first, last)
            record(first, last)

        def finished(last: int) -> Iterator[tuple[int, int]]:
            step = math.ceil(4 * SMALLEST_SHARE / self.phases)
            while last > 2 * step:
                run(last - step, last)
                yield last - step, last
                last -= step
                tick()
            run(0, last)
            tick()

        program = self._laid_out(work.shape[2])
        work[0, self._pinned, 0] = term == 0
        # Cells of one order do not depend on one another, so the cores can share a large level.
        while term and (self.cells(term) - self.cells(term - 1)) * self.phases >= _LARGE_LEVEL:
            share(run_and_record, self.cells(term - 1), self.cells(term), self.phases)
            term -= 1
            tick()
        return record_behind(record, finished(self.cells(term)), self.cells(term))

    def states(self, order: int) -> float:
        return float(self.cells(order) * self.phases)

    def bytes_per_state(self, entry: int) -> float:
        """The work vector, half as much again while it is copied to a larger one, and the queue lengths."""
        return 1.5 * (entry * self.vectors + 2 * self.rule.queues / self.phases)
