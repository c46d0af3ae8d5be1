"""Simulate tagged customers: each arrives in a state that a long walk has sampled, and is followed by itself."""

import math
from dataclasses import dataclass

import numpy as np

from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.base.clock import Clock
from psa_explorer.solver.engine.moves import Listed, moves_out_of
from psa_explorer.solver.engine.rule import Rule
from psa_explorer.solver.measures.formula import Measure
from psa_explorer.solver.measures.variables import HIGHEST_MOMENT
from psa_explorer.solver.simulation.run import pilot_run, time_for_slow_moves
from psa_explorer.solver.simulation.sample import bounded, jackknife_interval, leaving_out
from psa_explorer.solver.simulation.tagging import Tagged
from psa_explorer.solver.simulation.walk import Walk

_GROUPS, _BATCH, _MOST_BATCHES = 64, 512, 8192
# This many customers move at once, so that NumPy's overhead does not count.
_AT_ONCE = 8192
# Times are counted at these multiples of the shortest, which span rates of any ratio. A straight line over a gap of
# 1.5% misses a tail of 1% by under a thousandth of it.
_EDGES = np.append(0, 1.015 ** np.arange(4000))


@dataclass(frozen=True, eq=False)
class TaggedSample:
    """The times of the tagged customers, with a row for each group of customers.

    `tails` has the weight of the customers whose time exceeds each edge, and `powers` the weighted sums of time^k.
    """

    load: float
    customers: str
    unit: float
    tails: Floats
    powers: Floats
    # How many independent draws of the number in the system the walk is worth.
    independent_looks: float

    @property
    def nbytes(self) -> int:
        return self.tails.nbytes

    def time_moment(self, _: object, k: int) -> Floats:
        return leaving_out(self.powers[:, k]) / leaving_out(self.powers[:, 0]) * self.unit**k

    def time_tail(self, _: object, t: float) -> Floats:
        edges = _EDGES[: self.tails.shape[1]] * self.unit
        beyond = np.array([np.interp(t, edges, row) for row in self.tails])
        return leaving_out(beyond) / leaving_out(self.powers[:, 0])

    def interval(self, measure: Measure, sigmas: float) -> tuple[float, float]:
        if measure.percentile:
            return measure.percentile.find(
                lambda tail: bounded(*self.interval(tail, sigmas), self.independent_looks)
            )
        return jackknife_interval(measure, self, self, sigmas)


def _one_each(moves: Listed, states: int, draws: np.random.Generator) -> tuple[Ints, Floats]:
    """Draw one move out of each state that has any. Returns the targets, and every state's total rate."""
    totals, ends = np.bincount(moves.sources, moves.rates, states), np.cumsum(moves.rates)
    counts = np.bincount(moves.sources, minlength=states)
    last = np.cumsum(counts)[counts > 0] - 1
    drawn = np.searchsorted(ends, ends[last] - draws.random(len(last)) * totals[counts > 0])
    return moves.targets[np.clip(drawn, last + 1 - counts[counts > 0], last)], totals.astype(float)


class _Crowd:
    """The customers of one kind who are still being followed, and the times of the others by batch."""

    def __init__(self, kind: Tagged, draws: np.random.Generator) -> None:
        self._kind, self._draws = kind, draws
        self.states: Ints = np.empty((0, len(kind.after.start)), np.int64)
        # For each: its batch, its weight and its time so far.
        self._about = np.empty((0, 3))
        self.done: list[Floats] = []

    def admit(self, states: Ints, batch: int) -> None:
        """A customer counts with the rate at which its kind arrives in the state."""
        targets, rates = _one_each(self._kind.arrivals(states), len(states), self._draws)
        about = np.column_stack([np.full(len(targets), batch), rates[rates > 0], np.zeros(len(targets))])
        self._keep(np.vstack([self.states, targets]), np.vstack([self._about, about]))

    def step(self) -> None:
        targets, rates = _one_each(moves_out_of(self._kind.after, self.states), len(self.states), self._draws)
        counts = self._kind.counting(self.states) if self._kind.counting else 1
        self._about[:, 2] += counts * self._draws.standard_exponential(len(rates)) / rates
        self._keep(targets, self._about)

    def _keep(self, states: Ints, about: Floats) -> None:
        running = self._kind.running(states)
        self.done.append(about[~running])
        self.states, self._about = states[running], about[running]


def follow(
    system: Rule,
    kinds: list[Tagged],
    load: float,
    name: str,
    seed: int,
    clock: Clock,
    customers: float = math.inf,
) -> TaggedSample | None:
    """Follow about this many `customers`, or stop when time is nearly out. None if the run is too short to trust."""
    walk, draws = Walk(system, np.random.default_rng([seed, 0])), np.random.default_rng([seed, 1])
    pilot, spacing = pilot_run(walk, clock.tick)
    crowds, closing = [_Crowd(kind, draws) for kind in kinds], 0.25 * clock.left
    lengths: list[list[float]] = []
    while len(lengths) <= _GROUPS or (
        clock.left > closing and len(lengths) < min(customers / _BATCH, _MOST_BATCHES)
    ):
        # Following costs far more than walking, so the samples can stand well apart.
        states = walk.sample(max(_BATCH // len(crowds), 32) * len(crowds), 4 * spacing, clock.tick)
        for i, crowd in enumerate(crowds):
            crowd.admit(states[i :: len(crowds)], len(lengths))
            while len(crowd.states) > max(_AT_ONCE // len(crowds), 1024) and clock.left > 0:
                crowd.step()
        totals = states[:, : system.queues].sum(axis=1)
        lengths.append([totals.mean(), (totals**2).mean()])
        if clock.left < 0:
            return None
    if len(lengths) * len(states) * 4 * spacing < time_for_slow_moves(system, pilot):
        return None
    for crowd in crowds:
        while len(crowd.states):
            crowd.step()
            clock.tick()
            if clock.left < -closing:
                return None
    done = np.vstack([each for crowd in crowds for each in crowd.done])
    return _grouped(load, name, done, np.array(lengths))


def _grouped(load: float, name: str, done: Floats, lengths: Floats) -> TaggedSample:
    """Sum the customers by group. The first batches are the warm-up, and are left out."""
    size = len(lengths) // (_GROUPS + 1)
    first = len(lengths) - size * _GROUPS
    batches, weights, times = done[done[:, 0] >= first].T
    unit = float(times[times > 0].min()) if times.any() else 1.0
    groups, times = (batches.astype(int) - first) // size, times / unit
    passed = np.searchsorted(_EDGES[:-1], times)
    counts = np.zeros((_GROUPS, passed.max() + 2))
    np.add.at(counts, (groups, passed), weights)
    tails = np.cumsum(counts[:, :0:-1], axis=1)[:, ::-1]
    powers = np.column_stack(
        [np.bincount(groups, weights * times**k, _GROUPS) for k in range(HIGHEST_MOMENT + 1)]
    )
    mean, square = lengths[first:].mean(axis=0)
    by_group = lengths[first:, 0].reshape(_GROUPS, size).mean(axis=1)
    looks = _GROUPS * (square - mean**2) / max(by_group.var(ddof=1), 1e-300)
    return TaggedSample(load, name, unit, tails, powers.astype(float), float(looks))
