"""Why an estimate has its digits: singularities, coefficient sizes, and the effect of each setting."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from psa_explorer.solver.base.arrays import Complexes, Flags, Floats
from psa_explorer.solver.base.request import MOST_DIGITS
from psa_explorer.solver.results.estimate import Estimate
from psa_explorer.solver.results.evaluation import AUTO, Summation
from psa_explorer.solver.results.evidence import Evidence, evidence
from psa_explorer.solver.solved import Solved
from psa_explorer.solver.summation import epsilon
from psa_explorer.solver.summation.mapping import Mapping
from psa_explorer.solver.summation.poles import RadiusFit, find_poles, fit_radius


def believed_digits(estimate: Estimate) -> int:
    return 0 if estimate.error is None else int(agreement(np.array(estimate.value), estimate))


def agreement(values: Floats, best: Estimate) -> Floats:
    """The significant digits in which values are known to be right, given the best estimate and its error."""
    if best.error is None or not best.value:
        return np.full(np.shape(values), np.nan if best.error is None else 0.0)
    with np.errstate(all="ignore"):
        digits = -np.log10(2 * (abs(values - best.value) + best.error) / abs(best.value))
    return np.asarray(np.clip(np.floor(np.nan_to_num(digits, nan=0.0)), 0, MOST_DIGITS))


def _seven_digits(value: float) -> str:
    if not 1e-3 <= abs(value) < 1e6:
        return f"{value:.3e}" if value else "0"
    return f"{value:.{6 - math.floor(math.log10(abs(value) + 1e-9)) if abs(value) >= 1 - 1e-9 else 7}f}"


def right_and_wrong(value: float, best: Estimate) -> tuple[str, str]:
    """A value as text, cut where it leaves the believed digits of the best estimate."""
    text, believed = _seven_digits(value), believed_digits(best)
    if not (believed and abs(value - best.value) < 0.5 * abs(best.value)):
        return "", text
    pairs = zip(text.partition("e")[0], _seven_digits(best.value), strict=False)
    shared = "".join(one for one, _ in takewhile(lambda pair: pair[0] == pair[1], pairs))
    lead = len(shared) - len(shared.lstrip("-0."))
    end = lead + believed + ("." in shared[lead : lead + believed])
    right = shared[:end] if shared[lead:] else ""
    return right, text[len(right) :]


def has_series(solved: Solved, name: str, load: float) -> bool:
    """False where the chain has none, or the expansion that serves this load could not be solved."""
    return solved.evaluator_at(name, load).expansion.terms > 0


class Diagnosis:
    """The series that answers for one measure at one load, summed as `summation` says."""

    def __init__(self, solved: Solved, name: str, load: float, summation: Summation = AUTO) -> None:
        self.solved, self.measure, self.summation = solved, solved.with_series(name), summation
        self.evaluator = solved.evaluator_at(name, load)
        expansion = self.evaluator.expansion
        self.load = solved.series_at(name, load).summed_at(load)
        self.mapping = self.evaluator.mapping(summation)
        self.theta = float(self.evaluator.thetas(np.array([self.load]), summation)[0])
        self.series = self.evaluator.parts(self.measure, summation)[0]
        self.variable = solved.model.variable.name
        # The user's variable is this multiple of x.
        self.unit = solved.model.variable.unit(expansion.scale)

    @property
    def best(self) -> Estimate:
        return self.solved.estimate(self.measure.name, self.load)

    @property
    def evidence(self) -> Evidence:
        """The approximants of all the stored terms. Whatever the settings, the error is measured from their sum."""
        return evidence(self.evaluator, self.measure, self.load)

    @property
    def radius_fit(self) -> RadiusFit | None:
        """The radius of convergence, fitted to the coefficients that are larger than their rounding error."""
        size = abs(self.series.coefficients)
        return fit_radius(np.where(size > 3 * self.series.noise, size, 0))

    def highest_order(self, terms: int) -> int:
        """The last column of the epsilon table. The series of a wait is one term shorter than that of a length."""
        return min(map(len, self.evaluator.parts(self.measure, Summation(terms=terms)))) - 1

    def digits(
        self, summations: Sequence[Summation], orders: Sequence[int], tick: Callable[[], None] = lambda: None
    ) -> Floats:
        """Entry [i, k]: the right digits of column `orders[k]` under `summations[i]`; NaN if unknown."""
        best, found = self.best, np.full((len(summations), len(orders)), np.nan)
        evaluator, measure = self.evaluator, self.measure
        for i, summation in enumerate(summations):
            tick()
            parts, theta = (
                evaluator.parts(measure, summation),
                float(evaluator.thetas(np.array([self.load]), summation)[0]),
            )
            fitting = [k for k, order in enumerate(orders) if order < min(map(len, parts))]
            if not fitting:
                continue
            top, rows = orders[fitting[-1]], [orders[k] // 2 for k in fitting]
            poles = evaluator.poles(measure, summation)
            with np.errstate(all="ignore"):
                ends = [
                    epsilon.table(part, theta, pole, top)[rows, -1]
                    for part, pole in zip(parts, poles, strict=True)
                ]
                found[i, fitting] = agreement(measure.combine(*ends), best)
        return found

    def plane(self) -> "Plane":
        """Singularities do not move with G, so they are found at the stored G, where rounding is least."""
        stored = self.evaluator.expansion.mapping
        series = self.evaluator.parts(self.measure, Summation(terms=self.summation.terms))[0]
        found = find_poles(series.coefficients, series.noise)
        with np.errstate(all="ignore"):
            # θ to θ' directly, so that a singularity at infinite x is not lost.
            sizes = abs(_carry(found.genuine, stored, self.mapping))
            poles, zeros = (self.unit * _x(stored, points) for points in (found.poles, found.zeros))
        radius, nearest = math.inf, None
        if len(sizes):
            radius, nearest = float(sizes.min()), complex(poles[~found.spurious][np.argmin(sizes)])
        here = self.unit * float(self.mapping.x(np.array(self.theta)))
        return Plane(
            poles,
            found.spurious,
            zeros,
            found.degree,
            radius,
            nearest,
            self.mapping,
            self.unit,
            here,
            self.theta,
        )


def _x(mapping: Mapping, thetas: Complexes) -> Complexes:
    return np.asarray(mapping.centre + mapping.a * thetas / (1 - mapping.b * thetas))


def _carry(thetas: Complexes, old: Mapping, new: Mapping) -> Complexes:
    return np.asarray(old.a * thetas / (new.a * (1 - old.b * thetas) + new.b * old.a * thetas))


@dataclass(frozen=True, eq=False)
class Plane:
    """The complex plane of the user's variable. The series converges where |θ| < `radius`."""

    poles: Complexes
    spurious: Flags
    zeros: Complexes
    degree: int
    radius: float
    nearest: complex | None
    mapping: Mapping
    unit: float
    here: float
    theta: float

    @property
    def converges(self) -> bool:
        return abs(self.theta) < self.radius

    def boundary(self) -> Complexes:
        """The circle |θ| = radius. If `radius * mapping.b` is above 1, the series converges outside it."""
        # Never exactly through θ = 1/b, which is infinitely far away.
        near, far = self.unit * _x(self.mapping, self.radius * np.array([-1, 1 + 1e-12], complex))
        # Clockwise, and finest at the near end, which is all that shows of a huge circle.
        turns = np.linspace(-1, 1, 241)
        return np.asarray((near + far) / 2 + (near - far) / 2 * np.exp(-1j * np.pi * turns * abs(turns)))


def position(point: complex) -> str:
    """A point and its conjugate, to two decimals of its size."""
    if not abs(point) < 1e4:
        return "infinity"
    places = max(0, 2 - math.floor(math.log10(max(abs(point), 1e-9) * 1.001)))
    real, imaginary = (
        f"{round(part, min(places, 2 if abs(point) > 0.1 else places)) + 0:g}"
        for part in (point.real, abs(point.imag))
    )
    return real.replace("-", "−") + ("" if imaginary == "0" else f" ± {imaginary}i")
