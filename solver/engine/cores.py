"""Share a range of cells between the cores.

The kernels release the interpreter's lock, so plain threads do. Numba's own threading layers are avoided:
one of them aborts when two solves run at once.
"""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from psa_explorer.solver.base import machine

T = TypeVar("T")

# Below this many states a share, waking a thread costs more than it saves.
SMALLEST_SHARE = 25_000
_CORES = min(4, machine.cores())


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(4 * _CORES, thread_name_prefix="psa-core")


def share(work: Callable[[int, int], T], first: int, last: int, phases: int) -> list[T]:
    """Call `work` on parts of range(first, last), side by side. The parts must not depend on one another."""
    parts = min(_CORES, (last - first) * phases // SMALLEST_SHARE)
    if parts < 2:
        return [work(first, last)]
    cuts = [first + (last - first) * i // parts for i in range(parts + 1)]
    others = [_pool(os.getpid()).submit(work, cuts[i], cuts[i + 1]) for i in range(1, parts)]
    return [work(cuts[0], cuts[1]), *(other.result() for other in others)]
