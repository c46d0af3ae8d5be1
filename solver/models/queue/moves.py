"""The moves of one station with priority classes.

A state is the number in each class, and then a block for each class. Without pre-emption the block counts that
class's servers in each phase. With it, the block holds the phases of the first customers in line, as many as there
are servers, since an interrupted service resumes; an exponential service needs none.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from psa_explorer.solver.base.arrays import Flags, Floats, Ints
from psa_explorer.solver.distributions.phase_type import PhaseType
from psa_explorer.solver.engine.rule import (
    Pointer,
    Rule,
    address_of,
    branch,
    branch_count,
    emit,
    pack,
    ragged,
    table,
)
from psa_explorer.solver.family.model import faulty_rates
from psa_explorer.solver.kernels.compiling import inner
from psa_explorer.solver.simulation.tagging import Tagged

(_SETTINGS, _ARRIVAL, _LEAVING, _POPULATION, _SOURCE, _FIRST_PHASE, _BLOCK, _EXIT, _STARTS, _START, _STEPS,
 _STEP) = range(12)  # fmt: skip


@inner
def _arrival_rate(p: Pointer, n: Pointer, classes: int, j: int) -> float:
    outside, source = table(p, _POPULATION)[j], table(p, _SOURCE)
    for i in range(classes):
        outside -= n[i] * (source[i] == source[j])
    return float(table(p, _ARRIVAL)[j] * (max(outside, 0.0) if outside < np.inf else 1.0))


@inner
def _in_service(p: Pointer, n: Pointer, j: int) -> int:
    """Without pre-emption."""
    count = 0
    for i in range(int(table(p, _BLOCK)[j]), int(table(p, _BLOCK)[j + 1])):
        count += n[i]
    return count


@inner
def _uninterrupted(p: Pointer, n: Pointer, out: Pointer, classes: int, j: int) -> None:
    block, first, steps, step = (
        table(p, _BLOCK),
        int(table(p, _FIRST_PHASE)[j]),
        table(p, _STEPS),
        table(p, _STEP),
    )
    start, following = int(block[j]), 0
    while following < classes and n[following] == _in_service(p, n, following):
        following += 1
    emit(out, n, table(p, _LEAVING)[j] * (n[j] - _in_service(p, n, j)), 0)[j] -= 1
    for i in range(int(block[j + 1]) - start):
        if n[start + i]:
            for k in range(int(steps[first + i]), int(steps[first + i + 1])):
                to = emit(out, n, n[start + i] * step[2 * k + 1], 0)
                to[start + i] -= 1
                to[start + int(step[2 * k])] += 1
            to = emit(out, n, n[start + i] * table(p, _EXIT)[first + i], 0)
            to[j] -= 1
            to[start + i] -= 1
            if following < classes:
                branch_count(
                    out, out[0] - 1, int(block[following]), table(p, _STARTS), table(p, _START), following
                )


@inner
def _interruptible(p: Pointer, n: Pointer, out: Pointer, j: int, serving: int) -> None:
    first, steps, step = int(table(p, _FIRST_PHASE)[j]), table(p, _STEPS), table(p, _STEP)
    start, leaving, exits = int(table(p, _BLOCK)[j]), table(p, _LEAVING)[j], table(p, _EXIT)
    held = min(n[j], int(table(p, _BLOCK)[j + 1]) - start)
    emit(out, n, leaving * (n[j] - held) if held else leaving * (n[j] - serving) + serving * exits[first], 0)[
        j
    ] -= 1
    for place in range(held):
        phase = first + n[start + place]
        for k in range(int(steps[phase]), int(steps[phase + 1]) if place < serving else 0):
            emit(out, n, step[2 * k + 1], 0)[start + place] = int(step[2 * k])
        to = emit(out, n, exits[phase] if place < serving else leaving, 0)
        to[j] -= 1
        for i in range(start + place, start + held - 1):
            to[i] = to[i + 1]
        to[start + held - 1] = 0
        if n[j] > held:
            branch(out, out[0] - 1, start + held - 1, table(p, _STARTS), table(p, _START), j)


def _moves(n: Pointer, p: Pointer, out: Pointer) -> None:
    settings, block = table(p, _SETTINGS), table(p, _BLOCK)
    classes, servers, capacity, preemptive = int(settings[0]), settings[1], settings[2], settings[3]
    total = higher = 0
    for j in range(classes):
        total += n[j]
    for j in range(classes):
        if total < capacity:
            emit(out, n, _arrival_rate(p, n, classes, j), 1)[j] += 1
            if preemptive and n[j] < block[j + 1] - block[j]:
                branch(out, out[0] - 1, int(block[j]) + n[j], table(p, _STARTS), table(p, _START), j)
            elif not preemptive and total < servers:
                branch_count(out, out[0] - 1, int(block[j]), table(p, _STARTS), table(p, _START), j)
        if n[j] and preemptive:
            _interruptible(p, n, out, j, int(min(n[j], max(servers - higher, 0.0))))
        elif n[j]:
            _uninterrupted(p, n, out, classes, j)
        higher += n[j]


@dataclass(frozen=True)
class Class:
    # At load 1; with a population, of each customer outside.
    arrival_rate: float
    service: PhaseType
    # The rate at which a waiting customer gives up.
    leaving_rate: float
    population: float
    # Classes of the same source share their population.
    source: int


@dataclass(frozen=True)
class PriorityStation:
    classes: Sequence[Class]
    servers: float
    capacity: float
    preemptive: bool

    @property
    def _blocks(self) -> Ints:
        """Where each block starts, and where the last one ends."""
        phases = [len(each.service) for each in self.classes]
        sizes = [int(self.servers) if m > 1 else 0 for m in phases] if self.preemptive else phases
        return np.cumsum([len(phases), *sizes])

    def rule(self, load: float) -> Rule:
        classes, blocks, times = self.classes, self._blocks, [each.service for each in self.classes]
        starts, steps = [time.starts for time in times], [row for time in times for row in time.steps]
        tables = pack(
            (len(classes), self.servers, self.capacity, self.preemptive),
            *np.transpose([(load * c.arrival_rate, c.leaving_rate, c.population, c.source) for c in classes]),
            np.cumsum([0, *map(len, times)]), blocks, np.concatenate([time.exits for time in times]),
            *ragged(starts), *ragged(steps),
        )  # fmt: skip
        branches = max(map(len, starts)) + max(map(len, steps)) + 1
        return Rule(
            address_of(_moves),
            tables,
            start=(0,) * int(blocks[-1]),
            queues=len(classes),
            max_moves=int(blocks[-1]) * branches,
            fault=faulty_rates,
            dimensions=len(classes),
        )

    def waiting(self, states: Ints, j: int) -> Ints:
        """Of class j, those who were interrupted included."""
        if not self.preemptive:
            return np.asarray(states[:, j] - states[:, slice(*self._blocks[j : j + 2])].sum(axis=1))
        free = np.maximum(self.servers - states[:, :j].sum(axis=1), 0)
        return np.asarray(np.maximum(states[:, j] - free, 0), np.int64)

    def outside(self, states: Ints, j: int) -> Floats:
        """The factor on the arrival rate of class j."""
        population = self.classes[j].population
        return population - states[:, j] if population < math.inf else np.ones(len(states))

    def tagged(self, letter: str, j: int, load: float) -> Tagged:
        """The customer is a class by itself, right behind those of class j who are already there."""
        own, silent = self.classes[j], [replace(each, arrival_rate=0.0) for each in self.classes]
        # Later arrivals of no higher class matter only by taking room from the higher ones.
        later = self.classes[j:] if j and self.capacity < math.inf else silent[j + 1 :]
        after = replace(self, classes=[*self.classes[:j], silent[j], silent[j], *later])
        added = len(after.classes) - len(self.classes)
        before = replace(self, classes=[*silent[: j + 1], own, *[silent[j]] * (added - 1), *silent[j + 1 :]])
        blocks = self._blocks
        places = [j + 1] * added + [blocks[j + 1]] * (added * int(blocks[j + 1] - blocks[j]))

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
