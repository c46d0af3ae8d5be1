"""Ties the sidebar's controls to the page's state. The model above them is `model_editor`'s."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

from psa_explorer.app.examples import example_model as example_model  # a release offered it from here
from psa_explorer.app.explore import current_frame
from psa_explorer.app.links import read_setting
from psa_explorer.app.machine import VIEW, Complaint, Phase
from psa_explorer.app.model_editor import ModelEditor
from psa_explorer.app.state import PageState
from psa_explorer.layouts.explore.frames import limit_sentence, slider_loads
from psa_explorer.layouts.page.sidebar import SUMMATION, LoadSlider, SidebarView
from psa_explorer.solver.base.limits import limits
from psa_explorer.solver.solved import Solved

_TITLES = {"load": "Load", "G": "G", "order": "Epsilon order", "terms": "Terms"}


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
        self._editor = ModelEditor(state, self.handle)
        load = LoadSlider(on_message=self.handle, sizing_mode="stretch_width")
        self.view = view = SidebarView(self._editor.view, load)
        actions: dict[str, Callable[[], Any]] = {
            "measure": lambda: self._change(measure=view.measure) if view.measure else view.ask_measure(),
            "typed_measure": lambda: self._change(measure=view.typed_measure),
            "pole": lambda: self._change(pole=view.pole),
            "digits": lambda: state.configure(digits=view.digits),
            "seconds": lambda: state.configure(max_seconds=view.seconds),
        }
        for name in SUMMATION:
            actions[name] = functools.partial(self._slide, name)
            actions[f"typed_{name}"] = functools.partial(self._type, name)
            actions[f"auto_{name}"] = functools.partial(self._automate, name)
        for name, action in actions.items():
            view.on(name, state.guarded(action))
        view.on_terms_released(state.guarded(self._release))
        state.bind(self._show_model, "draft", "yours", "load", "problem", "stale")
        state.bind(lambda: view.complain(*self._control_problem() or (None, "")), "problem", "stale")
        state.bind(self._show_ranges, "solved")
        state.bind(self._show_measure, "measure")
        # A new result must not close the field in which another measure is being typed.
        state.bind(lambda: self._show_measure() if view.measure != "" else None, "solved")
        state.bind(self._show_settings, "solved", "problem", *VIEW)

    def handle(self, message: dict[str, Any]) -> None:
        """What the form and the load slider send, and what a page that lost its connection has kept."""
        if "show" in message:
            self._serial = message.get("serial", 0)
            self._change(**message["show"])
        elif "widget" in message:
            self.view.replay(message["widget"], message["value"])
            if message["widget"] == "terms":
                self._change(terms=message["value"])
        else:
            self._editor.handle(message)

    def _slide(self, name: str) -> None:
        value, solved = getattr(self.view, name), self._state.solved
        # A solve for more terms starts only when the slider is let go.
        held = name == "terms" and solved is not None and value > solved.terms
        self._held = held and value != self._state.wanted["terms"]
        if held:
            self.view.show_setting(name, value, automatic=False)
        else:
            self._change(**{name: round(value, 10)})

    def _release(self, terms: int) -> None:
        state, self._held = self._state, False
        if state.solved and terms > state.solved.terms and terms != state.wanted["terms"]:
            self._change(terms=terms)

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
                self._state.complain(Complaint(name, f"{_TITLES[name]}: {error}."))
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

    def _control_problem(self) -> Complaint | None:
        """The page's problem, if it is about one of the controls and not about the model."""
        problem = self._state.problem
        return problem if problem and not self._state.stale and problem.key in (*VIEW, "digits") else None

    def _show_model(self) -> None:
        shown_elsewhere = self._control_problem() or self._state.phase is Phase.CANCELLED
        self._editor.refresh(None if shown_elsewhere else self._state.problem)

    def _show_measure(self) -> None:
        if solved := self._state.solved:
            model, name = solved.model, self._state.wanted["measure"]
            meanings = {each: model.measure(each).meaning for each in (*model.offered_measures(), name)}
            self.view.show_measure(meanings, name)

    def _show_ranges(self) -> None:
        view, solved, most = self.view, self._state.solved, limits().seconds
        if solved is None:
            return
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
        for name in (each for each in SUMMATION if not (self._held and each == "terms")):
            self.view.show_setting(
                name, used[name] if wanted[name] is None else wanted[name], wanted[name] is None
            )
        if not self._held:
            self.view.rest_terms()
        self.view.put(pole=wanted["pole"] and state.solved.series.evaluators[0].at_pole)
        self.view.load.send(shown={"load": wanted["load"], "serial": self._serial})
