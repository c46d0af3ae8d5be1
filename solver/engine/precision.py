"""The recurrence's arithmetic, in either of two precisions.

The kernels are written once, on the functions here, and Numba compiles them for whichever precision they are given.
"""

from typing import Any

import numpy as np

from psa_explorer.solver.kernels.compiling import kernel
from psa_explorer.solver.kernels.double_double import multiply, reciprocal, two_sum
from psa_explorer.solver.kernels.numbers import SplitFloat, arithmetic
from psa_explorer.solver.kernels.tracing import multiply_add, two_product

Precision = np.dtype[Any]
DOUBLE: Precision = np.dtype(np.float64)
EXTENDED: Precision = np.dtype(np.complex128)
# About the relative error that a term of the recurrence picks up.
ROUNDING = {DOUBLE: 1e-15, EXTENDED: 1e-30}


@arithmetic
def add(total: SplitFloat, value: SplitFloat) -> SplitFloat:
    """A running total needs `tidy` before it is used for anything else."""
    if total.low is None:
        return SplitFloat(total.high + value.high)
    high, lost = two_sum(total.high, value.high)
    return SplitFloat(high, total.low + (lost + value.low if value.low else lost))


@arithmetic
def add_product(total: SplitFloat, weight: SplitFloat, value: SplitFloat) -> SplitFloat:
    """Keeps the rounding errors of both the product and the sum (Ogita, Rump and Oishi's Dot2)."""
    if total.low is None:
        return SplitFloat(multiply_add(weight.high, value.high, total.high))
    product, low = two_product(weight.high, value.high)
    if value.low:
        low = multiply_add(weight.high, value.low, low)
    if weight.low:
        low = multiply_add(weight.low, value.high, low)
    return add.formula(total, SplitFloat(product, low))


@arithmetic
def add_size(total: SplitFloat, value: SplitFloat) -> SplitFloat:
    """total + |value|, in the high parts alone."""
    return SplitFloat(total.high + abs(value.high), total.low)


@arithmetic
def tidy(total: SplitFloat) -> SplitFloat:
    """The same number, with as much as possible in its high part."""
    return SplitFloat(*two_sum(total.high, total.low)) if total.low else total


@arithmetic
def plus(total: SplitFloat, value: SplitFloat) -> SplitFloat:
    return tidy.formula(add.formula(total, value))


@arithmetic
def quotient(dividend: SplitFloat, divisor: SplitFloat) -> SplitFloat:
    if dividend.low is None:
        return SplitFloat(dividend.high / divisor.high)
    return SplitFloat(*multiply.formula(*dividend, *reciprocal.formula(*divisor)))


@kernel
def add_at(totals: Any, places: Any, values: Any) -> None:
    """As `np.add.at`."""
    for i in range(len(values)):
        totals[places[i]] = plus(totals[places[i]], values[i])


@kernel
def divide(values: Any, divisors: Any) -> None:
    """As `values /= divisors`, which would round each part of a double-double on its own."""
    for i in range(len(values)):
        values[i] = quotient(values[i], divisors[i])
