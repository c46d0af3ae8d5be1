"""One server that visits the queues in turn (Blanc 1990, with the extensions of its section 7).

The moves are those of the balance equations (2.5) and (2.6). The paper's H, the queue that the server attends, is
part of the phase here.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, NamedTuple, Unpack

import numpy as np

from psa_explorer.solver.base import fields
from psa_explorer.solver.base.arrays import Flags, Floats, Ints
from psa_explorer.solver.distributions.phase_type import NO_TIME, Step, distribution, service_entries, steps
from psa_explorer.solver.engine.rule import Rule
from psa_explorer.solver.family import keys
from psa_explorer.solver.family.customers import Customers, symbol
from psa_explorer.solver.family.keys import Key
from psa_explorer.solver.family.measuring import waiting_at
from psa_explorer.solver.family.streams import Streams
from psa_explorer.solver.kernels.compiling import inner
from psa_explorer.solver.kernels.moves import Choice, Moves, State, any_wanted, branch, choices, emit, wanted
from psa_explorer.solver.measures.formula import Context, Count, Number
from psa_explorer.solver.measures.tallies import TOTAL, Tally
from psa_explorer.solver.simulation.tagging import Tagged
from psa_explorer.solver.theory.branching import mean_waits
from psa_explorer.solver.theory.laws import Law, for_each_queue
from psa_explorer.solver.theory.steady_state import MeanLengths, Theory
from psa_explorer.solver.theory.time_transforms import Time, at_one_server, of_phases, sum_of

_GATED = -1  # a quota of all who are present when the visit begins
_MOST_LATTICE_PHASES = 64


@dataclass
class _State(State):
    # The phase of the service or switch-over under way. Without switch-over times, an empty system rests in phase 0.
    phase: int
    # How many services the visit may still hold. A state has this entry only if some queue has a quota.
    allowed: int


class _Phase(NamedTuple):
    """The phases of all services and switch-overs are numbered in one list."""

    # The queue that the server serves or leaves.
    queue: int
    serving: bool
    steps: Sequence[Step]
    exit_rate: float


class _Parameters(NamedTuple):
    # For each queue j: λ_j, its room, the Bernoulli probability q_j, and the most services in a visit.
    # That quota is 0 for no limit, and `_GATED` for gated service.
    arrival: Floats
    capacity: Floats
    stay: Floats
    quota: Ints
    # For each queue: the phases in which a service begins, and those of the switch-over that leaves the queue.
    service: Sequence[Sequence[Choice]]
    switchover: Sequence[Sequence[Choice]]
    phases: Sequence[_Phase]
    total_arrival: float
    finite: bool
    random_order: bool


def _moves(state: _State, p: _Parameters, out: Moves) -> None:
    """List the moves out of `state`.

    `emit(out, state, rate, k)` adds a move at rate·xᵏ, where x is the variable of the series. It returns a copy of
    the state, which is then edited into the move's target. `wanted` and `any_wanted` only speed up simulation, so
    read them as true. `kernels/moves.py` defines all three.
    """
    n, phase = state.n, p.phases[state.phase]
    h = phase.queue
    resting = phase.serving and n[h] == 0
    if resting and (state.phase != 0 or _count_stops(state, p) > 0):
        return  # the server never serves an empty queue, but a lattice pairs every phase with all lengths

    # An arrival. It wakes a resting server: (2.6).
    if p.finite or any_wanted(out, p.total_arrival):
        for j in range(len(n)):
            if n[j] < p.capacity[j] and wanted(out, p.arrival[j]):
                to = emit(out, state, p.arrival[j], 1)
                to.n[j] += 1
                if resting:
                    _visit(to, p, out, j)
    if resting:
        return

    # The service or switch-over goes on, in another phase.
    for step in phase.steps:
        if wanted(out, step.rate):
            emit(out, state, step.rate, 0).phase = step.phase
    if not (phase.exit_rate and wanted(out, phase.exit_rate)):
        return

    # A switch-over ends.
    if not phase.serving:
        _move_on(emit(out, state, phase.exit_rate, 0), p, out, h)
        return

    # A service ends. If another customer may be served, the server stays with probability q_h: (2.5).
    last = n[h] == 1 or (p.quota[h] != 0 and state.allowed == 1)
    stay = 0.0 if last else p.stay[h]
    if stay > 0:
        to = emit(out, state, phase.exit_rate * stay, 0)
        to.n[h] -= 1
        if p.quota[h]:
            to.allowed -= 1
        _begin(to, out, p.service[h])
    if stay < 1:
        to = emit(out, state, phase.exit_rate * (1 - stay), 0)
        to.n[h] -= 1
        if p.quota[h]:
            to.allowed = 0
        if len(p.switchover[h]):
            _begin(to, out, p.switchover[h])
        else:
            _move_on(to, p, out, h)


@inner
def _move_on(to: _State, p: _Parameters, out: Moves, h: int) -> None:
    """From queue h, the server goes to the next queue at which it stops. If there is none, it rests.

    In random order the move is split equally among all stops, h included. The last stop takes over `to`, and the
    others get copies of it.
    """
    to.phase = 0
    candidates = _count_stops(to, p) if p.random_order else 1
    if candidates > 1:
        to.rate /= candidates
    for step in range(len(to.n)):
        j = (h + 1 + step) % len(to.n)
        if _stops_at(to, p, j):
            candidates -= 1
            if candidates == 0:
                _visit(to, p, out, j)
                return
            _visit(emit(out, to, to.rate, 0), p, out, j)


@inner
def _visit(to: _State, p: _Parameters, out: Moves, j: int) -> None:
    """The server reaches queue j. It begins a service, or if the queue is empty, the switch-over to the next."""
    if to.n[j] and p.quota[j]:
        to.allowed = to.n[j] if p.quota[j] == _GATED else p.quota[j]
    _begin(to, out, p.service[j] if to.n[j] else p.switchover[j])


@inner
def _begin(to: _State, out: Moves, starts: Sequence[Choice]) -> None:
    for start in starts:
        branch(out, to, start).phase = start.phase


@inner
def _stops_at(state: _State, p: _Parameters, j: int) -> bool:
    """The server passes a queue in no time, unless the queue has customers or a switch-over time."""
    return state.n[j] > 0 or len(p.switchover[j]) > 0


@inner
def _count_stops(state: _State, p: _Parameters) -> int:
    stops = 0
    for j in range(len(state.n)):
        stops += _stops_at(state, p, j)
    return stops


def _discipline(where: str, value: Any) -> tuple[float, int]:
    """The probability of staying for another service, and the quota of a visit."""
    if isinstance(value, str):
        return 1.0, _GATED if fields.choice(where, value, ("exhaustive", "gated")) == "gated" else 0
    if not isinstance(value, dict) or len(value) != 1:
        forms = 'Write "exhaustive", "gated", { limit = 3 } or { bernoulli = 0.5 }.'
        raise fields.bad(where, f"{fields.shown(value)} is not a discipline. {forms}")
    form = fields.keyed(where, value, ("limit", "bernoulli"))
    if "bernoulli" in form:
        return fields.share(f"{where}, bernoulli", form["bernoulli"]), 0
    limit = fields.whole(f"{where}, limit", form["limit"], 1, 30_000)
    return (0.0, 0) if limit == 1 else (1.0, limit)


# How the app's form shows the keys.
_DISCIPLINE_KEY = Key(
    "Discipline",
    "When the server moves on. Bernoulli: by a coin toss after each service. Exhaustive: when the queue is empty. "
    "Gated: when the customers that it found are served. K-limited: after at most K services.",
    per_queue=True,
    kind="disciplines",
    covers=("bernoulli",),
)
_SWITCHOVER_KEY = Key(
    "Switch-over", "The time to move on after leaving this queue.", per_queue=True, kind="optional times"
)
_ORDER_KEY = Key(
    "Order of visits",
    "Which queue comes next.",
    kind="choice",
    options=(("cyclic", "Cyclic"), ("random", "Random")),
)


class Polling(Streams):
    """One server that visits several queues, in cyclic or random order (Blanc 1990).

    The distribution of a time is a dict:

    - ``{"rate": 2}`` or ``{"mean": 0.5}``: exponential.
    - ``{"mean": 1, "erlang": 3}``: Erlang with 3 phases.
    - ``{"mean": 1, "scv": 2}``: a phase type with this squared coefficient of variation.
    - ``{"alpha": [...], "generator": [[...]]}``: any phase type.

    Parameters
    ----------
    arrival_rates : list of float
        The Poisson arrival rate λ_j of each queue.
    service_rates : list of float
        The service rate at each queue, for exponential service.
    service : list of dict, optional
        In place of `service_rates`: the distribution of each queue's service time B_j.
    bernoulli : list of float
        For each queue, the probability that the server stays for another customer: 0 is 1-limited service, and
        1 is exhaustive service.
    discipline : list, optional
        In place of `bernoulli`, for each queue: "exhaustive", "gated", ``{"limit": 3}`` or ``{"bernoulli": 0.5}``.
    switchover : list of dict, optional
        The distribution of the time that the server takes to leave each queue. By default it takes no time.
    capacities : list of int, optional
        The room in each queue, including the customer in service. An arrival at a full queue is lost.
    order : {"cyclic", "random"}, default "cyclic"
        How the server chooses the next queue. In random order every queue is equally likely, even the same one.
    name, description : str, optional
        A title and a note for the model.
    names : list of str, optional
        A name for each queue, to label the results.
    solver : dict, optional
        Default settings for `solve`, such as ``{"digits": 8}``.

    Attributes
    ----------
    load : float
        Σ λ_j E[B_j].

    Examples
    --------
    >>> import psa_explorer as psa
    >>> model = psa.Polling(arrival_rates=[0.64, 0.32], service_rates=[1, 2], bernoulli=[0, 0])
    >>> round(psa.solve(model).at()["E[N1]"], 3)
    3.272
    """

    family = "polling"
    title = "Polling"
    one_for_all = (*Streams.one_for_all, "bernoulli", "discipline", "switchover")

    def __init__(
        self,
        *,
        arrival_rates: keys.ArrivalRates,
        service_rates: Sequence[float] | None = None,
        service: Annotated[Sequence[Mapping[str, Any]] | None, keys.SERVICE] = None,
        bernoulli: Sequence[float] | None = None,
        discipline: Annotated[Sequence[str | Mapping[str, float]] | None, _DISCIPLINE_KEY] = None,
        switchover: Annotated[Sequence[Mapping[str, Any]] | None, _SWITCHOVER_KEY] = None,
        capacities: keys.Capacities = None,
        order: Annotated[str | None, _ORDER_KEY] = None,
        **common: Unpack[keys.Common],
    ) -> None:
        super().__init__(**common)
        s = self.queues = fields.count_queues(
            arrival_rates=arrival_rates, service_rates=service_rates, service=service
        )
        self.arrival_rates = fields.rates("arrival_rates", arrival_rates, s, zero=True)
        self.service = [distribution(*entry) for entry in service_entries(service, service_rates, s)]
        if fields.either(bernoulli=bernoulli, discipline=discipline) == "bernoulli":
            visits = [(fields.share(*entry), 0) for entry in fields.per_queue("bernoulli", bernoulli, s)]
        else:
            visits = [_discipline(*entry) for entry in fields.per_queue("discipline", discipline, s)]
        self.stay, self.quota = map(np.array, zip(*visits, strict=True))
        self.switchover = [NO_TIME] * s
        if switchover is not None:
            self.switchover = [
                distribution(*e, may_be_zero=True) for e in fields.per_queue("switchover", switchover, s)
            ]
        self._capacities = fields.capacities(capacities, s)
        self.random_order = (
            fields.choice("order", "cyclic" if order is None else order, ("cyclic", "random")) == "random"
        )
        self.load = float(self.arrival_rates @ [time.mean for time in self.service])
        self.threshold = max(self.quota.max(), 0)

    @property
    def _has_switchovers(self) -> bool:
        return any(self.switchover)  # a time of zero has no phases, and so is false

    def _switchover_load(self) -> Any:
        """For each queue, λ_j S / K_j, where S is the mean switch-over time of a cycle.

        K_j is the mean number served in a visit to a queue that never empties: the limit K, or 1/(1 − q_j), or ∞ for
        gated and exhaustive service. The system is stable if ρ plus the largest of these is below 1.
        """
        visits_per_service = np.where(self.quota > 0, 1 / np.maximum(self.quota, 1), 1 - self.stay)
        return self.arrival_rates * visits_per_service * sum(time.mean for time in self.switchover)

    @cached_property
    def stability_limit(self) -> float:
        return math.inf if self.finite else float(self.load / (self.load + self._switchover_load().max()))

    @property
    def stability_note(self) -> str:
        if self.stability_limit >= 1:
            return super().stability_note
        loads = self._switchover_load()
        first = [str(j + 1) for j in np.flatnonzero(loads >= loads.max() * (1 - 1e-12))]
        who = (
            f"Queue {first[0]} sets"
            if len(first) == 1
            else f"Queues {', '.join(first[:-1])} and {first[-1]} set"
        )
        why = "beyond it, more customers arrive there in a cycle than one visit can serve"
        return f"{who} the stability limit, load {self.stability_limit:.6g}: {why}."

    def rule(self, load: float) -> Rule:
        return self._rule_with(self.arrival_rates * (load / self.load))

    def _rule_with(self, arrivals: Floats) -> Rule:
        s = self.queues
        starts: list[list[Choice]] = []
        phases: list[_Phase] = []
        for i, time in enumerate(self.service + self.switchover):
            first = len(phases)
            starts.append(choices(time.alpha, first))
            for rates, exit_rate in zip(time.moves, time.exits, strict=True):
                phases.append(_Phase(i % s, i < s, steps(rates, first), exit_rate))
        parameters = _Parameters(
            arrival=arrivals,
            capacity=self.capacities,
            stay=self.stay,
            quota=self.quota,
            service=starts[:s],
            switchover=starts[s:],
            phases=phases,
            total_arrival=arrivals.sum(),
            finite=self.finite,
            random_order=self.random_order,
        )
        # The chain starts in the first switch-over, if there is one. `choices` lists the lowest phase last.
        empty_phase = next((each[-1].phase for each in starts[s:] if each), 0)
        return Rule.of(
            _moves,
            _State(n=range(s), phase=s, allowed=s + 1),  # not a state, but the column of each part
            parameters,
            max_moves=(2 * s + 1) * max(map(len, starts)) + max(len(phase.steps) for phase in phases),
            start=(0,) * s + ((empty_phase, 0) if self.quota.any() else (empty_phase,)),
            dimensions=s + bool((self.quota == _GATED).any()),
            lattice_phases=self._lattice_phases(),
        )

    def _lattice_phases(self) -> list[tuple[int, ...]]:
        """The values of (phase,), or of (phase, allowed) if there are limits: see `Rule.lattice_phases`.

        The list is empty if the chain is no lattice: with finite queues, gated service, or too many phases.
        """
        quotas = np.repeat(
            [*self.quota, *[0] * self.queues], [len(time) for time in self.service + self.switchover]
        )
        if self.finite or (quotas == _GATED).any() or np.maximum(quotas, 1).sum() > _MOST_LATTICE_PHASES:
            return []
        if not quotas.any():
            return [(phase,) for phase in range(len(quotas))]
        resting: list[tuple[int, ...]] = [(0, 0)] if quotas[0] and not self._has_switchovers else []
        return resting + [
            (phase, k) for phase, quota in enumerate(map(int, quotas)) for k in range(quota > 0, quota + 1)
        ]

    def _no_wait(self, c: Context, j: int) -> Number:
        """With switch-over times every customer waits, since the server never stands idle at a queue."""
        return super()._no_wait(c, j) * (not self._has_switchovers)

    def _waiting_in(self, states: Ints, queue: int | None) -> Ints:
        # Activity j is a service at queue j, and activity s + j is the switch-over that leaves it.
        activities = np.repeat(
            np.arange(2 * self.queues), [len(time) for time in self.service + self.switchover]
        )
        at, queues = activities[states[:, self.queues]], range(self.queues) if queue is None else [queue]
        return np.sum([np.maximum(states[:, j] - (at == j), 0) for j in queues], axis=0)

    def _waiting(self, queue: int | None) -> Count:
        if queue is None and not self._has_switchovers:
            return self._all_but_one()
        tally = Tally(symbol("Q", queue), lambda states: self._waiting_in(states, queue), whole_state=True)
        return Count(tally, waiting_at(queue), most=self.capacities.sum())

    def _customers(self, letter: str, queue: int | None, queues: list[int]) -> Customers:
        """The customers to tag, for the wait (`letter` is "W") or the sojourn time ("S").

        Later arrivals at a customer's own queue do not affect it, so they are switched off. Its time then ends when
        nobody is left waiting, or present, at that queue.
        """

        def tagged(j: int, load: float) -> Tagged:
            def running(states: Ints) -> Flags:
                return (self._waiting_in(states, j) if letter == "W" else states[:, j]) > 0

            others = self.arrival_rates * (load / self.load) * (np.arange(self.queues) != j)
            return Tagged(j, self.rule(load), self._rule_with(others), running)

        def transform(load: float) -> Time:
            """One exhaustive queue is M/G/1 with multiple vacations: the residual switch-over is added to the wait."""
            time = at_one_server(letter, 0, self.arrival_rates * (load / self.load), self.service, False)
            return sum_of(time, of_phases(self.switchover[0].residual)) if self.switchover[0] else time

        exhaustive = self.stay[0] == 1 and self.quota[0] == 0
        has_transform = self.queues == 1 and not self.finite and (exhaustive or not self.switchover[0])
        return Customers(
            symbol(letter, queue),
            self.rule,
            lambda load: [tagged(j, load) for j in queues],
            transform if has_transform else None,
        )

    @property
    def _total_is_mm1(self) -> bool:
        return super()._total_is_mm1 and not self._has_switchovers

    @property
    def has_exact(self) -> bool:
        return self._branching or self._total_is_mm1

    @property
    def _branching(self) -> bool:
        """Cyclic gated and exhaustive service: the lengths at the starts of visits form a branching process."""
        return not (self.finite or self.random_order) and bool(((self.stay == 1) & (self.quota <= 0)).all())

    def exact(self, load: float) -> Theory:
        if not self._branching:
            return super().exact(load)
        rates = self.arrival_rates * (load / self.load)
        service, switchover = self._first_two_moments
        waits = mean_waits(rates, service, switchover, self.quota == _GATED)
        return MeanLengths(
            load, rates * (waits + service[0]), as_mmc={TOTAL: load} if self._total_is_mm1 else {}
        )

    @cached_property
    def _first_two_moments(self) -> list[Floats]:
        return [
            np.array([[time.moment(k) for time in times] for k in (1, 2)])
            for times in (self.service, self.switchover)
        ]

    def laws(self, load: float) -> Iterator[Law]:
        if not self._has_switchovers:
            yield from super().laws(load)
            return
        # The law is not applied to K-limited service with K > 1, to finite queues, or to random order.
        if self.finite or self.random_order or self.quota.max() > 0 or load >= 1:
            return
        rates = self.arrival_rates * (load / self.load)
        # The mean and the second moment of S, the total switch-over time of a cycle.
        S1 = sum(time.mean for time in self.switchover)
        S2 = S1**2 + sum(time.moment(2) - time.mean**2 for time in self.switchover)
        loads, mean_cycle, leave = rates * self._service_moments(1), S1 / (1 - load), 1 - self.stay
        total = load * (rates @ self._service_moments(2) / (2 * (1 - load)) + S2 / (2 * S1))
        total += mean_cycle * ((load**2 - loads @ loads) / 2 + loads**2 @ (leave + (self.quota == _GATED)))
        name = "Pseudo-conservation law: a weighted sum of the mean waits"
        waits = for_each_queue("E[W#]", loads * (1 - rates * leave * mean_cycle))
        yield Law(name, "Boxma & Groenendijk 1987, with Bernoulli schedules", waits, {"": float(total)})

    def _usual(self) -> list[str]:
        return ["E[Nj]", "E[Wj]", "sd[Wj]", "P[blockj]", "E[L]", "E[W]", "P[L=0]"]
