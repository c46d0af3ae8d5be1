"""Keep Numba's cache of the solver's functions true, and never let it stop a solve.

Left alone, Numba recompiles a function when its own file changes, but not when one that it calls does. It also
raises if a cached file is damaged, or if no folder can be written. It has no public hook for any of this.
"""

import contextlib
import functools
import gc
import hashlib
import logging
import pickle
from collections.abc import Callable
from typing import Any

from numba.core import caching, ccallback, dispatcher, event, serialize

from psa_explorer.solver.base import sources


@functools.cache
def _stamp(module: str) -> str:
    return sources.digest(sources.compiled_from(module))


class _SealedFiles(caching.IndexDataCacheFile):
    """An entry is believed only if it is whole, and was made from this source for this signature.

    The index alone cannot vouch for that: it is written before the entry, and processes race to write both.
    """

    def _seal(self, body: bytes) -> bytes:
        return hashlib.sha256(repr((self._version, self._source_stamp)).encode() + body).digest()

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:  # a damaged pickle can raise anything
            return {}

    def load(self, key: Any) -> Any:
        with contextlib.suppress(Exception):
            seal, body = super().load(key)
            if seal == self._seal(body):
                saved_for, code = pickle.loads(body)
                if saved_for == key:
                    return code
        return None

    def save(self, key: Any, code: Any) -> None:
        body = serialize.dumps((key, code))
        super().save(key, (self._seal(body), body))


class _StampedCache(caching.FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp(), _stamp(function.__module__)
        self._cache_file = _SealedFiles(self.cache_path, self._impl.filename_base, stamp)

    def save_overload(self, signature: Any, code: Any) -> None:
        try:
            super().save_overload(signature, code)
        except OSError:  # such as a full disk
            _say_not_kept()


class _NoCache(caching.NullCache):
    def save_overload(self, signature: Any, code: Any) -> None:
        _say_not_kept()


@functools.cache
def _say_not_kept() -> None:
    logging.getLogger(__name__).warning(
        "The compiled solver cannot be saved, so every start compiles it again. "
        "Set NUMBA_CACHE_DIR to a folder that can be written."
    )


def _cache_for(usual: Callable[..., Any], function: Callable[..., Any]) -> Any:
    if function.__module__ not in sources.SOURCES:
        return usual(function)
    try:
        return _StampedCache(function)
    except RuntimeError:  # Numba found no folder to write to
        return _NoCache()


class _Uncollected(event.Listener):
    """Pauses the collection of garbage while one of the solver's functions compiles, of which it would take a tenth."""

    def __init__(self) -> None:
        self._paused_for: object = None

    def on_start(self, compiling: Any) -> None:
        if gc.isenabled() and compiling.data["dispatcher"].py_func.__module__ in sources.SOURCES:
            self._paused_for = compiling.data["dispatcher"]
            gc.disable()

    def on_end(self, compiling: Any) -> None:
        if self._paused_for is compiling.data["dispatcher"]:
            self._paused_for = None
            gc.enable()


def guard_cache() -> None:
    """Take over `cache=True`, in `njit` and `cfunc`, for the solver's functions and no others."""
    event.register("numba:compile", _Uncollected())
    modules: list[Any] = [dispatcher, ccallback]
    for module in modules:
        module.FunctionCache = functools.partial(_cache_for, module.FunctionCache)


def awaits_compiling(function: Any) -> bool:
    """Whether no machine code is kept for this function yet, though it could be."""
    cache = function._cache
    return (
        isinstance(cache, _StampedCache) and not function.signatures and not cache._cache_file._load_index()
    )
