"""The customers whose wait or sojourn a measure asks about."""

from collections.abc import Callable
from dataclasses import dataclass, field

from psa_explorer.solver.engine.rule import Rule
from psa_explorer.solver.simulation.tagging import Tagged
from psa_explorer.solver.theory.time_transforms import Time


@dataclass(frozen=True)
class Customers:
    # The variable, such as W2. It is their identity within a model.
    name: str
    # At any load, the moves of what they meet on arrival: the model, or the one station of it that they depend on.
    system: Callable[[float], Rule] = field(compare=False)
    # At any load, each kind of them.
    kinds: Callable[[float], list[Tagged]] = field(compare=False)
    # At any load, the Laplace transform of their time, if theory has it.
    transform: Callable[[float], Time] | None = field(default=None, compare=False)


def symbol(letter: str, queue: int | None) -> str:
    return letter if queue is None else f"{letter}{queue + 1}"
