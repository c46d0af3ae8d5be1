"""The models that the user has pinned, beside the page's own."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from psa_explorer.app.sidebar import example_model
from psa_explorer.app.state import PageState
from psa_explorer.app.tabs.curves import Curves, Shown
from psa_explorer.assets import examples
from psa_explorer.layouts import compare as view
from psa_explorer.layouts.sheet import Node, button, checkbox, el, entry, select, swatch
from psa_explorer.lessons import MOST_COMPARED, Rival
from psa_explorer.solver.analysis.baselines import BASELINES, Baseline
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.models import Model, model_from_dict


class Pins(Curves):
    """The pins live in the page's link, as the tables of their model files."""

    def __init__(self, state: PageState) -> None:
        super().__init__(state)
        self._width = 940
        self._read_from: Any = None

    def refresh(self, changed: frozenset[str]) -> None:
        kept: list[Any] = self.recall("pins", [])
        if kept != self._read_from:
            self._read_from, self._pins = kept, self._checked(kept)
        models = [self.solved.model, *(model for _, model in self._pins)]
        self.rivals = [
            Rival(label or model.name or view.differences(model, models), model, None)
            for label, model in self._pins
        ]
        self.baselines = [name for name in self._offered() if self.recall(f"compare.{name}", False)]
        super().refresh(changed)

    def _offered(self) -> dict[str, str]:
        """The baselines that differ from one another, with their labels."""
        model = self.solved.model
        if Baseline(1).counterpart(model, "E[L]") is None:
            return {}
        names = BASELINES if Baseline.named("M/M/s", model).servers > 1 else BASELINES[:1]
        return {name: Baseline.named(name, model).label for name in names}

    def _checked(self, kept: list[Any]) -> list[tuple[str, Model]]:
        pins = []
        for pin in kept[:MOST_COMPARED]:
            try:
                if not (isinstance(pin, dict) and isinstance(pin.get("model"), dict)):
                    raise ModelError("It is damaged.")
                pins.append((str(pin.get("label", ""))[:80], model_from_dict(pin["model"])))
            except ModelError as error:
                self.state.tell(f"A pinned model in this link could not be read, and is left out. {error}")
        return pins

    def own_label(self) -> str:
        model = self.solved.model
        others = [pin for _, pin in self._pins if pin != model]
        return "Now: " + (model.name or view.differences(model, others))

    def _store(self, pins: Sequence[tuple[str, Model]]) -> None:
        self.keep("pins")([{"label": label, "model": model.to_dict()} for label, model in pins] or None)

    def pin(self, model: Model) -> None:
        if len(self._pins) < MOST_COMPARED and all(model != other for _, other in self._pins):
            self._store([*self._pins, ("", model)])

    def controls(self) -> list[Any]:
        full, model = len(self._pins) >= MOST_COMPARED, self.solved.model
        pinned = any(model == other for _, other in self._pins)
        menu = {"": "Pin an example…", **{example.key: example.name for example in examples()}}
        names = self._offered()
        hint = (
            "That is all the plot holds."
            if full
            else "Now change the model in the sidebar."
            if pinned
            else ""
        )
        return [
            button("Pin this model", lambda: self.pin(model), "primary", disabled=full or pinned),
            not full
            and select(
                "Pin an example",
                menu,
                "",
                lambda key: self.pin(example_model(key)) if key else None,
                quiet=True,
            ),
            el("span.muted", hint),
            el("span.gap"),
            bool(names) and el("span.muted", "Same arrivals and load in"),
            *(checkbox(names[n], n in self.baselines, self.keep(f"compare.{n}")) for n in names),
        ]

    def name_cell(self, index: int, row: Shown) -> Any:
        if not 0 < index <= len(self._pins) or (row.line and row.line.dashed):
            return super().name_cell(index, row)

        def rename(text: str) -> None:
            self._store(
                [
                    (text.strip()[:80] if i == index - 1 else label, m)
                    for i, (label, m) in enumerate(self._pins)
                ]
            )

        return el(
            "span.named",
            swatch(row.colour),
            entry("", row.label, rename, wide=True, key=f"Name of pin {index}"),
        )

    def actions(self, index: int, row: Shown) -> list[Node] | str:
        if not 0 < index <= len(self._pins):
            return ""
        state, model = self.state, self._pins[index - 1][1]
        rest = [pin for i, pin in enumerate(self._pins, 1) if i != index]
        return [
            button(
                "Open",
                lambda: state.open(model, measure=state.measure, load=state.load),
                "link",
                key=f"Open pin {index}",
            ),
            button("Remove", lambda: self._store(rest), "link", key=f"Remove pin {index}"),
        ]

    def table(self) -> tuple[list[str], list[list[Any]]]:
        rows = [
            [row.label, row.measure, *map(float, point)]
            for row in self.rows
            if row.line
            for point in zip(row.line.loads, row.line.values, row.line.errors, strict=True)
        ]
        return ["curve", "measure", "load", "value", "error"], rows
