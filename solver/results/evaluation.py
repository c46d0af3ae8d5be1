"""A measure from one expansion: its series, and its value and error at any x."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from psa_explorer.solver.base.arrays import Flags, Floats
from psa_explorer.solver.base.recent import Recent
from psa_explorer.solver.engine.expansion import Expansion
from psa_explorer.solver.family.model import Model
from psa_explorer.solver.measures.formula import Measure
from psa_explorer.solver.measures.tallies import length
from psa_explorer.solver.results.blind_spots import BlindSpots, hidden_by_rounding
from psa_explorer.solver.results.horizon import Horizon
from psa_explorer.solver.results.means import Means
from psa_explorer.solver.results.values import Values, combined, percentiles
from psa_explorer.solver.summation import epsilon, fitted_error
from psa_explorer.solver.summation.acceleration import FEWEST_TERMS, Accelerated, accelerate
from psa_explorer.solver.summation.approximants import WINDOW, useful_terms
from psa_explorer.solver.summation.fitted_error import Signs
from psa_explorer.solver.summation.mapping import Mapping
from psa_explorer.solver.summation.series import PowerSeries

# Rounding the rates moves the load by about this share, and no perturbation of coefficients shows that.
_FLOOR = 1e-14
# Where rounding the load or θ may move a value by more than this many roundings, the effect is measured.
_SENSITIVE = 25
# The fitted error rule has seen no load above this share of the stability limit.
_HEAVIEST_FITTED = 0.99


@dataclass(frozen=True)
class Summation:
    """How stored coefficients are summed. None leaves the choice to the solver."""

    G: float | None = None
    # The column 2κ of the epsilon table, which users know as the epsilon order.
    order: int | None = None
    terms: int | None = None
    pole: bool = True


AUTO = Summation()


class Evaluator:
    """Forms the series of measures from an expansion's tallies, and remembers them.

    If `cautious`, the fitted error rule is never used.
    """

    def __init__(
        self, model: Model, expansion: Expansion, stability_limit: float, *, cautious: bool = False
    ) -> None:
        self.model, self.expansion, self.stability_limit = model, expansion, stability_limit
        self.means = Means(expansion, model.variable)
        self.horizon = Horizon(model, expansion)
        self.plateau = self.horizon.plateau
        # Whether θ = 1 is known to be the stability limit.
        self.at_pole = model.variable.spans_loads and model.stability_limit == expansion.scale
        # The rule was not fitted on finite models, and its window must outlast a plateau.
        self._cautious = cautious or model.finite or self.plateau > WINDOW
        self._parts = Recent[list[PowerSeries]](200)
        self._spots = Recent[BlindSpots](8)
        self._scatters = Recent[Floats](8)

    def mapping(self, summation: Summation) -> Mapping:
        """Only an infinite model's G can be changed afterwards."""
        return (
            self.expansion.mapping
            if summation.G is None or self.model.finite
            else Mapping.infinite(summation.G)
        )

    def parts(self, measure: Measure, summation: Summation = AUTO) -> list[PowerSeries]:
        """The series of each part of the measure."""
        mapping = self.mapping(summation)
        parts = self._parts.get((measure.name, mapping), lambda: self._formed(measure, mapping))
        return (
            parts
            if summation.terms is None
            else [series.truncated(max(summation.terms, 0)) for series in parts]
        )

    def _formed(self, measure: Measure, mapping: Mapping) -> list[PowerSeries]:
        own, length = self.expansion.mapping, self.expansion.terms + 1
        if mapping != own:
            return [series.remapped(own, mapping) for series in self.parts(measure)]
        found = [part.formula(self.means) for part in measure.parts]
        return [
            each if isinstance(each, PowerSeries) else PowerSeries.constant(each, length) for each in found
        ]

    def poles(self, measure: Measure, summation: Summation = AUTO) -> list[int]:
        return [part.pole * (self.at_pole and summation.pole) for part in measure.parts]

    def thetas(self, loads: Floats, summation: Summation = AUTO) -> Floats:
        return self.mapping(summation).theta(self.model.variable.x(loads, self.expansion.scale))

    def onset(self, measure: Measure) -> float:
        """The number of terms before which the series of a measure may still hide something."""
        horizon = self.horizon
        own = [] if measure.percentile else map(horizon.onset, measure.parts, self.parts(measure))
        return max([horizon.model_onset, *own]) * max(self.expansion.terms / max(horizon.terms, 1), 1)

    def _blind_spots(self, loads: Floats) -> BlindSpots:
        return self._spots.get(
            loads.tobytes(),
            lambda: BlindSpots(self.model, self.means, self.horizon, loads, self.thetas(loads)),
        )

    def sums(self, measure: Measure, loads: Floats, summation: Summation = AUTO) -> list[Accelerated]:
        """The sum of each part, with the errors of the cautious rule."""
        thetas, poles = self.thetas(loads, summation), self.poles(measure, summation)
        return [
            accelerate(
                series, thetas, pole, self.plateau, self.means.gain, needed=self.horizon.needed(part, series)
            )
            for part, series, pole in zip(measure.parts, self.parts(measure, summation), poles, strict=True)
        ]

    def _queues_scatter(self, loads: Floats) -> Floats:
        """The widest scatter among the mean queue lengths.

        All measures of a model have the same singularities. While one mean is still looking for them, another that
        seems to have settled may only have been lucky.
        """
        widest, thetas = np.zeros(len(loads)), self.thetas(loads)
        for group in self.model.groups:
            series = self.means.mean(length(group))
            if useful_terms(series) >= FEWEST_TERMS and series.coefficients.any():
                widest = np.maximum(widest, fitted_error.latest_scatter(series, thetas, int(self.at_pole)))
        return widest

    def fitted_at(self, measure: Measure, part: int, loads: Floats, found: Accelerated) -> Flags:
        """The loads at which a part's error comes from the fitted rule. `found` is its sum by the cautious rule."""
        if self._cautious or self.horizon.threshold_order(measure.parts[part]) > WINDOW:
            return np.zeros(len(loads), bool)
        usual = loads <= _HEAVIEST_FITTED * self.stability_limit
        return usual & fitted_error.within_fit(self.parts(measure)[part], found)

    def signs(self, measure: Measure, part: int, loads: Floats, found: Accelerated, at: Flags) -> Signs:
        """What the fitted rule judges a part from, at the loads marked in `at`."""
        series, pole = self.parts(measure)[part], self.poles(measure)[part]
        scatter = self._scatters.get(loads.tobytes(), lambda: self._queues_scatter(loads))
        return fitted_error.signs(series, self.thetas(loads[at]), pole, found.at(at), scatter[at])

    def _truncation(self, measure: Measure, part: int, loads: Floats, found: Accelerated) -> Floats:
        truncation, fitted = found.truncation.copy(), self.fitted_at(measure, part, loads, found)
        if fitted.any():
            signs = self.signs(measure, part, loads, found, fitted)
            truncation[fitted] = fitted_error.fitted_truncation(signs, found.at(fitted))
        return truncation

    def _at_true_theta(
        self, measure: Measure, part: int, loads: Floats, values: Floats
    ) -> tuple[Floats, Floats]:
        """The values corrected for the rounding of θ, and how far the rounding of the load may move them.

        Very unequal rates need a large G, and θ is then so close to 1 that a float holds few digits of the load. A far
        tail, such as ρ³⁰⁰, magnifies any rounding too. The sum at a neighbouring θ gives the slope.
        """
        mapping, thetas = self.expansion.mapping, self.thetas(loads)
        x = self.model.variable.x(loads, self.expansion.scale)
        stretch = 1 + mapping.G * x  # a relative change in θ is this many times larger in x
        order = 0 if self.model.finite else self.horizon.threshold_order(measure.parts[part])
        values, errors = values.copy(), np.zeros(len(loads))
        at = (
            (stretch * (1 + min(order, self.expansion.terms)) > _SENSITIVE)
            & (x > 0)
            & np.isfinite(values * x)
        )
        if mapping.centre or not at.any():
            return values, errors
        beside = thetas[at] * (1 - 1e-15)
        series, pole = self.parts(measure)[part], self.poles(measure)[part]
        needed = self.horizon.needed(measure.parts[part], series)
        change = (
            values[at] - accelerate(series, beside, pole, self.plateau, judged=False, needed=needed).values
        )
        exact = [
            Fraction(each) / (Fraction(mapping.a) + Fraction(mapping.b) * Fraction(each)) for each in x[at]
        ]
        missed = [float(true - Fraction(theta)) for true, theta in zip(exact, thetas[at], strict=True)]
        values[at] += change * missed / (thetas[at] - beside)
        errors[at] = abs(change) * (2 / stretch[at] + 1e-14 * stretch[at])
        return values, errors

    def accelerated(self, measure: Measure, loads: Floats) -> list[Accelerated]:
        """The sum of each part, with all its errors, including those that its series does not show."""
        found, stiffness = [], 1 / (1 - loads / self.stability_limit)
        spots = None if self.expansion.mapping.centre else self._blind_spots(loads)
        for i, summed in enumerate(self.sums(measure, loads)):
            truncation = self._truncation(measure, i, loads, summed)
            values, from_load = self._at_true_theta(measure, i, loads, summed.values)
            rounding = summed.rounding + from_load + _FLOOR * stiffness * abs(values)
            if spots:
                truncation = truncation + spots.unseen(measure.parts[i], self.parts(measure)[i])
            else:
                x = self.model.variable.x(loads, self.expansion.scale)
                truncation = truncation + hidden_by_rounding(self.expansion, x, measure.parts[i].pole, values)
            if spots and measure.is_probability and (abs(values) < 1e14 * self.expansion.rounding).any():
                rounding = rounding + stiffness * spots.imbalance(values) * (values != 0)
            found.append(Accelerated(values, truncation, rounding, summed.columns))
        return found

    def best(self, measure: Measure, loads: Floats) -> Values:
        if measure.percentile:
            return percentiles(measure.percentile, loads, self.best)
        parts = self.accelerated(measure, loads)
        return combined(measure, np.array(parts), parts[0].columns)

    def seen(self, measure: Measure, loads: Floats, summation: Summation) -> Floats:
        """The values under these summation settings, however poor."""
        thetas = self.thetas(loads, summation)
        parts = zip(self.parts(measure, summation), self.poles(measure, summation), strict=True)
        if summation.order is None:
            values = [
                accelerate(series, thetas, pole, self.plateau, judged=False).values for series, pole in parts
            ]
        else:
            column = max(summation.order, 0) // 2 * 2
            values = [epsilon.last_entries(series, thetas, pole, column) for series, pole in parts]
        with np.errstate(all="ignore"):
            return np.asarray(measure.combine(*values))
