"""The inner loop of the recurrence: run a program's rows over the work vector.

Indices are unsigned, since those need no test for being negative.
"""

import numpy as np

from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.base.kernels import kernel
from psa_explorer.solver.engine.precision import add_product, tidy, zero
from psa_explorer.solver.engine.program import Program

_ONE, _TWO, _THREE = np.uint64(1), np.uint64(2), np.uint64(3)


@kernel
def substitute_rows(work: Floats, program: Program, slots: Ints, first: int, last: int) -> None:
    """Blanc 1990, (3.3), for any model. `slots` says where each slot starts in the work vector."""
    sums, sum_of, target, _, _ = program
    for row in range(np.uint64(first), np.uint64(last)):
        total, own = zero(work), sum_of[row]
        for e in range(np.uint64(sums.first[own]), np.uint64(sums.first[own + _ONE])):
            total = add_product(total, sums.weight[e], work[slots[sums.slot[e]] + sums.offset[e]])
        work[slots[0] + target[row]] = tidy(total)


@kernel
def substitute_cells(
    work: Floats, program: Program, slots: Ints, first: int, last: int, counts: Ints, rows: Ints, steps: Ints
) -> None:
    """The same on a lattice, which has a cell for each vector of lengths, and finds neighbours by Blanc 1990, (8.1).

    Slot 1 is the cell's own Y; slot 2 + 2j is U with one more in queue j, and slot 3 + 2j is Y with one fewer. Along a
    line on which queue 2 passes customers to queue 1, all neighbours move along too. So four such cells of one
    pattern are solved together, and share their addressing.
    """
    (sums, sum_of, target, _, _), s, size = program, counts.shape[1], steps[1, 0]
    cell = last - 1
    while cell >= first:
        here = np.uint64(cell)
        total = pattern = np.uint64(0)
        for j in range(s):
            n = np.uint64(counts[here, j])
            total += n
            pattern = _THREE * pattern + (n if n < _TWO else _TWO)
        up = down = slots[0] = here * size
        slots[1] = up + _ONE
        for j in range(s - 1, -1, -1):
            k = np.uint64(j)
            up += steps[total + _ONE, k]
            down -= steps[total, k]
            slots[k + k + _TWO], slots[k + k + _THREE] = up, down + _ONE
            total -= np.uint64(counts[here, k])
        run = counts[here, 0] - 1 if s > 1 and counts[here, 1] > 1 else 0
        run = run if run <= cell - first else cell - first + 1
        # The last four may overlap those before them, and solve some cells again.
        for done in range(0, run if run > 3 else 1, 4):
            back = size * np.uint64(done if run < 4 or done + 4 < run else run - 4)
            for row in range(rows[pattern + _ONE], rows[pattern]):
                a = b = c = d = zero(work)
                terms = range(np.uint64(sums.first[sum_of[row]]), np.uint64(sums.first[sum_of[row] + _ONE]))
                to = slots[0] + target[row] - back
                if run < 4:
                    for e in terms:
                        a = add_product(a, sums.weight[e], work[slots[sums.slot[e]] + sums.offset[e]])
                else:
                    for e in terms:
                        weight, at = sums.weight[e], slots[sums.slot[e]] + sums.offset[e] - back
                        a, b = add_product(a, weight, work[at]), add_product(b, weight, work[at - size])
                        c = add_product(c, weight, work[at - _TWO * size])
                        d = add_product(d, weight, work[at - _THREE * size])
                    work[to - size], work[to - _TWO * size], work[to - _THREE * size] = (
                        tidy(b),
                        tidy(c),
                        tidy(d),
                    )
                work[to] = tidy(a)
        cell -= run if run > 3 else 1
