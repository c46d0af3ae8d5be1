"""A model whose moves are any Python function. It cannot come from a file, since it is code."""

import copy
import itertools
import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, Unpack

import numpy as np

from psa_explorer.solver.base import fields
from psa_explorer.solver.base.arrays import Ints
from psa_explorer.solver.base.clock import Clock, OutOfTime, Tick
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.base.request import checked_load
from psa_explorer.solver.engine.moves import Listed, Move, State, Unreadable
from psa_explorer.solver.engine.rule import Rule
from psa_explorer.solver.engine.search import LARGEST_ENTRY
from psa_explorer.solver.family import keys
from psa_explorer.solver.family.model import Model
from psa_explorer.solver.family.typed_rates import TypedRates
from psa_explorer.solver.kernels.move_table import MoveTable, Parameters, moves_from_table
from psa_explorer.solver.stability.far_states import FarStates
from psa_explorer.solver.stability.survey import survey

Moves = Callable[[tuple[int, ...]], Iterable[tuple[Sequence[int], float, int]]]

_MOST_MOVES, _HIGHEST_POWER = 1000, 100
# The function is called in bursts of this many seconds, between which the clock is read.
_BURST = 0.05
# The survey goes no further out once a call takes this many times longer than the quickest, and this many seconds.
_SLOWER, _SLOW_SECONDS = 50, 0.02


class Custom(TypedRates):
    """Any Markov chain, given by a Python function that lists the moves out of a state.

    A state is a tuple of whole numbers from 0 up. The function is called once for each state, so a large model is
    much slower than with `Rules`. It is also called at states far from empty, to see how they drift. It must give
    the same moves for the same state throughout a solve.

    Parameters
    ----------
    moves : callable
        ``moves(state)`` yields ``(target, rate, power)`` for each move, which happens at ``rate * load**power``.
        So an arrival has power 1, and a service has power 0.
    start : tuple of int
        The empty state.
    load : float, default 1
        The model's own load.
    queues : int, optional
        How many leading entries of a state are queue lengths: by default, all. The others can hold phases.
    finite : bool, default False
        True if the chain has finitely many states.
    stability_limit : float, optional
        The load at which stability ends, if you know it. The solver also finds it, and warns if the two differ.
    name, description : str, optional
        A title and a note for the model.
    names : list of str, optional
        A name for each queue, to label the results.
    solver : dict, optional
        Default settings for `solve`, such as ``{"digits": 8}``.

    Attributes
    ----------
    load : float
        The load that was given.

    Examples
    --------
    >>> import psa_explorer as psa
    >>> def moves(state):
    ...     (n,) = state
    ...     yield (n + 1,), 1.0, 1
    ...     if n > 0:
    ...         yield (n - 1,), 1.0, 0
    >>> mm1 = psa.Custom(moves=moves, start=(0,), load=0.75)
    >>> round(psa.solve(mm1).at()["E[L]"], 4)
    3.0
    """

    family = "custom"
    title = "Your own moves"
    has_file = False
    # The survey looks only along lines of states. Allow for a threshold that it misses, up to this many customers.
    threshold, plateau = 150.0, 0

    def __init__(
        self,
        *,
        moves: Moves,
        start: Sequence[int],
        load: float = 1,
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
        self._read_limit(stability_limit)
        self._table = MoveTable(len(self._start))
        self._far_moves: dict[State, list[Move]] = {}
        # Whether a solve has worked on this copy, and whether the function has changed since.
        self._solved = self._changed = False

    def _checked(self, state: State) -> list[Move]:
        if self._changed:
            problem = "it no longer gives the moves that it gave when this model was solved"
            cure = "Name this measure and load in solve(), or bind the variable: def moves(state, mu=mu)."
            raise fields.bad("moves", f"{problem}, and the answer needs more of them. {cure}")
        rows = []
        for move in self._moves(state):
            try:
                to, rate, power = move
                row = tuple(map(int, to)), float(rate), int(power)
                whole = row[0] == tuple(to)
            except (TypeError, ValueError, OverflowError):
                raise _no_move(state, move) from None
            if len(to) != len(state):
                raise _no_move(state, move)
            if not 0 <= row[1] < math.inf:
                raise _bad(state, f"the rate {rate} is negative or undefined. Make it 0 or more.")
            if power != row[2] or not 0 <= power <= _HIGHEST_POWER:
                raise _bad(state, f"the power is {power}. Use a whole number from 0 to {_HIGHEST_POWER}.")
            if rate and not (whole and 0 <= min(to) <= max(to) < 2**62):
                raise _bad(state, f"the target {tuple(to)} is no state. Use whole numbers from 0 up.")
            if rate:
                rows.append(row)
            if len(rows) > _MOST_MOVES:
                raise _bad(state, f"there are over {_MOST_MOVES} moves. Merge some.")
        return rows

    def _learn(self, states: Ints) -> bool:
        known = self._table.holds(states)
        if known[0]:
            return False
        new = states[~known]
        moves, count = self._at_once(new) or self._one_by_one(new)
        self._table.add(new[:count], *moves)
        return True

    def _at_once(self, states: Ints) -> tuple[Listed, int] | None:
        """The moves of the first few states, checked together. None if `_checked` might object to one."""
        words: list[Any] = []
        ends, width = [], len(self._start) + 2
        try:
            for state in () if self._changed else _for_a_burst(states):
                for to, rate, power in itertools.islice(self._moves(state), _MOST_MOVES + 1):
                    words += (*to, rate, power)
                    if len(to) + 2 != width:
                        return None
                ends.append(len(words) // width)
            rows = np.array(words).reshape(-1, width).astype(float, casting="safe")
        except (TypeError, ValueError):
            return None
        counts, rates, powers = np.diff(ends, prepend=0), rows[:, -2], rows[:, -1]
        if not ends or counts.max() > _MOST_MOVES or not ((rates >= 0) & (rates < math.inf)).all():
            return None
        whole = np.delete(rows, -2, axis=1)
        whole[rates == 0, :-1] = 0
        if (
            not ((whole >= 0) & (whole < 2**53) & (whole == whole.round())).all()
            or (powers > _HIGHEST_POWER).any()
        ):
            return None
        sources, kept = np.repeat(np.arange(len(ends)), counts), rates > 0
        numbers = whole[kept].astype(np.int64)
        return Listed(sources[kept], numbers[:, :-1], rates[kept], numbers[:, -1]), len(ends)

    def _one_by_one(self, states: Ints) -> tuple[Listed, int]:
        found = [self._checked(state) for state in _for_a_burst(states)]
        rows = [(i, *to, power) for i, moves in enumerate(found) for to, _, power in moves]
        numbers = np.array(rows, np.int64).reshape(-1, len(self._start) + 2)
        rates = np.array([rate for moves in found for _, rate, _ in moves])
        return Listed(numbers[:, 0], numbers[:, 1:-1], rates, numbers[:, -1]), len(found)

    def _fault(self, state: State) -> Exception:
        cure = "Give it a move that leads there."
        return ModelError(
            f"moves: nothing leads from the state {state} back to {self._start}. {cure}", "moves"
        )

    def rule(self, load: float) -> Rule:
        parameters = Parameters(load, self._table.address)
        return self._rule(
            moves_from_table, parameters, max_moves=_MOST_MOVES, start=self._start, learn=self._learn
        )

    def for_solve(self, clock: Clock) -> Model:
        """A copy that records the moves, so that a solution stays true to them whatever the function reads later."""
        if self._solved:
            self._changed = False  # so that the function may be called
            self._changed = not self._as_recorded(clock.tick)
            return self
        twin = copy.copy(self)
        twin._solved = True
        twin.far_states = twin._survey(clock.until(clock.elapsed + clock.left / 2))
        if twin.far_states.last_change > self.threshold / self.queues:
            twin.threshold = math.inf
        return twin

    def _as_recorded(self, tick: Tick) -> bool:
        for state, moves in itertools.chain(self._table, self._far_moves.items()):
            tick()
            try:
                if self._checked(state) != moves:
                    return False
            except Exception:  # it did not raise before
                return False
        return True

    @cached_property
    def far_states(self) -> FarStates:
        return self._survey(lambda: None)

    def _survey(self, tick: Tick) -> FarStates:
        known = self._far_moves = {self._start: self._checked(self._start)}
        quickest, too_far = math.inf, math.inf

        def moves(state: State) -> list[Move]:
            nonlocal quickest, too_far
            if state not in known:
                tick()
                if max(state) > too_far:
                    raise Unreadable
                began = time.thread_time()
                try:
                    known[state] = self._checked(state)
                except Exception:  # this state may never occur. If it does, the search reports the error
                    raise Unreadable from None
                seconds = time.thread_time() - began
                quickest = min(quickest, seconds)
                if seconds > max(_SLOWER * quickest, _SLOW_SECONDS) and max(state) > LARGEST_ENTRY:
                    too_far = max(state)  # such as 2**n, which grows without bound in Python
            return known[state]

        try:
            return survey(moves, self._start, self.queues)
        except OutOfTime:
            return FarStates(unbounded=tuple(range(self.queues)), complete=False)


def _for_a_burst(states: Ints) -> Iterator[State]:
    until = time.monotonic() + _BURST
    for state in states.tolist():
        yield tuple(state)
        if time.monotonic() > until:
            return


def _bad(state: State, problem: str) -> ModelError:
    return fields.bad(f"moves, from the state {state}", problem)


def _no_move(state: State, move: object) -> ModelError:
    cure = f"Yield (target, rate, power), with a target of {len(state)} whole numbers."
    return _bad(state, f"{fields.shown(move)} is not a move. {cure}")
