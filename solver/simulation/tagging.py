"""How to follow one customer, for a time whose distribution the queue lengths do not give."""

from collections.abc import Callable
from dataclasses import dataclass

from psa_explorer.solver.base.arrays import Flags, Ints
from psa_explorer.solver.engine.moves import Listed, moves_out_of
from psa_explorer.solver.engine.rule import Rule


@dataclass(frozen=True, eq=False)
class Tagged:
    """One kind of customer, at one load. It is the last in its `queue`, since nobody joins that queue after it."""

    queue: int
    # The moves by which it arrives, among others; and all moves from then on.
    before: Rule
    after: Rule
    # In which states its time is not yet over.
    running: Callable[[Ints], Flags]
    # In which of those the time counts, if not in all: the wait of a pre-empted customer pauses during service.
    counting: Callable[[Ints], Flags] | None = None
    # From the system's states to those of the two rules, if they have more entries.
    widened: Callable[[Ints], Ints] = lambda states: states

    def arrivals(self, states: Ints) -> Listed:
        """Its arrivals in these states of the system."""
        states = self.widened(states)
        moves = moves_out_of(self.before, states)
        joins = moves.targets[:, self.queue] > states[moves.sources, self.queue]
        return Listed(*(column[joins] for column in moves))
