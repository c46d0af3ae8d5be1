"""Solved series, kept in memory and on disk and shared by all pages. Both are bounded and disposable."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import hashlib
import json
import os
import tempfile
import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from pathlib import Path

import platformdirs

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
_HURRIED_SECONDS = 600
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


class _Solving:
    """A solve under way, as those who wait for it see it."""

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
    """Least recently used entries go first. A folder that cannot be written only costs time."""

    def __init__(
        self, folder: Path | None, memory_bytes: int = 256 * _MB, disk_bytes: int = 1024 * _MB
    ) -> None:
        self.folder = folder
        # In place of `solving.solve`: a server solves in other processes.
        self.solver: Callable[..., Solved] | None = None
        self._memory_bytes = memory_bytes
        self._disk_bytes = disk_bytes
        self._memory: OrderedDict[str, Solved] = OrderedDict()
        self._solved_at: dict[str, float] = {}  # for the entries in memory that this process solved
        self._used = 0
        self._on_disk: int | None = None
        self._solving: dict[str, _Solving] = {}
        self._lock = threading.Lock()

    def peek(self, model: Model, request: Request) -> Solved | None:
        """The result if it is in memory. Never waits, so the server's event loop may call it."""
        key = cache_key(model, request)
        return self._if_current(key, self._recall(key)) if key else None

    def stored(self, model: Model, request: Request) -> Solved | None:
        """The result if it is in memory or on disk, unless it is due for another try."""
        key = cache_key(model, request)
        return self._if_current(key, self.best_known(model, request)) if key else None

    def best_known(self, model: Model, request: Request) -> Solved | None:
        """The result if it is in memory or on disk, even if the clock cut it short."""
        key = cache_key(model, request)
        solved = (self._recall(key) or self._read(key)) if key else None
        if key and solved:
            self._keep(key, solved)
        return solved

    def store(self, model: Model, request: Request, solved: Solved) -> Solved:
        """Keep a new result, or the one already kept if that is better, and give it back."""
        if key := cache_key(model, request):
            for old in filter(None, (self._recall(key), self._read(key))):
                solved = better_of(solved, old)
            self._write(key, solved)
            self._solved_at[key] = time.monotonic()
            self._keep(key, solved)
        return solved

    def _if_current(self, key: str, solved: Solved | None) -> Solved | None:
        fresh = key in self._solved_at and time.monotonic() - self._solved_at.get(key, 0) < _HURRIED_SECONDS
        return solved if solved and (fresh or not solved.cut_short) else None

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

    def _recall(self, key: str) -> Solved | None:
        with self._lock:
            if key in self._memory:
                self._memory.move_to_end(key)
            return self._memory.get(key)

    def _keep(self, key: str, solved: Solved) -> None:
        with self._lock:
            if old := self._memory.pop(key, None):
                self._used -= old.nbytes
            self._memory[key] = solved
            self._used += solved.nbytes
            while self._used > self._memory_bytes:
                dropped, old = self._memory.popitem(last=False)
                self._solved_at.pop(dropped, None)
                self._used -= old.nbytes

    def _read(self, key: str) -> Solved | None:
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
        return solved

    def _write(self, key: str, solved: Solved) -> None:
        if self.folder is None:
            return
        body = storage.to_bytes(solved)
        with contextlib.suppress(OSError):
            self.folder.mkdir(parents=True, exist_ok=True)
            # Written aside and renamed, so that another process never reads half an entry.
            handle, name = tempfile.mkstemp(dir=self.folder, suffix=".part.series")
            with os.fdopen(handle, "wb") as file:
                file.write(_seal(key, body) + body)
            os.replace(name, self.folder / f"{key}.series")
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


def _seal(key: str, body: bytes) -> bytes:
    """A checksum of an entry. It covers the key too, so that an entry under the wrong name is not believed."""
    return hashlib.sha256(key.encode() + body).digest()


@functools.cache
def _cache_in(folder: str) -> Cache:
    return Cache(Path(folder))


def shared_cache() -> Cache:
    """The process's cache, in the folder that PSA_EXPLORER_CACHE names or the user's cache folder."""
    return _cache_in(os.environ.get("PSA_EXPLORER_CACHE") or platformdirs.user_cache_dir("psa-explorer"))
