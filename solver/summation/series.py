"""Arithmetic on truncated power series, in double-double.

A series travels with two copies: one whose inputs were perturbed by about their rounding error, and one with that
perturbation amplified. Whatever is done to the series is done to the copies, so their distance from it at the end
says how far rounding has moved the result.
"""

import numpy as np

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.kernels.compiling import inner, kernel
from psa_explorer.solver.kernels.double_double import add, multiply, reciprocal
from psa_explorer.solver.summation.mapping import Mapping

COPIES = 3  # the series itself, the perturbed copy and the amplified one


@kernel
def _weigh(high: Floats, low: Floats, weights: Floats, perturbations: Floats, z: Floats) -> None:
    for k in range(len(weights)):
        if weights[k]:
            for r in range(len(high)):
                ph, pl = multiply(high[r, k], low[r, k], weights[k], 0.0)
                z[0, 0, r], z[0, 1, r] = add(z[0, 0, r], z[0, 1, r], ph, pl)
    for c in range(1, COPIES):
        for r in range(len(high)):
            z[c, 0, r], z[c, 1, r] = add(z[0, 0, r], z[0, 1, r], perturbations[c - 1, r], 0.0)


@kernel
def _combine(x: Floats, scale: float, y: Floats, sign: float, z: Floats) -> None:
    for c in range(len(x)):
        for r in range(z.shape[2]):
            high, low = multiply(x[c, 0, r], x[c, 1, r], scale, 0.0)
            z[c, 0, r], z[c, 1, r] = add(high, low, sign * y[c, 0, r], sign * y[c, 1, r])


@kernel
def _scale_each(z: Floats, factors: Floats) -> None:
    for c in range(len(z)):
        for r in range(len(factors)):
            z[c, 0, r], z[c, 1, r] = multiply(z[c, 0, r], z[c, 1, r], factors[r], 0.0)


@inner
def _add_multiple(zh: Floats, zl: Floats, high: float, low: float, yh: Floats, yl: Floats) -> None:
    for r in range(len(zh)):
        ph, pl = multiply(high, low, yh[r], yl[r])
        zh[r], zl[r] = add(zh[r], zl[r], ph, pl)


@kernel
def _product(x: Floats, y: Floats, z: Floats) -> None:
    for c in range(len(x)):
        for r in range(z.shape[2]):
            _add_multiple(z[c, 0, r:], z[c, 1, r:], x[c, 0, r], x[c, 1, r], y[c, 0, 0:], y[c, 1, 0:])


@kernel
def _divide(z: Floats, y: Floats) -> None:
    """Long division, in place."""
    for c in range(len(z)):
        ih, il = reciprocal(y[c, 0, 0], y[c, 1, 0])
        for r in range(z.shape[2]):
            high, low = multiply(z[c, 0, r], z[c, 1, r], ih, il)
            z[c, 0, r], z[c, 1, r] = high, low
            _add_multiple(z[c, 0, r + 1 :], z[c, 1, r + 1 :], -high, -low, y[c, 0, 1:], y[c, 1, 1:])


@kernel
def _compose(x: Floats, a: float, b: float, high: Floats, low: Floats, z: Floats) -> None:
    """Put aθ/(1 − bθ) for the variable: van den Hout & Blanc, end of section 3, row by row as in Pascal's triangle.

    `high` and `low` begin as the series of 1, and `z` with the constant term.
    """
    n = x.shape[2]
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


class PowerSeries:
    """`data` is indexed by copy, high or low part, and power."""

    __array_ufunc__ = None  # so that a NumPy scalar on the left defers to the operators here

    def __init__(self, data: Floats) -> None:
        self.data = np.ascontiguousarray(data)

    @staticmethod
    def of(coefficients: Floats) -> "PowerSeries":
        data = np.zeros((COPIES, 2, len(coefficients)))
        data[:, 0] = coefficients
        return PowerSeries(data)

    @staticmethod
    def weighted(high: Floats, low: Floats, weights: Floats, perturbations: Floats) -> "PowerSeries":
        """The weighted sum over the bins of a tally."""
        series = PowerSeries.constant(0, len(high))
        _weigh(high, low, weights, perturbations, series.data)
        return series

    @staticmethod
    def constant(value: float, length: int) -> "PowerSeries":
        series = PowerSeries(np.zeros((COPIES, 2, length)))
        series.data[:, 0, :1] = value
        return series

    @staticmethod
    def variable(mapping: Mapping, length: int) -> "PowerSeries":
        """x as a series in θ."""
        rest = PowerSeries.of(np.eye(1, length, 1)[0] * mapping.a)
        return rest / (1 - PowerSeries.of(np.eye(1, length, 1)[0] * mapping.b)) + mapping.centre

    def __len__(self) -> int:
        return self.data.shape[2]

    @property
    def coefficients(self) -> Floats:
        return self.data[0, 0]

    @property
    def noise(self) -> Floats:
        """For each coefficient, about how far rounding has moved it."""
        return np.asarray(abs((self.data[1] - self.data[0]).sum(axis=0)))

    def truncated(self, terms: int) -> "PowerSeries":
        return PowerSeries(self.data[:, :, : terms + 1])

    def blurred(self) -> "PowerSeries":
        """With the perturbation applied to the series itself, and another to its copy."""
        clean = PowerSeries(self.data[[0, 0, 0]])
        perturbations = PowerSeries(self.data[[1, 1, 2]]) - clean
        perturbations.data[1] *= -2
        return clean + perturbations

    def derivative(self) -> "PowerSeries":
        data = self.data[:, :, 1:].copy()
        _scale_each(data, np.arange(1.0, len(self)))
        return PowerSeries(data)

    def remapped(self, old: Mapping, new: Mapping) -> "PowerSeries":
        """The same function of x, in the θ of another mapping with the same centre."""
        if old == new:
            return self
        a, data, (high, low) = (
            new.a / old.a,
            np.zeros_like(self.data),
            PowerSeries.constant(1, len(self)).data[0],
        )
        data[:, :, :1] = self.data[:, :, :1]
        _compose(self.data, a, new.b - old.b * a, high, low, data)
        return PowerSeries(data)

    def _combined(self, scale: float, other: "PowerSeries | float", sign: float) -> "PowerSeries":
        other = other if isinstance(other, PowerSeries) else PowerSeries.constant(other, len(self))
        data = np.empty((COPIES, 2, min(len(self), len(other))))
        _combine(self.data, scale, other.data, sign, data)
        return PowerSeries(data)

    def __add__(self, other: "PowerSeries | float") -> "PowerSeries":
        return self._combined(1.0, other, 1.0)

    def __sub__(self, other: "PowerSeries | float") -> "PowerSeries":
        return self._combined(1.0, other, -1.0)

    def __rsub__(self, other: float) -> "PowerSeries":
        return self._combined(-1.0, other, 1.0)

    def __mul__(self, other: "PowerSeries | float") -> "PowerSeries":
        if not isinstance(other, PowerSeries):
            return self._combined(float(other), self, 0.0)
        data = np.zeros((COPIES, 2, min(len(self), len(other))))
        _product(self.data, other.data, data)
        return PowerSeries(data)

    def __truediv__(self, other: "PowerSeries | float") -> "PowerSeries":
        """A divisor's leading zeros must be the dividend's too; each costs a term."""
        if not isinstance(other, PowerSeries):
            return self * (1 / other)
        zeros = int(np.argmax(np.append(other.coefficients, 1) != 0))
        length = min(len(self), len(other))
        quotient = self.data[:, :, zeros:length].copy()
        if zeros < length:
            _divide(quotient, other.data[:, :, zeros:length].copy())
        return PowerSeries(quotient)

    def __rtruediv__(self, other: float) -> "PowerSeries":
        return PowerSeries.constant(other, len(self)) / self

    def __pow__(self, power: int) -> "PowerSeries":
        return self if power == 1 else self * self ** (power - 1)

    __radd__ = __add__
    __rmul__ = __mul__
