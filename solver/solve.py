"""Solve a model to the digits asked for, within the time allowed."""

import dataclasses
import math

import numpy as np

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.base.clock import Clock, Progress
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.base.limits import limits
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.engine.chain import SearchedChain
from psa_explorer.solver.engine.expansion import Expansion
from psa_explorer.solver.engine.reuse import search_for
from psa_explorer.solver.methods.builder import Goal, Growth, Stop
from psa_explorer.solver.methods.goals import goal, shortfalls
from psa_explorer.solver.methods.stability import estimate_limit
from psa_explorer.solver.models import Model, Network
from psa_explorer.solver.results.chain_solution import Cut
from psa_explorer.solver.results.evaluation import Lens
from psa_explorer.solver.solved import Solved, Table, check_stable, curve_range
from psa_explorer.solver.summation.interpolation import nodes_between

__all__ = ["Request", "series", "solve"]

# Once the loads asked for are done, an infinite model's curve gets until this time, or this many terms.
_CURVE_SECONDS, _CURVE_TERMS = 1.5, 160
_CHEAP_STATES = 5000
_NODES = 17
_FINITE_GRID = 100
_MACLAURIN_TERMS, _QUICK_STATES = 40, 200_000


class _Solve:
    def __init__(self, model: Model, request: Request, progress: Progress | None) -> None:
        self.model, self.request = model, request
        self.clock = Clock(min(request.max_seconds, limits().seconds), progress)
        self.measures = [model.measure(name) for name in request.measures or model.default_measures()]
        stored = self.measures + [model.measure(name) for name in model.offered_measures()]
        self.tallies = {tally for measure in stored for tally in measure.tallies}
        self.loads = np.unique(request.loads or [model.load])
        if request.points and not model.finite:
            raise ModelError(
                "points: only a finite model has expansion points. Remove them, or add capacities.", "points"
            )
        self.limit = self._limit()
        # Where the solver has a free hand and the chain is flat, a truncated chain can stand in for the series.
        free = request.terms is None and request.G is None and not model.finite
        self._can_cut = free and model.rule(self.loads[0]).dimensions <= 2
        self._series_seconds = self.clock.seconds * (0.6 if self._can_cut else 1)

    def _limit(self) -> float:
        model, key = self.model, "load" if self.request.loads else self.model.load_key
        limit = model.limit
        check_stable(model, limit or math.inf, self.loads[-1], key)
        if model.limit_needs_checking and not model.finite:
            found, error = estimate_limit(model, self.clock, self.clock.seconds / 3)
            if limit is not None and found + 3 * error < limit * (1 - 1e-4):
                problem = f"the coefficients show that stability ends near load {found:.5g}, not {limit:g}."
                raise ModelError(f"stability_limit: {problem} Lower it, or leave it out.", "stability_limit")
            limit = limit or found
            check_stable(model, limit, self.loads[-1], key)
        assert limit is not None
        return limit

    def _goal(self, loads: Floats, deadline: float) -> Goal:
        return goal(self.model, self.limit, self.measures, loads, self.request.digits, deadline)

    def _growth(self, scale: float) -> Growth:
        return Growth(self.model, scale, self.tallies, self.clock, self.request.terms, self.request.G)

    def in_load(self) -> tuple[list[Expansion], Stop]:
        low, high = curve_range(self.model, self.limit)
        goals = [self._goal(self.loads, self._series_seconds)]
        if self.request.whole_curve:
            loads = np.append(self.loads, low + (high - low) * np.array([0.1, 0.5, 0.8, 0.92, 1]))
            goals.append(self._goal(loads, min(_CURVE_SECONDS, self.clock.seconds)))
            goals[-1].most_terms = _CURVE_TERMS
            # The tails of distributions need more terms than the means do, and a small chain can spare them.
            cheap = Goal(
                lambda found: 2.0 * (found.states < _CHEAP_STATES), goals[-1].deadline, 0, _CURVE_TERMS
            )
            goals.append(cheap)
        # Where there is no limit, or it is far away, the loads of interest set the scale.
        expansion, stop = self._growth(
            self.limit if self.limit < math.inf else max(high, self.loads[-1])
        ).run(goals)
        return [expansion], stop

    def in_gamma(self) -> tuple[list[Expansion], Stop]:
        """One series for each load. Higher loads take longer, so they come last and inherit the spare time."""
        clock, loads, nodes = self.clock, self.loads.tolist(), []
        if self.request.whole_curve or len(loads) > 2 * _NODES:
            low, high = (
                curve_range(self.model, self.limit) if self.request.whole_curve else (loads[0], loads[-1])
            )
            nodes = nodes_between(min(low, loads[0]), max(high, loads[-1]), _NODES, loads[-1]).tolist()
            loads = loads[-1:] if len(loads) > 2 * _NODES else loads
            nodes = [node for node in nodes if min(abs(node - load) for load in loads) > 1e-4]
        found: list[Expansion] = []
        stops: list[Stop] = []
        for batch, end in ((loads, self._series_seconds / (1 + bool(nodes))), (nodes, self._series_seconds)):
            for i, load in enumerate(batch):
                deadline = clock.elapsed + (end - clock.elapsed) / (len(batch) - i)
                clock.fraction = len(found) / (len(loads) + len(nodes))
                expansion, stop = self._growth(load).run([self._goal(np.array([load]), deadline)])
                found.append(expansion)
                stops.append(stop)
        return found, next((stop for stop in stops if stop != "digits"), "digits")

    def cuts(self, solved: Solved) -> tuple[Cut, ...]:
        """Solve the truncated chain where the series falls short: at the loads asked for, then along the curve."""
        if not self._can_cut:
            return ()

        def short(loads: Floats, digits: int) -> list[float]:
            worst = np.max(
                [shortfalls(solved.best(measure, loads), digits) for measure in self.measures], axis=0
            )
            return [float(load) for load in loads[worst > 1]]

        digits, asked = self.request.digits, self.loads
        if solved.kind == "gamma":
            asked = np.array([expansion.scale for expansion in solved.expansions])
        wanted = short(asked, digits) if solved.stop != "digits" else []
        along: list[float] = []
        if self.request.whole_curve and solved.kind == "load":
            low, high = solved.load_range
            if short(np.array([0.5, 0.9]) * high, min(digits, 3)):
                along = nodes_between(low, 0.96 * high, _NODES, self.loads[-1]).tolist()
        if not wanted and not along:
            return ()
        from psa_explorer.solver.methods.truncated_chain import cut_at  # see `finite`

        found: dict[float, Cut] = {}
        onset = max(self.model.onset, *(measure.onset for measure in self.measures))
        for loads in (wanted, along):
            clock = self.clock if loads is wanted else self.clock.within(2 * _CURVE_SECONDS)
            for load in loads:
                if load not in found and clock.left > 0:
                    if cut := cut_at(self.model, load, self.tallies, digits, onset, clock):
                        found[load] = cut
        return tuple(found.values())

    def finite(self) -> tuple[list[Expansion], Stop]:
        # SciPy's sparse solvers are slow to import, and only finite models need them.
        from psa_explorer.solver.balance.generator import Generator
        from psa_explorer.solver.methods.taylor import Expander, place

        model, request, clock, scale = self.model, self.request, self.clock, self.model.finite_scale
        curve = np.geomspace(*curve_range(model, self.limit), _FINITE_GRID if request.whole_curve else 0)
        search = search_for(model.rule(scale))
        search.extend(10**6, clock.tick, 2000)
        chain, smallest = SearchedChain(search), model.capacities.min()
        # Up to the smallest capacity the chain grows as if it had none.
        least = max(model.fewest_states(), chain.states(int(smallest)) / 2 if smallest < math.inf else 0)
        if search.complete or least <= chain.most_solved_whole():
            clock.text = "Finding the states"
            search.extend(10**6, clock.tick, chain.most_solved_whole())
        if not search.complete:  # only the series at 0 is within reach
            growth = Growth(model, scale, self.tallies, clock, request.terms, request.G, search)
            expansion, stop = growth.run([self._goal(self.loads, clock.seconds)])
            return [expansion], "memory" if stop == "digits" else stop
        G = 0.0 if request.points and request.G is None else request.G
        terms = request.terms or _MACLAURIN_TERMS
        if search.size > _QUICK_STATES and not (request.terms or request.whole_curve or request.points):
            # On a large chain, a few loads are quicker solved one by one than reached from 0.
            terms = int(np.clip(np.searchsorted(search.level_end, _QUICK_STATES) - 1, 1, terms))
        growth = Growth(model, scale, self.tallies, clock, terms, G, search)
        found = [growth.run([Goal(lambda _: 0, clock.seconds / 4)])[0]]
        del growth
        expander = Expander(model, Generator(search, search.size), self.tallies, request, clock)
        del search, chain
        if request.points is None:
            return found, place(expander, found, self.measures, self.loads, curve)
        centres = model.x(np.array(request.points), scale).tolist()
        found += [expander.expand(centre, request.terms or 30, plain=True) for centre in centres]
        return found, "time" if clock.left < 0 else "terms"


def solve(model: Model, request: Request = Request(), progress: Progress | None = None) -> Solved:  # noqa: B008
    work = _Solve(model, request, progress)
    work.clock.tick()
    method = work.finite if model.finite else work.in_gamma if model.variable == "gamma" else work.in_load
    expansions, stop = method()
    solved = Solved(model, tuple(expansions), request.digits, work.clock.elapsed, work.limit, stop)
    cuts = work.cuts(solved)
    return dataclasses.replace(solved, cuts=cuts, seconds=work.clock.elapsed) if cuts else solved


def series(
    model: Model, measure: str, load: float | None, terms: int, G: float, variable: str | None = None,
    progress: Progress | None = None,
) -> Table:  # fmt: skip
    """The series at x = 0 with exactly these terms and this G, as the papers print it.

    A network's is in γ unless `variable` is "load". A finite model's has C = 1/G, or is the plain series if G = 0.
    """
    if isinstance(model, Network) and variable != "load":
        model = model.in_gamma()
    elif variable not in (None, model.variable):
        raise ModelError(
            f"variable: this model has no series in the {variable}. Leave the option out.", "variable"
        )
    request = Request(
        terms=terms,
        G=G,
        max_seconds=limits().seconds,
        loads=None if load is None else (load,),
        measures=(measure,),
    )
    work = _Solve(model, request, progress)
    load = float(work.loads[0])
    scale = model.finite_scale if model.finite else load if model.variable == "gamma" else work.limit
    extra = 0  # a waiting time is a moment over a power of the load, and each power costs a term
    while True:
        growth = Growth(
            model, scale if scale < math.inf else 1.0, work.measures[0].tallies, work.clock, terms + extra, G
        )
        expansion, stop = growth.run([Goal(lambda _: 0, work.clock.seconds)])
        if expansion.terms < terms + extra:
            cause = "the coefficients overflow" if stop == "rounding" else f"the {stop} ran out"
            raise ModelError(
                f"terms: {cause} after {expansion.terms} terms. Use fewer terms, or a larger G.", "terms"
            )
        solved = Solved(model, (expansion,), request.digits, work.clock.elapsed, work.limit, stop)
        missing = terms + 1 - min(map(len, solved.evaluators[0].parts(work.measures[0])))
        if missing <= 0:
            return solved.table(measure, load, Lens(terms=terms))
        extra += missing
        if extra > 4 * terms + 100:
            raise ModelError(f"measure {measure}: it has no series, as its denominator is zero.", "measure")
