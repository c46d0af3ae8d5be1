"""The polling schedule with the least waiting cost."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

from psa_explorer.app.sidebar import example_model
from psa_explorer.app.state import PageState
from psa_explorer.app.tabs.base import Card, Work
from psa_explorer.app.tabs.typed import number
from psa_explorer.layouts.tabs.optimising import ScheduleView
from psa_explorer.solver.analysis.differences import waiting_cost
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.models import Model, Polling
from psa_explorer.solver.results.estimate import Estimate
from psa_explorer.sweeps import Optimum, best_bernoulli, best_order

_SEARCHES = {"Bernoulli parameters": best_bernoulli, "visiting order": best_order}


@dataclass(frozen=True)
class Found:
    what: str
    model: Model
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
        solved, model, load = self.solved, self.solved.model, self.state.load
        try:
            costs = [number(f"Cost at queue {j}", text, 0) for j, text in enumerate(self._costs(), 1)]
        except ModelError as error:
            return self._work.fail(error)

        def done(optimum: Optimum) -> None:
            self.found = Found(what, model, load, costs, optimum, waiting_cost(solved, costs, load))

        self._work.start(
            lambda progress: _SEARCHES[what](model, costs, load=load, digits=4, workers=1, progress=progress),
            done,
        )

    def _open(self) -> None:
        if found := self.found:
            keys = {
                k: v for k, v in found.optimum.model.to_dict().items() if k not in ("name", "description")
            }
            self.state.open(keys, load=found.load)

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
            terms = (
                " for an earlier model" * (model != found.model)
                + f", with costs {costs} at load {found.load:.6g}"
            )
            self.view.present(found.what, terms, found.optimum, found.before)

    def table(self) -> tuple[list[str], list[list[Any]]]:
        trials = self.found.optimum.trials if self.found else ()
        rows = [
            [
                " ".join(f"{x:g}" for x in t.choice),
                None if t.cost.error is None else t.cost.value,
                t.cost.error,
                t.cost.status,
            ]
            for t in trials
        ]
        return ["schedule", "cost", "error", "status"], rows
