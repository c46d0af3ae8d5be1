"""How to follow one customer, for a time whose distribution the queue lengths do not give."""

from collections.abc import Callable
from dataclasses import dataclass

from psa_explorer.solver.base.arrays import Flags, Ints
from psa_explorer.solver.engine.moves import Listed, moves_out_of
from psa_explorer.solver.engine.rule import Rule


@dataclass(frozen=True, eq=False)
class Tagged:
    """One kind of tagged customer, at one load. Nobody joins its `queue` after it, so it stays the last there."""

    queue: int
    # A rule whose moves include the customer's arrival, and the rule that holds from then on.
    before: Rule
    after: Rule
    # The states in which the customer's time is not yet over.
    running: Callable[[Ints], Flags]
    # The states in which the time counts, if not all of them. A pre-empted customer's wait pauses during service.
    counting: Callable[[Ints], Flags] | None = None
    # Converts the system's states to those of the two rules, which may have more entries.
    widened: Callable[[Ints], Ints] = lambda states: states

    def arrivals(self, states: Ints) -> Listed:
        """The customer's arrivals in these states of the system."""
        states = self.widened(states)
        moves = moves_out_of(self.before, states)
        joins = moves.targets[:, self.queue] > states[moves.sources, self.queue]
        return Listed(*(column[joins] for column in moves))
