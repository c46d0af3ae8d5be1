"""A measure from one expansion: its series, and its value and error at any x."""

from dataclasses import dataclass

import numpy as np

from psa_explorer.solver.base.arrays import Flags, Floats
from psa_explorer.solver.engine.expansion import Expansion
from psa_explorer.solver.measures.formula import Measure
from psa_explorer.solver.measures.tallies import length
from psa_explorer.solver.models.base import Model
from psa_explorer.solver.results.blind_spots import BlindSpots
from psa_explorer.solver.results.means import Means
from psa_explorer.solver.results.values import Values, combined, percentiles
from psa_explorer.solver.summation import epsilon, fitted_error
from psa_explorer.solver.summation.acceleration import FEWEST_TERMS, Accelerated, accelerate
from psa_explorer.solver.summation.approximants import WINDOW, useful_terms
from psa_explorer.solver.summation.fitted_error import Signs
from psa_explorer.solver.summation.mapping import Mapping
from psa_explorer.solver.summation.series import Series

# Rounding the rates moves the load by about this share, and no perturbation of coefficients shows that.
_FLOOR = 1e-14
# The fitted error rule has seen no load above this share of the stability limit.
_HEAVIEST_FITTED = 0.99


@dataclass(frozen=True)
class Lens:
    """A view of stored coefficients. None leaves the choice to the solver."""

    G: float | None = None
    # The column 2κ of the epsilon table, which users know as the epsilon order.
    order: int | None = None
    terms: int | None = None
    pole: bool = True


AUTO = Lens()


class Evaluator:
    """Forms the series of measures from an expansion's tallies, and remembers them.

    If `cautious`, the fitted error rule is never used.
    """

    def __init__(
        self, model: Model, expansion: Expansion, stability_limit: float, *, cautious: bool = False
    ) -> None:
        self.model, self.expansion, self.stability_limit = model, expansion, stability_limit
        self.means = Means(expansion, model.variable)
        # Whether θ = 1 is known to be the stability limit.
        self.at_pole = model.variable.spans_loads and model.stability_limit == expansion.scale
        # The rule was not fitted on finite models, and its window must outlast a plateau.
        self._cautious = cautious or model.finite or model.plateau > WINDOW
        self._parts: dict[tuple[str, Mapping], list[Series]] = {}
        self._spots: dict[bytes, BlindSpots] = {}
        self._scatters: dict[bytes, Floats] = {}

    def mapping(self, lens: Lens) -> Mapping:
        """Only an infinite model's G can be changed afterwards."""
        return self.expansion.mapping if lens.G is None or self.model.finite else Mapping.infinite(lens.G)

    def parts(self, measure: Measure, lens: Lens = AUTO) -> list[Series]:
        own, mapping = self.expansion.mapping, self.mapping(lens)
        if (parts := self._parts.get((measure.name, mapping))) is None:
            if mapping == own:
                found = [part.formula(self.means) for part in measure.parts]
                parts = [
                    f if isinstance(f, Series) else Series.constant(f, self.expansion.terms + 1)
                    for f in found
                ]
            else:
                parts = [series.remapped(own, mapping) for series in self.parts(measure)]
            if len(self._parts) > 200:
                self._parts = {}
            self._parts[measure.name, mapping] = parts
        return parts if lens.terms is None else [series.truncated(max(lens.terms, 0)) for series in parts]

    def poles(self, measure: Measure, lens: Lens = AUTO) -> list[int]:
        return [part.pole * (self.at_pole and lens.pole) for part in measure.parts]

    def thetas(self, loads: Floats, lens: Lens = AUTO) -> Floats:
        return self.mapping(lens).theta(self.model.variable.x(loads, self.expansion.scale))

    def _blind_spots(self, loads: Floats) -> BlindSpots:
        key = loads.tobytes()
        if (found := self._spots.get(key)) is None:
            found = BlindSpots(self.model, self.means, self.thetas(loads))
            self._spots = {**self._spots, key: found} if len(self._spots) < 8 else {key: found}
        return found

    def sums(self, measure: Measure, loads: Floats, lens: Lens = AUTO) -> list[Accelerated]:
        """Each part, with the errors of the cautious rule."""
        thetas, poles = self.thetas(loads, lens), self.poles(measure, lens)
        return [
            accelerate(series, thetas, pole, self.model.plateau, self.means.gain)
            for series, pole in zip(self.parts(measure, lens), poles, strict=True)
        ]

    def _queues_scatter(self, loads: Floats) -> Floats:
        """The widest scatter among the mean queue lengths.

        All measures of a model have the same singularities. While one mean is still looking for them, another that
        seems to have settled may only have been lucky.
        """
        key = loads.tobytes()
        if (widest := self._scatters.get(key)) is None:
            widest, thetas = np.zeros(len(loads)), self.thetas(loads)
            for group in self.model.groups:
                series = self.means.mean(length(group))
                if useful_terms(series) >= FEWEST_TERMS and series.coefficients.any():
                    widest = np.maximum(
                        widest, fitted_error.latest_scatter(series, thetas, int(self.at_pole))
                    )
            self._scatters = {**self._scatters, key: widest} if len(self._scatters) < 8 else {key: widest}
        return widest

    def fitted_at(self, measure: Measure, part: int, loads: Floats, found: Accelerated) -> Flags:
        """Where the fitted rule judges a part. `found` is what the cautious rule made of it."""
        if self._cautious or measure.onset > WINDOW:
            return np.zeros(len(loads), bool)
        usual = loads <= _HEAVIEST_FITTED * self.stability_limit
        return usual & fitted_error.within_fit(self.parts(measure)[part], found)

    def signs(self, measure: Measure, part: int, loads: Floats, found: Accelerated, at: Flags) -> Signs:
        """What the fitted rule judges a part from, at the loads marked in `at`."""
        series, pole = self.parts(measure)[part], self.poles(measure)[part]
        thetas, related = self.thetas(loads[at]), self._queues_scatter(loads)[at]
        return fitted_error.signs(series, thetas, pole, found.at(at), related)

    def _truncation(self, measure: Measure, part: int, loads: Floats, found: Accelerated) -> Floats:
        truncation, fitted = found.truncation.copy(), self.fitted_at(measure, part, loads, found)
        if fitted.any():
            signs = self.signs(measure, part, loads, found, fitted)
            truncation[fitted] = fitted_error.fitted_truncation(signs, found.at(fitted))
        return truncation

    def accelerated(self, measure: Measure, loads: Floats) -> list[Accelerated]:
        """Each part, with the errors that its series does not show."""
        found, stiffness = [], 1 / (1 - loads / self.stability_limit)
        spots = None if self.expansion.mapping.centre else self._blind_spots(loads)
        unseen = spots.unseen(measure) if spots else np.zeros(1)
        for i, (part, summed) in enumerate(zip(measure.parts, self.sums(measure, loads), strict=True)):
            values, _, rounding, columns = summed
            truncation = self._truncation(measure, i, loads, summed)
            rounding = rounding + _FLOOR * stiffness * abs(values)
            if spots and measure.is_probability and (abs(values) < 1e14 * self.expansion.rounding).any():
                rounding = rounding + stiffness * spots.imbalance(values) * (values != 0)
            if unseen.any():
                size = np.maximum(abs(values), max(measure.scale, measure.is_probability))
                reach = (self.expansion.terms + 1.0) ** part.pole * size
                with np.errstate(invalid="ignore"):
                    truncation = truncation + np.nan_to_num(unseen * reach, nan=np.inf, posinf=np.inf)
            found.append(Accelerated(values, truncation, rounding, columns))
        return found

    def best(self, measure: Measure, loads: Floats) -> Values:
        if measure.percentile:
            return percentiles(measure.percentile, loads, self.best)
        parts = self.accelerated(measure, loads)
        return combined(measure, np.array(parts), parts[0].columns)

    def seen(self, measure: Measure, loads: Floats, lens: Lens) -> Floats:
        """The values that the lens shows, however poor."""
        thetas, parts = (
            self.thetas(loads, lens),
            zip(self.parts(measure, lens), self.poles(measure, lens), strict=True),
        )
        if lens.order is None:
            values = [
                accelerate(series, thetas, pole, self.model.plateau, judged=False).values
                for series, pole in parts
            ]
        else:
            column = max(lens.order, 0) // 2 * 2
            values = [epsilon.last_entries(series, thetas, pole, column) for series, pole in parts]
        with np.errstate(all="ignore"):
            return np.asarray(measure.combine(*values))
