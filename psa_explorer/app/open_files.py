"""Lets the server hold a class's sockets. A page needs seven while it loads, and macOS allows 256 by default."""

import contextlib
import sys

_WANTED = 10_240  # the most that every version of macOS accepts


def allow_many_open_files() -> None:
    """Raise this process's limit as far as it may be raised without privileges, and never lower it."""
    if sys.platform == "win32":  # it has no such limit to set
        return
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _WANTED if hard == resource.RLIM_INFINITY else min(_WANTED, hard)
    if soft != resource.RLIM_INFINITY and soft < wanted:
        with contextlib.suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
