"""Arithmetic on truncated power series, in double-double.

A series travels with two copies: one whose inputs were perturbed by about their rounding error, and one with that
perturbation amplified. Whatever is done to the series is done to the copies, so their distance from it at the end
says how far rounding has moved the result.
"""

import numpy as np
from numba import njit

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.base.double_double import add, multiply, reciprocal
from psa_explorer.solver.summation.mapping import Mapping

COPIES = 3  # the series itself, the perturbed copy and the amplified one


@njit(cache=True, nogil=True)
def _weigh(high: Floats, low: Floats, weights: Floats, perturbations: Floats) -> Floats:
    z = np.zeros((COPIES, 2, len(high)))
    for k, weight in enumerate(weights):
        if weight:
            for r in range(len(high)):
                ph, pl = multiply(high[r, k], low[r, k], weight, 0.0)
                z[0, 0, r], z[0, 1, r] = add(z[0, 0, r], z[0, 1, r], ph, pl)
    for c in range(1, COPIES):
        for r in range(len(high)):
            z[c, 0, r], z[c, 1, r] = add(z[0, 0, r], z[0, 1, r], perturbations[c - 1, r], 0.0)
    return z


@njit(cache=True, nogil=True)
def _combine(x: Floats, scale: float, y: Floats, sign: float) -> Floats:
    z = np.empty((len(x), 2, min(x.shape[2], y.shape[2])))
    for c in range(len(x)):
        for r in range(z.shape[2]):
            high, low = multiply(x[c, 0, r], x[c, 1, r], scale, 0.0)
            z[c, 0, r], z[c, 1, r] = add(high, low, sign * y[c, 0, r], sign * y[c, 1, r])
    return z


@njit(cache=True, nogil=True)
def _scale_each(z: Floats, factors: Floats) -> Floats:
    for c in range(len(z)):
        for r, factor in enumerate(factors):
            z[c, 0, r], z[c, 1, r] = multiply(z[c, 0, r], z[c, 1, r], factor, 0.0)
    return z


@njit(cache=True, nogil=True)
def _add_multiple(zh: Floats, zl: Floats, high: float, low: float, yh: Floats, yl: Floats) -> None:
    for r in range(len(zh)):
        ph, pl = multiply(high, low, yh[r], yl[r])
        zh[r], zl[r] = add(zh[r], zl[r], ph, pl)


@njit(cache=True, nogil=True)
def _product(x: Floats, y: Floats) -> Floats:
    z = np.zeros((len(x), 2, min(x.shape[2], y.shape[2])))
    for c in range(len(x)):
        for r in range(z.shape[2]):
            _add_multiple(z[c, 0, r:], z[c, 1, r:], x[c, 0, r], x[c, 1, r], y[c, 0, 0:], y[c, 1, 0:])
    return z


@njit(cache=True, nogil=True)
def _divide(z: Floats, y: Floats) -> None:
    """Long division, in place."""
    for c in range(len(z)):
        ih, il = reciprocal(y[c, 0, 0], y[c, 1, 0])
        for r in range(z.shape[2]):
            high, low = multiply(z[c, 0, r], z[c, 1, r], ih, il)
            z[c, 0, r], z[c, 1, r] = high, low
            _add_multiple(z[c, 0, r + 1 :], z[c, 1, r + 1 :], -high, -low, y[c, 0, 1:], y[c, 1, 1:])


@njit(cache=True, nogil=True)
def _compose(x: Floats, a: float, b: float) -> Floats:
    """Put aθ/(1 − bθ) for the variable: van den Hout & Blanc, end of section 3, row by row as in Pascal's triangle."""
    n = x.shape[2]
    z = np.zeros_like(x)
    z[:, :, 0] = x[:, :, 0]
    high, low = np.zeros(n), np.zeros(n)
    high[0] = 1
    for k in range(1, n):
        # From the coefficients of the (k − 1)th power to those of the kth.
        bh, bl, yh, yl = high[k - 1], low[k - 1], 0.0, 0.0
        for r in range(k, n):
            ph, pl = multiply(bh, bl, a, 0.0)
            qh, ql = multiply(yh, yl, b, 0.0)
            yh, yl = add(ph, pl, qh, ql)
            bh, bl, high[r], low[r] = high[r], low[r], yh, yl
        for c in range(len(x)):
            _add_multiple(z[c, 0, k:], z[c, 1, k:], x[c, 0, k], x[c, 1, k], high[k:], low[k:])
    return z


class Series:
    """`data` is indexed by copy, high or low part, and power."""

    __array_ufunc__ = None  # so that a NumPy scalar on the left defers to the operators here

    def __init__(self, data: Floats) -> None:
        self.data = np.ascontiguousarray(data)

    @staticmethod
    def of(coefficients: Floats) -> "Series":
        data = np.zeros((COPIES, 2, len(coefficients)))
        data[:, 0] = coefficients
        return Series(data)

    @staticmethod
    def weighted(high: Floats, low: Floats, weights: Floats, perturbations: Floats) -> "Series":
        """The weighted sum over the bins of a tally."""
        return Series(_weigh(high, low, weights, perturbations))

    @staticmethod
    def constant(value: float, length: int) -> "Series":
        series = Series.of(np.zeros(length))
        series.data[:, 0, :1] = value
        return series

    @staticmethod
    def variable(mapping: Mapping, length: int) -> "Series":
        """x as a series in θ."""
        rest = Series.of(np.eye(1, length, 1)[0] * mapping.a)
        return rest / (1 - Series.of(np.eye(1, length, 1)[0] * mapping.b)) + mapping.centre

    def __len__(self) -> int:
        return self.data.shape[2]

    @property
    def coefficients(self) -> Floats:
        return self.data[0, 0]

    @property
    def noise(self) -> Floats:
        """For each coefficient, about how far rounding has moved it."""
        return np.asarray(abs((self.data[1] - self.data[0]).sum(axis=0)))

    def truncated(self, terms: int) -> "Series":
        return Series(self.data[:, :, : terms + 1])

    def blurred(self) -> "Series":
        """With the perturbation applied to the series itself, and another to its copy."""
        clean = Series(self.data[[0, 0, 0]])
        perturbations = Series(self.data[[1, 1, 2]]) - clean
        perturbations.data[1] *= -2
        return clean + perturbations

    def derivative(self) -> "Series":
        powers = np.arange(1.0, len(self))
        return Series(_scale_each(self.data[:, :, 1:].copy(), powers))

    def remapped(self, old: Mapping, new: Mapping) -> "Series":
        """The same function of x, in the θ of another mapping with the same centre."""
        a = new.a / old.a
        return self if old == new else Series(_compose(self.data, a, new.b - old.b * a))

    def _data_of(self, other: "Series | float") -> Floats:
        return (other if isinstance(other, Series) else Series.constant(other, len(self))).data

    def __add__(self, other: "Series | float") -> "Series":
        return Series(_combine(self.data, 1.0, self._data_of(other), 1.0))

    def __sub__(self, other: "Series | float") -> "Series":
        return Series(_combine(self.data, 1.0, self._data_of(other), -1.0))

    def __rsub__(self, other: float) -> "Series":
        return Series(_combine(self.data, -1.0, self._data_of(other), 1.0))

    def __mul__(self, other: "Series | float") -> "Series":
        if isinstance(other, Series):
            return Series(_product(self.data, other.data))
        return Series(_combine(self.data, float(other), self.data, 0.0))

    def __truediv__(self, other: "Series | float") -> "Series":
        """A divisor's leading zeros must be the dividend's too; each costs a term."""
        if not isinstance(other, Series):
            return self * (1 / other)
        zeros = int(np.argmax(np.append(other.coefficients, 1) != 0))
        length = min(len(self), len(other))
        quotient = self.data[:, :, zeros:length].copy()
        if zeros < length:
            _divide(quotient, other.data[:, :, zeros:length].copy())
        return Series(quotient)

    def __rtruediv__(self, other: float) -> "Series":
        return Series.constant(other, len(self)) / self

    def __pow__(self, power: int) -> "Series":
        return self if power == 1 else self * self ** (power - 1)

    __radd__ = __add__
    __rmul__ = __mul__
