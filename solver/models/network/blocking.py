"""The moves of a network whose servers are counted: one with capacities, a fixed population or delay stations.

A state is the queue lengths and the phase of the arrival process, and then a block for each station:

- how many of its servers are held by a customer who is blocked;
- how many customers are blocked on their way to it, and if several stations feed it, theirs, longest blocked first;
- unless its service is exponential, how many of its servers are in each phase.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from psa_explorer.solver.base import fields
from psa_explorer.solver.base.arrays import Flags, Floats, Ints
from psa_explorer.solver.distributions.arrivals import LARGEST_BATCH, Arrivals
from psa_explorer.solver.distributions.stations import Servers
from psa_explorer.solver.engine.rule import (
    Pointer,
    Rule,
    address_of,
    branch_count,
    emit,
    pack,
    ragged,
    rate_of,
    table,
    target,
)
from psa_explorer.solver.family.model import faulty_rates
from psa_explorer.solver.kernels.compiling import inner
from psa_explorer.solver.models.network.moves import checked_moves, leaving_shares, phase_changes

KINDS = ("after_service", "repeat", "loss")
_AFTER_SERVICE, _REPEAT, _LOSS = range(3)
(_SETTINGS, _SERVERS, _CAPACITY, _BLOCK, _PHASES, _FEEDER, _ROUTING, _FIRST_PHASE, _EXIT, _STARTS, _START, _STEPS,
 _STEP, _BATCH, _CHANGES, _CHANGE) = range(16)  # fmt: skip
_LONGEST_LIST = 60


@inner
def _serving(p: Pointer, n: Pointer, j: int) -> int:
    return int(min(n[j], table(p, _SERVERS)[j])) - int(n[int(table(p, _BLOCK)[j])])


@inner
def _start_services(p: Pointer, n: Pointer, out: Pointer, s: int) -> None:
    """Split the last move over the phases in which its new services begin."""
    first = out[0] - 1
    to = target(out, first)
    for j in range(s):
        phases, end = int(table(p, _PHASES)[j]), int(table(p, _BLOCK)[j + 1])
        new = _serving(p, to, j) if phases < end else 0
        for i in range(phases, end):
            new -= to[i]
        if new > LARGEST_BATCH + 1:  # a state that never occurs, such as a survey of far states may try
            rate_of(out, first)[0], new = np.nan, 0
        for k in range(new):
            for move in range(first, min(out[0], out[2])):
                branch_count(out, move, phases, table(p, _STARTS), table(p, _START), 2 * j + (n[j] + k == 0))


@inner
def _depart(p: Pointer, to: Pointer, j: int) -> None:
    """The place that comes free goes to the longest blocked, whose own place comes free in turn."""
    block = table(p, _BLOCK)
    while to[int(block[j]) + 1]:
        blocked, feeder = int(block[j]) + 1, int(table(p, _FEEDER)[j])
        if feeder < 0:
            feeder = to[blocked + 1]
            for i in range(blocked + 1, blocked + to[blocked]):
                to[i] = to[i + 1]
            to[blocked + to[blocked]] = 0
        to[blocked] -= 1
        to[int(block[feeder])] -= 1
        j = feeder
    to[j] -= 1


@inner
def _route(p: Pointer, to: Pointer, s: int, j: int, way: int) -> None:
    """A customer has been served at j. Way `s` leads out."""
    blocking, block = int(table(p, _SETTINGS)[1]), table(p, _BLOCK)
    full = way < s and to[way] >= table(p, _CAPACITY)[way]
    if way == j or (full and blocking == _REPEAT):
        return
    if full and blocking == _AFTER_SERVICE:
        blocked = int(block[way]) + 1
        to[int(block[j])] += 1
        to[blocked] += 1
        if table(p, _FEEDER)[way] < 0 and blocked + to[blocked] < table(p, _PHASES)[way]:
            to[blocked + to[blocked]] = j
        return
    if way < s and not full:
        to[way] += 1
    _depart(p, to, j)


def _moves(n: Pointer, p: Pointer, out: Pointer) -> None:
    s, closed = int(table(p, _SETTINGS)[0]), int(table(p, _SETTINGS)[2])
    changes, change, steps, step = table(p, _CHANGES), table(p, _CHANGE), table(p, _STEPS), table(p, _STEP)
    for k in range(int(changes[n[s]]), int(changes[n[s] + 1])):
        to, mark = emit(out, n, change[4 * k + 1], 1), int(change[4 * k + 3])
        to[s] = int(change[4 * k])
        for j in range(s if mark >= 0 else 0):
            to[j] = int(min(to[j] + table(p, _BATCH)[mark * s + j], table(p, _CAPACITY)[j]))
        _start_services(p, n, out, s)
    for j in range(s):
        phases, end = int(table(p, _PHASES)[j]), int(table(p, _BLOCK)[j + 1])
        power = int(closed and j == 0)
        for i in range(max(end - phases, 1)):
            phase, servers = (
                int(table(p, _FIRST_PHASE)[j]) + i,
                n[phases + i] if phases < end else _serving(p, n, j),
            )
            if servers <= 0:
                continue
            speed = servers * (table(p, _SETTINGS)[3] if power else 1.0)
            for k in range(int(steps[phase]), int(steps[phase + 1])):
                to = emit(out, n, speed * step[2 * k + 1], power)
                to[phases + i] -= 1
                to[phases + int(step[2 * k])] += 1
            for way in range(s + 1):
                rate = speed * table(p, _EXIT)[phase] * table(p, _ROUTING)[j * (s + 1) + way]
                if rate:
                    to = emit(out, n, rate, power)
                    if phases < end:
                        to[phases + i] -= 1
                    _route(p, to, s, j, way)
                    _start_services(p, n, out, s)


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

    @cached_property
    def blocked_ways(self) -> Floats:
        """The part of the routing along which a customer may find the next station full."""
        return np.asarray(self.routing * (1 - np.eye(len(self.routing))) * (self.capacities < math.inf))

    def holds_servers(self, j: int) -> bool:
        return self.blocking == "after_service" and bool(self.blocked_ways[j].any())

    @cached_property
    def _layout(self) -> tuple[Ints, Ints, list[int]]:
        """Where the blocks start and the last ends; where their phases start; and each station's only feeder, or -1."""
        room = np.minimum(
            [each.count for each in self.stations], np.minimum(self.capacities, self.population)
        )
        feeders = [np.flatnonzero(ways) for ways in self.blocked_ways.T * (self.blocking == "after_service")]
        lists = np.array([room[each].sum() if len(each) > 1 else 0 for each in feeders])
        if lists.max() > _LONGEST_LIST:
            problem = f"over {_LONGEST_LIST} customers from several stations can wait for queue {lists.argmax() + 1}"
            raise fields.bad(
                "blocking", f'{problem}, in too many orders. Use fewer servers, or blocking = "repeat".'
            )
        phases = [0 if each.exponential else len(each.times[0]) for each in self.stations]
        blocks = np.cumsum([len(room) + 1, *(2 + lists.astype(int) + phases)])
        return blocks, blocks[1:] - phases, [each[0] if len(each) == 1 else -1 for each in feeders]

    def _start(self) -> tuple[int, ...]:
        """A closed network has all its customers as near to station 1 as they fit, as at load 0."""
        blocks, phases, _ = self._layout
        state, left = np.zeros(blocks[-1], int), self.population if self.population < math.inf else 0
        for j in np.argsort(distances(self.routing > 0)[:, 0], kind="stable"):
            state[j], station = min(left, self.capacities[j]), self.stations[j]
            left -= state[j]
            if not station.exponential and state[j]:
                state[phases[j] + station.times[0].starts[0][0]] = min(state[j], station.count)
        return tuple(state.tolist())

    def rule(self, speed: float, dimensions: int) -> Rule:
        """`speed` is the factor on the arrival process, or in a closed network on station 1."""
        s, (blocks, phases, feeders) = len(self.stations), self._layout
        times = [each.times for each in self.stations]
        starts, steps = (
            [time.starts for pair in times for time in pair],
            [row for t, _ in times for row in t.steps],
        )
        changes = phase_changes(self.arrivals, speed, [1] * len(self.arrivals.batches), False)
        routing = np.column_stack([self.routing, leaving_shares(self.routing)])
        tables = pack(
            (s, KINDS.index(self.blocking), self.population < math.inf, speed), [each.count for each in self.stations],
            self.capacities, blocks, phases, feeders, routing, np.cumsum([0, *(len(t) for t, _ in times)]),
            np.concatenate([t.exits for t, _ in times]), *ragged(starts), *ragged(steps), self.arrivals.batches,
            *ragged(changes),
        )  # fmt: skip
        splits = [max(len(time.starts) for time in pair) for pair in times]
        counts = [each.count for each in self.stations]
        forks = [
            math.prod(map(pow, splits, np.minimum(b, counts).astype(int).tolist()))
            for b in self.arrivals.batches
        ]
        # A departure starts a service where it leaves, where it joins, and wherever it unblocks somebody.
        chained = math.prod(splits) if any(map(self.holds_servers, range(s))) else max(splits) ** 2
        served = len(steps) * (max(map(len, steps)) + np.count_nonzero(routing, axis=1).max() * chained)
        most = checked_moves(max(map(len, changes)) * max(forks, default=0) + int(served))
        return Rule(address_of(_moves), tables, self._start(), s, most, faulty_rates, dimensions)

    def serving(self, states: Ints, j: int) -> Ints:
        """The servers at work, without those that a blocked customer holds."""
        return np.asarray(
            np.minimum(states[:, j], self.stations[j].count) - states[:, self._layout[0][j]], np.int64
        )

    def completions(self, states: Ints, j: int) -> Floats:
        """The rate at which services end at station j, at its speed as written."""
        station, (blocks, phases, _) = self.stations[j], self._layout
        counts = (
            self.serving(states, j)[:, None] if station.exponential else states[:, phases[j] : blocks[j + 1]]
        )
        return np.asarray(counts @ station.times[0].exits)

    def turned_away(self, states: Ints, j: int) -> Floats:
        """The rate at which customers from outside find no room at station j, at the rates as written."""
        over = np.maximum(states[:, j, None] + self.arrivals.batches[:, j] - self.capacities[j], 0)
        return np.asarray(
            (over * self.arrivals.marks.sum(axis=2).T[states[:, len(self.stations)]]).sum(axis=1)
        )

    def refuse_deadlock(self) -> None:
        """Full stations on a loop, each with all its servers held for the next."""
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
