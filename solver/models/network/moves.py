"""The moves of an open network with Markovian arrivals, service and routing (van den Hout & Blanc).

With single Poisson arrivals and no loops the series is in the load. Otherwise it is in the paper's γ: a batch of r
customers comes at γ^r times its rate, a move to another station happens at γ times its rate, and what is missing
leaves. Only γ = 1 is the network itself.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from psa_explorer.solver.base import fields
from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.distributions.arrivals import Arrivals
from psa_explorer.solver.distributions.phase_type import SLACK, Step, steps
from psa_explorer.solver.distributions.stations import Station
from psa_explorer.solver.engine.rule import Rule
from psa_explorer.solver.kernels.compiling import inner
from psa_explorer.solver.kernels.moves import (
    Choice,
    Moves,
    State,
    any_wanted,
    branch,
    choices,
    count,
    emit,
    emitted,
    wanted,
)
from psa_explorer.solver.kernels.records import Entries

_MOST_MOVES = 100_000
# In place of a station, for a customer who leaves the network.
OUTSIDE = -1


@dataclass
class _State(State):
    # The phase of each station's service process.
    phase: Entries
    arrival_phase: int


class ArrivalStep(NamedTuple):
    """A transition of the arrival process (section 2.1)."""

    phase: int
    rate: float
    power: int
    # How many customers it brings to each station. Empty if it brings none.
    batch: Sequence[int]


class _ServiceSteps(NamedTuple):
    """The transitions of a service process out of one phase, at one queue length (section 2.2)."""

    without_departure: Sequence[Step]
    with_departure: Sequence[Step]
    # The next phase when a batch joins, for each size of batch.
    on_arrival: Sequence[Sequence[Choice]]


class Route(NamedTuple):
    station: int
    chance: float
    power: int = 0


class _Parameters(NamedTuple):
    # By phase.
    arrivals: Sequence[Sequence[ArrivalStep]]
    # By station, queue length and phase. The last length stands for all higher ones.
    service: Sequence[Sequence[Sequence[_ServiceSteps]]]
    # By the station that the customer leaves.
    routes: Sequence[Sequence[Route]]
    # The place of each size of batch in `on_arrival`.
    size_index: Ints


def _moves(state: _State, p: _Parameters, out: Moves) -> None:
    for arrival in p.arrivals[state.arrival_phase]:
        if wanted(out, arrival.rate):
            first = count(out)
            emit(out, state, arrival.rate, arrival.power).arrival_phase = arrival.phase
            for j in range(len(arrival.batch)):
                if arrival.batch[j]:
                    _join(state, p, out, first, j, arrival.batch[j])

    for j in range(len(state.n)):
        service = _service_steps(state, p, j)
        for step in service.without_departure:
            if wanted(out, step.rate):
                emit(out, state, step.rate, 0).phase[j] = step.phase
        for step in service.with_departure:
            if not any_wanted(out, step.rate):
                continue
            for route in p.routes[j]:
                if wanted(out, step.rate * route.chance):
                    first = count(out)
                    to = emit(out, state, step.rate * route.chance, route.power)
                    to.n[j] -= 1
                    to.phase[j] = step.phase
                    if route.station != OUTSIDE:
                        _join(state, p, out, first, route.station, 1)


@inner
def _service_steps(state: _State, p: _Parameters, j: int) -> _ServiceSteps:
    by_length = p.service[j]
    return by_length[min(state.n[j], len(by_length) - 1)][state.phase[j]]


@inner
def _join(state: _State, p: _Parameters, out: Moves, first: int, j: int, customers: int) -> None:
    """In every move from number `first` on, customers join station j, which may change its phase at random."""
    for move in range(first, count(out)):
        to = emitted(out, state, move)
        starts = _service_steps(to, p, j).on_arrival[p.size_index[customers]]
        to.n[j] += customers
        for start in starts:
            branch(out, to, start).phase[j] = start.phase


def leaving_shares(routing: Floats) -> Floats:
    leaving = 1 - routing.sum(axis=1)
    return np.where(leaving < SLACK, 0, leaving)


def arrival_steps(
    process: Arrivals, speed: float, by_batch: bool = False, gamma: bool = False
) -> list[list[ArrivalStep]]:
    """The transitions out of each phase. For the arguments, see `MarkovianNetwork._rule`."""
    found = [[ArrivalStep(to, speed * rate, 0, ()) for to, rate in steps(row)] for row in process.quiet]
    for batch, rates in zip(process.batches.tolist(), process.marks, strict=True):
        power = sum(batch) if by_batch else 1
        for phase, row in enumerate(speed * rates):
            for to, rate in steps(row):
                found[phase].append(ArrivalStep(to, rate, power, batch))
                if gamma and to != phase:  # at the rate · (1 − γ^power), the phase changes and nobody comes
                    found[phase] += [ArrivalStep(to, rate, 0, ()), ArrivalStep(to, -rate, power, ())]
    return found


def checked_moves(most: int) -> int:
    if most > _MOST_MOVES:
        raise fields.bad("service", "one move can start too many combinations of phases. Use fewer phases.")
    return most


class NetworkChain(Protocol):
    """What `Network` asks of its chain. `MarkovianNetwork` and `CountedNetwork` both answer."""

    # Whether the chain has a series in γ.
    has_gamma: ClassVar[bool]

    def rule(self, speed: float, in_gamma: bool = False) -> Rule:
        """`speed` is the factor on the arrival process, or in a closed network on station 1."""

    def series_rule(self, speed: float, in_gamma: bool) -> Rule:
        """The moves that the series expands."""

    def may_block(self, j: int) -> bool:
        """Whether a full station can hold up a customer who has been served at station j."""


@dataclass(frozen=True, eq=False)
class MarkovianNetwork:
    stations: Sequence[Station]
    arrivals: Arrivals
    routing: Floats
    has_gamma: ClassVar[bool] = True

    def rule(self, speed: float, in_gamma: bool = False) -> Rule:
        return self._rule(speed, by_batch=in_gamma, gamma=False)

    def series_rule(self, speed: float, in_gamma: bool) -> Rule:
        return self._rule(speed, by_batch=in_gamma, gamma=in_gamma)

    def may_block(self, j: int) -> bool:
        return False

    def _rule(self, speed: float, by_batch: bool, gamma: bool) -> Rule:
        """If `by_batch`, the power of a batch is its size. If `gamma`, the routing depends on γ too."""
        s, batches = len(self.stations), self.arrivals.batches
        sizes = np.unique(np.append(batches[batches > 0], 1))
        p = _Parameters(
            arrivals=arrival_steps(self.arrivals, speed, by_batch, gamma),
            service=[_by_length_and_phase(station, sizes) for station in self.stations],
            routes=self._routes(gamma),
            size_index=np.searchsorted(sizes, np.arange(sizes[-1] + 1)),
        )
        layout = _State(n=range(s), phase=range(s, 2 * s), arrival_phase=2 * s)
        return Rule.of(_moves, layout, p, extra=s + 1, max_moves=checked_moves(self._most_moves(p)))

    def _routes(self, gamma: bool) -> list[list[Route]]:
        leaving, found = leaving_shares(self.routing), []
        # In γ, a share 1 − γ of those who would go on to another station leaves instead.
        diverted = gamma * (self.routing.sum(axis=1) - self.routing.diagonal())
        for j, row in enumerate(self.routing):
            routes = [Route(k, chance, gamma and k != j) for k, chance in enumerate(row)]
            routes += [Route(OUTSIDE, leaving[j] + diverted[j], 0), Route(OUTSIDE, -diverted[j], 1)]
            found.append([route for route in routes if route.chance])
        return found

    def _most_moves(self, p: _Parameters) -> int:
        s = len(self.stations)
        by_station = [[each for by_phase in station for each in by_phase] for station in p.service]
        starts = [max(len(row) for each in station for row in each.on_arrival) for station in by_station]
        per_batch = max(
            math.prod(starts[j] for j in np.flatnonzero(batch)) for batch in self.arrivals.batches
        )
        quiet = max(len(each.without_departure) for station in by_station for each in station)
        departures = max(len(each.with_departure) for station in by_station for each in station)
        return max(map(len, p.arrivals)) * per_batch + s * (quiet + departures * (s + 2) * max(starts))


def _by_length_and_phase(station: Station, sizes: Ints) -> list[list[_ServiceSteps]]:
    found = []
    for n, (quiet, departures) in enumerate(zip(station.steps, station.departures, strict=True)):
        joins = [station.joining(n, size) for size in sizes]
        found.append(
            [
                _ServiceSteps(steps(quiet[i]), steps(departures[i]), [choices(each[i]) for each in joins])
                for i in range(len(quiet))
            ]
        )
    return found
