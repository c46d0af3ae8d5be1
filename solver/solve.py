"""Solve a model to the digits asked for, within the time allowed: first by a series, then by what can stand in."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from psa_explorer.solver.base.clock import Progress
from psa_explorer.solver.base.errors import ModelError, NoSeries
from psa_explorer.solver.base.limits import limits
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.family.model import Model
from psa_explorer.solver.methods.builder import SeriesBuilder
from psa_explorer.solver.methods.exact import Exact
from psa_explorer.solver.methods.goals import Goal
from psa_explorer.solver.methods.method import Method, SeriesMethod
from psa_explorer.solver.methods.no_series import Unexpanded
from psa_explorer.solver.methods.problem import Problem, posed
from psa_explorer.solver.methods.registry import SERIES, STAND_INS
from psa_explorer.solver.methods.selection import Selection
from psa_explorer.solver.results.evaluation import Summation
from psa_explorer.solver.results.table import Table, epsilon_table
from psa_explorer.solver.solved import Solved

# The most time that a series gets when it is computed only to be shown, because another method has the answer.
_SECONDS_FOR_SHOW = 3.0


def _series_for(model: Model, request: Request) -> type[SeriesMethod]:
    return next(method for method in SERIES if method.suits(model, request))


def _shared_with(others: list[type[Method]], problem: Problem) -> Problem:
    """The problem, with what the other methods can reach and with the time that they leave to the series."""
    clock = problem.clock
    deadline = clock.elapsed + min((each.series_share for each in others), default=1) * clock.left
    promises = []
    for measure in problem.measures:
        promise = min((each.promise(problem, measure) for each in others), default=math.inf)
        if promise < math.inf:
            promises.append((measure, promise))
    problem = replace(problem, promises=promises)
    if problem.needs_no_series:
        deadline = min(deadline, clock.elapsed + _SECONDS_FOR_SHOW)
    return replace(problem, series_deadline=deadline)


@np.errstate(all="ignore")
def solve(
    model: Model,
    request: Request = Request(),  # noqa: B008
    progress: Progress | None = None,
    interim: Callable[[Solved], None] | None = None,
) -> Solved:
    """`interim` is given each improvement on the way. Those have "running" as their `stop`, and honest errors too."""
    problem = posed(model, request, progress)
    model, clock = problem.model, problem.clock
    stand_ins: list[Method] = []

    def show(series: SeriesMethod) -> None:
        if interim:
            interim(
                Solved(model, request, replace(series, stop="running"), list(stand_ins), clock.elapsed, True)
            )

    clock.tick()
    candidates = [] if request.series_only else [each for each in STAND_INS if each.suits(model, request)]
    problem = replace(_shared_with(candidates, problem), show=show if interim else None)
    try:
        series = _series_for(model, request).run(problem)
    except NoSeries as error:
        if not Unexpanded.suits(model, request):
            raise
        series = Unexpanded.run(problem, reason=str(error))
    so_far = Selection(series, [], request.digits, checked=False)
    for method in candidates:
        if problem.only_tagged and not (method.for_tagged or method is Exact):
            continue
        if series.stop != "digits" or problem.tagged_measures:
            show(series)
        if found := method.run(problem, so_far):
            stand_ins.append(found)
            so_far = Selection(series, list(stand_ins), request.digits, checked=False)
    return Solved(model, request, series, stand_ins, clock.elapsed, clock.cut_short or clock.left < 0)


@np.errstate(all="ignore")
def series(
    model: Model,
    measure: str,
    load: float | None,
    terms: int,
    G: float,
    variable: str | None = None,
    progress: Progress | None = None,
) -> Table:
    """The series at x = 0 with exactly these terms and this G, as the papers print it.

    A network's is in γ unless `variable` is "load". A finite model's has C = 1/G, or is the plain series if G = 0.
    """
    model = model.expanded_in(variable)
    loads = None if load is None else (load,)
    request = Request(terms=terms, G=G, max_seconds=limits().seconds, loads=loads, measures=(measure,))
    problem, method = posed(model, request, progress), _series_for(model, request)
    model = problem.model
    wanted, clock, scale = model.measure(measure), problem.clock, method.printed_scale(problem)
    if wanted.shown_as:
        raise ModelError(
            f"measure {wanted.name}: it has no series. Ask for that of {wanted.shown_as}.", "measure"
        )
    extra = 0  # a waiting time is a moment over a power of the load, and each power costs a term
    while extra <= 4 * terms + 100:
        builder = SeriesBuilder(model, scale, wanted.tallies, clock, terms + extra, G)
        expansion, stop = builder.run([Goal(clock.seconds)])
        if expansion.terms < terms + extra:
            cause = "the coefficients overflow" if stop == "rounding" else f"the {stop} ran out"
            raise ModelError(
                f"terms: {cause} after {expansion.terms} terms. Use fewer terms, or a larger G.", "terms"
            )
        [evaluator] = method(model, problem.stability_limit, [expansion], stop).evaluators
        missing = terms + 1 - min(map(len, evaluator.parts(wanted)))
        if missing <= 0:
            return epsilon_table(evaluator, wanted, float(problem.loads[0]), Summation(terms=terms))
        extra += missing
    raise ModelError(f"measure {measure}: it has no series, as its denominator is zero.", "measure")
