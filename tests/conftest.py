"""Keeps the tests away from the user's cache and the user's limits."""

import logging.handlers
import os
import shutil
import tempfile

import pytest


def pytest_configure(config):
    config.addinivalue_line("markers", "contradicts: makes two methods contradict each other on purpose")
    # Set before collection, since modules and the servers that tests start read the environment.
    for name in [name for name in os.environ if name.startswith("PSA_EXPLORER_MAX_")]:
        del os.environ[name]
    folder = tempfile.mkdtemp(prefix="psa-explorer-tests-")
    os.environ["PSA_EXPLORER_CACHE"] = folder
    config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


@pytest.fixture(autouse=True)
def no_contradiction(request):
    """Two methods that contradict each other are a fault, even where the right one wins."""
    log, seen = logging.getLogger("psa_explorer.contradictions"), logging.handlers.BufferingHandler(1000)
    log.setLevel(logging.INFO)
    log.addHandler(seen)
    yield
    log.removeHandler(seen)
    if not request.node.get_closest_marker("contradicts"):
        assert not [record.getMessage() for record in seen.buffer]
