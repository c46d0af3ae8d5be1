"""The first terms of the recurrence with every state's coefficient kept, and the equations that gave them."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.base.clock import Clock, OutOfTime, Progress, Tick
from psa_explorer.solver.base.errors import DoesNotDrain, NoSeries
from psa_explorer.solver.engine.chain import SearchedChain
from psa_explorer.solver.engine.columns import Columns
from psa_explorer.solver.engine.precision import EXTENDED
from psa_explorer.solver.engine.recurrence import Recurrence
from psa_explorer.solver.engine.rule import Rule
from psa_explorer.solver.engine.search import Search
from psa_explorer.solver.engine.time_change import time_changed
from psa_explorer.solver.family.model import Model
from psa_explorer.solver.summation.mapping import Mapping

MOST_TERMS, MOST_STATES, _SECONDS = 12, 4000, 10
# The rates are doubles, so a sum that cancels to this share of its parts is 0.
_NOISE = 1e-13


class Flow(NamedTuple):
    """One product in a balance equation: a rate, times the term's coefficient in x^power · p(state)."""

    state: int
    power: int
    rate: float
    coefficient: float


class Balance(NamedTuple):
    """What leaves a state equals what enters it. The state's own coefficient is the flow out at power 0."""

    out: list[Flow]
    into: list[Flow]
    flow_out: float
    flow_in: float


class Closing(NamedTuple):
    """The law of total probability: the states of order 0 make up what the others lack of the total."""

    first: float
    others: float
    total: int


def _sum(parts: Floats) -> float:
    total = math.fsum(parts)
    return total if abs(total) > _NOISE * abs(parts).sum() else 0.0


@dataclass(frozen=True, eq=False)
class Steps:
    """States are numbered by increasing order. They reach one order past the last term, where that fits."""

    model: Model
    scale: float
    G: float
    time_changed: bool
    lengths: Ints
    # What else a state holds, numbered from 1 as found. All 0 if the lengths tell the states apart.
    phases: Ints
    orders: Ints
    # The moves; a target of -1 lies beyond these states.
    sources: Ints
    targets: Ints
    rates: Floats
    powers: Ints
    # By term, power k and state: the Yᵏ of `Recurrence`.
    shifted: Floats

    @property
    def terms(self) -> int:
        return len(self.shifted) - 1

    @property
    def coefficients(self) -> Floats:
        """By term and state."""
        return self.shifted[:, 0]

    def reached(self, term: int) -> int:
        return int(np.count_nonzero(self.orders <= term))

    def at(self, cell: tuple[int, ...]) -> Ints:
        """The states whose first queues have these lengths."""
        return np.flatnonzero((self.lengths[:, : len(cell)] == cell).all(axis=1))

    def cells(self, term: int) -> dict[tuple[int, ...], tuple[int, float]]:
        """By the lengths of the first two queues: the least order there, and the sum of the coefficients."""
        members: dict[tuple[int, ...], list[int]] = {}
        for state, cell in enumerate(self.lengths[:, :2].tolist()):
            members.setdefault(tuple(cell), []).append(state)
        values = self.coefficients[term]
        return {cell: (int(self.orders[each[0]]), _sum(values[each])) for cell, each in members.items()}

    def balance(self, term: int, state: int) -> Balance:
        def flows(moves: Ints) -> list[Flow]:
            rates: dict[tuple[int, int], list[float]] = {}
            for move in moves[self.powers[moves] <= term]:
                rates.setdefault((int(self.powers[move]), int(self.sources[move])), []).append(
                    self.rates[move]
                )
            return [
                Flow(source, power, rate, float(self.shifted[term, power, source]))
                for (power, source), parts in sorted(rates.items())
                if (rate := _sum(np.array(parts)))
            ]

        out, into = (flows(np.flatnonzero(ends == state)) for ends in (self.sources, self.targets))
        left, right = (_sum(np.array([f.rate * f.coefficient for f in side])) for side in (out, into))
        return Balance(out, into, left, right)

    def closing(self, term: int) -> Closing:
        values, first = self.coefficients[term], self.reached(0)
        return Closing(_sum(values[:first]), _sum(values[first:]), int(term == 0))

    def mean_total(self, term: int) -> float:
        """This term's coefficient in E[L], unless the chain is time-changed."""
        return _sum(self.coefficients[term] * self.lengths.sum(axis=1))

    def mean_of(self, term: int, queue: int) -> float:
        """This term's coefficient in the mean of one queue length, or of one variable of rules."""
        return _sum(self.coefficients[term] * self.lengths[:, list(self.model.group_of(queue))].mean(axis=1))

    def sorting(self, queue: int) -> int:
        """+1 if this queue is one of like queues that are stored shortest first, -1 if longest first, else 0."""
        gaps = np.diff(self.lengths[:, list(self.model.group_of(queue))], axis=1)
        return int((gaps >= 0).all()) - int((gaps <= 0).all())


def series_scale(model: Model, load: float) -> float:
    """The load at which x = 1. Only a series in γ depends on the load asked for."""
    if not model.variable.spans_loads:
        return load
    if model.finite:
        return model.finite_scale
    return limit if (limit := model.stability_limit or math.inf) < math.inf else 1.0


def first_steps(model: Model, scale: float, G: float = 0.0, progress: Progress | None = None) -> Steps:
    """The series round x = 0, for up to `MOST_TERMS` terms and `MOST_STATES` states. Raises NoSeries with a cause."""
    rule, tick = model.series_rule(scale), Clock(_SECONDS, progress).until()
    try:
        try:
            return _steps(model, rule, scale, G, False, tick)
        except DoesNotDrain:
            return _steps(model, time_changed(rule), scale, G, True, tick)
    except OutOfTime:
        raise NoSeries(f"The first terms take more than {_SECONDS} seconds. Try a smaller model.") from None


def _steps(model: Model, rule: Rule, scale: float, G: float, hasty: bool, tick: Tick) -> Steps:
    search = Search(rule)
    search.extend(MOST_TERMS + 1, tick, MOST_STATES)
    if search.level < 0:
        raise NoSeries(
            f"At load 0 the chain already reaches more than {MOST_STATES:,} states. "
            "If it grows without end there, it has no series."
        )
    if search.level < 1 and not search.complete:
        raise NoSeries(f"Term 1 already takes more than {MOST_STATES:,} states. Try a smaller model.")
    chain = SearchedChain(search)
    depth = chain.extend(MOST_TERMS + 1 if search.complete else search.level, EXTENDED, tick)
    mapping = Mapping.finite(G) if model.finite else Mapping.infinite(G)
    recurrence = Recurrence(chain, mapping, Columns(model.groups, []), EXTENDED)
    size = chain.cells(depth)
    first, targets, rates, powers = search.moves(size)
    states = search.states(0, size).astype(np.int64)
    lengths = states[:, : rule.queues]
    found = []
    for term in range(min(depth, MOST_TERMS) + 1):
        recurrence.extend(term, tick)
        if recurrence.overflowed:
            break
        found.append(recurrence.last_term().real[:size].copy())
    if len(found) < 2:
        raise NoSeries("The coefficients are too large to hold. Bring the rates closer together.")
    steps = Steps(
        model, scale, G, hasty, lengths, _phases(lengths, states[:, rule.queues :]),
        np.searchsorted(search.level_end, np.arange(size), side="right"),
        np.repeat(np.arange(size), np.diff(first)), targets, rates, powers.astype(np.int64),
        np.zeros((len(found), chain.vectors, size)),
    )  # fmt: skip
    for term, (now, values) in enumerate(zip(steps.shifted, found, strict=True)):
        if term:
            before = steps.shifted[term - 1]
            now[1:] = mapping.a * before[:-1] + mapping.b * before[1:]
        now[0] = values
        _clear_noise(steps, now)
    return steps


def _phases(lengths: Ints, rest: Ints) -> Ints:
    if len(np.unique(lengths, axis=0)) == len(lengths):
        return np.zeros(len(lengths), np.int64)
    numbers: dict[tuple[int, ...], int] = {}
    return np.array([numbers.setdefault(tuple(row), len(numbers) + 1) for row in rest.tolist()])


def _clear_noise(steps: Steps, shifted: Floats) -> None:
    """Set to 0 what is only rounding, which a logarithmic colour would show as a number."""
    values, size, first = shifted[0], shifted.shape[1], steps.reached(0)
    own, inside = steps.powers == 0, steps.targets >= 0
    leaving = np.bincount(steps.sources[own], steps.rates[own], size)
    values[:first][abs(values[:first]) < _NOISE * abs(values[first:]).sum()] = 0
    while True:  # a state that draws only on noise is noise too
        flows = abs(steps.rates * shifted[steps.powers, steps.sources])
        parts = np.bincount(steps.targets[inside], flows[inside], size)
        parts += np.bincount(steps.sources[~own], flows[~own], size)
        noise = (values != 0) & (steps.orders > 0) & ((abs(values * leaving) < _NOISE * parts) | (parts == 0))
        if not noise.any():
            return
        values[noise] = 0
