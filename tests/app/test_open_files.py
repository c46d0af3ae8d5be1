"""A server under macOS's default limit of 256 open files."""

import contextlib
import http.client

import pytest

from tests.app.helpers import PATIENCE, Server

resource = pytest.importorskip("resource")

LIMITED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_NOFILE, (256, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
from psa_explorer.cli import main
main(["--no-browser", "--port", sys.argv[1]])
"""


@pytest.mark.slow
def test_the_sockets_of_fifty_pages_are_served_and_closed_when_idle():
    if resource.getrlimit(resource.RLIMIT_NOFILE)[0] < 512:
        pytest.skip("The test itself needs more open files: run `ulimit -n 1024` first.")
    with Server("-c", LIMITED, "{port}") as server, contextlib.ExitStack() as stack:
        connections = []
        for _ in range(50 * 7):
            connection = http.client.HTTPConnection("127.0.0.1", server.port, timeout=PATIENCE)
            stack.callback(connection.close)
            connection.request("HEAD", "/static/js/bokeh.min.js")
            with connection.getresponse() as reply:
                assert reply.status == 200
            connections.append(connection)
        assert all(connection.sock.recv(1) == b"" for connection in connections)
        assert "Too many open files" not in server.log()
