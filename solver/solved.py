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
from psa_explorer.solver.family.model import Model
from psa_explorer.solver.measures.formula import Measure
from psa_explorer.solver.methods.method import FALLS_SHORT, Best, Method, SeriesMethod
from psa_explorer.solver.methods.selection import Selection, reconciled
from psa_explorer.solver.methods.stability import check_stable, typed_limit_warning
from psa_explorer.solver.results.estimate import Curve, Estimate, is_claim, statuses, tolerance
from psa_explorer.solver.results.evaluation import AUTO, Evaluator, Summation
from psa_explorer.solver.results.table import Table, epsilon_table

_MOST_OTHERS = 32
_NOTES = {
    "running": "Still solving.",
    "digits": "The solve aimed at another load or measure. Solve for this load and measure to get more digits.",
    "terms": "The series has too few terms for this load. Use more terms, or leave their number to the solver.",
    "time": "The time ran out. Allow more seconds, or try a lower load.",
    "forecast": "No method reached all the digits in the time allowed. Allow more seconds, or try a lower load.",
    "memory": "More terms would not fit in memory. Raise PSA_EXPLORER_MAX_MEMORY_MB, or try a lower load.",
    "rounding": "Rounding limits the digits. Leave G to the solver, ask for fewer digits, or try a lower load.",
    "iteration": "The iteration did not converge. Allow more seconds, or try smaller capacities or a lower load.",
    "between": "This load lies between or beyond the loads that were solved. Solve at this load for more digits.",
    "summation": "The chosen G, order or terms give fewer digits than the stored series has. Set them back to auto.",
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
    cut_short: bool = False
    # Further solves of the same model, for other measures or loads.
    others: Sequence["Solved"] = ()

    @property
    def solves(self) -> list["Solved"]:
        return [self, *self.others]

    def with_more(self, new: "Solved") -> "Solved":
        """This solve together with a new one.

        The new series is shown only if it is at least as long, and serves every load and measure that this one does.
        """
        covers = new.request.whole_curve and set(self.aimed_measures) <= set(new.aimed_measures)
        first, second = (new, self) if covers and new.terms >= self.terms else (self, new)
        others = [*self.others, replace(second, others=())]
        return replace(first, others=others[-_MOST_OTHERS:])

    @cached_property
    def aimed_measures(self) -> list[str]:
        return [
            self.model.measure(name).name for name in self.request.measures or self.model.default_measures()
        ]

    def aimed_at(self, name: str, load: float) -> bool:
        """Whether this solve sought the digits of this measure at this load."""
        return name in self.aimed_measures and load in (self.request.loads or [self.model.load])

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
    def _methods(self) -> Selection:
        return Selection(self.series, self.stand_ins, self.digits)

    def stores(self, name: str) -> bool:
        return any(each._stores(self.model.measure(name)) for each in self.solves)

    def _stores(self, measure: Measure) -> bool:
        aimed = [self.model.measure(name) for name in self.aimed_measures]
        tagged = {customers for each in aimed for customers in each.tagged_customers}
        return measure.tagged_customers <= tagged and self.series.stores(measure)

    def with_series(self, name: str) -> Measure:
        """The measure whose series is shown for this name: itself, or for a percentile the mean."""
        measure = self.model.measure(name)
        return self.model.measure(measure.shown_as) if measure.shown_as else measure

    def _answer(self, measure: Measure, loads: Floats) -> tuple[Best, list["Solved"]]:
        """The best of all solves, and for each load the solve that it comes from."""
        first, *later = [each for each in self.solves if not self.others or each._stores(measure)] or [self]
        best, sources = first._methods.best(measure, loads), [first] * len(loads)
        for each in later:
            if (best.found.errors <= tolerance(best.found.values, self.digits)).all():
                break
            best, taken = reconciled(best, each._methods.best(measure, loads), measure, loads, self.digits)
            sources = [each if wins else source for source, wins in zip(sources, taken, strict=True)]
        return best, sources

    def checked_loads(self, loads: Iterable[float]) -> Floats:
        at_zero, given = self.model.variable is LOAD, np.ravel(np.array(loads, object))
        found = np.array([fields.positive("load", load, at_zero) for load in given], float)
        check_stable(self.model, found.max(initial=0), found=self.stability_limit)
        return found

    def _shown(
        self, measure: Measure, loads: Floats, summation: Summation, best: Best, sources: list["Solved"]
    ) -> Curve:
        """Chosen settings show the series. Its error is its distance from the best value, plus that value's error."""
        found, methods = best.found, [method.name for method in best.methods]
        bounded, errors = np.clip(found.values, measure.low, measure.high), found.errors
        values = np.where(np.isfinite(errors), bounded, found.values)
        if summation != AUTO and not measure.shown_as:
            for each in set(sources):
                its = np.array([source is each for source in sources])
                values[its] = each.series.seen(measure, loads[its], summation, each._methods)
            errors, methods = errors + abs(values - found.values), [self.series.name] * len(loads)
        status = statuses(values, errors, self.digits, measure.power)
        errors = np.where(np.array(status) == "unreliable", np.nan, errors)
        return Curve(measure.name, loads, values, errors, status, methods)

    @np.errstate(all="ignore")
    def curve(self, name: str, loads: Iterable[float], summation: Summation = AUTO) -> Curve:
        measure, checked = self.model.measure(name), self.checked_loads(loads)
        return self._shown(measure, checked, summation, *self._answer(measure, checked))

    @np.errstate(all="ignore")
    def estimate(self, name: str, load: float, summation: Summation = AUTO) -> Estimate:
        measure, loads = self.model.measure(name), self.checked_loads([load])
        best, [source] = self._answer(measure, loads)
        shown = self._shown(measure, loads, summation, best, [source])
        value, error = float(shown.values[0]), float(shown.errors[0])
        [status], [method], notes = shown.statuses, shown.methods, list(best.disputes)
        if method != self.series.name and status != "unreliable" and not any(notes):
            why = best.methods[0].note
            notes += [why if source.terms else why.replace(FALLS_SHORT, "There is no series")]
            notes += [self.model.far_states.metastability(loads[0])]
        if status != "converged":
            source = next((each for each in self.solves if each.aimed_at(measure.name, loads[0])), source)
            notes.append(source._why_not_converged(measure, loads, summation, value, error))
        note = " ".join(filter(None, notes))
        return Estimate(value, None if status == "unreliable" else error, status, note, method)

    def _why_not_converged(
        self, measure: Measure, loads: Floats, summation: Summation, value: float, error: float
    ) -> str:
        if self.stop == "running":
            return _NOTES["running"]
        best, [method], _ = self._methods.best(measure, loads)
        if measure.tagged_customers and not np.isfinite(best.errors[0]):
            return _NOTES["no series" if self.request.series_only else "unfollowed"]
        if not error <= 2 * best.errors[0] and is_claim(best.values, best.errors)[0] and summation != AUTO:
            return _NOTES["summation"]
        if not np.isfinite(best.errors[0]) and (why := self.series.blind_at(loads[0])):
            aimed = self.request.series_only or loads[0] in (self.request.loads or [self.model.load])
            return why if aimed else f"{why} Solving for this very load may also give an answer."
        if np.isfinite(best.errors[0]) and (why := method.why_short(loads[0])):
            return why
        if not self.series.converged:
            return _NOTES["iteration"]
        if not math.isclose(loads[0], self.series.summed_at(loads[0]), rel_tol=1e-14):
            return _NOTES["between"]
        constant = measure.power == 2 and best.rounding[0] > best.truncation[0] and error < 1e-4
        if abs(value) <= error and (error < 1e-12 or constant):
            return _NOTES["zero"]
        if not (self.request.terms or self.aimed_at(measure.name, loads[0])):
            return _NOTES["digits"]
        if best.rounding[0] > best.truncation[0] or self.stop == "digits":
            return _NOTES["rounding"]
        return _NOTES[self.stop]

    @cached_property
    def shortfall(self) -> float:
        """The number of digits that are missing, averaged over the measures and loads that were asked for."""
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
        return self._answer(self.with_series(name), self.checked_loads([load]))[1][0].series

    def evaluator_at(self, name: str, load: float) -> Evaluator:
        return self.series_at(name, load).evaluator_at(self.with_series(name), load)

    @np.errstate(all="ignore")
    def table(self, name: str, load: float, summation: Summation = AUTO) -> Table:
        measure, series = self.with_series(name), self.series_at(name, load)
        return epsilon_table(series.evaluator_at(measure, load), measure, series.summed_at(load), summation)
