"""The dialogs of the bar. Each is made when it is first opened."""

from __future__ import annotations

import io
import weakref
from collections.abc import Awaitable, Callable, Sequence
from typing import IO, Any, NamedTuple

import panel as pn
import panel_material_ui as pmui
import param

from psa_explorer.layouts import theme, widgets
from psa_explorer.layouts.sheet import Sheet, el, note
from psa_explorer.layouts.view import View

# The clipboard API is missing on plain http, which is how a class reaches a lecturer's machine.
_COPY = """
const field = Bokeh.index.find_one(address).shadow_el.querySelector("input")
field.select()
const copying = navigator.clipboard?.writeText(field.value) ?? Promise.reject()
copying.catch(() => document.execCommand("copy"))
"""


class File(NamedTuple):
    label: str
    name: str
    read: Callable[[], Awaitable[IO[bytes]]]


def _download(file: File, *looks: str) -> Any:
    return pmui.FileDownload(
        callback=file.read, filename=file.name, label=file.label, variant="outlined", **widgets.styled(*looks)
    )


class Upload(pmui.FileInput):
    def _process_chunk(self, msg: dict[str, Any]) -> None:
        """Keep only the first chunk, since one byte over the limit is enough to refuse a file.

        The plain widget checks a file's size only in the browser, and the server would keep all that it is sent.
        """
        if msg["chunk"] == 1:
            super()._process_chunk({**msg, "total_chunks": 1})


def _upload(most_bytes: int, uploaded: Callable[[bytes], None]) -> Upload:
    # The button would say "Uploaded", with a tick, also of a file that is then refused.
    label = "Open a file…"
    plain = {"uploaded_label": label, "sx": {"& .MuiButton-startIcon": {"display": "none"}}}
    limits = {"chunk_size": most_bytes + 1, "max_file_size": 64 * most_bytes}
    upload = Upload(
        label=label, accept=".toml,.txt", variant="outlined", **plain, **limits, **widgets.styled()
    )

    def arrived(event: Any) -> None:
        if event.new is not None:
            uploaded(event.new)
            upload.clear()

    upload.param.watch(arrived, "value")
    return upload


class Dialog(View):
    def __init__(self, title: str, caption: str, *objects: Any) -> None:
        super().__init__()
        words = Sheet(margin=(0, 0, 12, 0))
        words.write(el("p.caption", caption))
        self.layout = pmui.Dialog(
            words,
            *objects,
            title=title,
            title_variant="h6",
            close_on_click=True,
            show_close_button=True,
            theme_config=theme.material_theme(slotProps={"paper": {"aria-label": title}}),
            sx={
                "& .MuiDialog-paper": {"width": 620, "m": 1.5, "backgroundImage": "none", "pb": 1},
                "& .MuiDialogTitle-root": {"p": "12px 14px 2px", "fontWeight": 700},
            },
            margin=0,
            styles={"position": "absolute"},
        )


class ShareDialog(Dialog):
    address = param.String(label="Link to this view", doc="Set by the app.")
    copy = param.Event(label="Copy", doc="Puts the link on the clipboard.")

    def __init__(self) -> None:
        super().__init__(
            "Share this view", "The link holds the model itself, with the measure, the sliders and the tab."
        )
        address = widgets.entry(
            self.param.address, "code", width=None, max_length=10**7, styles={"flex": "1 1 0"}
        )
        copy = widgets.button(self.param.copy, "primary")
        # Panel keeps a script's arguments for as long as its widget lives, so a plain reference would keep the page.
        copy.js_on_click(args={"address": weakref.proxy(address)}, code=_COPY)
        self._warning = Sheet(margin=(4, 0))
        self.layout.extend([widgets.line(address, copy), self._warning])
        self.on("copy", lambda: copy.param.update(label="Copied"))
        self.layout.param.watch(lambda event: copy.param.update(label="Copy"), "open")

    def present(self, address: str, outdated: bool) -> None:
        self.put(address=address)
        warning = "The model in the sidebar is not solved, so this link holds the last one that was."
        self._warning.write(note(warning if outdated else "", "warn"))


class FileDialog(Dialog):
    """Text that the user has changed stays, through any closing of the dialog, until it is solved or discarded."""

    text = param.String(label="The model file", doc="The model as TOML.")
    solve = param.Event(label="Solve", doc="Opens the model in the text.")
    discard = param.Event(label="Discard it", doc="Shows the sidebar's model in place of the changed text.")

    def __init__(self, most_bytes: int, uploaded: Callable[[bytes], None]) -> None:
        super().__init__("Model file", "The model as TOML. Edit it here, or open a file of your own.")
        self._model_text = ""  # of the sidebar's model, when the dialog was last opened
        wide = {"sizing_mode": "stretch_width", "tags": ["file"]}
        self.editor = widgets.text_area(self.param.text, "code", rows=16, max_length=most_bytes + 1, **wide)
        self.problem = Sheet(margin=(4, 0))
        words = Sheet(styles={"flex": "1 1 200px"})
        words.write(note("This is the text that you left unsolved. It is not the sidebar's model.", "warn"))
        self._kept = widgets.line(words, widgets.button(self.param.discard), visible=False)
        self.on("discard", self._discard)

        async def read() -> io.BytesIO:
            return io.BytesIO(self.data)

        download = _download(File("Download", "model.toml", read))
        solve = widgets.button(self.param.solve, "primary", styles={"margin-left": "auto"})
        buttons = widgets.line(_upload(most_bytes, uploaded), download, solve)
        self.layout.extend([self.editor, self.problem, self._kept, buttons])

    @property
    def data(self) -> bytes:
        """The text as it stands in the editor."""
        return (self.editor.value_input or "").encode(errors="replace")

    def show_model(self, text: str) -> None:
        changed = (self.editor.value_input or "") not in ("", self._model_text, text)
        self._model_text = text
        if changed:
            self._kept.visible = True
        else:
            self._show_model_text()

    def type_in(self, text: str) -> None:
        self.put(text=text)
        self.editor.param.trigger("value")  # also over what was typed and never entered

    def refuse(self, sentence: str) -> None:
        self.problem.write(note(sentence, "bad"))

    def finish(self) -> None:
        """A model was opened, so the text need not be kept."""
        self._model_text = self.editor.value_input or ""
        self.layout.open = False

    def _discard(self) -> None:
        self._show_model_text()
        self.editor.focus()  # the button goes, and the keyboard must stay in the dialog

    def _show_model_text(self) -> None:
        self.type_in(self._model_text)
        self.refuse("")
        self._kept.visible = False


class ExportDialog(Dialog):
    def __init__(self) -> None:
        super().__init__("Export", "The open tab's plots and numbers, as they stand.")
        self._list = pn.Column(sizing_mode="stretch_width")
        self.layout.append(self._list)

    def present(self, groups: Sequence[tuple[str, str, Sequence[File]]]) -> None:
        """Each group is a title, a caption and its formats."""
        rows = []
        for title, caption, files in groups:
            words = Sheet(styles={"flex": "1 1 160px"})
            words.write(el("div", el("b", title), el("p.caption", caption)))
            ruled = {"border-top": "1px solid var(--psa-line)", "padding-top": "5px"}
            rows.append(widgets.line(words, *map(_download, files), styles=ruled, css_classes=["export"]))
        self._list.objects = rows
