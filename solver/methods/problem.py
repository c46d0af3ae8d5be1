"""What every method is given: the model, what is wanted of it, and the time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.base.clock import Clock, Progress
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.base.limits import limits
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.engine.columns import Columns
from psa_explorer.solver.engine.expansion import Expansion
from psa_explorer.solver.engine.search import Search
from psa_explorer.solver.family.model import Model
from psa_explorer.solver.measures.formula import Measure
from psa_explorer.solver.measures.tallies import Tally
from psa_explorer.solver.methods.builder import SeriesBuilder
from psa_explorer.solver.methods.goals import Goal, behind, goal
from psa_explorer.solver.methods.stability import find_stability
from psa_explorer.solver.summation.mapping import Mapping

# A longer series would slow down every later look at it.
_TERMS_FOR_SHOW = 300


@dataclass(frozen=True, eq=False)
class Problem:
    """`posed` makes one from a request."""

    model: Model
    request: Request
    clock: Clock
    loads: Floats
    # The measures whose digits the series seeks, and those that need a tagged customer instead.
    measures: list[Measure]
    tagged_measures: list[Measure]
    # Whether every measure asked for needs a tagged customer. `measures` then holds the means that are shown for them.
    only_tagged: bool
    # What the series must store: for the measures asked for, and for every other one on the model's menu.
    tallies: set[Tally]
    stability_limit: float
    # The load of a pole that the coefficients show before any known limit.
    pole: float
    # When the series must end, so that a method that stands in for it has time too.
    series_deadline: float
    # For each measure that another method can answer: the relative error that it would reach.
    promises: Sequence[tuple[Measure, float]] = ()
    # If somebody watches the solve, this is given the series so far.
    show: Callable[[Any], None] | None = None

    def goal(self, loads: Floats, deadline: float) -> Goal:
        model, limit, digits = self.model, self.stability_limit, self.request.digits
        found = goal(model, limit, self.measures, loads, digits, deadline)
        if self.needs_no_series:
            found = replace(found, onset=lambda _: 0, most_terms=_TERMS_FOR_SHOW)
        elif model.dimensions <= 2 and not self.request.series_only:
            found = replace(found, onset=lambda _: 0)  # the truncated chain reaches a far threshold sooner
        if self.promises and len(loads):
            found = replace(found, behind=behind(model, limit, self.promises, loads, digits))
        return found

    @property
    def has_formulas(self) -> bool:
        """Whether a formula gives every measure that the series seeks."""
        return sum(promise == 0 for _, promise in self.promises) == len(self.measures)

    @property
    def needs_no_series(self) -> bool:
        """Whether other methods give all that is asked, so that the series is there only to be shown."""
        return not (self.request.series_only or self.request.points) and (
            self.only_tagged or self.has_formulas
        )

    def blank_expansion(self) -> Expansion:
        """One term, whose coefficients are unknown."""
        names = Columns(self.model.groups, self.tallies).names
        return Expansion(
            Mapping.infinite(0),
            1.0,
            {name: np.full((3, 1, 2), np.nan) for name in names},
            0.0,
            np.zeros(1),
            0,
        )

    def builder(
        self, scale: float, search: Search | None = None, on_stage: Callable[[Expansion], None] | None = None
    ) -> SeriesBuilder:
        terms, G, alone = self.request.terms, self.request.G, not self.promises
        return SeriesBuilder(self.model, scale, self.tallies, self.clock, terms, G, search, alone, on_stage)


def posed(model: Model, request: Request, progress: Progress | None = None) -> Problem:
    """Start the clock, read the measures, and find the stability limit. For typed rates that can take a series.

    Refuses a request that makes no sense, and a load at which the model is unstable.
    """
    clock = Clock(min(request.max_seconds, limits().seconds), progress)
    model = model.for_solve(clock)
    asked = [model.measure(name) for name in request.measures or model.default_measures()]
    shown = [model.measure(measure.shown_as) for measure in asked if measure.shown_as]
    offered = [model.measure(name) for name in model.offered_measures()]
    with_series = [measure for measure in asked if not measure.tagged_customers]
    loads = np.unique(request.loads or [model.load])
    if request.points and not model.finite:
        raise ModelError(
            "points: only a finite model has expansion points. Remove them, or add capacities.", "points"
        )
    limit, pole = find_stability(model, loads[-1], "load" if request.loads else model.load_key, clock)
    return Problem(
        model,
        request,
        clock,
        loads,
        measures=with_series or shown,
        tagged_measures=[measure for measure in asked if measure.tagged_customers],
        only_tagged=not with_series,
        tallies={tally for measure in asked + shown + offered for tally in measure.tallies},
        stability_limit=limit,
        pole=pole,
        series_deadline=clock.seconds,
    )
