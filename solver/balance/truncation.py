"""The steady state of a chain cut off at some order, from the same moves as the series but with no series at all."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from psa_explorer.solver.balance.elimination import Elimination
from psa_explorer.solver.balance.generator import Generator
from psa_explorer.solver.balance.iteration import Iteration
from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.base.clock import Clock
from psa_explorer.solver.engine.chain import SearchedChain
from psa_explorer.solver.engine.rule import Rule
from psa_explorer.solver.engine.search import Search
from psa_explorer.solver.measures.tallies import Tally

_HIGHEST_ORDER = 30_000


@dataclass(frozen=True, eq=False)
class SteadyState:
    order: int
    states: Ints
    counts: Ints
    probabilities: Floats
    # An estimate of the probability beyond the cut, and the factor by which that falls with each order.
    lost: float
    decay: float
    # The relative error of elimination; infinite if the equations were not solved.
    rounding: float
    # Elimination gives the digits of every probability, however small. An iteration's error is absolute.
    iterated: bool

    def tallied(self, tallies: Iterable[Tally]) -> dict[str, Floats]:
        queues = self.counts.shape[1]
        return {tally.name: tally.distribution(self.states, self.probabilities, queues) for tally in tallies}


def solve_balance(generator: Generator, guess: Floats, clock: Clock) -> tuple[Floats, float, bool]:
    """The steady state, its relative rounding error, and whether it took an iteration in place of elimination."""
    clock.text = f"Solving {generator.size:,} balance equations"
    matrix, exact = generator.derivative(1.0, 0), generator.suits_elimination()
    equations = Elimination(matrix) if exact else Iteration(matrix, 1e-12, False, clock.until())
    vector = equations.stationary(guess)
    rounding = max(equations.first_rounding, *equations.residues) if equations.converged else math.inf
    return vector / vector.sum(), rounding, not exact


class Truncation:
    def __init__(self, rule: Rule, clock: Clock, max_states: float) -> None:
        self._search, self._clock, self._max_states = Search(rule), clock, max_states
        self._guess = np.ones(1)

    def states(self, order: int) -> float:
        return SearchedChain(self._search).states(order)

    def solve(self, order: int) -> SteadyState:
        """Cut at this order, or where the states allowed run out."""
        search, clock = self._search, self._clock
        search.extend(min(order, 3), clock.tick, 2000)
        fitting = SearchedChain(search).most_solved_whole()
        search.extend(order, clock.until(), min(self._max_states, fitting))
        level = min(order, max(search.level, 0))
        ends = search.level_end
        generator = Generator(search, int(ends[level]))
        guess = np.pad(self._guess, (0, max(generator.size - len(self._guess), 0)), "edge")[: generator.size]
        vector, rounding, iterated = solve_balance(generator, guess + 1e-300, clock)
        self._guess = np.nan_to_num(abs(vector), nan=1.0)
        # Estimate what lies beyond the cut by a geometric tail, which decays as the last orders do.
        step = max(level // 4, 1)
        inner, outer = (
            self._guess[ends[max(level - k * step, 0)] : ends[max(level - (k - 1) * step, 0)]].sum()
            for k in (2, 1)
        )
        decay = min((outer / inner) ** (1 / step), 0.9999) if inner else 0.9999 * bool(outer)
        lost = min(self._guess[generator.cut].sum() / (1 - decay), 1.0)
        return SteadyState(
            level, generator.states, generator.counts, vector, float(lost), float(decay), rounding, iterated
        )

    def shallower(self, deep: SteadyState) -> SteadyState:
        return self.solve(deep.order * 4 // 5)

    def deep_enough(self, order: int, enough: float, hopeless: float = 1.0) -> SteadyState:
        """Move the cut out until the probability beyond it is at most `enough`.

        Give up early if even the largest chain allowed would leave more than `hopeless` beyond it.
        """
        while True:
            found = self.solve(order)
            if found.lost <= enough or found.order < order or order >= _HIGHEST_ORDER or self._clock.left < 0:
                return found
            pace = math.log(max(found.decay, 1e-3))
            needed = order + int(max(math.log(hopeless / found.lost) / pace, 0))
            if len(found.counts) > 5000 and self.states(needed) > 2 * self._max_states:
                return found
            more = math.log(enough / 3 / found.lost) / pace
            order = min(order + int(min(max(more, order / 4), 3 * order)), _HIGHEST_ORDER)
