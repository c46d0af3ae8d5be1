"""A rule's moves out of given states, as plain data."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.engine.rule import Rule
from psa_explorer.solver.kernels.compiling import kernel
from psa_explorer.solver.kernels.moves import HEADER, ROOM, call

State = tuple[int, ...]
# Target, rate and power of the load.
Move = tuple[State, float, int]


class Unreadable(Exception):
    """The moves out of a state are undefined."""


class Listed(NamedTuple):
    # For each move, the row of the state that it leaves.
    sources: Ints
    targets: Ints
    rates: Floats
    powers: Ints


@kernel
def _list(
    address: int, tables: Ints, out: Ints, rates: Floats, states: Ints, sources: Ints, rows: Ints
) -> int:
    """Returns how many moves there are, and writes as many as there is room for."""
    width, count = states.shape[1], 0
    for source in range(len(states)):
        for move in range(min(call(address, states[source], tables, out), out[ROOM] + 1)):
            row, differ = HEADER + move * (width + 2), 0
            for i in range(width):
                differ |= out[row + 2 + i] ^ states[source, i]
            if rates[row] != 0 and (differ or rates[row] != rates[row]):
                if count < len(sources):
                    sources[count] = source
                    for i in range(width + 2):
                        rows[count, i] = out[row + i]
                count += 1
    return count


def moves_out_of(rule: Rule, states: Ints) -> Listed:
    """The moves that change the state. A faulty state has a move with a rate of NaN."""
    states, out, room = np.ascontiguousarray(states, np.int64), rule.buffer(), 4 * len(states) + 16
    while True:
        sources, rows = np.empty(room, np.int64), np.empty((room, states.shape[1] + 2), np.int64)
        if (count := _list(rule.address, rule.tables, out, out.view(float), states, sources, rows)) <= room:
            return Listed(sources[:count], rows[:count, 2:], rows.view(float)[:count, 0], rows[:count, 1])
        room = count


def reader(rule: Rule) -> Callable[[State], list[Move]]:
    """A function that lists the moves out of one state, however long its queues are."""

    def moves(state: State) -> list[Move]:
        _, targets, rates, powers = moves_out_of(rule, np.array([state]))
        if not np.isfinite(rates).all():
            raise Unreadable
        return list(zip(map(tuple, targets.tolist()), rates.tolist(), powers.tolist(), strict=True))

    return moves
