"""Checksums of the solver's source. They tell when compiled code is out of date, and one release from another."""

import functools
import hashlib
import re
from collections.abc import Iterable
from pathlib import Path

_PACKAGE = "psa_explorer.solver"
# Imports are found by regular expressions, since parsing every file would slow each start.
_FROM = re.compile(r"^ *from ([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
_IMPORT = re.compile(r"^ *import ([\w.]+)", re.MULTILINE)


def _read() -> dict[str, str]:
    root = Path(__file__).parents[1]
    texts = {}
    for path in root.rglob("*.py"):
        parts = path.relative_to(root).with_suffix("").parts
        if all(part.isidentifier() for part in parts):  # not an editor's lock file or a notebook's checkpoint
            texts[".".join([_PACKAGE, *parts]).removesuffix(".__init__")] = path.read_text(encoding="utf-8")
    return texts


# The text of each module. It is read at import, so it matches the running code even if the files are upgraded later.
SOURCES = _read()


@functools.cache
def imports(module: str) -> frozenset[str]:
    found = set(_IMPORT.findall(SOURCES[module]))
    for origin, names in _FROM.findall(SOURCES[module]):
        for name in re.findall(r"\w+", names):
            found.add(f"{origin}.{name}" if f"{origin}.{name}" in SOURCES else origin)
    return frozenset(found)


def compiled_from(module: str) -> set[str]:
    """This module, and all modules of the solver that it imports, directly or not.

    Any of them can shape its machine code, through a function, a constant or the fields of a record.
    """
    reached, waiting = set(), [module]
    while waiting:
        name = waiting.pop()
        if name in SOURCES and name not in reached:
            reached.add(name)
            waiting += imports(name)
    return reached


def digest(modules: Iterable[str]) -> str:
    return hashlib.sha256(
        "\0".join(f"{name}\0{SOURCES[name]}" for name in sorted(modules)).encode()
    ).hexdigest()


def release() -> str:
    """The same on two machines just when they run the same solver."""
    return digest(SOURCES)[:12]
