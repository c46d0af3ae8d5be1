"""A chain on the whole lattice of queue lengths, addressed by arithmetic (Blanc 1990, sections 5 and 8).

Nothing is searched and no move is stored for a cell. Cells whose lengths agree in min(n, 2) share the rows of one
program, written from the same rule that a search would call.
"""

import math

import numpy as np
from numba import njit

from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.base.clock import Tick
from psa_explorer.solver.base.limits import limits
from psa_explorer.solver.engine.cores import SMALLEST_SHARE, share
from psa_explorer.solver.engine.precision import Precision, plus
from psa_explorer.solver.engine.program import Sums, empty_sums, write_program
from psa_explorer.solver.engine.rule import HEADER, Rule, call
from psa_explorer.solver.engine.substitution import substitute_cells


def suits_lattice(rule: Rule) -> bool:
    """There are 3^s patterns, so past some size a search is the cheaper way."""
    return 0 < rule.lattice_phases * 3**rule.queues <= 200_000


@njit(cache=True, nogil=True)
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


@njit(cache=True, nogil=True)
def _patterns(address: int, tables: Floats, out: Ints, phases: int, flows: Sums, leak: Floats) -> int:
    """The inflow of each phase of each pattern. Counts the terms, and writes them while there is room."""
    s, width = out[1] - 1, out[1] + 2
    rates = out.view(np.float64)
    here, there = np.empty(s, np.int64), np.empty(s + 1, np.int64)
    inflow = np.zeros((phases, 2 * s + 1, 2 * phases), leak.dtype)
    term = 0
    for pattern in range(3**s):
        for j in range(s):
            here[j] = pattern // 3 ** (s - 1 - j) % 3
        for slot in range(2 * s + 1):
            for j in range(s):
                there[j] = here[j] + (slot == 2 * j + 1) - (slot == 2 * j + 2)
            if slot and there[(slot - 1) // 2] < 0:
                continue
            for phase in range(phases):
                there[s] = phase
                for move in range(call(address, there, tables, out)):
                    row = HEADER + move * width
                    rate, power, arrives = rates[row], out[row + 1], True
                    for j in range(s):
                        arrives = arrives and out[row + 2 + j] == here[j]
                    if arrives and (slot or out[row + 2 + s] != phase):
                        into = out[row + 2 + s], slot, 2 * phase + power
                        inflow[into] = plus(inflow[into], rate)
                    if slot == 0 and not arrives:
                        if power:
                            inflow[phase, 0, 2 * phase + 1] = plus(inflow[phase, 0, 2 * phase + 1], -rate)
                        else:
                            leak[pattern * phases + phase] = plus(leak[pattern * phases + phase], rate)
        for phase in range(phases):
            for slot in range(2 * s + 1):
                for offset in range(2 * phases):
                    if inflow[phase, slot, offset]:
                        if term < len(flows.slot):
                            flows.slot[term], flows.offset[term] = slot, offset
                            flows.weight[term] = inflow[phase, slot, offset]
                        inflow[phase, slot, offset] = 0
                        term += 1
            flows.first[pattern * phases + phase + 1] = term
    return term


class LatticeChain:
    """The chain of a rule that sets `lattice_phases`. A cell's order is its number of customers."""

    stride = 2

    def __init__(self, rule: Rule) -> None:
        self.phases = rule.lattice_phases
        self.counts: Ints = np.zeros((1, rule.queues), np.int16)
        self._order = -1
        self.rule = rule

    def _write(self, precision: Precision) -> None:
        rule = self.rule
        patterns = 3**rule.queues
        nodes = patterns * self.phases
        terms = nodes * (rule.queues + 6)
        while True:
            flows, leak = empty_sums(nodes, terms, precision), np.zeros(nodes, precision)
            terms = _patterns(rule.address, rule.tables, rule.buffer(), self.phases, flows, leak)
            if terms <= len(flows.slot):
                break
        self._program = write_program(flows, leak, self.stride, self.phases, limits().memory)
        # The rows of pattern p run from entry p + 1 to entry p.
        self._rows = np.searchsorted(-(self._program.state // self.phases), -np.arange(patterns + 1), "right")
        self._rows = self._rows.astype(np.uint64)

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
        # Row t + 1 is v(j) of (8.2) for a partial sum t, in entries of the work vector.
        steps = np.zeros((order + 2, self.rule.queues), np.uint64)
        steps[1:, 0] = self.phases * self.stride
        for j in range(1, self.rule.queues):
            steps[:, j] = np.cumsum(steps[:, j - 1])
        self.counts, self._steps, self._order = counts, steps, order
        return order

    def solve_term(self, work: Floats, term: int, tick: Tick) -> None:
        sums, target, _, pinned = self._program

        def run(first: int, last: int) -> None:
            substitute_cells(work, sums, target, first, last, self.counts, self._rows, self._steps)

        work[pinned[0] * self.stride] = term == 0
        # Cells of one order do not depend on one another, so the cores can share a large level.
        while term and (self.cells(term) - self.cells(term - 1)) * self.phases >= 2 * SMALLEST_SHARE:
            share(run, self.cells(term - 1), self.cells(term), self.phases)
            term -= 1
            tick()
        run(0, self.cells(term))
        tick()

    def states(self, order: int) -> float:
        return float(self.cells(order) * self.phases)

    def bytes_per_state(self, entry: int) -> float:
        """The work vector, half as much again while it is copied to a larger one, and the queue lengths."""
        return 1.5 * (entry * self.stride + 2 * self.rule.queues / self.phases)
