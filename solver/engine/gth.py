"""Grassmann, Taksar and Heyman's elimination. It never subtracts, so it is accurate however weak a chain's links."""

import math

import numpy as np
from numba import njit

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.engine.precision import add_product, plus, quotient, tidy
from psa_explorer.solver.kernels.compiling import inner


@inner
def eliminate(rates: Floats, leak: Floats, pivots: Floats, size: int, band: int) -> None:
    """Take the states out one by one, in place, passing each one's inflow on to where it leads.

    `rates[i, j]` is from state i to state j, and is read only within `band` of the diagonal. `leak` leaves the
    states altogether. Afterwards `pivots[k]` is the rate out of state k among the states from k on; a closed class
    ends on an exact 0.
    """
    for k in range(size):
        end = min(k + band + 1, size)
        pivots[k] = leak[k]
        for j in range(k + 1, end):
            pivots[k] = plus(pivots[k], rates[k, j])
        for i in range(k + 1, end):
            if rates[i, k]:
                share = quotient(rates[i, k], pivots[k])
                leak[i] = tidy(add_product(leak[i], share, leak[k]))
                for j in range(k + 1, end):
                    rates[i, j] = tidy(add_product(rates[i, j], share, rates[k, j]))


@njit(cache=True, nogil=True, error_model="numpy")
def steady_state(rates: Floats, band: int) -> Floats:
    """The steady state, scaled so that its greatest entry is about 1. It overwrites the rates.

    Each entry keeps an exponent of its own, since the probability can fall out of a float's range and rise again.
    """
    size, pivots = len(rates), np.empty(len(rates))
    eliminate(rates, np.zeros(size), pivots, size, band)
    mantissas, exponents = np.ones(size), np.zeros(size, np.int64)
    highest = 0
    for k in range(size - 2, -1, -1):
        end, top, inflow = min(k + band + 1, size), -(2**40), 0.0
        for i in range(k + 1, end):
            if rates[i, k] and mantissas[i]:
                top = max(top, exponents[i])
        for i in range(k + 1, end):
            if rates[i, k] and mantissas[i]:
                inflow += math.ldexp(mantissas[i] * rates[i, k], max(exponents[i] - top, -2000))
        mantissas[k], exponent = math.frexp(inflow / pivots[k])
        exponents[k] = top + exponent
        highest = max(highest, exponents[k])
    for k in range(size):
        mantissas[k] = math.ldexp(mantissas[k], max(exponents[k] - highest, -2000))
    return mantissas
