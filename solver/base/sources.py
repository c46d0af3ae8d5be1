"""Digests of the solver's source, which tell one release from another whatever the files' dates."""

import functools
import hashlib
import re
from collections.abc import Iterable
from pathlib import Path

_PACKAGE = "psa_explorer.solver"
# Patterns, since parsing every file would slow each start.
_FROM = re.compile(r"^ *from ([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
_IMPORT = re.compile(r"^ *import ([\w.]+)", re.MULTILINE)
_ASSIGNED = re.compile(r"^(\w[\w, ]*)(?::.*)? = ", re.MULTILINE)
_CAPITALS = re.compile(r"\b[A-Z][A-Z0-9_]+\b")


def _read() -> dict[str, str]:
    root = Path(__file__).parents[1]
    texts = {}
    for path in root.rglob("*.py"):
        parts = path.relative_to(root).with_suffix("").parts
        if all(part.isidentifier() for part in parts):  # not an editor's lock file or a notebook's checkpoint
            texts[".".join([_PACKAGE, *parts]).removesuffix(".__init__")] = path.read_text(encoding="utf-8")
    return texts


# By module. Read at the start, so that an upgrade under a running process does not pass for the code that runs.
SOURCES = _read()


@functools.cache
def imports(module: str) -> frozenset[str]:
    found = set(_IMPORT.findall(SOURCES[module]))
    for origin, names in _FROM.findall(SOURCES[module]):
        for name in re.findall(r"\w+", names):
            found.add(f"{origin}.{name}" if f"{origin}.{name}" in SOURCES else origin)
    return frozenset(found)


@functools.cache
def _capitals(module: str) -> frozenset[str]:
    return frozenset(_CAPITALS.findall(SOURCES[module]))


@functools.cache
def _constants(module: str) -> frozenset[str]:
    return frozenset(_CAPITALS.findall(" ".join(_ASSIGNED.findall(SOURCES[module]))))


def _uses_numba(module: str) -> bool:
    ours = f"{_PACKAGE}.kernels.compiling", f"{_PACKAGE}.kernels.tracing"
    return any(name.partition(".")[0] == "numba" or name in ours for name in imports(module))


def compiled_from(module: str) -> set[str]:
    """The modules whose text can end up in this one's machine code: callees, and constants, which Numba freezes."""
    reached, waiting = set(), [module]
    while waiting:
        name = waiting.pop()
        if name in SOURCES and name not in reached:
            reached.add(name)
            waiting += imports(name)
    found: set[str] = set()
    more = {module, *filter(_uses_numba, reached)}
    while more:
        found |= more
        named = {word for name in more for word in _capitals(name)}
        more = {name for name in reached - found if _constants(name) & named}
    return found


def digest(modules: Iterable[str]) -> str:
    return hashlib.sha256(
        "\0".join(f"{name}\0{SOURCES[name]}" for name in sorted(modules)).encode()
    ).hexdigest()


def release() -> str:
    """The same on two machines just when they run the same solver."""
    return digest(SOURCES)[:12]
