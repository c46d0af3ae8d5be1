"""What is read from a result once, for all the pages that show it."""

from __future__ import annotations

import itertools
import threading
import weakref
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from psa_explorer.solver.solved import Solved

T = TypeVar("T")

_SERIALS: weakref.WeakKeyDictionary[Solved, int] = weakref.WeakKeyDictionary()
_COUNTER = itertools.count()


def serial(solved: Solved) -> int:
    """Stands for a result in a key, without keeping it alive."""
    return _SERIALS.setdefault(solved, next(_COUNTER))


class Recent:
    """The values used most recently, up to a total size. They are shared, so nobody may change one."""

    def __init__(self, most: int, size: Callable[[Any], int] = lambda value: 1) -> None:
        self._room, self._size = most, size
        self._values: OrderedDict[Hashable, Any] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, key: Hashable) -> Any:
        with self._lock:
            if key in self._values:
                self._values.move_to_end(key)
            return self._values.get(key)

    def find(self, key: Hashable, compute: Callable[[], T]) -> T:
        if (value := self.get(key)) is not None:
            return value
        value = compute()
        with self._lock:
            if key not in self._values:
                self._values[key] = value
                self._room -= self._size(value)
            while self._room < 0:
                self._room += self._size(self._values.popitem(last=False)[1])
        return value
