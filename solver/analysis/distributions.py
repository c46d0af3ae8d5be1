"""Distributions of queue lengths and of times, read point by point from a solved model."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.measures.formula import Count
from psa_explorer.solver.models import Model
from psa_explorer.solver.results.estimate import Estimate

Read = Callable[[str], Estimate]


MOST_BARS = 101
_IN_FULL = 40  # a capacity up to this is drawn to its end
MOST_SIDE = 13


@dataclass(frozen=True)
class Points:
    """Probabilities along an axis, each with the name of its measure."""

    x: Sequence[float]
    names: Sequence[str]
    estimates: Sequence[Estimate]

    @property
    def values(self) -> np.ndarray:
        return np.array([shown(estimate) for estimate in self.estimates])

    @property
    def errors(self) -> np.ndarray:
        return np.array([estimate.error or 0.0 for estimate in self.estimates])

    @property
    def by_name(self) -> dict[str, Estimate]:
        return dict(zip(self.names, self.estimates, strict=True))


def shown(estimate: Estimate) -> float:
    """The value to draw: NaN if there is no claim, and 0 if the error hides the value."""
    return math.nan if estimate.error is None else estimate.value if estimate.value > estimate.error else 0.0


def refusal(model: Model, name: str) -> str:
    """Why the model does not determine this measure; empty if it does."""
    try:
        model.measure(name)
    except ModelError as error:
        reason = str(error).partition(": ")[2]
        return reason[:1].upper() + reason[1:]
    return ""


def variables(model: Model) -> dict[str, str]:
    return {name: text for name, text in model.count_names().items() if not refusal(model, f"P[{name}=0]")}


def symbol(model: Model, j: int) -> str:
    return model.variables[j - 1] if model.variables else f"N{j}"


def _count(model: Model, variable: str) -> Count:
    own, queue = model.users_variable(variable), int(variable[1:]) - 1 if variable[1:].isdecimal() else None
    found = own or model.variable_named(variable[0], queue)
    assert isinstance(found, Count)
    return found


def meaning(model: Model, variable: str) -> str:
    return model.with_names(_count(model, variable).meaning)


def _capacity(model: Model, variable: str) -> float:
    return min(float(_count(model, variable).most), model.most_customers)


def _reach(read: Read, variable: str, spread: float) -> tuple[float, float]:
    """From where to where most of the probability lies, going by the mean and the standard deviation."""
    mean, sd = read(f"E[{variable}]"), read(f"sd[{variable}]")
    if mean.error is None:
        return 0.0, 15.0
    width = spread * (mean.value + 1 if sd.error is None else sd.value)
    return max(mean.value - width, 0.0), mean.value + width


def lengths(model: Model, read: Read, variable: str, relation: str) -> Points:
    """P[variable = k] or P[variable > k]. A long range is sampled at every few k."""
    low, high = _reach(read, variable, 4.5)
    capacity = _capacity(model, variable)
    top = int(capacity if capacity <= _IN_FULL else min(5 * math.ceil(max(high, 8) / 5), capacity, 10**6))
    first = 0 if low < top / 2 or top <= _IN_FULL else int(low)
    ks = range(first, top + 1, -(-(top + 1 - first) // MOST_BARS))
    names = [f"P[{variable}{relation}{k}]" for k in ks]
    return Points(list(ks), names, [read(name) for name in names])


def joint_name(i: int, j: int, a: int, b: int) -> str:
    return f"P[N{i}={a},N{j}={b}]"


def joint_sides(model: Model, read: Read, pair: tuple[int, int]) -> list[int]:
    """How many lengths of each queue to show: a small finite queue in full."""
    names = [symbol(model, j) for j in pair]
    wanted = max(7, *(math.ceil(_reach(read, name, 2.5)[1]) + 1 for name in names))
    room = [_capacity(model, name) + 1 for name in names]
    return [int(size if size <= 16 else min(wanted, MOST_SIDE)) for size in room]


def joint(model: Model, read: Read, pair: tuple[int, int]) -> list[dict[str, Estimate]]:
    """For each length of the first queue, the probabilities with each length of the second, by name."""
    across, up = joint_sides(model, read, pair)
    names = [[joint_name(*pair, a, b) for b in range(up)] for a in range(across)]
    return [{name: read(name) for name in column} for column in names]


def times(model: Model) -> dict[str, str]:
    """The times whose tails the model determines."""
    if model.variables:
        return {}
    named = {"W": "wait", "S": "wait and service"}
    if model.queues > 1:
        each = [j + 1 for j in model.listed_queues()]
        for letter, text in list(named.items()):
            named |= {f"{letter}{j}": model.with_names(f"{text} at queue {j}") for j in each}
    return {name: text for name, text in named.items() if not refusal(model, f"P[{name}>1]")}


def tail(read: Read, variable: str) -> Points:
    mean, any_wait = read(f"E[{variable}]"), read(f"P[{variable}>0]") if variable[0] == "W" else None
    # In light traffic few wait at all, and the scale is the wait of those who do.
    share = (
        any_wait.value if any_wait and any_wait.error is not None and any_wait.value > any_wait.error else 1.0
    )
    reach = 10.0 if mean.error is None or mean.value <= 0 else 4.5 * mean.value / share
    unit = 10.0 ** math.floor(math.log10(reach / 25))
    step = next(unit * k for k in (1, 2, 5, 10) if unit * k * 40 >= reach)
    ts = [float(f"{step * k:.6g}") for k in range(1, math.ceil(reach / step) + 1)]
    names = [f"P[{variable}>{t:g}]" for t in ts]
    start = any_wait or Estimate(1.0, 0.0, "converged")
    return Points([0.0, *ts], [f"P[{variable}>0]", *names], [start, *map(read, names)])


def total(cells: Sequence[Estimate]) -> Estimate:
    """The sum of the estimates that are not unreliable."""
    known = [cell for cell in cells if cell.error is not None]
    return Estimate(sum(cell.value for cell in known), sum(cell.error or 0 for cell in known), "approximate")
