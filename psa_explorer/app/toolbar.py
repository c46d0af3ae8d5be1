"""Ties the bar on top to the page's state: the link, the model file, the exports and the messages."""

from __future__ import annotations

import base64
from collections.abc import Callable
from typing import Any

import tomli_w
from panel.viewable import Viewable

from psa_explorer.app.downloads import Download, downloads
from psa_explorer.app.jobs import explain
from psa_explorer.app.links import address_of, pack_model, write_link
from psa_explorer.app.state import VIEW, PageState
from psa_explorer.app.tab import Tab
from psa_explorer.layouts.shell import Toolbar
from psa_explorer.model_file import read_model, write_model
from psa_explorer.solver.base.limits import limits


class Menus:
    def __init__(
        self,
        state: PageState,
        visible_tab: Callable[[], tuple[Tab, Viewable] | None],
        on_message: Callable[[dict[str, Any]], None],
    ) -> None:
        self._state = state
        self._visible_tab = visible_tab
        self._packed = ""
        self._first_query: str | None = None
        self._moved = False
        self.address: str | None = None  # the end of the link to this view
        self.view = Toolbar(on_message=on_message, file_bytes=limits().file_bytes)

    def refresh(self, changed: frozenset[str]) -> None:
        state = self._state
        if changed & {"progress", "problem", "stale", "notice"}:
            cancelled = state.problem is not None and state.problem.key == "cancelled"
            cause = (
                "The solve was cancelled."
                if cancelled
                else "The model cannot be solved: the sidebar says why."
            )
            kept = " This is the last good result." if state.solved else ""
            stale = cause + kept if state.stale and state.problem else ""
            status = {
                "progress": state.progress,
                "stale": stale,
                "cancelled": cancelled,
                "notice": state.notice,
            }
            self.view.send(status=status)
        if state.solved and changed & {"solved", "tab", "dark", "memory", *VIEW}:
            if "solved" in changed:
                self._packed = pack_model(state.solved.model)
            self._send_link()

    def handle(self, message: dict[str, Any]) -> None:
        state = self._state
        if "tab" in message:
            state.tab = str(message["tab"])
        elif "cancel" in message:
            state.cancel()
        elif "retry" in message:
            state.edit(state.draft)
        elif "dismiss" in message:
            state.notice = ""
        elif "upload" in message:
            self._open(base64.b64decode(message["upload"]))
        elif "text" in message:
            self._open(str(message["text"]).encode(errors="replace"))
        elif message.get("opening") == "Model file":
            self.view.reply(source=self._source())
        elif message.get("opening") == "Export":
            groups: dict[tuple[str, str], list[tuple[str, str]]] = {}
            for key, download in self._downloads().items():
                groups.setdefault((download.title, download.caption), []).append((key, download.label))
            self.view.reply(exports=[(*group, formats) for group, formats in groups.items()])
        elif "download" in message:
            self._download(str(message["download"]))

    def _send_link(self) -> None:
        state = self._state
        view = {name: getattr(state, name) for name in VIEW}
        query = write_link(self._packed, view, state.tab, state.dark, state.memory)
        self._first_query = self._first_query or query
        self._moved = self._moved or query != self._first_query
        self.address = address_of(query)
        self.view.send(link={"address": self.address, "changed": self._moved})

    def _source(self) -> str:
        """The model as a file; while it is invalid, as typed, so that nothing is lost."""
        state = self._state
        return write_model(state.model) if state.model else tomli_w.dumps(state.draft)

    def _open(self, data: bytes) -> None:
        notes: list[str] = []
        try:
            model = read_model(data, notes.append)
        except Exception as error:
            self.view.reply(refused=explain(error))
            return
        self._state.open(model)
        self._state.tell(" ".join(notes))
        self.view.reply(opened=True)

    def _downloads(self) -> dict[str, Download]:
        return downloads(self._state, self._visible_tab())

    def _download(self, key: str) -> None:
        def send(name: str, media_type: str, data: bytes) -> None:
            self.view.reply(file=(name, media_type, base64.b64encode(data).decode()))

        def failed(error: Exception) -> None:
            self._state.notice = explain(error)
            self.view.reply(failed=True)

        if key == "model":
            send("model.toml", "application/toml", self._source().encode())
        elif download := self._downloads().get(key):
            work, name, media_type = download.write, download.name, download.media_type
            self._state.jobs.start(
                f"export {key}", work, lambda data: send(name, media_type, data), failed=failed
            )
