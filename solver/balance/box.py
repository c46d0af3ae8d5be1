"""The steady state with each queue cut off at a length of its own. This suits queues of very different lengths."""

import math

import numpy as np

from psa_explorer.solver.balance.generator import Generator
from psa_explorer.solver.balance.narrowing import narrowed
from psa_explorer.solver.balance.truncation import SteadyState, solve_balance
from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.base.clock import Clock
from psa_explorer.solver.engine.moves import moves_out_of
from psa_explorer.solver.engine.rule import Rule
from psa_explorer.solver.engine.search import LARGEST_ENTRY, Search

_SHORTEST = 24
# A queue that gets no longer than this is taken for a phase.
_MOST_PHASES = 60


class Box:
    """A chain truncated to a box of queue lengths.

    `depths` are the lengths beyond which each queue only drains, so the box must reach at least that far. `reach` is
    each queue's greatest possible length: a box that gets there does not cut that queue at all. If the queues stay
    `together`, the box also bounds the difference between the longest and the shortest queue.
    """

    def __init__(
        self,
        rule: Rule,
        depths: Floats,
        reach: Floats,
        clock: Clock,
        max_states: float,
        together: bool = False,
    ) -> None:
        self._rule, self._clock, self._max_states, self._together = rule, clock, max_states, together
        depths = np.where(reach <= _MOST_PHASES, reach, np.minimum(depths, reach))
        self._depths = np.append(np.maximum(depths, rule.start[: len(depths)]), [0.0] * together)
        self._reach = np.append(reach, [math.inf] * together)
        self.bounds: Ints = np.zeros(len(self._depths), int)  # of the last box that was solved

    def _sides(self, states: Ints) -> Ints:
        """For each state, how far it lies along each side of the box."""
        lengths = states[:, : self._rule.queues]
        return np.column_stack([lengths, np.ptp(lengths, axis=1)]) if self._together else lengths

    def solve(self, bounds: Ints) -> tuple[SteadyState, Floats, Floats] | None:
        """The steady state; the probability beyond each bound; and the factor by which each tail falls per customer.

        None if the box holds too many states, or the time runs out.
        """
        uncut = bounds >= self._reach
        rule, clock = narrowed(self._rule, bounds[-1]) if self._together else self._rule, self._clock
        search = Search(rule, np.where(uncut, LARGEST_ENTRY, bounds)[: rule.queues].tolist())
        search.extend(10**6, clock.until(), self._max_states)
        if not search.complete:
            return None
        generator = Generator(search, search.size)
        vector, rounding, iterated = solve_balance(generator, np.ones(generator.size), clock)
        vector = np.nan_to_num(abs(vector), nan=1.0)
        tails = [
            _tail(n, vector, bound) for n, bound in zip(self._sides(generator.counts).T, bounds, strict=True)
        ]
        lost, decay = np.array(tails).T
        # A batch can jump over the last lengths, and leave no tail in the box.
        moves = moves_out_of(self._rule, generator.states)
        over = [
            np.unique(moves.sources[n > bound + 1])
            for n, bound in zip(self._sides(moves.targets).T, bounds, strict=True)
        ]
        lost = np.where(uncut, 0, np.maximum(lost, [vector[each].sum() for each in over]))
        decay = np.where(uncut, 0, np.where((decay == 0) & (lost > 0), 0.9999, decay))
        depth, beyond = int(bounds.min(where=~uncut, initial=LARGEST_ENTRY)), min(lost.sum(), 1)
        found = SteadyState(
            depth, generator.states, generator.counts, vector, beyond, decay.max(), rounding, iterated
        )
        self.bounds = bounds
        return found, lost, decay

    def deep_enough(self, least: int, enough: float) -> SteadyState | None:
        """Widen the box until the probability outside it is at most `enough`, or the limit on states is reached."""
        wanted, best = np.maximum(self._depths + _SHORTEST, least), None
        if wanted.max() > LARGEST_ENTRY:
            return None
        while solved := self.solve(bounds := np.minimum(wanted, LARGEST_ENTRY).astype(int)):
            best, lost, decay = solved
            over = (lost > enough / len(lost)) & (bounds < LARGEST_ENTRY)
            if not over.any() or self._clock.left < 0:
                break
            more = np.log(enough / 10 / np.maximum(lost, 1e-300)) / np.log(np.maximum(decay, 1e-3))
            wanted = bounds + np.where(over, np.clip(more, bounds / 10, 2 * bounds), 0)
            # If that box would have too many states, shrink it until it just fits.
            growth = wanted / bounds
            if self._together:  # the states lie along the diagonal, in a band as wide as the last side
                growth = np.append(growth[:-1].max(), [growth[-1]] * (self._rule.queues - 1))
            excess = len(best.counts) * np.prod(growth) / (0.95 * self._max_states)
            wanted = np.where(over, wanted / max(excess, 1) ** (1 / max((growth > 1).sum(), 1)), wanted)
            if (wanted[over] < 1.05 * bounds[over]).all():
                break
        return best

    def shallower(self, deep: SteadyState) -> SteadyState | None:
        """Cut a fifth of the way from each bound to the queue's mean."""
        means = deep.probabilities @ self._sides(deep.counts)
        cuts = np.maximum(self.bounds - means, 5) / 5 * (self.bounds < self._reach)
        solved = self.solve((self.bounds - cuts).astype(int))
        return solved and solved[0]


def _tail(lengths: Ints, probabilities: Floats, bound: int) -> tuple[float, float]:
    """The probability beyond the bound, as a geometric tail fitted to the last lengths; and its rate of decay."""
    marginal = np.bincount(lengths, probabilities, bound + 1)
    step = max(int(len(marginal) - marginal @ np.arange(len(marginal))) // 10, 4)
    inner, outer = marginal[-2 * step : -step].sum(), marginal[-step:].sum()
    ratio = min(outer / inner, 0.9999) if inner else 0.9999 if outer else 0.0
    return float(outer * max(ratio, 0.1) / (1 - ratio)), float(ratio ** (1 / step))
