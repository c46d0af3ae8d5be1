"""Repair three faults of Numba's cache, for the solver's functions only.

- Numba recompiles a function when its own file changes, but not when a function or constant that it uses does. After
  an upgrade it would run old machine code, and give wrong numbers.
- It raises an error, or crashes, if a cached file is damaged.
- It raises an error on import if no folder can be written.

Numba has no setting for these, so `guard_cache` replaces its cache class. This is the solver's only patch to a
library, and `tests/solver/test_compiled.py` has a test for each fault.
"""

import contextlib
import functools
import hashlib
import logging
import pickle
from collections.abc import Callable
from typing import Any

from numba.core import caching, ccallback, dispatcher, serialize

from psa_explorer.solver.base import sources


@functools.cache
def _stamp(module: str) -> str:
    return sources.digest(sources.compiled_from(module))


class _SealedFiles(caching.IndexDataCacheFile):
    """Each entry carries a checksum, and is used only if it is whole and was made from this source and signature.

    Numba's index cannot guarantee that: it is written before the entry, and several processes may write both.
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


def guard_cache() -> None:
    """Take over `cache=True`, in `njit` and `cfunc`, for the solver's functions and no others."""
    modules: list[Any] = [dispatcher, ccallback]
    for module in modules:
        module.FunctionCache = functools.partial(_cache_for, module.FunctionCache)


def awaits_compiling(function: Any) -> bool:
    """Whether no machine code is kept for this function and this processor yet, though it could be."""
    if function.signatures or not isinstance(function._cache, _StampedCache):
        return False
    kept_for = [processor for _, processor, _ in function._cache._cache_file._load_index()]
    return function.targetctx.codegen().magic_tuple() not in kept_for
