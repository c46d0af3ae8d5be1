"""A server that runs all term must let go of each page that was closed."""

import asyncio
import gc
import weakref
from concurrent.futures import ThreadPoolExecutor

import pytest
from tornado.httpclient import AsyncHTTPClient

from psa_explorer.app import page as pages
from psa_explorer.app.server import claim, web_server
from tests.app.helpers import PATIENCE


@pytest.mark.slow
def test_a_closed_page_is_freed_whichever_tabs_and_dialogs_it_opened(monkeypatch):
    alive = weakref.WeakSet()

    class Watched(pages.Page):
        def __init__(self, state, query):
            super().__init__(state, query)
            alive.add(state)
            for dialog in ("file", "export", "share"):
                self.menus.view.param.trigger(dialog)
            assert not state.notice

    monkeypatch.setattr(pages, "Page", Watched)

    async def open_and_leave(port):
        """Bokeh ends a session some 15 seconds after its browser has gone, or has failed to connect."""
        for tab in pages.ENTRIES:
            await AsyncHTTPClient().fetch(f"http://127.0.0.1:{port}/?tab={tab}", request_timeout=PATIENCE)
        assert alive
        for _ in range(int(PATIENCE)):
            await asyncio.sleep(1)
            gc.collect()
            if not alive:
                return

    def serve():
        port = claim("127.0.0.1", 0)
        server = web_server("127.0.0.1", port, [])
        server.start()
        server.io_loop.run_sync(lambda: open_and_leave(port))
        server.stop()

    # In a thread, since Playwright may be running an event loop in this one.
    with ThreadPoolExecutor() as pool:
        pool.submit(serve).result()
    assert [state.tab for state in alive] == []
