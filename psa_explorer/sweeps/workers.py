"""Run many solves: here, on the local cores, or on a Dask cluster. Each finished one goes into the cache."""

from __future__ import annotations

import contextlib
import signal
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from psa_explorer.cache import shared_cache
from psa_explorer.processes import prepare_for_workers
from psa_explorer.solver import solve as solving
from psa_explorer.solver import storage
from psa_explorer.solver.base import fields, machine
from psa_explorer.solver.base.clock import Progress
from psa_explorer.solver.base.errors import Cancelled, ModelError
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.models import Model
from psa_explorer.solver.results.estimate import Estimate
from psa_explorer.solver.solved import Solved
from psa_explorer.sweeps.cluster import Cluster, ClusterError, connect

# For each load of a job: its estimates by measure, or why there are none.
Outcome = list[dict[str, Estimate] | str]

# Starting processes takes a second or so, which less work than this does not repay.
_WORTH_PROCESSES = 3.0
_ONE_THREAD = dict.fromkeys(["OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"], "1")


class Case(NamedTuple):
    make: Callable[[], Model]
    # None for the model's own.
    loads: Sequence[float] | None
    measures: tuple[str, ...]


@dataclass(frozen=True)
class Job:
    model: Model
    request: Request

    def solve(self, progress: Progress | None = None) -> Solved:
        return solving.solve(self.model, self.request, progress)

    def read(self, solved: Solved) -> Outcome:
        return [self._at(solved, load) for load in self.request.loads or ()]

    def _at(self, solved: Solved, load: float) -> dict[str, Estimate] | str:
        try:
            return {name: solved.estimate(name, load) for name in self.request.measures or ()}
        except ModelError as error:
            return str(error)

    def failed(self, error: BaseException) -> Outcome:
        cause = str(error) if isinstance(error, ModelError) else f"The solve failed: {error!r:.200}"
        return [cause] * len(self.request.loads or ())


def _leave_ctrl_c() -> None:
    """The caller ends the workers. One that stopped halfway through sending a result would hang it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _solve_elsewhere(job: Job) -> tuple[bytes, Outcome]:
    solved = job.solve()
    return storage.to_bytes(solved), job.read(solved)


def _received(job: Job, data: bytes, outcome: Outcome) -> Outcome:
    try:
        new = storage.from_bytes(data)
    except ValueError as error:
        return job.failed(ModelError(f"{error}. Install the same release on every worker."))
    best = shared_cache().store(job.model, job.request, new)
    return outcome if best is new else job.read(best)


class Workers(contextlib.ExitStack):
    """`count` local processes, by default one a core; or the workers of the scheduler at `scheduler`."""

    def __init__(self, count: int | None, scheduler: str | None) -> None:
        super().__init__()
        self._count = machine.cores() if count is None else fields.whole("workers", count, 1, 1024)
        self._pool: Any = None
        self._cluster = self.enter_context(connect(scheduler)) if scheduler is not None else None
        self._seconds: list[float] = []

    def run(self, jobs: Sequence[Job], progress: Callable[[float], None]) -> list[Outcome]:
        """The outcome of every job. `progress` gets the number done, and may raise to stop."""
        outcomes: dict[int, Outcome] = {}
        waiting: deque[int] = deque()
        for index, job in enumerate(jobs):
            solved = shared_cache().stored(job.model, job.request)
            if solved is None or (solved.cut_short and solved.shortfall):  # it may do better this time
                waiting.append(index)
            else:
                outcomes[index] = job.read(solved)
            progress(len(outcomes))
        while waiting and not self._worth_sharing(len(waiting)):
            index, started = waiting.popleft(), time.monotonic()
            outcomes[index] = _solve_here(jobs[index], lambda part, _: progress(len(outcomes) + part))
            self._seconds.append(time.monotonic() - started)
            progress(len(outcomes))
        self._share(jobs, waiting, outcomes, progress)
        return [outcomes[index] for index in range(len(jobs))]

    def _worth_sharing(self, left: int) -> bool:
        if self._cluster is not None or self._pool is not None:
            return True
        # The first solve also loads the compiled code, so only a slow one says anything.
        later = self._seconds[1:] or [max(0.0, seconds - 1) for seconds in self._seconds] or [0.0]
        return min(self._count, left) > 1 and sum(later) * (1 + left / len(later)) > _WORTH_PROCESSES

    def _executor(self) -> tuple[Executor | Cluster, int]:
        """Where to send jobs, and how many to keep under way."""
        if self._cluster is not None:
            return self._cluster, max(2, 2 * self._cluster.threads)
        if self._pool is None:
            import loky  # unlike multiprocessing, it does not run the user's script again in each worker

            # The timeout ends idle workers whose caller was killed.
            self._pool = loky.ProcessPoolExecutor(
                self._count, timeout=60, initializer=_leave_ctrl_c, env=_ONE_THREAD | prepare_for_workers()
            )
            self.callback(self._pool.shutdown, kill_workers=True)
        return self._pool, self._count

    def _share(
        self,
        jobs: Sequence[Job],
        waiting: deque[int],
        outcomes: dict[int, Outcome],
        progress: Callable[[float], None],
    ) -> None:
        running: dict[Future[tuple[bytes, Outcome]], int] = {}
        suspects: set[int] = set()
        fatal: ClusterError | None = None
        try:
            while waiting or running:
                executor, width = self._executor()
                # A worker that dies takes the others' jobs with it, so each is tried again, alone.
                while waiting and len(running) < (1 if suspects - outcomes.keys() else width):
                    try:
                        running[executor.submit(_solve_elsewhere, jobs[waiting[0]])] = waiting[0]
                    except BrokenExecutor:
                        self._pool = None
                        break
                    waiting.popleft()
                for future in wait(running, timeout=0.2, return_when=FIRST_COMPLETED).done:
                    index = running.pop(future)
                    error = Cancelled() if future.cancelled() else future.exception()
                    if isinstance(error, BrokenExecutor) and index not in suspects:
                        suspects.add(index)
                        waiting.appendleft(index)
                    elif isinstance(error, ClusterError):
                        fatal = error  # raised once the others that have finished are stored
                    elif error is not None:
                        outcomes[index] = jobs[index].failed(error)
                    else:
                        outcomes[index] = _received(jobs[index], *future.result())
                if fatal:
                    raise fatal
                progress(len(outcomes))
                if self._cluster is not None and (waiting or running):
                    self._cluster.watch()
        finally:
            if self._cluster is not None:
                for future in running:
                    future.cancel()


def _solve_here(job: Job, progress: Progress) -> Outcome:
    try:
        solved = job.solve(progress)
    except (ModelError, ArithmeticError, MemoryError) as error:
        return job.failed(error)
    return job.read(shared_cache().store(job.model, job.request, solved))


def solve_all(
    workers: Workers,
    cases: Sequence[Case],
    request: Request,
    progress: Callable[[float], None],
) -> list[Outcome]:
    """The outcome of each case. An invalid model or an unstable load fails alone."""
    jobs: list[Job] = []
    plans: list[list[tuple[int, int] | str]] = []
    for make, given, measures in cases:
        progress(0.0)
        try:
            model = make()
            loads = [model.load] if given is None else list(given)
            stable = [load for load in loads if load < model.unstable_from]
            # One series serves every load, except in γ, where separate solves can be shared out and resumed.
            groups = [stable] if stable and model.variable.spans_loads else [[load] for load in stable]
            places = {
                load: (len(jobs) + g, k) for g, group in enumerate(groups) for k, load in enumerate(group)
            }
            jobs += [Job(model, replace(request, loads=tuple(group), measures=measures)) for group in groups]
            plans.append(
                [
                    places.get(load, f"The system is unstable at load {load:g}. {model.why_unstable(load)}")
                    for load in loads
                ]
            )
        except ModelError as error:
            plans.append([str(error)] * (1 if given is None else len(given)))
    done = workers.run(jobs, lambda count: progress(count / len(jobs)))
    return [
        [place if isinstance(place, str) else done[place[0]][place[1]] for place in plan] for plan in plans
    ]
