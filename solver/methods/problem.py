"""What every method is given: the model, what is wanted of it, and the time."""

from collections.abc import Callable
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
from psa_explorer.solver.methods.builder import SeriesBuilder
from psa_explorer.solver.methods.goals import Goal, behind, goal
from psa_explorer.solver.methods.stability import find_stability
from psa_explorer.solver.summation.mapping import Mapping

# A longer series would slow down every later look at it.
_TERMS_FOR_SHOW = 300


class Problem:
    def __init__(self, model: Model, request: Request, progress: Progress | None = None) -> None:
        """Refuses a request that makes no sense, and a load at which the model is unstable."""
        self.clock = Clock(min(request.max_seconds, limits().seconds), progress)
        model = model.for_solve(self.clock)
        self.model, self.request = model, request
        asked = [model.measure(name) for name in request.measures or model.default_measures()]
        shown = [model.measure(measure.shown_as) for measure in asked if measure.shown_as]
        self.followed = [measure for measure in asked if measure.followed]
        self.only_followed = len(self.followed) == len(asked)
        # The series seeks the digits for `measures`. The tallies also serve every other measure on the menu.
        self.measures = (
            shown if self.only_followed else [measure for measure in asked if not measure.followed]
        )
        stored = asked + shown + [model.measure(name) for name in model.offered_measures()]
        self.tallies = {tally for measure in stored for tally in measure.tallies}
        self.loads = np.unique(request.loads or [model.load])
        if request.points and not model.finite:
            raise ModelError(
                "points: only a finite model has expansion points. Remove them, or add capacities.", "points"
            )
        key = "load" if request.loads else model.load_key
        self.stability_limit, self.pole = find_stability(model, self.loads[-1], key, self.clock)
        # When the series must end, so that a method that stands in for it has time too.
        self.series_deadline = self.clock.seconds
        # The relative error that some other method would reach, for each measure that has such a method.
        self.promises: list[tuple[Measure, float]] = []
        # Given the series so far, if somebody watches the solve.
        self.show: Callable[[Any], None] | None = None

    def goal(self, loads: Floats, deadline: float) -> Goal:
        model, limit, digits = self.model, self.stability_limit, self.request.digits
        found = goal(model, limit, self.measures, loads, digits, deadline)
        if self.needs_no_series:
            found.onset, found.most_terms = lambda _: 0, _TERMS_FOR_SHOW
        elif model.dimensions <= 2 and not self.request.series_only:
            found.onset = lambda _: 0  # the truncated chain reaches a far threshold sooner
        if self.promises and len(loads):
            found.behind = behind(model, limit, self.promises, loads, digits)
        return found

    @property
    def has_formulas(self) -> bool:
        """Whether a formula gives every measure that the series seeks."""
        return sum(promise == 0 for _, promise in self.promises) == len(self.measures)

    @property
    def needs_no_series(self) -> bool:
        """Whether other methods give all that is asked, so that the series is there only to be shown."""
        return not (self.request.series_only or self.request.points) and (
            self.only_followed or self.has_formulas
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

    def builder(self, scale: float, search: Search | None = None) -> SeriesBuilder:
        return SeriesBuilder(
            self.model,
            scale,
            self.tallies,
            self.clock,
            self.request.terms,
            self.request.G,
            search,
            alone=not self.promises,
        )
