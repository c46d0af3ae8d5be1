"""The first start: a page that says what is going on, and a second process that compiles."""

import socket
import urllib.error
import urllib.request

import pytest

from psa_explorer.app.starting import waiting_page
from psa_explorer.solver import warming
from psa_explorer.solver.models import FAMILIES, model_from_dict


def test_the_waiting_page_explains_and_then_frees_the_port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with waiting_page("127.0.0.1", port), pytest.raises(urllib.error.HTTPError) as reply:
        direct.open(f"http://127.0.0.1:{port}/?load=0.5")
    assert reply.value.code == 503 and b"compiling its solver" in reply.value.read()
    socket.create_server(("127.0.0.1", port)).close()


def test_every_family_is_compiled_ahead():
    assert {model_from_dict(table).family for table in warming._MODELS} == set(FAMILIES)
