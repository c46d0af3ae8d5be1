"""Ties the sidebar to the page's state."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

from param.parameterized import edit_constant

from psa_explorer.app.explore import current_frame
from psa_explorer.app.links import read_setting
from psa_explorer.app.state import VIEW, PageState, Problem
from psa_explorer.assets import GROUPS, examples
from psa_explorer.layouts.diagrams import diagram
from psa_explorer.layouts.explore.frames import limit_sentence, slider_loads
from psa_explorer.layouts.forms import Form
from psa_explorer.layouts.page.sidebar import LENS, LoadSlider, ModelForm, SidebarView
from psa_explorer.model_file import load_model
from psa_explorer.solver.base.limits import limits
from psa_explorer.solver.models import FAMILIES, Model
from psa_explorer.solver.solved import Solved

_NEW = "new:"
_TITLES = {"load": "Load", "G": "G", "order": "Epsilon order", "terms": "Terms"}


@functools.cache
def example_model(key: str) -> Model:
    return load_model(next(example.path for example in examples() if example.key == key))


@functools.lru_cache(1)
def _menu(families: tuple[str, ...]) -> dict[str, dict[str, str]]:
    groups: dict[str, dict[str, str]] = {title: {} for title in GROUPS}
    for e in examples():
        groups.setdefault(e.group, {})[e.name] = e.key
    for family in families:
        if all(e.family != family for e in examples()):
            title = FAMILIES[family].title
            groups.setdefault(title, {})[f"{title}: a new model"] = _NEW + family
    return groups


def _example_named(draft: dict[str, Any]) -> str:
    """The key of the example whose name and description the draft carries, if any."""
    label = (draft.get("name"), draft.get("description"))
    return next((e.key for e in examples() if (e.name, e.description) == label), "")


def _slider_ends(solved: Solved) -> dict[str, float]:
    ends: dict[str, float] = {
        "order": min(max(solved.terms // 2 * 2, 2), 60),
        "terms": min(max(3 * solved.terms // 2, 20), limits().terms),
    }
    if solved.series.free_G:  # a finite model's expansions each have their own mapping, fixed by the solve
        ends["G"] = max(8, round(2 * solved.G))
    return ends if solved.terms else {}


class Sidebar:
    def __init__(self, state: PageState) -> None:
        self._state = state
        self._serial = 0
        # The terms' slider is past the stored terms, and a late result must not pull it back.
        self._held = False
        self._settings_shown = False
        self._edit: tuple[str | None, Any] = (None, None)  # the last field changed, and the draft it gave
        form = ModelForm(on_message=self.handle, sizing_mode="stretch_both", min_height=240)
        load = LoadSlider(on_message=self.handle, sizing_mode="stretch_width")
        self.view = view = SidebarView(_menu(tuple(FAMILIES)), form, load)
        actions: dict[str, Callable[[], Any]] = {
            "example": lambda: self._open(view.example),
            "measure": lambda: self._change(measure=view.measure) if view.measure else view.ask_measure(),
            "typed_measure": lambda: self._change(measure=view.typed_measure),
            "pole": lambda: self._change(pole=view.pole),
            "digits": lambda: state.configure(digits=view.digits),
            "seconds": lambda: state.configure(max_seconds=view.seconds),
        }
        for name in LENS:
            actions[name] = functools.partial(self._slide, name)
            actions[f"typed_{name}"] = functools.partial(self._type, name)
            actions[f"auto_{name}"] = functools.partial(self._automate, name)
        for name, action in actions.items():
            view.on(name, state.guarded(action))
        view.widgets["terms"].param.watch(state.guarded(self._release), "value_throttled")

    def refresh(self, changed: frozenset[str]) -> None:
        state, view = self._state, self.view
        if "draft" in changed:
            self._show_model()
        if changed & {"problem", "stale"}:
            problem = state.problem if state.problem and state.problem.key != "cancelled" else None
            control = problem if problem and not state.stale and problem.key in (*VIEW, "digits") else None
            view.complain(*control or (None, ""))
            view.form.send(problem=problem and not control and {**problem._asdict(), "invalid": state.stale})
        if state.solved is None:
            return
        if "solved" in changed:
            self._show_ranges(state.solved)
        if changed & {"solved", "measure"} and (
            view.measure != "" or "measure" in changed
        ):  # else one is being typed
            model, name = state.solved.model, state.wanted["measure"]
            view.show_measure({n: model.measure(n).meaning for n in (*model.offered_measures(), name)}, name)
        if changed & {"solved", "problem", *VIEW}:
            self._show_settings()

    def handle(self, message: dict[str, Any]) -> None:
        """What the form and the load slider send, and what a page that lost its connection has kept."""
        if "show" in message:
            self._serial = message.get("serial", 0)
            self._change(**message["show"])
        elif "edit" in message:
            self._edit_field(str(message["edit"]), message.get("value"))
        elif "widget" in message:
            self.view.replay(message["widget"], message["value"])
            if message["widget"] == "terms":
                self._change(terms=message["value"])

    def _open(self, key: str) -> None:
        if not key:
            self._show_model()
        else:
            self._state.open(
                {"family": key.removeprefix(_NEW)} if key.startswith(_NEW) else example_model(key)
            )

    def _slide(self, name: str) -> None:
        value, solved = getattr(self.view, name), self._state.solved
        # A solve for more terms starts only when the slider is let go.
        held = name == "terms" and solved is not None and value > solved.terms
        self._held = held and value != self._state.wanted["terms"]
        if held:
            self.view.show_setting(name, value, automatic=False)
        else:
            self._change(**{name: round(value, 10)})

    def _release(self, event: Any) -> None:
        state, self._held = self._state, False
        if state.solved and event.new > state.solved.terms and event.new != state.wanted["terms"]:
            self._change(terms=event.new)

    def _type(self, name: str) -> None:
        self._change(**{name: getattr(self.view, f"typed_{name}")})

    def _automate(self, name: str) -> None:
        self._change(**{name: None if getattr(self.view, f"auto_{name}") else getattr(self.view, name)})

    def _change(self, /, **typed: Any) -> None:
        self._settings_shown = False
        try:
            self._show(typed)
        finally:
            if not self._settings_shown:  # a value that was refused goes back
                self._show_settings()

    def _show(self, typed: dict[str, Any]) -> None:
        view: dict[str, Any] = {}
        for name, value in typed.items():
            try:
                if name == "pole":
                    view[name] = bool(value)
                elif name == "measure":
                    view[name] = str(value)[:200]
                elif name in _TITLES:
                    view[name] = None if value in (None, "", "auto") else self._setting(name, value)
            except ValueError as error:
                self._state.complain(Problem(name, f"{_TITLES[name]}: {error}."))
                return
        self._state.show(**view)
        if typed.get("refine"):
            self._state.refine()

    def _setting(self, name: str, value: Any) -> float:
        number, solved = read_setting(name, value), self._state.solved
        if name == "load" and solved and number >= solved.model.unstable_from * (1 - 1e-13):
            raise ValueError(
                f"at {number:g} the queues grow without bound. Give a load below {solved.model.unstable_from:.6g}"
            )
        return number

    def _edit_field(self, id: str, value: Any) -> None:
        draft = Form(self._state.draft).edited(id, value)
        if draft is None:
            return
        # An example's name would no longer be true, except that its parameters are meant to be moved.
        if _example_named(draft) and not id.startswith("parameters."):
            del draft["name"], draft["description"]
        self._edit = (id, draft)
        self._state.edit(draft)

    def _show_model(self) -> None:
        draft, model = self._state.draft, self._state.model
        family = FAMILIES.get(str(draft.get("family")))
        name = draft.get("name") or f"{family.title if family else 'Model'}: your model"
        self.view.show_example(_example_named(draft), str(name))
        self.view.form.send(
            form={
                **Form(draft).to_data(),
                "description": str(draft.get("description") or ""),
                "diagram": diagram(model) if model else None,
                "edited": self._edit[0] if self._edit[1] == draft else None,
            }
        )

    def _show_ranges(self, solved: Solved) -> None:
        view, most = self.view, limits().seconds
        gloss = "speed of station 1" if getattr(solved.model, "closed", False) else "how busy the system is"
        view.load.send(
            ranges={"loads": slider_loads(solved), "limit": limit_sentence(solved), "gloss": gloss}
        )
        view.show_ranges(_slider_ends(solved), solved.series.evaluators[0].at_pole)
        seconds = min(solved.request.max_seconds, most)
        times = sorted({seconds, *(time for time in (5, 30, 120, 600) if time <= most)})
        view.offer("seconds", {time: f"{time:g} s" for time in times})
        view.put(seconds=seconds, digits=solved.request.digits)

    def _show_settings(self) -> None:
        state = self._state
        if state.solved is None:
            return
        wanted, used, self._settings_shown = state.wanted, current_frame(state)["used"], True
        for name in (each for each in LENS if not (self._held and each == "terms")):
            self.view.show_setting(
                name, used[name] if wanted[name] is None else wanted[name], wanted[name] is None
            )
        slider = self.view.widgets["terms"]
        if not self._held and slider.value_throttled != slider.value:
            with edit_constant(slider):
                slider.value_throttled = slider.value  # so that every release is a change
        self.view.put(pole=wanted["pole"] and state.solved.series.evaluators[0].at_pole)
        self.view.load.send(shown={"load": wanted["load"], "serial": self._serial})
