"""The stand-in for many queues in heavy traffic: a simulation with control variates, joined to the series."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.base.errors import NotStored
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.measures.formula import Measure
from psa_explorer.solver.methods.goals import against, shortfalls
from psa_explorer.solver.methods.method import Method, Methods
from psa_explorer.solver.methods.problem import Problem
from psa_explorer.solver.models.base import Model
from psa_explorer.solver.results.values import Values
from psa_explorer.solver.simulation.run import Run
from psa_explorer.solver.simulation.sample import Sample
from psa_explorer.solver.simulation.walk import RanAway
from psa_explorer.solver.summation.bridging import bridge

_SEED = 2**50  # above any that a check can be given, so that a check is another run
# The error, in standard errors. On normal noise that misses once in 2,500; benchmarks/heavy_traffic.py measures it.
SIGMAS = 3.7
# A run must be worth this many independent looks at every queue.
FEWEST_LOOKS = 300
# What a run of the default length reaches: for a mean, and for any other measure.
_PROMISE_FOR_A_MEAN, _PROMISE = 0.005, 0.03
# With a curve to cover, the loads asked for stop at these shares of the time if their means are this good.
_ENOUGH_BY = ((0.4, 0.004), (0.6, 0.008), (0.8, math.inf))
# Between the loads of a curve, on the scale of `_spread`.
_SPACING, _SPACING_WITHOUT_LIMIT = 0.5, 0.25
_LIGHT = 0.3
_MOST_LOADS = 8


@dataclass(frozen=True, eq=False)
class Simulation(Method):
    samples: Sequence[Sample]

    name = "simulation"
    note = "The series falls short at this load, so the model was simulated."

    @classmethod
    def suits(cls, model: Model, request: Request) -> bool:
        return not request.points

    @classmethod
    def promise(cls, problem: Problem, measure: Measure) -> float:
        model = problem.model
        # On two dimensions the series and the truncated chain leave it nothing but the time that is over.
        if max(model.dimensions, model.queues if model.finite else 0) <= 2 or not _can_run(
            problem, problem.loads[-1]
        ):
            return math.inf
        return _promise(measure)

    @classmethod
    def run(cls, problem: Problem, earlier: Methods | None) -> Self | None:
        assert earlier is not None
        clock, limit = problem.clock, problem.stability_limit
        asked = (
            _poor(problem, earlier, problem.loads)
            if earlier.series.stop != "digits" or problem.model.typed_rates
            else []
        )
        ends = None
        if problem.request.whole_curve:
            ends = earlier.series.curve_range(problem.model, limit)
        elif len(asked) > _MOST_LOADS:
            ends, asked = (asked[0], asked[-1]), asked[-1:]
        samples = []
        for i, load in enumerate(asked):
            samples.append(
                _simulate(problem, load, clock.left / (len(asked) - i), _ENOUGH_BY if ends else ())
            )
        # A series that has its digits has answered. Its curve must not keep the user waiting.
        if ends and asked:
            samples += _along_the_curve(problem, earlier, asked, *ends)
        found = [sample for sample in samples if sample]
        return cls(problem.model, limit, sorted(found, key=lambda sample: sample.load)) if found else None

    @cached_property
    def _known(self) -> dict[tuple[str, float], tuple[float, float]]:
        return {}

    def _at(self, measure: Measure, sample: Sample) -> tuple[float, float]:
        if (key := (measure.name, sample.load)) not in self._known:
            self._known[key] = sample.interval(measure, SIGMAS)
        return self._known[key]

    def values(self, measure: Measure, loads: Floats) -> Values:
        found = np.tile([[np.nan], [np.inf], [0], [0]], len(loads))
        for sample in self.samples:
            if (here := np.isclose(loads, sample.load, rtol=1e-12, atol=0)).any():
                found[:2, here] = np.array(self._at(measure, sample))[:, None]
        return Values(*found)

    def joined_to(self, earlier: Methods, measure: Measure, loads: Floats) -> Values:
        """Between the simulated loads, and down to those where the earlier methods hold."""
        found, limit = self.values(measure, loads), self.stability_limit
        between = np.flatnonzero(np.isnan(found.values) & (loads > 0) & (loads < self.samples[-1].load))
        if not len(between):
            return found
        simulated = np.array([sample.load for sample in self.samples])
        others = _grid(simulated[-1], simulated[0] / 2, simulated[-1], limit)
        apart = abs(_spread(others, limit)[:, None] - _spread(simulated, limit)).min(axis=1) > 0.1
        nodes = np.sort(np.append(simulated, others[apart]))
        ours, theirs = self.values(measure, nodes), earlier.best(measure, nodes).found
        values, errors = np.where(
            theirs.errors < ours.errors, [theirs.values, theirs.errors], [ours.values, ours.errors]
        )
        # A positive measure goes as a power of the load at one end and of the gap to the limit at the other.
        logarithmic = measure.low == 0
        usable = errors < (0.2 * values if logarithmic else math.inf)
        nodes, values, errors = _spread(nodes[usable], limit), values[usable], errors[usable]
        if logarithmic:
            values, errors = np.log(values), errors / (values - errors)
        for i in between:
            value, error = bridge(nodes, values, errors, _spread(loads[i], limit), 2.1 * _spacing(limit))
            found.values[i], found.truncation[i] = (
                (np.exp(value), np.exp(value) * np.expm1(error)) if logarithmic else (value, error)
            )
        return found._replace(truncation=np.nan_to_num(found.truncation, nan=np.inf, posinf=np.inf))

    def why_short(self, load: float) -> str:
        if any(math.isclose(load, sample.load, rel_tol=1e-12) for sample in self.samples):
            return "Four times the seconds would halve the error."
        return "This load lies between the simulated ones: solve for it to get a smaller error."

    @property
    def nbytes(self) -> int:
        return sum(sample.nbytes for sample in self.samples)


def _promise(measure: Measure) -> float:
    return _PROMISE_FOR_A_MEAN if measure.is_mean else _PROMISE


def _spacing(limit: float) -> float:
    return _SPACING if limit < math.inf else _SPACING_WITHOUT_LIMIT


def _spread(loads: Any, limit: float) -> Any:
    """The log-odds of load ÷ limit, which opens up heavy traffic."""
    return np.log(loads / (1 - loads / limit))


def _grid(through: float, low: float, high: float, limit: float) -> Floats:
    """Evenly spread loads, one of them `through`, that reach from `low` to `high`."""
    centre, step = _spread(through, limit), _spacing(limit)
    first, last = ((_spread(end, limit) - centre) / step for end in (low, high))
    odds = np.exp(centre + step * np.arange(math.floor(first), math.ceil(last - 1e-9) + 1))
    return np.asarray(odds / (1 + odds / limit))


def _can_run(problem: Problem, load: float) -> bool:
    """A walk from empty would stay in a false calm, as the series does."""
    far = problem.model.far_states
    return far.complete and load < min(problem.stability_limit, far.drains_below) and not far.false_calm(load)


def _poor(problem: Problem, earlier: Methods, loads: Floats, share: float = 0.2) -> list[float]:
    """The loads at which some error is over this share of what a simulation promises."""
    poor = np.zeros(len(loads), bool)
    for measure in problem.measures:
        found = earlier.best(measure, loads).found
        # It could not see a probability that is known to be tiny.
        visible = ~(abs(found.values) + found.errors < 1e-6) if measure.high == 1 else True
        poor |= (
            (against(found, _promise(measure)) > share)
            & (shortfalls(found, problem.request.digits) > 1)
            & visible
        )
    return [float(load) for load in loads[poor] if _can_run(problem, load)]


def obeys_the_laws(model: Model, sample: Sample) -> bool:
    """A run that has missed a rare and heavy event looks steady, but fails to conserve the work or the flow."""
    for law in model.laws(sample.load):
        terms = [*law.left.items(), *((name, -weight) for name, weight in law.right.items())]
        try:
            found = np.array(
                [sample.interval(model.measure(name), 1.5 * SIGMAS) if name else (1, 0) for name, _ in terms]
            )
        except NotStored:
            continue
        weights = np.array([weight for _, weight in terms])
        if abs(weights @ found[:, 0]) > abs(weights) @ (
            np.nan_to_num(found[:, 1], posinf=0.01) + 1e-4 * abs(found[:, 0])
        ):
            return False
    return True


def _along_the_curve(
    problem: Problem, earlier: Methods, asked: list[float], low: float, high: float
) -> list[Sample | None]:
    """Down from the load asked for, and then up until a run is too short. Heavier loads get more of the time."""
    clock, limit = problem.clock, problem.stability_limit
    grid = _grid(asked[-1], low, high, limit)
    # In light traffic every other load will do.
    grid = grid[(grid > _LIGHT * min(limit, 3 * problem.model.load)) | (np.arange(len(grid)) % 2 == 0)]
    grid = grid[abs(_spread(grid, limit)[:, None] - _spread(np.array(asked), limit)).min(axis=1) > 0.1]
    poor = _poor(problem, earlier, grid, 1.0)
    loads = [load for load in poor[::-1] if load < asked[-1]] + [load for load in poor if load > asked[-1]]
    shares = [min(1 / (1 - load / limit), _MOST_LOADS) for load in loads]
    found = []
    for i, load in enumerate(loads):
        found.append(_simulate(problem, load, clock.left * shares[i] / sum(shares[i:][:_MOST_LOADS])))
        if found[-1] is None and load > asked[-1]:
            break
        if found[-1] is None:  # a gap below the load asked for is worse than a curve that ends sooner
            found[-1] = _simulate(problem, load, clock.left / 2)
    return found


def _simulate(
    problem: Problem, load: float, seconds: float, enough_by: Sequence[tuple[float, float]] = ()
) -> Sample | None:
    """None if the run was too short for the load."""
    model, clock, began = problem.model, problem.clock, problem.clock.elapsed
    clock.hurried = True
    if clock.left <= 0:
        return None
    wanted = 0.5 * 10.0**-problem.request.digits
    # Look at the errors early only if a simulation could reach the digits at all.
    looks = sorted(
        [*enough_by, *((share, wanted) for share in (0.02, 0.08, 0.3) if wanted > 1e-4), (0.95, math.inf)]
    )
    clock.text = f"Simulating load {load:.4g}"
    try:
        run = Run(model.rule(load), load, problem.tallies, _SEED, clock, rich=seconds > 4)
        for share, enough in looks:
            run.go_on(began + share * seconds)
            sample = run.sample()
            judged = (
                problem.measures if enough == wanted else [each for each in problem.measures if each.is_mean]
            )
            if sample.independent_looks >= FEWEST_LOOKS:
                estimates = [sample.interval(measure, SIGMAS) for measure in judged if enough < math.inf]
                if all(error <= enough * abs(value) for value, error in estimates):
                    return sample if obeys_the_laws(model, sample) else None
    except RanAway:
        pass
    return None
