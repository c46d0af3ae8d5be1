"""Why an estimate has its digits: singularities, coefficient sizes, and the effect of each setting."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psa_explorer.solver.base.arrays import Complexes, Floats
from psa_explorer.solver.base.limits import limits
from psa_explorer.solver.results.estimate import Estimate
from psa_explorer.solver.results.evaluation import AUTO, Lens
from psa_explorer.solver.solved import Solved
from psa_explorer.solver.summation import epsilon
from psa_explorer.solver.summation.mapping import Mapping
from psa_explorer.solver.summation.poles import Growth, find_poles, growth

MOST_DIGITS = 14


def believed_digits(estimate: Estimate) -> int:
    return 0 if estimate.error is None else int(agreement(np.array(estimate.value), estimate))


def agreement(values: Floats, best: Estimate) -> Floats:
    """The significant digits in which values are known to be right, given the best estimate and its error."""
    if best.error is None or not best.value:
        return np.full(np.shape(values), np.nan if best.error is None else 0.0)
    with np.errstate(all="ignore"):
        digits = -np.log10(2 * (abs(values - best.value) + best.error) / abs(best.value))
    return np.asarray(np.clip(np.floor(np.nan_to_num(digits, nan=0.0)), 0, MOST_DIGITS))


class Diagnosis:
    """The series that answers for one measure at one load, seen through a lens."""

    def __init__(self, solved: Solved, name: str, load: float, lens: Lens = AUTO) -> None:
        self.solved, self.measure, self.lens = solved, solved.model.measure(name), lens
        self.evaluator = solved.evaluator_at(name, load)
        expansion = self.evaluator.expansion
        # A series in γ holds at its own load only.
        self.load = expansion.scale if solved.kind == "gamma" else load
        self.mapping = self.evaluator.mapping(lens)
        self.theta = float(self.evaluator.thetas(np.array([self.load]), lens)[0])
        self.series = self.evaluator.parts(self.measure, lens)[0]
        self.variable = {"load": "load", "service": "service rate μ", "gamma": "γ"}[solved.model.variable]
        # The user's variable is this multiple of x.
        self.unit = expansion.scale if solved.model.variable == "load" else 1.0

    @property
    def best(self) -> Estimate:
        return self.solved.estimate(self.measure.name, self.load)

    @property
    def growth(self) -> Growth | None:
        """Of the coefficients that stand above their own rounding."""
        size = abs(self.series.coefficients)
        return growth(np.where(size > 3 * self.series.noise, size, 0))

    def digits(
        self, lenses: Sequence[Lens], orders: Sequence[int], tick: Callable[[], None] = lambda: None
    ) -> Floats:
        """Entry [i, k]: the right digits of column `orders[k]` through `lenses[i]`; NaN if unknown."""
        best, found = self.best, np.full((len(lenses), len(orders)), np.nan)
        evaluator, measure = self.evaluator, self.measure
        for i, lens in enumerate(lenses):
            tick()
            parts, theta = (
                evaluator.parts(measure, lens),
                float(evaluator.thetas(np.array([self.load]), lens)[0]),
            )
            fitting = [k for k, order in enumerate(orders) if order < min(map(len, parts))]
            if not fitting:
                continue
            top, rows = orders[fitting[-1]], [orders[k] // 2 for k in fitting]
            poles = evaluator.poles(measure, lens)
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
        series = self.evaluator.parts(self.measure, Lens(terms=self.lens.terms))[0]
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
    spurious: NDArray[np.bool_]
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


@dataclass(frozen=True)
class Verdict:
    """What limits accuracy and what to try; `change` holds the settings that would try it."""

    status: str
    text: str
    action: str = ""
    change: dict[str, Any] | None = None


def _count(digits: int) -> str:
    return f"{digits} digit{'s' * (digits != 1)}" if digits else "no digit"


def verdict(solved: Solved, name: str, load: float, lens: Lens = AUTO) -> Verdict:
    estimate, best = solved.estimate(name, load, lens), solved.estimate(name, load)
    now, most = believed_digits(estimate), believed_digits(best)
    if now < most and lens != AUTO:
        return _blame_lens(solved, name, load, lens, estimate, most)
    diagnosis = Diagnosis(solved, name, load)
    sources = diagnosis.evaluator.best(diagnosis.measure, np.array([diagnosis.load]))
    rounding, terms = bool(sources.rounding[0] > sources.truncation[0]), diagnosis.evaluator.expansion.terms
    more = min(max(round(1.5 * solved.terms), solved.terms + 10), limits().terms)
    extend = (f"Use {more} terms", {"terms": more}) if more > solved.terms else ("", None)
    status, has = estimate.status, f"{_count(now).capitalize()} {'are' if now > 1 else 'is'} believed"
    if best.error is not None and abs(best.value) <= best.error < 1e-12:
        return Verdict(
            status, "The value is zero to within rounding, so it has no significant digits to gain."
        )
    if solved.cuts and best.error is not None and not sources.errors[0] <= 2 * best.error:
        return Verdict(
            status,
            f"{has}, from the truncated chain, since the series falls short here: try a lower load to see "
            "it work.",
        )
    if not diagnosis.evaluator.expansion.converged:
        return Verdict(
            status, f"{has}: the iteration behind this expansion did not converge, so allow more seconds."
        )
    if not math.isclose(diagnosis.load, load) and believed_digits(diagnosis.best) > now:
        text = (
            f"{has}, limited by interpolation between solved loads: load {diagnosis.load:.6g} has a series "
            "of its own."
        )
        return Verdict(status, text, "Go to that load", {"load": diagnosis.load})
    if rounding and solved.model.solver.get("G") is not None and now < solved.digits:
        return Verdict(
            status,
            f"{has}, limited by rounding at the G that the model file fixes: take that G out of the file.",
        )
    if rounding:
        cure = (
            "so nothing is left to tune"
            if status == "converged"
            else "which more terms will not cure: try a lower load"
        )
        return Verdict(status, f"{has}, limited by rounding, {cure}.")
    cause = f"limited by cutting the series off after {terms} terms"
    if status != "converged" and solved.stop in ("time", "memory"):
        cure = (
            "allow more seconds in the model file" if solved.stop == "time" else "give the server more memory"
        )
        return Verdict(
            status, f"{has}, {cause}, when the {solved.stop} ran out: try a lower load, or {cure}."
        )
    cure = (
        f"enough for the {solved.digits} asked for, and more terms would give more"
        if status == "converged"
        else "try more terms"
    )
    return Verdict(status, f"{has}, {cause}: {cure}.", *extend)


def _blame_lens(solved: Solved, name: str, load: float, lens: Lens, estimate: Estimate, most: int) -> Verdict:
    """Blame the one setting whose release gains the most."""
    now = believed_digits(estimate)
    chosen = {key: auto for key, auto in vars(AUTO).items() if getattr(lens, key) != auto}
    gains = {
        key: believed_digits(solved.estimate(name, load, replace(lens, **{key: auto})))
        for key, auto in chosen.items()
    }
    key = max(gains, key=lambda key: gains[key])
    has = f"{_count(now).capitalize()} {'are' if now > 1 else 'is'} believed"
    if gains[key] <= now:
        text = f"{has}, limited by the chosen settings together: on auto there are {most}."
        return Verdict(estimate.status, text, "Set all to auto", chosen)
    diagnosis = Diagnosis(solved, name, load, lens)
    plane = diagnosis.plane()
    if key == "order" and not plane.converges and plane.nearest is not None:
        cause = (
            f"since the singularity at {position(plane.nearest)} makes the sums diverge, and epsilon order "
            f"{lens.order} cannot undo that"
        )
    elif key == "G":
        small = (lens.G or 0) < solved.G or not plane.converges
        cause = f"since at G = {lens.G:g} the " + (
            "coefficients grow too fast" if small else "series converges slowly"
        )
    else:
        cause = {
            "order": f"limited by epsilon order {lens.order}",
            "terms": f"limited by using only {lens.terms} terms",
            "pole": "since the pole at the stability limit is not extrapolated",
        }[key]
    action = {
        "G": "Set G to auto",
        "order": "Set the order to auto",
        "terms": "Use all terms",
        "pole": "Extrapolate the pole",
    }[key]
    text = f"{has}, {cause}: {action[0].lower() + action[1:]} for {gains[key]}."
    return Verdict(estimate.status, text, action, {key: chosen[key]})
