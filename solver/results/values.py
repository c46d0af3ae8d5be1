"""A measure at several loads, as any method gives it, and the choice between two such answers."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from psa_explorer.solver.base.arrays import Flags, Floats, Ints
from psa_explorer.solver.measures.formula import Measure, Percentile, identity, root
from psa_explorer.solver.summation.interpolation import interpolate

# For each load that was solved by itself: a row for each part of a measure, with its value and its two errors.
Nodes = dict[float, Floats]


class Values(NamedTuple):
    """The two sources of error are kept apart: what the method left out, and rounding."""

    values: Floats
    truncation: Floats
    rounding: Floats
    # The column of the epsilon table that gave each value; 0 if the value does not come from a series.
    columns: Ints

    @property
    def errors(self) -> Floats:
        return self.truncation + self.rounding


def unknown(loads: Floats) -> Values:
    return Values(*np.tile([[np.nan], [np.inf], [0], [0]], len(loads)))


def percentiles(search: Percentile, loads: Floats, values: Callable[[Measure, Floats], Values]) -> Values:
    """A percentile at each load, searched for among the `values` of its variable's tails."""
    found = unknown(loads)
    for i in range(len(loads)):

        def read(measure: Measure, load: Floats = loads[i : i + 1]) -> tuple[float, float]:
            here = values(measure, load)
            return float(here.values[0]), float(here.errors[0])

        found.values[i], found.truncation[i] = search.find(read)
    return found


def _propagate(measure: Measure, values: Floats, errors: Floats) -> Floats:
    """How far the measure moves as each part runs over its error."""
    if measure.combine is identity:
        return np.where(np.isnan(errors[0] + values[0]), np.inf, errors[0])
    centre, total = measure.combine(*values), np.zeros(values.shape[1])
    for i, error in enumerate(errors):
        ends = [measure.combine(*values[:i], values[i] + sign * error, *values[i + 1 :]) for sign in (-1, 1)]
        total += np.maximum(abs(ends[0] - centre), abs(ends[1] - centre))
    return np.where(np.isnan(total), np.inf, total)


def combined(measure: Measure, parts: Floats, columns: Ints) -> Values:
    """The measure from its parts: an array by part, then value, truncation and rounding error, then load."""
    with np.errstate(all="ignore"):
        values = measure.combine(*parts[:, 0])
        rounded = parts[:, 2] + np.nan_to_num(abs(parts[:, 0])) * [[part.precision] for part in measure.parts]
        rounding = _propagate(measure, parts[:, 0], rounded)
        errors = _propagate(measure, parts[:, 0], parts[:, 1] + rounded)
        errors[~((measure.low - errors <= values) & (values <= measure.high + errors))] = np.inf
        if measure.combine is root:  # a variance that is surely negative is no variance
            errors[parts[0, 0] + parts[0, 1] + rounded[0] < 0] = np.inf
        truncation = np.where(np.isfinite(errors), np.maximum(errors - rounding, 0), np.inf)
    return Values(values, truncation, np.fmax(rounding + 2e-16 * abs(values), 0), columns)


def usable_errors(found: Floats) -> Floats:
    """The total errors of `Values` that are stacked in one array. Infinite where anything is not a number."""
    return np.where(np.isfinite(found[:3]).all(axis=0), found[1] + found[2], np.inf)


def better(sharp: Floats, safe: Floats) -> tuple[Floats, Flags]:
    """Choose between two stacks of values and errors by the smaller error. Also says where `safe` was chosen.

    Where they contradict each other `safe` wins. A series is the less safe: it rests on a continuation.
    """
    ours, theirs = usable_errors(sharp), usable_errors(safe)
    with np.errstate(invalid="ignore"):
        use_safe = (theirs < ours) | (abs(sharp[0] - safe[0]) > ours + theirs)
    return np.where(use_safe, safe, sharp), use_safe


def from_nodes(known: Nodes, measure: Measure, loads: Floats, limit: float) -> Values:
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
