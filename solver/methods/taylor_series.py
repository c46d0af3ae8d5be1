"""For a finite model: the series at 0, and Taylor series round further points (Evdokimova et al. 2017)."""

import math
from functools import cached_property
from typing import Self

import numpy as np

from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.base.clock import Clock
from psa_explorer.solver.base.errors import NoSeries
from psa_explorer.solver.base.recent import Recent
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.engine.chain import SearchedChain
from psa_explorer.solver.engine.expansion import Expansion
from psa_explorer.solver.engine.reuse import search_for
from psa_explorer.solver.engine.search import Search
from psa_explorer.solver.family.model import Model
from psa_explorer.solver.measures.formula import Measure
from psa_explorer.solver.methods.builder import SeriesBuilder
from psa_explorer.solver.methods.goals import Goal, Stop
from psa_explorer.solver.methods.method import Methods, SeriesMethod
from psa_explorer.solver.methods.problem import Problem
from psa_explorer.solver.results.table import Table
from psa_explorer.solver.results.values import Values, usable_errors

_CURVE_LOADS = 100
_TERMS_AT_ZERO, _TERMS_AT_A_POINT = 40, 30
# On a larger chain, a few loads are quicker solved one by one than reached from 0.
_QUICK_STATES = 200_000
_NEIGHBOURS = 3


class TaylorSeries(SeriesMethod):
    """The first expansion is the one at 0."""

    free_G = False
    curve_caption = "Each load uses the expansion with the least error. Click to choose one."

    @classmethod
    def suits(cls, model: Model, request: Request) -> bool:
        return model.finite

    @classmethod
    def run(cls, problem: Problem, earlier: Methods | None = None) -> Self:
        return cls(problem.model, problem.stability_limit, *cls._expansions(problem))

    @classmethod
    def _expansions(cls, problem: Problem) -> tuple[list[Expansion], Stop]:
        # SciPy's sparse solvers are slow to import, and most solves do without them.
        from psa_explorer.solver.balance.generator import Generator
        from psa_explorer.solver.methods.taylor_points import Expander, place

        model, request, clock = problem.model, problem.request, problem.clock
        scale = model.finite_scale
        if problem.needs_no_series:
            clock = clock.within((problem.series_deadline - clock.elapsed) / 2)
        search = _all_states(model, clock)
        if not search.complete:  # only the series at 0 is within reach
            builder = problem.builder(scale, search)
            expansion, stop = builder.run([problem.goal(problem.loads, problem.series_deadline)])
            return [expansion], stop if stop != "digits" else "time" if clock.cut_short else "memory"
        found = [_series_at_zero(problem, search, clock)]
        cls._show(problem, found)
        expander = Expander(model, Generator(search, search.size), problem.tallies, request, clock)
        del search
        if request.points is None:
            curve = np.geomspace(
                *cls.curve_range(model, math.inf), _CURVE_LOADS if request.whole_curve else 0
            )
            stop = place(
                expander, found, problem.measures, problem.loads, curve, lambda: cls._show(problem, found)
            )
            problem.clock.cut_short |= clock.cut_short
            return found, stop
        centres = model.variable.x(np.array(request.points), scale).tolist()
        found += [
            expander.expand(centre, request.terms or _TERMS_AT_A_POINT, plain=True) for centre in centres
        ]
        return found, "time" if clock.left < 0 else "terms"

    @classmethod
    def printed_scale(cls, problem: Problem) -> float:
        return problem.model.finite_scale

    @classmethod
    def curve_range(cls, model: Model, stability_limit: float) -> tuple[float, float]:
        return min(0.1, model.load), max(5.0, model.load)

    def values(self, measure: Measure, loads: Floats) -> Values:
        return self._answer(measure, loads)[0]

    def chosen(self, measure: Measure, loads: Floats) -> Ints:
        return self._answer(measure, loads)[1]

    @cached_property
    def _known(self) -> Recent[tuple[Values, Ints]]:
        """A view asks for the table of the value that it has just asked for."""
        return Recent(2)

    def _answer(self, measure: Measure, loads: Floats) -> tuple[Values, Ints]:
        return self._known.get((measure.name, loads.tobytes()), lambda: self._least_error(measure, loads))

    def _least_error(self, measure: Measure, loads: Floats) -> tuple[Values, Ints]:
        """The best of the series at 0 and the nearest others, and which of them that is."""
        evaluators, each_load = self.evaluators, np.arange(len(loads))
        away = [
            abs(each.thetas(loads)) if each.expansion.mapping.centre else loads + 1e9 for each in evaluators
        ]
        near, found = np.argsort(away, axis=0), np.full((4, len(evaluators), len(loads)), np.inf)
        for i, evaluator in enumerate(evaluators):
            tried = (near[:_NEIGHBOURS] == i).any(axis=0) | (not evaluator.expansion.mapping.centre)
            if tried.any():
                found[:, i, tried] = evaluator.best(measure, loads[tried])
        errors = usable_errors(found)
        chosen = np.where(np.isfinite(errors.min(axis=0)), errors.argmin(axis=0), near[0])
        values, truncation, rounding, columns = found[:, chosen, each_load]
        with np.errstate(invalid="ignore"):
            # Where the nearest expansion contradicts the chosen one, both claims cannot hold.
            apart, room = abs(found[0, near[0], each_load] - values), errors[near[0], each_load]
            truncation = np.where(apart > room + truncation + rounding, apart + room, truncation)
        return Values(values, truncation, rounding, columns), chosen

    def caption(self, table: Table) -> str:
        centre = self.model.variable.load_at(table.mapping.centre, table.scale)
        if math.isclose(centre, table.load):
            return "This load is an expansion point: the first term is already the answer."
        where = f"load {centre:.3g}" if math.isfinite(centre) else "overload"
        return f"The expansion round {where}, which serves this load best."


def _all_states(model: Model, clock: Clock) -> Search:
    """The search is left incomplete if the whole chain would not fit in memory."""
    search = search_for(model.rule(model.finite_scale))
    search.extend(10**6, clock.until(), 2000)
    chain, smallest = SearchedChain(search), model.capacities.min()
    # Up to the smallest capacity the chain grows as if it had none.
    least = max(model.fewest_states(), chain.states(int(smallest)) / 2 if smallest < math.inf else 0)
    if search.complete or least <= chain.most_solved_whole():
        clock.text = "Finding the states"
        search.extend(10**6, clock.until(), chain.most_solved_whole())
    return search


def _series_at_zero(problem: Problem, search: Search, clock: Clock) -> Expansion:
    model, request = problem.model, problem.request
    G = 0.0 if request.points and request.G is None else request.G
    terms = request.terms or _TERMS_AT_ZERO
    if search.size > _QUICK_STATES and not (request.terms or request.whole_curve or request.points):
        terms = int(np.clip(np.searchsorted(search.level_end, _QUICK_STATES) - 1, 1, terms))
    try:
        builder = SeriesBuilder(model, model.finite_scale, problem.tallies, clock, terms, G, search)
        return builder.run([Goal(clock.elapsed + clock.left / 4)])[0]
    except NoSeries:  # the series round the other points need none at 0
        return problem.blank_expansion()
