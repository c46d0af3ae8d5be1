"""The inner loop of the recurrence on a lattice: run the programs' rows over the cells (Blanc 1990, (3.3) and (8.1))."""

import numpy as np

from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.base.kernels import kernel
from psa_explorer.solver.engine.numbers import LANES, load, store, zero, zeros
from psa_explorer.solver.engine.precision import add_product, tidy

_unsigned = np.uint64  # such an index needs no test for being negative


@kernel
def substitute(
    work: Floats, room: int, first: int, last: int, slots: Ints, counts: Ints, steps: Ints, least: int,
    start: Ints, slot: Ints, phase: Ints, weight: Floats, target: Ints, rows: Ints,
) -> None:  # fmt: skip
    """`work` is flat, with `room` cells for each phase of U and then of Y.

    The cells go line by line. Along a line queue 2 passes customers to queue 1, and all the neighbours move along
    too. Those with at `least` so many in both queues have one program, and are solved side by side.
    """
    s, y, others = counts.shape[1], len(work) // 2, len(rows) // 9
    while last > first:
        n1 = counts[last - 1, 0] + 0
        both, base = n1 + counts[last - 1, 1], last - 1 - n1
        total, pattern = both, 0
        for j in range(2, s):
            n = counts[last - 1, j]
            total, pattern = total + n, 3 * pattern + (n if n < 2 else 2)
        up = down = slots[0] = base
        slots[1] = y + base
        for j in range(s - 1, -1, -1):
            up, down = up + steps[_unsigned(total + 1), j], down - steps[_unsigned(total), j]
            slots[2 * j + 2], slots[2 * j + 3] = up, y + down
            total -= counts[last - 1, j]
        while n1 >= 0 and base + n1 >= first:
            n2, count = both - n1, 1
            kind = 3 * (n1 if n1 < 2 else 2) + (n2 if n2 < 2 else 2)
            if n1 >= least and n2 >= least and both > 2:
                kind, count = 8, n1 + 1 - (least if base + least > first else first - base)
                count = count if count < LANES else LANES
            n1 -= count
            own = _unsigned(kind * others + pattern)
            for row in range(_unsigned(rows[own]), _unsigned(rows[own + _unsigned(1)])):
                terms = range(_unsigned(start[row]), _unsigned(start[row + _unsigned(1)]))
                to = base + target[row] * room + n1 + 1
                if count == 1:
                    value = zero(work)
                    for e in terms:
                        value = add_product(
                            value, weight[e], work[_unsigned(slots[slot[e]] + phase[e] * room + n1 + 1)]
                        )
                    work[_unsigned(to)] = tidy(value)
                else:
                    lanes = zeros(work)
                    for e in terms:
                        lanes = add_product(
                            lanes, weight[e], load(work, slots[slot[e]] + phase[e] * room + n1 + 1)
                        )
                    store(work, to, tidy(lanes), count)
        last = base
