"""Everything that one page shows, and what a user can do to it. machine.py has the phases of a solve."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import param
from panel.io import hold
from param.parameterized import batch_call_watchers

from psa_explorer.app.examples import example_of
from psa_explorer.app.history import Direction, History, Step
from psa_explorer.app.jobs import Jobs, explain
from psa_explorer.app.machine import VIEW, Complaint, Goal, Phase, SolveMachine
from psa_explorer.app.pressure import UPDATES
from psa_explorer.app.rates import can_write_load, keys_at_load
from psa_explorer.app.requests import determines, fit, request_for, rounded
from psa_explorer.cache import Cache, shared_cache
from psa_explorer.layouts.plots.overlay import Overlay
from psa_explorer.solver.again import aimed_loads, next_request
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.models import Model, model_from_dict
from psa_explorer.solver.results.evaluation import Summation

_AUTO = {"G": None, "order": None, "terms": None, "pole": True}


def _draft_of(source: Model | Mapping[str, Any]) -> dict[str, Any]:
    return dict(source) if isinstance(source, Mapping) else source.to_dict()


class PageState(SolveMachine):
    """The page's components `bind` to the parameters, and call the methods.

    They assign only `tab`, `dark`, `notice` and `yours`.
    """

    draft: param.Parameter[dict[str, Any]] = param.Dict(
        {}, doc="The model as the form holds it, which may be invalid."
    )
    yours: param.Parameter[dict[str, Any] | None] = param.Parameter(
        None, doc="The last draft that the user edited or brought. It is kept while an example is open."
    )
    tab = param.String("explore")
    dark = param.Boolean(False)
    memory: param.Parameter[dict[str, Any]] = param.Dict(
        {}, doc="The tabs' settings that a link restores, as JSON values."
    )

    def __init__(self, jobs: Jobs, cache: Cache | None = None, lessons: str | None = None) -> None:
        super().__init__(jobs, cache or shared_cache())
        self.lessons = lessons  # the folder with the lecturer's own lessons
        self.model: Model | None = None  # the draft, if it is valid
        self.history = History()
        self._precedence = itertools.count(1)

    def bind(self, redraw: Callable[[], Any], *names: str) -> None:
        """Call `redraw` now, and whenever any of these parameters changes. Components redraw in the order of binding.

        If `redraw` changes the state in turn, Param reports that change after `redraw` has returned.
        """

        def run(*events: Any) -> None:
            try:
                with UPDATES.working():
                    redraw()
            except Exception as error:  # the other components must still follow the state
                self.tell(explain(error))

        self.param.watch(run, list(names), queued=True, precedence=next(self._precedence))
        with batch_call_watchers(self):
            run()

    def guarded(self, call: Callable[..., Any]) -> Callable[..., None]:
        """Wrap a user's action, so that its updates go out as one message, and an error becomes a notice."""

        def run(*arguments: Any) -> None:
            try:
                with hold():
                    call(*arguments)
            except Exception as error:
                self.tell(explain(error))

        return run

    # What follows from the parameters.

    @property
    def request(self) -> Request:
        """The request that gave `solved`."""
        return self.solved.request if self.solved else Request()

    @property
    def summation(self) -> Summation:
        return Summation(G=self.G, order=self.order, terms=self.terms, pole=self.pole)

    @property
    def wanted(self) -> dict[str, Any]:
        """The view as the controls show it, which includes the changes that still wait for a solve."""
        return self.view if self.stale else self.view | self._waiting_view()

    @property
    def aimed_loads(self) -> tuple[float, ...]:
        """The loads at which the solver sought the digits of the page's measure."""
        assert self.solved is not None
        return tuple(map(rounded, aimed_loads(self.solved, self.measure)))

    @property
    def shown_load(self) -> float | None:
        """The load at which the draft is shown, or will be once it is solved. None if the draft is invalid."""
        if self.model is None:
            return None
        if not self.stale:
            return self.load
        asked = self._goal.view.get("load", self.load) if self._goal else None
        return asked or rounded(self.model.load)

    @property
    def shown_draft(self) -> dict[str, Any]:
        """The draft with the rates that it has at the page's load. This is what the user sees, and edits."""
        model, load = self.model, self.shown_load
        if model is None or load is None or math.isclose(load, model.load) or not can_write_load(model):
            return self.draft
        return keys_at_load(model, load)

    def shown_model(self) -> Model | None:
        """The model of `shown_draft`. With rates typed as expressions, making it can take a second."""
        draft = self.shown_draft
        return self.model if draft is self.draft else model_from_dict(draft)

    # Changing the model.

    def open(self, model: Model | Mapping[str, Any], **view: Any) -> None:
        """Show another model, at its own load and with automatic settings unless `view` says otherwise."""
        self.notice = ""
        self._record(model, VIEW)
        self._set_model(model, {**_AUTO, "measure": None, "load": None, **view})

    def open_yours(self, model: Model | Mapping[str, Any], **view: Any) -> None:
        """Open a model that the user brings, in a file or a link."""
        with batch_call_watchers(self):
            self.open(model, **view)
            self._keep_as_yours()

    def edit(self, draft: Mapping[str, Any], *, as_shown: bool = False) -> None:
        """Change the model and keep the view. If the edit changes the model's own load, the page moves to that load.

        `as_shown` says that the draft is an edit of `shown_draft`, so that its own load is the one to show.
        """
        changed = self._record(draft, ["load"])
        with batch_call_watchers(self):
            self._set_model(draft, self._waiting_view(), as_shown)
            if changed:
                self._keep_as_yours()

    def configure(self, **options: Any) -> None:
        """Change the model's [solver] table, such as digits or points; None removes a key."""
        table = {k: v for k, v in {**self.draft.get("solver", {}), **options}.items() if v is not None}
        draft = {key: value for key, value in self.draft.items() if key != "solver"}
        draft |= {"solver": table} if table else {}
        self._record(draft, ["load"])
        with batch_call_watchers(self):
            if self.yours == self.draft:
                self.yours = draft
            self._set_model(draft, self._waiting_view())

    def retrace(self, direction: Direction) -> None:
        """Undo the last change of model, or redo it."""
        if self.history.offers(direction):
            step = self.history.move(direction, self._step(VIEW))
            with batch_call_watchers(self):
                self.yours = step.yours
                self._set_model(step.draft, self._waiting_view() | step.view)

    # Changing the view, and asking for more of the same model.

    def show(self, **view: Any) -> None:
        """Change the view: any of measure, load, G, order, terms and pole.

        If the stored result has the numbers, the change applies at once. Otherwise it applies when a solve brings them.
        """
        if self._goal:  # the solve under way applies these with its result
            self._goal.view.update(view)
        if self.solved is None:
            return
        try:
            changes = fit(self.solved, view)
        except ModelError as error:
            if not self.solving:
                self.complain(Complaint("measure", str(error)))
            return
        # The solve under way may yet bring the terms.
        terms = None if self.solving and self.unfinished else changes.get("terms")
        if request := next_request(self.solved, [changes.get("measure", self.measure)], terms=terms):
            # A new measure waits for the solve under way to end, but a request for more terms replaces that solve.
            if not self.stale and (not self.solving or terms):
                self._extend(request, self._waiting_view() | changes)
            return
        if not self.stale and self.phase is not Phase.CANCELLED:
            changes["problem"] = None
        self.param.update(**changes)

    def require(self, measures: Iterable[str]) -> bool:
        """Whether `solved` stores these measures. If not, a solve starts and `solved` changes later."""
        if self.solved is None:
            return False
        missing = [name for name in measures if not self.solved.stores(name)]
        if missing and not self.stale:
            if self._goal:
                self._goal.measures = list(dict.fromkeys(self._goal.measures + missing))
            elif not self.unfinished and (request := next_request(self.solved, missing)):
                self._extend(request, {})
        return not missing

    def refine(self) -> None:
        """Solve for the page's measure at its load, even if the stored result gives a usable value there."""
        self.solve_here([self.measure], insist=True)

    def solve_here(self, measures: Sequence[str], insist: bool = False) -> None:
        """Solve for these measures at the page's load, unless the stored result will do: see `next_request`."""
        if self.solved and not self.stale:
            if request := next_request(self.solved, measures, [self.load], insist=insist):
                self._extend(request, {})

    def complain(self, problem: Complaint) -> None:
        """Refuse what was typed into a control, unless the model has a problem, which matters more."""
        if not self.stale:
            self.problem = problem

    def lay_over(self, name: str, overlay: Overlay | None) -> None:
        """Put points on the load curve, or take them off with None."""
        others = {key: value for key, value in self.overlays.items() if key != name}
        self.overlays = {**others, name: overlay} if overlay else others

    def remember(self, key: str, value: Any) -> None:
        """Keep a JSON value in the page's link. Users can edit links, so check the value when reading it."""
        others = {name: kept for name, kept in self.memory.items() if name != key}
        self.memory = others if value is None else {**others, key: value}

    def _waiting_view(self) -> dict[str, Any]:
        """The changes to the view that take effect when the solve under way has a result."""
        return dict(self._goal.view) if self._goal else {}

    def _step(self, settings: Iterable[str]) -> Step:
        view = self.view | self._waiting_view() | {"load": self.shown_load}
        return Step(self.draft, self.yours, {name: view[name] for name in settings})

    def _record(self, source: Model | Mapping[str, Any], settings: Iterable[str]) -> bool:
        """Note the present model and these settings for undo. False if `source` is the same model."""
        changed = _draft_of(source) != self.draft
        if changed and self.draft:
            self.history.record(self._step(settings))
        return changed

    def _keep_as_yours(self) -> None:
        if not example_of(self.draft):
            self.yours = self.draft

    def _set_model(
        self, source: Model | Mapping[str, Any], view: dict[str, Any], as_shown: bool = False
    ) -> None:
        with batch_call_watchers(self):
            self.param.update(draft=_draft_of(source), stale=True)
            try:
                model = model_from_dict(self.draft) if isinstance(source, Mapping) else source
                request = request_for(model)
            except Exception as error:
                self.model = None
                return self._refuse(error)
            self.model = model
            self._pursue(Goal(model, request, self._adapted(view, model, as_shown)))

    def _adapted(self, view: dict[str, Any], model: Model, as_shown: bool) -> dict[str, Any]:
        """Adjust `view` for a new model.

        A load or a measure of None stands for the model's own. A missing key keeps the page's setting.
        """
        if as_shown and can_write_load(model):
            view["load"] = self.load if math.isclose(model.load, self.load, rel_tol=1e-13) else None
        elif self.solved and "load" not in view and not math.isclose(model.load, self.solved.model.load):
            view["load"] = None
        measure = view.get("measure", self.measure)
        if measure and not determines(model, measure):
            if "measure" in view:
                self.tell(f"This model has no measure {measure}, so its usual one is shown.")
            view["measure"] = None
        return view

    def _extend(self, request: Request, view: dict[str, Any]) -> None:
        """Solve more of the model on show. The new result is added to the present one, unless that is provisional."""
        assert self.solved is not None
        base = None if self.unfinished else self.solved
        self._pursue(Goal(self.solved.model, request, view, base, self._goal.measures if self._goal else []))
