"""One power series of a model's steady state, reduced to the coefficients of its tallies."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.summation.mapping import Mapping


@dataclass(frozen=True, eq=False)
class Expansion:
    mapping: Mapping
    # The load at which x = 1.
    scale: float
    # For each tally, three arrays by term and bin: the coefficient's high and low parts, and the same sum over
    # absolute values. A tally that averages several columns holds their sum.
    tallies: dict[str, Floats]
    # A coefficient's rounding error, as a share of that sum of absolute values.
    rounding: float
    # For each term, the error that an iteration left in it, summed over the states.
    residue: Floats
    states: int
    # False if an iteration stopped short of its tolerance.
    converged: bool = True
    # How many passes over the states the iteration took, for all terms together.
    iterations: int = 0
    # The highest order of any state, if the chain is known to end; and the highest power of x on a move so far.
    last_order: float = math.inf
    highest_power: int = 1

    @property
    def terms(self) -> int:
        """The highest power of θ."""
        return len(self.residue) - 1

    @cached_property
    def resolved_terms(self) -> int:
        """The highest power of x that stands well clear of rounding in the last term; a large G lowers it.

        The share of x^k in that term is binomial (van den Hout & Blanc, end of section 3).
        """
        n, a, b = self.terms, self.mapping.a, self.mapping.b
        if not b:
            return n
        k, share = n, n * math.log(a / (a + b))
        while k > 0 and share < 0.6 * math.log(max(self.rounding, 1e-300)):
            k, share = k - 1, share + math.log(k / (n - k + 1) * b / a)
        return k

    @property
    def sizes(self) -> Floats:
        """For each term, the sum over the states of its absolute values."""
        return self.tallies["L"][2].sum(axis=1)

    def truncated(self, terms: int) -> "Expansion":
        tallies = {name: tally[:, : terms + 1].copy() for name, tally in self.tallies.items()}
        return replace(self, tallies=tallies, residue=self.residue[: terms + 1])

    @property
    def nbytes(self) -> int:
        return sum(tally.nbytes for tally in self.tallies.values())
