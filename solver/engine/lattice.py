"""A chain on the whole lattice of queue lengths, addressed by arithmetic (Blanc 1990, sections 5 and 8).

Nothing is searched and no move is stored for a cell. Cells whose lengths agree in min(n, 2) share the rows of one
program, written from the same rule that a search would call.
"""

import math

import numpy as np

from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.base.clock import Tick
from psa_explorer.solver.base.kernels import kernel
from psa_explorer.solver.base.limits import limits
from psa_explorer.solver.engine.chain import Record
from psa_explorer.solver.engine.cores import SMALLEST_SHARE, share
from psa_explorer.solver.engine.moves import moves_out_of
from psa_explorer.solver.engine.precision import Precision, add_at
from psa_explorer.solver.engine.program import Sums, empty_sums, write_program
from psa_explorer.solver.engine.rule import Rule
from psa_explorer.solver.engine.substitution import substitute_cells

_CACHED_STATES = 2**17
# Spare entries, so that two cores never write to one line of the cache.
_APART = 16


def suits_lattice(rule: Rule) -> bool:
    """There are 3^s patterns, so past some size a search is the cheaper way."""
    return 0 < len(rule.lattice_phases) * 3**rule.queues <= 200_000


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


def _patterns(rule: Rule, precision: Precision) -> tuple[Sums, Floats]:
    """For each phase of each pattern: its inflow, and the rate at which it leaves its cell at power 0."""
    s, rests = rule.queues, np.array(rule.lattice_phases)
    phases, digits, radix = (
        len(rests),
        3 ** np.arange(s)[::-1],
        (rests.max() + 2) ** np.arange(rests.shape[1]),
    )
    nodes = np.arange(3**s * phases)
    states = np.hstack([nodes[:, None] // phases // digits % 3, rests[nodes % phases]])
    sources, targets, rates, powers = moves_out_of(rule, states)
    numbers = np.full(radix[-1] * (rests.max() + 2), -1)
    numbers[rests @ radix] = np.arange(phases)
    to_phase = numbers[np.clip(targets[:, s:], -1, rests.max() + 1) % (rests.max() + 2) @ radix]
    # A state whose moves lead to no known phase is one that never occurs.
    occurs = ~np.isin(sources, sources[to_phase < 0])
    change = targets[:, :s] - states[sources, :s]
    queue, step = abs(change).argmax(axis=1), change.sum(axis=1)
    length, to = states[sources, queue], sources - sources % phases + step * digits[queue] * phases + to_phase
    slots = np.where(step == 0, 0, 2 + 2 * queue + (step > 0))
    inflows = [
        (occurs & (length + step < 3), to, slots, rates),
        # A length of 2 stands for all longer ones, so a departure from it also feeds its own pattern.
        (occurs & (step < 0) & (length == 2), to + digits[queue] * phases, slots, rates),
        (occurs & (powers > 0), sources, np.ones_like(slots), -rates),
    ]
    keys = np.concatenate(
        [((node * 256 + slot) * phases + sources % phases)[kept] for kept, node, slot, _ in inflows]
    )
    keys, places = np.unique(keys, return_inverse=True)
    flows, leak = empty_sums(len(nodes), len(keys), precision), np.zeros(len(nodes), precision)
    flows.first[: len(nodes) + 1] = np.searchsorted(keys, np.arange(len(nodes) + 1) * 256 * phases)
    flows.slot[: len(keys)], flows.offset[: len(keys)], flows.weight[: len(keys)] = (
        keys // phases % 256,
        keys % phases,
        0,
    )
    add_at(
        flows.weight, places, np.concatenate([each[kept] for kept, _, _, each in inflows]).astype(precision)
    )
    add_at(leak, sources[occurs & (step < 0)], rates[occurs & (step < 0)].astype(precision))
    return flows, leak


class LatticeChain:
    """The chain of a rule that sets `lattice_phases`. A cell's order is its number of customers."""

    stride = 2

    def __init__(self, rule: Rule) -> None:
        self.phases = len(rule.lattice_phases)
        self.counts: Ints = np.zeros((1, rule.queues), np.int16)
        self._order = -1
        self.rule = rule

    def _write(self, precision: Precision) -> None:
        patterns = 3**self.rule.queues
        flows, leak = _patterns(self.rule, precision)
        ends = self.phases * np.arange(1, patterns + 1)
        self._program = write_program(flows, leak, self.stride, self.phases, ends, limits().memory)
        # States that never occur can look closed too. Pin one of the empty cell: the start, if that is closed.
        pinned, start = (
            self._program.pinned,
            self.rule.lattice_phases.index(self.rule.start[self.rule.queues :]),
        )
        self._pinned = start if start in pinned else int(pinned[pinned < self.phases].item())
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

    def solve_term(self, work: Floats, term: int, tick: Tick, record: Record) -> int:
        def run(first: int, last: int) -> None:
            slots = np.empty(2 * self.rule.queues + 2 + _APART, np.uint64)
            substitute_cells(work, self._program, slots, first, last, self.counts, self._rows, self._steps)

        def run_and_record(first: int, last: int) -> None:
            """While the cells are still in the cache. Only the cells above read their Y, and those are done."""
            for end in range(last, first, -chunk):
                run(max(end - chunk, first), end)
                record(max(end - chunk, first), end)

        work[self._pinned * self.stride], chunk = term == 0, _CACHED_STATES // self.phases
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
        return 1.5 * (entry * self.stride + 2 * self.rule.queues / self.phases)
