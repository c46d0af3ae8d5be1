"""Share a range of cells between the cores.

The kernels release the interpreter's lock, so plain threads do. Numba's own threading layers are avoided:
one of them aborts when two solves run at once.
"""

import functools
import os
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import pairwise
from queue import SimpleQueue

from psa_explorer.solver.base import machine

# For a share with fewer states than this, waking a thread costs more than it saves.
SMALLEST_SHARE = 16_000
# A piece of this many states fits in the cache, and is large enough to be tallied by itself.
_PIECE = 100_000
_CORES = min(4, machine.cores())


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(4 * _CORES, thread_name_prefix="psa-core")


def share(work: Callable[[int, int], None], first: int, last: int, phases: int) -> None:
    """Call `work` on pieces of range(first, last), side by side. The pieces must not depend on one another."""
    states = (last - first) * phases
    if states < 2 * SMALLEST_SHARE:
        return work(first, last)
    count = max(min(2 * _CORES, states // SMALLEST_SHARE), states // _PIECE)
    share_pieces(work, pairwise(first + (last - first) * i // count for i in range(count + 1)))


def share_pieces(work: Callable[[int, int], None], pieces: Iterable[tuple[int, int]]) -> None:
    """The other cores begin while this one is still making the pieces.

    Each core takes the next piece when it is free, since neither the pieces nor the cores are equally fast.
    """
    waiting: SimpleQueue[tuple[int, int] | None] = SimpleQueue()
    others: list[Future[None]] = []

    def take() -> None:
        while piece := waiting.get():
            work(*piece)

    try:
        for piece in pieces:
            waiting.put(piece)
            if len(others) < _CORES - 1:
                others.append(_pool(os.getpid()).submit(take))
    finally:
        for _ in range(len(others) + 1):
            waiting.put(None)
    take()
    for other in others:
        if not other.cancel():  # one that has not begun has nothing left to do
            other.result()
