"""Ties the model's part of the sidebar to the page's state: the menu of examples, the form, and undo and redo."""

from __future__ import annotations

import math
import tomllib
from collections.abc import Callable
from typing import Any, NamedTuple

from psa_explorer.app.examples import (
    NEW,
    as_yours,
    example_menu,
    example_model,
    example_of,
    without_example_label,
)
from psa_explorer.app.machine import Complaint
from psa_explorer.app.rates import can_write_load
from psa_explorer.app.state import PageState
from psa_explorer.assets import RETIRED
from psa_explorer.layouts.diagrams import diagram
from psa_explorer.layouts.forms import Form
from psa_explorer.layouts.forms.blame import Blame
from psa_explorer.layouts.page.sidebar import OTHER, YOURS, ModelForm, ModelView
from psa_explorer.solver.models import FAMILIES


class _Edit(NamedTuple):
    """A change to a field, the draft that it gave, and the load that the page had before."""

    field: str
    draft: dict[str, Any]
    load_before: float | None


class ModelEditor:
    def __init__(self, state: PageState, on_message: Callable[[dict[str, Any]], None]) -> None:
        self._state = state
        self._blame = Blame()
        self._edit: _Edit | None = None  # the one that gave the draft, if any did
        self._problem: Complaint | None = None
        self._answered = 0  # the serial of the browser's last edit
        form = ModelForm(on_message=on_message, sizing_mode="stretch_both", min_height=240)
        self.view = ModelView(example_menu(tuple(FAMILIES)), form)
        self.view.on("example", state.guarded(self._open))

    def handle(self, message: dict[str, Any]) -> None:
        if "edit" in message:
            self._answered = message.get("serial", 0)
            try:
                self._edit_field(str(message["edit"]), message.get("value"))
            finally:  # the browser waits for an answer, also to an edit that changes nothing
                self._show_form()
        elif message.get("retrace") in ("undo", "redo"):
            self._state.retrace(message["retrace"])
        elif "yours" in message:  # kept over a reload
            self._state.yours = tomllib.loads(message["yours"])

    def refresh(self, problem: Complaint | None) -> None:
        """`problem` is the page's, if it is about the model."""
        state, self._problem = self._state, problem
        if self._edit and self._edit.draft != state.draft:
            self._edit = None
            self._blame.clear()
        if not state.stale:
            self._blame.clear()
        self._show_menu()
        self._show_form()

    def _open(self) -> None:
        state, key = self._state, self.view.example
        if key == YOURS and state.yours:
            state.open(state.yours)
        elif key.startswith(NEW):
            state.open({"family": key.removeprefix(NEW)})
        elif key not in (YOURS, OTHER):
            state.open(example_model(key))

    def _edit_field(self, id: str, value: Any) -> None:
        state = self._state
        form = Form(state.shown_draft)
        if form.shows(id, value) or (draft := form.edited(id, value)) is None:
            return
        self._edit = _Edit(id, as_yours(state.draft, draft, state.yours), state.shown_load)
        self._blame.edited(id)
        state.edit(self._edit.draft, as_shown=True)

    def _show_menu(self) -> None:
        state = self._state
        key = example_of(state.draft)
        if key is None or key in RETIRED:
            key = YOURS if state.draft == state.yours else OTHER
        family = FAMILIES.get(str(state.draft.get("family")))
        unnamed = f"{family.title if family else 'Model'}: your model"
        name = without_example_label(state.draft).get("name") or unnamed
        self.view.show_example(key, str(name), has_yours=state.yours is not None)

    def _show_form(self) -> None:
        state, draft = self._state, self._state.shown_draft
        form = Form(draft)
        self.view.form.send(
            form={
                **form.to_data(),
                "description": str(without_example_label(state.draft).get("description") or ""),
                "diagram": self._diagram(draft),
                "load": self._load_note(),
                "history": {"undo": state.history.offers("undo"), "redo": state.history.offers("redo")},
                "edited": self._edit and self._edit.field,
                "answered": self._answered,
            },
            problem=self._problem and self._placed(self._problem, form),
        )

    def _diagram(self, draft: dict[str, Any]) -> str | None:
        """None keeps the last one, dimmed, while a mistake in a field is mended."""
        state = self._state
        if state.model is None:
            return None if self._edit else ""
        return diagram(state.model, None if draft is state.draft else draft)

    def _placed(self, problem: Complaint, form: Form) -> dict[str, Any]:
        invalid = self._state.stale
        field = self._blame.field_for(form, *problem) if invalid else None
        text = field.if_empty if field and field.if_empty and field.value == "" else problem.text
        return {"key": problem.key, "text": text, "field": field and field.id, "invalid": invalid}

    def _load_note(self) -> dict[str, str]:
        """A sentence on how the form's rates and the page's load belong together, and the words of a way back."""
        model, load = self._state.model, self._state.shown_load
        if model is None or load is None:
            return {"words": "", "back": ""}
        if not math.isclose(load, model.load):
            words = f"These are the rates at load {load:.6g}."
            if not can_write_load(model):
                faster = "station 1 works" if model.closed else "customers arrive"
                words = f"At this load {faster} {load / model.load:.6g} times as fast as the form says."
            return {"words": words, "back": f"Back to load {model.load:.4g}"}
        before = self._edit and self._edit.load_before
        moved = before and not math.isclose(before, load)
        return {
            "words": f"This change took the load from {before:.4g} to {load:.4g}." if moved else "",
            "back": "",
        }
