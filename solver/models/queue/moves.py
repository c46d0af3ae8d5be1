"""The moves of one station with priority classes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from psa_explorer.solver.base.arrays import Flags, Floats, Ints
from psa_explorer.solver.distributions.phase_type import Phases
from psa_explorer.solver.engine.rule import Rule
from psa_explorer.solver.kernels.compiling import inner
from psa_explorer.solver.kernels.moves import Moves, State, branch, emit
from psa_explorer.solver.kernels.records import Entries, consecutive
from psa_explorer.solver.simulation.tagging import Tagged


@dataclass
class _State(State):
    # For each class, the phases of its services.
    # - Without pre-emption, `service[j][i]` is the number of servers that serve class j in phase i.
    # - With pre-emption, `service[j][k]` is the phase of customer k in class j's line, for as many customers as there
    #   are servers, since an interrupted service resumes. An exponential service needs no entries.
    service: Sequence[Entries]


class Class(NamedTuple):
    """A priority class."""

    # With a finite population, this is the rate of each customer who is outside the station.
    arrival_rate: float
    service: Phases
    # The rate at which a waiting customer gives up.
    leaving_rate: float = 0.0
    population: float = math.inf
    # Classes of the same source share their population.
    source: int = 0


class _Parameters(NamedTuple):
    # The highest priority comes first.
    classes: Sequence[Class]
    servers: float
    capacity: float


def _non_preemptive_moves(state: _State, p: _Parameters, out: Moves) -> None:
    n, present = state.n, _total(state.n)
    # A server that comes free takes a customer of the highest class that is waiting.
    waiting = 0
    while waiting < len(n) and n[waiting] == _total(state.service[waiting]):
        waiting += 1

    for j in range(len(n)):
        own, servers_in = p.classes[j], state.service[j]
        if present < p.capacity:
            to = emit(out, state, _arrival_rate(n, p, j), 1)
            to.n[j] += 1
            if present < p.servers:
                _take_server(to, p, out, j)
        if n[j] == 0:
            continue
        emit(out, state, own.leaving_rate * (n[j] - _total(servers_in)), 0).n[j] -= 1
        for i in range(len(servers_in)):
            if servers_in[i] == 0:
                continue
            for step in own.service.phases[i].steps:
                to = emit(out, state, servers_in[i] * step.rate, 0)
                to.service[j][i] -= 1
                to.service[j][step.phase] += 1
            to = emit(out, state, servers_in[i] * own.service.phases[i].exit_rate, 0)
            to.n[j] -= 1
            to.service[j][i] -= 1
            if waiting < len(n):
                _take_server(to, p, out, waiting)


@inner
def _take_server(to: _State, p: _Parameters, out: Moves, j: int) -> None:
    for start in p.classes[j].service.starts:
        branch(out, to, start).service[j][start.phase] += 1


def _preemptive_moves(state: _State, p: _Parameters, out: Moves) -> None:
    n, present, higher = state.n, _total(state.n), 0
    for j in range(len(n)):
        own, phase_of = p.classes[j], state.service[j]
        if present < p.capacity:
            to = emit(out, state, _arrival_rate(n, p, j), 1)
            to.n[j] += 1
            if n[j] < len(phase_of):
                _draw_phase(to, p, out, j, n[j])
        if n[j] == 0:
            continue
        # The class has the servers that the higher classes leave over.
        serving = int(min(n[j], max(p.servers - higher, 0.0)))
        higher += n[j]

        # One of the customers without a phase gives up, or ends an exponential service.
        with_phase = min(n[j], len(phase_of))
        if with_phase:
            rate = own.leaving_rate * (n[j] - with_phase)
        else:
            rate = own.leaving_rate * (n[j] - serving) + serving * own.service.phases[0].exit_rate
        emit(out, state, rate, 0).n[j] -= 1

        for k in range(with_phase):
            phase = own.service.phases[phase_of[k]]
            if k < serving:
                for step in phase.steps:
                    emit(out, state, step.rate, 0).service[j][k] = step.phase
            # Customer k is done or gives up, and the line closes up.
            to = emit(out, state, phase.exit_rate if k < serving else own.leaving_rate, 0)
            to.n[j] -= 1
            for behind in range(k + 1, with_phase):
                to.service[j][behind - 1] = phase_of[behind]
            to.service[j][with_phase - 1] = 0
            if n[j] > with_phase:
                _draw_phase(to, p, out, j, with_phase - 1)


@inner
def _draw_phase(to: _State, p: _Parameters, out: Moves, j: int, k: int) -> None:
    """Customer k of class j gets the phase in which its service will begin."""
    for start in p.classes[j].service.starts:
        branch(out, to, start).service[j][k] = start.phase


@inner
def _arrival_rate(n: Entries, p: _Parameters, j: int) -> float:
    own = p.classes[j]
    if own.population == np.inf:
        return own.arrival_rate
    outside = own.population
    for i in range(len(n)):
        if p.classes[i].source == own.source:
            outside -= n[i]
    return own.arrival_rate * max(outside, 0.0)


@inner
def _total(entries: Entries) -> int:
    total = 0
    for entry in entries:
        total += entry
    return total


@dataclass(frozen=True)
class PriorityStation:
    # Their arrival rates are those at load 1.
    classes: Sequence[Class]
    servers: float
    capacity: float
    preemptive: bool

    @cached_property
    def _layout(self) -> _State:
        phases = [len(each.service.phases) for each in self.classes]
        sizes = [int(self.servers) if m > 1 else 0 for m in phases] if self.preemptive else phases
        n, *service = consecutive([len(phases), *sizes])
        return _State(n, service)

    def rule(self, load: float) -> Rule:
        classes = [each._replace(arrival_rate=load * each.arrival_rate) for each in self.classes]
        width = self._layout.service[-1].stop
        most_starts = max(len(each.service.starts) for each in classes)
        most_steps = max(len(phase.steps) for each in classes for phase in each.service.phases)
        return Rule.of(
            _preemptive_moves if self.preemptive else _non_preemptive_moves,
            self._layout,
            _Parameters(classes, self.servers, self.capacity),
            start=(0,) * width,
            max_moves=width * (most_starts + most_steps + 1),
        )

    def waiting(self, states: Ints, j: int) -> Ints:
        """Of class j, those who were interrupted included."""
        if not self.preemptive:
            return np.asarray(states[:, j] - states[:, self._layout.service[j]].sum(axis=1))
        free = np.maximum(self.servers - states[:, :j].sum(axis=1), 0)
        return np.asarray(np.maximum(states[:, j] - free, 0), np.int64)

    def outside(self, states: Ints, j: int) -> Floats:
        """The factor on the arrival rate of class j."""
        population = self.classes[j].population
        return population - states[:, j] if population < math.inf else np.ones(len(states))

    def tagged(self, letter: str, j: int, load: float) -> Tagged:
        """The customer is a class by itself, right behind those of class j who are already there."""
        own, silent = self.classes[j], [each._replace(arrival_rate=0.0) for each in self.classes]
        # Later arrivals of no higher class matter only by taking room from the higher ones.
        later = self.classes[j:] if j and self.capacity < math.inf else silent[j + 1 :]
        after = replace(self, classes=[*self.classes[:j], silent[j], silent[j], *later])
        added = len(after.classes) - len(self.classes)
        before = replace(self, classes=[*silent[: j + 1], own, *[silent[j]] * (added - 1), *silent[j + 1 :]])
        service = self._layout.service[j]
        places = [j + 1] * added + [service.stop] * (added * len(service))

        def present(states: Ints) -> Flags:
            return states[:, j + 1] > 0

        def waits(states: Ints) -> Flags:
            return after.waiting(states, j + 1) > 0

        interrupted = letter == "W" and self.preemptive and j > 0
        return Tagged(
            j + 1,
            before.rule(load),
            after.rule(load),
            running=present if letter == "S" or interrupted else waits,
            counting=waits if interrupted else None,
            widened=lambda states: np.insert(states, places, 0, axis=1),
        )
