"""Small caches for what is read from a result, so that all the pages that show the result read it once."""

from __future__ import annotations

import contextlib
import itertools
import threading
import weakref
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from cachetools import LRUCache

from psa_explorer.solver.solved import Solved

T = TypeVar("T")

_SERIALS: weakref.WeakKeyDictionary[Solved, int] = weakref.WeakKeyDictionary()
_COUNTER = itertools.count()


def serial(solved: Solved) -> int:
    """A number that stands for a result in a cache's key, without keeping the result alive."""
    return _SERIALS.setdefault(solved, next(_COUNTER))


class Recent:
    """An `LRUCache` that threads can share. Its values are shared too, so nobody may change one."""

    def __init__(self, most: int, size: Callable[[Any], int] | None = None) -> None:
        self._values: LRUCache[Hashable, Any] = LRUCache(most, size)
        self._lock = threading.Lock()

    def get(self, key: Hashable) -> Any:
        with self._lock:
            return self._values.get(key)

    def find(self, key: Hashable, compute: Callable[[], T]) -> T:
        """The cached value, or else the computed one."""
        if (value := self.get(key)) is None:
            value = compute()
            with self._lock, contextlib.suppress(ValueError):  # raised for a value larger than the cache
                self._values[key] = value
        return value
