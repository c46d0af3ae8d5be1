"""The app in a notebook's cell: a frame on a server in the kernel's own process.

A frame keeps the app's styles, address and connection apart from the notebook's.
"""

from __future__ import annotations

import functools
import threading
from concurrent.futures import Future
from dataclasses import dataclass
from html import escape
from typing import Any

from psa_explorer.app.links import address_of, pack_model, write_link
from psa_explorer.app.origins import patterns
from psa_explorer.app.server import claim, web_server
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.models import Model

_ADDRESS = "127.0.0.1"


@dataclass(frozen=True)
class Explorer:
    """Shows itself in a notebook. Elsewhere, open its `url` while Python runs."""

    url: str
    height: int

    def _repr_html_(self) -> str:
        size = f"width: 100%; height: {self.height:d}px; border: 0"
        return f'<iframe title="PSA Explorer" src="{escape(self.url)}" allow="clipboard-write" style="{size}"></iframe>'


@functools.cache
def _serving(wanted: int) -> int:
    """The port of a server that lasts as long as this process."""
    port = claim(_ADDRESS, wanted)
    started: Future[None] = Future()

    def run() -> None:
        try:
            server = web_server(
                _ADDRESS, port, [p for host in (_ADDRESS, "localhost") for p in patterns(host, [port])]
            )
            server.start()
        except Exception as error:
            return started.set_exception(error)
        started.set_result(None)
        server.io_loop.start()

    threading.Thread(target=run, name="psa-server", daemon=True).start()
    started.result()
    return port


def explorer(model: Model, view: dict[str, Any], height: int, port: int) -> Explorer:
    if not model.has_file:
        raise ModelError("The app cannot show a model whose moves are a Python function. Write it as Rules.")
    query = write_link(pack_model(model), view, "explore", False, {})
    return Explorer(f"http://{_ADDRESS}:{_serving(port)}/{address_of(query)}", height)
