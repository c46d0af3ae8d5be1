"""A rule whose moves are looked up in a table, which Python fills as states are met.

No Python runs under compiled code this way, so an exception or a Ctrl-C reaches the caller like any other.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from psa_explorer.solver.base.arrays import Flags, Floats, Ints
from psa_explorer.solver.kernels.compiling import inner, kernel
from psa_explorer.solver.kernels.moves import Moves, State, emit, entries_of
from psa_explorer.solver.kernels.pointers import Pointer, as_floats, at_address

# The directory, whose address the rule is given: where the arrays now stand, and their sizes.
_SLOTS, _RECORDS, _MASK, _WIDTH = range(4)


@inner
def _slot(slots: Pointer, records: Pointer, mask: int, width: int, state: Pointer) -> int:
    """The slot that points at the state's record, or the free one where it would."""
    code = 0
    for i in range(width):
        code = (code + state[i] + 1) * 0x2545F4914F6CDD1D
    at = (code >> 30) & mask
    while slots[at]:
        differ = 0
        for i in range(width):
            differ |= records[slots[at] + i] ^ state[i]
        if not differ:
            break
        at = (at + 1) & mask
    return at


class Parameters(NamedTuple):
    load: float
    # The address of the table's directory.
    directory: int


def moves_from_table(state: State, p: Parameters, out: Moves) -> None:
    directory = at_address(p.directory)
    slots, records, width = at_address(directory[_SLOTS]), at_address(directory[_RECORDS]), directory[_WIDTH]
    record = slots[_slot(slots, records, directory[_MASK], width, entries_of(state))]
    if not record:
        emit(out, state, np.nan, 0)
        return
    for move in range(records[record + width]):
        row = record + width + 1 + move * (width + 2)
        to = emit(out, state, as_floats(records)[row] * p.load ** records[row + 1], records[row + 1])
        for i in range(width):
            entries_of(to)[i] = records[row + 2 + i]


@kernel
def _index(slots: Ints, records: Ints, first: int, last: int, width: int) -> None:
    while first < last:
        slots[_slot(slots, records, len(slots) - 1, width, records[first:])] = first
        first += width + 1 + records[first + width] * (width + 2)


@kernel
def _look_up(slots: Ints, records: Ints, states: Ints, known: Flags) -> None:
    for i in range(len(states)):
        known[i] = slots[_slot(slots, records, len(slots) - 1, states.shape[1], states[i])] > 0


Row = tuple[tuple[int, ...], float, int]


class MoveTable:
    """A record is a state, the number of its moves, and for each of those its rate, its power and its target."""

    def __init__(self, width: int) -> None:
        self._width, self._directory = width, np.zeros(4, np.int64)
        self.states, self._end = 0, 1
        self._move_to(np.zeros(1024, np.int64), np.zeros(4096, np.int64))

    @property
    def address(self) -> int:
        return int(self._directory.ctypes.data)

    @property
    def nbytes(self) -> int:
        return self._slots.nbytes + self._records.nbytes

    def _move_to(self, slots: Ints, records: Ints) -> None:
        _index(slots, records, 1, self._end, self._width)
        # The old arrays must outlive their entry in the directory, even if a Ctrl-C falls in between.
        self._arriving = slots, records
        self._directory[:] = slots.ctypes.data, records.ctypes.data, len(slots) - 1, self._width
        self._slots, self._records = slots, records

    def holds(self, states: Ints) -> Flags:
        known = np.empty(len(states), bool)
        _look_up(self._slots, self._records, np.ascontiguousarray(states, np.int64), known)
        return known

    def add(self, states: Ints, sources: Ints, targets: Ints, rates: Floats, powers: Ints) -> None:
        """Add new states with their moves. `sources` gives the row of `states` that each move leaves."""
        width, first = self._width, self._end
        counts = np.bincount(sources, minlength=len(states))
        heads = np.column_stack([states, counts])
        rows = np.column_stack([np.array(rates, float).view(np.int64), powers, targets])
        # A state's record starts after the heads of the states before it, and after their moves.
        head_at = np.arange(len(states)) * (width + 1) + (np.cumsum(counts) - counts) * (width + 2)
        row_at = (sources + 1) * (width + 1) + np.arange(len(rows)) * (width + 2)
        last, count = first + heads.size + rows.size, self.states + len(states)
        if last > len(self._records) or 2 * count > len(self._slots):
            records = np.pad(self._records[:first], (0, 2 * last - first))
            self._move_to(np.zeros(1 << (3 * count).bit_length(), np.int64), records)
        for starts, words in ((head_at, heads), (row_at, rows)):
            self._records[first + starts[:, None] + np.arange(words.shape[1])] = words
        self.states, self._end = count, last
        _index(self._slots, self._records, first, last, self._width)

    def __iter__(self) -> Iterator[tuple[tuple[int, ...], list[Row]]]:
        width, at = self._width, 1
        while at < self._end:
            count = int(self._records[at + width])
            rows = self._records[at + width + 1 :][: count * (width + 2)].reshape(count, width + 2)
            targets, rates = map(tuple, rows[:, 2:].tolist()), rows.view(float)[:, 0].tolist()
            state = tuple(self._records[at : at + width].tolist())
            yield state, list(zip(targets, rates, rows[:, 1].tolist(), strict=True))
            at += width + 1 + rows.size
