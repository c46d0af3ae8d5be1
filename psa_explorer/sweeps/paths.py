"""Names for the numbers of a model: `bernoulli[1]`, `service[2].mean`. Queues count from 1."""

from __future__ import annotations

import copy
import difflib
import functools
import operator
import re
from collections.abc import Iterator
from typing import Any

from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.models import Model

Table = dict[str, Any]
Steps = tuple[str | int, ...]

_NOT_PARAMETERS = ("format", "solver", "load")


def parameters(model: Model) -> dict[str, float]:
    """Every number that a sweep can vary, by its path, with its value in the model."""
    found = {"load": model.load}
    return found | {_spell(steps): value for steps, value in _numbers(model.to_dict(), ())}


def places(table: Table, path: str, key: str = "vary") -> list[Steps]:
    """The entries that a path names. Leaving out an index means every queue: `bernoulli`, `service.scv`."""
    wanted = path.lower().replace(" ", "")
    every = [steps for steps, _ in _numbers(table, ())]
    for spelling in (wanted, f"parameters.{wanted}"):
        found = [
            s for s in every if spelling in (_spell(s).lower(), re.sub(r"\[\d+\]", "", _spell(s).lower()))
        ]
        if found:
            return found
    known = ["load", *map(_spell, every)]
    close = difflib.get_close_matches(wanted, known, n=1)
    advice = f"Did you mean {close[0]}? " if close else ""
    listed = ", ".join(known[:16]) + (", …" if len(known) > 16 else "")
    raise ModelError(f"{key}: the model has no number called {path!r}. {advice}It has {listed}.", key=key)


def value_at(table: Table, steps: Steps) -> Any:
    return functools.reduce(operator.getitem, steps, table)  # type: ignore[arg-type]


def with_values(table: Table, changes: list[tuple[list[Steps], float]]) -> Table:
    table = copy.deepcopy(table)
    for entries, value in changes:
        for *way, last in entries:
            holder = value_at(table, tuple(way))
            whole = isinstance(holder[last], int) and value.is_integer()
            holder[last] = int(value) if whole else value
    return table


def _numbers(value: Any, steps: Steps) -> Iterator[tuple[Steps, float]]:
    if isinstance(value, dict):
        for key, entry in value.items():
            if steps or key not in _NOT_PARAMETERS:
                yield from _numbers(entry, (*steps, key))
    elif isinstance(value, list):
        for index, entry in enumerate(value):
            yield from _numbers(entry, (*steps, index))
    elif isinstance(value, int | float) and not isinstance(value, bool):
        yield steps, value


def _spell(steps: Steps) -> str:
    return "".join(f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in steps)[1:]
