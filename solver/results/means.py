"""The series of any mean over an expansion's tallies: the context in which a measure's formula gives its series."""

import zlib
from dataclasses import replace
from functools import cached_property

import numpy as np

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.base.errors import NotStored
from psa_explorer.solver.base.recent import Recent
from psa_explorer.solver.engine.expansion import Expansion
from psa_explorer.solver.engine.time_change import SLOW
from psa_explorer.solver.engine.variable import Variable
from psa_explorer.solver.measures.formula import Number, Weight, identity
from psa_explorer.solver.measures.tallies import ORDER, TOTAL, Tally
from psa_explorer.solver.summation.series import COPIES, PowerSeries

# Fixed draws, of size 0.5 to 1.5, that perturb the copies of a series.
_NOISE = np.random.default_rng(0).uniform(-1, 1, (COPIES - 1, 2**15))
_NOISE += 0.5 * np.sign(_NOISE)
# Rounding the rates skews each mean against the constants of a formula, which counts where they nearly cancel.
_SKEW = 3e-16


class Means:
    def __init__(self, expansion: Expansion, variable: Variable) -> None:
        self.expansion, self._variable = expansion, variable
        # How many times harder the second copy is perturbed: a good part of the digits that there are.
        self.gain = 1e6 if expansion.rounding < 1e-20 else 1e3
        self._known = Recent[PowerSeries](200)

    @cached_property
    def load(self) -> Number:
        expansion = self.expansion
        if not self._variable.spans_loads:
            return expansion.scale
        return PowerSeries.variable(expansion.mapping, expansion.terms + 1) * expansion.scale

    def mean(self, tally: Tally, weight: Weight = identity) -> PowerSeries:
        if SLOW + TOTAL.name not in self.expansion.tallies:
            return self._stored(tally, weight)
        if tally is ORDER:  # counted as if every state were slow, which can only overstate a tail
            return self._stored(tally, weight) / self._total
        return self._slowed(tally, weight) / self._total

    @cached_property
    def _total(self) -> PowerSeries:
        return self._slowed(TOTAL, np.ones_like)

    def _slowed(self, tally: Tally, weight: Weight) -> PowerSeries:
        """From the series of a time-changed chain: see engine/time_change.py."""
        shifted = weight if tally.mean_only else lambda n: np.append(0, weight(n[1:] - 1))
        slow = self._stored(replace(tally, name=SLOW + tally.name), shifted)
        x = PowerSeries.variable(self.expansion.mapping, self.expansion.terms + 1)
        return slow + x * (self._stored(tally, weight) - slow)

    def _stored(self, tally: Tally, weight: Weight) -> PowerSeries:
        stored = self.expansion.tallies.get(tally.name)
        if stored is None:
            raise NotStored(f"This solve did not record {tally.name}. Solve again, naming the measure.")
        weights = np.asarray(weight(np.arange(stored.shape[2], dtype=float)), float)
        return self._known.get((tally.name, weights.tobytes()), lambda: self._weighted(tally, weights))

    def _weighted(self, tally: Tally, weights: Floats) -> PowerSeries:
        """The series of the mean, with copies that are perturbed by about its rounding error."""
        expansion, length = self.expansion, self.expansion.terms + 1
        high, low, sizes = expansion.tallies[tally.name]
        doubt = expansion.rounding * (sizes @ abs(weights)) + expansion.residue * abs(weights).max()
        # The same mean always gets the same perturbation, so that it cancels against itself.
        start = zlib.crc32(weights.tobytes(), zlib.crc32(tally.name.encode())) % (_NOISE.shape[1] - length)
        noise = _NOISE[:, start : start + length]
        skew = _SKEW * noise[0, 0] * (high @ weights)
        series = PowerSeries.weighted(high, low, weights, np.outer([1, self.gain], doubt) * noise + skew)
        return series / PowerSeries.constant(tally.columns, len(series)) if tally.columns > 1 else series
