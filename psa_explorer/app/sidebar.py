"""Ties the sidebar to the page's state."""

from __future__ import annotations

import functools
from typing import Any

from psa_explorer.app.explore import current_frame
from psa_explorer.app.links import read_setting
from psa_explorer.app.requests import FEWEST_TERMS
from psa_explorer.app.state import VIEW, PageState, Problem
from psa_explorer.assets import GROUPS, examples
from psa_explorer.layouts.diagrams import diagram
from psa_explorer.layouts.forms import Form
from psa_explorer.layouts.frames import limit_sentence, slider_loads
from psa_explorer.layouts.shell import SidebarView
from psa_explorer.model_file import load_model
from psa_explorer.solver.base.limits import limits
from psa_explorer.solver.models import FAMILIES, Model
from psa_explorer.solver.solved import Solved

_NEW = "new:"
_TITLES = {"load": "Load", "G": "G", "order": "Epsilon order", "terms": "Terms"}


@functools.cache
def example_model(key: str) -> Model:
    return load_model(next(example.path for example in examples() if example.key == key))


def _menu() -> list[Any]:
    groups: dict[str, list[tuple[str, str, str]]] = {title: [] for title in GROUPS}
    for e in examples():
        groups.setdefault(e.group, []).append((e.key, e.name, e.description))
    for family, kind in FAMILIES.items():
        if all(e.family != family for e in examples()):
            groups.setdefault(kind.title, []).append((_NEW + family, f"{kind.title}: a new model", ""))
    return list(groups.items())


def _example_named(draft: dict[str, Any]) -> str:
    """The key of the example whose name and description the draft carries, if any."""
    label = (draft.get("name"), draft.get("description"))
    return next((e.key for e in examples() if (e.name, e.description) == label), "")


def _ranges(solved: Solved) -> dict[str, Any]:
    model = solved.model
    return {
        "measures": [(name, model.measure(name).meaning) for name in model.offered_measures()],
        "loads": slider_loads(solved),
        "limit": limit_sentence(solved),
        "G": (0, max(8, round(2 * solved.G)), 0.1),
        "order": (0, min(max(solved.terms // 2 * 2, 2), 60), 2),
        "terms": (FEWEST_TERMS, min(max(3 * solved.terms // 2, 20), limits().terms), 1),
        "gloss": "speed of station 1" if getattr(model, "closed", False) else "how busy the system is",
        "series": solved.terms > 0,
        "stored": solved.terms,
        "pole": solved.series.evaluators[0].at_pole,
        "finite": not solved.series.free_G,
    }


class Sidebar:
    def __init__(self, state: PageState) -> None:
        self._state = state
        self._serial = 0
        self._edit: tuple[str | None, Any] = (None, None)  # the last field changed, and the draft it gave
        self.view = SidebarView(on_message=self.handle)
        self.view.send(examples=_menu())

    def refresh(self, changed: frozenset[str]) -> None:
        state = self._state
        if "draft" in changed:
            self.view.send(form=self._form())
        if changed & {"problem", "stale"}:
            problem = state.problem if state.problem and state.problem.key != "cancelled" else None
            beside = {"control": not state.stale, "invalid": state.stale}
            self.view.send(problem=problem and {**problem._asdict(), **beside})
        if state.solved and "solved" in changed:
            self.view.send(ranges=_ranges(state.solved))
        if changed & {"solved", "problem", *VIEW}:
            self._send_view()

    def handle(self, message: dict[str, Any]) -> None:
        state = self._state
        if "show" in message:
            self._serial = message.get("serial", 0)
            try:
                self._show(message["show"])
            finally:
                self._send_view()
        elif "edit" in message:
            self._edit_field(str(message["edit"]), message.get("value"))
        elif "digits" in message:
            state.configure(digits=message["digits"])
        elif "seconds" in message:
            state.configure(max_seconds=message["seconds"])
        elif str(key := message.get("example")).startswith(_NEW):
            state.open({"family": str(key).removeprefix(_NEW)})
        elif any(example.key == key for example in examples()):
            state.open(example_model(key))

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

    def _form(self) -> dict[str, Any]:
        draft, model = self._state.draft, self._state.model
        family = FAMILIES.get(str(draft.get("family")))
        title = family.title if family else "Model"
        return {
            **Form(draft).to_data(),
            "example": _example_named(draft),
            "name": str(draft.get("name") or f"{title}: your model"),
            "description": str(draft.get("description") or ""),
            "diagram": diagram(model) if model else None,
            "edited": self._edit[0] if self._edit[1] == draft else None,
        }

    def _send_view(self) -> None:
        state = self._state
        if state.solved is None:
            self.view.send(shown=None)
            return
        wanted, most = state.wanted, limits().seconds
        seconds = min(state.request.max_seconds, most)
        extra = {
            "meaning": state.solved.model.measure(wanted["measure"]).meaning,
            "digits": state.request.digits,
            "seconds": seconds,
            "times": sorted({seconds, *(time for time in (5, 30, 120, 600) if time <= most)}),
        }
        self.view.send(
            shown={**wanted, **extra, "used": current_frame(state)["used"], "serial": self._serial}
        )
