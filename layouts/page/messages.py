"""Messages for the whole page. They stand above the tab, and cover nothing."""

from __future__ import annotations

from html import escape
from typing import Any

import panel as pn
import param

from psa_explorer.layouts import parts, widgets
from psa_explorer.layouts.sheet import Sheet, el
from psa_explorer.layouts.view import View


class Banner(View):
    """A sentence with a button. It joins `column` when it first has something to say."""

    press = param.Event(doc="The banner's one action.")

    def __init__(self, column: pn.Column, kind: str, action: str) -> None:
        super().__init__()
        self._column, self._kind, self._action = column, kind, action
        self.layout = None

    def present(self, text: str, action: bool = True) -> None:
        if text and self.layout is None:
            self._words = Sheet(styles={"flex": "1 1 200px"})
            self._button = widgets.button(self.param.press, label=self._action)
            self.layout = widgets.line(self._words, self._button, margin=5, styles={"order": "-1"})
            self._column.append(self.layout)
        if self.layout is not None:
            self._words.write(el(f"p.note.warn.{self._kind}", text, role="alert"))
            self.layout.visible, self._button.visible = bool(text), action


def blank() -> Any:
    """Stands in place of a tab that cannot be shown. Fill it with `explain`."""
    return parts.html(margin=16, visible=False)


def explain(pane: Any, text: str | None) -> None:
    if text is not None or pane.visible:
        pane.param.update(object=f'<p class="note">{escape(text or "")}</p>', visible=text is not None)
