"""A method that answers at some loads, and bridges the gaps between them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.measures.formula import Measure
from psa_explorer.solver.methods.method import Method, Methods
from psa_explorer.solver.results.values import Values, unknown
from psa_explorer.solver.summation.bridging import bridge

# A simulation's error, in standard errors. On normal noise that misses once in 2,500; benchmarks/heavy_traffic.py
# measures it.
SIGMAS = 3.7
# A run must be worth this many independent looks at every queue.
FEWEST_LOOKS = 300
# Above any seed that a check can be given, so that a check is another run.
SEED = 2**50
# Between the loads of a curve, on the scale of `spread`.
_SPACING, _SPACING_WITHOUT_LIMIT = 0.5, 0.25


class AtOneLoad(Protocol):
    @property
    def load(self) -> float: ...
    @property
    def nbytes(self) -> int: ...
    def interval(self, measure: Measure, sigmas: float) -> tuple[float, float]: ...


@dataclass(frozen=True, eq=False)
class AtSomeLoads(Method):
    # By increasing load.
    samples: Sequence[AtOneLoad]

    @cached_property
    def _known(self) -> dict[tuple[str, float], tuple[float, float]]:
        return {}

    def _samples_of(self, measure: Measure) -> Sequence[AtOneLoad]:
        return self.samples

    def _at(self, measure: Measure, sample: AtOneLoad) -> tuple[float, float]:
        if (key := (measure.name, sample.load)) not in self._known:
            self._known[key] = sample.interval(measure, SIGMAS)
        return self._known[key]

    def values(self, measure: Measure, loads: Floats) -> Values:
        found = np.array(unknown(loads))
        for sample in self._samples_of(measure):
            if (here := np.isclose(loads, sample.load, rtol=1e-12, atol=0)).any():
                found[:2, here] = np.array(self._at(measure, sample))[:, None]
        return Values(*found)

    def joined_to(self, earlier: Methods, measure: Measure, loads: Floats) -> Values:
        """Between the solved loads, and down to those where the earlier methods hold."""
        found, limit = self.values(measure, loads), self.stability_limit
        solved = np.array([sample.load for sample in self._samples_of(measure)])
        between = np.flatnonzero(np.isnan(found.values) & (loads > 0) & (loads < solved.max(initial=0)))
        if not len(between):
            return found
        others = grid(solved[-1], solved[0] / 2, solved[-1], limit)
        apart = abs(spread(others, limit)[:, None] - spread(solved, limit)).min(axis=1) > 0.1
        nodes = np.sort(np.append(solved, others[apart]))
        ours, theirs = self.values(measure, nodes), earlier.best(measure, nodes).found
        values, errors = np.where(
            theirs.errors < ours.errors, [theirs.values, theirs.errors], [ours.values, ours.errors]
        )
        # A positive measure goes as a power of the load at one end and of the gap to the limit at the other.
        logarithmic = measure.low == 0
        usable = errors < (0.2 * values if logarithmic else math.inf)
        nodes, values, errors = spread(nodes[usable], limit), values[usable], errors[usable]
        if logarithmic:
            values, errors = np.log(values), errors / (values - errors)
        for i in between:
            value, error = bridge(nodes, values, errors, spread(loads[i], limit), 2.1 * spacing(limit))
            found.values[i], found.truncation[i] = (
                (np.exp(value), np.exp(value) * np.expm1(error)) if logarithmic else (value, error)
            )
        return found._replace(truncation=np.nan_to_num(found.truncation, nan=np.inf, posinf=np.inf))

    def solved_at(self, load: float) -> bool:
        return any(math.isclose(load, sample.load, rel_tol=1e-12) for sample in self.samples)

    @property
    def nbytes(self) -> int:
        return sum(sample.nbytes for sample in self.samples)


def spacing(limit: float) -> float:
    return _SPACING if limit < math.inf else _SPACING_WITHOUT_LIMIT


def spread(loads: Any, limit: float) -> Any:
    """The log-odds of load ÷ limit, which opens up heavy traffic."""
    return np.log(loads / (1 - loads / limit))


def grid(through: float, low: float, high: float, limit: float) -> Floats:
    """Evenly spread loads, one of them `through`, that reach from `low` to `high`."""
    centre, step = spread(through, limit), spacing(limit)
    first, last = ((spread(end, limit) - centre) / step for end in (low, high))
    odds = np.exp(centre + step * np.arange(math.floor(first), math.ceil(last - 1e-9) + 1))
    return np.asarray(odds / (1 + odds / limit))
