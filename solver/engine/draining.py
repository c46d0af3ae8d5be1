"""Solve U Q_0 = −Σ Yᵏ Q_k for a searched chain, straight from the moves that the search has listed.

Each state passes its flow on along its own moves, once all that feed it have done so. So the moves are held only once,
and a chain that grows keeps all that was worked out for its lower orders. The states of a block are solved together.

A state loses exactly what the others gain. If the rates were rounded on the way, a chain with a bottleneck could turn
that leak into an error of any size.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.base.clock import Tick
from psa_explorer.solver.base.errors import DoesNotDrain
from psa_explorer.solver.base.limits import limits
from psa_explorer.solver.engine.blocks import check_sizes, find_blocks
from psa_explorer.solver.engine.cores import SMALLEST_SHARE
from psa_explorer.solver.engine.gth import eliminate
from psa_explorer.solver.engine.precision import Precision, add, add_product, plus, quotient, tidy
from psa_explorer.solver.engine.search import Search
from psa_explorer.solver.kernels.compiling import inner, kernel
from psa_explorer.solver.kernels.numbers import zero

_STATES_AT_ONCE = 1_000_000
_unsigned = np.uint64  # such an index needs no test for being negative


@kernel
def _factor(
    first: Ints, to: Ints, rank: Ints, rate: Floats, power: Ints, known: int, ordered: Ints, block: Ints,
    place: Ints, q: Floats, leak: Floats, pivot: Floats, stay: Floats, factors: Floats,
) -> None:  # fmt: skip
    """Factor the blocks from place `known` on. `stay` gets 1 / pivot, or 0 at the last state of a closed class.

    A block of m > 1 states gets m² `factors`. Row k has the forward step after its diagonal, and the backward before.
    """
    start, at, one = known, 0, zero(stay) + 1
    while start < len(ordered):
        m = 0
        while start + m < len(ordered) and block[ordered[start + m]] == start:
            place[ordered[start + m] - known] = m
            m += 1
        for i in range(m):
            out = zero(stay)
            for j in range(m):
                q[i, j] = 0
            for e in range(first[ordered[start + i]], first[ordered[start + i] + 1]):
                if not power[e]:
                    target = rank[to[e]]
                    if m > 1 and block[target] == start:
                        q[i, place[target - known]] = plus(q[i, place[target - known]], rate[e])
                    else:
                        out = add(out, rate[e])
            leak[i] = tidy(out)
        eliminate(q, leak, pivot, m, m)
        for k in range(m):
            stay[start + k] = quotient(one, pivot[k]) if pivot[k].real else 0
            for j in range(m if m > 1 else 0):
                factors[at] = quotient(q[k, j], pivot[j]) if j < k else q[k, j]
                at += 1
        start += m


@kernel
def _feed(
    first: Ints, to: Ints, rank: Ints, rate: Floats, power: Ints, work: Floats, start: int, end: int, size: int
) -> None:  # fmt: skip
    """Add the flows of some states' Y to the U of the first `size` states."""
    for state in range(_unsigned(start), _unsigned(end)):
        own = work[0, state]
        for e in range(_unsigned(first[state]), _unsigned(first[state + _unsigned(1)])):
            if power[e]:
                value, target = work[power[e], state], _unsigned(rank[_unsigned(to[e])])
                own = add_product(own, -rate[e], value)
                if target < _unsigned(size):
                    work[0, target] = add_product(work[0, target], rate[e], value)
        work[0, state] = own


@inner
def _solve_block(u: Floats, members: Ints, stay: Floats, factors: Floats, pinned: float) -> None:
    m = len(members)
    for step in range(2 * m):
        k = step if step < m else 2 * m - 1 - step
        value = add_product(zero(u), stay[k], u[members[k]]) if step < m else u[members[k]]
        u[members[k]] = value = tidy(value) if stay[k].real else pinned
        for j in range(k + 1 if step < m else 0, m if step < m else k):
            if factors[k * m + j].real:
                u[members[j]] = add_product(u[members[j]], factors[k * m + j], value)


@kernel
def _drain(
    first: Ints, to: Ints, rank: Ints, rate: Floats, power: Ints, ordered: Ints, block: Ints, stay: Floats,
    factors: Floats, u: Floats, pinned: float, end: int, at: int, stop: int,
) -> int:  # fmt: skip
    """Turn inflows into coefficients, from the place `end` down to `stop`. Returns the new place in `factors`."""
    start, alone = end, True
    while end > stop:
        place = _unsigned(end - 1)
        state = _unsigned(ordered[place])
        if end == start:
            start = block[state]
            alone = start == end - 1
            if alone:
                u[state] = tidy(add_product(zero(u), stay[place], u[state])) if stay[place].real else pinned
            else:
                at -= (end - start) * (end - start)
                _solve_block(u, ordered[start:end], stay[start:end], factors[at:], pinned)
        value, end = u[state], end - 1
        for e in range(_unsigned(first[state]), _unsigned(first[state + _unsigned(1)])):
            if not power[e]:
                target = _unsigned(rank[_unsigned(to[e])])
                if alone or block[target] != start:
                    u[target] = add_product(u[target], rate[e], value)
    return at


class Draining:
    """The order in which the first `size` states of a search drain, and their factored blocks."""

    def __init__(self, search: Search, precision: Precision) -> None:
        self._search, self.size = search, 0
        self._ordered, self._block = np.empty((2, 0), np.int32)
        self._stay, self._factors = np.empty((2, 0), precision)
        # Of the blocks with more than one state: where each starts, and its size.
        self._starts, self._sizes = np.empty((2, 0), np.int64)

    def extend(self, size: int) -> None:
        """Take in the first `size` states, which must end an order. If this raises, nothing has changed."""
        known, moves, precision = self.size, self._search.unranked_moves(size), self._stay.dtype
        first, to, rank, _, power = moves
        # Within an order a search finds the states nearly as they drain, so taking them backwards follows the memory.
        ends = np.unique(np.clip(self._search.level_end, known, size)).tolist()
        roots = [np.arange(end - 1, start - 1, -1, dtype=np.int32) for start, end in pairwise([known, *ends])]
        ordered, block = find_blocks(first, to, rank, power, np.concatenate(roots))
        counts = np.bincount(block - known)
        starts = np.flatnonzero(counts > 1)
        sizes, largest = counts[starts], int(counts.max(initial=1))
        check_sizes(np.append(self._sizes, sizes), limits().memory)
        ordered, block = np.append(self._ordered, ordered), np.append(self._block, block)
        stay, factors = np.empty(size, precision), np.empty(sizes @ sizes, precision)
        stay[:known] = self._stay
        room = np.empty((largest, largest), precision), *np.empty((2, largest), precision)
        _factor(*moves, known, ordered, block, np.empty(size - known, np.int32), *room, stay, factors)
        closed = np.flatnonzero(stay == 0)
        if len(closed) != 1 or closed[0] >= self._search.level_end[0]:
            raise DoesNotDrain(
                "At load 0 some states do not lead back to the start, so there is no series.", "terms"
            )
        self.size, self._ordered, self._block, self._stay = size, ordered, block, stay
        self._starts, self._sizes = np.append(self._starts, known + starts), np.append(self._sizes, sizes)
        self._factors = np.append(self._factors, factors)

    def solve(self, work: Floats, term: int, tick: Tick) -> Iterator[tuple[int, int]]:
        """Solve for U of this term, given its Y. Row k of `work` is Yᵏ, and row 0 is U.

        Yields each range of states when it is finished, from the highest down. The lowest range is not yielded.
        """
        ends = self._search.level_end[: term + 1]
        size, feeding = int(ends[-1]), int(ends[min(term, len(ends)) - 1]) if term else 0
        moves, sizes = self._search.unranked_moves(size), self._sizes[self._starts < size]
        work[0, :size] = 0
        for start in range(0, feeding, _STATES_AT_ONCE):
            _feed(*moves, work, start, min(start + _STATES_AT_ONCE, feeding), size)
            tick()
        plan, end, at = (self._ordered, self._block, self._stay, self._factors), size, int(sizes @ sizes)
        while end:
            # Down to the end of an order, since no state passes its flow to a higher one.
            below = ends[ends <= end - SMALLEST_SHARE]
            stop = int(below[-1]) if len(below) else 0
            at = _drain(*moves, *plan, work[0], float(term == 0), end, at, stop)
            if stop:
                yield stop, end
            end = stop
            tick()
