"""Several curves of one measure against the load."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import param

from psa_explorer.layouts import parts, theme, widgets
from psa_explorer.layouts.board import column, tile
from psa_explorer.layouts.cards import WorkView, heading, scale_selector
from psa_explorer.layouts.explore.frames import curve_loads
from psa_explorer.layouts.plots.chart import Chart
from psa_explorer.layouts.plots.description import (
    Axis,
    Layer,
    Limits,
    Line,
    Markers,
    Plot,
    band,
    padded,
    upright,
)
from psa_explorer.layouts.sheet import Node, Sheet, button, el, head, swatch, table
from psa_explorer.layouts.view import View
from psa_explorer.layouts.words import capital, with_error
from psa_explorer.solver.analysis.baselines import BASELINES, Baseline
from psa_explorer.solver.analysis.differences import percent_above
from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.models import Model
from psa_explorer.solver.results.estimate import Estimate
from psa_explorer.solver.results.evaluation import Summation
from psa_explorer.solver.solved import Solved


@dataclass(frozen=True)
class LoadCurve:
    """Values are NaN where the solver makes no claim."""

    label: str
    colour: str
    loads: Floats
    values: Floats
    errors: Floats
    limit: float = math.inf
    dashed: bool = False

    def layers(self) -> list[Layer]:
        x, y, label = self.loads, self.values, self.label if len(self.label) <= 40 else self.label[:39] + "…"
        if self.dashed:
            return [Line(x, y, self.colour, label, width=2.2, dash="dashed")]
        return [
            band(x, y - self.errors, y + self.errors, self.colour),
            Line(x, y, self.colour, label, width=3),
        ]


def solved_line(label: str, colour: str, solved: Solved, measure: str, summation: Summation) -> LoadCurve:
    curve = solved.curve(measure, curve_loads(solved, measure), summation)
    values = np.where(np.isnan(curve.errors), np.nan, curve.values)
    return LoadCurve(label, colour, curve.loads, values, curve.errors, solved.stability_limit)


@functools.lru_cache(64)  # the load slider asks for it again at every step
def baseline_line(model: Model, measure: str, baseline: Baseline) -> LoadCurve:
    loads = np.r_[1, 2:80:2, 80:99, 98.5, 99] / 100
    colour = theme.RED if baseline.separate else theme.GREY if baseline.servers == 1 else theme.OLIVE
    return LoadCurve(baseline.label, colour, loads, *baseline.curve(model, measure, loads), 1.0, dashed=True)


def window(lines: Sequence[LoadCurve], load: float, log: bool = False) -> tuple[Limits, Limits]:
    """The limits of both axes. A curve's steep end would flatten the rest, so it shows only if the load is there."""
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


def differences(model: Model, others: Sequence[Model]) -> str:
    """A label from the first keys in which the model differs from the others of its family."""
    own = model.to_dict()
    tables = [other.to_dict() for other in others if other.family == model.family]
    keys = [key for key in own if key not in ("name", "description", "solver")]
    keys = [key for key in keys if any(other.get(key) != own[key] for other in tables)]
    texts = [f"{key.replace('_', ' ')} {_brief(own[key])}" for key in keys[:2]]
    return "; ".join(texts) or model.title


def _brief(value: object) -> str:
    if isinstance(value, dict):
        return " ".join(f"{key} {_brief(entry)}" for key, entry in value.items())
    if isinstance(value, list):
        return ", ".join(map(_brief, value))
    return f"{value:.4g}" if isinstance(value, float) else str(value)


@dataclass(frozen=True)
class Shown:
    """A row of the table: a curve with its value at the page's load, or why there is none."""

    label: str
    colour: str
    measure: str
    line: LoadCurve | None = None
    here: Estimate | None = None
    why: str = ""


def comparison_plot(rows: Sequence[Shown], load: float, log: bool) -> Plot:
    lines = [row.line for row in rows if row.line]
    layers: list[Layer] = [upright(load), *(layer for line in lines for layer in line.layers())]
    for row in rows:
        if row.here and row.here.error is not None:
            layers.append(Markers([load], [row.here.value], row.colour, size=9, notes=row.label))
    x, y = window(lines, load, log)
    measures = ", ".join(dict.fromkeys(row.measure for row in rows if row.line))
    return Plot("Comparison", Axis("load", x), Axis(measures, y, log), layers)


def against_first(row: Shown, rows: Sequence[Shown]) -> float | None:
    """By how many percent the row's value lies above the first row's."""
    first = rows[0].here
    return percent_above(row.here, first) if row.here and first and row is not rows[0] else None


def _numbers(row: Shown, percent: float | None) -> list[Any]:
    here = row.here
    if here is None or here.error is None:
        return [el("td.muted", row.why or "unreliable at this load", colspan=3, style="text-align: right")]
    text, error = with_error(here, 8)
    change = "" if percent is None else "the same"
    if percent:
        change = f"{percent:+g}%".replace("-", "−", percent < 0)
    return [text, "closed form" if row.line and row.line.dashed else error, change]


class CurvesView(View):
    log = scale_selector()
    solve = param.Event(label="Solve the rest", doc="Resumes the solves that were cancelled.")

    def __init__(self) -> None:
        super().__init__()
        self._head, self.chart, self.work = Sheet(), Chart(), WorkView()
        self._body = Sheet(styles={"overflow-x": "auto", "max-height": "none"})
        self.again = widgets.button(self.param.solve, "primary", visible=False)
        top = heading(self._head, self.again, widgets.segments(self.param["log"]))
        self._table = parts.card(self._body, styles={"flex": "none"})
        self.layout = column(
            tile(top, *self.controls(), self.work, self.chart, height=340, alone=True), self._table
        )

    def controls(self) -> list[Any]:
        return []

    def actions(self, index: int) -> list[Node]:
        return []

    def present(self, measure: str, meaning: str, rows: Sequence[Shown], load: float) -> None:
        self.chart.show(comparison_plot(rows, load, self.log))
        self._head.write(head(f"{measure} against the load", f"{capital(meaning)}."))
        cells = [
            [
                el("span", swatch(r.colour, bool(r.line and r.line.dashed)), r.label),
                r.measure,
                *_numbers(r, against_first(r, rows)),
                self.actions(i),
            ]
            for i, r in enumerate(rows)
        ]
        header = ["Curve", "Measure", f"At load {load:.6g}", "Error", "Against the first", ""]
        self._body.write(table(header, cells, words=2, kind="dense.roomy.folding"))


class PinsView(CurvesView):
    """`act` is called with "Rename", "Open" or "Remove", and the index of the pin."""

    pin = param.Event(label="Pin this model", doc="Keeps the page's model on the plot.")
    example: Any = param.Selector(objects={}, label="Pin an example", doc="The key of an example to pin.")
    one = param.Boolean(doc="Draws the baseline with one server.")
    several = param.Boolean(doc="Draws the baseline with several servers.")
    separate = param.Boolean(doc="Draws the baseline of separate queues.")
    label = param.String(doc="The name of the pin that is being renamed.")

    #: The baselines' names, by their parameters.
    baselines: ClassVar = dict(zip(("one", "several", "separate"), BASELINES, strict=True))

    def __init__(self, act: Callable[[str, int], None]) -> None:
        super().__init__()
        self._act, self._pins = act, 0
        self._name = widgets.entry(
            self.param.label, width=320, max_length=80, visible=False, align="start", margin=(6, 0)
        )
        self._table.append(self._name)

    def controls(self) -> list[Any]:
        self._pin = widgets.button(self.param.pin, "primary")
        self._examples = widgets.menu(self.param.example, "unlabelled", width=190)
        self._hint = Sheet(styles={"flex": "1 1 150px"}, align="center")
        self._boxes = {name: widgets.checkbox(self.param[name]) for name in self.baselines}
        return [widgets.line(self._pin, self._examples, self._hint, *self._boxes.values())]

    def show_pins(self, count: int, full: bool, pinned: bool, baselines: Mapping[str, str]) -> None:
        """`baselines` are the labels of those on offer, by name."""
        self._pins, self._pin.disabled, self._examples.visible = count, full or pinned, not full
        hint = "The plot has no room for more." if full else "Now change the model in the sidebar." * pinned
        same = bool(baselines) and "Same arrivals and load in"
        self._hint.write(el(".row.muted", hint, el("span.gap"), same))
        for key, name in self.baselines.items():
            self._boxes[key].param.update(visible=name in baselines, label=baselines.get(name, name))

    def actions(self, index: int) -> list[Node]:
        return [
            button(word, functools.partial(self._act, word, index - 1), "link", key=f"{word} pin {index}")
            for word in ("Rename", "Open", "Remove")
            if 0 < index <= self._pins
        ]

    def ask_name(self, index: int | None, label: str = "") -> None:
        self.put(label=label)
        self._name.param.update(visible=index is not None, label=f"Name of pin {(index or 0) + 1}")
        if index is not None:
            self._name.focus()
