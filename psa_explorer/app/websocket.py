"""Repairs two faults of Bokeh's websocket. tests/app/test_websocket.py shows each, and fails without its repair."""

from __future__ import annotations

from typing import Any

from panel.io.server import WSHandler


class _RepairedSocket(WSHandler):
    _closed = False

    def open(self) -> None:
        """Bokeh sends a message as three small frames, and Nagle's algorithm would delay the last two by 40 ms."""
        self.set_nodelay(True)
        super().open()

    async def on_message(self, fragment: str | bytes) -> None:
        """A page's last messages can be read after its connection has closed. Bokeh would log each as an error."""
        if not self._closed:
            await super().on_message(fragment)

    def on_close(self) -> None:
        if not self._closed:
            self._closed = True
            super().on_close()


def repair_websocket(server: Any) -> None:
    """Route this server's websocket to the repaired handler. Other servers in the process are left as they are."""
    routes = (
        server._tornado
    )  # Bokeh has no option for the handler, and no public name for its Tornado application
    options = {"application_context": routes.applications["/"], "bokeh_websocket_path": "/ws"}
    routes.add_handlers(".*", [("/ws", _RepairedSocket, options)])
