"""Where a power series is singular, read from its coefficients alone.

The poles are those of a diagonal Padé approximant, found from the null vector of a Toeplitz matrix
(Gonnet, Güttel and Trefethen, "Robust Padé approximation via SVD", 2013). A true pole shows as a pole, and
a branch cut as a string of poles and zeros. Rounding and truncation add pole-zero pairs that all but cancel
(Froissart doublets); they are told apart by adding no more than rounding to any coefficient, by lying
where the coefficients allow no singularity, or by wandering when the degree changes.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from psa_explorer.solver.base.arrays import Complexes, Flags, Floats

MAX_DEGREE = 24  # double precision resolves no more
NOISE = 1e-14  # the relative rounding of a coefficient, with a margin

# What marks a Froissart doublet. Set by eye on the examples; they colour the Tune view, and no estimate uses them.
_FAINT, _NEGLIGIBLE = 100 * NOISE, 1e-9  # the most that a pole adds to a coefficient
_CANCELS, _ALMOST_CANCELS, _NEAR = 1e-6, 1e-3, 0.02  # its relative distance from a zero
_WANDERS = 0.15  # how far it moves when the degree is lowered
_WELL_INSIDE = 0.8  # of the radius
_CLEAR_RANK = 1e7  # a singular value this far above the noise, with none between, shows a rational function


@dataclass(frozen=True)
class Poles:
    """The poles and zeros of one approximant, in the plane of the series' own variable."""

    poles: Complexes
    spurious: Flags
    zeros: Complexes
    degree: int

    @property
    def genuine(self) -> Complexes:
        return self.poles[~self.spurious]


@dataclass(frozen=True)
class RadiusFit:
    """The line |c_r| = scale / radius^r through the peaks of the coefficients from term `first` on."""

    radius: float
    scale: float
    first: int


def fit_radius(coefficients: Floats) -> RadiusFit | None:
    """Cauchy and Hadamard's radius, fitted to the later coefficients. None if too few are non-zero."""
    size = np.abs(coefficients)
    terms = np.flatnonzero(np.isfinite(size) & (size > 0))
    if len(terms) < 5:
        return None
    # Coefficients that have sunk into the rounding of the earlier ones say nothing of the radius.
    visible = size[terms] > NOISE * np.maximum.accumulate(size[terms])
    terms = terms[: np.flatnonzero(visible)[-1] + 1]
    if len(terms) < 5:
        return None
    terms = terms[-min(max((len(terms) + 1) // 2, 4), max(len(terms) // 4, 30)) :]
    first, height = int(terms[0]), np.log(size[terms])
    slope = np.polyfit(terms, height, 1)[0]
    if len(terms) >= 9:
        # Complex singularities make the sizes dip; only the peaks follow the radius.
        for _ in range(2):
            parts = np.array_split(np.arange(len(terms)), 3)
            peaks = [part[np.argmax((height - slope * terms)[part])] for part in parts]
            slope = np.polyfit(terms[peaks], height[peaks], 1)[0]
    return RadiusFit(float(np.exp(-slope)), float(np.exp(np.max(height - slope * terms))), first)


def find_poles(coefficients: Floats, noise: Floats | float = 0.0) -> Poles:
    """The poles of the highest diagonal approximant that the coefficients support."""
    coefficients = np.where(np.abs(coefficients) <= noise, 0.0, coefficients)
    finite = np.isfinite(coefficients)
    series = np.trim_zeros(coefficients if finite.all() else coefficients[: np.argmin(finite)], "f")
    fit = fit_radius(series)
    radius = min(fit.radius, 4.0) if fit else 1.0
    degree = min((len(series) - 1) // 2, MAX_DEGREE)
    series = series[: 2 * degree + 1] * radius ** np.arange(max(2 * degree + 1, 0))
    degree = _supported_degree(series, degree) if degree > 0 else 0
    numerator, denominator = _pade(series, degree)
    poles, zeros = _roots(denominator), _roots(numerator)
    others = [_roots(_pade(series, lower)[1]) for lower in (degree - 1, degree - 2) if lower > 0]
    spurious = np.zeros(len(poles), dtype=bool)
    for i, pole in enumerate(poles):
        with np.errstate(all="ignore"):
            residue = abs(polyval(pole, numerator) / polyval(pole, polyder(denominator)))
            # The most that it adds to any coefficient.
            weight = residue * max(1 / abs(pole), abs(pole) ** -(2 * degree + 1))
        weight /= np.linalg.norm(series)
        wanders = any(_distance(pole, other) > _WANDERS for other in others)
        # A true singularity well inside the radius would have set the radius itself.
        inside = fit is not None and abs(pole) < _WELL_INSIDE
        to_zero = _distance(pole, zeros)
        spurious[i] = (
            weight < _FAINT
            or (to_zero < _CANCELS and weight < _NEGLIGIBLE)
            or (to_zero < _ALMOST_CANCELS and wanders)
            or (to_zero < _NEAR and inside)
        )
    return Poles(poles * radius, spurious, zeros * radius, degree)


def _system(series: Floats, degree: int) -> Floats:
    """Rows of the product series × denominator that must vanish."""
    return series[np.arange(degree + 1, 2 * degree + 1)[:, None] - np.arange(degree + 1)]


def _supported_degree(series: Floats, degree: int) -> int:
    """The exact degree of a rational function; otherwise a little more than rounding leaves."""
    values = np.linalg.svd(_system(series, degree), compute_uv=False)
    floor = NOISE * np.linalg.norm(series)
    rank = int(np.sum(values > floor))
    if rank == 0 or (rank < degree and values[rank - 1] > _CLEAR_RANK * floor):
        return rank
    return min(degree, rank + 2)


def _pade(series: Floats, degree: int) -> tuple[Floats, Floats]:
    """Numerator and denominator, lowest power first."""
    if degree < 1:
        return np.ones(1), np.ones(1)
    denominator = np.linalg.svd(_system(series, degree))[2][-1]
    return np.convolve(series[: degree + 1], denominator)[: degree + 1], denominator


def _roots(polynomial: Floats) -> Complexes:
    roots = np.roots(polynomial[::-1]).astype(complex)
    return roots[(np.abs(roots) > 1e-10) & (np.abs(roots) < 1e8)]


def _distance(point: complex, others: Complexes) -> float:
    return float(np.min(np.abs(others - point), initial=np.inf) / abs(point))
