"""A function's value from its Laplace transform, with its digits however small it is.

This is the Fourier-series method with Euler summation (Abate and Whitt 1995). The line of integration is moved to
the saddle point, which scales the function to about 1 where it is wanted.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

# At an array of points. On the real axis it must give NaN to the left of its first singularity.
Transform = Callable[[Any], Any]

_AVERAGED = 24
_EULER = np.array([math.comb(_AVERAGED, k) for k in range(_AVERAGED + 1)]) / 2**_AVERAGED


class Settings(NamedTuple):
    # The trapezoidal rule's own error is about exp(−damping), and rounding grows as exp(damping / (2 · nodes)).
    damping: float
    # For each term of the alternating series.
    nodes: int
    terms: int
    # Of the circle on which derivatives are taken, as a share of the distance to the first singularity.
    radius: float


# The difference between the results of the two is the measure of their error.
FINE, ROUGH = Settings(34, 4, 90, 0.5), Settings(30, 3, 60, 0.4)


@np.errstate(all="ignore")
def first_singularity(transform: Transform) -> float:
    """The last point of the negative axis at which the transform still has a value."""
    distances = np.geomspace(1e-40, 1e40, 64)
    for _ in range(5):
        last = max(int(np.argmin(np.append(np.isfinite(transform(-distances)), False))) - 1, 0)
        distances = np.geomspace(distances[last], distances[min(last + 1, 63)], 64)
    return -float(distances[0])


@np.errstate(all="ignore")
def invert(transform: Transform, singularity: float, t: float, settings: Settings = FINE) -> float:
    """The value at t > 0 of a positive function.

    >>> f"{invert(lambda s: 1 / (1 + s), -1, t=100):.8e}"  # exp(−100)
    '3.72007598e-44'
    """
    candidates = np.append(singularity * (1 - np.geomspace(1e-5, 0.99, 40)), np.geomspace(0.01, 1000, 40) / t)
    heights = np.nan_to_num(candidates * t + np.log(transform(candidates)), nan=np.inf, neginf=np.inf)
    line = candidates[np.argmin(heights)] + settings.damping / (2 * settings.nodes * t)
    angles = np.arange((settings.terms + _AVERAGED + 1) * settings.nodes) * math.pi / settings.nodes
    values = (transform(line + 1j * angles / t) * np.exp(1j * angles)).real
    sums = values.reshape(-1, settings.nodes).sum(axis=1).cumsum() - values[0] / 2
    return float(np.exp(line * t) / (settings.nodes * t) * (sums[settings.terms :] @ _EULER))


def derivative(transform: Transform, singularity: float, order: int, settings: Settings = FINE) -> float:
    """At 0, by Cauchy's integral over a circle."""
    points = -settings.radius * singularity * np.exp(2j * np.pi * np.arange(64) / 64)
    return float(math.factorial(order) * np.mean(transform(points) / points**order).real)
