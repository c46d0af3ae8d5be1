"""The recurrence's arithmetic, in either of two precisions.

The work vector holds floats, or double-doubles packed as complex numbers (high part, low part). The kernels are
written once, on the functions here, and Numba compiles them for whichever they are given.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from psa_explorer.solver.base.double_double import fma, multiply, reciprocal
from psa_explorer.solver.base.kernels import inner, kernel

Precision = np.dtype[Any]
DOUBLE: Precision = np.dtype(np.float64)
EXTENDED: Precision = np.dtype(np.complex128)
# About the relative error that a term of the recurrence picks up.
ROUNDING = {DOUBLE: 1e-15, EXTENDED: 1e-30}


def zero(work: Any) -> Any:
    """0 in the precision of an array."""


def add_product(total: Any, weight: Any, value: Any) -> Any:
    """total + weight·value. A running total needs `tidy` before it is stored."""


def tidy(total: Any) -> Any:
    """The same number, with as much as possible in its high part."""


def quotient(dividend: Any, divisor: Any) -> Any:
    """dividend / divisor."""


@overload(zero)
def _zero(work: Any) -> Any:
    nothing = 0j if isinstance(work.dtype, types.Complex) else 0.0

    def make(work: Any) -> Any:
        return nothing

    return make


@overload(add_product)
def _add_product(total: Any, weight: Any, value: Any) -> Any:
    def double(total: Any, weight: Any, value: Any) -> Any:
        return fma(weight, value, total)

    def extended(total: Any, weight: Any, value: Any) -> Any:
        """Keep the rounding errors of both the product and the sum (Ogita, Rump and Oishi's Dot2)."""
        product = weight.real * value.real
        high = total.real + product
        part = high - total.real
        lost = (total.real - (high - part)) + (product - part)
        low = fma(weight.real, value.imag, fma(weight.real, value.real, -product))
        if exact_weight:
            return complex(high, total.imag + (lost + low))
        return complex(high, total.imag + (lost + fma(weight.imag, value.real, low)))

    exact_weight = not isinstance(weight, types.Complex)
    return extended if isinstance(total, types.Complex) else double


@overload(quotient)
def _quotient(dividend: Any, divisor: Any) -> Any:
    def double(dividend: Any, divisor: Any) -> Any:
        return dividend / divisor

    def extended(dividend: Any, divisor: Any) -> Any:
        high, low = reciprocal(divisor.real, divisor.imag)
        high, low = multiply(dividend.real, dividend.imag, high, low)
        return complex(high, low)

    return extended if isinstance(divisor, types.Complex) else double


@overload(tidy)
def _tidy(total: Any) -> Any:
    def double(total: Any) -> Any:
        return total

    def extended(total: Any) -> Any:
        high = total.real + total.imag
        part = high - total.real
        return complex(high, (total.real - (high - part)) + (total.imag - part))

    return extended if isinstance(total, types.Complex) else double


@inner
def plus(total: Any, value: Any) -> Any:
    return tidy(add_product(total, 1.0, value))


@kernel
def add_at(totals: Any, places: Any, values: Any) -> None:
    """As `np.add.at`."""
    for i in range(len(values)):
        totals[places[i]] = plus(totals[places[i]], values[i])
