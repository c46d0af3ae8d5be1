"""The steady state of the truncated chain, from the same moves as the series but with no series at all."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from solver.clock import Clock, Progress
from solver.engine.balance import Elimination, Generator, Iteration, OutOfTime
from solver.engine.chain import SearchedChain
from solver.engine.search import Search
from solver.limits import limits
from solver.models import Model
from solver.options import checked_load
from solver.rule import Floats
from solver.solved import check_stable

_ENOUGH = 1e-14


@dataclass(frozen=True)
class Direct:
    values: dict[str, float]
    # An estimate of the probability beyond the cut. 0 for a finite chain that was solved whole.
    lost_mass: float
    states: int
    converged: bool


def _steady_state(generator: Generator, guess: Floats, clock: Clock) -> tuple[Floats, bool]:
    def tick() -> None:
        clock.tick()
        if clock.left < 0:
            raise OutOfTime

    matrix = generator.derivative(1.0, 0)
    equations = (
        Elimination(matrix) if generator.suits_elimination() else Iteration(matrix, 1e-12, False, tick)
    )
    vector = equations.stationary(guess)
    return vector / vector.sum(), equations.converged and equations.rounding < 1e-9


def _lost_mass(search: Search, level: int, generator: Generator, vector: Floats) -> tuple[float, float]:
    """The mass at the cut, carried on at the rate at which the last orders decay; and that rate."""
    ends = search.level_end
    step = max(level // 4, 1)
    inner, outer = (
        abs(vector[ends[max(level - k * step, 0)] : ends[max(level - (k - 1) * step, 0)]]).sum()
        for k in (2, 1)
    )
    decay = min((outer / inner) ** (1 / step), 0.999) if inner else 0.999
    return min(float(abs(vector[generator.cut]).sum() / (1 - decay)), 1.0), float(decay)


def direct(
    model: Model, load: float, measures: Iterable[str], max_states: int = 200_000, progress: Progress | None = None,
    max_seconds: float = 120.0,
) -> Direct:  # fmt: skip
    """Cut the chain at the order where next to nothing is lost, or at about `max_states`."""
    load, wanted = checked_load(load), [model.measure(name) for name in measures]
    check_stable(model, model.limit or math.inf, load)
    clock, search = Clock(min(max_seconds, limits().seconds), progress), Search(model.rule(load))
    order, vector = 10**6 if model.finite else int(min(max(24, model.onset), 2000)), np.ones(1)
    while True:
        search.extend(min(order, 3), clock.tick, 2000)
        search.extend(
            order,
            clock.tick,
            min(max_states, limits().memory / (SearchedChain(search).bytes_per_state(16) + 100)),
        )
        level = min(order, max(search.level, 0))
        generator = Generator(search, int(search.level_end[level]))
        clock.text = f"Solving {generator.size:,} balance equations"
        guess = np.append(vector, np.full(generator.size - len(vector), vector[-1])) + 1e-300
        vector, converged = _steady_state(generator, abs(guess), clock)
        clock.warmed_up()
        lost, decay = _lost_mass(search, level, generator, vector)
        if lost <= _ENOUGH or level < order or order >= 20_000 or clock.left < 0:
            break
        more = math.log(_ENOUGH / 3 / lost) / math.log(max(decay, 1e-3))
        order = min(order + int(min(max(more, order / 4), 8 * order)), 20_000)
    values = {measure.name: measure.from_counts(generator.counts, vector, load) for measure in wanted}
    return Direct(values, lost, generator.size, converged)
