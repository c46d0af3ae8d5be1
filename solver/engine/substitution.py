"""The inner loop of the recurrence: run a program's rows over the work vector."""

import numpy as np
from numba import njit

from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.engine.precision import add_product, tidy, zero
from psa_explorer.solver.engine.program import Sums

_ONE = np.uint64(1)


@njit(cache=True, inline="always")
def _run(work: Floats, cells: Ints, sums: Sums, target: Ints, first: np.uint64, last: np.uint64) -> None:
    """Blanc 1990, (3.3), for any model. `cells` says where the cell of each slot starts in the work vector."""
    e = sums.first[first]
    while first < last:
        total, end = zero(work), sums.first[first + _ONE]
        while e < end:
            total = add_product(total, sums.weight[e], work[cells[sums.slot[e]] + sums.offset[e]])
            e += _ONE
        work[cells[0] + target[first]] = tidy(total)
        first += _ONE


@njit(cache=True, nogil=True)
def substitute_rows(work: Floats, sums: Sums, target: Ints, first: int, last: int) -> None:
    """A searched chain is one cell, with every address written out."""
    _run(work, np.zeros(1, np.uint64), sums, target, np.uint64(first), np.uint64(last))


@njit(cache=True, nogil=True)
def substitute_cells(
    work: Floats, sums: Sums, target: Ints, first: int, last: int, counts: Ints, rows: Ints, steps: Ints
) -> None:
    """A lattice has a cell for each vector of queue lengths, and finds its neighbours by Blanc 1990, (8.1).

    Slot 1 + 2j is the cell with one more in queue j, and slot 2 + 2j the cell with one fewer.
    """
    s = counts.shape[1]
    size = steps[1, 0]
    cells = np.empty(2 * s + 1, np.uint64)
    for cell in range(last - 1, first - 1, -1):
        here = np.uint64(cell)
        total = pattern = np.uint64(0)
        for j in range(s):
            n = np.uint64(counts[here, j])
            total += n
            pattern = np.uint64(3) * pattern + min(n, np.uint64(2))
        up = down = cells[0] = here * size
        for j in range(s - 1, -1, -1):
            k = np.uint64(j)  # an unsigned index needs no test for being negative
            up += steps[total + _ONE, k]
            down -= steps[total, k]
            cells[k + k + _ONE], cells[k + k + _ONE + _ONE] = up, down
            total -= np.uint64(counts[here, k])
        _run(work, cells, sums, target, rows[pattern + _ONE], rows[pattern])
