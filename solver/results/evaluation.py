"""A measure from one expansion: its series, and its value and error at any x."""

import zlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.base.errors import NotStored
from psa_explorer.solver.engine.expansion import Expansion
from psa_explorer.solver.measures.formula import Measure, Number, Weight, identity
from psa_explorer.solver.measures.tallies import Tally
from psa_explorer.solver.models.base import Model
from psa_explorer.solver.results.blind_spots import BlindSpots
from psa_explorer.solver.summation import epsilon
from psa_explorer.solver.summation.mapping import Mapping
from psa_explorer.solver.summation.series import COPIES, Series

_NOISE = np.random.default_rng(0).uniform(-1, 1, (COPIES - 1, 2**15))
_NOISE += 0.5 * np.sign(_NOISE)
# Rounding the rates moves the load by about this share, and no shaking of coefficients shows that.
_FLOOR = 1e-14
# It also skews each mean against the constants of a formula, which counts where they nearly cancel.
_SKEW = 3e-16


@dataclass(frozen=True)
class Lens:
    """A view of stored coefficients. None leaves the choice to the solver."""

    G: float | None = None
    # The column 2κ of the epsilon table.
    order: int | None = None
    terms: int | None = None
    pole: bool = True


AUTO = Lens()


class Values(NamedTuple):
    """A measure at several loads, with the two sources of its error kept apart."""

    values: Floats
    truncation: Floats
    rounding: Floats
    orders: Ints

    @property
    def errors(self) -> Floats:
        return self.truncation + self.rounding


def _propagate(measure: Measure, values: Floats, errors: Floats) -> Floats:
    """How far the measure moves as each part runs over its error."""
    if measure.combine is identity:
        return np.where(np.isnan(errors[0] + values[0]), np.inf, errors[0])
    centre, total = measure.combine(*values), np.zeros(values.shape[1])
    for i, error in enumerate(errors):
        ends = [measure.combine(*values[:i], values[i] + sign * error, *values[i + 1 :]) for sign in (-1, 1)]
        total += np.maximum(abs(ends[0] - centre), abs(ends[1] - centre))
    return np.where(np.isnan(total), np.inf, total)


def combined(measure: Measure, parts: Floats, orders: Ints) -> Values:
    """The measure from its parts: an array by part, then value, truncation and rounding error, then load."""
    with np.errstate(all="ignore"):
        values = measure.combine(*parts[:, 0])
        rounding = _propagate(measure, parts[:, 0], parts[:, 2])
        errors = _propagate(measure, parts[:, 0], parts[:, 1] + parts[:, 2])
        errors[~((measure.low - errors <= values) & (values <= measure.high + errors))] = np.inf
        truncation = np.where(np.isfinite(errors), np.maximum(errors - rounding, 0), np.inf)
    return Values(values, truncation, rounding + 2e-16 * abs(values), orders)


class Evaluator:
    """Forms the series of measures from an expansion's tallies, and remembers them."""

    def __init__(self, model: Model, expansion: Expansion, limit: float) -> None:
        self.model, self.expansion, self.limit = model, expansion, limit
        # Whether θ = 1 is known to be the stability limit.
        self.at_pole = model.variable == "load" and model.limit == expansion.scale
        self.jolt = 1e6 if expansion.rounding < 1e-20 else 1e3  # a good part of the digits that there are
        self._means: dict[tuple[str, bytes], Series] = {}
        self._parts: dict[tuple[str, Mapping], list[Series]] = {}
        self._spots: dict[bytes, BlindSpots] = {}
        self._load: Number = None

    @property
    def load(self) -> Number:
        if self.model.variable == "gamma":
            return self.expansion.scale
        if self._load is None:
            self._load = (
                Series.variable(self.expansion.mapping, self.expansion.terms + 1) * self.expansion.scale
            )
        return self._load

    def mean(self, tally: Tally, weight: Weight = identity) -> Series:
        stored = self.expansion.tallies.get(tally.name)
        if stored is None:
            raise NotStored(f"This solve did not record {tally.name}. Solve again, naming the measure.")
        weights = np.asarray(weight(np.arange(stored.shape[2], dtype=float)), float)
        key = tally.name, weights.tobytes()
        if (series := self._means.get(key)) is None:
            expansion, length = self.expansion, self.expansion.terms + 1
            shake = expansion.rounding * (stored[2] @ abs(weights)) + expansion.residue * abs(weights).max()
            # The same mean always gets the same shake, so that it cancels against itself.
            start = zlib.crc32(key[1], zlib.crc32(tally.name.encode())) % (_NOISE.shape[1] - length)
            noise = _NOISE[:, start : start + length]
            shakes = np.outer([1, self.jolt], shake) * noise + _SKEW * noise[0, 0] * (stored[0] @ weights)
            series = Series.weighted(stored[0], stored[1], weights, shakes)
            if not tally.mean_only and (columns := round(stored[0, 0].sum())) > 1:
                series = series / Series.constant(columns, len(series))
            self._means = {**self._means, key: series} if len(self._means) < 200 else {key: series}
        return series

    def mapping(self, lens: Lens) -> Mapping:
        """Only an infinite model's G can be changed afterwards."""
        return self.expansion.mapping if lens.G is None or self.model.finite else Mapping.infinite(lens.G)

    def parts(self, measure: Measure, lens: Lens = AUTO) -> list[Series]:
        own, mapping = self.expansion.mapping, self.mapping(lens)
        if (parts := self._parts.get((measure.name, mapping))) is None:
            if mapping == own:
                found = [part.formula(self) for part in measure.parts]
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
        return self.mapping(lens).theta(self.model.x(loads, self.expansion.scale))

    def _blind_spots(self, loads: Floats) -> BlindSpots:
        key = loads.tobytes()
        if (found := self._spots.get(key)) is None:
            found = BlindSpots(self, loads)
            self._spots = {**self._spots, key: found} if len(self._spots) < 8 else {key: found}
        return found

    def _limits(self, measure: Measure, loads: Floats, lens: Lens) -> list[epsilon.Settled]:
        thetas, poles = self.thetas(loads, lens), self.poles(measure, lens)
        return [
            epsilon.settle(series, thetas, pole, self.model.gap, self.jolt)
            for series, pole in zip(self.parts(measure, lens), poles, strict=True)
        ]

    def settled(self, measure: Measure, loads: Floats) -> list[epsilon.Settled]:
        """Each part, with the errors that its series does not show."""
        found, stiffness = [], 1 / (1 - loads / self.limit)
        spots = None if self.expansion.mapping.centre else self._blind_spots(loads)
        unseen = spots.unseen(measure) if spots else np.zeros(1)
        for part, (values, truncation, rounding, orders) in zip(
            measure.parts, self._limits(measure, loads, AUTO), strict=True
        ):
            is_probability = measure.high == 1 and measure.low == 0
            rounding = rounding + _FLOOR * stiffness * abs(values)
            if spots and is_probability and (abs(values) < 1e14 * self.expansion.rounding).any():
                rounding = rounding + stiffness * spots.imbalance(values) * (values != 0)
            if unseen.any():
                reach = (self.expansion.terms + 1.0) ** part.pole * np.maximum(abs(values), is_probability)
                with np.errstate(invalid="ignore"):
                    truncation = truncation + np.nan_to_num(unseen * reach, nan=np.inf, posinf=np.inf)
            found.append(epsilon.Settled(values, truncation, rounding, orders))
        return found

    def best(self, measure: Measure, loads: Floats) -> Values:
        parts = self.settled(measure, loads)
        return combined(measure, np.array(parts), parts[0].orders)

    def seen(self, measure: Measure, loads: Floats, lens: Lens) -> Floats:
        """The values that the lens shows, however poor."""
        if lens.order is None:
            values = [part.values for part in self._limits(measure, loads, lens)]
        else:
            order, thetas = max(lens.order, 0) // 2 * 2, self.thetas(loads, lens)
            values = [
                np.array(
                    [epsilon.entry(series, theta, pole, order) if len(series) else np.nan for theta in thetas]
                )
                for series, pole in zip(self.parts(measure, lens), self.poles(measure, lens), strict=True)
            ]
        with np.errstate(all="ignore"):
            return np.asarray(measure.combine(*values))
