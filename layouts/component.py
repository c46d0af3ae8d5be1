"""The bridge to the parts of the page that are drawn by a script in assets/scripts.

A form of fifty fields is one such part, not fifty widgets, which keeps a page light for the server.
"""

from __future__ import annotations

import functools
import json
from collections.abc import Callable
from typing import Any

import panel as pn
import param
from panel.custom import JSComponent

from psa_explorer import assets


def script(*names: str) -> str:
    """The named scripts as one module, after the helpers that they share."""
    folder = assets.ROOT / "scripts"
    return "\n".join((folder / name).read_text(encoding="utf-8") for name in ("dom.js", *names))


def to_json(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"), allow_nan=False)


def when_ready(call: Callable[[], None]) -> None:
    """Call now, or once the browser has drawn the page: until then Panel drops any change.

    All the changes that the call makes go to the browser as one message.
    """

    def run() -> None:
        with pn.io.hold():
            call()

    doc = pn.state.curdoc
    if doc is None or doc.session_context is None or pn.state.loaded:
        run()
    else:
        pn.state.onload(run)


class Component(JSComponent):
    """Content goes to the browser as JSON text; what the user does comes back as a message."""

    def __init__(self, on_message: Callable[[dict[str, Any]], None] | None = None, **params: Any) -> None:
        super().__init__(**{"margin": 0, **params})
        self._on_message = on_message

    def send(self, **parts: Any) -> None:
        """Set the named parameters; one whose text is unchanged is not sent again."""
        self.param.update(**{name: to_json(part) for name, part in parts.items()})

    def _handle_msg(self, data: Any) -> None:
        if self._on_message and isinstance(data, dict):
            when_ready(functools.partial(self._on_message, data))


def json_text() -> Any:
    """Declares a parameter that `Component.send` fills."""
    return param.String("null")
