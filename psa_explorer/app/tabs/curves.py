"""The page's model beside others, and beside the baselines."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import panel as pn
from panel.viewable import Viewable

from psa_explorer.app.state import PageState, request_for
from psa_explorer.app.tabs.base import Card, Work
from psa_explorer.layouts import compare as view
from psa_explorer.layouts import parts
from psa_explorer.layouts.board import column, tile
from psa_explorer.layouts.chart import Chart
from psa_explorer.layouts.sheet import button, el, head, segments, swatch, table
from psa_explorer.layouts.words import capital, with_error
from psa_explorer.lessons import Rival
from psa_explorer.solver.analysis.baselines import Baseline
from psa_explorer.solver.base.clock import Progress
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.models import Model
from psa_explorer.solver.results.estimate import Estimate
from psa_explorer.solver.results.evaluation import Lens
from psa_explorer.solver.solved import Solved


@dataclass(frozen=True)
class Shown:
    """A row of the table: a curve with its value at the page's load, or why there is none."""

    label: str
    colour: str
    measure: str
    line: view.Line | None = None
    here: Estimate | None = None
    why: str = ""


class Curves(Card):
    """Draws `rivals` and `baselines`, which a lesson sets and the user's pins override."""

    def __init__(self, state: PageState) -> None:
        super().__init__(state)
        self.rivals: Sequence[Rival] = ()
        self.baselines: Sequence[str] = ()
        self.rows: list[Shown] = []
        self._work = Work(self, "pins", self._write)
        self._asked: list[tuple[Model, str]] = []
        self._results: list[tuple[tuple[Model, str], Solved | str]] = []
        self._lines: dict[tuple[Solved, str, Lens], view.Line] = {}
        self._charts: dict[bool, Chart] = {}
        self._width = 560

    def build(self) -> Viewable:
        self.head, self.body = self.sheet(), self.sheet()
        self.pane = pn.pane.Bokeh(self.chart.figure, sizing_mode="stretch_both", margin=0)
        return column(
            tile(self.head, self.pane, height=340, alone=True), parts.card(self.body, styles={"flex": "none"})
        )

    @property
    def chart(self) -> Chart:
        log = self.recall("compare.log", False)
        if log not in self._charts:
            self._charts[log] = Chart("load", log=log, width=self._width, name="Comparison")
        return self._charts[log]

    def own_label(self) -> str:
        return self.solved.model.name or "This model"

    def _wanted(self) -> list[tuple[Model, str]]:
        return [
            (rival.model or self.solved.model, rival.measure or self.state.measure) for rival in self.rivals
        ]

    def _result(self, model: Model, measure: str) -> Solved | str | None:
        try:
            model.measure(measure)
        except ModelError:
            return f"has no {measure}"
        known = [self.solved, *(found for _, found in self._results if isinstance(found, Solved))]
        solved = next((each for each in known if each.model == model and each.stores(measure)), None)
        return solved or next((found for key, found in self._results if key == (model, measure)), None)

    def refresh(self, changed: frozenset[str]) -> None:
        wanted = self._wanted()
        self._results = [
            (key, found) for key, found in self._results if any(key[0] == model for model, _ in wanted)
        ]
        missing = [key for key in wanted if self._result(*key) is None]
        if missing != self._asked:
            self._asked = missing
            self._work.reset()
            if missing:
                self._solve(*missing[0])
        self._read(wanted)

    def _solve(self, model: Model, measure: str) -> None:
        request, cache = request_for(model), self.state.cache
        if measure not in model.offered_measures():
            request = replace(request, measures=(*model.default_measures(), measure))

        def work(progress: Progress) -> Solved | str:
            try:
                return cache.solve(model, request, progress)
            except ModelError as error:
                return str(error)

        def done(found: Solved | str) -> None:
            self._results.append(((model, measure), found))
            self.redraw()

        self._work.start(work, done)

    def _read(self, wanted: list[tuple[Model, str]]) -> None:
        state, solved, load, old = self.state, self.solved, self.state.load, self._lines
        sources: list[tuple[str, str, Solved | str | None, Lens]] = [
            (self.own_label(), state.measure, solved, state.lens)
        ]
        sources += [
            (r.label, key[1], self._result(*key), Lens()) for r, key in zip(self.rivals, wanted, strict=True)
        ]
        baselines = dict.fromkeys(Baseline.named(name, solved.model) for name in self.baselines)
        measure, lines = state.measure, {}

        def work(progress: Progress) -> list[Shown]:
            rows = []
            for colour, (label, name, found, lens) in zip(view.COLOURS, sources, strict=False):
                progress(0.0, "")
                if not isinstance(found, Solved):
                    rows.append(Shown(label, colour, name, why=found or "not solved yet"))
                    continue
                lines[found, name, lens] = old.get((found, name, lens)) or view.solved_line(
                    label, colour, found, name, lens
                )
                line = replace(lines[found, name, lens], label=label, colour=colour)
                here = (
                    found.estimate(name, load, lens)
                    if load < min(found.stability_limit, found.model.unstable_from) * (1 - 1e-9)
                    else None
                )
                rows.append(Shown(label, colour, name, line, here, "" if here else "unstable at this load"))
            return rows + [_baseline(solved.model, measure, each, load) for each in baselines]

        def show(rows: list[Shown]) -> None:
            self.rows, self._lines, chart = rows, lines, self.chart
            if self.pane.object is not chart.figure:
                self.pane.object = chart.figure
            chart.label(y=", ".join(dict.fromkeys(row.measure for row in rows if row.line)))
            drawn = [row for row in rows if row.line]
            view.draw(chart, [row.line for row in drawn if row.line], [row.here for row in drawn], load)
            self._write()

        self.later(work, show)

    def _again(self) -> None:
        self._asked = []
        self.redraw()

    def controls(self) -> list[Any]:
        return []

    def name_cell(self, index: int, row: Shown) -> Any:
        return el("span", swatch(row.colour), row.label)

    def actions(self, index: int, row: Shown) -> Any:
        return ""

    def _write(self) -> None:
        measure = self.solved.model.measure(self.state.measure)
        scales = segments(
            "Scale",
            {False: "linear", True: "log"},
            self.recall("compare.log", False),
            self.keep("compare.log"),
        )
        stopped = bool(self._asked) and self._work.progress is None
        controls = [*self.controls(), stopped and button("Solve the rest", self._again, "primary")]
        title = head(f"{measure.name} against the load", f"{capital(measure.meaning)}.", scales)
        self.head.write(title, any(controls) and el(".row", controls), self._work.status())
        own = self.rows[0].here if self.rows else None
        rows = [
            [self.name_cell(i, row), row.measure, *_numbers(row, own if i else None), self.actions(i, row)]
            for i, row in enumerate(self.rows)
        ]
        header = ["Curve", "Measure", f"At load {self.state.load:.6g}", "Error", "Against the first", ""]
        self.body.write(table(header, rows, words=2, kind="dense.roomy"))


def _baseline(model: Model, measure: str, baseline: Baseline, load: float) -> Shown:
    line, name = view.baseline_line(model, measure, baseline), baseline.counterpart(model, measure)
    if name is None:
        return Shown(line.label, line.colour, "", why=f"it has no {measure}; try E[L]")
    value = float(baseline.values(model, measure, np.array([load]))[0])
    here = Estimate(value, 0.0, "converged") if load < 1 else None
    return Shown(line.label, line.colour, name, line, here, "" if here else "unstable at this load")


def _numbers(row: Shown, own: Estimate | None) -> list[Any]:
    here = row.here
    if here is None or here.error is None:
        return [el("td.muted", row.why or "unreliable at this load", colspan=3, style="text-align: right")]
    (text, error), change = with_error(here, 8), ""
    if own and own.error is not None and abs(own.value) > 10 * own.error:
        gap, doubt = here.value - own.value, here.error + own.error + 1e-13 * abs(own.value)
        places = 2 if abs(gap) > 200 * doubt else 1 if abs(gap) > 20 * doubt else 0
        percent = float(f"{100 * gap / abs(own.value):.{places}e}")
        change = (
            "the same"
            if abs(gap) <= 2 * doubt
            else f"{percent:+g}%".replace("-", "−", 1 if percent < 0 else 0)
        )
    return [text, error if here.error else "closed form", change]
