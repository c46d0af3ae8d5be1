"""The leading terms of a measure in light and in heavy traffic (Blanc 1992, section 3 and table V)."""

import math
from dataclasses import dataclass, replace

import numpy as np

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.measures.formula import Measure
from psa_explorer.solver.methods.method import SeriesMethod
from psa_explorer.solver.methods.stability import error_of_limit
from psa_explorer.solver.results.estimate import Estimate, statuses
from psa_explorer.solver.results.evaluation import Evaluator
from psa_explorer.solver.results.values import better
from psa_explorer.solver.solve import solve
from psa_explorer.solver.solved import Solved
from psa_explorer.solver.summation.acceleration import accelerate
from psa_explorer.solver.summation.mapping import Mapping
from psa_explorer.solver.summation.series import PowerSeries

# A stability limit with a larger relative error gives no heavy-traffic terms.
_ROUGHEST_LIMIT = 1e-4
# A part's coefficients from the power `lowest` on, and their errors.
_Known = tuple[float, Floats, Floats]


@dataclass(frozen=True)
class _Leading:
    """t^power times a truncated series. The power may be negative, or half of a whole number under a root."""

    power: float
    terms: Floats

    __array_ufunc__ = None

    def _like(self, other: "_Leading | float") -> "_Leading":
        if isinstance(other, _Leading):
            return other
        return _Leading(0, other * np.eye(1, len(self.terms) + max(math.ceil(self.power), 0))[0])

    def __add__(self, other: "_Leading | float") -> "_Leading":
        low, high = sorted((self, self._like(other)), key=lambda each: each.power)
        shifted = np.pad(high.terms, (round(high.power - low.power), 0))[: len(low.terms)]
        return _Leading(low.power, low.terms[: len(shifted)] + shifted)

    def __mul__(self, other: "_Leading | float") -> "_Leading":
        if not isinstance(other, _Leading):
            return _Leading(self.power, other * self.terms)
        length = min(len(self.terms), len(other.terms))
        return _Leading(self.power + other.power, np.convolve(self.terms, other.terms)[:length])

    def __pow__(self, exponent: float) -> "_Leading":
        """Miller's recurrence."""
        a, found = self.terms, [self.terms[0] ** exponent]
        for n in range(1, len(a)):
            found.append(
                sum((k * (exponent + 1) - n) * a[k] * found[n - k] for k in range(1, n + 1)) / (n * a[0])
            )
        return _Leading(self.power * exponent, np.array(found))

    def __sub__(self, other: "_Leading") -> "_Leading":
        return self + other * -1.0

    def __rsub__(self, other: float) -> "_Leading":
        return self * -1.0 + other

    def __truediv__(self, other: "_Leading") -> "_Leading":
        return self * other**-1

    def sqrt(self) -> "_Leading":
        return self**0.5

    __rmul__ = __mul__


def _combined(measure: Measure, parts: list[_Known], strip: bool) -> _Known:
    """The measure's terms. Their errors come from moving each term of each part by that term's error."""
    if not all(len(terms) for _, terms, _ in parts):
        raise ModelError(f"terms: there are too few for {measure.name}. Use more terms.", "terms")
    if strip:  # a root or a quotient must know which term is the first
        zeros = [min(int(np.argmax(np.append(abs(t) > e, True))), len(t) - 1) for _, t, e in parts]
        parts = [(p + z, t[z:], e[z:]) for (p, t, e), z in zip(parts, zeros, strict=True)]
    given = [_Leading(power, terms) for power, terms, _ in parts]
    with np.errstate(all="ignore"):
        found = measure.combine(*given)
        errors = 1e-15 * abs(found.terms)
        for i, (power, terms, doubts) in enumerate(parts):
            for k in range(len(terms)):
                moved = _Leading(power, np.where(np.arange(len(terms)) == k, terms + doubts, terms))
                errors = errors + abs(measure.combine(*given[:i], moved, *given[i + 1 :]).terms - found.terms)
    return found.power, found.terms, np.nan_to_num(errors, nan=np.inf, posinf=np.inf)


def _with_terms(solved: Solved, name: str) -> Measure:
    measure = solved.model.measure(name)
    if measure.shown_as or not measure.algebraic:
        cure = f"Ask for those of {measure.shown_as or measure.series_of}."
        raise ModelError(
            f"measure {measure.name}: it has no series of its own, and so no leading terms. {cure}", "measure"
        )
    if not solved.terms:
        raise ModelError(
            "This chain has no series, and so no leading terms. Solve at a small load instead.", "terms"
        )
    return measure


def _whole(power: float) -> float:
    return int(power) if power == int(power) else power


def _coarse(evaluator: Evaluator, precision: float = 0) -> Evaluator:
    """The same expansion, trusted no further than `precision`, nor than the rates, which are only doubles."""
    expansion = evaluator.expansion
    return Evaluator(
        evaluator.model,
        replace(expansion, rounding=max(expansion.rounding, precision, 2e-15)),
        evaluator.stability_limit,
    )


def _envelope(noise: Floats) -> Floats:
    """One random perturbation can be small by chance, so let each term inherit a part of the last one's."""
    return np.maximum(noise, np.append(0, noise[:-1]))


def _at_zero(evaluator: Evaluator, measure: Measure, count: int) -> _Known:
    """The terms at x = 0, in powers of the load. For a service-coupled model they are in powers of 1/load."""
    scale = evaluator.expansion.scale
    plain = Mapping(scale if evaluator.model.variable.from_overload else 1 / scale, 0.0)
    parts = []
    for series in _coarse(evaluator).parts(measure):
        leading_zeros = int(np.argmax(np.append(series.coefficients, 1) != 0))
        series = series.truncated(2 * evaluator.plateau + 2 * leading_zeros + 2 * count + 8)
        series = series.remapped(evaluator.expansion.mapping, plain)
        parts.append((0.0, series.coefficients, 30 * _envelope(series.noise)))
    return _combined(measure, parts, strip=True)


def _derivatives(evaluator: Evaluator, series: PowerSeries, pole: int, count: int) -> Floats:
    """Coefficients at θ = 1, each a derivative of the series without its pole: values, and their two errors."""
    model, mapping, scale = evaluator.model, evaluator.expansion.mapping, evaluator.expansion.scale
    theta = PowerSeries.variable(Mapping(1.0, 0.0), len(series))
    if model.finite:  # t = unit/x, and so dθ/dt = −(1 − θ)²x²/(a·unit)
        unit = scale if model.variable.from_overload else 1 / scale
        slope = (mapping.centre * (1 - theta) + mapping.a * theta) ** 2 * (-1 / (mapping.a * unit))
    else:
        slope = (1 - mapping.b * theta) ** 2 * (-1 / mapping.a)
        series = series * (1 - PowerSeries.variable(mapping, len(series))) ** pole if pole else series
    found = np.empty((3, max(count, pole + 1)))
    for k in range(found.shape[1]):
        found[:, k] = np.ravel(
            accelerate(series, np.ones(1), 0, evaluator.plateau, evaluator.means.gain, may_vanish=True)[:3]
        )
        series = series.derivative() * slope / (k + 1)
    # Rounding the rates gives a faint pole to a measure that has none, such as an urgent class's wait.
    sizes = np.fmax.accumulate(abs(found[0]))
    found[2] += 1e-12 * np.fmax(sizes, sizes[pole])
    return found[:, :count]


def _at_end(evaluator: Evaluator, measure: Measure, count: int, limit_error: float = 0) -> _Known:
    """The terms at θ = 1.

    That is the stability limit, and they are in powers of 1 − x. For a finite model it is x = ∞, and they are in powers
    of scale/x.
    """
    coarse, parts = _coarse(evaluator, limit_error), []
    for fine, rough, part in zip(evaluator.parts(measure), coarse.parts(measure), measure.parts, strict=True):
        pole = 0 if evaluator.model.finite else part.pole
        terms = count + pole if measure.series_of else count
        # Rounding leaves the pole 1e-16 away from θ = 1, which double-double can see and takes seriously.
        # The coarse series, blurred, cannot, so it has the last word.
        found = _derivatives(coarse, rough.blurred(), pole, terms)
        if not limit_error:  # otherwise the fine series certainly sees that the pole is not at θ = 1
            found, _ = better(_derivatives(evaluator, fine, pole, terms), found)
        values, truncation, rounding = found
        parts.append((-float(pole), values, truncation + rounding))
    return _combined(measure, parts, strip=bool(measure.series_of))


def _limit_error(solved: Solved, evaluator: Evaluator) -> float:
    """The relative error of the stability limit. Infinite if θ = 1 is not at that limit at all."""
    at_limit = solved.model.typed_rates and evaluator.expansion.scale == solved.stability_limit
    return error_of_limit(solved.model, evaluator.expansion) if at_limit else math.inf


def _outermost(series: SeriesMethod) -> Evaluator:
    mapped = [each for each in series.evaluators if each.expansion.mapping.b == 1 and each.expansion.terms]
    if not mapped:
        raise ModelError(
            "points: a plain Taylor series does not reach this limit. Leave the points out.", "points"
        )
    return max(mapped, key=lambda each: each.expansion.mapping.centre)


def light_traffic(solved: Solved, name: str, count: int = 3) -> list[tuple[float, float]]:
    """The first terms that are not zero, as (power of the load, coefficient), as far as they have four digits."""
    model, measure = solved.model, _with_terms(solved, name)
    if not model.variable.spans_loads:
        request = Request(
            terms=count + int(measure.furthest_threshold) + 2, G=0, loads=(1e-3,), measures=(name,)
        )
        solved = solve(model.in_load(), request)
    series = solved.series_storing(measure)
    if model.variable.from_overload:
        power, terms, errors = _at_end(_outermost(series), measure, count + 1)
    else:
        power, terms, errors = _at_zero(series.evaluators[0], measure, count)
    found = []
    for k, (term, error) in enumerate(zip(terms, errors, strict=True)):
        if error < 1e-4 * abs(term):
            found.append((_whole(power + k), float(term)))
        elif not (abs(term) <= error < 1e-6 * abs(terms[: k + 2]).max()):
            break
    return found[:count]


def heavy_traffic(solved: Solved, name: str, count: int = 3) -> list[tuple[float, Estimate]]:
    """The first terms as (power of 1 − load/limit, coefficient); for a finite model, powers of 1/load."""
    model, measure = solved.model, _with_terms(solved, name)
    series = solved.series_storing(measure)
    if model.variable.from_overload:
        power, terms, errors = _at_zero(series.evaluators[0], measure, count)
    elif model.finite:
        power, terms, errors = _at_end(_outermost(series), measure, count)
    elif series.evaluators[0].at_pole and not model.typed_rates:
        power, terms, errors = _at_end(series.evaluators[0], measure, count)
    elif not model.variable.spans_loads:
        raise ModelError(
            "measure: a series in γ holds at one load, and gives no limit. Solve near load 1.", "measure"
        )
    elif math.isinf(solved.stability_limit):
        raise ModelError(
            "measure: this model has no stability limit to expand round. Solve at a high load instead.",
            "measure",
        )
    elif (limit_error := _limit_error(solved, series.evaluators[0])) < _ROUGHEST_LIMIT:
        power, terms, errors = _at_end(series.evaluators[0], measure, count, limit_error)
    else:
        raise ModelError(
            "measure: this series does not show the stability limit sharply enough. Solve near that load instead.",
            "measure",
        )
    skip = max(-int(power), 0) if measure.high < math.inf else 0  # what is bounded has no pole
    power, terms, errors = power + skip, terms[skip : skip + count], errors[skip : skip + count]
    found = statuses(terms, errors, solved.digits)
    # A term that is small beside its neighbours is known well enough, though it has no digits of its own.
    beside = max(
        (abs(t) for t, status in zip(terms, found, strict=True) if status != "unreliable"), default=0
    )
    note = "More terms give more digits, unless the measure has no such expansion at the limit."
    estimates = []
    for k, (term, error, status) in enumerate(zip(terms, errors, found, strict=True)):
        if status == "unreliable" and not error < 0.02 * beside:
            estimates.append((_whole(power + k), Estimate(float(term), None, status, note)))
        elif status == "converged":
            estimates.append((_whole(power + k), Estimate(float(term), float(error), status)))
        else:
            estimates.append((_whole(power + k), Estimate(float(term), float(error), "approximate", note)))
    return estimates
