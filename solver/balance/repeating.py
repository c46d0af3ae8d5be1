"""The steady state of a chain with one unbounded queue whose levels repeat: the matrix-geometric method (Neuts 1981).

Past the chain's last threshold its lengths are grouped into levels, each as high as the largest jump. The moves then
go up one level, down one, or stay, and are the same at every level. So each level's probabilities are those of the
level below times one matrix R.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from psa_explorer.solver.balance.elimination import Elimination
from psa_explorer.solver.balance.truncation import SteadyState
from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.base.clock import Clock
from psa_explorer.solver.engine.moves import moves_out_of
from psa_explorer.solver.engine.rule import Rule
from psa_explorer.solver.engine.search import LARGEST_ENTRY, Search

_MOST_SEARCHED, _MOST_PHASES, _LARGEST_JUMP = 100_000, 400, 120
# Of the states that are written out, counted in their entries.
_MOST_ENTRIES = 1.6e7


def _times_in(within: Floats, leaving: Floats) -> Floats:
    """Entry [i, j] is the mean time in phase j before leaving, from phase i. The diagonal of `within` is ignored."""
    within = within - np.diag(within.diagonal())
    return np.asarray(np.linalg.inv(np.diag(within.sum(axis=1) + leaving.sum(axis=1)) - within))


def first_passage(up: Floats, within: Floats, down: Floats) -> Floats:
    """The matrix G: from each phase, the chance of first entering the level below in each phase.

    By logarithmic reduction (Latouche and Ramaswami 1993): each round watches the chain on every other level only.
    """
    stay = _times_in(within, up + down)
    rise, fall = stay @ up, stay @ down
    found, path = fall, rise
    for _ in range(64):
        if path.max() < 1e-40:
            break
        stay = _times_in(rise @ fall + fall @ rise, rise @ rise + fall @ fall)
        rise, fall = stay @ rise @ rise, stay @ fall @ fall
        found, path = found + path @ fall, path @ rise
    return np.asarray(found)


class RepeatingChain:
    """`states` are sorted by the length of the unbounded `queue`; the last `phases` are the first repeating level."""

    def __init__(self, states: Ints, rates: Any, phases: int, queue: int, height: int, queues: int) -> None:
        self._states, self._queue, self._height, self._queues = states, queue, height, queues
        size = len(states)
        level, above = slice(size - phases, size), slice(size, size + phases)
        up, within, down = (
            rates[a, b].toarray() for a, b in ((level, above), (level, level), (above, level))
        )
        back = first_passage(up, within, down)
        self._missing = float(abs(back.sum(axis=1) - 1).max())
        self.R = up @ _times_in(within + up @ back, down)
        # Watched on these states alone, the chain comes back from above at once.
        watched = rates[:size, :size] + sparse.block_diag([sparse.csr_array((size - phases,) * 2), up @ back])
        watched = sparse.csr_array(watched - sparse.diags_array(watched.diagonal()))
        equations = Elimination((watched - sparse.diags_array(watched.sum(axis=1))).T)
        self._lowest = equations.stationary(np.ones(size))
        self._rounding = equations.first_rounding if equations.converged else math.inf

    def deep_enough(self, enough: float) -> SteadyState:
        """The levels written out until `enough` probability is left, as far as the memory allows."""
        phases, step = len(self.R), self.R
        decay = min(float(abs(np.linalg.eigvals(self.R)).max()), 1 - 1e-15)
        levels = 10 + math.log(enough * (1 - decay)) / math.log(max(decay, 1e-300))
        levels = int(min(levels, _MOST_ENTRIES / phases / (self._states.shape[1] + 2)))
        rows = self._lowest[None, -phases:] @ step
        while len(rows) < levels:
            rows, step = np.vstack([rows, rows[: levels - len(rows)] @ step]), step @ step
        shift = np.zeros((levels, 1, self._states.shape[1]), np.int32)
        shift[:, 0, self._queue] = self._height * np.arange(1, levels + 1)
        states = np.vstack([self._states, (self._states[-phases:] + shift).reshape(-1, shift.shape[2])])
        probabilities = np.append(self._lowest, rows)
        total = probabilities.sum()
        # An error in R is raised to the power of the level.
        rounding = self._rounding + (2e-16 + self._missing) * levels
        lost = float(rows[-1].sum() / total / (1 - decay))
        return SteadyState(
            levels, states, states[:, : self._queues], probabilities / total, lost, decay, rounding, False
        )

    def shallower(self, deep: SteadyState) -> SteadyState:
        kept = len(self._states) + deep.order * 4 // 5 * len(self.R)
        probabilities = deep.probabilities[:kept] / deep.probabilities[:kept].sum()
        return replace(
            deep, states=deep.states[:kept], counts=deep.counts[:kept], probabilities=probabilities
        )


def _searched(rule: Rule, queue: int, longest: int, clock: Clock) -> Ints | None:
    """The states in which the queue is at most this long, by its length and then by their other entries."""
    search = Search(rule, [LARGEST_ENTRY] * queue + [longest])
    search.extend(10**6, clock.until(), _MOST_SEARCHED)
    if not search.complete:
        return None
    states = search.states(0, search.size).astype(np.int32)
    return np.asarray(states[np.lexsort([*states.T, states[:, queue]])])


def repeating_chain(rule: Rule, queue: int, threshold: float, clock: Clock) -> RepeatingChain | None:
    """None if the levels after `threshold` customers differ from one another, or are too large."""
    if (
        not threshold < LARGEST_ENTRY / 2
        or (states := _searched(rule, queue, int(threshold) + 2, clock)) is None
    ):
        return None
    moves = moves_out_of(rule, states)
    height = max(int(abs(moves.targets[:, queue] - states[moves.sources, queue]).max()), 1)
    first = max(int(threshold), rule.start[queue]) + height + 1
    if height > _LARGEST_JUMP or (states := _searched(rule, queue, first + 6 * height, clock)) is None:
        return None
    start, second, third, end = np.searchsorted(states[:, queue], first + height * np.arange(4))
    phases, shift = second - start, height * (np.arange(states.shape[1]) == queue)
    if not 0 < phases <= _MOST_PHASES or not np.array_equal(states[start:third] + shift, states[second:end]):
        return None
    # The first two levels must have the same moves, but for the shift, and all must lead to states that were found.
    one, other = moves_out_of(rule, states[start:second]), moves_out_of(rule, states[second:third])
    if not (np.array_equal(one.targets + shift, other.targets) and np.array_equal(one.rates, other.rates)):
        return None
    moves = moves_out_of(rule, states[:third])
    places = {state: i for i, state in enumerate(map(tuple, states[:end].tolist()))}
    targets = np.array([places.get(state, -1) for state in map(tuple, moves.targets.tolist())])
    if (targets < 0).any() or abs(moves.targets[:, queue] - states[moves.sources, queue]).max() > height:
        return None
    rates = sparse.csr_array((moves.rates, (moves.sources, targets)), (third, end))
    return RepeatingChain(states[:second], rates, phases, queue, height, rule.queues)
