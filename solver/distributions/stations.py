"""The Markovian service process of one station (van den Hout & Blanc, section 2.2).

An idle station rests in phase 0, and a service draws its phase when it starts. The paper draws it beforehand, which
is the same system with more states.
"""

import itertools
import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from psa_explorer.solver.base import fields
from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.base.fields import bad
from psa_explorer.solver.base.limits import limits
from psa_explorer.solver.distributions.phase_type import (
    DISTRIBUTION_KEYS,
    SLACK,
    PhaseType,
    distribution,
    off_diagonal,
    reachable,
    start_vector,
    stationary_phases,
)

_PROCESS_KEYS = ("initial", "B0", "B1")


@dataclass(frozen=True, eq=False)
class Station:
    """Entry n of each list is a matrix over the phases with n customers present; the last serves for all higher n."""

    # Changes of phase without a departure, with one, and (as probabilities) on an arrival.
    steps: list[Floats]
    departures: list[Floats]
    joins: list[Floats]
    # Departures in a unit of time under a long queue.
    speed: float
    # A general process counts as one server.
    count = 1

    @property
    def mean_service(self) -> float:
        return 1 / self.speed

    def joining(self, present: int, batch: int) -> Floats:
        top = len(self.joins) - 1
        matrix = np.eye(len(self.joins[present]))
        for n in range(present, min(present + batch, top)):
            matrix = matrix @ self.joins[n]
        return matrix


@dataclass(frozen=True, eq=False)
class Servers:
    """A station given by its servers and their service time. Unlike a general process, it tells who is in service."""

    count: float
    usual: PhaseType
    # The service that begins a busy period, if it differs.
    first: PhaseType | None = None

    @property
    def speed(self) -> float:
        return self.count / self.usual.mean

    @property
    def mean_service(self) -> float:
        return self.usual.mean

    @property
    def exponential(self) -> bool:
        return self.first is None and len(self.usual) == 1

    @property
    def times(self) -> tuple[PhaseType, PhaseType]:
        """The usual service and the first, on one list of phases."""
        usual, first = self.usual, self.first
        if first is None:
            return usual, usual
        moves = np.zeros((len(usual) + len(first),) * 2)
        moves[: len(usual), : len(usual)], moves[len(usual) :, len(usual) :] = usual.moves, first.moves
        exits = np.append(usual.exits, first.exits)
        return (
            PhaseType(np.pad(usual.alpha, (0, len(first))), moves, exits),
            PhaseType(np.pad(first.alpha, (len(usual), 0)), moves, exits),
        )


def as_process(where: str, station: Station | Servers) -> Station:
    """Write servers as one Markovian service process, whose phase is the sorted phases of the busy servers."""
    if isinstance(station, Station):
        return station
    servers, (usual, first) = int(station.count), station.times
    m, top, moves, exits = len(usual), servers + 1, usual.moves, usual.exits
    if (count := math.comb(servers + m - 1, servers)) > limits().phases:
        cure = "Use fewer servers or phases, or raise PSA_EXPLORER_MAX_PHASES."
        raise bad(
            where, f"its servers have {count:,} joint phases, over the limit of {limits().phases}. {cure}"
        )
    index = [
        {busy: i for i, busy in enumerate(itertools.combinations_with_replacement(range(m), min(n, servers)))}
        for n in range(top + 2)
    ]
    steps, departures, joins = (
        [np.zeros((len(index[n]), len(index[max(n + change, 0)]))) for n in range(top + 1)]
        for change in (0, -1, 1)
    )

    def add(row: Floats, n: int, others: list[int], weights: Floats) -> None:
        for phase in np.flatnonzero(weights):
            row[index[n][tuple(sorted([*others, int(phase)]))]] += weights[phase]

    for n in range(top + 1):
        for busy, i in index[n].items():
            if n < servers:
                add(joins[n][i], n + 1, list(busy), usual.alpha if n else first.alpha)
            else:
                joins[n][i, i] = 1
            for phase, many in Counter(busy).items():
                others = list(busy)
                others.remove(phase)
                add(steps[n][i], n, others, many * moves[phase])
                if n > servers:
                    add(departures[n][i], n - 1, others, many * exits[phase] * usual.alpha)
                else:
                    departures[n][i, index[n - 1][tuple(others)]] += many * exits[phase]
    return Station(steps, departures, joins, station.speed)


def _by_level(where: str, value: Any, size: int | None) -> list[Floats]:
    """One matrix, or a list of them for 1, 2, … customers."""
    _, first = fields.entries(where, value)[0]
    if isinstance(first, list) and first and isinstance(first[0], list):
        size = size or len(first)
        return [fields.matrix(place, entry, size) for place, entry in fields.entries(where, value)]
    return [fields.matrix(where, value, size)]


def _process(where: str, form: dict[str, Any]) -> Station:
    hidden = _by_level(f"{where}, B0", form["B0"], None)
    size = len(hidden[0])
    completing = _by_level(f"{where}, B1", form["B1"], size)
    initial = start_vector(f"{where}, initial", form["initial"], size)
    steps, departures = [np.zeros((1, 1))], [np.zeros((1, 1))]
    for n in range(1, max(len(hidden), len(completing), 2) + 1):
        b0, b1 = hidden[min(n, len(hidden)) - 1], completing[min(n, len(completing)) - 1]
        steps.append(off_diagonal(f"{where}, B0", b0))
        if (b1 < 0).any():
            raise bad(f"{where}, B1", "it has a negative rate. Only the diagonal of B0 may be negative.")
        if (wrong := abs((b0 + b1).sum(axis=1)) > SLACK * abs(b0.diagonal())).any():
            raise bad(
                where, f"row {np.argmax(wrong) + 1} of B0 + B1 does not sum to 0. Correct the diagonal of B0."
            )
        if not (ends := reachable(steps[-1]) @ b1.sum(axis=1) > 0).all():
            raise bad(where, f"from phase {np.argmin(ends) + 1} no service ever ends. Add a rate to B1.")
        departures.append(b1 if n > 1 else b1.sum(axis=1, keepdims=True))
    # A busy period may settle in any closed class of phases that it can reach, and the slowest decides stability.
    rates = steps[-1] + departures[-1]
    reach, met = reachable(rates), initial @ reachable(np.sum(steps[1:] + departures[2:], axis=0)) > 0
    classes = {tuple(np.flatnonzero(reach[i])) for i in np.flatnonzero(met) if reach[reach[i], i].all()}
    speed = min(stationary_phases(rates[np.ix_(c, c)]) @ departures[-1][list(c)].sum(axis=1) for c in classes)
    return Station(steps, departures, [initial[None, :]] + [np.eye(size)] * (len(steps) - 1), float(speed))


def station(where: str, value: Any) -> Station | Servers:
    if not isinstance(value, dict):
        distribution(where, value)
    form = fields.keyed(where, value, (*DISTRIBUTION_KEYS, "servers", "first", *_PROCESS_KEYS))
    if set(form) & set(_PROCESS_KEYS):
        return _process(where, fields.keyed(where, form, _PROCESS_KEYS, _PROCESS_KEYS))
    servers = fields.count_or_inf(f"{where}, servers", form.pop("servers", 1))
    first = distribution(f"{where}, first", form.pop("first")) if "first" in form else None
    return Servers(servers, distribution(where, form), first)
