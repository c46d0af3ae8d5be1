"""What a simulation saw at one load, and any measure from that, with its error by the jackknife."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.base.errors import NotStored
from psa_explorer.solver.measures.formula import Measure, Weight, identity
from psa_explorer.solver.measures.tallies import Tally

# The controls are fitted for three means of each tally n: of [n = 0], of n, and of n².
MOMENTS = 3
# An event must have happened in this many groups.
_FEWEST_SIGHTINGS = 10
# Where the controls take all the noise away, what is left is the error of their fit.
_FIT_ERROR = 2e-6


def _moments(values: Floats) -> Floats:
    return np.column_stack([values == 0, values, values**2])


@dataclass(frozen=True, eq=False)
class Sample:
    """By tally, a row for each group of samples: the share of time at each value, and the controlled moments."""

    load: float
    events: int
    distributions: dict[str, Floats]
    moments: dict[str, Floats]

    @property
    def nbytes(self) -> int:
        return sum(each.nbytes for each in self.distributions.values())

    @property
    def groups(self) -> int:
        return len(self.distributions["L"])

    def group_means(self, tally: Tally, weight: Weight, controlled: bool = True) -> Floats:
        """The part of the weight that the three moments explain gets their controlled means."""
        if (distributions := self.distributions.get(tally.name)) is None:
            raise NotStored(tally.name)
        values = np.arange(distributions.shape[1], dtype=float)
        weights = np.asarray(weight(values), float)
        plain = np.asarray(distributions @ weights)
        if not controlled:
            return plain
        if tally.mean_only:
            return np.asarray(weights[1] * self.moments[tally.name][:, 1])
        basis, root = (
            np.column_stack([np.ones(len(values)), _moments(values)]),
            np.sqrt(distributions.mean(axis=0)),
        )
        scale = np.maximum(np.linalg.norm(root[:, None] * basis, axis=0), 1e-300)
        fit = np.linalg.lstsq(root[:, None] * basis / scale, root * weights, rcond=1e-10)[0] / scale
        better = plain + (self.moments[tally.name] - distributions @ basis[:, 1:]) @ fit[1:]
        return np.asarray(better if better.var() <= plain.var() else plain)

    @cached_property
    def independent_looks(self) -> float:
        """How many independent draws the run is worth, for the slowest of the queue lengths and their total."""
        worth = [np.inf]
        for name, distributions in self.distributions.items():
            # The total of a closed network never changes.
            if name[1:].isdecimal() or (name == "L" and np.count_nonzero(distributions.any(axis=0)) > 1):
                values, whole = np.arange(distributions.shape[1]), distributions.mean(axis=0)
                if (noise := (distributions @ values).var(ddof=1)) > 0:
                    worth.append(self.groups * (whole @ (values - whole @ values) ** 2) / noise)
                elif whole[0] < 1:  # customers who never move
                    worth.append(0.0)
        return float(min(worth))

    def interval(self, measure: Measure, sigmas: float) -> tuple[float, float]:
        if measure.percentile:
            return measure.percentile.find(
                lambda tail: bounded(*self.interval(tail, sigmas), self.independent_looks)
            )
        if not measure.tallies:
            return measure.value_in(_Jackknife(self, False)), 0.0
        return jackknife_interval(measure, _Jackknife(self, False), _Jackknife(self, True), sigmas)


def bounded(chance: float, error: float, looks: float) -> tuple[float, float]:
    """An event that a run saw seldom, or missed seldom, has no digits. But it is on one side of a percentile."""
    rare = min(chance, 1 - chance)
    return chance, abs(
        rare
    ) + 3 * _FEWEST_SIGHTINGS / looks if error == np.inf and rare < 0.01 and looks else error


def leaving_out(by_group: Floats) -> Floats:
    """The mean of all groups, and then of all but one in turn."""
    return np.append(by_group.mean(), (by_group.sum() - by_group) / (len(by_group) - 1))


def jackknife_interval(
    measure: Measure, uncontrolled: Any, controlled: Any, sigmas: float
) -> tuple[float, float]:
    """The value, and a half-width that covers as often as so many standard errors of normal noise would.

    The contexts give their means by `leaving_out`. The half-width is infinite if the events that decide the measure
    were seen too seldom.
    """
    plain, (value, *left_out) = (
        measure.combine(*np.broadcast_arrays(*(part.formula(context) for part in measure.parts)))
        for context in (uncontrolled, controlled)
    )
    away = np.array(left_out) - np.mean(left_out)
    sightings = np.count_nonzero(abs(plain[1:] - np.median(plain[1:])) > 1e-13 * abs(plain[0]))
    if sightings < _FEWEST_SIGHTINGS or not np.isfinite(value + away @ away):
        return float(value), np.inf
    # Long excursions skew the noise, and a run that had few of them is both low and too sure: widen by the
    # first term of the Edgeworth expansion of Student's t.
    skew = abs((away**3).sum()) / max(away @ away, 1e-200) ** 1.5
    standard_error = np.sqrt((1 - 1 / len(away)) * (away @ away))
    return float(value), float(
        (sigmas + skew * (2 * sigmas**2 + 1) / 6) * standard_error + _FIT_ERROR * abs(value)
    )


@dataclass
class _Jackknife:
    sample: Sample
    controlled: bool

    @property
    def load(self) -> float:
        return self.sample.load

    def mean(self, tally: Tally, weight: Weight = identity) -> Floats:
        return leaving_out(self.sample.group_means(tally, weight, self.controlled))
