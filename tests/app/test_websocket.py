"""The faults of Bokeh's websocket that app/websocket.py repairs."""

import asyncio
import socket
import struct
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from benchmarks.app_class import Client
from psa_explorer.app.notebook import _serving


def served(scenario):
    """Runs `scenario(url)` against a server in this process. It needs a thread: Playwright may have a loop here."""
    with ThreadPoolExecutor() as pool:
        return pool.submit(asyncio.run, scenario(f"http://127.0.0.1:{_serving(0)}/")).result()


def socket_of(client):
    return client.socket.protocol.stream.socket


@pytest.mark.slow
def test_the_server_does_not_delay_small_frames():
    async def scenario(url):
        client = await Client().open(url)
        address = socket_of(client).getsockname()
        [server_end] = [each for each in psutil.Process().net_connections() if each.raddr == address]
        with socket.fromfd(server_end.fd, socket.AF_INET, socket.SOCK_STREAM) as copy:
            no_delay = copy.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
        client.close()
        return no_delay

    assert served(scenario)


@pytest.mark.slow
def test_the_last_messages_of_a_page_that_has_gone_log_no_error(caplog):
    async def scenario(url):
        client = await Client().open(url)
        client.reader.cancel()
        for ping in range(50):
            client.tell("Lifeline", {"ping": ping})
        # Closing with a reset makes the server's first reply fail, while the other pings are still unread.
        socket_of(client).setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        client.socket.protocol.stream.close()
        (await Client().open(url)).close()  # by now the server has dealt with the first page

    served(scenario)
    assert [
        record.getMessage()
        for record in caplog.records
        if record.name.startswith("bokeh") and record.exc_info
    ] == []
