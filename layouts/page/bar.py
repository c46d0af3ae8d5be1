"""The bar on top: the tabs, the buttons of the dialogs, and the progress of a solve."""

from __future__ import annotations

from typing import Any, ClassVar

import panel as pn
import panel_material_ui as pmui
import param

from psa_explorer.layouts import widgets
from psa_explorer.layouts.component import Component, json_text, script
from psa_explorer.layouts.parts import style
from psa_explorer.layouts.view import View


class Lifeline(Component):
    """The title, the progress in its place, the address bar and the watch on the connection.

    It is a script because it must act when the server cannot.
    """

    progress = json_text()
    link = json_text()

    _esm = script("reload.js", "connection.js", "holding.js", "lifeline.js")
    _stylesheets: ClassVar[list[str]] = [style("text.css"), style("lifeline.css")]

    def reply(self, **message: Any) -> None:
        self._send_msg(message)


class Bar(View):
    tab: Any = param.Selector(objects={}, doc="The key of the open tab.")
    file = param.Event(label="Model file", doc="Opens the model as text.")
    export = param.Event(label="Export", doc="Opens the list of downloads.")
    share = param.Event(label="Share", doc="Opens the link to this view.")
    cancel = param.Event(label="Cancel", doc="Stops the solve.")

    def __init__(self, lifeline: Lifeline) -> None:
        super().__init__()
        self.lifeline = lifeline
        self.tabs = pmui.TabMenu(variant="scrollable", **widgets.styled("bar", "tabs", tags=["tab"]))
        self.tabs.param.watch(lambda event: self.choose(event.new), "active")
        self._cancel: Any = None
        sheet = [":host { flex: 0 0 clamp(110px, 100vw - 1110px, 295px) !important; min-width: 0; }"]
        sheet += ["@media (max-width: 700px) { :host { flex: 1 1 0 !important; } }"]
        self._title = pn.Row(lifeline, align="center", stylesheets=sheet)
        buttons = [widgets.button(self.param[name], "bar") for name in ("file", "export", "share")]
        self.layout = pn.Row(
            self._title,
            self.tabs,
            *buttons,
            sizing_mode="stretch_width",
            styles={"gap": "6px", "min-width": "0"},
        )

    def choose(self, index: int | None) -> None:
        if index is not None and not self._quiet:
            self.tab = list(self.param.tab.objects)[index]

    def show_tabs(self, titles: dict[str, str], active: str) -> None:
        self.offer("tab", titles)
        self.put(tab=active)
        items = list(titles.values())
        self._quietly(lambda: self.tabs.param.update(items=items))
        self._quietly(lambda: self.tabs.param.update(active=list(titles).index(active)))

    def show_progress(self, progress: tuple[float, str] | None) -> None:
        self.lifeline.send(progress=progress)
        if (
            progress and progress[1] != "Solving" and self._cancel is None
        ):  # most solves end before they report
            self._cancel = widgets.button(self.param.cancel, "bar")
            self._title.append(self._cancel)
        if self._cancel is not None:
            self._cancel.visible = progress is not None
