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

# The shake of a coefficient, as a share of the absolute values that were summed into it.
_SHAKE = 1e-15
_NOISE = np.random.default_rng(0).choice([-1.0, 1.0], (COPIES - 1, 2**16)) * np.linspace(0.5, 1.5, 2**16).reshape(
    256, 256
).T.ravel()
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
            ends = [measure.combine(*values[:i], values[i] + sign * error, *values[i + 1 :]) for sign in (-1, 1)]
            total += np.maximum(abs(ends[0] - centre), abs(ends[1] - centre))
    return np.where(np.isnan(total), np.inf, total)


class Evaluator:
    """Forms the series of measures from an expansion's tallies, and remembers them."""

    def __init__(self, model: Model, expansion: Expansion, at_pole: bool) -> None:
        """`at_pole` says that θ = 1 is the stability limit."""
        self.model, self.expansion, self.at_pole = model, expansion, at_pole
        self._means: dict[tuple[str, bytes], Series] = {}
        self._parts: dict[tuple[str, Mapping], list[Series]] = {}
        self._load: Number = None

    @property
    def load(self) -> Number:
        if self.model.variable == "gamma":
            return self.expansion.scale
        if self._load is None:
            self._load = Series.variable(self.expansion.mapping, self.expansion.terms + 1) * self.expansion.scale
        return self._load

    def mean(self, tally: Tally, weight: Weight = identity) -> Series:
        stored = self.expansion.tallies.get(tally.name)
        if stored is None:
            raise NotStored(f"This solve did not record {tally.name}. Solve again, naming the measure.")
        weights = np.asarray(weight(np.arange(stored.shape[1], dtype=float)), float)
        key = tally.name, weights.tobytes()
        if (series := self._means.get(key)) is None:
            sizes = _SHAKE * (stored[:, :, 1] @ abs(weights)) + self.expansion.residue * abs(weights).max()
            # The same mean always gets the same shake, so that it cancels against itself.
            start = zlib.crc32(key[1], zlib.crc32(tally.name.encode())) % (_NOISE.shape[1] - len(sizes))
            series = Series.of(stored[:, :, 0] @ weights, sizes * _NOISE[:, start : start + len(sizes)])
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
                parts = [f if isinstance(f, Series) else Series.constant(f, self.expansion.terms + 1) for f in found]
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
        stiffness = 1 / (1 - loads / self.model.limit) if self.model.limit else 1.0
        for series, part, pole in zip(self.parts(measure, lens), measure.parts, self.poles(measure, lens), strict=True):
            values, truncation, rounding, orders = epsilon.settle(series, thetas, pole, self.model.gap)
            if np.any(hidden):
                reach = (self.expansion.terms + 1.0) ** part.pole
                truncation = truncation + hidden * np.maximum(reach * abs(values), reach if measure.high == 1 else 0)
            found.append(epsilon.Settled(values, truncation, rounding + _FLOOR * stiffness * abs(values), orders))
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
                np.array([epsilon.entry(series, theta, pole, order) if len(series) else np.nan for theta in thetas])
                for series, pole in zip(self.parts(measure, lens), self.poles(measure, lens), strict=True)
            ]
        with np.errstate(all="ignore"):
            return np.asarray(measure.combine(*values))

    def _hidden(self, measure: Measure, loads: Floats) -> Floats | float:
        """While the series may have seen too little of the model: ten times the chance of the states beyond it."""
        terms, mapping = self.expansion.terms, self.expansion.mapping
        if mapping.centre:
            return 0.0  # a Taylor series has every state from its first term
        if terms >= max(self.model.onset, measure.onset) + epsilon.FEWEST_TERMS:
            return 0.0
        if self.model.variable == "service" or terms < 2 * epsilon.FEWEST_TERMS:
            return np.full(len(loads), np.inf) if max(self.model.onset, measure.onset) > terms / 2 else 0.0
        # The tail of L at a quarter and at half of the terms, carried on geometrically.
        k = terms // (4 * self.model.stretch("L"))
        near, far = (
            epsilon.settle(self.mean(TOTAL, lambda n, k=k: n >= k), self.thetas(loads), 0)  # type: ignore[misc]
            for k in (k, 2 * k)
        )
        most, least = abs(far.values) + far.truncation + far.rounding, near.values - near.truncation - near.rounding
        with np.errstate(all="ignore"):
            return np.asarray(10 * most * np.where(least > most, most / least, 1) ** 2)
