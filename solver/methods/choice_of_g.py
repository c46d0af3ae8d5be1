"""Choose G from the sizes of the terms so far.

The epsilon algorithm does best on a series that diverges mildly (Blanc 1992, section 2.3): a larger G loses the
later terms to rounding, and a smaller one drowns them.
"""

import math

import numpy as np

from psa_explorer.solver.engine.precision import DOUBLE, EXTENDED
from psa_explorer.solver.engine.recurrence import Recurrence

# Above 0, so that a series in powers of a batch size has no zero terms to break the table.
SMALLEST_G = 0.25
# The size to aim at for the last term.
_MILD = {DOUBLE: math.log(1e4), EXTENDED: math.log(1e9)}


def _trend(recurrence: Recurrence, terms: int) -> tuple[float, float]:
    """The factor by which the terms grow, and the logarithm of the size that they will have."""
    sizes = np.maximum.accumulate(np.minimum(recurrence.sizes[1:], 1e300))
    back = len(sizes) // 3
    if not back or not sizes[-1 - back]:
        return 1.0, 0.0
    growth = (sizes[-1] / sizes[-1 - back]) ** (1 / back)
    return growth, math.log(sizes[-1]) + max(terms - len(sizes), 0) * math.log(growth)


def outgrows(recurrence: Recurrence, terms: int, patience: float) -> bool:
    """Whether the last of so many terms will be too large: above the size to aim at, to the power `patience`."""
    return _trend(recurrence, terms)[1] > patience * _MILD[recurrence.precision]


def larger_G(recurrence: Recurrence, terms: int, finite: bool) -> float:
    """The G that keeps so many terms mild, if the nearest singularity is on the negative axis."""
    growth, last = _trend(recurrence, terms)
    wanted = growth * math.exp((_MILD[recurrence.precision] - last) / terms)
    G, shift = recurrence.mapping.G, 0.0 if finite else 1.0
    # A singularity at x = −R makes the terms grow by g, where 1/R = G + (G + shift)·g.
    return float(f"{max((G + (G + shift) * growth - shift * wanted) / (1 + wanted), 1.1 * G):.2g}")
