"""The stand-in for many queues in heavy traffic: a simulation with control variates, joined to the series."""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.base.errors import NotStored
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.family.model import Model
from psa_explorer.solver.measures.formula import Measure
from psa_explorer.solver.methods.goals import against, shortfalls
from psa_explorer.solver.methods.method import FALLS_SHORT, Methods
from psa_explorer.solver.methods.problem import Problem
from psa_explorer.solver.methods.some_loads import FEWEST_LOOKS, SEED, SIGMAS, AtSomeLoads, grid, spread
from psa_explorer.solver.simulation.run import Run
from psa_explorer.solver.simulation.sample import Sample
from psa_explorer.solver.simulation.walk import RanAway

# The relative error that a run of the default length reaches: for a mean, and for any other measure.
_PROMISE_FOR_A_MEAN, _PROMISE = 0.005, 0.03
# With a curve to cover, the loads asked for stop at these shares of the time if their means are this good.
_ENOUGH_BY = ((0.4, 0.004), (0.6, 0.008), (0.8, math.inf))
_LIGHT = 0.3
_MOST_LOADS = 8


class Simulation(AtSomeLoads):
    name = "simulation"
    note = f"{FALLS_SHORT}, so the model was simulated."

    @classmethod
    def suits(cls, model: Model, request: Request) -> bool:
        return not request.points

    @classmethod
    def promise(cls, problem: Problem, measure: Measure) -> float:
        model = problem.model
        # With two dimensions or fewer the truncated chain does better, so a simulation gets only the time that is left.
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

    def why_short(self, load: float) -> str:
        if self.solved_at(load):
            return "Four times the seconds would halve the error."
        return "This load lies between the simulated ones: solve for it to get a smaller error."


def _promise(measure: Measure) -> float:
    return _PROMISE_FOR_A_MEAN if measure.is_mean else _PROMISE


def _can_run(problem: Problem, load: float) -> bool:
    """A walk from empty would stay in the metastable states, as the series does."""
    far = problem.model.far_states
    metastable = far.may_turn and (not far.complete or load >= far.drains_below or far.metastability(load))
    return load < problem.stability_limit and not metastable


def _poor(problem: Problem, earlier: Methods, loads: Floats, share: float = 0.2) -> list[float]:
    """The loads at which some error is over this share of what a simulation promises."""
    poor = np.zeros(len(loads), bool)
    for measure in problem.measures:
        found = earlier.best(measure, loads).found
        # A simulation could not see a probability that is known to be tiny.
        visible = ~(abs(found.values) + found.errors < 1e-6) if measure.high == 1 else True
        poor |= (
            (against(found, _promise(measure)) > share)
            & (shortfalls(found, measure, problem.request.digits) > 1)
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
    nodes = grid(asked[-1], low, high, limit)
    # In light traffic every other load will do.
    nodes = nodes[(nodes > _LIGHT * min(limit, 3 * problem.model.load)) | (np.arange(len(nodes)) % 2 == 0)]
    nodes = nodes[abs(spread(nodes, limit)[:, None] - spread(np.array(asked), limit)).min(axis=1) > 0.1]
    poor = _poor(problem, earlier, nodes, 1.0)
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
    clock.cut_short = True
    if clock.left <= 0:
        return None
    wanted = 0.5 * 10.0**-problem.request.digits
    # Look at the errors early only if a simulation could reach the digits at all.
    looks = sorted(
        [*enough_by, *((share, wanted) for share in (0.02, 0.08, 0.3) if wanted > 1e-4), (0.95, math.inf)]
    )
    clock.text = f"Simulating load {load:.4g}"
    try:
        run = Run(model.rule(load), load, problem.tallies, SEED, clock, rich=seconds > 4)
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
