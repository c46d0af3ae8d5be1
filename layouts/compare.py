"""Several curves of one measure against the load."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from psa_explorer.layouts import theme
from psa_explorer.layouts.chart import Chart, Limits, Trace, padded
from psa_explorer.layouts.frames import curve_loads
from psa_explorer.solver.analysis.baselines import Baseline
from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.models import Model
from psa_explorer.solver.results.estimate import Estimate
from psa_explorer.solver.results.evaluation import Lens
from psa_explorer.solver.solved import Solved

COLOURS = (theme.BLUE, theme.ORANGE, theme.GREEN, theme.PINK, theme.RED, theme.SKY, theme.OLIVE)


@dataclass(frozen=True)
class Line:
    """Values are NaN where the solver makes no claim."""

    label: str
    colour: str
    loads: Floats
    values: Floats
    errors: Floats
    limit: float = math.inf
    dashed: bool = False

    def trace(self) -> Trace:
        if self.dashed:
            return Trace(short(self.label), self.loads, self.values, self.colour, "dashed", size=7)
        return Trace(short(self.label), self.loads, self.values, self.colour, errors=self.errors, size=9)


def short(label: str) -> str:
    return label if len(label) <= 40 else label[:39] + "…"


def solved_line(label: str, colour: str, solved: Solved, measure: str, lens: Lens = Lens()) -> Line:  # noqa: B008
    curve = solved.curve(measure, curve_loads(solved, measure), lens)
    return Line(
        label,
        colour,
        curve.loads,
        np.where(np.isnan(curve.errors), np.nan, curve.values),
        curve.errors,
        solved.stability_limit,
    )


def baseline_line(model: Model, measure: str, baseline: Baseline) -> Line:
    loads = np.r_[np.arange(1, 99) / 100, 0.985, 0.99]
    colour = theme.RED if baseline.separate else theme.GREY if baseline.servers == 1 else theme.OLIVE
    return Line(
        baseline.label, colour, loads, baseline.values(model, measure, loads), 0 * loads, 1.0, dashed=True
    )


def window(lines: Sequence[Line], load: float, log: bool = False) -> tuple[Limits, Limits]:
    """The last stretch before a pole would flatten the rest, so it is left off unless the load is there."""
    end = max((1.01 * line.limit if line.limit < math.inf else line.loads[-1] for line in lines), default=1.0)
    if any(line.limit < math.inf for line in lines):
        end = min(end, max(2.0, 1.2 * load))
    values = [np.empty(0)]
    for line in lines:
        shown = line.values[line.loads <= end]
        if line.limit < math.inf and not log:
            edge = max(0.9 * line.limit, load + 0.25 * (line.limit - load) if load < line.limit else 0)
            calm = line.values[line.loads <= min(edge, end)]
            if np.nanmax(abs(shown), initial=0) > 1.5 * np.nanmax(abs(calm), initial=0):
                shown = calm
        values.append(shown)
    numbers = np.concatenate(values)
    if log:
        numbers = numbers[numbers > 1e-8 * np.nanmax(numbers, initial=0)]
    return (0.0, float(end)), padded(numbers, log=log, zero=True)


def draw(chart: Chart, lines: Sequence[Line], here: Sequence[Estimate | None], load: float) -> None:
    traces = [line.trace() for line in lines]
    for line, estimate in zip(lines, here, strict=True):
        if estimate and estimate.error is not None:
            traces.append(
                Trace("", [load], [estimate.value], line.colour, "marker", size=9, notes=[line.label])
            )
    x, y = window(lines, load, chart.log)
    chart.show(traces, x=x, y=y, rule=load)


def differences(model: Model, others: Sequence[Model]) -> str:
    """A label from the first keys in which the model differs from the others of its family."""
    own = model.to_dict()
    tables = [other.to_dict() for other in others if other.family == model.family]
    keys = [
        k
        for k in own
        if k not in ("name", "description", "solver") and any(t.get(k) != own[k] for t in tables)
    ]
    texts = [f"{key.replace('_', ' ')} {_brief(own[key])}" for key in keys[:2]]
    return "; ".join(texts) or model.title


def _brief(value: object) -> str:
    if isinstance(value, dict):
        return " ".join(f"{key} {_brief(entry)}" for key, entry in value.items())
    if isinstance(value, list):
        return ", ".join(map(_brief, value))
    return f"{value:.4g}" if isinstance(value, float) else str(value)
