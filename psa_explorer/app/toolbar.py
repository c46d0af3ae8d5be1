"""Ties the bar on top to the page's state: the link, the model file, the exports and the messages."""

from __future__ import annotations

import asyncio
import functools
import io
from collections.abc import Callable
from typing import Any

import panel as pn
import tomli_w

from psa_explorer.app.downloads import Download, downloads
from psa_explorer.app.jobs import explain
from psa_explorer.app.links import address_of, pack_model, write_link
from psa_explorer.app.state import VIEW, PageState
from psa_explorer.app.tab import Tab
from psa_explorer.layouts.page.bar import Bar, Lifeline
from psa_explorer.layouts.page.dialogs import Dialog, ExportDialog, File, FileDialog, ShareDialog
from psa_explorer.layouts.page.messages import Banner
from psa_explorer.model_file import read_model, write_model
from psa_explorer.solver.base.limits import limits


class Menus:
    """Messages and dialogs are added to `main`."""

    def __init__(
        self,
        state: PageState,
        main: pn.Column,
        visible_tab: Callable[[], tuple[Tab, Any] | None],
        on_message: Callable[[dict[str, Any]], None],
    ) -> None:
        self._state, self._main, self._visible_tab = state, main, visible_tab
        self._packed = ""
        self._first_query: str | None = None
        self._moved = False
        self._dialogs: dict[str, Any] = {}
        self.origin = ""  # the start of a link, which only the browser knows
        self.address: str | None = None  # the end of the link to this view
        self.view = view = Bar(Lifeline(on_message=on_message, sizing_mode="stretch_width", align="center"))
        self._notice, self._stale = Banner(main, "notice", "Dismiss"), Banner(main, "stale", "Solve again")
        self._notice.on("press", lambda: state.param.update(notice=""))
        self._stale.on("press", state.guarded(lambda: state.edit(state.draft)))
        view.on("tab", lambda: state.param.update(tab=view.tab))
        view.on("cancel", state.cancel)
        view.on("file", state.guarded(lambda: self._edit(self._source())))
        view.on("export", state.guarded(self._export))
        view.on("share", state.guarded(self._share))

    @property
    def unsaved(self) -> str | None:
        """The text of the model file, while that is open."""
        dialog = self._dialogs.get("file")
        return dialog.editor.value_input if dialog and dialog.layout.open else None

    def refresh(self, changed: frozenset[str]) -> None:
        state = self._state
        if "progress" in changed:
            self.view.show_progress(state.progress)
        if "notice" in changed:
            self._notice.present(state.notice)
        if changed & {"problem", "stale"}:
            cancelled = state.problem is not None and state.problem.key == "cancelled"
            cause = (
                "The solve was cancelled."
                if cancelled
                else "The model cannot be solved: the sidebar says why."
            )
            kept = " This is the last good result." if state.stale else " This is how far it came."
            shown = state.problem and (state.stale or cancelled)
            self._stale.present(cause + kept * bool(state.solved) if shown else "", action=cancelled)
        if state.solved and changed & {"solved", "tab", "dark", "memory", *VIEW}:
            if "solved" in changed:
                self._packed = pack_model(state.solved.model)
            self._send_link()

    def replay(self, message: dict[str, Any]) -> None:
        """A change to the tab or the model file, kept by a page that lost its connection."""
        if message["widget"] == "tab":
            self.view.choose(message["value"])
        else:
            self._edit(str(message["value"]))

    def _send_link(self) -> None:
        state = self._state
        view = {name: getattr(state, name) for name in VIEW}
        query = write_link(self._packed, view, state.tab, state.dark, state.memory)
        self._first_query = self._first_query or query
        self._moved = self._moved or query != self._first_query
        self.address = address_of(query)
        self.view.lifeline.send(link={"address": self.address, "changed": self._moved})

    def _show(self, name: str, make: Callable[[], Dialog], fill: Callable[[Any], None]) -> None:
        dialog = self._dialogs[name] = self._dialogs.get(name) or make()
        fill(dialog)
        dialog.layout.open = True
        if dialog.layout not in self._main:
            self._main.append(dialog.layout)

    def _share(self) -> None:
        self._show(
            "share", ShareDialog, lambda dialog: dialog.put(address=self.origin + (self.address or ""))
        )

    def _source(self) -> str:
        """The model as a file; while it is invalid, as typed, so that nothing is lost."""
        state = self._state
        return write_model(state.model) if state.model else tomli_w.dumps(state.draft)

    def _edit(self, text: str) -> None:
        async def source() -> io.BytesIO:
            return io.BytesIO(self._source().encode())

        def make() -> FileDialog:
            opened = self._state.guarded(self._open)
            dialog = FileDialog(limits().file_bytes, File("Download", "model.toml", source), opened)
            dialog.on("solve", lambda: opened((dialog.editor.value_input or "").encode(errors="replace")))
            return dialog

        self._show("file", make, lambda dialog: dialog.edit(text))

    def _open(self, data: bytes) -> None:
        notes: list[str] = []
        try:
            model = read_model(data, notes.append)
        except Exception as error:
            return self._dialogs["file"].refuse(explain(error))
        self._state.open(model)
        self._state.tell(" ".join(notes))
        self._dialogs["file"].layout.open = False

    def _export(self) -> None:
        groups: dict[tuple[str, str], list[File]] = {}
        for each in downloads(self._state, self._visible_tab()).values():
            file = File(each.label, each.name, functools.partial(self._written, each))
            groups.setdefault((each.title, each.caption), []).append(file)
        self._show(
            "export",
            ExportDialog,
            lambda dialog: dialog.present([(*key, files) for key, files in groups.items()]),
        )

    async def _written(self, download: Download) -> io.BytesIO:
        """If the job fails, the dialog closes on a notice, and no file comes."""
        arrival: asyncio.Future[bytes] = asyncio.get_running_loop().create_future()

        def failed(error: Exception) -> None:
            self._state.tell(explain(error))
            self._dialogs["export"].layout.open = False

        self._state.jobs.start(f"export {download.name}", download.write, arrival.set_result, failed=failed)
        return io.BytesIO(await arrival)
