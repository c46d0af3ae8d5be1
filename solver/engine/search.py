"""Find a model's states in increasing order, with the moves out of each.

A state's order is the least total power of x on a path to it, so its probability is O(x^order). The shortest
queue's vanishing coefficients (Blanc 1992, (27)) follow from this alone.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.base.clock import OutOfTime, Tick
from psa_explorer.solver.engine.rule import Rule
from psa_explorer.solver.kernels.compiling import inner, kernel
from psa_explorer.solver.kernels.moves import HEADER, ROOM, WIDTH, call

# The counters of `_explore`: the states found, ranked and expanded; the current order; the first state without a
# rank; and the highest order that is finished. Then its reasons to return.
_FOUND, _RANKED, _EXPANDED, _LEVEL, _OLDEST, _CLOSED = range(6)
_DONE, _PAUSED, _FULL, _FAULT, _COMPLETE, _TOO_LONG = range(6)
_CHUNK = 50_000
FEWEST_LEVELS = 2  # searched even if time is out, since the variance of a wait needs two orders
LARGEST_ENTRY = 32_000  # states are kept in 16 bits
_HIGHEST_ORDER = 100_000
_HALF = np.uint64(32)
# Room that is not yet used takes no memory, and a large step saves copying.
_GROWTH = 4


@inner
def _mixed(code: np.uint64) -> np.uint64:
    """A state's hash. `code` is the sum of its entries, each multiplied by a random factor."""
    code ^= code >> _HALF
    return (code * np.uint64(0xD6E8FEB86659FD93)) >> _HALF


@inner
def _home(code: np.uint64, slots: Ints) -> np.uint64:
    """The first slot to try for this hash.

    A slot has a state's hash in its upper half, and its number plus one in its lower half. So most mismatches are
    found without reading the state.
    """
    return (code * np.uint64(len(slots))) >> _HALF


@kernel
def _rehash(old: Ints, slots: Ints) -> None:
    """Copy the slots to a larger table. They are nearly sorted by hash, so this is one pass through the memory."""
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


class _Caller(NamedTuple):
    """What a kernel needs to call a rule."""

    address: int
    tables: Ints
    # The buffer for the moves, and the same memory read as floats.
    out: Ints
    rates: Floats
    # Room for the state that the rule is asked about.
    here: Ints


class _Found(NamedTuple):
    """The states, numbered as they were found."""

    # Their entries, one state after another.
    states: Ints
    order: Ints
    # A state's rank is -1 until the search reaches its order. `ranked` gives the number of the state with each rank.
    rank: Ints
    ranked: Ints


class _Moves(NamedTuple):
    """The moves out of the state of rank r are those from `first[r]` up to `first[r + 1]`."""

    first: Ints
    to: Ints
    rate: Floats
    power: Ints


class _Index(NamedTuple):
    """A hash table that finds a state's number from its entries."""

    slots: Ints
    factors: Ints
    # Room for the hashes of the targets of one state's moves.
    codes: Ints


class _Progress(NamedTuple):
    counter: Ints
    level_end: Ints


@kernel
def _explore(
    caller: _Caller, known: _Found, listed: _Moves, index: _Index, progress: _Progress,
    bounds: Ints, last: int, chunk: int,
) -> int:  # fmt: skip
    """List the moves out of at most `chunk` more states, up to the order `last`. Returns why it stopped."""
    address, tables, out, rates, here = caller
    states, order, rank, ranked = known
    first_move, to, rate, power = listed
    slots, factors, codes = index
    counter, level_end = progress
    width, most = out[WIDTH], out[ROOM] + 1
    mask = np.uint64(len(slots) - 1)
    found, count, done, level = counter[_FOUND], counter[_RANKED], counter[_EXPANDED], counter[_LEVEL]
    reason = _PAUSED
    for _ in range(chunk):
        # If every state of this order is done, go on to the next order, and rank the states that have it.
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

        # Ask the rule for the next state's moves. Check and hash their targets before anything is written.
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

        # Look each target up, add it if it is new, and list the move.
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
def _refill(caller: _Caller, states: Ints, ranked: Ints, listed: _Moves) -> bool:
    """Write new rates on the known moves. Returns False if the rule has other moves than those."""
    address, tables, out, rates, here = caller
    first_move, to, rate, power = listed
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
        self._found = _Found(np.array(rule.start, np.int16), *(np.zeros(1, np.int32) for _ in range(3)))
        self._moves = _Moves(np.zeros(1, np.int64), np.empty(0, np.int32), np.empty(0), np.empty(0, np.uint8))
        self._slots = np.zeros(1024, np.uint64)
        with np.errstate(over="ignore"):
            code = _mixed((self._found.states @ self._factors).astype(np.uint64))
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
        return int(self.bytes_per_state() * self.expanded)

    def moves_per_state(self) -> float:
        return float(self._moves.first[self.expanded] / max(self.expanded, 1))

    def bytes_per_state(self) -> float:
        """What the search keeps for a state, with its share of the frontier."""
        frontier = min(self._counter[_FOUND] / max(self.expanded, 1), 2)
        return float(frontier * (2 * self.width + 44) + 13 * self.moves_per_state())

    def states(self, first: int, last: int) -> Ints:
        return self._found.states.reshape(-1, self.width)[self._found.ranked[first:last]]

    def moves(self, size: int) -> tuple[Ints, Ints, Floats, Ints]:
        """For the first states by rank: where their moves start, then targets (-1 if beyond), rates and powers."""
        first, to, rank, rate, power = self.unranked_moves(size)
        to = rank[to]
        to[to >= size] = -1
        return first, to, rate, power

    def unranked_moves(self, size: int) -> tuple[Ints, Ints, Ints, Floats, Ints]:
        """The same without a copy: the targets are numbers, and the third array gives each number's rank, or -1."""
        first, to, rate, power = self._moves
        end = first[size]
        return first[: size + 1], to[:end], self._found.rank, rate[:end], power[:end]

    def _caller(self) -> _Caller:
        out = self.rule.buffer()
        return _Caller(
            self.rule.address, self.rule.tables, out, out.view(float), np.empty(self.width, np.int64)
        )

    def extend(self, level: int, tick: Tick, most_states: float = math.inf) -> None:
        """Search on to the given order, or until past `most_states` or `LARGEST_ENTRY`, or until the time is out."""
        level = min(level, _HIGHEST_ORDER)
        if level >= len(self._level_end):
            self._level_end = _grown(self._level_end, level + 1)
        caller, codes = self._caller(), np.empty((2, self.rule.max_moves + 1), np.uint64)
        progress = _Progress(self._counter, self._level_end)
        while self.level < level and not self.complete and self.expanded <= most_states:
            chunk = max(int(min(_CHUNK, most_states + 1 - self.expanded, 20 + 2 * self.expanded)), 1)
            index = _Index(self._slots, self._factors, codes)
            reason = _explore(caller, self._found, self._moves, index, progress, self._bounds, level, chunk)
            if reason == _FAULT:
                waiting = self.states(self.expanded, self._counter[_RANKED])
                if not (self.rule.learn and self.rule.learn(waiting[:_CHUNK])):
                    raise self.fault(self.expanded)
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
        """Keep these states for a rule that differs in its rates alone. If this returns False, discard the search."""
        if (rule.address, rule.start) != (self.rule.address, self.rule.start):
            return False
        self.rule = rule
        ranked = self._found.ranked[: self.expanded]
        return bool(_refill(self._caller(), self._found.states, ranked, self._moves))

    def _make_room(self) -> None:
        spare, (first, *columns) = self.rule.max_moves + 2, self._moves
        found, edges = self._counter[_FOUND], first[self.expanded]
        if found + spare >= len(self._found.order):
            size, (states, *numbers) = max(_GROWTH * (found + spare), 1024), self._found
            self._found = _Found(_grown(states, size * self.width), *(_grown(a, size) for a in numbers))
            first = _grown(first, size)
        if 3 * (found + spare) >= 2 * len(self._slots):
            old, self._slots = self._slots, np.zeros(1 << int(2 * (found + spare)).bit_length(), np.uint64)
            _rehash(old, self._slots)
        if edges + spare >= len(self._moves.to):
            columns = [_grown(a, max(_GROWTH * (edges + spare), 8192)) for a in columns]
        self._moves = _Moves(first, *columns)
