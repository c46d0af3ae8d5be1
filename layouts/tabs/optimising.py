"""The costs and the result of a search for the cheapest schedule."""

from __future__ import annotations

from typing import Any

import param

from psa_explorer.layouts import widgets
from psa_explorer.layouts.board import tile
from psa_explorer.layouts.cards import WorkView
from psa_explorer.layouts.sheet import Sheet, el, head, note, table
from psa_explorer.layouts.view import View
from psa_explorer.layouts.words import capital, digits, with_error
from psa_explorer.solver.results.estimate import Estimate

_MOST_ROWS = 60


class Cost(param.Parameterized):
    text = param.String("1", doc="The cost of a unit of mean wait at one queue, as typed.")


class ScheduleView(View):
    bernoulli = param.Event(label="Find the best Bernoulli parameters", doc="Starts that search.")
    order = param.Event(label="Find the best visiting order", doc="Starts that search.")
    costs: Any = param.List(doc="For each queue, as typed.")
    open = param.Event(label="Open this schedule", doc="Shows the best model.")
    example = param.Event(label="Open a polling model", doc="For a model that has no schedule.")

    def __init__(self) -> None:
        super().__init__()
        self._head, self._body, self.work = Sheet(), Sheet(fill=True), WorkView()
        self._costs: list[Cost] = []
        self._fields = widgets.line(margin=(10, 0, 5, 0))
        self._buttons = {name: widgets.button(self.param[name], "primary") for name in ("bernoulli", "order")}
        self._buttons |= {
            name: widgets.button(self.param[name], visible=False) for name in ("open", "example")
        }
        buttons = widgets.line(*self._buttons.values(), margin=(3, 0, 8, 0))
        self.layout = tile(self._head, self._fields, buttons, self.work, self._body, height=420, alone=True)

    def ask(self, costs: list[str], load: float, running: bool, one_order: str = "") -> None:
        """No costs means no polling model. `one_order` says why there is no order to choose."""
        caption = (
            "Give the cost c of a unit of mean wait at each queue. The search makes Σ c E[W] as small as "
            f"it can, at load {load:.6g}. {one_order}"
            if costs
            else "Only a polling model has a schedule to choose. Here, a sweep finds the best value of any number."
        )
        self._head.write(head("The cheapest schedule", caption))
        if len(costs) != len(self._costs):
            self._costs = [Cost() for _ in costs]
            for cost in self._costs:
                cost.param.watch(lambda event: self.param.update(costs=[c.text for c in self._costs]), "text")
            self._fields.objects = [
                widgets.entry(cost.param.text, label=f"Cost at queue {j}", width=122, max_length=30)
                for j, cost in enumerate(self._costs, 1)
            ]
        self._quietly(
            lambda: [cost.param.update(text=text) for cost, text in zip(self._costs, costs, strict=True)]
        )
        self._buttons["bernoulli"].param.update(visible=bool(costs), disabled=running)
        self._buttons["order"].param.update(visible=bool(costs), disabled=running or bool(one_order))
        self._buttons["example"].visible = not costs

    def present(
        self, what: str = "", terms: str = "", optimum: Any = None, before: Estimate | None = None
    ) -> None:
        """`optimum` is what the library's search returns, and `before` the cost as the model stood."""
        self._buttons["open"].visible = optimum is not None
        if optimum is None:
            return self._body.write()
        best, joiner = optimum.best, " → " if what == "visiting order" else ", "

        def choice(values: tuple[float, ...]) -> str:
            return joiner.join(f"{value:.4g}" for value in values)

        rows = [
            [choice(trial.choice), *with_error(trial.cost, 8)]
            + [digits(trial.waits[name], 5) if name in trial.waits else "" for name in best.waits]
            for trial in optimum.trials[:_MOST_ROWS]
        ]
        verdict = el(
            "span.figure", f"{'q = ' * (joiner == ', ')}{choice(best.choice)} costs {digits(best.cost, 6)}"
        )
        against = before and el("span.muted", f" against {digits(before, 6)} as the model stood")
        self._body.write(
            el(".ruled", el("p.caption", f"Best {what}{terms}"), verdict, against),
            note(optimum.note),
            el(
                ".scroll",
                table([capital(what), "Cost", "Error", *best.waits], rows, kind="dense.roomy.folding"),
            ),
        )
