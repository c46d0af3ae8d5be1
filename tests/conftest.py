"""Keeps the tests away from the user's cache and the user's limits."""

import os
import shutil
import tempfile


def pytest_configure(config):
    # Set before collection, since modules and the servers that tests start read the environment.
    for name in [name for name in os.environ if name.startswith("PSA_EXPLORER_MAX_")]:
        del os.environ[name]
    folder = tempfile.mkdtemp(prefix="psa-explorer-tests-")
    os.environ["PSA_EXPLORER_CACHE"] = folder
    config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
