"""Send calls to the workers of a Dask cluster, and never wait for a cluster that cannot answer."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from typing import Any, TypeVar

from psa_explorer.solver.base import fields, sources
from psa_explorer.solver.base.errors import ModelError

T = TypeVar("T")

_CONNECT_SECONDS = 5.0
# For an answer, and for workers to come back: Dask starts one that died again.
_PATIENCE_SECONDS = 60.0
_WATCH_SECONDS = 1.0
_KEPT = "The finished solves are in the cache: run this again to go on from there."


class ClusterError(ModelError):
    """The cluster failed, rather than one call on it."""

    def __init__(self, message: str) -> None:
        super().__init__(f"scheduler: {message}", "scheduler")


def _envoy(release: str) -> Callable[..., tuple[str, Any]]:
    """What runs on a worker: it gives why the worker is unfit, or else the result of a pickled call.

    A nested function travels whole, so neither a worker nor the scheduler needs this package to unpack it.
    """

    def run(call: bytes | None = None) -> tuple[str, Any]:
        import importlib
        import pickle

        try:
            importlib.import_module("psa_explorer")
        except Exception as error:
            return f"cannot import PSA Explorer ({error!r:.200})", None
        try:
            theirs = importlib.import_module("psa_explorer.solver.base.sources").release()
        except (ImportError, AttributeError):
            theirs = None
        if theirs != release:
            return "has another release of PSA Explorer", None
        if call is None:
            return "", None
        function, arguments = pickle.loads(call)
        return "", function(*arguments)

    return run


def _unfit(worker: str, cause: str) -> ClusterError:
    return ClusterError(
        f"{worker} {cause}. Install this machine's release on every worker, and restart them."
    )


class Cluster:
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._envoy = _envoy(sources.release())
        self._watched = self._staffed = time.monotonic()
        self.threads = self._count_threads()
        if not self.threads:
            raise ClusterError(f"{address} has no workers. Start some with: dask worker {address}")
        for worker, answer in self._ask(client.run, self._envoy, on_error="return").items():
            cause = f"could not run a call ({answer!r:.200})" if isinstance(answer, Exception) else answer[0]
            if cause:
                raise _unfit(f"the worker at {worker}", cause)

    def submit(self, function: Callable[..., T], *arguments: Any) -> Future[T]:
        """Unlike that of Dask's own executor, this future can be cancelled without an answer from the scheduler."""
        from distributed.protocol.pickle import dumps

        call = dumps((function, arguments))
        return asyncio.run_coroutine_threadsafe(self._call(call), self._client.loop.asyncio_loop)

    def watch(self) -> None:
        """Raise if the scheduler is lost, or has been without workers for too long. Call it while waiting."""
        if time.monotonic() - self._watched < _WATCH_SECONDS:
            return
        self.threads = self._count_threads()
        self._watched = time.monotonic()
        if self.threads:
            self._staffed = self._watched
        elif self._watched - self._staffed > _PATIENCE_SECONDS:
            raise ClusterError(
                f"{self._address} has had no workers for {_PATIENCE_SECONDS:g} s. "
                f"Start some with: dask worker {self._address}\n{_KEPT}"
            )

    async def _call(self, call: bytes) -> Any:
        try:
            cause, result = await self._client.submit(self._envoy, call, pure=False)
        except Exception as error:
            if isinstance(error, CancelledError) or self._client.status != "running":
                raise self._lost() from None
            raise
        if cause:  # it joined after the others were checked
            raise _unfit("a worker", cause)
        return result

    def _count_threads(self) -> int:
        return sum(self._ask(self._client.nthreads).values())

    def _ask(self, question: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        try:
            return self._client.sync(question, *arguments, callback_timeout=_PATIENCE_SECONDS, **options)
        except Exception as error:  # its kind depends on how far the client has got with closing
            raise self._lost() from error

    def _lost(self) -> ClusterError:
        return ClusterError(f"the cluster at {self._address} stopped answering. Start it again. {_KEPT}")


@contextlib.contextmanager
def connect(address: str) -> Iterator[Cluster]:
    try:
        from distributed import Client
    except ImportError:
        raise fields.bad(
            "scheduler", 'Dask is not installed. In the checkout, run: pip install ".[dask]"'
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        cure = "Give a running scheduler's address, such as tcp://127.0.0.1:8786, or leave it out."
        raise fields.bad("scheduler", f"nothing answers at {address}. {cure}") from None

    def worth_logging(record: logging.LogRecord) -> bool:
        """Dask logs its attempts to reach a lost scheduler with tracebacks. Our own error says it plainly."""
        return bool(client.status == "running")

    log = logging.getLogger("distributed.client")
    log.addFilter(worth_logging)
    try:
        yield Cluster(client, address)
    finally:
        with contextlib.suppress(OSError):  # a scheduler that is lost cannot be told
            client.close()
        log.removeFilter(worth_logging)
