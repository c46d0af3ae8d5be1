"""A tagged customer's time as the first passage of a truncated chain, by uniformisation.

Let the chain step at the instants of a Poisson process of rate Λ, and let s(n) be the chance that the time is not over
after n steps. Then P[T > t] = Σ s(n) e^(−Λt) (Λt)^n / n!, and E[T^k] = k Σ s(n) (n + 1)…(n + k − 1) / Λ^k.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.base.clock import Clock
from psa_explorer.solver.engine.moves import moves_out_of
from psa_explorer.solver.measures.formula import Measure
from psa_explorer.solver.results.values import combined
from psa_explorer.solver.simulation.tagging import Tagged

if TYPE_CHECKING:
    from psa_explorer.solver.balance.truncation import SteadyState

_VANISHED, _MOST_STEPS = 1e-16, 2_000_000
# A safety factor on the difference between two depths, which is about the error of the shallower one.
_MARGIN = 4
# What each step may add to the relative error.
_STEP_ROUNDING = 4e-16


@dataclass(frozen=True, eq=False)
class Passage:
    """The time of one kind of customer. `survival` is s(n) times their arrival rate."""

    arrival_rate: float
    step_rate: float
    survival: Floats


@dataclass(frozen=True)
class _Times:
    """A context for measures. If `pessimistic`, whoever was left after the last step stays for as long again."""

    passages: Sequence[Passage]
    pessimistic: bool = False

    def _mean(self, weights: Any) -> float:
        total = 0.0
        for each in self.passages:
            survival = np.pad(each.survival, (0, len(each.survival) * self.pessimistic), "edge")
            total += survival @ weights(np.arange(len(survival), dtype=float), each.step_rate)
        return float(total / sum(each.arrival_rate for each in self.passages))

    def time_moment(self, _: object, k: int) -> float:
        return self._mean(
            lambda n, rate: k / rate * np.prod([(n + i) / rate for i in range(1, k)] or [1 + 0 * n], axis=0)
        )

    def time_tail(self, _: object, t: float) -> float:
        from scipy import special  # slow to import

        def poisson(n: Floats, rate: float) -> Floats:
            return np.asarray(np.exp(special.xlogy(n, rate * t) - rate * t - special.gammaln(n + 1)))

        return self._mean(poisson)


@dataclass(frozen=True, eq=False)
class Passages:
    """The times at one load, from a deep truncation and from a shallower one that bounds its error."""

    load: float
    customers: str
    deep: Sequence[Passage]
    shallow: Sequence[Passage]
    # The probability beyond the deep one's cut, and the relative error of its steady state.
    lost: float
    rounding: float

    @property
    def nbytes(self) -> int:
        return sum(each.survival.nbytes for each in (*self.deep, *self.shallow))

    def interval(self, measure: Measure, sigmas: float) -> tuple[float, float]:
        if measure.percentile:
            return measure.percentile.find(lambda tail: self.interval(tail, sigmas))
        contexts: list[Any] = [_Times(self.deep), _Times(self.shallow), _Times(self.deep, pessimistic=True)]
        deep, *others = (np.array([part.formula(times) for part in measure.parts]) for times in contexts)
        left = max(each.survival[-1] / each.arrival_rate for each in self.deep if each.arrival_rate)
        unseen = (10 * self.lost + left + 1e-15) * measure.is_probability
        # A Poisson weight is the difference of logarithms that grow as n log n.
        steps = max(len(each.survival) for each in self.deep)
        rounding = (10 * self.rounding + 1e-12 + 20 * _STEP_ROUNDING * steps) * abs(deep)
        parts = np.column_stack([deep, _MARGIN * abs(others - deep).sum(axis=0) + unseen, rounding])
        found = combined(measure, parts[:, :, None], np.zeros(1, int))
        return float(found.values[0]), float(found.errors[0])


def _keys(states: Ints) -> Any:
    """Rows as single values that can be sorted."""
    return np.ascontiguousarray(states, np.int16).view(f"V{2 * states.shape[1]}").ravel()


def _reached(kind: Tagged, first: Ints, longest: int, most: float, clock: Clock) -> Ints | None:
    """The states in which the time runs, with at most `longest` customers, in the order of their keys."""
    known = new = np.unique(_keys(first))
    while len(new):
        targets = moves_out_of(kind.after, new.view(np.int16).reshape(len(new), -1)).targets
        met = np.unique(
            _keys(targets[kind.running(targets) & (targets[:, : kind.after.queues].sum(axis=1) <= longest)])
        )
        places = np.searchsorted(known, met)
        unknown = known[np.minimum(places, len(known) - 1)] != met
        known, new = np.insert(known, places[unknown], met[unknown]), met[unknown]
        clock.tick()
        if len(known) > most or clock.left < 0:
            return None
    return known.view(np.int16).reshape(len(known), first.shape[1]).astype(np.int64)


def passage(kind: Tagged, steady: "SteadyState", most: float, clock: Clock) -> Passage | None:
    """None if it takes more than `most` states, or more time than there is."""
    from scipy import sparse  # slow to import
    from scipy.sparse import linalg

    arrivals = kind.arrivals(steady.states)
    weights, waits = (
        arrivals.rates * abs(steady.probabilities[arrivals.sources]),
        kind.running(arrivals.targets),
    )
    if not waits.any():
        return Passage(float(weights.sum()), 1.0, np.zeros(1))
    longest = int(steady.counts.sum(axis=1).max()) + 1 if steady.lost else np.iinfo(np.int16).max
    if (states := _reached(kind, arrivals.targets[waits], longest, most, clock)) is None:
        return None
    keys, moves, size = _keys(states), moves_out_of(kind.after, states), len(states)
    targets = np.minimum(np.searchsorted(keys, _keys(moves.targets)), size - 1)
    inside = keys[targets] == _keys(moves.targets)
    # A move past the cut does not happen.
    leaving = np.bincount(moves.sources, moves.rates * (inside | ~kind.running(moves.targets)), size)
    flows = sparse.csr_array((moves.rates[inside], (targets[inside], moves.sources[inside])), (size, size))
    mass: Any = np.bincount(np.searchsorted(keys, _keys(arrivals.targets[waits])), weights[waits], size)
    counted = kind.counting(states) if kind.counting else np.ones(size, bool)
    rate = float(leaving.max(where=counted, initial=1e-300))
    step = (flows / rate + sparse.diags_array(1 - leaving / rate)).tocsr()[:, counted]
    if not counted.all():
        # The chain passes through the other states in no time.
        resting = linalg.splu((sparse.diags_array(leaving) - flows).tocsr()[~counted][:, ~counted].tocsc())
        returning = flows[counted][:, ~counted]
    survival: list[float] = []
    while not survival or survival[-1] > _VANISHED * survival[0]:
        if not counted.all():
            mass = mass[counted] + returning @ resting.solve(mass[~counted])
        survival.append(mass.sum())
        mass = step @ mass
        clock.tick()
        if clock.left < 0 or len(survival) > _MOST_STEPS:
            if survival[-1] > 1e-8 * survival[0]:
                return None
            break
    return Passage(float(weights.sum()), rate, np.array(survival))
