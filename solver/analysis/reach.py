"""How far each expansion of a finite model is right, when it is taken by itself."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.models import Model
from psa_explorer.solver.results.evaluation import Lens
from psa_explorer.solver.solved import Solved

ORDERS = (5, 15, 30)


def along(model: Model, loads: Floats) -> Floats:
    """From loads to the axis, and equally from the axis to loads."""
    return model.variable.x(loads, model.finite_scale) * model.variable.unit(model.finite_scale)


def axis(model: Model, loads: Sequence[float]) -> Floats:
    """A grid that takes in these loads with room to spare."""
    marks = along(model, np.array(loads, float))
    end = max(3 * float(along(model, np.ones(1))[0]), 1.3 * float(marks.max(initial=0)))
    return np.linspace(0, end, 241)[1:]


@dataclass(frozen=True)
class Own:
    """One expansion's curve at each order, and the stretch of the axis over which that is right."""

    centre: float
    curves: dict[int, Floats]
    reach: dict[int, tuple[float, float] | None]
    method: str
    converged: bool


@dataclass(frozen=True)
class Study:
    x: Floats
    truth: Floats
    errors: Floats
    automatic: Floats  # the centres that the solver chose
    expansions: list[Own]


def study(
    reference: Solved,
    placed: Solved,
    name: str,
    x: Floats,
    tolerance: float,
    accelerate: bool,
    tick: Callable[[], None],
) -> Study:
    """The reach of each expansion in `placed` is measured against `reference`, the page's own solution."""
    model, measure = reference.model, reference.model.measure(name)
    centres = [_centre(placed, i) for i in range(len(placed.series.expansions))]
    x = np.union1d(x, centres[1:])
    loads = along(model, x)
    best = reference.curve(name, loads)
    truth = np.where(np.isnan(best.errors), np.nan, best.values)
    found = []
    for centre, evaluator in zip(centres, placed.series.evaluators, strict=True):
        curves, reach, expansion = {}, {}, evaluator.expansion
        for order in ORDERS:
            tick()
            lens = Lens(order=order // 2 * 2 if accelerate else 0, terms=order, pole=False)
            curves[order] = evaluator.seen(measure, loads, lens) if expansion.terms >= order else np.nan * x
            right = abs(curves[order] - truth) + best.errors <= tolerance * abs(truth) + 1e-12
            reach[order] = stretch(x, right, centre)
        method = (
            "recursion"
            if not centre
            else f"{expansion.iterations:,} iterations"
            if expansion.iterations
            else "elimination"
        )
        if expansion.terms < ORDERS[-1]:
            method += f", stopped at order {expansion.terms}"
        found.append(Own(centre, curves, reach, method, expansion.converged))
    automatic = np.array([_centre(reference, i) for i in range(1, len(reference.series.expansions))])
    return Study(x, truth, best.errors, automatic, found)


def _centre(solved: Solved, index: int) -> float:
    expansion = solved.series.expansions[index]
    return expansion.mapping.centre * solved.model.variable.unit(expansion.scale)


def stretch(x: Floats, right: np.ndarray, centre: float) -> tuple[float, float] | None:
    """The unbroken run of right values round the centre."""
    at = int(np.argmin(abs(x - centre)))
    if not right[at]:
        return None
    wrong = np.flatnonzero(~right)
    first, last = wrong[wrong < at].max(initial=-1) + 1, wrong[wrong > at].min(initial=len(x)) - 1
    return float(x[first]) if first else 0.0, float(x[last])
