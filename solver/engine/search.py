"""Find a model's states in increasing order, with the moves out of each.

A state's order is the least total power of x on a path to it, so its probability is O(x^order). The shortest
queue's vanishing coefficients (Blanc 1992, (27)) follow from this alone.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.base.clock import OutOfTime, Tick
from psa_explorer.solver.engine.rule import Rule
from psa_explorer.solver.kernels.compiling import inner, kernel
from psa_explorer.solver.kernels.moves import HEADER, ROOM, WIDTH, call

# The kernel's counters, and its reasons to return.
_FOUND, _RANKED, _EXPANDED, _LEVEL, _OLDEST, _CLOSED = range(6)
_DONE, _PAUSED, _FULL, _FAULT, _COMPLETE, _TOO_LONG = range(6)
_CHUNK = 50_000
FEWEST_LEVELS = 2  # however late it is: the variance of a wait has no series with fewer
LARGEST_ENTRY = 32_000  # states are kept in 16 bits
_HIGHEST_ORDER = 100_000
_HALF = np.uint64(32)
# Room that is not yet used takes no memory, and a large step saves copying.
_GROWTH = 4


@inner
def _mixed(code: np.uint64) -> np.uint64:
    """A state's hash, from the sum of its entries with each times its own random factor."""
    code ^= code >> _HALF
    return (code * np.uint64(0xD6E8FEB86659FD93)) >> _HALF


@inner
def _home(code: np.uint64, slots: Ints) -> np.uint64:
    """A slot holds a state's hash above its number plus one, so most mismatches need no look at the state."""
    return (code * np.uint64(len(slots))) >> _HALF


@kernel
def _rehash(old: Ints, slots: Ints) -> None:
    """The hashes stand nearly in order, so this runs through the memory once."""
    mask = np.uint64(len(slots) - 1)
    for i in range(len(old)):
        if old[i]:
            at = _home(old[i] >> _HALF, slots)
            while slots[at]:
                at = (at + np.uint64(1)) & mask
            slots[at] = old[i]


@inner
def _same(states: Ints, state: int, out: Ints, first: int, width: int) -> bool:
    differ = 0
    for i in range(width):
        differ |= states[np.uint64(state * width + i)] ^ out[np.uint64(first + i)]
    return differ == 0


@kernel
def _explore(
    address: int, tables: Ints, out: Ints, rates: Floats, here: Ints, codes: Ints,
    last: int, chunk: int, counter: Ints, level_end: Ints,
    factors: Ints, bounds: Ints, states: Ints, slots: Ints, order: Ints, rank: Ints, ranked: Ints,
    first_move: Ints, to: Ints, rate: Floats, power: Ints,
) -> int:  # fmt: skip
    width, most = out[WIDTH], out[ROOM] + 1
    mask = np.uint64(len(slots) - 1)
    found, count, done, level = counter[_FOUND], counter[_RANKED], counter[_EXPANDED], counter[_LEVEL]
    reason = _PAUSED
    for _ in range(chunk):
        if done == count:
            level_end[level], counter[_CLOSED] = count, level
            while counter[_OLDEST] < found and rank[counter[_OLDEST]] >= 0:
                counter[_OLDEST] += 1
            if counter[_OLDEST] == found or level >= last:
                reason = _COMPLETE if counter[_OLDEST] == found else _DONE
                break
            level += 1
            for state in range(counter[_OLDEST], found):
                if order[state] == level:
                    rank[state], ranked[count] = count, state
                    count += 1
            continue
        edge = first_move[done]
        if found + most >= len(order) or 3 * (found + most) >= 2 * len(slots) or edge + most >= len(to):
            reason = _FULL
            break
        source = ranked[done]
        for i in range(width):
            here[i] = states[source * width + i]
        moves = call(address, here, tables, out)
        moves = moves if moves < most else most
        for move in range(moves):
            row = HEADER + move * (width + 2)
            # Each of these is negative if some entry is: below 0, past its bound, or too large to keep.
            weighted = signs = room = spare = 0
            for i in range(np.uint64(width)):
                entry = out[np.uint64(row + 2) + i]
                weighted, signs = weighted + entry * factors[i], signs | entry
                room, spare = room | (bounds[i] - entry), spare | (LARGEST_ENTRY - entry)
            if rates[row] != 0 and (signs < 0 or not math.isfinite(rates[row])):
                reason = _FAULT
            elif room < 0:
                rates[row] = 0
            elif rates[row] != 0 and spare < 0 and reason != _FAULT:
                reason = _TOO_LONG
            codes[0, move] = _mixed(np.uint64(weighted))
            # Read all the slots before any is needed, so that their misses in the cache overlap.
            codes[1, move] = slots[_home(codes[0, move], slots)]
        if reason != _PAUSED:
            break
        for move in range(moves):
            row = HEADER + move * (width + 2)
            if rates[row] == 0:
                continue
            code = codes[0, move]
            at, state = _home(code, slots), -1
            while slots[at]:
                if slots[at] >> np.uint64(32) == code:
                    other = np.int64(slots[at] & np.uint64(0xFFFFFFFF)) - 1
                    if _same(states, other, out, row + 2, width):
                        state = int(other)
                        break
                at = (at + np.uint64(1)) & mask
            reached = level + out[row + 1]
            if state < 0:
                state = found
                found += 1
                slots[at] = (code << np.uint64(32)) | np.uint64(found)
                for i in range(width):
                    states[state * width + i] = out[row + 2 + i]
                order[state], rank[state] = reached, -1
            if state == source:
                continue
            if rank[state] < 0:
                order[state] = reached if reached < order[state] else order[state]
                if reached == level:
                    rank[state], ranked[count] = count, state
                    count += 1
            to[edge], rate[edge], power[edge] = state, rates[row], out[row + 1]
            edge += 1
        done += 1
        first_move[done] = edge
    counter[_FOUND], counter[_RANKED], counter[_EXPANDED], counter[_LEVEL] = found, count, done, level
    return reason


@kernel
def _refill(
    address: int, tables: Ints, out: Ints, rates: Floats, here: Ints, states: Ints, ranked: Ints,
    first_move: Ints, to: Ints, rate: Floats, power: Ints,
) -> bool:  # fmt: skip
    """Write new rates on the known moves. False as soon as the rule's moves are other ones."""
    width = out[WIDTH]
    for done in range(len(ranked)):
        source = ranked[done]
        for i in range(width):
            here[i] = states[source * width + i]
        edge = first_move[done]
        for move in range(call(address, here, tables, out)):
            row = HEADER + move * (width + 2)
            if rates[row] == 0 or _same(states, source, out, row + 2, width):
                continue
            if edge == first_move[done + 1] or power[edge] != out[row + 1] or not math.isfinite(rates[row]):
                return False
            if not _same(states, to[edge], out, row + 2, width):
                return False
            rate[edge] = rates[row]
            edge += 1
        if edge != first_move[done + 1]:
            return False
    return True


@functools.cache
def _factors(width: int) -> Ints:
    return np.random.default_rng(0).integers(2**62, size=width)


def _grown(array: NDArray[Any], size: int) -> NDArray[Any]:
    larger = np.empty(size, array.dtype)
    larger[: len(array)] = array
    return larger


class Search:
    """The states found so far. A state's rank is its place by order; ranks do not change as the search goes on."""

    def __init__(self, rule: Rule, bounds: Sequence[int] = ()) -> None:
        """Moves that take a queue past its entry of `bounds` are left out."""
        self.rule = rule
        self.width = len(rule.start)
        self._bounds = np.array([*bounds, *[2**62] * (self.width - len(bounds))], np.int64)
        self._factors = _factors(self.width)
        self.complete = False
        self._counter = np.array([1, 1, 0, 0, 0, -1])
        self._level_end = np.zeros(1, np.int64)
        self._states = np.array(rule.start, np.int16)
        self._order, self._rank, self._ranked = (np.zeros(1, np.int32) for _ in range(3))
        self._first_move = np.zeros(1, np.int64)
        self._to, self._rate, self._power = np.empty(0, np.int32), np.empty(0), np.empty(0, np.uint8)
        self._slots = np.zeros(1024, np.uint64)
        with np.errstate(over="ignore"):
            code = _mixed((self._states @ self._factors).astype(np.uint64))
        self._slots[_home(code, self._slots)] = code << _HALF | np.uint64(1)
        self._make_room()

    @property
    def level(self) -> int:
        """The highest order whose states are all expanded."""
        return int(self._counter[_CLOSED])

    @property
    def level_end(self) -> Ints:
        """Entry r counts the states of order at most r."""
        return self._level_end[: self.level + 1]

    @property
    def size(self) -> int:
        return int(self._level_end[self.level]) if self.level >= 0 else 0

    @property
    def expanded(self) -> int:
        """How many states have had their moves listed, those of an unfinished order included."""
        return int(self._counter[_EXPANDED])

    @property
    def nbytes(self) -> int:
        return int(self.bytes_per_state() * self._counter[_EXPANDED])

    def moves_per_state(self) -> float:
        done = self._counter[_EXPANDED]
        return float(self._first_move[done] / max(done, 1))

    def bytes_per_state(self) -> float:
        """What the search keeps for a state, with its share of the frontier."""
        frontier = min(self._counter[_FOUND] / max(self._counter[_EXPANDED], 1), 2)
        return float(frontier * (2 * self.width + 44) + 13 * self.moves_per_state())

    def states(self, first: int, last: int) -> Ints:
        return self._states.reshape(-1, self.width)[self._ranked[first:last]]

    def moves(self, size: int) -> tuple[Ints, Ints, Floats, Ints]:
        """For the first states by rank: where their moves start, then targets (-1 if beyond), rates and powers."""
        first, to, rank, rate, power = self.unranked_moves(size)
        to = rank[to]
        to[to >= size] = -1
        return first, to, rate, power

    def unranked_moves(self, size: int) -> tuple[Ints, Ints, Ints, Floats, Ints]:
        """The same without a copy: the targets are numbers, and the third array gives each number's rank, or -1."""
        first = self._first_move[: size + 1]
        return first, self._to[: first[-1]], self._rank, self._rate[: first[-1]], self._power[: first[-1]]

    def _caller(self) -> tuple[int, Ints, Ints, Floats, Ints]:
        """What a kernel needs to call the rule."""
        out = self.rule.buffer()
        return self.rule.address, self.rule.tables, out, out.view(float), np.empty(self.width, np.int64)

    def extend(self, level: int, tick: Tick, most_states: float = math.inf) -> None:
        """Search on to the given order, or until past `most_states` or `LARGEST_ENTRY`, or until the time is out."""
        level = min(level, _HIGHEST_ORDER)
        if level >= len(self._level_end):
            self._level_end = _grown(self._level_end, level + 1)
        caller, codes = self._caller(), np.empty((2, self.rule.max_moves + 1), np.uint64)
        while self.level < level and not self.complete and self._counter[_EXPANDED] <= most_states:
            chunk = int(
                min(_CHUNK, most_states + 1 - self._counter[_EXPANDED], 20 + 2 * self._counter[_EXPANDED])
            )
            reason = _explore(
                *caller, codes, level, max(chunk, 1), self._counter, self._level_end,
                self._factors, self._bounds, self._states, self._slots, self._order, self._rank, self._ranked,
                self._first_move, self._to, self._rate, self._power,
            )  # fmt: skip
            if reason == _FAULT:
                waiting = self.states(self._counter[_EXPANDED], self._counter[_RANKED])
                if not (self.rule.learn and self.rule.learn(waiting[:_CHUNK])):
                    raise self.fault(self._counter[_EXPANDED])
            if reason == _TOO_LONG:
                return
            if reason == _FULL:
                self._make_room()
            self.complete = reason == _COMPLETE
            try:
                tick()
            except OutOfTime:
                if self.level >= FEWEST_LEVELS:
                    return

    def fault(self, rank: int) -> Exception:
        return self.rule.fault(tuple(self.states(rank, rank + 1)[0].tolist()))

    def adopt(self, rule: Rule) -> bool:
        """Keep these states for a rule that differs in its rates alone. After False, this search is spoilt."""
        if (rule.address, rule.start) != (self.rule.address, self.rule.start):
            return False
        self.rule = rule
        ranked = self._ranked[: self._counter[_EXPANDED]]
        moves = self._first_move, self._to, self._rate, self._power
        return bool(_refill(*self._caller(), self._states, ranked, *moves))

    def _make_room(self) -> None:
        spare = self.rule.max_moves + 2
        found, edges = self._counter[_FOUND], self._first_move[self._counter[_EXPANDED]]
        if found + spare >= len(self._order):
            size = max(_GROWTH * (found + spare), 1024)
            self._states = _grown(self._states, size * self.width)
            self._order, self._rank, self._ranked, self._first_move = (
                _grown(a, size) for a in (self._order, self._rank, self._ranked, self._first_move)
            )
        if 3 * (found + spare) >= 2 * len(self._slots):
            old, self._slots = self._slots, np.zeros(1 << int(2 * (found + spare)).bit_length(), np.uint64)
            _rehash(old, self._slots)
        if edges + spare >= len(self._to):
            size = max(_GROWTH * (edges + spare), 8192)
            self._to, self._rate, self._power = (_grown(a, size) for a in (self._to, self._rate, self._power))
