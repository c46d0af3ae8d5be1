"""Open networks with Markovian arrivals, service and routing (van den Hout & Blanc).

A state is the queue lengths, then each station's phase, then the phase of the arrival process.

With single Poisson arrivals and no loops the series is in the load. Otherwise it is in the paper's γ: a batch of r
customers comes at γ^r times its rate, a move to another station happens at γ times its rate, and what is missing
leaves. Only γ = 1 is the network itself.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Unpack

import numpy as np
from numba import njit

from psa_explorer.solver.base import fields
from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.engine.rule import (
    Pointer,
    Rule,
    any_wanted,
    branch,
    emit,
    ragged,
    table,
    target,
    wanted,
)
from psa_explorer.solver.engine.variable import GAMMA, LOAD
from psa_explorer.solver.measures.formula import Context, Count, Duration, Number, falling
from psa_explorer.solver.measures.names import HIGHEST_MOMENT
from psa_explorer.solver.measures.tallies import length
from psa_explorer.solver.models import keys
from psa_explorer.solver.models.arrivals import marked_process, poisson_streams
from psa_explorer.solver.models.base import Model
from psa_explorer.solver.models.laws import Law
from psa_explorer.solver.models.phase_type import SLACK, reachable, service_entries
from psa_explorer.solver.models.stations import station
from psa_explorer.solver.models.streams import WORDS, whose
from psa_explorer.solver.models.theory import ProductForm, Theory

(_SETTINGS, _TOP, _BASE, _ROUTING, _BATCH, _CHANGES, _CHANGE, _STEPS, _STEP, _DEPARTURES, _DEPARTURE,
 _JOINS, _JOIN) = range(13)  # fmt: skip
_MOST_MOVES = 100_000
_MOST_EXACT_LENGTHS = 5e7


@njit(cache=True)
def _local(top: Pointer, base: Pointer, n: Pointer, s: int, j: int) -> int:
    """The row of station j's tables for its length and its phase."""
    return int(base[int(top[2 * j] + min(n[j], top[2 * j + 1]))]) + n[s + j]


@njit(cache=True)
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


def _routing(value: Any, queues: int) -> Floats:
    if value is None:
        return np.zeros((queues, queues))
    rows = [fields.entries(*row, queues) for row in fields.entries("routing", value, queues)]
    routing = np.array([[fields.share(*entry) for entry in row] for row in rows])
    sums = routing.sum(axis=1)
    if sums.max() > 1 + SLACK:
        raise fields.bad(
            "routing", f"row {sums.argmax() + 1} sums to {sums.max():g}. Make it sum to at most 1."
        )
    if not (leaves := reachable(routing) @ (sums < 1 - SLACK)).all():
        cure = "Let a row that it leads to sum to less than 1."
        raise fields.bad("routing", f"customers at queue {np.argmin(leaves) + 1} can never leave. {cure}")
    return np.asarray(routing / np.where(sums < 1 - SLACK, 1, sums)[:, None])


class Network(Model):
    """Stations joined by Markov routing. The load is the utilisation of the busiest station."""

    family = "network"
    title = "Network"

    def __init__(
        self,
        *,
        arrivals: Sequence[Mapping[str, Any]] | None = None,
        arrival_process: Mapping[str, Any] | None = None,
        service: Sequence[Mapping[str, Any]] | None = None,
        service_rates: Sequence[float] | None = None,
        routing: Sequence[Sequence[float]] | None = None,
        **common: Unpack[keys.Common],
    ) -> None:
        super().__init__(**common)
        key = fields.either(service=service, service_rates=service_rates)
        s = self.queues = fields.count_queues(key, self._keys[key])
        self.stations = [station(*entry) for entry in service_entries(service, service_rates, s)]
        self.load_key = fields.either(arrivals=arrivals, arrival_process=arrival_process)
        self._arrivals = (
            marked_process(arrival_process, s) if arrivals is None else poisson_streams(arrivals, s)
        )
        self.routing = _routing(routing, s)
        # At the model's own load.
        self.external_rates = self._arrivals.rates
        self.throughputs = np.linalg.solve(np.eye(s) - self.routing.T, self.external_rates)
        self.throughputs[self.external_rates @ reachable(self.routing) == 0] = 0
        self.utilisations = self.throughputs / [each.speed for each in self.stations]
        self.load = float(self.utilisations.max())
        reach = reachable(self.routing)
        if not self._arrivals.single_poisson or (reach & reach.T).sum() > s:
            self.variable = GAMMA
        self.jump = int(self._arrivals.batches.sum(axis=1).max())
        levels = max(len(each.steps) for each in self.stations) - 2
        self.plateau = 2 * max(self.jump, levels - 1)
        self.onset = 2 * self.jump + levels * 2 * self.orders_per_customer("N")

    def expanded_in(self, variable: str | None) -> Model:
        """By default in γ, as in the paper, even where the load would do."""
        if variable == LOAD.key:
            return super().expanded_in(variable)
        twin = Network(**self._keys)
        twin.variable = GAMMA
        return twin

    def in_load(self) -> Model:
        """With loops that is affordable for a few terms only."""
        if len(self._arrivals.quiet) > 1:
            problem = (
                "an arrival process with phases has no series in the load, as its phases slow down with it."
            )
            raise fields.bad("arrival_process", f"{problem} Solve at a small load instead.")
        twin = Network(**self._keys)
        twin.variable, twin.plateau, twin.jump, twin.onset = LOAD, 0, 1, 0
        return twin

    @property
    def stability_note(self) -> str:
        busiest = int(np.argmax(self.utilisations >= self.load * (1 - 1e-12))) + 1
        return f"The load is the utilisation of queue {busiest}, the busiest. The network is stable below load 1."

    def orders_per_customer(self, letter: str) -> int:
        return self.queues if self.variable is GAMMA else 1

    def rule(self, load: float) -> Rule:
        return self._network_rule(load, gamma=False)

    def series_rule(self, scale: float) -> Rule:
        return self._network_rule(scale, gamma=self.variable is GAMMA)

    def _phase_changes(self, load: float, gamma: bool) -> list[list[tuple[float, ...]]]:
        """For each phase of the arrival process: (next phase, rate, power, mark or -1)."""
        process, speed = self._arrivals, load / self.load
        changes: list[list[tuple[float, ...]]] = [
            [(to, speed * rate, 0, -1) for to, rate in row] for row in _options([process.quiet])
        ]
        for mark, (batch, rates) in enumerate(zip(process.batches, process.marks, strict=True)):
            for phase, row in enumerate(_options([speed * rates])):
                for to, rate in row:
                    changes[phase].append((to, rate, 1 if self.variable is LOAD else batch.sum(), mark))
                    if gamma and to != phase:
                        changes[phase] += [(to, rate, 0, -1), (to, -rate, batch.sum(), -1)]
        return changes

    def _network_rule(self, load: float, gamma: bool) -> Rule:
        s, stations, batches = self.queues, self.stations, self._arrivals.batches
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
        leaving = 1 - self.routing.sum(axis=1)
        leaving[leaving < SLACK] = 0
        routing = np.column_stack([self.routing, leaving + gamma * onward, -onward * gamma])
        changes = self._phase_changes(load, gamma)
        tables = [
            (s, gamma, len(steps)), np.column_stack([np.cumsum(levels) - levels, levels - 1]), base, routing,
            np.stack([batches, np.searchsorted(sizes, batches)], axis=2), *ragged(changes), *ragged(steps),
            *ragged(departures), *ragged([row for size in joins for each in size for row in each]),
        ]  # fmt: skip
        splits = [max(len(row) for size in joins for row in size[j]) for j in range(s)]
        forks = max(math.prod(splits[j] for j in np.flatnonzero(batch)) for batch in batches)
        served = max(map(len, steps)) + max(map(len, departures)) * (s + 2) * max(splits)
        most = max(map(len, changes)) * forks + s * served
        if most > _MOST_MOVES:
            raise fields.bad(
                "service", "one batch can start too many combinations of phases. Use fewer phases."
            )
        return self._rule(_moves, tables, max_moves=most, extra=s + 1)

    def _plain_poisson(self, j: int) -> bool:
        """Whether station j sees nothing but a Poisson stream of single customers."""
        alone = len(self._arrivals.quiet) == 1 and self._arrivals.batches[:, j].max() == 1
        return bool(alone and not self.routing[:, j].any())

    def variable_named(self, letter: str, queue: int | None) -> Count | Duration:
        if letter not in WORDS:
            return super().variable_named(letter, queue)
        queues = [j for j in range(self.queues) if self.throughputs[j] and queue in (None, j)]
        if not queues:
            raise ModelError("no customer reaches this queue. Route some to it.")
        servers = {j: self.stations[j].servers or 0 for j in queues}
        if letter != "S" and not all(servers.values()):
            raise ModelError(
                "a general service process does not say who is in service. Ask for the sojourn time."
            )
        # At one queue a time is per visit; for an arbitrary customer it is the sum over all its visits.
        rate = (self.external_rates.sum() if queue is None else self.throughputs[queue]) / self.load
        poisson = len(queues) == 1 and self._plain_poisson(queues[0])
        in_order = poisson and (letter == "W" or (letter == "S" and servers[queues[0]] == 1))

        def moment(c: Context, k: int) -> Number:
            def weight(n: Floats, j: int) -> Any:
                serving = np.minimum(n, servers[j])
                return falling(k)({"W": n - serving, "S": n, "H": serving}[letter])

            held = sum(c.mean(length((j,)), lambda n, j=j: weight(n, j)) for j in queues)  # type: ignore[misc]
            return held / (c.load * rate) ** k

        def no_wait(c: Context) -> Number:
            return c.mean(length((queues[0],)), lambda n: n < servers[queues[0]])

        reason = (
            "the queue lengths give only the mean, unless a station has nothing but single Poisson arrivals "
            "and nobody overtakes. Ask for the mean."
        )
        return Duration(
            whose(letter, queue) + (", over all its visits" if queue is None and self.routing.any() else ""),
            moment,
            HIGHEST_MOMENT if in_order else 1,
            reason,
            zero=no_wait if poisson and letter == "W" else None,
            grows=letter != "H",
        )

    @property
    def arrivals_per_load(self) -> float:
        return float(self.external_rates.sum()) / self.load

    @property
    def has_exact(self) -> bool:
        return self._arrivals.single_poisson and all(
            each.plain and len(each.steps[-1]) == 1 for each in self.stations
        )

    def exact(self, load: float) -> Theory | None:
        found = ProductForm(
            load, self.utilisations * (load / self.load), [each.servers or 1 for each in self.stations]
        )
        return found if found.size < _MOST_EXACT_LENGTHS else None

    def laws(self, load: float) -> Iterator[Law]:
        for j, each in enumerate(self.stations, 1):
            # A first service or a general process makes the mean service time depend on the queue.
            if each.servers and each.plain and self.throughputs[j - 1]:
                busy = {f"P[N{j}>{k}]": 1 / each.servers for k in range(each.servers)}
                name = f"Queue {j} is as busy as the traffic equations say"
                utilisation = self.utilisations[j - 1] * load / self.load
                yield Law(name, "van den Hout & Blanc, section 3, and Little's law", busy, {"": utilisation})

    def _usual(self) -> list[str]:
        return ["E[Nj]", "sd[Nj]", "E[L]", "P[L=0]", "E[S]"]
