"""The Check tab: reasons to trust the series that do not come from the series."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, ClassVar

import param
from panel.viewable import Viewable

from psa_explorer.app.state import PageState
from psa_explorer.app.tab import RESULT
from psa_explorer.app.tabs.base import Board, Card, Work, number
from psa_explorer.layouts import check as view
from psa_explorer.layouts import theme
from psa_explorer.layouts.board import column, row, tile
from psa_explorer.layouts.chart import Chart
from psa_explorer.layouts.compare import Line, solved_line
from psa_explorer.layouts.overlay import Overlay
from psa_explorer.layouts.sheet import button, el, entry, head, note, segments, select
from psa_explorer.layouts.words import capital
from psa_explorer.solver.analysis.asymptotics import heavy_traffic, light_traffic
from psa_explorer.solver.analysis.chain_check import ChainCheck, solve_chain
from psa_explorer.solver.analysis.exact_check import beside_exact
from psa_explorer.solver.analysis.laws import needed_measures, residuals
from psa_explorer.solver.analysis.simulation import Interval, simulate
from psa_explorer.solver.base.clock import Progress
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.models import Model
from psa_explorer.solver.results.estimate import Estimate
from psa_explorer.solver.solved import Solved

_EVENTS = {10**5: "100,000", 10**6: "1 million", 10**7: "10 million", 10**8: "100 million"}
_STATES = {2_000: "2,000", 20_000: "20,000", 200_000: "200,000", 2_000_000: "2 million"}
_WHERE = {"here": "at this load", "curve": "along the curve"}


class Laws(Card):
    watches: ClassVar[frozenset[str]] = frozenset({"solved", "load", "stale"})

    def build(self) -> Viewable:
        self.body = self.sheet(fill=True)
        return tile(self.body, grow=1.15, height=220)

    def refresh(self, changed: frozenset[str]) -> None:
        solved, load = self.solved, self.state.load
        caption = (
            "The algorithm imposes none of these. Each must hold to within the stated errors, here at "
            f"load {load:.6g}."
        )
        if not self.state.require(needed_measures(solved.model)):
            return self.body.write(
                head("Conservation laws", caption),
                note("The laws need more measures, which are being solved."),
            )
        self.later(
            lambda progress: residuals(solved, load),
            lambda found: self.body.write(
                head("Conservation laws", caption), el(".scroll", view.laws(found))
            ),
        )


def _asymptotes(solved: Solved, measure: str) -> view.Asymptotes:
    def attempt(find: Callable[[Solved, str], Any]) -> Any:
        try:
            return find(solved, measure)
        except ModelError as error:
            return capital(str(error).partition(": ")[2] or str(error))

    return view.Asymptotes(attempt(light_traffic), attempt(heavy_traffic), solved.stability_limit)


class Methods(Card):
    """The load curve with its asymptotes, and the runs of the other two methods for the page's model."""

    watches: ClassVar[frozenset[str]] = RESULT

    def __init__(self, state: PageState) -> None:
        super().__init__(state)
        self._simulating, self._solving = (
            Work(self, "simulation", self._write),
            Work(self, "direct solution", self._write),
        )
        self._model: Model | None = None
        self.runs: dict[float, dict[str, Interval]] = {}
        self.chains: dict[float, ChainCheck] = {}
        self._series: dict[float, Estimate] = {}
        self._exact: tuple[Estimate, Estimate] | None = None
        self._drawn: tuple[Any, Line, view.Asymptotes] | None = None

    def build(self) -> Viewable:
        self.head, self.body, self.formulas = self.sheet(), self.sheet(fill=True), self.sheet(fill=True)
        self.chart = Chart("load", width=480, name="Checks")
        self.asymptotics = tile(self.formulas, height=220)
        return row(
            tile(self.head, self.chart.figure, grow=1.15, height=380), tile(self.body, height=380), grow=1.75
        )

    def _loads(self) -> list[float]:
        if self.recall("check.where", "here", _WHERE.__contains__) == "here":
            return [self.state.load]
        solved = self.solved
        if solved.model.finite:
            return [0.2, 0.5, 1.0, 2.0, 4.0]
        end = solved.stability_limit if solved.stability_limit < math.inf else solved.load_range[1]
        return [float(f"{share * end:.3g}") for share in (0.1, 0.3, 0.5, 0.7, 0.85)]

    def _each(
        self, work: Work, method: Callable[[float, list[str], Progress], Any], results: dict[float, Any]
    ) -> None:
        """One job for each load, so that points appear as they come and a cancel keeps them."""
        loads, names = (
            self._loads(),
            list(dict.fromkeys([self.state.measure, *self.solved.model.offered_measures()])),
        )

        def start(i: int) -> None:
            def run(progress: Progress) -> Any:
                return method(
                    loads[i],
                    names,
                    lambda part, text: progress((i + part) / len(loads), f"Load {loads[i]:g}. {text}"),
                )

            def done(found: Any) -> None:
                results[loads[i]] = found
                if i + 1 < len(loads):
                    start(i + 1)
                self.redraw()  # even while another tab is open, since Explore shows the points too

            work.start(run, done, at=i / len(loads))

        start(0)

    def simulate(self) -> None:
        try:
            seed = int(number("Seed", self.recall("check.seed", "1"), 0, 1e9, whole=True))
        except ModelError as error:
            return self._simulating.fail(error)
        model, events = self.solved.model, self.recall("check.events", 10**6, _EVENTS.__contains__)

        def run(load: float, names: list[str], progress: Progress) -> dict[str, Interval]:
            return simulate(model, load, names, seed=seed, events=events, progress=progress)

        self._each(self._simulating, run, self.runs)

    def solve_directly(self) -> None:
        model, most = self.solved.model, self.recall("check.states", 200_000, _STATES.__contains__)
        self._each(
            self._solving,
            lambda load, names, progress: solve_chain(model, load, names, most, progress),
            self.chains,
        )

    def clear(self) -> None:
        self._simulating.reset()
        self._solving.reset()
        self.runs, self.chains = {}, {}

    def _wipe(self) -> None:
        self.clear()
        self.redraw()

    def refresh(self, changed: frozenset[str]) -> None:
        state, solved = self.state, self.solved
        if solved.model != self._model:
            self._model = solved.model
            self.clear()
        measure, lens, load, drawn = state.measure, state.lens, state.load, self._drawn
        overlays = view.simulation_overlay(self.runs, measure), view.chain_overlay(self.chains, measure)
        self._lay_over()
        loads, key = (
            [at for at in {*self.runs, *self.chains} if at < solved.model.unstable_from],
            (solved, measure, lens),
        )

        def work(progress: Progress) -> tuple[tuple[Any, Line, view.Asymptotes], dict[float, Estimate], Any]:
            series = {at: solved.estimate(measure, at, lens) for at in loads}
            exact = beside_exact(solved, [measure], load).get(measure)
            if drawn and drawn[0] == key:
                return drawn, series, exact
            return (
                (
                    key,
                    solved_line("answer", theme.BLUE, solved, measure, lens),
                    _asymptotes(solved, measure),
                ),
                series,
                exact,
            )

        self.later(work, lambda found: self._show(*found, overlays, load))
        self._write()

    def _lay_over(self) -> None:
        """For every measure of the runs, so that Explore has the points whichever it shows."""
        names = {name for run in self.runs.values() for name in run}
        names |= {name for chain in self.chains.values() for name in chain.values}
        wanted = {f"simulation {name}": view.simulation_overlay(self.runs, name) for name in names}
        wanted |= {f"direct {name}": view.chain_overlay(self.chains, name) for name in names}
        with param.parameterized.batch_call_watchers(self.state):
            for key in [*wanted, *self.state.overlays]:
                if self.state.overlays.get(key) != wanted.get(key):
                    self.state.lay_over(key, wanted.get(key))

    def _show(
        self,
        drawn: tuple[Any, Line, view.Asymptotes],
        series: dict[float, Estimate],
        exact: tuple[Estimate, Estimate] | None,
        overlays: tuple[Overlay | None, ...],
        load: float,
    ) -> None:
        self._drawn, self._series, self._exact = drawn, series, exact
        (_, measure, _), line, asymptotes = drawn
        self.chart.label(y=measure)
        view.draw(self.chart, line, asymptotes, overlays, load)
        self.head.write(
            head(f"{measure} by three methods", "The points also appear on the load curve in Explore.")
        )
        self.formulas.write(
            head("Asymptotes", "Read from the coefficients, and dashed in the plot."),
            el(".scroll.stack", asymptotes.words(measure)),
        )
        self._write()

    def _write(self) -> None:
        keep, state = self.keep, self.state
        where = segments(
            "Where", _WHERE, self.recall("check.where", "here", _WHERE.__contains__), keep("check.where")
        )
        measure = self._drawn[0][1] if self._drawn else state.measure
        wipe = button("Clear", self._wipe, "link", disabled=not (self.runs or self.chains))
        self.body.write(
            head("Other methods", "", where),
            el(
                ".row.method",
                button("Simulate", self.simulate, "primary"),
                select(
                    "events",
                    _EVENTS,
                    self.recall("check.events", 10**6, _EVENTS.__contains__),
                    keep("check.events"),
                ),
                entry("seed", self.recall("check.seed", "1"), lambda text: keep("check.seed")(text[:20])),
            ),
            self._simulating.status(),
            el(
                ".row.method",
                button("Solve directly", self.solve_directly, "primary"),
                select(
                    "states",
                    _STATES,
                    self.recall("check.states", 200_000, _STATES.__contains__),
                    keep("check.states"),
                ),
                el("span.gap"),
                wipe,
            ),
            self._solving.status(),
            el(
                ".scroll",
                view.comparison(self._series, self.runs, self.chains, measure, state.load, self._exact),
            ),
        )


class CheckTab(Board):
    def build(self) -> Viewable:
        self.methods, self.laws = Methods(self.state), Laws(self.state)
        self.shown = [self.methods, self.laws]
        top = self.methods.build()
        return column(top, row(self.laws.build(), self.methods.asymptotics))

    def table(self) -> tuple[list[str], list[list[Any]]]:
        methods, rows = self.methods, []
        for load, run in methods.runs.items():
            rows += [
                ["simulation", load, name, found.value, found.half_width, None] for name, found in run.items()
            ]
        for load, chain in methods.chains.items():
            rows += [
                ["direct", load, name, value, None, chain.lost_mass]
                for name, value in chain.values.items()
                if chain.converged
            ]
        return ["method", "load", "measure", "value", "half-width", "lost mass"], rows
