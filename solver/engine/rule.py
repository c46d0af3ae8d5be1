"""A model's moves as a compiled function: the one thing that the engine knows of a family.

`kernels/moves.py` says how to write that function.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from psa_explorer.solver.base.arrays import Ints
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.kernels.moves import HEADER, ROOM, WIDTH, State, compile_rule


def faulty_rates(state: tuple[int, ...]) -> Exception:
    return ModelError(f"The model has no valid way out of the state {state}. Check its rates.")


@dataclass(frozen=True)
class Rule:
    """A model's generator Q(x) = Σ x^k Q_k."""

    address: int
    tables: Ints
    start: tuple[int, ...]
    queues: int
    max_moves: int
    # How many entries of a state are unbounded. This predicts how fast the chain grows.
    dimensions: int
    # Makes the error for a state with a faulty rate, or with no way back to the start.
    fault: Callable[[tuple[int, ...]], Exception] = faulty_rates
    # If the chain is a lattice: every combination of entries that can follow the lengths in a state. On a lattice,
    # each move changes one length by at most one, arrivals have power 1 and all other moves power 0, and the moves
    # into and out of a state depend on the lengths only through min(n, 2).
    lattice_phases: Sequence[tuple[int, ...]] = ()
    # A rule that looks its moves up in a table reports an unknown state as faulty. This function then adds the first
    # of the given states to the table, and perhaps more. It returns False if that state was known, and so is faulty.
    learn: Callable[[Ints], bool] | None = None

    @staticmethod
    def of(moves: Callable[..., None], layout: State, parameters: Any, extra: int = 0, **more: Any) -> "Rule":
        """By default the chain starts empty, and a state has `extra` entries after the queue lengths."""
        queues = len(layout.n)
        usual: dict[str, Any] = {"start": (0,) * (queues + extra), "queues": queues, "dimensions": queues}
        return Rule(*compile_rule(moves, layout, parameters), **usual | more)

    def buffer(self) -> Ints:
        """Room for the moves out of one state."""
        out = np.zeros(HEADER + (self.max_moves + 1) * (len(self.start) + 2), np.int64)
        out[WIDTH], out[ROOM] = len(self.start), self.max_moves
        return out
