"""Parallel servers, each with its own queue; customers join a shortest one (Blanc 1992)."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, NamedTuple, Unpack

import numpy as np

from psa_explorer.solver.base import fields
from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.distributions.phase_type import exponential_rates
from psa_explorer.solver.engine.rule import Rule
from psa_explorer.solver.family import keys
from psa_explorer.solver.family.keys import Key
from psa_explorer.solver.family.model import Model
from psa_explorer.solver.family.streams import WORDS, behind_the_servers, exponential_work, whose
from psa_explorer.solver.family.symmetry import Neighbours, neighbours, run_from
from psa_explorer.solver.kernels.moves import Moves, State, emit, wanted
from psa_explorer.solver.measures.formula import (
    Context,
    Count,
    Duration,
    Formula,
    Measure,
    Number,
    Weight,
    probability,
)
from psa_explorer.solver.measures.measurable import Flow
from psa_explorer.solver.measures.tallies import TOTAL, Tally, groups_of, length
from psa_explorer.solver.theory.erlang_times import ErlangTimes
from psa_explorer.solver.theory.laws import Law, for_each_queue

_ARRIVAL_RATE = Key(
    "Arrival rate λ", "One Poisson stream; each joins the shortest queue.", grows_with="service_rates"
)
_WEIGHTS = Key(
    "Weight in ties",
    "When queues tie for shortest, each is chosen in proportion to its weight.",
    per_queue=True,
    placeholder="1",
    blank=1,
)

IDLE = Tally("J", lambda n: (n == 0).sum(axis=1) - np.maximum(n.shape[1] - n.sum(axis=1), 0))


class _Parameters(NamedTuple):
    arrival: float
    service: Floats
    weight: Floats
    capacity: Floats
    neighbours: Sequence[Neighbours]


def _moves(state: State, p: _Parameters, out: Moves) -> None:
    """The moves of the balance equations (5)."""
    n = state.n
    shortest, tied_weight = 2**30, 0.0
    for j in range(len(n)):
        if n[j] < p.capacity[j] and n[j] <= shortest:
            tied_weight = p.weight[j] + (tied_weight if n[j] == shortest else 0.0)
            shortest = n[j]
    for j in range(len(n)):
        like, last = run_from(n, p.neighbours, j)
        if like and n[j] == shortest and n[j] < p.capacity[j]:
            rate = p.arrival * (like * p.weight[j] / tied_weight)  # (4)
            if wanted(out, rate):
                emit(out, state, rate, 1).n[j] += 1
        if like and n[j] and wanted(out, like * p.service[j]):
            emit(out, state, like * p.service[j], 0).n[last] -= 1


class ShortestQueue(Model):
    """Parallel servers, each with its own queue. A customer joins a shortest queue (Blanc 1992).

    Parameters
    ----------
    arrival_rate : float
        The rate λ of the one Poisson stream of customers.
    service_rates : list of float
        The rate μ_j of each queue's exponential service.
    service : list of dict, optional
        Another way to give `service_rates`: ``{"rate": 2}`` or ``{"mean": 0.5}`` for each queue.
    weights : list of float, optional
        Among equally short queues, each is chosen in proportion to its weight. By default all are equally likely.
    capacities : list of int, optional
        The room in each queue, including the customer in service. Customers choose among the queues that have
        room, and are lost when none has.
    name, description : str, optional
        A title and a note for the model.
    names : list of str, optional
        A name for each queue, to label the results.
    solver : dict, optional
        Default settings for `solve`, such as ``{"digits": 8}``.

    Attributes
    ----------
    load : float
        λ / Σ μ_j.

    Examples
    --------
    >>> import psa_explorer as psa
    >>> model = psa.ShortestQueue(arrival_rate=1, service_rates=[1, 1])
    >>> round(psa.solve(model).at()["E[L]"], 3)
    1.426
    """

    family = "shortest_queue"
    title = "Shortest queue"
    queue_noun = "Servers"
    load_key = "arrival_rate"
    queues_drift = False

    def __init__(
        self,
        *,
        arrival_rate: Annotated[float, _ARRIVAL_RATE],
        service_rates: keys.ServiceRates = None,
        service: keys.ExponentialService = None,
        weights: Annotated[Sequence[float] | None, _WEIGHTS] = None,
        capacities: keys.Capacities = None,
        **common: Unpack[keys.Common],
    ) -> None:
        super().__init__(**common)
        self.service_rates = exponential_rates(service, service_rates, None)
        s = self.queues = len(self.service_rates)
        self.arrival_rate = fields.positive("arrival_rate", arrival_rate)
        self._weights = fields.weights(weights, s)
        self._capacities = fields.capacities(capacities, s)
        self._groups = groups_of(list(zip(self.service_rates, self._weights, self._capacities, strict=True)))
        self._service_rate = math.fsum(self.service_rates)
        self.load = self.arrival_rate / self._service_rate
        # For s terms nothing differs from M/M/s, and each further s terms add one customer to the longest queue.
        self.threshold = self.plateau = self.period = s

    def rule(self, load: float) -> Rule:
        arrival = load * self._service_rate
        parameters = _Parameters(
            arrival, self.service_rates, self._weights, self.capacities, neighbours(self.groups)
        )
        return self._rule(_moves, parameters, max_moves=2 * self.queues)

    def _joining(self, c: Context, queue: int | None, weight: Mapping[int, Weight]) -> Number:
        """The rate of customers who join, weighted by the length that they bring their queue to: (6)."""
        groups = self.groups if queue is None else [self.group_of(queue)]
        return sum(
            (len(g) if queue is None else 1)
            * self.service_rates[g[0]]
            * c.mean(length(g), lambda n, w=weight[g[0]]: (n > 0) * w(n))  # type: ignore[misc]
            for g in groups
        )

    def _accepted(self, c: Context, queue: int | None) -> Number:
        if queue is None and not self.finite:
            return c.load * self._service_rate
        return self._joining(c, queue, dict.fromkeys(range(self.queues), np.ones_like))

    def _time(self, letter: str, queue: int | None) -> Duration:
        """(14) to (20): the time is a number of exponential phases, fixed on arrival."""

        def phases(n: Floats) -> Floats:
            return {"W": n - 1, "S": n, "H": np.ones_like(n)}[letter]

        def average(c: Context, weight: Any) -> Number:
            weights = {j: lambda n, mu=mu: weight(phases(n), mu) for j, mu in enumerate(self.service_rates)}
            return self._joining(c, queue, weights) / self._accepted(c, queue)

        return Duration(
            whose(letter, queue),
            lambda c, k: average(c, lambda m, mu: np.prod([(m + i) / mu for i in range(k)], axis=0)),
            zero=lambda c: average(c, lambda m, mu: m == 0),
            tail=lambda c, t: average(c, lambda m, mu: ErlangTimes(1, mu).tail("W", t, m)),
            within=lambda c, t: average(c, lambda m, mu: ErlangTimes(1, mu).tail("W", t, m, within=True)),
            grows=letter != "H",
        )

    def variable_named(self, letter: str, queue: int | None) -> Count | Duration:
        if letter in WORDS:
            return self._time(letter, queue)
        if letter == "J" and queue is None and self.queues > 1:
            return Count(IDLE, "number of servers idle while others have a line", False, most=self.queues - 1)
        if letter == "Y" and queue is None:
            return exponential_work(self, (1 / self.service_rates).tolist())
        return super().variable_named(letter, queue)

    def own_measure(self, name: str) -> Measure | None:
        if found := re.fullmatch(r"P\[C=(\d{1,3})\]", name):
            j = self.queue_numbered(found[1])
            meaning = f"share of the admitted customers who join queue {j + 1}"
            return probability(name, meaning, lambda c: self._accepted(c, j) / self._accepted(c, None))  # (7)
        if found := re.fullmatch(r"P\[block(\d{0,3})\]", name):
            self.queue_numbered(found[1] or "1")
            if not self.finite:
                raise ModelError(
                    "the queues have no capacities, so nobody is lost. Add capacities to the model."
                )
            meaning = "share of arrivals lost because every queue is full"
            return probability(name, meaning, lambda c: c.mean(TOTAL, lambda n: n == self.capacities.sum()))
        return None

    def flow(self, kind: Flow, queue: int | None) -> Formula:
        if kind == "throughput":
            return lambda c: self._accepted(c, queue)
        if kind == "busy":
            speed = self._service_rate if queue is None else self.service_rates[queue]
            return lambda c: self._accepted(c, queue) / speed
        return super().flow(kind, queue)

    def _waiting(self, queue: int | None) -> Count:
        return behind_the_servers(self, queue)

    def count_names(self) -> dict[str, str]:
        return super().count_names() | ({"J": "idle servers"} if self.queues > 1 else {})

    @property
    def arrivals_per_load(self) -> float:
        return self._service_rate

    def laws(self, load: float) -> Iterator[Law]:
        shares = self.service_rates / self.service_rates.sum()
        admitted = {"": load} | ({"P[block]": -load} if self.finite else {})
        name = "The capacity in use equals the load admitted: Σ rⱼ P[Nⱼ>0]"
        yield Law(name, "Blanc 1992, (8)", for_each_queue("P[N#>0]", shares), admitted)
        if np.ptp(shares) == 0:
            name = "The flows into and out of the empty state balance: P[L=1] = sρ P[L=0]"
            yield Law(name, "Blanc 1992, (10)", {"P[L=1]": 1}, {"P[L=0]": self.queues * load})

    def _usual(self) -> list[str]:
        unlike = ["P[C=j]", "E[H]"] if len(self.groups) > 1 else []
        waiting = ["P[W=0]", "E[W]", "sd[W]", "E[S]", "P[block]"]
        balance = ["corr[N1,N2]", "E[D]", "P[D>1]", "E[J]", "P[J>0]"]
        return ["E[L]", "sd[L]", "P[L=0]", "E[Nj]", *unlike, *waiting, *balance]
