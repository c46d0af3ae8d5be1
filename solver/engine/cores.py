"""Share a range of cells between the cores.

The kernels release the interpreter's lock, so plain threads do. Numba's own threading layers are avoided:
one of them aborts when two solves run at once.
"""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from psa_explorer.solver.base import machine

# Below this many states a share, waking a thread costs more than it saves.
SMALLEST_SHARE = 16_000
# So many states stay in the cache, and are worth a tally of their own.
_PIECE = 100_000
_CORES = min(4, machine.cores())


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(4 * _CORES, thread_name_prefix="psa-core")


def share(work: Callable[[int, int], None], first: int, last: int, phases: int) -> None:
    """Call `work` on pieces of range(first, last), side by side. The pieces must not depend on one another.

    Each core takes the next piece when it is free, since neither the pieces nor the cores are equally fast.
    """
    states = (last - first) * phases
    if states < 2 * SMALLEST_SHARE:
        return work(first, last)
    cores = min(_CORES, states // SMALLEST_SHARE)
    count = max(min(2 * cores, states // SMALLEST_SHARE), states // _PIECE)
    pieces = iter(
        [
            (first + (last - first) * i // count, first + (last - first) * (i + 1) // count)
            for i in range(count)
        ]
    )

    def take() -> None:
        for piece in pieces:
            work(*piece)

    others = [_pool(os.getpid()).submit(take) for _ in range(cores - 1)]
    take()
    for other in others:
        if not other.cancel():  # one that has not begun has nothing left to do
            other.result()
