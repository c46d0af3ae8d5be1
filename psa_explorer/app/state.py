"""Everything one page shows, and the one place that decides when to solve."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import param
from panel.io import hold

from psa_explorer.app.examples import example_of
from psa_explorer.app.history import Direction, History, Step
from psa_explorer.app.jobs import Jobs, explain
from psa_explorer.app.rates import can_write_load, keys_at_load
from psa_explorer.app.requests import determines, fit, request_for, rounded
from psa_explorer.cache import Cache, shared_cache
from psa_explorer.layouts.plots.overlay import Overlay
from psa_explorer.solver.again import aimed_loads, next_request
from psa_explorer.solver.base.clock import Progress
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.models import Model, model_from_dict
from psa_explorer.solver.results.evaluation import Lens
from psa_explorer.solver.solved import Solved

VIEW = ("measure", "load", "G", "order", "terms", "pole")
_AUTO = {"G": None, "order": None, "terms": None, "pole": True}


class Problem(NamedTuple):
    """A sentence for the user, and the model-file key or control that it belongs beside."""

    key: str | None
    text: str


class _Pending(NamedTuple):
    """A solve under way, and the view that waits for it."""

    model: Model
    request: Request
    view: dict[str, Any]
    # What the result is added to; None if it is the model's first.
    base: Solved | None


def _draft_of(source: Model | Mapping[str, Any]) -> dict[str, Any]:
    return dict(source) if isinstance(source, Mapping) else source.to_dict()


class PageState(param.Parameterized):
    """`solved`, `measure` and `load` change together, so a view can always draw them.

    Views read the parameters and call the methods; only `tab` is theirs to assign.
    """

    draft: param.Parameter[dict[str, Any]] = param.Dict(
        {}, doc="The model as the form holds it, which may be invalid."
    )
    yours: param.Parameter[dict[str, Any] | None] = param.Parameter(
        None, doc="The last draft that the user edited or brought. It outlasts a look at an example."
    )
    solved: param.Parameter[Solved | None] = param.Parameter(
        None, doc="The last good result; its model is `solved.model`."
    )
    stale = param.Boolean(False, doc="Whether `solved` belongs to an earlier model than `draft`.")
    problem: param.Parameter[Problem | None] = param.Parameter(None)
    progress: param.Parameter[tuple[float, str] | None] = param.Parameter(
        None, doc="Fraction and text, while solving."
    )
    solving = param.Boolean(False, doc="Whether `progress` is set. While it is, no verdict is final.")
    notice = param.String("", doc="A message for the whole page, such as a damaged link's.")

    measure = param.String("")
    load = param.Number(0.5)
    G: param.Parameter[float | None] = param.Parameter(
        None, doc="None is automatic, here and for order and terms."
    )
    order: param.Parameter[int | None] = param.Parameter(None, doc="The even column of the epsilon table.")
    terms: param.Parameter[int | None] = param.Parameter(None)
    pole = param.Boolean(True)

    tab = param.String("explore")
    dark = param.Boolean(False)
    overlays: param.Parameter[dict[str, Overlay]] = param.Dict(
        {}, doc="Points laid over the load curve, by name."
    )
    memory: param.Parameter[dict[str, Any]] = param.Dict(
        {}, doc="What the tabs want a link to restore, as JSON values."
    )

    def __init__(self, jobs: Jobs, cache: Cache | None = None, lessons: str | None = None) -> None:
        super().__init__()
        self.jobs = jobs
        self.cache = cache or shared_cache()
        self.lessons = lessons
        self.model: Model | None = None  # the draft, if it is valid
        self.history = History()
        self._pending: _Pending | None = None
        self._required: list[str] = []  # measures that wait for the pending solve to end

    @property
    def request(self) -> Request:
        """The one that gave `solved`."""
        return self.solved.request if self.solved else Request()

    @property
    def unfinished(self) -> bool:
        """Whether `solved` was handed over in the middle of a solve."""
        return self.solved is not None and self.solved.stop == "running"

    @property
    def lens(self) -> Lens:
        return Lens(G=self.G, order=self.order, terms=self.terms, pole=self.pole)

    @property
    def wanted(self) -> dict[str, Any]:
        """The view as the controls show it: with the changes that still wait for more to be solved."""
        waiting = self._pending.view if self._pending and not self.stale else {}
        return {name: getattr(self, name) for name in VIEW} | waiting

    @property
    def load_in_force(self) -> float | None:
        """The load at which the draft is shown, or will be once it is solved. None if the draft is invalid."""
        if self.model is None:
            return None
        if not self.stale:
            return self.load
        asked = self._pending.view.get("load", self.load) if self._pending else None
        return asked or rounded(self.model.load)

    @property
    def draft_in_force(self) -> dict[str, Any]:
        """The draft with the rates that it has at the page's load. This is what the user sees, and edits."""
        model, load = self.model, self.load_in_force
        if model is None or load is None or math.isclose(load, model.load) or not can_write_load(model):
            return self.draft
        return keys_at_load(model, load)

    def model_in_force(self) -> Model | None:
        """The model of `draft_in_force`. For typed rates it can take a second to make."""
        draft = self.draft_in_force
        return self.model if draft is self.draft else model_from_dict(draft)

    def open(self, model: Model | Mapping[str, Any], **view: Any) -> None:
        """Show another model, at its own load and with automatic settings unless `view` says otherwise."""
        self.notice = ""
        self._record(model, VIEW)
        self._set_model(model, {**_AUTO, "measure": None, "load": None, **view})

    def open_yours(self, model: Model | Mapping[str, Any], **view: Any) -> None:
        """Open a model that the user brings, in a file or a link."""
        with param.parameterized.batch_call_watchers(self):
            self.open(model, **view)
            self._keep_as_yours()

    def edit(self, draft: Mapping[str, Any], *, in_force: bool = False) -> None:
        """Change the model in place. The view stays, but the load follows the rates if they change it.

        `in_force` says that the draft is an edit of `draft_in_force`, so that its own load is the one to show.
        """
        changed = self._record(draft, ["load"])
        with param.parameterized.batch_call_watchers(self):
            self._set_model(draft, self._waiting_view(), in_force)
            if changed:
                self._keep_as_yours()

    def retrace(self, direction: Direction) -> None:
        """Undo the last change of model, or redo it."""
        if self.history.offers(direction):
            step = self.history.move(direction, self._step(VIEW))
            with param.parameterized.batch_call_watchers(self):
                self.yours = step.yours
                self._set_model(step.draft, self._waiting_view() | step.view)

    def show(self, **view: Any) -> None:
        """Set any of measure, load, G, order, terms and pole. Solves only for what is not stored."""
        if self._pending:
            self._pending.view.update(view)
        if self.solved is None:
            return
        try:
            changes = fit(self.solved, view)
        except ModelError as error:
            if not self._pending:
                self.complain(Problem("measure", str(error)))
            return
        # The solve under way may yet bring the terms.
        terms = None if self._pending and self.unfinished else changes.get("terms")
        if request := next_request(self.solved, [changes.get("measure", self.measure)], terms=terms):
            # A measure waits for the solve under way; more terms take its place.
            if not self.stale and (not self._pending or terms):
                self._solve(self.solved.model, request, self._waiting_view() | changes, self.solved)
            return
        if self.problem and not self.stale and self.problem.key != "cancelled":
            changes["problem"] = None
        self.param.update(**changes)

    def tell(self, sentence: str) -> None:
        """Add to the page's notice, which stays until it is dismissed or another model is opened."""
        if sentence not in self.notice:
            self.notice = f"{self.notice} {sentence}".strip()

    def guarded(self, call: Callable[..., Any]) -> Callable[..., None]:
        """The call, with its updates sent as one message, and with a sentence in place of a traceback."""

        def run(*arguments: Any) -> None:
            try:
                with hold():
                    call(*arguments)
            except Exception as error:
                self.tell(explain(error))

        return run

    def complain(self, problem: Problem) -> None:
        """Refuse what was typed into a control. A fault in the model matters more, and stays."""
        if not self.stale:
            self.problem = problem

    def require(self, measures: Iterable[str]) -> bool:
        """Whether `solved` stores these measures. If not, a solve starts and `solved` changes later."""
        if self.solved is None:
            return False
        missing = [name for name in measures if not self.solved.stores(name)]
        if missing and not self.stale:
            if self._pending:
                self._required = list(dict.fromkeys(self._required + missing))
            elif not self.unfinished and (request := next_request(self.solved, missing)):
                self._solve(self.solved.model, request, {}, self.solved)
        return not missing

    @property
    def aimed_loads(self) -> tuple[float, ...]:
        """The loads at which the solve sought the digits of the page's measure."""
        assert self.solved is not None
        return tuple(map(rounded, aimed_loads(self.solved, self.measure)))

    def refine(self) -> None:
        """Solve again, seeking the digits at the page's own load and measure."""
        self.solve_here([self.measure], insist=True)

    def solve_here(self, measures: Sequence[str], insist: bool = False) -> None:
        """Seek these measures' digits at the page's load."""
        if self.solved and not self.stale:
            if request := next_request(self.solved, measures, [self.load], insist=insist):
                self._solve(self.solved.model, request, {}, self.solved)

    def configure(self, **options: Any) -> None:
        """Change the model's [solver] table, such as digits or points; None removes a key."""
        table = {k: v for k, v in {**self.draft.get("solver", {}), **options}.items() if v is not None}
        draft = {key: value for key, value in self.draft.items() if key != "solver"}
        draft |= {"solver": table} if table else {}
        self._record(draft, ["load"])
        with param.parameterized.batch_call_watchers(self):
            if self.yours == self.draft:
                self.yours = draft
            self._set_model(draft, self._waiting_view())

    def cancel(self) -> None:
        self.jobs.cancel("solve")
        self._pending = None
        problem = Problem("cancelled", "The solve was cancelled.") if self.stale or self.unfinished else None
        self.param.update(progress=None, solving=False, problem=problem)

    def lay_over(self, name: str, overlay: Overlay | None) -> None:
        """Put points on the load curve, or take them off with None. A change of model clears them."""
        others = {key: value for key, value in self.overlays.items() if key != name}
        self.overlays = {**others, name: overlay} if overlay else others

    def remember(self, key: str, value: Any) -> None:
        """Keep a JSON value in the page's link. It comes back from users: check it when reading."""
        others = {name: kept for name, kept in self.memory.items() if name != key}
        self.memory = others if value is None else {**others, key: value}

    def _waiting_view(self) -> dict[str, Any]:
        return dict(self._pending.view) if self._pending else {}

    def _step(self, settings: Iterable[str]) -> Step:
        view = self.wanted | self._waiting_view() | {"load": self.load_in_force}
        return Step(self.draft, self.yours, {name: view[name] for name in settings})

    def _record(self, source: Model | Mapping[str, Any], settings: Iterable[str]) -> bool:
        """Make a change of model one that can be undone. False if it is no change."""
        changed = _draft_of(source) != self.draft
        if changed and self.draft:
            self.history.record(self._step(settings))
        return changed

    def _keep_as_yours(self) -> None:
        if not example_of(self.draft):
            self.yours = self.draft

    def _set_model(
        self, source: Model | Mapping[str, Any], view: dict[str, Any], in_force: bool = False
    ) -> None:
        draft = _draft_of(source)
        try:
            model = model_from_dict(draft) if isinstance(source, Mapping) else source
            request = request_for(model)
        except Exception as error:
            self._pending = self.model = None
            self.jobs.cancel("solve")
            self._refuse(error, draft=draft, stale=True)
            return
        self.model, self._required = model, []
        if in_force and can_write_load(model):
            view["load"] = self.load if math.isclose(model.load, self.load, rel_tol=1e-13) else None
        elif self.solved and "load" not in view and not math.isclose(model.load, self.solved.model.load):
            view["load"] = None
        wanted = {name: getattr(self, name) for name in VIEW} | view
        if wanted["measure"] and not determines(model, wanted["measure"]):
            if view.get("measure"):
                self.tell(f"This model has no measure {wanted['measure']}, so its usual one is shown.")
            view["measure"] = None
        with param.parameterized.batch_call_watchers(self):
            self.param.update(draft=draft, stale=True)
            self._solve(model, request, view)

    def _solve(
        self, model: Model, request: Request, view: dict[str, Any], base: Solved | None = None
    ) -> None:
        self.jobs.cancel("solve")
        base = None if base and base.stop == "running" else base
        self._pending = _Pending(model, request, view, base)
        if solved := self.cache.peek(model, request):
            self._accept(solved)
            return
        self.param.update(progress=(0.0, "Solving"), solving=True, problem=None)
        latest: deque[Solved] = deque(maxlen=1)

        def work(progress: Progress) -> Solved:
            # A result that the clock once cut short is further on than a new solve's first stages.
            if earlier := self.cache.best_known(model, request):
                latest.append(earlier)
            return self.cache.solve(model, request, progress, None if earlier else latest.append)

        def report(fraction: float, text: str) -> None:
            with param.parameterized.batch_call_watchers(self):
                self.progress = (fraction, text)
                if latest:
                    self._glimpse(latest.pop())

        self.jobs.start("solve", work, self._accept, failed=self._failed, progress=report)

    def _fitted(self, solved: Solved) -> dict[str, Any]:
        """The view that waits for this result."""
        assert self._pending is not None
        wanted = {name: getattr(self, name) for name in VIEW} | self._pending.view
        if wanted["measure"] and not determines(solved.model, wanted["measure"]):
            wanted["measure"] = None
        return fit(solved, wanted)

    def _glimpse(self, solved: Solved) -> None:
        """Show how far the solve has come, if that is more than the page has."""
        assert self._pending is not None
        if not self.stale and self.solved and solved.terms < self.solved.terms:
            return
        if (base := self._pending.base) and not self.stale:
            if solved.terms <= base.terms:
                return
            solved = base.with_more(solved)
        if solved.stores((changes := self._fitted(solved))["measure"]):
            self._present(solved, changes)

    def _accept(self, solved: Solved) -> None:
        assert self._pending is not None
        model, _, view, base = self._pending
        solved = base.with_more(solved) if base else solved
        changes = self._fitted(solved)
        if more := next_request(solved, [changes["measure"]], terms=changes["terms"]):
            self._solve(model, more, view, solved)
            return
        if changes["terms"] is not None:
            changes["terms"] = min(changes["terms"], solved.terms)
        with param.parameterized.batch_call_watchers(self):
            self._present(solved, changes | {"progress": None, "solving": False})
            self._pending = None
            required, self._required = self._required, []
            self.require(required)

    def _present(self, solved: Solved, changes: dict[str, Any]) -> None:
        assert self._pending is not None
        if (load := self._pending.view.get("load")) and load != changes["load"]:
            self.tell(f"This model is unstable at load {load:g}, so its own load is shown.")
        if self.solved is None or self.solved.model.to_dict() != solved.model.to_dict():
            changes["overlays"] = {}
        self._pending.view.clear()
        self.param.update(solved=solved, stale=False, problem=None, **changes)

    def _failed(self, error: Exception) -> None:
        self._pending = None
        self._refuse(error, stale=self.stale or self.unfinished)

    def _refuse(self, error: Exception, **changes: Any) -> None:
        key = error.key if isinstance(error, ModelError) else None
        self.param.update(progress=None, solving=False, problem=Problem(key, explain(error)), **changes)
