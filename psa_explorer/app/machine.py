"""The state machine that takes a page from a model to a result.

    Transition   From      To          When
    `_start`     any       SOLVING     a result is needed that is not in memory
    `_report`    SOLVING   SOLVING     the solve reports progress, perhaps with a provisional result
    `_finish`    any       READY       the last result that was needed has arrived, or was in memory
    `_refuse`    any       INVALID     the draft is not a valid model
    `_fail`      SOLVING   FAILED      the solver raised an error
    `cancel`     SOLVING   CANCELLED   the user pressed Cancel; or READY, if the result on show is complete

A page starts as EMPTY. `_advance` chooses between `_start` and `_finish`, both when a new goal is set and when a solve
ends. In every phase the page keeps showing its latest result, and `stale` says whether that is out of date.
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple

import param
from param.parameterized import batch_call_watchers

from psa_explorer.app.jobs import Jobs, explain
from psa_explorer.app.requests import determines, fit
from psa_explorer.cache import Cache
from psa_explorer.layouts.plots.overlay import Overlay
from psa_explorer.solver.again import next_request
from psa_explorer.solver.base.clock import Progress
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.models import Model
from psa_explorer.solver.solved import Solved

#: The settings that choose which numbers of a result are shown. Together they are called the view.
VIEW = ("measure", "load", "G", "order", "terms", "pole")


class Phase(Enum):
    EMPTY = auto()
    SOLVING = auto()
    READY = auto()
    INVALID = auto()
    FAILED = auto()
    CANCELLED = auto()


class Complaint(NamedTuple):
    """A sentence for the user. `key` is the model-file key or the control that it is about, "cancelled", or None."""

    key: str | None
    text: str


@dataclass
class Goal:
    """What the page is solving for. Reaching it can take several solves, each added to the one before."""

    model: Model
    request: Request  # of the next solve
    view: dict[str, Any]  # the settings that take effect with the result
    base: Solved | None = None  # the result that the next solve is added to
    # The measures that tabs have asked for. They are solved once the view has its result.
    measures: list[str] = field(default_factory=list)


class SolveMachine(param.Parameterized):
    """A page's result, and the solve that produces it. The subclass `PageState` calls `_pursue` and `_refuse`.

    `solved`, `measure` and `load` change together, so they can always be drawn.
    """

    phase: param.Parameter[Phase] = param.Parameter(Phase.EMPTY)
    solving = param.Boolean(False, doc="Whether the phase is SOLVING. While it is, no verdict is final.")
    progress: param.Parameter[tuple[float, str] | None] = param.Parameter(
        None, doc="The fraction done and a text, while solving."
    )
    solved: param.Parameter[Solved | None] = param.Parameter(
        None, doc="The latest result, which may be provisional. Its model is `solved.model`."
    )
    stale = param.Boolean(False, doc="Whether `solved` is of an earlier model, or of a solve that failed.")
    problem: param.Parameter[Complaint | None] = param.Parameter(None)
    notice = param.String("", doc="A message for the whole page, such as that a link is damaged.")
    overlays: param.Parameter[dict[str, Overlay]] = param.Dict(
        {}, doc="Points laid over the load curve, by name. A result for another model clears them."
    )

    measure = param.String("")
    load = param.Number(0.5)
    G: param.Parameter[float | None] = param.Parameter(
        None, doc="None means automatic, here and for the order and the terms."
    )
    order: param.Parameter[int | None] = param.Parameter(
        None, doc="Which even column of the epsilon table to use."
    )
    terms: param.Parameter[int | None] = param.Parameter(None)
    pole = param.Boolean(True, doc="Whether to take out the pole at the stability limit before summing.")

    def __init__(self, jobs: Jobs, cache: Cache) -> None:
        super().__init__()
        self.jobs, self.cache = jobs, cache
        self._goal: Goal | None = None  # set while the phase is SOLVING

    @property
    def view(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in VIEW}

    @property
    def unfinished(self) -> bool:
        """Whether `solved` is a provisional result, from the middle of a solve."""
        return self.solved is not None and self.solved.stop == "running"

    def tell(self, sentence: str) -> None:
        """Add to the page's notice, which stays until it is dismissed or another model is opened."""
        if sentence not in self.notice:
            self.notice = f"{self.notice} {sentence}".strip()

    def _pursue(self, goal: Goal) -> None:
        """Give up any solve under way, and work towards this goal."""
        self.jobs.cancel("solve")
        self._advance(goal, self.cache.peek(goal.model, goal.request))

    def _advance(self, goal: Goal, result: Solved | None) -> None:
        """Use `result`, and any further ones that are in memory. Start a solve for the first one that is not."""
        with batch_call_watchers(self):
            while result:
                solved = goal.base.with_more(result) if goal.base else result
                view = self._view_for(goal, solved)
                request = next_request(solved, [view["measure"]], terms=view["terms"])
                if not request:  # the view has all that it needs, so the tabs' measures come next
                    if view["terms"]:
                        view["terms"] = min(view["terms"], solved.terms)
                    self._present(goal, solved, view)
                    missing, goal.measures = [name for name in goal.measures if not solved.stores(name)], []
                    request = next_request(solved, missing) if missing else None
                if not request:
                    return self._finish()
                goal.request, goal.base = request, solved
                result = self.cache.peek(goal.model, request)
            self._start(goal)

    # The transitions.

    def _start(self, goal: Goal) -> None:
        model, request = goal.model, goal.request
        provisional: deque[Solved] = deque(maxlen=1)  # the job's thread leaves its latest result here

        def work(progress: Progress) -> Solved:
            # A result that once ran out of time is still better than the first stages of a new solve.
            if earlier := self.cache.best_known(model, request):
                provisional.append(earlier)
            return self.cache.solve(model, request, progress, None if earlier else provisional.append)

        def report(fraction: float, text: str) -> None:
            self._report(goal, (fraction, text), provisional.pop() if provisional else None)

        self._enter(Phase.SOLVING, goal=goal)
        self.jobs.start(
            "solve", work, lambda result: self._advance(goal, result), failed=self._fail, progress=report
        )

    def _report(self, goal: Goal, progress: tuple[float, str], provisional: Solved | None) -> None:
        with batch_call_watchers(self):
            self.progress = progress
            if provisional and (solved := self._improvement(goal, provisional)):
                view = self._view_for(goal, solved)
                if solved.stores(view["measure"]):
                    self._present(goal, solved, view)

    def _finish(self) -> None:
        self._enter(Phase.READY)

    def _refuse(self, error: Exception) -> None:
        self.jobs.cancel("solve")
        self._enter(Phase.INVALID, _complaint_about(error))

    def _fail(self, error: Exception) -> None:
        with batch_call_watchers(self):
            self.stale = self.stale or self.unfinished
            self._enter(Phase.FAILED, _complaint_about(error))

    def cancel(self) -> None:
        if self.phase is not Phase.SOLVING:  # the solve ended while the click was on its way
            return
        self.jobs.cancel("solve")
        if self.stale or self.unfinished:
            self._enter(Phase.CANCELLED, Complaint("cancelled", "The solve was cancelled."))
        else:
            self._enter(Phase.READY)

    def _enter(self, phase: Phase, problem: Complaint | None = None, goal: Goal | None = None) -> None:
        """The only place where the phase changes."""
        self._goal, solving = goal, phase is Phase.SOLVING
        progress = (0.0, "Solving") if solving else None
        self.param.update(phase=phase, solving=solving, progress=progress, problem=problem)

    # Showing a result.

    def _view_for(self, goal: Goal, solved: Solved) -> dict[str, Any]:
        """The view that the goal asks for, as far as this result allows it."""
        wanted = self.view | goal.view
        if wanted["measure"] and not determines(solved.model, wanted["measure"]):
            wanted["measure"] = None
        return fit(solved, wanted)

    def _improvement(self, goal: Goal, provisional: Solved) -> Solved | None:
        """What to show of a provisional result. None if the page already shows more terms of the same model."""
        if self.stale or self.solved is None:
            return provisional
        if provisional.terms < self.solved.terms:
            return None
        if goal.base is None:
            return provisional
        return goal.base.with_more(provisional) if provisional.terms > goal.base.terms else None

    def _present(self, goal: Goal, solved: Solved, view: dict[str, Any]) -> None:
        if (load := goal.view.get("load")) and load != view["load"]:
            self.tell(f"This model is unstable at load {load:g}, so its own load is shown.")
        if self.solved is None or self.solved.model.to_dict() != solved.model.to_dict():
            self.overlays = {}
        goal.view.clear()  # applied now, so the goal's later results must not apply them again
        self.param.update(solved=solved, stale=False, problem=None, **view)


def _complaint_about(error: Exception) -> Complaint:
    return Complaint(error.key if isinstance(error, ModelError) else None, explain(error))
