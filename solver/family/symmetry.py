"""Keep interchangeable queues sorted, longest first, which shrinks the chain by up to s!."""

from collections.abc import Sequence
from typing import NamedTuple

from psa_explorer.solver.kernels.compiling import inner
from psa_explorer.solver.kernels.records import Entries
from psa_explorer.solver.measures.tallies import Groups


class Neighbours(NamedTuple):
    """The queues before and after a queue, in its group of interchangeable ones. -1 means that there is none."""

    before: int
    after: int


def neighbours(groups: Groups) -> list[Neighbours]:
    found = {}
    for group in groups:
        for before, j, after in zip((-1, *group), group, (*group[1:], -1), strict=False):
            found[j] = Neighbours(before, after)
    return [found[j] for j in range(len(found))]


@inner
def run_from(n: Entries, neighbours: Sequence[Neighbours], j: int) -> tuple[int, int]:
    """How many interchangeable queues have the length of queue j, and which of them is the last.

    The count is 0 unless j is the first of them. An arrival at any of them is given to the first, and a departure is
    taken from the last, so that the state stays sorted.
    """
    before = neighbours[j].before
    if before >= 0 and n[before] == n[j]:
        return 0, j
    like, after = 1, neighbours[j].after
    while after >= 0 and n[after] == n[j]:
        like, j, after = like + 1, after, neighbours[after].after
    return like, j
