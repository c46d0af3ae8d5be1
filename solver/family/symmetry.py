"""Keep interchangeable queues sorted, longest first, which shrinks the chain by up to s!."""

import numpy as np

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.engine.rule import Pointer
from psa_explorer.solver.kernels.compiling import inner
from psa_explorer.solver.measures.tallies import Groups


def neighbours(groups: Groups) -> Floats:
    """For each queue, the one before it and the one after it in its group, or -1."""
    table = np.full((sum(map(len, groups)), 2), -1.0)
    for group in groups:
        table[list(group[1:]), 0] = group[:-1]
        table[list(group[:-1]), 1] = group[1:]
    return table


@inner
def run_from(n: Pointer, neighbours: Pointer, j: int) -> tuple[int, int]:
    """How many like queues share queue j's length, and the last of them; 0 unless j is the first.

    An arrival to any of them goes to the first, and a departure leaves the last, so the state stays sorted.
    """
    before = int(neighbours[2 * j])
    if before >= 0 and n[before] == n[j]:
        return 0, j
    count, after = 1, int(neighbours[2 * j + 1])
    while after >= 0 and n[after] == n[j]:
        count, j, after = count + 1, after, int(neighbours[2 * after + 1])
    return count, j
