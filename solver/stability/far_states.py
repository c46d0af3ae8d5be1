"""What the states far from empty do, which no series can see.

A series describes the states near empty, to any number of digits, even while nearly all the probability lies
elsewhere or escapes. Only the drift of the far states can tell. `one_queue` and `survey` measure it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from psa_explorer.solver.base.arrays import Flags, Floats

Names = Sequence[str]
# A stability limit that comes from the drift is rounded to ten digits.
DRIFT_PRECISION = 1e-9


class Shell(NamedTuple):
    """Some queues held at growing lengths, and for each length the load from which they no longer drain."""

    queues: tuple[int, ...]
    lengths: Floats
    critical: Floats

    def ends(self, load: float) -> tuple[float, float] | None:
        """The lengths between which these queues grow at this load, if they do anywhere."""
        growing = np.flatnonzero(self.critical <= load)
        if not len(growing):
            return None
        return float(self.lengths[growing[0]]), float(np.append(self.lengths, math.inf)[growing[-1] + 1])

    def turn(self, load: float) -> float | None:
        """The first length at which these queues grow, though they drain at a shorter one."""
        turned = (self.critical <= load) & (np.maximum.accumulate(self.critical) > load)
        return float(self.lengths[np.argmax(turned)]) if turned.any() else None


@dataclass(frozen=True)
class FarStates:
    """What is known of the far states. The defaults suit a family whose stability is known: they hide nothing."""

    shells: Sequence[Shell] = ()
    # Below this load the furthest states drift back. From the second load on they drift away, and `evidence` says how.
    # That function goes to other processes, so it must hold on to numbers alone.
    drains_below: float = math.inf
    unstable_from: float = math.inf
    evidence: Callable[[float], str] = lambda load: ""
    # The queues that can grow without bound, and the greatest length at which some rate still changes.
    unbounded: tuple[int, ...] = ()
    last_change: float = 0
    # The greatest length of each queue, if those were looked for.
    reach: Sequence[float] = ()
    names: Names = ()
    # False if the time ran out before they were all seen.
    complete: bool = True
    # False if the rates are known to stay the same far out, so that a walk which looks steady is so.
    may_turn: bool = True

    def hidden(self, loads: Floats, terms: int) -> Flags:
        """The loads at which some queues grow at a length that a series of this many terms has not reached."""
        lowest = math.inf if self.complete else 0.0
        for queues, lengths, critical in self.shells:
            # As at any threshold, an approximant can ignore a turn for as many terms again.
            turns = critical < np.maximum.accumulate(critical)
            unseen = len(queues) * lengths * np.where(turns, 2, 1) > terms
            lowest = min(lowest, critical[unseen].min(initial=math.inf))
        return loads >= lowest

    def depths(self, load: float, queues: int) -> Floats:
        """For each queue, the length past which it only drains. Infinite if there is none."""
        depths = np.full(queues, 0.0 if self.complete else math.inf)
        for shell in self.shells:
            if ends := shell.ends(load):
                depths[list(shell.queues)] = np.maximum(depths[list(shell.queues)], ends[1])
        return depths

    def metastability(self, load: float) -> str:
        """A warning if the system stays near empty for a long time, although long queues grow. Otherwise ""."""
        turns = [(turn, shell) for shell in self.shells if (turn := shell.turn(load)) is not None]
        if not turns:
            return ""
        turn, shell = min(turns, key=lambda each: each[0] * len(each[1].queues))
        s = "s" if len(shell.queues) == 1 else ""
        return (
            f"While short, {named(shell.queues, self.names)} drain{s}, and the system can stay near empty for a very "
            f"long time. But from about {turn:,.0f} customers on {'it' if s else 'they'} grow{s}, and the series sees "
            "only the calm before that."
        )


def named(queues: Sequence[int], names: Names = ()) -> str:
    *others, last = [names[j] if names else str(j + 1) for j in queues]
    listed = f"{', '.join(others)} and {last}" if others else last
    return listed if names else f"queue{'s' * bool(others)} {listed}"


def drift_in_words(who: str, length: float, gain: float, loss: float, what: str = "customers") -> str:
    gains, loses = ("gain", "lose") if " and " in who else ("gains", "loses")
    return f"At a length of {length:.0e}, {who} still {gains} {what} at rate {gain:.4g} and {loses} only {loss:.4g}."


def tendency(critical: Sequence[float]) -> float:
    """Where a critical load is heading, from its values at three lengths in geometric progression."""
    if not all(0 < value < math.inf for value in critical):
        return float(critical[-1])
    first, second = np.diff(np.log(critical))
    if abs(second) < 1e-7 or first * second <= 0:
        return float(f"{critical[-1]:.13g}")
    if second / first > 0.98:  # it goes as a power of the length
        return math.inf if second > 0 else 0.0
    return float(critical[-1] * math.exp(second**2 / (first - second)))  # Aitken
