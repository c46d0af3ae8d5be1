"""One open page: its state, its parts, and the tab that is on show."""

from __future__ import annotations

import importlib
from collections.abc import Mapping
from typing import Any
from urllib.parse import parse_qsl

import panel as pn
import param
from panel.io.resources import get_dist_path

from psa_explorer.app.connection import Connection
from psa_explorer.app.examples import example_model
from psa_explorer.app.jobs import Jobs, explain
from psa_explorer.app.links import read_link
from psa_explorer.app.posting import poster
from psa_explorer.app.requests import request_for
from psa_explorer.app.sidebar import Sidebar
from psa_explorer.app.state import PageState
from psa_explorer.app.tab import Tab
from psa_explorer.app.tabs import TABS, Entry
from psa_explorer.app.toolbar import Menus
from psa_explorer.assets import examples
from psa_explorer.cache import shared_cache
from psa_explorer.layouts import board
from psa_explorer.layouts.page import messages
from psa_explorer.layouts.page.shell import shell
from psa_explorer.solver.models import Model

EXPLORE = Entry("explore", "Explore", "psa_explorer.app.explore:ExploreTab")
ENTRIES = {entry.key: entry for entry in (EXPLORE, *TABS)}


def first_model() -> Model:
    """The model of the first screen, solved, so that a page opens with its answer."""
    model = example_model(examples()[0].key)
    shared_cache().solve(model, request_for(model))
    return model


class Page:
    def __init__(self, state: PageState, query: Mapping[str, str]) -> None:
        self.state = state
        self._tabs: dict[str, tuple[Tab, pn.viewable.Viewable]] = {}
        # For each tab, the parameters that have changed since its last refresh.
        self._unseen: dict[str, set[str]] = {}
        # A long link's model comes from the browser, once the page is there.
        self._first_half = query if "long" in query else None
        if self._first_half:
            state.dark = query.get("theme") == "dark"
        else:
            self._restore(query)

        self._message = messages.blank()
        # connection.js finds it by its class, and sets the filter to dim results that may be out of date.
        styles = {"overflow": "auto", "padding": "5px", "filter": "var(--psa-results-filter, none)"}
        styles |= board.SHRINKING
        self._main = pn.Column(
            self._message, sizing_mode="stretch_both", styles=styles, css_classes=["results"]
        )
        self.sidebar = Sidebar(state)
        self.menus = Menus(state, self._main, self.visible_tab, self._on_message)
        replayed = {"sidebar": self.sidebar.handle, "toolbar": self.menus.replay}
        self._connection = Connection(state, lambda: self.menus.address, lambda: self.menus.unsaved, replayed)
        self.layout = shell(self.menus.view, self.sidebar.view, self._main, state.dark)
        self.layout.param.watch(state.guarded(lambda event: state.param.update(dark=event.new)), "dark_theme")
        self.layout.param.watch(
            lambda event: self.sidebar.view.reveal() if event.new else None, "sidebar_open"
        )

        state.bind(self._show_tab_bar, "solved", "tab")
        # All tabs scroll in the same column, so a new tab must go back to the top.
        state.bind(lambda: self._main.param.update(scroll_position=0), "tab")
        state.bind(self._show_tab, *(name for name in state.param if name != "name"))

    def visible_tab(self) -> tuple[Tab, pn.viewable.Viewable] | None:
        return self._tabs.get(self.state.tab)

    def close(self) -> None:
        self.state.jobs.close()

    def _on_message(self, message: dict[str, Any]) -> None:
        if "ping" in message:
            self.menus.view.lifeline.reply(**self._connection.answer(message["ping"]))
        elif "replay" in message:
            self._connection.replay(message["replay"])
        elif "fragment" in message and self._first_half:
            query, self._first_half = {**self._first_half, **dict(parse_qsl(str(message["fragment"])))}, None
            with param.parameterized.batch_call_watchers(self.state):
                self._restore(query)
        elif "origin" in message:
            self.menus.origin = str(message["origin"])
            if message.get("sidebar"):
                self.sidebar.view.reveal()

    def _restore(self, query: Mapping[str, str]) -> None:
        link = read_link(query, list(ENTRIES))
        self.state.param.update(tab=link.tab, dark=link.dark, memory=link.memory)
        self.state.open_yours(link.model or first_model(), **link.view)
        if link.unread:
            instead = (
                "The rest is shown." if link.model or "model" not in query else "The first example is shown."
            )
            self.state.tell(f"This link could not be read in full: {'; '.join(link.unread)}. {instead}")

    def _show_tab_bar(self) -> None:
        state = self.state
        offered = {key: e.title for key, e in ENTRIES.items() if not state.solved or e.offered(state.solved)}
        if state.tab not in offered:
            state.tab = EXPLORE.key
        self.menus.view.show_tabs(offered, state.tab)

    def _show_tab(self) -> None:
        """Bring the open tab up to date. The other tabs catch up when they are opened."""
        state, key = self.state, self.state.tab
        if state.solved is None:
            self._show(None, state.problem.text if state.problem else "Solving the model of this link…")
            return
        try:
            if key not in self._tabs:
                self._build(key)
            if unseen := self._unseen[key]:
                self._tabs[key][0].refresh(frozenset(unseen))
                unseen.clear()
        except Exception as error:
            self._show(None, explain(error))
        else:
            self._show(key)

    def _build(self, key: str) -> None:
        module, _, name = ENTRIES[key].target.partition(":")
        tab = getattr(importlib.import_module(module), name)(self.state)
        self._tabs[key] = tab, tab.build()
        unseen = self._unseen[key] = set(tab.watches)
        self.state.param.watch(lambda *events: unseen.update(e.name for e in events), list(tab.watches))

    def _show(self, key: str | None, message: str = "") -> None:
        """Show one tab, or else a message."""
        messages.explain(self._message, None if key else message)
        for name, (_, layout) in self._tabs.items():
            if layout.visible != (name == key):
                layout.visible = name == key
        if key and self._tabs[key][1] not in self._main:
            self._main.append(self._tabs[key][1])


def open_page(lessons: str | None = None) -> Any:
    """The app for the session that is being created."""
    doc = pn.state.curdoc
    assert doc is not None
    # Panel sets this only as it writes the HTML. Without it, a session made anew for a slow browser uses a CDN.
    doc.template_variables["dist_url"] = get_dist_path()
    # Bokeh would reconnect to a new session, with the view of the old one. connection.js does it instead.
    doc.config.update(reconnect_session=False, notify_connection_status=False)
    query = {
        key: values[0].decode(errors="replace") for key, values in pn.state.session_args.items() if values
    }
    jobs: Jobs = Jobs(poster(doc, lambda: jobs.close()))
    page = Page(PageState(jobs, lessons=lessons), query)
    doc.on_session_destroyed(lambda context: page.close())
    return page.layout
