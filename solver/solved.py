"""A solved model: what the methods found, and estimates at any load from that alone."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from psa_explorer.solver.base import fields
from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.engine.variable import LOAD
from psa_explorer.solver.measures.formula import Measure
from psa_explorer.solver.methods.method import FALLS_SHORT, Method, Methods, SeriesMethod
from psa_explorer.solver.methods.stability import check_stable, typed_limit_warning
from psa_explorer.solver.models.base import Model
from psa_explorer.solver.results.estimate import Curve, Estimate, statuses, tolerance
from psa_explorer.solver.results.evaluation import AUTO, Evaluator, Lens
from psa_explorer.solver.results.table import Table, epsilon_table

_MOST_OTHERS = 32
_NOTES = {
    "running": "Still solving.",
    "digits": "The solve aimed at other loads or measures. Solve again for this one.",
    "terms": "The series has too few terms for this load. Use more terms, or leave their number to the solver.",
    "time": "The time ran out. Allow more seconds, or try a lower load.",
    "forecast": "No method reached all the digits in the time allowed. Allow more seconds, or try a lower load.",
    "memory": "More terms would not fit in memory. Raise PSA_EXPLORER_MAX_MEMORY_MB, or try a lower load.",
    "rounding": "Rounding limits the digits. Leave G to the solver, ask for fewer digits, or try a lower load.",
    "iteration": "The iteration did not converge. Allow more seconds, or try smaller capacities or a lower load.",
    "between": "This load lies between or beyond the loads that were solved. Solve at this load for more digits.",
    "lens": "The chosen G, order or terms give fewer digits than the stored series has. Set them back to auto.",
    "no series": "This measure has no series. Leave the terms, G and the method to the solver.",
    "unfollowed": "Too few customers were followed to tell. Solve for this load, or allow more seconds.",
    "zero": "The value is zero to within rounding, so it has no significant digits.",
}


@dataclass(frozen=True, eq=False)
class Solved:
    """It never changes and never solves. The library's `Solution` wraps it, and solves again when asked for more."""

    model: Model
    request: Request
    series: SeriesMethod
    stand_ins: Sequence[Method]
    seconds: float
    # Whether the time cut some method short, so that another try could do better.
    hurried: bool = False
    # Further solves of the same model, for other measures or loads.
    others: Sequence["Solved"] = ()

    @property
    def solves(self) -> list["Solved"]:
        return [self, *self.others]

    def with_more(self, new: "Solved") -> "Solved":
        """Both together. The new one's series leads only if it is as long, and serves all that this one does."""
        covers = new.request.whole_curve and set(self.aimed_measures) <= set(new.aimed_measures)
        first, second = (new, self) if covers and new.terms >= self.terms else (self, new)
        others = [*self.others, replace(second, others=())]
        return replace(first, others=others[-_MOST_OTHERS:])

    @cached_property
    def aimed_measures(self) -> list[str]:
        return [
            self.model.measure(name).name for name in self.request.measures or self.model.default_measures()
        ]

    @property
    def digits(self) -> int:
        return self.request.digits

    @property
    def stability_limit(self) -> float:
        return self.series.stability_limit

    @property
    def limit_estimated(self) -> bool:
        return self.model.stability_limit != self.stability_limit and not self.model.has_exact

    @property
    def limit_warning(self) -> str:
        """Empty, unless the solve contradicts the stability limit that the model gives."""
        return typed_limit_warning(self.model, self.stability_limit, getattr(self.series, "pole", math.inf))

    @property
    def stability_note(self) -> str:
        model, limit = self.model, self.stability_limit
        if warning := self.limit_warning:
            return warning
        if model.stability_limit == limit:
            return model.stability_note
        if math.isinf(limit):
            return (
                "The queues drain at every load."
                if model.far_states.shells
                else "No stability limit was found."
            )
        if not self.limit_estimated:
            return f"Stable below load {limit:.6g}, by the product formula."
        source = "the drift far from empty" if limit >= model.far_states.drains_below else "the coefficients"
        return f"Stable below about {limit:.4g}: an estimate from {source}."

    @property
    def stop(self) -> str:
        return self.series.stop

    @property
    def terms(self) -> int:
        return max(expansion.terms for expansion in self.series.expansions)

    @property
    def G(self) -> float:
        return self.series.expansions[0].mapping.G

    @property
    def states(self) -> int:
        return max(expansion.states for expansion in self.series.expansions)

    @property
    def nbytes(self) -> int:
        return sum(method.nbytes for method in (self.series, *self.stand_ins))

    @property
    def load_range(self) -> tuple[float, float]:
        return self.series.curve_range(self.model, self.stability_limit)

    @cached_property
    def _methods(self) -> Methods:
        return Methods(self.series, self.stand_ins, self.digits)

    def stores(self, name: str) -> bool:
        return any(each._stores(self.model.measure(name)) for each in self.solves)

    def _stores(self, measure: Measure) -> bool:
        followed = {each for name in self.aimed_measures for each in self.model.measure(name).followed}
        return measure.followed <= followed and self.series.stores(measure)

    def with_series(self, name: str) -> Measure:
        """The measure itself; or, if it has no series, the one whose series is shown in its place."""
        measure = self.model.measure(name)
        return self.model.measure(measure.shown_as) if measure.shown_as else measure

    def _answering(self, measure: Measure, loads: Floats) -> list["Solved"]:
        """For each load: the first solve that has the digits, or else the one with the least error."""
        able = [each for each in self.solves if not self.others or each._stores(measure)] or [self]
        if len(able) == 1:
            return able * len(loads)
        errors = []
        for each in able:
            found = each._methods.best(measure, loads).found
            errors.append(np.nan_to_num(found.errors, nan=np.inf, posinf=np.inf))
            errors[-1][found.errors <= tolerance(found.values, self.digits)] = 0
            if not np.min(errors, axis=0).any():
                break
        return [able[i] for i in np.argmin(errors, axis=0)]

    def checked_loads(self, loads: Iterable[float]) -> Floats:
        at_zero, given = self.model.variable is LOAD, np.ravel(np.array(loads, object))
        found = np.array([fields.positive("load", load, at_zero) for load in given], float)
        check_stable(self.model, found.max(initial=0), found=self.stability_limit)
        return found

    def _values_and_errors(self, measure: Measure, loads: Floats, lens: Lens) -> tuple[Floats, Floats]:
        """Through a lens, the error is the distance from the best value, plus that one's error."""
        best = self._methods.best(measure, loads).found
        if lens == AUTO or measure.shown_as:
            bounded = np.clip(best.values, measure.low, measure.high)
            return np.where(np.isfinite(best.errors), bounded, best.values), best.errors
        with np.errstate(all="ignore"):
            values = self.series.seen(measure, loads, lens, self._methods)
            return values, best.errors + abs(values - best.values)

    def _giving(self, measure: Measure, loads: Floats, lens: Lens) -> list[Method]:
        """A lens always shows the series."""
        if lens == AUTO or measure.shown_as:
            return self._methods.best(measure, loads).methods
        return [self.series] * len(loads)

    @np.errstate(all="ignore")
    def curve(self, name: str, loads: Iterable[float], lens: Lens = AUTO) -> Curve:
        measure, checked = self.model.measure(name), self.checked_loads(loads)
        answering, (values, errors) = self._answering(measure, checked), np.empty((2, len(checked)))
        methods = np.empty(len(checked), object)
        for each in set(answering):
            its = np.array([one is each for one in answering])
            values[its], errors[its] = each._values_and_errors(measure, checked[its], lens)
            methods[its] = [method.name for method in each._giving(measure, checked[its], lens)]
        found = statuses(values, errors, self.digits)
        errors[np.array(found) == "unreliable"] = np.nan
        return Curve(measure.name, checked, values, errors, found, methods.tolist())

    @np.errstate(all="ignore")
    def estimate(self, name: str, load: float, lens: Lens = AUTO) -> Estimate:
        measure, loads = self.model.measure(name), self.checked_loads([load])
        return self._answering(measure, loads)[0]._own_estimate(measure, loads, lens)

    def _own_estimate(self, measure: Measure, loads: Floats, lens: Lens) -> Estimate:
        values, errors = self._values_and_errors(measure, loads, lens)
        [method], [status] = self._giving(measure, loads, lens), statuses(values, errors, self.digits)
        value, error, load = float(values[0]), float(errors[0]), float(loads[0])
        notes = []
        if method is not self.series and status != "unreliable":
            why = method.note if self.terms else method.note.replace(FALLS_SHORT, "There is no series")
            notes += [why, self.model.far_states.false_calm(load)]
        if status != "converged":
            notes.append(self._why_not_converged(measure, loads, lens, value, error))
        note = " ".join(filter(None, notes))
        return Estimate(value, None if status == "unreliable" else error, status, note, method.name)

    def _why_not_converged(
        self, measure: Measure, loads: Floats, lens: Lens, value: float, error: float
    ) -> str:
        if self.stop == "running":
            return _NOTES["running"]
        best, [method] = self._methods.best(measure, loads)
        if measure.followed and not np.isfinite(best.errors[0]):
            return _NOTES["no series" if self.request.series_only else "unfollowed"]
        if not error <= 2 * best.errors[0] and np.isfinite(best.errors[0]) and lens != AUTO:
            return _NOTES["lens"]
        if not np.isfinite(best.errors[0]) and (why := self.series.blind_at(loads[0])):
            aimed = self.request.series_only or loads[0] in (self.request.loads or [self.model.load])
            return why if aimed else f"{why} Solving for this very load may also give an answer."
        if np.isfinite(best.errors[0]) and (why := method.why_short(loads[0])):
            return why
        if not self.series.converged:
            return _NOTES["iteration"]
        if not math.isclose(loads[0], self.series.summed_at(loads[0]), rel_tol=1e-14):
            return _NOTES["between"]
        if abs(value) <= error < 1e-12:
            return _NOTES["zero"]
        return _NOTES["rounding" if best.rounding[0] > best.truncation[0] else self.stop]

    @cached_property
    def shortfall(self) -> float:
        """Over the measures and loads asked for: the mean number of digits that are missing."""
        loads = [load for load in self.request.loads or [self.model.load] if load < self.model.unstable_from]
        missing = []
        for name in self.aimed_measures:
            curve = self.curve(name, loads)
            with np.errstate(all="ignore"):
                digits = np.log10(curve.errors / tolerance(curve.values, self.digits))
            missing += np.where(np.isnan(curve.errors), self.digits + 1, np.nan_to_num(digits)).tolist()
        return float(np.clip(missing, 0, self.digits + 1).mean())

    def series_storing(self, measure: Measure) -> SeriesMethod:
        return next((each.series for each in self.solves if each.series.stores(measure)), self.series)

    def series_at(self, name: str, load: float) -> SeriesMethod:
        """The series that stands behind a measure at a load."""
        return self._answering(self.with_series(name), self.checked_loads([load]))[0].series

    def evaluator_at(self, name: str, load: float) -> Evaluator:
        return self.series_at(name, load).evaluator_at(self.with_series(name), load)

    @np.errstate(all="ignore")
    def table(self, name: str, load: float, lens: Lens = AUTO) -> Table:
        measure, series = self.with_series(name), self.series_at(name, load)
        return epsilon_table(series.evaluator_at(measure, load), measure, series.summed_at(load), lens)
