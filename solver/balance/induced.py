"""The chain that the other queues and the phases make while some queues are held far out (Malyshev's induced chain).

If it has a steady state, the held queues drift at their mean rates under it.
"""

from collections.abc import Callable, Sequence
from operator import sub

import numpy as np

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.engine.moves import Move, State

Moves = Callable[[State], Sequence[Move]]


def held_states(moves: Moves, seed: State, held: Sequence[int], most: int) -> list[State]:
    """The first states that can follow the seed, nearest first, if no move changes the held queues."""
    states, seen = [seed], {seed}
    for state in states:
        for target, _, _ in moves(state):
            if (new := with_lengths(target, held, seed)) not in seen and len(states) < most:
                seen.add(new)
                states.append(new)
    return states


def with_lengths(state: State, held: Sequence[int], source: Sequence[int]) -> State:
    entries = list(state)
    for j in held:
        entries[j] = source[j]
    return tuple(entries)


class InducedChain:
    def __init__(self, moves: Moves, states: list[State], held: Sequence[int], queues: int) -> None:
        number = {state: i for i, state in enumerate(states)}
        rows = []
        for i, state in enumerate(states):
            for target, rate, power in moves(state):
                to = number.get(with_lengths(target, held, state), -1)
                rows.append((i, to, power, *map(sub, target[:queues], state), rate))
        table = np.array(rows, float).reshape(-1, queues + 4)
        self._size, (self._source, self._target) = len(states), table[:, :2].astype(int).T
        self._power, self._jumps, self._rate = table[:, 2], table[:, 3:-1], table[:, -1]
        self._edge = np.unique(self._source[self._target < 0])

    def flows(self, load: float) -> Floats:
        """The rates at which customers come and go: an array by the two directions, then state, then queue."""
        rates, found = self._rate * load**self._power, np.zeros((2, self._size, self._jumps.shape[1]))
        for way, sign in enumerate((1, -1)):
            np.add.at(found[way], self._source, rates[:, None] * np.maximum(sign * self._jumps, 0))
        return found

    def mean_flows(self, load: float) -> tuple[Floats, float]:
        """`flows` averaged over the states, and the probability of those that had moves cut off."""
        weights = self._steady_state(load)
        return weights @ self.flows(load), float(weights[self._edge].sum())

    def _steady_state(self, load: float) -> Floats:
        """Inverse iteration from the seed, which also copes with states that are transient."""
        kept = (self._target >= 0) & (self._target != self._source)
        if not kept.any():
            return np.eye(1, self._size)[0]
        from scipy import sparse  # slow to import, and one-state chains are the usual ones
        from scipy.sparse import linalg

        source, target, rates = self._source[kept], self._target[kept], (self._rate * load**self._power)[kept]
        leaving, each = np.bincount(source, rates, self._size), np.arange(self._size)
        diagonal = leaving + 1e-11 * np.maximum(leaving, leaving[leaving > 0].min())
        entries = np.append(-rates, diagonal), (np.append(target, each), np.append(source, each))
        factors = linalg.splu(sparse.csc_array(entries, (self._size,) * 2))
        weights = np.eye(1, self._size)[0]
        for _ in range(2):
            weights = abs(factors.solve(weights))
            weights /= weights.sum()
        return weights
