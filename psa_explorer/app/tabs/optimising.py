"""The polling schedule with the least waiting cost."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

from panel.viewable import Viewable

from psa_explorer.app.sidebar import example_model
from psa_explorer.app.state import PageState
from psa_explorer.app.tabs.base import Card, Work, number
from psa_explorer.layouts.board import tile
from psa_explorer.layouts.sheet import Node, button, el, entry, head, note, table
from psa_explorer.layouts.words import digits, with_error
from psa_explorer.solver.base.errors import ModelError, NotStored
from psa_explorer.solver.models import Model, Polling
from psa_explorer.solver.results.estimate import Estimate
from psa_explorer.solver.solved import Solved
from psa_explorer.sweeps import Optimum, best_bernoulli, best_order

_SEARCHES = {"Bernoulli parameters": best_bernoulli, "visiting order": best_order}
_MOST_ROWS = 60


@dataclass(frozen=True)
class Found:
    what: str
    model: Model
    load: float
    costs: list[float]
    optimum: Optimum
    before: Estimate | None  # the cost of the model as it stood


def _cost(solved: Solved, costs: list[float], load: float) -> Estimate | None:
    try:
        waits = [(cost, solved.estimate(f"E[W{j}]", load)) for j, cost in enumerate(costs, 1) if cost]
    except (ModelError, NotStored):
        return None
    if any(wait.error is None for _, wait in waits):
        return None
    return Estimate(
        sum(c * w.value for c, w in waits), sum(c * (w.error or 0) for c, w in waits), "approximate"
    )


class Optimising(Card):
    watches: ClassVar[frozenset[str]] = frozenset({"solved", "load"})

    def __init__(self, state: PageState) -> None:
        super().__init__(state)
        self._work = Work(self, "search", self.redraw)
        self.found: Found | None = None

    def build(self) -> Viewable:
        self.body = self.sheet(fill=True)
        return tile(self.body, height=420, alone=True)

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
            self.found = Found(what, model, load, costs, optimum, _cost(solved, costs, load))

        self._work.start(
            lambda progress: _SEARCHES[what](model, costs, load=load, digits=4, workers=1, progress=progress),
            done,
        )

    def refresh(self, changed: frozenset[str]) -> None:
        model, title = self.solved.model, "The cheapest schedule"
        if not isinstance(model, Polling):
            sentence = (
                "Only a polling model has a schedule to choose. For this model, a sweep finds the best "
                "value of any number."
            )
            example = button("Open a polling model", lambda: self.state.open(example_model("switchover")))
            return self.body.write(head(title, sentence), el(".row", example), self._work.status())
        costs, busy = self._costs(), self._work.progress is not None

        def cost(j: int) -> Node:
            def enter(text: str) -> None:
                self.keep("optimise.costs")([*costs[:j], text[:30], *costs[j + 1 :]])

            return entry(f"queue {j + 1}", costs[j], enter, key=f"Cost at queue {j + 1}")

        def search(what: str, refusal: str = "") -> Node:
            return button(
                f"Find the best {what}",
                lambda: self.run(what),
                "primary",
                disabled=busy or bool(refusal),
                title=refusal or None,
            )

        one_order = (
            "A random order has nothing to choose."
            if model.random_order
            else "Two queues have one cyclic order." * (model.queues < 3)
        )
        caption = (
            "Give the cost c of a unit of mean wait at each queue. The search makes Σ c E[W] as small as "
            f"it can, at load {self.state.load:.6g}."
        )
        self.body.write(
            head(title, caption),
            el(".row", el("b", "Cost at"), [cost(j) for j in range(model.queues)]),
            el(
                ".row",
                search("Bernoulli parameters"),
                search("visiting order", one_order),
                el("span.muted", one_order),
            ),
            self._work.status(),
            self._result(self.found) if self.found else None,
        )

    def _result(self, found: Found) -> list[Any]:
        best, trials = found.optimum.best, found.optimum.trials
        joiner = " → " if found.what == "visiting order" else ", "
        waits = list(best.waits)

        def choice(values: tuple[float, ...]) -> str:
            return joiner.join(f"{value:.4g}" for value in values)

        def use() -> None:
            chosen = {
                k: v for k, v in found.optimum.model.to_dict().items() if k not in ("name", "description")
            }
            self.state.open(chosen, load=found.load)

        rows = [
            [choice(trial.choice), *with_error(trial.cost, 8)]
            + [digits(trial.waits[name], 5) if name in trial.waits else "" for name in waits]
            for trial in trials[:_MOST_ROWS]
        ]
        before = found.before and el("span.muted", f" against {digits(found.before, 6)} as the model stood")
        earlier = " for an earlier model" * (self.solved.model != found.model)
        terms = (
            f"Best {found.what}{earlier}, with costs {', '.join(f'{c:g}' for c in found.costs)} at load "
            f"{found.load:.6g}"
        )
        verdict = el(
            "div",
            el("p.caption", terms),
            el(
                "span.figure",
                f"{'q = ' * (joiner == ', ')}{choice(best.choice)} costs {digits(best.cost, 6)}",
            ),
            before,
        )
        return [
            el(".row.ruled", verdict, el("span.gap"), button("Open this schedule", use)),
            note(found.optimum.note),
            el(
                ".scroll",
                table(
                    [found.what[0].upper() + found.what[1:], "Cost", "Error", *waits],
                    rows,
                    kind="dense.roomy",
                ),
            ),
        ]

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
