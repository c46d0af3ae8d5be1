"""A sharper truncation error for a short series, from the scatter of its approximants."""

from typing import NamedTuple

import numpy as np

from psa_explorer.solver.base.arrays import Flags, Floats
from psa_explorer.solver.summation.acceleration import FEWEST_TERMS, NO_DIGIT, Accelerated
from psa_explorer.solver.summation.approximants import WINDOW, approximants, relative, scatter, useful_terms
from psa_explorer.solver.summation.series import PowerSeries

# The approximants of so many last terms show where the sum stands now.
LATEST = 2
# The fit has seen no more terms than these, and no smaller relative errors.
_MOST_TERMS, _SMALLEST_ERROR = 120, 1e-12


class Signs(NamedTuple):
    """What the error is judged from, at each θ. The first three are shares of the value."""

    # The scatter of the approximants over the last `LATEST` terms, and over the last `WINDOW`.
    latest: Floats
    window: Floats
    # The error by the cautious rule.
    cautious: Floats
    terms: Floats
    # How many times wider than `latest` the related series scatter; at least 1.
    related: Floats


# Printed by `python -m benchmarks.error_rule fit`: the factor, and the power of each of the signs.
FACTOR, POWERS = 1.85, (0.715, 0.235, 0.081, 0.103, 0.392)


def within_fit(series: PowerSeries, found: Accelerated) -> Flags:
    """Where the sum is like those that the rule was fitted on: short, and limited by its terms, not by rounding."""
    if not FEWEST_TERMS <= useful_terms(series) <= _MOST_TERMS:
        return np.zeros(len(found.values), bool)
    floor = np.maximum(found.rounding, _SMALLEST_ERROR * abs(found.values))
    return (found.truncation > floor) & (found.columns > 0)


def latest_scatter(series: PowerSeries, thetas: Floats, pole: int) -> Floats:
    """What one series can tell a related one: how far its latest approximants lie from their median."""
    found = approximants(series, thetas, pole, LATEST)
    ordered = np.sort(found.reshape(len(thetas), -1))
    return scatter(found, ordered[:, ordered.shape[1] // 2], LATEST)


def signs(series: PowerSeries, thetas: Floats, pole: int, found: Accelerated, related: Floats) -> Signs:
    """`found` is what `accelerate` gave, and `related` the widest `latest_scatter` among the related series."""
    entries = approximants(series, thetas, pole)
    latest = scatter(entries, found.values, LATEST)
    return Signs(
        latest,
        scatter(entries, found.values, WINDOW),
        relative(found.truncation + found.rounding, found.values),
        np.full(len(thetas), useful_terms(series)),
        np.maximum(related / latest, 1),
    )


def fitted_truncation(seen: Signs, found: Accelerated) -> Floats:
    """The truncation error, in place of that of `accelerate`: |value| × `FACTOR` × each sign to its power.

    This is a quantile regression of the logarithm of the true error, on models whose true values are known. Nearly
    all the weight is on the two scatters, whose powers add up to about 1. Where it leaves no digit, the larger of
    the two rules holds.

    It is no bound, and fails where all three kinds agree on a wrong value: before a threshold, say. Use it only
    `within_fit`, and only if the series never stands still for `WINDOW` terms.

    Twelve terms of log(1 + θ) at θ = 2, with no related series:

    >>> from psa_explorer.solver.summation.acceleration import accelerate
    >>> log, theta = PowerSeries.of(np.array([0] + [-((-1) ** k) / k for k in range(1, 13)])), np.array([2.0])
    >>> found = accelerate(log, theta, pole=0)
    >>> error = fitted_truncation(signs(log, theta, 0, found, np.zeros(1)), found)
    >>> bool(abs(found.values[0] - np.log(3)) < error[0] < found.truncation[0] / 5)
    True
    """
    share = FACTOR * np.exp(np.dot(POWERS, np.log(seen)))
    error = share * abs(found.values)
    return np.where(share <= NO_DIGIT, error, np.maximum(error, found.truncation))
