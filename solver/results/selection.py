"""For each load, the best value that any stored expansion or cut can give."""

from collections.abc import Sequence

import numpy as np

from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.measures.formula import Measure
from psa_explorer.solver.results.chain_solution import Cut
from psa_explorer.solver.results.evaluation import Evaluator, Values, combined
from psa_explorer.solver.summation.interpolation import interpolate


def nearest(evaluators: Sequence[Evaluator], loads: Floats) -> Ints:
    """For each load, the expansions by their distance."""
    if evaluators[0].model.variable == "gamma":
        return np.argsort([abs(loads - each.expansion.scale) for each in evaluators], axis=0)
    away = [abs(each.thetas(loads)) if each.expansion.mapping.centre else loads + 1e9 for each in evaluators]
    return np.argsort(away, axis=0)


def _usable_errors(found: Floats) -> Floats:
    """Of values, truncation and rounding errors stacked on the first axis."""
    return np.where(np.isfinite(found[:3]).all(axis=0), found[1] + found[2], np.inf)


def among_expansions(evaluators: Sequence[Evaluator], measure: Measure, loads: Floats) -> tuple[Values, Ints]:
    """A finite model: the least error among the series at 0 and the three nearest, and which of them has it."""
    near, each_load = nearest(evaluators, loads), np.arange(len(loads))
    found = np.full((4, len(evaluators), len(loads)), np.inf)
    for i, evaluator in enumerate(evaluators):
        tried = (near[:3] == i).any(axis=0) | (not evaluator.expansion.mapping.centre)
        if tried.any():
            found[:, i, tried] = evaluator.best(measure, loads[tried])
    errors = _usable_errors(found)
    chosen = np.where(np.isfinite(errors.min(axis=0)), errors.argmin(axis=0), near[0])
    values, truncation, rounding, orders = found[:, chosen, each_load]
    with np.errstate(invalid="ignore"):
        # Where the nearest expansion contradicts the chosen one, both claims cannot hold.
        apart, room = abs(found[0, near[0], each_load] - values), errors[near[0], each_load]
        truncation = np.where(apart > room + truncation + rounding, apart + room, truncation)
    return Values(values, truncation, rounding, orders), chosen


def better(sharp: Floats, safe: Floats) -> tuple[Floats, Floats]:
    """Of two stacks of values and errors: the one with the smaller error, and where that is `safe`.

    Where they contradict each other `safe` wins. A cut is safer than a series, as it rests on no continuation.
    """
    ours, theirs = _usable_errors(sharp), _usable_errors(safe)
    with np.errstate(invalid="ignore"):
        use_safe = (theirs < ours) | (abs(sharp[0] - safe[0]) > ours + theirs)
    return np.where(use_safe, safe, sharp), use_safe


def node_parts(evaluators: Sequence[Evaluator], cuts: Sequence[Cut], measure: Measure) -> dict[float, Floats]:
    """For each load that has a series in γ or a cut: the value and the two errors of each part."""
    found = {}
    for each in evaluators:
        load = each.expansion.scale
        found[load] = np.array(each.settled(measure, np.array([load])))[:, :3, 0]
    for cut in cuts:
        parts = cut.parts(measure)
        found[cut.load] = better(found[cut.load].T, parts.T)[0].T if cut.load in found else parts
    return found


def from_nodes(known: dict[float, Floats], measure: Measure, loads: Floats, limit: float) -> Values:
    """At a node, its own value; between nodes, an interpolant."""
    nodes, at_nodes = np.array(list(known)), np.array(list(known.values()))
    closest = abs(loads[:, None] - nodes).argmin(axis=1)
    parts = at_nodes[closest].transpose(1, 2, 0).copy()
    between = ~np.isclose(loads, nodes[closest], rtol=1e-14, atol=0)
    for i, part in enumerate(measure.parts if between.any() else ()):
        # Without its pole at the stability limit the part is smooth.
        flat, steep = (1 - nodes / limit) ** part.pole, (1 - loads[between] / limit) ** -part.pole
        value, truncation, rounding = at_nodes[:, i].T
        line, band = interpolate(nodes, value * flat, (truncation + rounding) * flat, loads[between])
        parts[i][:, between] = line * steep, band * steep, 0 * steep
    return combined(measure, parts, np.zeros(len(loads), int))
