"""Each expansion of a finite model by itself, as in figures 2 to 8 of Evdokimova et al. 2017."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from psa_explorer.layouts import theme
from psa_explorer.layouts.chart import Chart, Limits, Trace, padded
from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.models import Model
from psa_explorer.solver.results.evaluation import Lens
from psa_explorer.solver.solved import Solved

ORDERS = (5, 15, 30)
_COLOURS = (theme.BLUE, theme.ORANGE, theme.GREEN, theme.PINK, theme.RED, theme.SKY, theme.OLIVE)
MOST_POINTS = len(_COLOURS) - 1


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def variable(model: Model) -> str:
    """The axis is the variable of the series, which for assembly is the service rate."""
    return model.variable.symbol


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
    reach: dict[int, Limits | None]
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


def stretch(x: Floats, right: np.ndarray, centre: float) -> Limits | None:
    """The unbroken run of right values round the centre."""
    at = int(np.argmin(abs(x - centre)))
    if not right[at]:
        return None
    wrong = np.flatnonzero(~right)
    first, last = wrong[wrong < at].max(initial=-1) + 1, wrong[wrong > at].min(initial=len(x)) - 1
    return float(x[first]) if first else 0.0, float(x[last])


def label(own: Own) -> str:
    return f"round {own.centre:.4g}"


def _until_it_leaves(x: Floats, values: Floats, centre: float, window: Limits) -> Floats:
    """Once it has left the plot, a polynomial comes back only as upright strokes or as a clipped 0."""
    first, last = stretch(x, (window[0] <= values) & (values <= window[1]) & (values != 0), centre) or (
        centre,
        centre,
    )
    kept = np.convolve((first <= x) & (x <= last), np.ones(3), "same") > 0
    return np.where(kept, values, np.nan)


def draw_curves(chart: Chart, found: Study, order: int, here: float) -> None:
    y = padded(found.truth, pad=0.15)
    traces = [Trace("true curve", found.x, found.truth, theme.GREY, errors=found.errors, size=24, alpha=0.35)]
    for i, own in enumerate(found.expansions):
        traces.append(
            Trace(label(own), found.x, _until_it_leaves(found.x, own.curves[order], own.centre, y), colour(i))
        )
        value = np.interp(own.centre, found.x, own.curves[order])
        traces.append(
            Trace("", [own.centre], [value], colour(i), "marker", marker="x", size=15, notes=[label(own)])
        )
    heights = np.interp(found.automatic, found.x, found.truth, right=np.nan)
    notes = [f"The solver expands round {x:.4g}" for x in found.automatic]
    traces.append(
        Trace(
            "the solver's points",
            found.automatic,
            heights,
            theme.GREY,
            "marker",
            size=11,
            hollow=True,
            notes=notes,
        )
    )
    chart.show(traces, x=(0, float(found.x[-1])), y=y, rule=here)


def draw_reach(chart: Chart, found: Study, order: int, here: float) -> None:
    """A bar for each expansion at each order; the order on show is the strongest."""
    traces, count = [], len(found.expansions)
    for i, own in enumerate(found.expansions):
        for level, n in enumerate(ORDERS):
            if reach := own.reach[n]:
                y = level + 0.7 * ((i + 0.5) / count - 0.5)
                traces.append(
                    Trace(
                        "",
                        reach,
                        [y, y],
                        colour(i),
                        size=min(24, 56 / count),
                        alpha=1 if n == order else 0.45,
                    )
                )
    chart.show(
        traces,
        x=(0, float(found.x[-1])),
        y=(-0.55, len(ORDERS) - 0.45),
        rule=here,
        blank="No expansion is this accurate.",
    )


def reach_text(reach: Limits | None, end: float) -> str:
    if reach is None:
        return "none"
    return f"{reach[0]:.3g} to {reach[1]:.3g}" + ("+" if reach[1] >= end else "")
