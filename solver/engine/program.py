"""Turn balance equations into a straight-line program that solves U Q_0 = −Σ Y^k Q_k for U.

The states are sorted so that Q_0 is block triangular. A block of one state is one row: a weighted sum of
entries that are already known. A larger block (phases that cycle) is factored once, and its forward and back
substitutions become rows of the same form. So the recurrence never has to know what a block is.

The weights have the precision of the work vector. Were they rounded further, the states would no longer gain exactly
what others lose, and a chain with a bottleneck can turn that leak into an error of any size.
"""

from typing import NamedTuple

import numpy as np

from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.base.errors import NoSeries
from psa_explorer.solver.base.kernels import kernel
from psa_explorer.solver.engine.gth import eliminate
from psa_explorer.solver.engine.precision import Precision, plus, quotient

LARGEST_BLOCK = 2000
_MOST_STEPS = 2e10  # the sum of the blocks' cubes: some seconds of elimination


class BlocksTooLarge(NoSeries):
    """Too many states reach one another at load 0."""


class Sums(NamedTuple):
    """Weighted sums over the work vector, which holds U, Y¹, …, Y^K side by side for each state.

    Term e of a sum reads the state `offset[e]` of the cell, and at the power, that `slot[e]` names. Slot 0 is U in the
    sum's own cell. In a program the offsets count entries of the work vector, and no longer states.
    """

    first: Ints
    slot: Ints
    offset: Ints
    weight: Floats


class Program(NamedTuple):
    sums: Sums
    # For each row: which of the sums it is, and the entry of its cell that it computes.
    sum_of: Ints
    target: Ints
    # For each row, the state that it computes. Cells and orders come in descending order.
    state: Ints
    # One state from each closed class of Q_0. No row computes it: the recurrence pins it.
    pinned: Ints


@kernel
def _blocks(
    flows: Sums, phases: int, roots: Ints, ordered: Ints, block: Ints, room: Ints, resume: Ints, leak: Floats
) -> None:
    """Tarjan's algorithm against the flow, so that a block follows all that feed it: states in order, and blocks.

    A block is known by its first place in the order. What a state passes on to other blocks is added to its `leak`.
    """
    visit, low, waiting, path = room[0], room[1], room[2], room[3]
    clock = done = held = 0
    for i in range(len(roots)):
        root = roots[i]
        if visit[root]:
            continue
        depth, path[0], home = 0, root, root - root % phases
        while depth >= 0:
            state = path[depth]
            if not visit[state]:
                clock += 1
                visit[state] = low[state] = clock
                waiting[held], resume[depth] = state, flows.first[state]
                held += 1
            deeper = -1
            for e in range(resume[depth], flows.first[state + 1]):
                if flows.slot[e]:
                    continue
                source = home + flows.offset[e]
                if not visit[source]:
                    deeper, resume[depth] = source, e
                    break
                if block[source] >= 0:
                    leak[source] = plus(leak[source], flows.weight[e])
                elif low[source] < low[state]:
                    low[state] = low[source]
            if deeper >= 0:
                depth += 1
                path[depth] = deeper
                continue
            depth -= 1
            if low[state] == visit[state]:
                start = done
                while block[state] < 0:
                    held -= 1
                    ordered[done], block[waiting[held]] = waiting[held], start
                    done += 1


@kernel
def _write(
    sums: Sums, leak: Floats, stride: int, phases: int, ordered: Ints, block: Ints,
    place: Ints, q: Floats, leaving: Floats, pivot: Floats, sum_of: Ints, row_state: Ints, pinned: Ints,
) -> tuple[int, int]:  # fmt: skip
    """Each state's inflow becomes its row, in place. The substitutions within blocks are added as further sums."""
    n = more = len(ordered)
    row = closed = start = 0
    while start < n:
        m = 1
        while start + m < n and block[ordered[start + m]] == start:
            m += 1
        home = ordered[start] - ordered[start] % phases if phases < n else 0
        for i in range(m):
            place[ordered[start + i]], pivot[i], leaving[i] = (
                i,
                leak[ordered[start + i]],
                leak[ordered[start + i]],
            )
        if m > 1:
            for i in range(m):
                for j in range(m):
                    q[j, i] = 0
                for e in range(sums.first[ordered[start + i]], sums.first[ordered[start + i] + 1]):
                    if not sums.slot[e] and block[home + sums.offset[e]] == start:
                        j = place[home + sums.offset[e]]
                        q[j, i], sums.weight[e] = plus(q[j, i], sums.weight[e]), 0
            eliminate(q, leaving, pivot, m, m)
        for step in range(2 * m - 1):
            k = step if step < m else 2 * m - 2 - step
            state = ordered[start + k]
            if not pivot[k].real:
                if sums.first[state + 1] > sums.first[state]:  # a lattice has phases that no move touches
                    pinned[closed] = state
                    closed += 1
                continue
            if step < m:
                for e in range(sums.first[state], sums.first[state + 1]):
                    sums.offset[e], sums.weight[e] = (
                        sums.offset[e] * stride,
                        quotient(sums.weight[e], pivot[k]),
                    )
                sum_of[row], row_state[row] = state, state
                row += 1
            if step:
                e = sums.first[more]
                for i in range(0 if step < m else k, k + 1 if step < m else m):
                    if i == k or q[i, k].real:
                        sums.slot[e], sums.offset[e] = 0, (ordered[start + i] - home) * stride
                        sums.weight[e] = 1 if i == k else quotient(q[i, k], pivot[k])
                        e += 1
                sum_of[row], row_state[row], sums.first[more + 1] = more, state, e
                row, more = row + 1, more + 1
        start += m
    return row, closed


def empty_sums(count: int, terms: int, precision: Precision) -> Sums:
    """With room to spare for some blocks, which costs no memory until it is used."""
    count, terms = count + count // 8 + 256, terms + terms // 8 + 4096
    return Sums(
        np.zeros(count, np.int64), *(np.empty(terms, kind) for kind in (np.uint8, np.uint32, precision))
    )


def write_program(flows: Sums, leak: Floats, stride: int, phases: int, ends: Ints, memory: float) -> Program:
    """The program for states whose net inflow is `flows`, and which leave their cell in Q_0 at the rates `leak`.

    The states come cell by cell, `phases` to a cell, and in groups with these `ends`, each fed only by those after it.
    `flows` and `leak` are overwritten.
    """
    n = len(leak)
    ordered, block = np.empty(n, np.int32), np.full(n, -1, np.int32)
    # Within a group a search finds states nearly in the order of the flow. The rows then follow the memory.
    counts = np.diff(ends, prepend=0)[::-1]
    roots = np.arange(n, dtype=np.int32) + np.repeat(ends[::-1] - np.cumsum(counts), counts).astype(np.int32)
    _blocks(flows, phases, roots, ordered, block, np.zeros((4, n), np.int32), np.empty(n, np.int64), leak)
    sizes = np.bincount(block)
    sizes = sizes[sizes > 1]
    fill, largest = int(sizes @ (sizes + 1)), int(sizes.max(initial=1))
    if largest > LARGEST_BLOCK or 42 * fill > memory or sizes**2 @ sizes > _MOST_STEPS:
        raise BlocksTooLarge(
            f"Up to {largest:,} states reach one another without an arrival, too many to solve together. "
            "Use fewer phases or fewer terms.",
            "terms",
        )
    count, terms = n + 2 * int(sizes.sum()), int(flows.first[n]) + fill
    if count >= len(flows.first) or terms > len(flows.slot):
        flows = Sums(np.resize(flows.first, count + 1), *(np.resize(each, terms) for each in flows[1:]))
    place, sum_of, state, pinned = (np.empty(count, np.int32) for _ in range(4))
    q, (leaving, pivot) = np.empty((largest, largest), leak.dtype), np.empty((2, largest), leak.dtype)
    count, closed = _write(
        flows, leak, stride, phases, ordered, block, place, q, leaving, pivot, sum_of, state, pinned
    )
    target = (state[:count] % phases * stride).view(np.uint32)
    return Program(flows, sum_of[:count].view(np.uint32), target, state[:count], pinned[:closed].copy())
