"""What a solve is after: so many digits of these measures at those loads."""

import functools
from collections.abc import Callable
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

# Why a method ended, if it has.
Stop = Literal["digits", "terms", "time", "memory", "rounding", "forecast", "running"]


@dataclass
class Goal:
    """`shortfall` says how many times too large the errors of an expansion are; at 1 or less it will do."""

    shortfall: Callable[[Expansion], float]
    # Give up on it when the clock shows this.
    deadline: float
    # The terms below which a lack of progress means nothing, as far as an expansion can tell.
    onset: Callable[[Expansion], float] = lambda _: 0
    most_terms: int = MOST_AUTOMATIC_TERMS
    # If another method could do better: at each load, how many times that one's error the series' is.
    behind: Callable[[Expansion], Floats] | None = None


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
        """Of the first measure that falls short, which is looked at first the next time."""
        evaluator = evaluator_of(expansion)
        for measure in waiting if len(loads) else ():
            worst = float(shortfalls(evaluator.best(measure, loads), measure, digits).max())
            if worst > 1:
                waiting.insert(0, waiting.pop(waiting.index(measure)))
                return worst
        return 0.0

    def onset(expansion: Expansion) -> float:
        return evaluator_of(expansion).onset(waiting[0])

    return Goal(shortfall, deadline, onset)


def behind(
    model: Model, limit: float, promises: list[tuple[Measure, float]], loads: Floats, digits: int
) -> Callable[[Expansion], Floats]:
    """`promises` are the relative errors that other methods would reach."""
    open_ = [(measure, promise) for measure, promise in promises if promise]
    # The means decide, where there are any. With exact values for everything, only all the digits will do.
    deciding = [each for each in open_ if each[0].is_mean] or open_ or promises

    def ratios(expansion: Expansion) -> Floats:
        evaluator, worst = Evaluator(model, expansion, limit), np.zeros(len(loads))
        for measure, promise in deciding:
            found = evaluator.best(measure, loads)
            short = shortfalls(found, measure, digits)
            worst = np.maximum(worst, np.minimum(short, against(found, promise)) if promise else short)
        return worst

    return ratios


def against(found: Values, promise: float) -> Floats:
    """How many times each error is this share of its value."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(found.errors / (promise * abs(found.values)), nan=np.inf, posinf=np.inf)
