"""Measures of several queues together: correlations, and joint probabilities."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.measures.formula import Context, Measure, Number, Part, probability, root
from psa_explorer.solver.measures.measurable import Measurable
from psa_explorer.solver.measures.tallies import Tally, distance, group_total, length, pair

# One tally serves a whole square of two lengths. The app's plot needs a side of 22, and its bins are 16-bit.
_SIDE_STEP, _LARGEST_SIDE = 22, 176


def product(model: Measurable, c: Context, i: int, j: int) -> Number:
    """E[N_i N_j], from second moments alone, so that it holds on sorted states too."""
    one, other = model.group_of(i), model.group_of(j)

    def square(tally: Tally) -> Number:
        return c.mean(tally, np.square)

    if i == j:
        return square(length(one))
    totals = [square(group_total(group, model.groups)) for group in (one, other)]
    if one == other:
        return (totals[0] - len(one) * square(length(one))) / (len(one) * (len(one) - 1))
    return (totals[0] + totals[1] - square(distance(one, other))) / (2 * len(one) * len(other))


def correlation(model: Measurable, name: str, i: int, j: int) -> Measure:
    if i == j:
        raise ModelError("a correlation needs two different queues, as in corr[N1,N2].")

    def covariance(c: Context, k: int, m: int) -> Number:
        return product(model, c, k, m) - c.mean(length(model.group_of(k))) * c.mean(length(model.group_of(m)))

    # Var(N_i − N_j) carries 1 − corr, which is all that is left in heavy traffic, without cancellation.
    parts = (
        Part(
            lambda c: covariance(c, i, i) + covariance(c, j, j) - 2 * covariance(c, i, j),
            2 if model.queues_drift else 0,
        ),
        Part(lambda c: covariance(c, i, i), 2),
        Part(lambda c: covariance(c, j, j), 2),
    )
    return Measure(
        name,
        f"correlation between the lengths of queues {i + 1} and {j + 1}",
        parts,
        lambda apart, one, other: (one + other - apart) / (2 * root(one * other)),
        low=-1.0,
        high=1.0,
        series_of=f"var[N{i + 1}-N{j + 1}]",
    )


def all_lengths(model: Measurable, name: str, lengths: list[int]) -> Measure:
    if len(lengths) != model.queues:
        raise ModelError(
            f"it lists {len(lengths)} lengths for {model.queues} queues. Give one for each queue."
        )
    wanted, orderings = np.array(lengths), 1.0
    for group in model.groups:
        wanted[list(group)] = sorted(wanted[list(group)], reverse=True)
        repeats = Counter(wanted[list(group)].tolist()).values()
        orderings *= math.factorial(len(group)) / math.prod(map(math.factorial, repeats))
    thresholds = tuple((length(model.group_of(j)), n) for j, n in enumerate(lengths))
    tally = Tally(
        f"N={wanted.tolist()}", lambda n: (n == wanted).all(axis=1), True, thresholds=thresholds, size=1.0
    )
    return probability(name, "probability of these queue lengths", lambda c: c.mean(tally) / orderings)


def two_lengths(model: Measurable, name: str, i: int, a: int, j: int, b: int) -> Measure:
    (one, a), (other, b) = sorted([(model.group_of(i), a), (model.group_of(j), b)])
    if i == j or max(a, b) > _LARGEST_SIDE - 2:
        raise ModelError(f"name two different queues, with lengths up to {_LARGEST_SIDE - 2}.")
    side = min(_SIDE_STEP * (max(a, b) // (_SIDE_STEP - 1) + 1), _LARGEST_SIDE)
    tally, cell = (
        replace(pair(one, other, side), thresholds=((length(one), a), (length(other), b))),
        side * a + b,
    )
    meaning = f"probability of these lengths at queues {i + 1} and {j + 1}"
    return probability(name, meaning, lambda c: c.mean(tally, lambda n: n == cell), (cell,))
