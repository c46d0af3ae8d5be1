"""The recurrence's inner loop on a lattice: run the programs over the cells (Blanc 1990, (3.3) and (8.1))."""

import numpy as np

from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.engine.precision import add_product, tidy
from psa_explorer.solver.kernels.compiling import inner, kernel
from psa_explorer.solver.kernels.numbers import LANES, load, prefetch, store, zero, zeros

_unsigned = np.uint64  # such an index needs no test for being negative


@inner
def _fetch_ahead(work: Floats, at: int) -> None:
    """Fetch the entries that are needed a few steps later. The processor cannot foresee this many streams."""
    prefetch(work, at - 64)
    prefetch(work, at - 72)


@kernel
def substitute(
    work: Floats, first: int, last: int, slots: Ints, counts: Ints, steps: Ints, least: int,
    rows: Ints, start: Ints, slot: Ints, offset: Ints, weight: Floats, target: Ints,
) -> None:  # fmt: skip
    """`work` is flat: U and then Y, each phase by phase. `offset` and `target` say where a phase starts in it.

    The cells are solved line by line. The cells of a line have the same total in queues 1 and 2, split in different
    ways, so consecutive cells have consecutive neighbours. The cells with `least` or more customers in both queues
    share one program, and are solved `LANES` at a time.
    """
    s, y, others = counts.shape[1], len(work) // 2, len(rows) // 9
    while last > first:
        lengths = counts[_unsigned(last - 1)]
        n1, both = lengths[0] + 0, lengths[0] + lengths[1]
        base, total, pattern = last - 1 - n1, both, 0
        for j in range(_unsigned(2), _unsigned(s)):
            total, pattern = total + lengths[j], 3 * pattern + (lengths[j] if lengths[j] < 2 else 2)
        up = down = slots[0] = base
        slots[1] = y + base
        for j in range(s - 1, -1, -1):
            up += steps[_unsigned(total + 1), _unsigned(j)]
            down -= steps[_unsigned(total), _unsigned(j)]
            slots[_unsigned(2 * j + 2)], slots[_unsigned(2 * j + 3)] = up, y + down
            total -= lengths[_unsigned(j)]
        while n1 >= 0 and base + n1 >= first:
            n2, count = both - n1, 1
            kind = 3 * (n1 if n1 < 2 else 2) + (n2 if n2 < 2 else 2)
            if n1 >= least and n2 >= least and both > 2:
                kind, count = 8, n1 + 1 - (least if base + least > first else first - base)
                count = count if count < LANES else LANES
            n1 -= count
            own, along = _unsigned(kind * others + pattern), n1 + 1
            for row in range(_unsigned(rows[own]), _unsigned(rows[own + _unsigned(1)])):
                e, end = _unsigned(start[row]), _unsigned(start[row + _unsigned(1)])
                if count == 1:
                    value = zero(work)
                    while e < end:
                        at = along + slots[slot[e]] + offset[e]
                        value = add_product(value, weight[e], work[_unsigned(at)])
                        e += _unsigned(1)
                    work[_unsigned(along + base + target[row])] = tidy(value)
                else:
                    lanes = zeros(work)
                    while e < end:
                        at = along + slots[slot[e]] + offset[e]
                        lanes = add_product(lanes, weight[e], load(work, at))
                        _fetch_ahead(work, at)
                        e += _unsigned(1)
                    at = along + base + target[row]
                    store(work, at, tidy(lanes), count)
                    _fetch_ahead(work, at)
        last = base
