"""The Check tab: reasons to trust the series that do not come from the series."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import param
from panel.viewable import Viewable

from psa_explorer.app.state import PageState
from psa_explorer.app.tabs import check_tables
from psa_explorer.app.tabs.base import Board, Card, Work
from psa_explorer.app.tabs.typed import number
from psa_explorer.export.tables import Table
from psa_explorer.layouts import theme
from psa_explorer.layouts.board import column, row
from psa_explorer.layouts.tabs import check as view
from psa_explorer.layouts.tabs.compare import LoadCurve, solved_line
from psa_explorer.layouts.words import capital, subject
from psa_explorer.solver.analysis.asymptotics import heavy_traffic, light_traffic
from psa_explorer.solver.analysis.chain_check import ChainCheck, solve_chain
from psa_explorer.solver.analysis.exact_check import beside_exact
from psa_explorer.solver.analysis.laws import Residual, needed_measures, residuals
from psa_explorer.solver.analysis.simulation import Interval, simulate
from psa_explorer.solver.base.clock import Progress
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.models import Model
from psa_explorer.solver.results.estimate import Estimate
from psa_explorer.solver.results.evaluation import Summation
from psa_explorer.solver.solved import Solved


class Laws(Card[view.LawsView]):
    watches: ClassVar[frozenset[str]] = frozenset({"solved", "load", "stale"})

    def __init__(self, state: PageState) -> None:
        super().__init__(state, view.LawsView())
        self._found: Sequence[Residual] | None = None

    def update(self, changed: frozenset[str]) -> None:
        solved, load = self.solved, self.state.load

        def show(found: Sequence[Residual] | None) -> None:
            self._found = found
            self.view.present(load, found)

        if not self.state.require(needed_measures(solved.model)):
            return show(None)
        self.later(lambda progress: residuals(solved, load), show, "laws")

    def subject(self) -> str:
        return subject(self.basis.solved.model, load=self.basis.load)

    def tables(self) -> Mapping[str, Table]:
        return {"Conservation laws": check_tables.laws(self._found or (), self.basis.load)}


def _asymptotes(solved: Solved, measure: str) -> view.Asymptotes:
    def attempt(find: Callable[[Solved, str], Any]) -> Any:
        try:
            return find(solved, measure)
        except ModelError as error:
            return capital(str(error).partition(": ")[2] or str(error))

    return view.Asymptotes(attempt(light_traffic), attempt(heavy_traffic), solved.stability_limit)


class _Drawn(NamedTuple):
    """The load curve and its asymptotes. They do not depend on the load, so they are kept while that slider moves."""

    of: tuple[Solved, str, Summation]
    line: LoadCurve
    asymptotes: view.Asymptotes


class Methods(Card[view.MethodsView]):
    """The load curve with its asymptotes, and the runs of the other two methods for the page's model."""

    kept: ClassVar = {name: f"check.{name}" for name in ("where", "events", "seed", "states")}

    def __init__(self, state: PageState) -> None:
        super().__init__(state, view.MethodsView())
        self._simulating, self._solving = Work(state, self.view.simulating), Work(state, self.view.solving)
        self.on("simulate", self.simulate)
        self.on("solve", self.solve_directly)
        self.on("clear", self._wipe)
        self._model: Model | None = None
        self.runs: dict[float, dict[str, Interval]] = {}
        self.chains: dict[float, ChainCheck] = {}
        self._series: dict[float, Estimate] = {}
        self._exact: tuple[Estimate, Estimate] | None = None
        self._drawn: _Drawn | None = None

    def _loads(self) -> list[float]:
        if self.view.where == "here":
            return [self.state.load]
        solved = self.solved
        if solved.model.finite:
            return [0.2, 0.5, 1.0, 2.0, 4.0]
        end = solved.stability_limit if solved.stability_limit < math.inf else solved.load_range[1]
        return [float(f"{share * end:.3g}") for share in (0.1, 0.3, 0.5, 0.7, 0.85)]

    def _each(
        self, work: Work, method: Callable[[float, list[str], Progress], Any], results: dict[float, Any]
    ) -> None:
        """Runs one job for each load, so that the points appear one by one, and Cancel keeps those that are done."""
        loads = self._loads()
        names = list(dict.fromkeys([self.state.measure, *self.solved.model.offered_measures()]))

        def start(i: int) -> None:
            def run(progress: Progress) -> Any:
                def report(part: float, text: str) -> None:
                    progress((i + part) / len(loads), f"Load {loads[i]:g}. {text}")

                return method(loads[i], names, report)

            def done(found: Any) -> None:
                results[loads[i]] = found
                if i + 1 < len(loads):
                    start(i + 1)
                self.redraw()  # even while another tab is open, since Explore shows the points too

            work.start(run, done, at=i / len(loads))

        start(0)

    def simulate(self) -> None:
        try:
            seed = int(number("Seed", self.view.seed, 0, 1e9, whole=True))
        except ModelError as error:
            return self._simulating.fail(error)
        model, events = self.solved.model, self.view.events

        def run(load: float, names: list[str], progress: Progress) -> dict[str, Interval]:
            return simulate(model, load, names, seed=seed, events=events, progress=progress)

        self._each(self._simulating, run, self.runs)

    def solve_directly(self) -> None:
        model, most = self.solved.model, self.view.states

        def run(load: float, names: list[str], progress: Progress) -> ChainCheck:
            return solve_chain(model, load, names, most, progress)

        self._each(self._solving, run, self.chains)

    def clear(self) -> None:
        self._simulating.reset()
        self._solving.reset()
        self.runs, self.chains = {}, {}

    def _wipe(self) -> None:
        self.clear()
        self.redraw()

    def update(self, changed: frozenset[str]) -> None:
        state, solved = self.state, self.solved
        if solved.model != self._model:
            self._model = solved.model
            self.clear()
        measure, summation, load, drawn = state.measure, state.summation, state.load, self._drawn
        overlays = view.simulation_overlay(self.runs, measure), view.chain_overlay(self.chains, measure)
        self._lay_over()
        loads = [at for at in {*self.runs, *self.chains} if at < solved.model.unstable_from]

        def work(progress: Progress) -> tuple[_Drawn, dict[float, Estimate], Any]:
            series = {at: solved.estimate(measure, at, summation) for at in loads}
            exact = beside_exact(solved, [measure], load).get(measure)
            if drawn and drawn.of == (solved, measure, summation):
                return drawn, series, exact
            line = solved_line("answer", theme.BLUE, solved, measure, summation)
            return _Drawn((solved, measure, summation), line, _asymptotes(solved, measure)), series, exact

        def show(found: tuple[_Drawn, dict[float, Estimate], Any]) -> None:
            self._drawn, self._series, self._exact = found
            _, line, asymptotes = self._drawn
            plot = view.checks_plot(measure, line, asymptotes, overlays, load)
            self.view.present(measure, plot, asymptotes)
            self._write()

        self.later(work, show)
        self._write()

    def _lay_over(self) -> None:
        """Gives the page the points of every measure, so that Explore can show them whichever measure is chosen."""
        names = {name for run in self.runs.values() for name in run}
        names |= {name for chain in self.chains.values() for name in chain.values}
        wanted = {f"simulation {name}": view.simulation_overlay(self.runs, name) for name in names}
        wanted |= {f"direct {name}": view.chain_overlay(self.chains, name) for name in names}
        with param.parameterized.batch_call_watchers(self.state):
            for key in [*wanted, *self.state.overlays]:
                if self.state.overlays.get(key) != wanted.get(key):
                    self.state.lay_over(key, wanted.get(key))

    def _comparisons(self) -> list[view.Comparison]:
        _, measure, load = self.basis
        return view.comparisons(self._series, self.runs, self.chains, measure, load, self._exact)

    def _write(self) -> None:
        self.view.wipe.disabled = not (self.runs or self.chains)
        self.view.tabulate(self._comparisons())

    def subject(self) -> str:
        return subject(self.basis.solved.model, self.basis.measure)

    def tables(self) -> Mapping[str, Table]:
        return {
            "Other methods": check_tables.comparisons(self._comparisons(), self.basis.measure),
            "All measures of the runs": check_tables.runs(self.runs, self.chains),
        }


class CheckTab(Board):
    def build(self) -> Viewable:
        self.methods, self.laws = Methods(self.state), Laws(self.state)
        self.shown = [self.methods, self.laws]
        top = self.methods.build()
        return column(top, row(self.laws.build(), self.methods.view.asymptotics))
