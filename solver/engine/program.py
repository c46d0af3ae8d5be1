"""Turn balance equations into a straight-line program that solves U Q_0 = −Σ Y^k Q_k for U.

The states are sorted so that Q_0 is block triangular. A block of one state is one row: a weighted sum of
entries that are already known. A larger block (phases that cycle) is factored once, and its forward and back
substitutions become rows of the same form. So the recurrence never has to know what a block is.

The weights have the precision of the work vector. Were they rounded further, the states would no longer gain exactly
what others lose, and a chain with a bottleneck can turn that leak into an error of any size.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.base.errors import NoSeries
from psa_explorer.solver.engine.gth import eliminate
from psa_explorer.solver.engine.precision import Precision, plus, quotient, zero

LARGEST_BLOCK = 2000
_MOST_STEPS = 2e10  # the sum of the blocks' cubes: some seconds of elimination


class BlocksTooLarge(NoSeries):
    """Too many states reach one another at load 0."""


class Sums(NamedTuple):
    """Weighted sums over the work vector, which holds U, Y¹, …, Y^K side by side for each state.

    Term e of a sum reads the entry `offset[e]` of the cell that `slot[e]` names; slot 0 is the sum's own cell.
    """

    first: Ints
    slot: Ints
    offset: Ints
    weight: Floats


class Program(NamedTuple):
    sums: Sums
    target: Ints
    # For each row, the state that it computes. Cells and orders come in descending order.
    state: Ints
    # One state from each closed class of Q_0. No row computes it: the recurrence pins it.
    pinned: Ints


@njit(cache=True, inline="always")
def _source(flows: Sums, e: int, state: int, stride: int, phases: int) -> int:
    """The state behind term e if the term is a move of Q_0 within the cell, else -1."""
    offset = int(np.int64(flows.offset[e]))
    if flows.slot[e] or offset % stride:
        return -1
    return state - state % phases + offset // stride


@njit(cache=True, nogil=True)
def _blocks(flows: Sums, stride: int, phases: int) -> tuple[Ints, Ints]:
    """Tarjan's algorithm against the flow, so that a block follows all that feed it: states in order, and blocks."""
    n = len(flows.first) - 1
    visit = np.zeros(n, np.int32)
    low = np.empty(n, np.int32)
    block = np.full(n, -1, np.int32)
    ordered, waiting, path = np.empty(n, np.int32), np.empty(n, np.int32), np.empty(n, np.int32)
    resume = np.empty(n, np.int64)
    clock = done = held = 0
    for root in range(n - 1, -1, -1):
        if visit[root]:
            continue
        depth, path[0] = 0, root
        while depth >= 0:
            state = path[depth]
            if not visit[state]:
                clock += 1
                visit[state] = low[state] = clock
                waiting[held], resume[depth] = state, flows.first[state]
                held += 1
            deeper = -1
            for e in range(resume[depth], np.int64(flows.first[state + 1])):
                source = _source(flows, e, state, stride, phases)
                if source >= 0 and not visit[source]:
                    deeper, resume[depth] = source, e
                    break
                if source >= 0 and block[source] < 0:
                    low[state] = min(low[state], low[source])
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
    return ordered, block


@njit(cache=True, nogil=True, error_model="numpy")
def _write(
    flows: Sums, leak: Floats, stride: int, phases: int, ordered: Ints, block: Ints, sizes: Ints,
    rows: Sums, row_state: Ints, pinned: Ints,
) -> tuple[int, int]:  # fmt: skip
    n = len(ordered)
    for state in range(n):
        for e in range(np.int64(flows.first[state]), np.int64(flows.first[state + 1])):
            source = _source(flows, e, state, stride, phases)
            if source >= 0 and block[source] != block[state]:
                leak[source] = plus(leak[source], flows.weight[e])
    place = np.empty(n, np.int32)
    q = np.zeros((sizes.max(), sizes.max()), leak.dtype)
    pivot, leaving = np.empty(sizes.max(), leak.dtype), np.empty(sizes.max(), leak.dtype)
    row = term = closed = start = 0
    while start < n:
        m = sizes[start]
        if m > 1:
            q[:m, :m] = 0
            for i in range(m):
                place[ordered[start + i]] = i
            for i in range(m):
                state = ordered[start + i]
                for e in range(np.int64(flows.first[state]), np.int64(flows.first[state + 1])):
                    source = _source(flows, e, state, stride, phases)
                    if source >= 0 and block[source] == start:
                        q[place[source], i] = plus(q[place[source], i], flows.weight[e])
        for i in range(m):
            leaving[i] = leak[ordered[start + i]]
        eliminate(q, leaving, pivot, m, m)
        for step in range(2 * m - 1):
            k = step if step < m else 2 * m - 2 - step
            state = ordered[start + k]
            first, last = np.int64(flows.first[state]), np.int64(flows.first[state + 1])
            if pivot[k] == 0:
                if last > first:  # a lattice has phases that no move touches
                    pinned[closed] = state
                    closed += 1
                continue
            if step < m:
                for e in range(first, last):
                    source = _source(flows, e, state, stride, phases) if m > 1 else -1
                    if source < 0 or block[source] != start:
                        rows.slot[term], rows.offset[term] = flows.slot[e], flows.offset[e]
                        rows.weight[term] = quotient(flows.weight[e], pivot[k])
                        term += 1
            for i in range(0 if step < m else k, k if step < m else m):
                if i == k or q[i, k]:
                    rows.slot[term], rows.offset[term] = 0, ordered[start + i] % phases * stride
                    rows.weight[term] = zero(leak) + 1 if i == k else quotient(q[i, k], pivot[k])
                    term += 1
            row_state[row] = state
            row += 1
            rows.first[row] = term
        start += m
    return row, closed


def empty_sums(count: int, terms: int, precision: Precision) -> Sums:
    return Sums(
        np.zeros(count + 1, np.uint64),
        np.zeros(terms, np.uint8),
        np.empty(terms, np.uint32),
        np.empty(terms, precision),
    )


def write_program(flows: Sums, leak: Floats, stride: int, phases: int, memory: float) -> Program:
    """The program for states whose net inflow is `flows`, and which leave their cell in Q_0 at the rates `leak`.

    The states come cell by cell, `phases` to a cell.
    """
    ordered, block = _blocks(flows, stride, phases)
    sizes = np.bincount(block, minlength=len(block))
    fill = int(sizes @ sizes) - len(block)
    if sizes.max() > LARGEST_BLOCK or 42 * fill > memory or sizes**2 @ sizes > _MOST_STEPS:
        raise BlocksTooLarge(
            f"Up to {sizes.max():,} states reach one another without an arrival, too many to solve together. "
            "Use fewer phases or fewer terms.",
            "terms",
        )
    count = 2 * len(block) - int(np.count_nonzero(sizes))
    rows = empty_sums(count, len(flows.slot) + 2 * fill, leak.dtype)
    state, pinned = np.empty(count, np.int32), np.empty(len(block), np.int32)
    count, closed = _write(flows, leak, stride, phases, ordered, block, sizes, rows, state, pinned)
    target = (state[:count] % phases * stride).astype(np.uint32)
    return Program(rows, target, state[:count], pinned[:closed].copy())
