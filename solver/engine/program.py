"""Turn the balance equations of a lattice's cells into straight-line programs that solve U Q_0 = −Σ Yᵏ Q_k for U.

A cell's phases are sorted so that Q_0 is block triangular. A block of one phase is one row: a weighted sum of
entries that are already known. A larger block (phases that cycle) is factored once, and its forward and back
substitutions become rows of the same form. So the inner loop never has to know what a block is.

The weights have the precision of the work vector. If they were rounded further, the states would no longer gain exactly
what others lose.
"""

from typing import NamedTuple

import numpy as np

from psa_explorer.solver.base.arrays import Flags, Floats, Ints
from psa_explorer.solver.base.limits import limits
from psa_explorer.solver.engine.blocks import check_sizes, find_blocks
from psa_explorer.solver.engine.gth import eliminate
from psa_explorer.solver.engine.precision import add_at, divide, quotient
from psa_explorer.solver.kernels.compiling import kernel


class Sums(NamedTuple):
    """Weighted sums. Term e reads the phase `phase[e]` of the cell and the vector that `slot[e]` names.

    Slot 0 is U in the sum's own cell, and slot 1 its Y. Slot 2 + 2j is U with one more in queue j, and slot 3 + 2j
    is Y with one fewer.
    """

    first: Ints
    slot: Ints
    phase: Ints
    weight: Floats


class Program(NamedTuple):
    # A sum for each row, and the phase that the row computes.
    sums: Sums
    target: Ints
    # Where the rows of each kind of cell start.
    rows: Ints
    # One state from each closed class of Q_0. No row computes it: the recurrence pins it.
    pinned: Ints


@kernel
def _write(
    first: Ints, slot: Ints, phase: Ints, weight: Floats, leak: Floats, phases: int, ordered: Ints, block: Ints,
    place: Ints, q: Floats, leaving: Floats, pivot: Floats,
    new_first: Ints, new_slot: Ints, new_phase: Ints, new_weight: Floats, computed: Ints, closed: Ints,
) -> int:  # fmt: skip
    """Each state's inflow becomes a row, and so does each step of the substitutions in a block. Returns the count."""
    row = start = at = 0
    while start < len(ordered):
        m, home = 0, ordered[start] - ordered[start] % phases
        while start + m < len(ordered) and block[ordered[start + m]] == start:
            place[ordered[start + m]], leaving[m] = m, leak[ordered[start + m]]
            m += 1
        for i in range(m):
            for j in range(m):
                q[j, i] = 0
            for e in range(first[ordered[start + i]], first[ordered[start + i] + 1]):
                if not slot[e] and block[home + phase[e]] == start:
                    q[place[home + phase[e]], i], weight[e] = weight[e], 0
        eliminate(q, leaving, pivot, m, m)
        for step in range(2 * m - 1):
            k = step if step < m else 2 * m - 2 - step
            state = ordered[start + k]
            if not pivot[k].real:
                closed[state] = first[state + 1] > first[state]  # some phases are touched by no move
                continue
            if step < m:
                for e in range(first[state], first[state + 1]):
                    new_slot[at], new_phase[at] = slot[e], phase[e]
                    new_weight[at] = quotient(weight[e], pivot[k])
                    at += 1
            for i in range(0 if step < m else k, k if step < m else m):
                if i == k or q[i, k].real:
                    new_slot[at], new_phase[at] = 0, ordered[start + i] - home
                    new_weight[at] = 1 if i == k else quotient(q[i, k], pivot[k])
                    at += 1
            computed[row], new_first[row + 1] = state, at
            row += 1
        start += m
    return row


def _without_blocks(flows: Sums, leak: Floats, phases: int) -> Program:
    """Where no move stays in its cell, each state's inflow is its row as it stands. That spares much compiling."""
    counts, leaves = np.diff(flows.first), leak != 0
    slot, phase, weight = (each[np.repeat(leaves, counts)] for each in flows[1:])
    divide(weight, np.repeat(leak[leaves], counts[leaves]))
    sums = Sums(np.append(0, np.cumsum(counts[leaves])), slot, phase, weight)
    return _program(sums, np.flatnonzero(leaves), ~leaves & (counts > 0), phases)


def _program(sums: Sums, computed: Ints, closed: Flags, phases: int) -> Program:
    kinds, target = np.divmod(computed, phases)
    rows = np.searchsorted(kinds, np.arange(len(closed) // phases + 1))
    return Program(sums, target, rows, np.flatnonzero(closed))


def write_program(flows: Sums, leak: Floats, phases: int) -> Program:
    """The program for states whose net inflow is `flows`, and which leave their cell in Q_0 at the rates `leak`.

    Each kind of cell has `phases` consecutive states. `flows` and `leak` are overwritten.
    """
    if flows.slot.all():
        return _without_blocks(flows, leak, phases)
    n, precision = len(leak), leak.dtype
    states = np.arange(n, dtype=np.int32)
    targets = np.repeat(states, np.diff(flows.first))
    sources = targets - targets % phases + flows.phase
    # Against the flow, so that a state comes after all that feed it.
    ordered, block = find_blocks(flows.first, sources, states, flows.slot, states)
    onward = (flows.slot == 0) & (block[sources] != block[targets])
    add_at(leak, sources[onward].astype(np.int64), flows.weight[onward])
    sizes = np.bincount(block)
    sizes, largest = sizes[sizes > 1], int(sizes.max())
    check_sizes(sizes, limits().memory)
    count, terms = n + int(sizes.sum()), len(sources) + int(sizes @ sizes)
    slot, phase = np.empty((2, terms), np.uint8)
    sums = Sums(np.zeros(count + 1, np.int64), slot, phase, np.empty(terms, precision))
    room = np.empty((largest, largest), precision), *np.empty((2, largest), precision)
    computed, closed = np.empty(count, np.int64), np.zeros(n, bool)
    count = _write(
        *flows, leak, phases, ordered, block, np.empty(n, np.int32), *room, *sums, computed, closed
    )
    return _program(sums, computed[:count], closed, phases)
