"""Pages that open and change at the same moment. From 3.10 on, Bokeh serves them in several threads."""

import asyncio
import functools
from concurrent.futures import ThreadPoolExecutor

import panel as pn
import pytest
from bokeh.document import Document
from panel.util import edit_readonly

from benchmarks.app_class import Client
from psa_explorer.app.page import Page
from tests.app.helpers import Server

PAGES = 12


async def student(url, number):
    """Edits the first example twice. Its server is idle for a share 1 − λ₁ − 0.16 of the time."""
    client = await Client().open(f"{url}?measure=P[L=0]")

    def answered(idle):
        now = client.seen("now")
        drawn = client.seen("curve").get("id") == now["id"]
        return drawn and now["frame"]["best"] == pytest.approx(idle, rel=1e-5)

    try:
        for rate in (0.1 + number / 100, 0.3 + number / 100):
            client.tell("ModelForm", {"edit": "arrival_rates.1", "value": str(rate)})
            await client.until(functools.partial(answered, 1 - rate - 0.16))
    finally:
        client.close()


def test_a_page_is_not_redrawn_when_the_server_works_for_another(state):
    layout, changes = Page(state, {}).layout, []
    layout.get_root(Document())
    layout.param.watch(changes.append, "busy")
    with edit_readonly(pn.state):
        pn.state.busy = True
        pn.state.busy = False
    assert changes == []


@pytest.mark.slow
def test_each_page_of_a_crowd_gets_its_own_answers():
    async def crowd(url):
        await asyncio.gather(*(student(url, number) for number in range(PAGES)))

    # In a thread, since Playwright may be running an event loop in this one.
    with Server() as server, ThreadPoolExecutor() as pool:
        pool.submit(asyncio.run, crowd(server.url)).result()
        assert "Traceback" not in server.log(), server.log()
