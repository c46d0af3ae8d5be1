"""A small cache that the pages of the app can share across their threads."""

import contextlib
import threading
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

from cachetools import LRUCache

Result = TypeVar("Result")

# One lock serves all caches, since an object that held a lock of its own could not be pickled.
_lock = threading.Lock()


class Recent(Generic[Result]):
    """The results that were used last: `most` of them, or as many as have that total `size`."""

    def __init__(self, most: float, size: Callable[[Result], float] | None = None) -> None:
        self._results: LRUCache[Hashable, Result] = LRUCache(most, size)

    def get(self, key: Hashable, compute: Callable[[], Result]) -> Result:
        with _lock:
            if key in self._results:
                return self._results[key]
        result = compute()
        with _lock, contextlib.suppress(ValueError):  # a result that is larger than the cache is not kept
            self._results[key] = result
        return result
