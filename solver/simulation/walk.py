"""One path of a chain, seen at instants that are independent of it.

Each visit lasts its expected time, which gives the same averages as a drawn one, with less noise.
"""

import numpy as np
from numba import njit

from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.base.clock import Tick
from psa_explorer.solver.engine.rule import Rule
from psa_explorer.solver.kernels.moves import COUNT, HEADER, ROOM, call_for_one

# A walk this far out is taken to be running away.
FURTHEST = 1_000_000


class RanAway(Exception):
    """A queue has grown past `FURTHEST`."""


@njit(cache=True, nogil=True, error_model="numpy")
def _walk(
    address: int, tables: Ints, out: Ints, state: Ints, draws: np.random.Generator,
    spacing: float, carried: Floats, samples: Ints, filled: int, most_events: int,
) -> tuple[int, int, bool]:  # fmt: skip
    """Returns the number of samples filled, the number of moves made, and False if it met a faulty state."""
    rates, width = out.view(np.float64), len(state)
    wait, guess = carried[0], carried[1]
    events, sound = 0, True
    while events < most_events:
        # The total rate is known only after the call, so draw within the last total, and redraw if that is wrong.
        point = draws.random() * guess
        total = call_for_one(address, state, tables, out, rates, point)
        if total > guess:
            point = draws.random() * total
            if point >= guess:
                call_for_one(address, state, tables, out, rates, point)
        while total > 0 and out[COUNT] == 0:
            call_for_one(address, state, tables, out, rates, draws.random() * total)
        moves, emitted = min(out[COUNT], out[ROOM] + 1), 0.0
        for move in range(moves):
            emitted += rates[HEADER + move * (width + 2)]
        if not 0 < emitted < np.inf:
            sound = False
            break
        guess = total if total else emitted
        while wait < 1 / guess and filled < len(samples):
            for i in range(width):
                samples[filled, i] = state[i]
            filled += 1
            wait += spacing * (0.5 + draws.random())
        if filled == len(samples):
            break
        wait -= 1 / guess
        chosen = 0
        if moves > 1:
            left = draws.random() * emitted
            for move in range(moves):
                if rates[HEADER + move * (width + 2)] > 0:
                    left, chosen = left - rates[HEADER + move * (width + 2)], move
                    if left < 0:
                        break
        row = np.uint64(HEADER + chosen * (width + 2) + 2)
        for i in range(width):
            state[i] = out[row + np.uint64(i)]
        events += 1
    carried[0], carried[1] = wait, guess
    return filled, events, sound


class Walk:
    def __init__(self, rule: Rule, draws: np.random.Generator) -> None:
        self.rule, self.events = rule, 0
        self.state, self.out = np.array(rule.start, np.int64), rule.buffer()
        self._draws = draws
        # The time until the next sample, and the last total rate.
        self._carried = np.array([0.0, 1.0])

    @property
    def rate(self) -> float:
        return float(self._carried[1])

    def sample(self, count: int, spacing: float, tick: Tick, most_events: float = np.inf) -> Ints:
        """The states at the next instants, `spacing` apart on average. Fewer if the events allowed run out."""
        rule, end = self.rule, self.events + most_events
        samples, filled = np.empty((count, len(self.state)), np.int64), 0
        self._carried[0] = min(self._carried[0], 1.5 * spacing)
        while filled < count and self.events < end:
            filled, events, sound = _walk(
                rule.address, rule.tables, self.out, self.state, self._draws,
                spacing, self._carried, samples, filled, int(min(end - self.events, 2**18)),
            )  # fmt: skip
            self.events += events
            if self.state.max() > FURTHEST:
                raise RanAway
            if not (sound or (rule.learn and rule.learn(self.state[None]))):
                raise rule.fault(tuple(self.state.tolist()))
            tick()
        return samples[:filled]
