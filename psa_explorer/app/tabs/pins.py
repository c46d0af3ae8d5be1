"""The models that the user has pinned, beside the page's own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from psa_explorer.app.examples import example_model
from psa_explorer.app.state import PageState
from psa_explorer.app.tabs.curves import Curves
from psa_explorer.app.tabs.opening import open_found
from psa_explorer.assets import RETIRED, examples
from psa_explorer.layouts.tabs import compare as view
from psa_explorer.lessons import MOST_COMPARED, Rival
from psa_explorer.solver.analysis.baselines import BASELINES, Baseline
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.models import Model, model_from_dict


class Pins(Curves):
    """The pins live in the page's link, as the tables of their model files."""

    watches: ClassVar[frozenset[str]] = Curves.watches | {"draft"}
    kept: ClassVar = {
        **Curves.kept,
        **{key: f"compare.{name}" for key, name in view.PinsView.baselines.items()},
    }

    def __init__(self, state: PageState) -> None:
        super().__init__(state, view.PinsView(self._act))
        self._read_from: Any = None
        self._renamed = 0
        self.on("pin", lambda: self.pin(self.form_model))
        self.on("example", lambda: self.pin(example_model(self.view.example)) if self.view.example else None)
        self.on("label", self._rename)

    def options(self) -> Mapping[str, Mapping[Any, str]]:
        offered = {example.key: example.name for example in examples() if example.key not in RETIRED}
        return {"example": {"": "Pin an example…", **offered}}

    def update(self, changed: frozenset[str]) -> None:
        kept: list[Any] = self.recall("pins", [])
        if kept != self._read_from:
            self._read_from, self._pins = kept, self._checked(kept)
        models = [self.solved.model, *(model for _, model in self._pins)]
        self.rivals = [
            Rival(label or model.name or view.differences(model, models), model, None)
            for label, model in self._pins
        ]
        offered, pinned = self._offered(), self.state.model in models[1:]
        self.baselines = [
            name for key, name in self.view.baselines.items() if name in offered and getattr(self.view, key)
        ]
        self.view.put(example="")
        self.view.show_pins(len(self._pins), len(self._pins) >= MOST_COMPARED, pinned, offered)
        super().update(changed)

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
        self.view.ask_name(None)
        self.keep("pins", [{"label": label, "model": model.to_dict()} for label, model in pins] or None)

    def pin(self, model: Model) -> None:
        if len(self._pins) < MOST_COMPARED and all(model != other for _, other in self._pins):
            self._store([*self._pins, ("", model)])

    def _act(self, word: str, index: int) -> None:
        if word == "Open":
            open_found(self.state, self._pins[index][1], self.state.measure, self.state.load)
        elif word == "Remove":
            self._store([pin for i, pin in enumerate(self._pins) if i != index])
        else:
            self._renamed = index
            self.view.ask_name(index, self.rivals[index].label)

    def _rename(self) -> None:
        name = self.view.label.strip()[:80]
        self._store(
            [(name if i == self._renamed else label, model) for i, (label, model) in enumerate(self._pins)]
        )
