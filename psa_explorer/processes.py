"""Starts worker processes that ignore the Python files in the working folder.

Python would look there first, and a user's queue.py or random.py would take the place of the standard module.
"""

from __future__ import annotations

import multiprocessing.resource_tracker
import os
import threading

from psa_explorer.solver.base.limits import overrides

_SAFE_PATH = "PYTHONSAFEPATH"
_LOCK = threading.Lock()


def prepare_for_workers() -> dict[str, str]:
    """Call before starting a worker through loky. Returns the environment variables to give that worker."""
    from loky.backend import resource_tracker  # slow to import, and most programs start no worker

    # loky would start these two helpers itself, and they can only inherit this process's environment.
    # It is put back at once, since the user's own child processes may need their folder.
    with _LOCK:
        before = os.environ.get(_SAFE_PATH)
        os.environ[_SAFE_PATH] = "1"
        try:
            resource_tracker.ensure_running()
            if os.name == "posix":
                multiprocessing.resource_tracker.ensure_running()
        finally:
            if before is None:
                del os.environ[_SAFE_PATH]
            else:
                os.environ[_SAFE_PATH] = before
    return {_SAFE_PATH: "1", **overrides()}
