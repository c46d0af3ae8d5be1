"""Limits on the size of one model and one solve. Whoever runs the program sets them, by flags or the environment."""

import math
import os
from dataclasses import dataclass

from psa_explorer.solver.base import machine
from psa_explorer.solver.base.errors import ModelError


@dataclass(frozen=True)
class Limits:
    file_bytes: int
    queues: int
    phases: int
    terms: int
    memory: int
    seconds: float


# What the program's own flags have set, by the name of the variable that each overrides.
_FLAGS: dict[str, str] = {}


def override(name: str, value: float) -> None:
    """Set a limit, such as "MEMORY_MB", for this process."""
    _FLAGS[f"PSA_EXPLORER_MAX_{name}"] = repr(value)


def overrides() -> dict[str, str]:
    """The limits that `override` has set, as environment variables for a child process."""
    return dict(_FLAGS)


def _setting(name: str, default: float) -> float:
    variable = f"PSA_EXPLORER_MAX_{name}"
    text = _FLAGS.get(variable) or os.environ.get(variable, "").strip()
    if not text:
        return default
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise ModelError(
            f"{variable} is {text!r}, which is no positive number. Correct it or unset it.", variable
        )
    return value


_HALF_THE_MEMORY_MB = machine.memory() / 2**21


def limits() -> Limits:
    return Limits(
        file_bytes=int(_setting("FILE_KB", 256) * 1024),
        queues=int(_setting("QUEUES", 64)),
        phases=int(_setting("PHASES", 200)),
        terms=min(int(_setting("TERMS", 2000)), 30_000),  # queue lengths are 16-bit
        memory=int(_setting("MEMORY_MB", min(4096, _HALF_THE_MEMORY_MB)) * 2**20),
        seconds=_setting("SECONDS", 3600),
    )


def size_in_words(size: float) -> str:
    for unit, step in (("TB", 2**40), ("GB", 2**30)):
        if size >= step:
            return f"{size / step:,.1f} {unit}" if size < 1e4 * step else f"{size / step:.0e} {unit}"
    return f"{size / 2**20:.0f} MB"
