"""The moves of an open network with Markovian arrivals, service and routing (van den Hout & Blanc).

A state is the queue lengths, then each station's phase, then the phase of the arrival process.

With single Poisson arrivals and no loops the series is in the load. Otherwise it is in the paper's γ: a batch of r
customers comes at γ^r times its rate, a move to another station happens at γ times its rate, and what is missing
leaves. Only γ = 1 is the network itself.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from psa_explorer.solver.base import fields
from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.distributions.arrivals import Arrivals
from psa_explorer.solver.distributions.phase_type import SLACK
from psa_explorer.solver.distributions.stations import Station
from psa_explorer.solver.engine.rule import (
    Pointer,
    Rule,
    address_of,
    any_wanted,
    branch,
    emit,
    pack,
    ragged,
    table,
    target,
    wanted,
)
from psa_explorer.solver.family.model import faulty_rates
from psa_explorer.solver.kernels.compiling import inner

(_SETTINGS, _TOP, _BASE, _ROUTING, _BATCH, _CHANGES, _CHANGE, _STEPS, _STEP, _DEPARTURES, _DEPARTURE,
 _JOINS, _JOIN) = range(13)  # fmt: skip
_MOST_MOVES = 100_000


@inner
def _local(top: Pointer, base: Pointer, n: Pointer, s: int, j: int) -> int:
    """The row of station j's tables for its length and its phase."""
    return int(base[int(top[2 * j] + min(n[j], top[2 * j + 1]))]) + n[s + j]


@inner
def _join(p: Pointer, out: Pointer, first: int, s: int, j: int, batch: int, size_index: int) -> None:
    """Add customers to station j in every move from `first` on, splitting it over the phases that they start."""
    for move in range(first, out[0]):
        to = target(out, move)
        row = size_index * int(table(p, _SETTINGS)[2]) + _local(table(p, _TOP), table(p, _BASE), to, s, j)
        to[j] += batch
        branch(out, move, s + j, table(p, _JOINS), table(p, _JOIN), row)


def _moves(n: Pointer, p: Pointer, out: Pointer) -> None:
    s, gamma = int(table(p, _SETTINGS)[0]), int(table(p, _SETTINGS)[1])
    changes, change = table(p, _CHANGES), table(p, _CHANGE)
    for k in range(int(changes[n[2 * s]]), int(changes[n[2 * s] + 1])):
        if not wanted(out, change[4 * k + 1]):
            continue
        first, mark = out[0], int(change[4 * k + 3])
        emit(out, n, change[4 * k + 1], int(change[4 * k + 2]))[2 * s] = int(change[4 * k])
        for j in range(s if mark >= 0 else 0):
            batch = int(table(p, _BATCH)[2 * (mark * s + j)])
            if batch:
                _join(p, out, first, s, j, batch, int(table(p, _BATCH)[2 * (mark * s + j) + 1]))
    routing, steps, step = table(p, _ROUTING), table(p, _STEPS), table(p, _STEP)
    departures, departure, top, base = (
        table(p, _DEPARTURES),
        table(p, _DEPARTURE),
        table(p, _TOP),
        table(p, _BASE),
    )
    for j in range(s):
        row = _local(top, base, n, s, j)
        for k in range(int(steps[row]), int(steps[row + 1])):
            if wanted(out, step[2 * k + 1]):
                emit(out, n, step[2 * k + 1], 0)[s + j] = int(step[2 * k])
        for k in range(int(departures[row]), int(departures[row + 1])):
            # Columns: on to each station; out at power 0; out at power 1.
            for way in range(s + 2 if any_wanted(out, departure[2 * k + 1]) else 0):
                rate = departure[2 * k + 1] * routing[j * (s + 2) + way]
                if rate and wanted(out, rate):
                    first = out[0]
                    to = emit(out, n, rate, gamma if way != j and way != s else 0)
                    to[j] -= 1
                    to[s + j] = int(departure[2 * k])
                    if way < s:
                        _join(p, out, first, s, way, 1, 0)


def _options(matrices: list[Floats]) -> list[list[tuple[int, float]]]:
    return [[(int(i), row[i]) for i in np.flatnonzero(row)] for matrix in matrices for row in matrix]


def leaving_shares(routing: Floats) -> Floats:
    leaving = 1 - routing.sum(axis=1)
    return np.where(leaving < SLACK, 0, leaving)


def phase_changes(
    process: Arrivals, speed: float, powers: Sequence[int], gamma: bool
) -> list[list[tuple[float, ...]]]:
    """For each phase of the arrival process: (next phase, rate, power, mark or -1). `powers` are those of the marks."""
    changes: list[list[tuple[float, ...]]] = [
        [(to, speed * rate, 0, -1) for to, rate in row] for row in _options([process.quiet])
    ]
    for mark, (power, rates) in enumerate(zip(powers, process.marks, strict=True)):
        for phase, row in enumerate(_options([speed * rates])):
            for to, rate in row:
                changes[phase].append((to, rate, power, mark))
                if gamma and to != phase:
                    changes[phase] += [(to, rate, 0, -1), (to, -rate, power, -1)]
    return changes


def checked_moves(most: int) -> int:
    if most > _MOST_MOVES:
        raise fields.bad("service", "one move can start too many combinations of phases. Use fewer phases.")
    return most


@dataclass(frozen=True, eq=False)
class MarkovianNetwork:
    stations: Sequence[Station]
    arrivals: Arrivals
    routing: Floats

    def rule(self, speed: float, by_batch: bool = False, gamma: bool = False) -> Rule:
        """`speed` is the factor on the arrival process. If `by_batch`, a batch has its size as its power."""
        s, stations, batches = len(self.stations), self.stations, self.arrivals.batches
        sizes = np.unique(np.append(batches[batches > 0], 1))
        steps = _options([matrix for each in stations for matrix in each.steps])
        departures = _options([matrix for each in stations for matrix in each.departures])
        joins = [
            [_options([each.joining(n, b) for n in range(len(each.joins))]) for each in stations]
            for b in sizes
        ]
        levels = np.array([len(each.steps) for each in stations])
        base = np.cumsum([0] + [len(matrix) for each in stations for matrix in each.steps])
        onward = self.routing.sum(axis=1) - self.routing.diagonal()
        routing = np.column_stack(
            [self.routing, leaving_shares(self.routing) + gamma * onward, -onward * gamma]
        )
        changes = phase_changes(self.arrivals, speed, [b.sum() if by_batch else 1 for b in batches], gamma)
        tables = [
            (s, gamma, len(steps)), np.column_stack([np.cumsum(levels) - levels, levels - 1]), base, routing,
            np.stack([batches, np.searchsorted(sizes, batches)], axis=2), *ragged(changes), *ragged(steps),
            *ragged(departures), *ragged([row for size in joins for each in size for row in each]),
        ]  # fmt: skip
        splits = [max(len(row) for size in joins for row in size[j]) for j in range(s)]
        forks = max(math.prod(splits[j] for j in np.flatnonzero(batch)) for batch in batches)
        served = max(map(len, steps)) + max(map(len, departures)) * (s + 2) * max(splits)
        most = max(map(len, changes)) * forks + s * served
        return Rule(
            address_of(_moves), pack(*tables), (0,) * (2 * s + 1), s, checked_moves(most), faulty_rates, s
        )
