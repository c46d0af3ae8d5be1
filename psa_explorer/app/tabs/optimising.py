"""The polling schedule with the least waiting cost."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from psa_explorer.app.examples import example_model
from psa_explorer.app.state import PageState
from psa_explorer.app.tabs.base import Card, Work
from psa_explorer.app.tabs.opening import open_found, varied
from psa_explorer.app.tabs.typed import number
from psa_explorer.export.script import Call
from psa_explorer.export.tables import Table, cells
from psa_explorer.layouts.tabs.optimising import ScheduleView
from psa_explorer.layouts.words import subject
from psa_explorer.solver.analysis.differences import waiting_cost
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.models import Polling
from psa_explorer.solver.results.estimate import Estimate
from psa_explorer.sweeps import Optimum, best_bernoulli, best_order

_SEARCHES = {"Bernoulli parameters": best_bernoulli, "visiting order": best_order}


@dataclass(frozen=True)
class Found:
    what: str
    call: Call
    load: float
    costs: list[float]
    optimum: Optimum
    before: Estimate | None  # the cost of the model as it stood


class Optimising(Card[ScheduleView]):
    watches: ClassVar[frozenset[str]] = frozenset({"solved", "load"})

    def __init__(self, state: PageState) -> None:
        super().__init__(state, ScheduleView())
        self._work = Work(state, self.view.work, self.redraw)
        self.found: Found | None = None
        self.on("costs", lambda: self.keep("optimise.costs", self.view.costs))
        self.on("bernoulli", lambda: self.run("Bernoulli parameters"))
        self.on("order", lambda: self.run("visiting order"))
        self.on("example", lambda: state.open(example_model("switchover")))
        self.on("open", self._open)

    def _costs(self) -> list[str]:
        queues = self.solved.model.queues
        return self.recall(
            "optimise.costs",
            ["1"] * queues,
            lambda c: len(c) == queues and all(isinstance(x, str) for x in c),
        )

    def run(self, what: str) -> None:
        solved, load = self.solved, self.state.load
        try:
            if self.state.stale:  # the page's load is still that of the earlier model
                raise ModelError(
                    "The model in the sidebar is not solved. Correct it, or wait for its answer."
                )
            costs = [number(f"Cost at queue {j}", text, 0) for j, text in enumerate(self._costs(), 1)]
        except ModelError as error:
            return self._work.fail(error)
        options = {"load": load, "digits": 4, "workers": 1}
        call = Call(_SEARCHES[what], solved.model, (costs,), options, "result.best.choice, result.best.cost")

        def done(optimum: Optimum) -> None:
            self.found = Found(what, call, load, costs, optimum, waiting_cost(solved, costs, load))

        self._work.start(call.run, done)

    def _open(self) -> None:
        if found := self.found:
            if found.what == "visiting order":  # the queues get new numbers, and each keeps its cost
                self.keep(
                    "optimise.costs", [f"{found.costs[int(j) - 1]:.15g}" for j in found.optimum.best.choice]
                )
            open_found(self.state, varied(found.optimum.model, {}), None, found.load)

    def update(self, changed: frozenset[str]) -> None:
        model, found = self.solved.model, self.found
        if not isinstance(model, Polling):
            self.view.ask([], self.state.load, False)
            return self.view.present()
        two = "Two queues have one cyclic order." * (model.queues < 3)
        one_order = "A random order has nothing to choose." if model.random_order else two
        self.view.ask(self._costs(), self.state.load, self._work.running, one_order)
        if found:
            costs = ", ".join(f"{c:g}" for c in found.costs)
            terms = f", with costs {costs} at load {found.load:.6g}"
            if model != found.call.model:
                terms = " for an earlier model" + terms
            self.view.present(found.what, terms, found.optimum, found.before)

    def subject(self) -> str:
        found = self.found
        return subject(found.call.model, f"the best {found.what}", found.load) if found else ""

    def tables(self) -> Mapping[str, Table]:
        if self.found is None or not isinstance(self.solved.model, Polling):
            return {}
        optimum = self.found.optimum
        rows = []
        for trial in optimum.trials:
            schedule = " ".join(f"{x:g}" for x in trial.choice)
            waits = [cells(trial.waits[w])[0] if w in trial.waits else None for w in optimum.best.waits]
            rows.append([schedule, *cells(trial.cost)[:3], *waits, self.found.load])
        return {"Schedules": (["schedule", "cost", "error", "status", *optimum.best.waits, "load"], rows)}

    def call(self) -> Call | None:
        return self.found.call if self.found and self.tables() else None
