"""What a solve is after: so many digits of these measures at those loads."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.engine.expansion import Expansion
from psa_explorer.solver.family.model import Model
from psa_explorer.solver.measures.formula import Measure
from psa_explorer.solver.results.estimate import tolerance
from psa_explorer.solver.results.evaluation import Evaluator
from psa_explorer.solver.results.values import Values

# A value that is 0 to within this, such as the correlation of independent queues, has no digits to wait for.
_ZERO = 1e-12
MOST_AUTOMATIC_TERMS = 600

# Why a method ended. "forecast" means that it gave way to a method that was expected to do better.
Stop = Literal["digits", "terms", "time", "memory", "rounding", "forecast", "running"]


@dataclass(frozen=True)
class Goal:
    """When a growing series may stop. With a deadline alone, any expansion will do."""

    # Give up when the clock shows this.
    deadline: float
    # How many times too large the errors of an expansion are. At 1 or less, the goal is met.
    shortfall: Callable[[Expansion], float] = lambda _: 0
    # With fewer terms than this the series may still hide a threshold, so a lack of progress means nothing.
    onset: Callable[[Expansion], float] = lambda _: 0
    most_terms: int = MOST_AUTOMATIC_TERMS
    # Set if another method could do better. At each load: the series' error divided by that method's.
    behind: Callable[[Expansion], Floats] | None = None


def until_it_has(states: float) -> Callable[[Expansion], float]:
    """The shortfall of a goal that is met by the first expansion with so many states."""
    return lambda expansion: 2 if expansion.states < states else 0


def shortfalls(found: Values, measure: Measure, digits: int) -> Floats:
    """How many times too large each error is, as far as more terms or more points could help."""
    # A far tail is no zero, and is worth waiting for unless rounding hides it.
    may_be_zero = (measure.low < 0 and not measure.furthest_threshold) | (found.truncation <= found.rounding)
    zero = may_be_zero & (abs(found.values) <= found.errors)
    allowed = np.maximum(tolerance(found.values, digits), _ZERO * zero)
    # More terms cannot beat the rounding of the rates themselves.
    allowed = np.maximum(
        allowed, np.where(found.rounding < 1e-11 * abs(found.values), 1.5 * found.rounding, 0)
    )
    with np.errstate(all="ignore"):
        ratio = found.errors / np.maximum(allowed, 1e-300)
    return np.where(np.isnan(ratio), np.inf, ratio)


def goal(
    model: Model, limit: float, measures: list[Measure], loads: Floats, digits: int, deadline: float
) -> Goal:
    waiting = list(measures)
    evaluator_of = functools.lru_cache(1)(lambda expansion: Evaluator(model, expansion, limit))

    def shortfall(expansion: Expansion) -> float:
        """That of the first measure that falls short. The next call looks at that measure first."""
        evaluator = evaluator_of(expansion)
        for measure in waiting if len(loads) else ():
            worst = float(shortfalls(evaluator.best(measure, loads), measure, digits).max())
            if worst > 1:
                waiting.insert(0, waiting.pop(waiting.index(measure)))
                return worst
        return 0.0

    def onset(expansion: Expansion) -> float:
        return evaluator_of(expansion).onset(waiting[0])

    return Goal(deadline, shortfall, onset)


def behind(
    model: Model, limit: float, promises: Sequence[tuple[Measure, float]], loads: Floats, digits: int
) -> Callable[[Expansion], Floats]:
    """A goal's `behind`, from the relative errors that other methods would reach. A formula promises 0."""
    inexact = [(measure, promise) for measure, promise in promises if promise]
    # The means decide, if there are any. Against formulas for everything, the series leads only with all its digits.
    deciding = [each for each in inexact if each[0].is_mean] or inexact or promises

    def ratios(expansion: Expansion) -> Floats:
        evaluator, worst = Evaluator(model, expansion, limit), np.zeros(len(loads))
        for measure, promise in deciding:
            found = evaluator.best(measure, loads)
            short = shortfalls(found, measure, digits)
            worst = np.maximum(worst, np.minimum(short, against(found, promise)) if promise else short)
        return worst

    return ratios


def against(found: Values, promise: float) -> Floats:
    """Each relative error, divided by the promised one."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(found.errors / (promise * abs(found.values)), nan=np.inf, posinf=np.inf)
