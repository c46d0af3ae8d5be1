"""A measure from one expansion: its series, and its value and error at any x."""

import zlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solver import epsilon
from solver.errors import NotStored
from solver.expansion import Expansion, Mapping
from solver.formula import Measure, Number, Weight, identity
from solver.models.base import Model
from solver.rule import Floats, Ints
from solver.series import COPIES, Series
from solver.tallies import TOTAL, Tally

_NOISE = np.random.default_rng(0).standard_normal((COPIES - 1, 2**15))
# Rounding the rates moves the load by about this share, and no shaking of coefficients shows that.
_FLOOR = 2e-14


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


def propagate(measure: Measure, values: list[Floats], errors: list[Floats]) -> Floats:
    """How far the measure moves as each part runs over its error."""
    with np.errstate(all="ignore"):
        centre, total = measure.combine(*values), np.zeros(len(values[0]))
        for i, error in enumerate(errors):
            ends = [
                measure.combine(*values[:i], values[i] + sign * error, *values[i + 1 :]) for sign in (-1, 1)
            ]
            total += np.maximum(abs(ends[0] - centre), abs(ends[1] - centre))
    return np.where(np.isnan(total), np.inf, total)


class Evaluator:
    """Forms the series of measures from an expansion's tallies, and remembers them."""

    def __init__(self, model: Model, expansion: Expansion, limit: float) -> None:
        self.model, self.expansion, self.limit = model, expansion, limit
        # Whether θ = 1 is known to be the stability limit.
        self.at_pole = model.variable == "load" and model.limit == expansion.scale
        self._means: dict[tuple[str, bytes], Series] = {}
        self._parts: dict[tuple[str, Mapping], list[Series]] = {}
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
            sizes = (
                self.expansion.rounding * (stored[2] @ abs(weights))
                + self.expansion.residue * abs(weights).max()
            )
            # The same mean always gets the same shake, so that it cancels against itself.
            start = zlib.crc32(key[1], zlib.crc32(tally.name.encode())) % (_NOISE.shape[1] - len(sizes))
            series = Series.weighted(
                stored[0], stored[1], weights, sizes * _NOISE[:, start : start + len(sizes)]
            )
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

    def settled(self, measure: Measure, loads: Floats, lens: Lens = AUTO) -> list[epsilon.Settled]:
        """Each part, with the error that its series does not show."""
        thetas, found = self.thetas(loads, lens), []
        hidden = self._hidden(measure, loads) if lens == AUTO else 0.0
        stiffness = 1 / (1 - loads / self.limit)
        for series, part, pole in zip(
            self.parts(measure, lens), measure.parts, self.poles(measure, lens), strict=True
        ):
            values, truncation, rounding, orders = epsilon.settle(series, thetas, pole, self.model.gap)
            if np.any(hidden):
                reach = (self.expansion.terms + 1.0) ** part.pole
                truncation = truncation + hidden * np.maximum(
                    reach * abs(values), reach if measure.high == 1 else 0
                )
            found.append(
                epsilon.Settled(values, truncation, rounding + _FLOOR * stiffness * abs(values), orders)
            )
        return found

    def best(self, measure: Measure, loads: Floats) -> Values:
        parts = self.settled(measure, loads)
        values = [part.values for part in parts]
        with np.errstate(all="ignore"):
            value = measure.combine(*values)
            rounding = propagate(measure, values, [part.rounding for part in parts])
            error = propagate(measure, values, [part.rounding + part.truncation for part in parts])
            truncation = np.where(np.isfinite(error), np.maximum(error - rounding, 0), np.inf)
        return Values(value, truncation, rounding, parts[0].orders)

    def seen(self, measure: Measure, loads: Floats, lens: Lens) -> Floats:
        """The values that the lens shows, however poor."""
        if lens.order is None:
            values = [part.values for part in self.settled(measure, loads, lens)]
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

    def onset(self, measure: Measure) -> float:
        """How many terms it takes before the series can be trusted to have shown everything."""
        room = self.model.capacities[np.isfinite(self.model.capacities)]
        filled = room.max() if self.model.variable == "service" else room.sum()
        return float(max(self.model.onset, measure.onset, 2 * filled))

    def _hidden(self, measure: Measure, loads: Floats) -> Floats | float:
        """Until then: ten times the chance of the states that it may not have taken in."""
        terms, onset, thetas = self.expansion.terms, self.onset(measure), self.thetas(loads)
        # A Taylor series has every state from its first term.
        if self.expansion.mapping.centre or terms >= onset + epsilon.FEWEST_TERMS * (onset > 8):
            return 0.0
        if self.model.variable == "service":
            return np.where(
                thetas ** (terms // 2) * self.expansion.sizes[terms // 2 :].max() < 1e-16, 0, np.inf
            )
        # The tail of L at a quarter and at half of the terms, and from those a geometric step further.
        step = terms // (4 * self.model.stretch("L") if self.model.variable == "gamma" else 4)
        near, far = (
            epsilon.settle(self.mean(TOTAL, lambda n, k=k: n >= k), thetas, 0)  # type: ignore[misc]
            for k in (step, 2 * step)
        )
        most, least = (
            abs(far.values) + far.truncation + far.rounding,
            near.values - near.truncation - near.rounding,
        )
        with np.errstate(all="ignore"):
            return np.asarray(10 * most * np.where((least > most) & (onset > 2 * terms), most / least, 1))
