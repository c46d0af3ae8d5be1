"""Ties the bar on top to the page's state: the link, the model file, the exports and the messages."""

from __future__ import annotations

import asyncio
import functools
import io
from collections.abc import Callable
from typing import Any

import panel as pn
import tomli_w

from psa_explorer.app.connection import unsolved
from psa_explorer.app.downloads import Download, downloads
from psa_explorer.app.examples import without_example_label
from psa_explorer.app.jobs import explain
from psa_explorer.app.links import address_of, pack_model, write_link
from psa_explorer.app.machine import VIEW, Phase
from psa_explorer.app.state import PageState
from psa_explorer.app.tab import Tab
from psa_explorer.layouts.page.bar import Bar, Lifeline
from psa_explorer.layouts.page.dialogs import Dialog, ExportDialog, File, FileDialog, ShareDialog
from psa_explorer.layouts.page.messages import Banner
from psa_explorer.model_file import read_model, write_model
from psa_explorer.solver.base.limits import limits
from psa_explorer.toml_text import text_of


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
        view.on("tab", state.guarded(lambda: state.param.update(tab=view.tab)))
        view.on("cancel", state.guarded(state.cancel))
        view.on("file", state.guarded(self._edit))
        view.on("export", state.guarded(self._export))
        view.on("share", state.guarded(self._share))
        state.bind(lambda: view.show_progress(state.progress), "progress")
        state.bind(lambda: self._notice.present(state.notice), "notice")
        state.bind(self._show_warning, "phase", "stale")
        state.bind(self._pack_model, "solved")
        state.bind(self._send_link, "solved", "draft", "yours", "stale", "tab", "dark", "memory", *VIEW)

    @property
    def unsaved(self) -> str | None:
        """The text of the model file, while that is open."""
        dialog = self._dialogs.get("file")
        return dialog.editor.value_input if dialog and dialog.layout.open else None

    def replay(self, message: dict[str, Any]) -> None:
        """A change to the tab or the model file, kept by a page that lost its connection."""
        if message["widget"] == "tab":
            self.view.choose(message["value"])
        else:
            self._edit()
            self._dialogs["file"].type_in(str(message["value"]))

    def _show_warning(self) -> None:
        """Say why the result on show is not the answer for the model in the form."""
        state, text = self._state, ""
        if state.phase is Phase.CANCELLED:
            text = "The solve was cancelled."
        elif state.phase in (Phase.INVALID, Phase.FAILED) and state.stale:
            text = "The model cannot be solved: the sidebar says why."
        if text and state.solved:
            text += " This is the last good result." if state.stale else " This is how far it came."
        self._stale.present(text, action=state.phase is Phase.CANCELLED)

    def _pack_model(self) -> None:
        if solved := self._state.solved:
            self._packed = pack_model(solved.model)

    def _send_link(self) -> None:
        """The browser keeps the address, and what that leaves out, so that a reload loses nothing."""
        state = self._state
        edited = state.history.offers("undo")
        if state.solved:
            query = write_link(self._packed, state.view, state.tab, state.dark, state.memory)
            self._first_query = self._first_query or query
            self._moved = self._moved or edited or query != self._first_query
            self.address = address_of(query)
        # Until the user has changed the model, the address that the page was opened with says it all.
        kept = unsolved(state) if state.solved or edited else []
        self.view.lifeline.send(link={"address": self.address if self._moved else None, "unsolved": kept})

    def _show(self, name: str, make: Callable[[], Dialog], fill: Callable[[Any], None]) -> None:
        dialog = self._dialogs[name] = self._dialogs.get(name) or make()
        fill(dialog)
        dialog.layout.open = True
        if dialog.layout not in self._main:
            self._main.append(dialog.layout)

    def _share(self) -> None:
        address = self.origin + (self.address or "")
        self._show("share", ShareDialog, lambda dialog: dialog.present(address, outdated=self._state.stale))

    def _source(self) -> str:
        """The form's model as a file; while it is invalid, as typed, so that nothing is lost."""
        model = self._state.shown_model()
        return write_model(model) if model else tomli_w.dumps(self._state.draft)

    def _edit(self) -> None:
        def make() -> FileDialog:
            guarded = self._state.guarded
            dialog = FileDialog(limits().file_bytes, guarded(self._upload))
            dialog.on("solve", guarded(lambda: self._open(dialog.data)))
            return dialog

        self._show("file", make, lambda dialog: dialog.show_model(self._source()))

    def _upload(self, data: bytes) -> None:
        if not self._open(data) and len(data) <= limits().file_bytes and (text := text_of(data)):
            self._dialogs["file"].type_in(text)

    def _open(self, data: bytes) -> bool:
        """False if the file is refused."""
        dialog, notes = self._dialogs["file"], list[str]()
        try:
            model = read_model(data, notes.append)
        except Exception as error:
            dialog.refuse(explain(error))
            return False
        self._state.open_yours(without_example_label(model.to_dict()))
        self._state.tell(" ".join(notes))
        dialog.finish()
        return True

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
