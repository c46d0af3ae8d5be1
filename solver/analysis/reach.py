"""How far each expansion of a finite model is right, when it is taken by itself."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.models import Model
from psa_explorer.solver.results.evaluation import Summation
from psa_explorer.solver.solved import Solved

ORDERS = (5, 15, 30)
LOADS = (0.01, 100.0)  # between which a point may lie
# The plot runs to _NEAR times the place of load 1, or to _ROOM times its last point if that is further.
_NEAR, _ROOM = 3, 1.3


def along(model: Model, loads: Floats) -> Floats:
    """From loads to the axis, and equally from the axis to loads."""
    return model.variable.x(loads, model.finite_scale) * model.variable.unit(model.finite_scale)


def _grid(unit: float) -> Floats:
    """Where every reach is measured. It is the same whatever the points are, so no point changes another's reach."""
    return unit * np.r_[np.linspace(0, _NEAR, 241)[1:], np.geomspace(_NEAR, _ROOM * LOADS[1], 190)[1:]]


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
    # A reach is measured no further than this, which may lie beyond the plot.
    measured_to: float


@np.errstate(all="ignore")
def study(
    reference: Solved,
    placed: Solved,
    name: str,
    tolerance: float,
    accelerate: bool,
    tick: Callable[[], None],
) -> Study:
    """The reach of each expansion in `placed` is measured against `reference`, the page's own solution."""
    model, measure = reference.model, reference.model.measure(name)
    centres = [_centre(placed, i) for i in range(len(placed.series.expansions))]
    unit = float(along(model, np.ones(1))[0])
    grid, end = _grid(unit), max(_NEAR * unit, _ROOM * max(centres))
    x = np.union1d(grid, [*centres[1:], end])
    on_grid, drawn = np.isin(x, grid), x <= end
    loads = along(model, x)
    best = reference.curve(name, loads)
    truth = np.where(np.isnan(best.errors), np.nan, best.values)
    allowed, found = tolerance * abs(truth) + 1e-12, []
    for centre, evaluator in zip(centres, placed.series.evaluators, strict=True):
        curves, reach, expansion = {}, {}, evaluator.expansion
        its = on_grid | (x == centre)
        for order in ORDERS:
            tick()
            summation = Summation(order=order // 2 * 2 if accelerate else 0, terms=order, pole=False)
            curve = evaluator.seen(measure, loads, summation) if expansion.terms >= order else np.nan * x
            right = abs(curve - truth) + best.errors <= allowed
            curves[order], reach[order] = curve[drawn], stretch(x[its], right[its], centre)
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
    measured_to = x[on_grid & (best.errors <= allowed)].max(initial=0)
    return Study(x[drawn], truth[drawn], best.errors[drawn], automatic, found, float(measured_to))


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
