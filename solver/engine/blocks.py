"""The blocks of Q_0: sets of states that reach one another at load 0, and so must be solved together."""

import numpy as np

from psa_explorer.solver.base.arrays import Ints
from psa_explorer.solver.base.errors import NoSeries
from psa_explorer.solver.kernels.compiling import kernel

LARGEST_BLOCK = 2000
_MOST_STEPS = 2e10  # the sum of the blocks' cubes: some seconds of elimination


class BlocksTooLarge(NoSeries):
    """Too many states reach one another at load 0."""


@kernel
def _tarjan(
    first: Ints, to: Ints, rank: Ints, power: Ints, known: int, roots: Ints,
    ordered: Ints, block: Ints, visit: Ints, low: Ints, waiting: Ints, path: Ints, resume: Ints,
) -> None:  # fmt: skip
    """Tarjan's strongly connected components, without recursion. The arrays after `known` index the new states only."""
    clock = done = held = 0
    for i in range(len(roots)):
        depth, path[0] = -1 if visit[roots[i]] else 0, roots[i]
        while depth >= 0:
            state = path[depth]
            if not visit[state]:
                clock += 1
                visit[state] = low[state] = clock
                waiting[held], resume[depth] = state, first[known + state]
                held += 1
            deeper = -1
            for e in range(resume[depth], first[known + state + 1]):
                other = -1 if power[e] else rank[to[e]] - known
                if other < 0:
                    continue
                if not visit[other]:
                    deeper, resume[depth] = other, e
                    break
                if block[other] < 0 and low[other] < low[state]:
                    low[state] = low[other]
            if deeper >= 0:
                depth += 1
                path[depth] = deeper
                continue
            depth -= 1
            if low[state] == visit[state]:
                start = known + done
                while block[state] < 0:
                    held -= 1
                    ordered[done], block[waiting[held]] = known + waiting[held], start
                    done += 1


def find_blocks(first: Ints, to: Ints, rank: Ints, power: Ints, roots: Ints) -> tuple[Ints, Ints]:
    """Sort the `roots` so that each comes after all states that it leads to. Also returns where each block starts.

    The edges of state i run from `first[i]`, and lead to `rank[to[e]]`. Those with a `power` do not count. The roots
    are the last states, in the order preferred. The states before them have the places before theirs.
    """
    n, known = len(roots), len(first) - 1 - len(roots)
    ordered, block = np.empty(n, np.int32), np.full(n, -1, np.int32)
    room = *np.zeros((4, n), np.int32), np.empty(n, np.int64)
    _tarjan(first, to, rank, power, known, roots - known, ordered, block, *room)
    return ordered, block


def check_sizes(sizes: Ints, memory: float) -> None:
    """`sizes` are those of the blocks with more than one state."""
    largest = int(sizes.max(initial=1))
    if largest > LARGEST_BLOCK or 42 * sizes @ (sizes + 1) > memory or sizes**2 @ sizes > _MOST_STEPS:
        raise BlocksTooLarge(
            f"Up to {largest:,} states reach one another without an arrival, too many to solve together. "
            "Use fewer phases or fewer terms.",
            "terms",
        )
