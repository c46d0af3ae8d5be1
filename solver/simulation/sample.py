"""What a simulation saw at one load, and any measure from that, with its error by the jackknife."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.base.errors import NotStored
from psa_explorer.solver.measures.formula import Measure, Weight, identity
from psa_explorer.solver.measures.tallies import Tally
from psa_explorer.solver.simulation.probes import DRAWS

# The controls are fitted for three means of each tally n: of [n = 0], of n, and of n².
MOMENTS = 3
# An event must have happened in this many groups.
_FEWEST_SIGHTINGS = 10
# Where the controls take all the noise away, what is left is the error of their fit.
_FIT_ERROR = 2e-6
# A measure is moved by this share of each draw of the noise, so that it changes along a straight line.
_NUDGE = 1e-3
# The probes' prediction is itself noisy. It is scaled down, so that it does not override a sound jackknife.
_TRUST_IN_PROBES = 0.8


def moments_at(values: Floats) -> Floats:
    return np.column_stack([values == 0, values, values**2])


@dataclass(frozen=True, eq=False)
class Sample:
    """By tally, a row for each group of samples: the share of time at each value, and the controlled moments."""

    load: float
    events: int
    distributions: dict[str, Floats]
    moments: dict[str, Floats]
    # Random draws of the error in the overall means of those two, as the probes predict it.
    distribution_noise: dict[str, Floats]
    moment_noise: dict[str, Floats]
    # Whether the run was too short for the slowest moves to happen.
    too_short: bool = False

    @property
    def nbytes(self) -> int:
        return sum(each.nbytes for each in (*self.distributions.values(), *self.distribution_noise.values()))

    @property
    def groups(self) -> int:
        return len(self.distributions["L"])

    def group_means(self, tally: Tally, weight: Weight, controlled: bool = True) -> tuple[Floats, Floats]:
        """The weight's mean in each group, and draws of the error in their average.

        The part of the weight that the three moments explain gets their controlled means, if that lowers the error.
        """
        if (distributions := self.distributions.get(tally.name)) is None:
            raise NotStored(tally.name)
        values = np.arange(distributions.shape[1], dtype=float)
        weights = np.asarray(weight(values), float)
        rows = np.vstack([distributions, self.distribution_noise[tally.name]])
        plain = better = rows @ weights
        if controlled:
            moments = np.vstack([self.moments[tally.name], self.moment_noise[tally.name]])
            basis = np.column_stack([np.ones(len(values)), moments_at(values)])
            root = np.sqrt(distributions.mean(axis=0))
            scale = np.maximum(np.linalg.norm(root[:, None] * basis, axis=0), 1e-300)
            fit = np.linalg.lstsq(root[:, None] * basis / scale, root * weights, rcond=1e-10)[0] / scale
            if tally.mean_only:
                better = weights[1] * moments[:, 1]
            else:
                better = plain + (moments - rows @ basis[:, 1:]) @ fit[1:]
        groups = len(distributions)
        best = min(
            better, plain, key=lambda each: max(each[:groups].std() / groups**0.5, _floor(each[groups:]))
        )
        return best[:groups], best[groups:]

    @cached_property
    def independent_looks(self) -> float:
        """How many independent draws the run is worth, for the slowest of the queue lengths and their total."""
        worth = [0.0 if self.too_short else np.inf]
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
        return jackknife_interval(measure, _Jackknife(self, False), _Jackknife(self, True), sigmas, DRAWS)


def bounded(chance: float, error: float, looks: float) -> tuple[float, float]:
    """Bound the error of a probability near 0 or 1, for which a run has too few sightings to give one.

    The bound is crude, but it is enough to tell on which side of a percentile the probability lies.
    """
    rare = min(chance, 1 - chance)
    if error == np.inf and rare < 0.01 and looks:
        return chance, abs(rare) + 3 * _FEWEST_SIGHTINGS / looks
    return chance, error


def _floor(noise: Floats) -> float:
    """The least standard error that can be believed, from the probes' draws of the error."""
    return _TRUST_IN_PROBES * float(np.sqrt(noise @ noise / max(len(noise), 1)))


def leaving_out(by_group: Floats) -> Floats:
    """The mean of all groups, and then of all but one in turn."""
    return np.append(by_group.mean(), (by_group.sum() - by_group) / (len(by_group) - 1))


def jackknife_interval(
    measure: Measure, uncontrolled: Any, controlled: Any, sigmas: float, draws: int = 0
) -> tuple[float, float]:
    """The value, and a half-width that covers as often as so many standard errors of normal noise would.

    The contexts give their means by `leaving_out`, followed by the mean nudged by each of the probes' `draws`. The
    half-width is infinite if the events that decide the measure were seen too seldom.
    """
    plain, (value, *others) = (
        measure.combine(*np.broadcast_arrays(*(part.formula(context) for part in measure.parts)))
        for context in (uncontrolled, controlled)
    )
    left_out, nudged = np.split(np.array(others), [len(others) - draws])
    plain, away, noise = plain[: len(plain) - draws], left_out - left_out.mean(), (nudged - value) / _NUDGE
    sightings = np.count_nonzero(abs(plain[1:] - np.median(plain[1:])) > 1e-13 * abs(plain[0]))
    if sightings < _FEWEST_SIGHTINGS or not np.isfinite(value + away @ away + noise @ noise):
        return float(value), np.inf
    # Long excursions skew the noise, and a run that had few of them is both low and too sure: widen by the
    # first term of the Edgeworth expansion of Student's t.
    skew = abs((away**3).sum()) / max(away @ away, 1e-200) ** 1.5
    standard_error = max(np.sqrt((1 - 1 / len(away)) * (away @ away)), _floor(noise))
    widened = sigmas + skew * (2 * sigmas**2 + 1) / 6
    return float(value), float(widened * standard_error + _FIT_ERROR * abs(value))


@dataclass
class _Jackknife:
    sample: Sample
    controlled: bool

    @property
    def load(self) -> float:
        return self.sample.load

    def mean(self, tally: Tally, weight: Weight = identity) -> Floats:
        by_group, noise = self.sample.group_means(tally, weight, self.controlled)
        return np.append(leaving_out(by_group), by_group.mean() + _NUDGE * noise)
