"""What a solve records of each term: the distributions of a few statistics of the queue lengths.

Every measure is a weighted sum over such a distribution, so moments, tails and waiting times of any order can
be asked for afterwards.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from psa_explorer.solver.base.arrays import Floats, Ints

# Interchangeable queues, counted from 0. A state holds their lengths sorted, so only their average is known.
Groups = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class Tally:
    """A statistic of the queue lengths. Its name is its identity within a model."""

    name: str
    # Takes a row of queue lengths for each state. Gives a whole number for each state, or several to average over.
    values: Callable[[Ints], Any] = field(compare=False)
    # If set, the values are any real numbers, and only their mean is recorded, as the weight of bin 1.
    mean_only: bool = False
    # How many values a state has.
    columns: int = 1
    # If set, a row holds the phases too, after the lengths.
    whole_state: bool = False
    # If the values come from an expression: the counts in it, each with the value at which the expression last changes
    # its form; and how large the values get up to there.
    thresholds: tuple[tuple["Tally", float], ...] = field(default=(), compare=False)
    size: float = field(default=0.0, compare=False)

    def read(self, states: Ints, queues: int | None) -> Ints:
        """A row of values for each state. `queues` may be None if the states are nothing but queue lengths."""
        return self.values(states if self.whole_state else states[:, :queues]).reshape(
            len(states), self.columns
        )

    def distribution(self, states: Ints, probabilities: Floats, queues: int | None = None) -> Floats:
        values = self.read(states, queues)
        if self.mean_only:
            return np.array([0.0, probabilities @ values[:, 0]])
        return np.bincount(values.ravel(), np.repeat(probabilities, self.columns)) / self.columns


TOTAL = Tally("L", lambda n: n.sum(axis=1))
SPREAD = Tally("D", lambda n: n.max(axis=1) - n.min(axis=1))
SHORTEST = Tally("min", lambda n: n.min(axis=1))
# The order of a state. Only the chain knows it, so `Columns` fills in the values.
ORDER = Tally("order", lambda n: np.zeros(len(n), np.int16))


def length(group: tuple[int, ...]) -> Tally:
    """The length of any one queue of a group."""
    return Tally(f"N{group[0] + 1}", lambda n: n[:, group], columns=len(group))


def group_total(group: tuple[int, ...], groups: Groups) -> Tally:
    if len(group) == 1:
        return length(group)
    return TOTAL if len(groups) == 1 else Tally(f"L{group[0] + 1}", lambda n: n[:, group].sum(axis=1))


def distance(one: tuple[int, ...], other: tuple[int, ...]) -> Tally:
    """The distance between the totals of two groups, whose second moment gives their covariance."""
    one, other = sorted((one, other))
    return Tally(
        f"gap{one[0] + 1},{other[0] + 1}", lambda n: abs(n[:, one].sum(axis=1) - n[:, other].sum(axis=1))
    )


def pair(one: tuple[int, ...], other: tuple[int, ...], side: int) -> Tally:
    """Two different queues, one of each group, as `side * first + second` with both cut off at `side - 1`."""
    first, second = np.array([(i, j) for i in one for j in other if i != j]).T

    def values(n: Ints) -> Ints:
        cut = np.minimum(n, side - 1)
        return side * cut[:, first] + cut[:, second]

    return Tally(f"pair{one[0] + 1},{other[0] + 1}/{side}", values, columns=len(first))


def groups_of(kinds: list[object]) -> Groups:
    """Group the queues that are of the same kind."""
    found: dict[object, list[int]] = {}
    for queue, kind in enumerate(kinds):
        found.setdefault(kind, []).append(queue)
    return tuple(tuple(group) for group in found.values())
