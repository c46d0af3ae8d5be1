"""Drop compiled code that an upgrade in place has made stale.

Numba recompiles a function when its own file changes, but not when a function that it calls does.
"""

import contextlib
from pathlib import Path

# The files whose functions are compiled into those of other files.
_CALLED = (
    "engine/rule.py",
    "base/double_double.py",
    "engine/precision.py",
    "engine/gth.py",
    "summation/epsilon.py",
    "models/symmetry.py",
    "models/expressions.py",
)


def drop_stale(package: Path = Path(__file__).parents[1]) -> None:
    with contextlib.suppress(OSError):  # a read-only install is replaced whole, and so is its cache
        changed = max((package / name).stat().st_mtime for name in _CALLED)
        for index in package.glob("**/__pycache__/*.nbi"):
            if index.stat().st_mtime < changed:
                index.unlink(missing_ok=True)
