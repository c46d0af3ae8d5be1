"""A steady state from the balance equations at one load, and the errors of the measures that are read from it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.measures.formula import Distribution, Measure, Part
from psa_explorer.solver.methods.goals import shortfalls
from psa_explorer.solver.methods.problem import Problem
from psa_explorer.solver.results.values import Values, combined, percentiles

if TYPE_CHECKING:
    from psa_explorer.solver.balance.truncation import SteadyState

# With more mass than this beyond the truncation, two depths no longer tell how far off they are.
MOST_LOST = 1e-6
# A safety factor on the difference between the two depths, which is about the error of the shallower one.
_MARGIN = 4
_MOST_DEEPENINGS = 4


@dataclass(frozen=True, eq=False)
class ChainSolution:
    """The tallies at one load, from a deep truncation and from a shallower one that bounds its error."""

    load: float
    # The probability beyond the deep truncation, and the relative and absolute error of each probability in it.
    lost: float
    rounding: float
    residue: float
    deep: dict[str, Floats]
    shallow: dict[str, Floats]

    def parts(self, measure: Measure) -> Floats:
        """For each part: its value, its truncation error and its rounding error."""
        return np.array([self._part(part) for part in measure.parts], float)

    @np.errstate(all="ignore")
    def _part(self, part: Part) -> tuple[float, float, float]:
        deep, readings = Distribution(self.deep, self.load), part.readings
        means = [deep.mean(each.tally, each.weight) for each in readings]
        value = part.value(means, self.load)
        if self.lost and value == 0 and not all(each.examined for each in readings):
            return value, math.inf, 0.0  # the event may lie beyond the cut
        # Two depths say nothing of a weight that changes only beyond both.
        beyond = [
            10 * self.lost * each.size_beyond(len(self.shallow[each.tally.name]) - 1) for each in readings
        ]
        apart = abs(value - part.formula(Distribution(self.shallow, self.load)))
        rounded = [
            each.rounding(deep, mean, 10 * self.rounding + 1e-13)
            + self.residue
            * abs(each.weight(np.arange(len(self.deep[each.tally.name]), dtype=float)) * 1.0).max()
            for each, mean in zip(readings, means, strict=True)
        ]
        return (
            value,
            _MARGIN * apart + part.error(means, beyond, self.load),
            part.error(means, rounded, self.load) + 1e-12 * abs(value),
        )

    def values(self, measure: Measure) -> Values:
        if measure.percentile:
            return percentiles(measure.percentile, np.array([self.load]), lambda tail, _: self.values(tail))
        return combined(measure, self.parts(measure)[:, :, None], np.zeros(1, int))


class CutChain(Protocol):
    def shallower(self, deep: "SteadyState") -> "SteadyState | None": ...


def from_two_depths(
    problem: Problem, load: float, chain: CutChain, deep: "SteadyState | None"
) -> ChainSolution | None:
    """None if the chain was cut off too soon, or its equations were not solved."""
    if deep is None or deep.lost > MOST_LOST or not deep.rounding < 1e-6:
        return None
    shallow = deep if problem.model.finite and not deep.lost else chain.shallower(deep)
    if shallow is None or not shallow.rounding < 1e-6:
        return None
    tallies = [each.tallied(problem.tallies) for each in (deep, shallow)]
    return ChainSolution(load, deep.lost, deep.rounding, deep.rounding * deep.iterated, *tallies)


def deep_enough_for(
    problem: Problem, solved_to: Callable[[float], ChainSolution | None]
) -> ChainSolution | None:
    """`solved_to` cuts the chain where a given probability is lost. A tiny tail needs a cut as much deeper."""
    digits, found = problem.request.digits, None
    # The shallower truncation loses this to the power 4/5, and a moment weighs the tail far more than its mass.
    usual = 10.0 ** -min(1.4 * (digits + 4), 16)
    for enough in usual ** np.arange(1, _MOST_DEEPENINGS + 1):
        if not (deeper := solved_to(enough)):
            break
        found = deeper
        if found.residue or not 0 < found.lost <= enough or problem.clock.left < 0:
            break
        if all(shortfalls(found.values(each), each, digits)[0] <= 1 for each in problem.measures):
            break
    return found
