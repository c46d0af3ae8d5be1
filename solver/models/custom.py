"""A model whose moves are any Python function. It cannot come from a file, since it is code."""

import ctypes
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Unpack

import numpy as np

from psa_explorer.solver.base import fields
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.base.request import checked_load
from psa_explorer.solver.engine.rule import HEADER, Rule
from psa_explorer.solver.models import keys
from psa_explorer.solver.models.base import Model

Moves = Callable[[tuple[int, ...]], Iterable[tuple[Sequence[int], float, int]]]

_MOST_MOVES, _HIGHEST_POWER = 1000, 100
_Callback = ctypes.CFUNCTYPE(
    None, ctypes.POINTER(ctypes.c_int64), ctypes.POINTER(ctypes.c_double), ctypes.c_void_p
)


class Custom(Model):
    """A Markov chain given by its moves.

    `moves(state)` yields `(target, rate, power)`: the move happens at `rate * load**power`, so an arrival has power 1
    and a service power 0. States are tuples of whole numbers from 0 up, whose first `queues` entries are the queue
    lengths. At load 0 every state must lead to `start`. Say `finite=True` if the chain is.

    The solver cannot see a threshold that lies beyond the states it has searched. Up to 300 terms it counts the
    chance of one in the error; past that it takes the moves to go on as they were.
    """

    family = "custom"
    title = "Your own moves"
    load_key = "load"
    typed_rates = True
    onset = 300

    def __init__(
        self,
        *,
        moves: Moves,
        start: Sequence[int],
        load: float,
        queues: int | None = None,
        finite: bool = False,
        stability_limit: float | None = None,
        **common: Unpack[keys.Common],
    ) -> None:
        super().__init__(**common)
        if not callable(moves):
            raise fields.bad(
                "moves", "it is not a function. Pass one that yields (target, rate, power) for a state."
            )
        self._moves = moves
        self._start = tuple(
            fields.whole(*entry, 0, fields.LARGEST_CAPACITY) for entry in fields.entries("start", start)
        )
        self.queues = (
            len(self._start) if queues is None else fields.whole("queues", queues, 1, len(self._start))
        )
        self.load = checked_load(load)
        self._finite = bool(finite)
        self._limit = None if stability_limit is None else checked_load(stability_limit, "stability_limit")
        self._callback = _Callback(self._fill)

    @property
    def finite(self) -> bool:
        return self._finite

    @property
    def stability_limit(self) -> float | None:
        return math.inf if self.finite else self._limit

    @property
    def stability_note(self) -> str:
        return super().stability_note if self.stability_limit is None else ""

    def orders_per_customer(self, letter: str) -> int:
        return self.queues

    def _checked(self, state: tuple[int, ...]) -> list[tuple[Any, ...]]:
        where, rows = f"moves, from the state {state}", []
        for move in self._moves(state):
            if not isinstance(move, Sequence) or len(move) != 3 or np.shape(move[0]) != (len(state),):
                cure = f"Yield (target, rate, power), with a target of {len(state)} whole numbers."
                raise fields.bad(where, f"{fields.shown(move)} is not a move. {cure}")
            to, rate, power = move
            if not 0 <= rate < math.inf:
                raise fields.bad(where, f"the rate {rate} is negative or undefined. Make it 0 or more.")
            if power != int(power) or not 0 <= power <= _HIGHEST_POWER:
                raise fields.bad(
                    where, f"the power is {power}. Use a whole number from 0 to {_HIGHEST_POWER}."
                )
            if rate and any(n != int(n) or not 0 <= n <= fields.LARGEST_CAPACITY for n in to):
                raise fields.bad(
                    where, f"the target {tuple(to)} is no state. Use whole numbers from 0 to 30,000."
                )
            rows.append((rate, power, *to))
            if len(rows) > _MOST_MOVES:
                raise fields.bad(where, f"there are over {_MOST_MOVES} moves. Merge some.")
        return rows

    def _fill(self, n: Any, p: Any, address: int) -> None:
        width = len(self._start)
        try:
            rows = self._checked(tuple(n[:width]))
        except (
            BaseException
        ):  # nothing can be raised through compiled code: mark the state, and raise in _fault
            rows = [(math.nan, 0, *self._start)]
        size = HEADER + len(rows) * (width + 2)
        whole = np.ctypeslib.as_array((ctypes.c_int64 * size).from_address(address))
        whole[0] = len(rows)
        if rows:
            moves, room = (
                np.array(rows, float),
                whole[HEADER : HEADER + len(rows) * (width + 2)].reshape(len(rows), -1),
            )
            room[:, 1:] = moves[:, 1:]
            room.view(float)[:, 0] = moves[:, 0] * p[0] ** moves[:, 1]

    def _fault(self, state: tuple[int, ...]) -> Exception:
        self._checked(state)
        cure = "Give it a move of power 0 that leads there."
        return ModelError(
            f"moves: at load 0 nothing leads from the state {state} back to {self._start}. {cure}", "moves"
        )

    def rule(self, load: float) -> Rule:
        address = ctypes.cast(self._callback, ctypes.c_void_p).value
        assert address is not None
        return Rule(
            address, np.array([float(load)]), self._start, self.queues, _MOST_MOVES, self._fault, self.queues
        )
