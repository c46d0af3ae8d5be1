"""Grassmann, Taksar and Heyman's elimination. It never subtracts, so it is accurate however weak a chain's links."""

from numba import njit

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.engine.precision import add_product, plus, quotient, tidy


@njit(cache=True, nogil=True, error_model="numpy")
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
