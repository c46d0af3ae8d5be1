"""The moves of a network whose servers are counted: one with capacities, a fixed population or delay stations."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from psa_explorer.solver.base import fields
from psa_explorer.solver.base.arrays import Flags, Floats, Ints
from psa_explorer.solver.distributions.arrivals import LARGEST_BATCH, Arrivals
from psa_explorer.solver.distributions.phase_type import Phase
from psa_explorer.solver.distributions.stations import Servers
from psa_explorer.solver.engine.rule import Rule
from psa_explorer.solver.kernels.compiling import inner
from psa_explorer.solver.kernels.moves import Choice, Moves, State, branch, choices, count, emit, emitted
from psa_explorer.solver.kernels.records import Entries, consecutive
from psa_explorer.solver.models.network.moves import (
    OUTSIDE,
    ArrivalStep,
    Route,
    arrival_steps,
    checked_moves,
    leaving_shares,
)

KINDS = ("after_service", "repeat", "loss")
_AFTER_SERVICE, _REPEAT, _LOSS = range(3)
_LONGEST_LIST = 60
_SEVERAL = -1


@dataclass
class _StationState:
    # How many of its servers are held by a customer who is blocked.
    held: int
    # How many customers are blocked on their way to this station.
    blocked: int
    # If several stations feed it: where those customers are, the longest blocked first.
    blocked_at: Entries
    # Unless its service is exponential: how many of its servers are in each phase.
    servers_in: Entries


@dataclass
class _State(State):
    arrival_phase: int
    stations: Sequence[_StationState]


class _Station(NamedTuple):
    servers: float
    capacity: float
    # The only station whose customers can be blocked by this one, or _SEVERAL.
    feeder: int
    routes: Sequence[Route]
    phases: Sequence[Phase]
    # The phases in which a service begins; and those of the service that begins a busy period.
    starts: Sequence[Choice]
    first_starts: Sequence[Choice]


class _Parameters(NamedTuple):
    # By phase.
    arrivals: Sequence[Sequence[ArrivalStep]]
    stations: Sequence[_Station]
    blocking: int
    # In a closed network, the load is a factor on the speed of station 1.
    closed: bool
    load: float


def _moves(state: _State, p: _Parameters, out: Moves) -> None:
    for arrival in p.arrivals[state.arrival_phase]:
        to = emit(out, state, arrival.rate, 1)
        to.arrival_phase = arrival.phase
        for j in range(len(arrival.batch)):
            to.n[j] = int(min(to.n[j] + arrival.batch[j], p.stations[j].capacity))
        _start_services(state, p, out)

    for j in range(len(state.n)):
        station, servers_in = p.stations[j], state.stations[j].servers_in
        power = int(p.closed and j == 0)
        for i in range(len(station.phases)):
            servers = servers_in[i] if len(servers_in) else _serving(state, p, j)
            if servers <= 0:
                continue
            speed = servers * (p.load if power else 1.0)
            for step in station.phases[i].steps:
                to = emit(out, state, speed * step.rate, power)
                to.stations[j].servers_in[i] -= 1
                to.stations[j].servers_in[step.phase] += 1
            for route in station.routes:
                rate = speed * station.phases[i].exit_rate * route.chance
                if rate:
                    to = emit(out, state, rate, power)
                    if len(servers_in):
                        to.stations[j].servers_in[i] -= 1
                    _send(to, p, j, route.station)
                    _start_services(state, p, out)


@inner
def _serving(state: _State, p: _Parameters, j: int) -> int:
    """The number of servers at work at station j."""
    return int(min(state.n[j], p.stations[j].servers)) - state.stations[j].held


@inner
def _send(to: _State, p: _Parameters, j: int, k: int) -> None:
    """A customer has been served at station j, and is routed to station k."""
    full = k != OUTSIDE and to.n[k] >= p.stations[k].capacity
    if k == j or (full and p.blocking == _REPEAT):
        return
    if full and p.blocking == _AFTER_SERVICE:
        ahead = to.stations[k]
        if ahead.blocked < len(ahead.blocked_at):
            ahead.blocked_at[ahead.blocked] = j
        ahead.blocked += 1
        to.stations[j].held += 1
        return
    if k != OUTSIDE and not full:
        to.n[k] += 1
    _depart(to, p, j)


@inner
def _depart(to: _State, p: _Parameters, j: int) -> None:
    """A place comes free at station j. The longest blocked customer takes it, and so frees a place in turn."""
    while to.stations[j].blocked:
        here, feeder = to.stations[j], p.stations[j].feeder
        here.blocked -= 1
        if feeder == _SEVERAL:
            feeder = here.blocked_at[0]
            for i in range(here.blocked):
                here.blocked_at[i] = here.blocked_at[i + 1]
            here.blocked_at[here.blocked] = 0
        to.stations[feeder].held -= 1
        j = feeder
    to.n[j] -= 1


@inner
def _start_services(state: _State, p: _Parameters, out: Moves) -> None:
    """Split the latest move over the phases in which its new services begin."""
    first = count(out) - 1
    to = emitted(out, state, first)
    for j in range(len(state.n)):
        station, servers_in = p.stations[j], to.stations[j].servers_in
        new = _serving(to, p, j) if len(servers_in) else 0
        for servers in servers_in:
            new -= servers
        if new > LARGEST_BATCH + 1:  # this state never occurs, but the survey of far states may try it
            to.rate, new = np.nan, 0
        for k in range(new):
            starts = station.first_starts if state.n[j] + k == 0 else station.starts
            for move in range(first, count(out)):
                for start in starts:
                    branch(out, emitted(out, state, move), start).stations[j].servers_in[start.phase] += 1


@dataclass(frozen=True, eq=False)
class CountedNetwork:
    stations: Sequence[Servers]
    arrivals: Arrivals
    routing: Floats
    # Infinite where a station is never full while a customer is on its way to it.
    capacities: Floats
    blocking: str
    # Infinite if the network is open.
    population: float
    has_gamma: ClassVar[bool] = False

    @cached_property
    def blocked_ways(self) -> Floats:
        """The part of the routing along which a customer may find the next station full."""
        return np.asarray(self.routing * (1 - np.eye(len(self.routing))) * (self.capacities < math.inf))

    def may_block(self, j: int) -> bool:
        return self.blocking != "loss" and bool(self.blocked_ways[j].any())

    def holds_servers(self, j: int) -> bool:
        return self.blocking == "after_service" and self.may_block(j)

    @cached_property
    def _feeders(self) -> list[Ints]:
        """For each station, the stations at which it can hold up a server."""
        return [np.flatnonzero(ways) for ways in self.blocked_ways.T * (self.blocking == "after_service")]

    @cached_property
    def _layout(self) -> _State:
        servers = [each.count for each in self.stations]
        room = np.minimum(servers, np.minimum(self.capacities, self.population))
        lists = np.array([room[each].sum() if len(each) > 1 else 0 for each in self._feeders])
        if lists.max() > _LONGEST_LIST:
            problem = f"over {_LONGEST_LIST} customers from several stations can wait for queue {lists.argmax() + 1}"
            raise fields.bad(
                "blocking", f'{problem}, in too many orders. Use fewer servers, or blocking = "repeat".'
            )
        phases = [0 if each.exponential else len(each.times[0]) for each in self.stations]
        sizes = [size for pair in zip(lists, phases, strict=True) for size in (1, 1, *pair)]
        n, arrival_phase, *rest = consecutive([len(room), 1, *sizes])
        stations = [
            _StationState(rest[i].start, rest[i + 1].start, *rest[i + 2 : i + 4])
            for i in range(0, len(rest), 4)
        ]
        return _State(n, arrival_phase.start, stations)

    def _start(self) -> tuple[int, ...]:
        """A closed network starts with its customers as near to station 1 as they fit, as they are at load 0."""
        columns = [each.servers_in for each in self._layout.stations]
        state, left = np.zeros(columns[-1].stop, int), self.population if self.population < math.inf else 0
        for j in np.argsort(distances(self.routing > 0)[:, 0], kind="stable"):
            state[j], station = min(left, self.capacities[j]), self.stations[j]
            left -= state[j]
            if not station.exponential and state[j]:
                state[columns[j][np.argmax(station.usual.alpha > 0)]] = min(state[j], station.count)
        return tuple(state.tolist())

    def series_rule(self, speed: float, in_gamma: bool) -> Rule:
        return self.rule(speed)

    def rule(self, speed: float, in_gamma: bool = False) -> Rule:
        s, closed = len(self.stations), self.population < math.inf
        p = _Parameters(
            arrivals=arrival_steps(self.arrivals, speed),
            stations=[self._station(j) for j in range(s)],
            blocking=KINDS.index(self.blocking),
            closed=closed,
            load=speed,
        )
        start, most = self._start(), checked_moves(self._most_moves(p))
        return Rule.of(_moves, self._layout, p, start=start, max_moves=most, dimensions=s - closed)

    def _station(self, j: int) -> _Station:
        (usual, first), feeders = self.stations[j].times, self._feeders[j]
        routes = [*enumerate(self.routing[j]), (OUTSIDE, leaving_shares(self.routing)[j])]
        return _Station(
            servers=self.stations[j].count,
            capacity=self.capacities[j],
            feeder=feeders[0] if len(feeders) == 1 else _SEVERAL,
            routes=[Route(k, chance) for k, chance in routes if chance],
            phases=usual.for_rule.phases,
            starts=choices(usual.alpha),
            first_starts=choices(first.alpha),
        )

    def _most_moves(self, p: _Parameters) -> int:
        starts = [max(len(each.starts), len(each.first_starts)) for each in p.stations]
        servers = [each.servers for each in p.stations]
        per_batch = [
            math.prod(map(pow, starts, np.minimum(batch, servers).astype(int).tolist()))
            for batch in self.arrivals.batches
        ]
        # A departure starts a service where it leaves, where it joins, and wherever it unblocks somebody.
        per_route = math.prod(starts) if any(map(len, self._feeders)) else max(starts) ** 2
        steps = [len(phase.steps) for each in p.stations for phase in each.phases]
        per_phase = max(steps) + max(len(each.routes) for each in p.stations) * per_route
        return max(map(len, p.arrivals)) * max(per_batch, default=0) + len(steps) * per_phase

    def serving(self, states: Ints, j: int) -> Ints:
        """The servers at work, without those that a blocked customer holds."""
        occupied = np.minimum(states[:, j], self.stations[j].count)
        return np.asarray(occupied - states[:, self._layout.stations[j].held], np.int64)

    def completions(self, states: Ints, j: int) -> Floats:
        """The rate at which services end at station j, at its speed as written."""
        station, columns = self.stations[j], self._layout.stations[j].servers_in
        counts = self.serving(states, j)[:, None] if station.exponential else states[:, columns]
        return np.asarray(counts @ station.times[0].exits)

    def turned_away(self, states: Ints, j: int) -> Floats:
        """The rate at which customers from outside find no room at station j, at the rates as written."""
        over = np.maximum(states[:, j, None] + self.arrivals.batches[:, j] - self.capacities[j], 0)
        batch_rates = self.arrivals.marks.sum(axis=2).T[states[:, self._layout.arrival_phase]]
        return np.asarray((over * batch_rates).sum(axis=1))

    def refuse_deadlock(self) -> None:
        """A deadlock is a loop of full stations, each with all its servers blocked by the next station."""
        if self.population >= self.capacities.sum() and self.population < math.inf:
            problem = f"{self.population:g} customers fill all {self.capacities.sum():g} places, a deadlock"
            raise fields.bad("population", f"{problem}. Use fewer customers, or larger capacities.")
        if self.blocking != "after_service":
            return
        # The fewest customers that fill a path, without its first station.
        filling = distances(self.blocked_ways > 0, self.capacities, round_trip=True)
        first = int(np.argmin(filling.diagonal()))
        if not filling[first, first] <= min(self.population, 1e18):
            return
        loop = [first]
        while not (len(loop) > 1 and loop[-1] == first):
            onward = np.where(np.arange(len(filling)) == first, 0, filling[:, first]) + self.capacities
            loop.append(int(np.argmin(np.where(self.blocked_ways[loop[-1]] > 0, onward, math.inf))))
        state = ", ".join(f"N{j + 1} = {self.capacities[j]:g}" for j in sorted(loop[1:]))
        raise fields.bad(
            "blocking",
            f"a deadlock is possible: in the state {state}, every server on the loop "
            f"{' → '.join(str(j + 1) for j in loop)} can be held by a customer who waits for the next queue. "
            + ("Use fewer customers" if self.population < math.inf else "Give one of them the capacity inf")
            + ', or set blocking = "repeat".',
        )


def distances(ways: Flags, costs: Floats | float = 1.0, round_trip: bool = False) -> Floats:
    """The least sum of the costs of the stations entered on a path (Floyd and Warshall)."""
    found = np.where(ways, costs, math.inf)
    for k in range(len(found)):
        found = np.minimum(found, found[:, k, None] + found[k])
    return found if round_trip else np.where(np.eye(len(found)), 0, found)
