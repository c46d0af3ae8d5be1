"""Solved series, kept in memory and on disk and shared by all pages. Both are bounded and disposable."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import hashlib
import json
import math
import os
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import platformdirs
from cachetools import LRUCache

from psa_explorer.solver import ENGINE_VERSION, storage
from psa_explorer.solver import solve as solving
from psa_explorer.solver.base.clock import Progress
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.base.limits import limits
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.models import Model
from psa_explorer.solver.solved import Solved

_MB = 2**20
# A result that the clock cut short is shared for this long, so that a class solves it once. Then it is solved again.
_KEEP_CUT_SHORT_SECONDS = 600
_DIGEST = 32  # bytes of SHA-256 in front of each file


def cache_key(model: Model, request: Request) -> str | None:
    """A digest of all that a result depends on; None for a model given as a Python function."""
    try:
        parts = [ENGINE_VERSION, model.to_dict(), dataclasses.asdict(request), dataclasses.asdict(limits())]
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()
    except (TypeError, ModelError):
        return None


def better_of(new: Solved, old: Solved) -> Solved:
    """The better of two solves for the same request. A poorer one must never hide a better one."""
    return min(new, old, key=lambda solved: (round(solved.shortfall, 2), solved.cut_short, -solved.terms))


class _Entry(NamedTuple):
    solved: Solved
    solved_at: float  # on the monotonic clock; minus infinity for a result that was read from disk


class _Solving:
    """A solve under way, for other callers to wait on."""

    def __init__(self) -> None:
        self.done = threading.Event()
        self.latest: Solved | None = None

    def follow(self, progress: Progress | None, interim: Callable[[Solved], None] | None) -> None:
        seen = None
        while not self.done.wait(0.05):
            if interim and (latest := self.latest) and latest is not seen:
                interim(seen := latest)
            if progress:
                progress(0.0, "Another page is solving the same model")


class Cache:
    """Drops the least recently used entries first. If the folder cannot be written, it works in memory alone."""

    def __init__(
        self, folder: Path | None, memory_bytes: int = 256 * _MB, disk_bytes: int = 1024 * _MB
    ) -> None:
        self.folder = folder
        # Replaces `solving.solve` if it is set. A server sets it, to solve in other processes.
        self.solver: Callable[..., Solved] | None = None
        self._disk_bytes = disk_bytes
        self._memory: LRUCache[str, _Entry] = LRUCache(memory_bytes, lambda entry: entry.solved.nbytes)
        self._on_disk: int | None = None
        self._solving: dict[str, _Solving] = {}
        self._lock = threading.Lock()

    def peek(self, model: Model, request: Request) -> Solved | None:
        """The result if it is in memory. This never waits, so the server's event loop may call it."""
        return _if_current(self._recall(cache_key(model, request)))

    def stored(self, model: Model, request: Request) -> Solved | None:
        """The result if it is in memory or on disk, unless it is due for another try."""
        return _if_current(self._find(cache_key(model, request)))

    def best_known(self, model: Model, request: Request) -> Solved | None:
        """The result if it is in memory or on disk, even if the clock cut it short."""
        entry = self._find(cache_key(model, request))
        return entry.solved if entry else None

    def store(self, model: Model, request: Request, solved: Solved) -> Solved:
        """Keep a new result, or the one already kept if that is better, and give it back."""
        if key := cache_key(model, request):
            for old in filter(None, (self._recall(key), self._read(key))):
                solved = better_of(solved, old.solved)
            self._write(key, solved)
            self._keep(key, _Entry(solved, time.monotonic()))
        return solved

    def solve(
        self,
        model: Model,
        request: Request,
        progress: Progress | None = None,
        interim: Callable[[Solved], None] | None = None,
    ) -> Solved:
        """The cached result, or a new one. Callers that ask for the same result share one solve.

        `interim` gets the improvements on the way, which are never kept.
        """
        key = cache_key(model, request)
        if key is None:
            return solving.solve(model, request, progress, interim)
        mine = _Solving()
        while True:
            with self._lock:
                leader = self._solving.setdefault(key, mine)
            if leader is mine:
                break
            leader.follow(progress, interim)

        def improved(solved: Solved) -> None:
            mine.latest = solved
            if interim:
                interim(solved)

        try:
            solve = self.solver or solving.solve
            return self.stored(model, request) or self.store(
                model, request, solve(model, request, progress, improved if interim else None)
            )
        finally:
            with self._lock:
                del self._solving[key]
            mine.done.set()

    def _find(self, key: str | None) -> _Entry | None:
        entry = self._recall(key)
        if key and not entry and (entry := self._read(key)):
            self._keep(key, entry)
        return entry

    def _recall(self, key: str | None) -> _Entry | None:
        with self._lock:
            return self._memory.get(key) if key else None

    def _keep(self, key: str, entry: _Entry) -> None:
        with self._lock, contextlib.suppress(ValueError):  # raised for a result larger than the whole cache
            self._memory.pop(key, None)
            self._memory[key] = entry

    def _read(self, key: str) -> _Entry | None:
        if self.folder is None:
            return None
        path = self.folder / f"{key}.series"
        try:
            data = path.read_bytes()
            if data[:_DIGEST] != _seal(key, data[_DIGEST:]):
                return None
            solved = storage.from_bytes(data[_DIGEST:])
        except (OSError, ValueError):
            return None
        with contextlib.suppress(OSError):
            path.touch()
        return _Entry(solved, -math.inf)

    def _write(self, key: str, solved: Solved) -> None:
        if self.folder is None:
            return
        body = storage.to_bytes(solved)
        with contextlib.suppress(OSError):
            self.folder.mkdir(parents=True, exist_ok=True)
            # Written aside and renamed, so that another process never reads half an entry.
            handle, name = tempfile.mkstemp(dir=self.folder, suffix=".part.series")
            try:
                with os.fdopen(handle, "wb") as file:
                    file.write(_seal(key, body) + body)
                os.replace(name, self.folder / f"{key}.series")
            finally:
                Path(name).unlink(missing_ok=True)  # it is still there if the disk was full
            if self._on_disk is None or self._on_disk + _DIGEST + len(body) > self._disk_bytes:
                self._trim(self.folder)
            else:
                self._on_disk += _DIGEST + len(body)

    def _trim(self, folder: Path) -> None:
        entries = []
        for path in folder.glob("*.series"):
            with contextlib.suppress(OSError):
                stat = path.stat()
                entries.append((stat.st_mtime_ns, stat.st_size, path))
        total = sum(size for _, size, _ in entries)
        for _, size, path in sorted(entries):
            if total <= self._disk_bytes:
                break
            path.unlink(missing_ok=True)
            total -= size
        self._on_disk = total


def _if_current(entry: _Entry | None) -> Solved | None:
    if entry is None or (
        entry.solved.cut_short and time.monotonic() - entry.solved_at >= _KEEP_CUT_SHORT_SECONDS
    ):
        return None
    return entry.solved


def _seal(key: str, body: bytes) -> bytes:
    """A checksum of an entry. It covers the key too, so that an entry under the wrong name is not believed."""
    return hashlib.sha256(key.encode() + body).digest()


@functools.cache
def _cache_in(folder: str) -> Cache:
    return Cache(Path(folder))


def shared_cache() -> Cache:
    """The process's cache, in the folder that PSA_EXPLORER_CACHE names or the user's cache folder."""
    return _cache_in(os.environ.get("PSA_EXPLORER_CACHE") or platformdirs.user_cache_dir("psa-explorer"))
