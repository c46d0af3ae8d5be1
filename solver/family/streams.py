"""The measures of models in which each queue has a Poisson stream of its own, served in order of arrival."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from psa_explorer.solver.base import fields
from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.distributions.phase_type import PhaseType, distribution, exponential_rates
from psa_explorer.solver.family.customers import Customers
from psa_explorer.solver.family.measuring import waiting_at
from psa_explorer.solver.family.model import Model
from psa_explorer.solver.measures.formula import (
    Context,
    Count,
    Duration,
    Formula,
    Measure,
    Number,
    Part,
    falling,
    tagged_duration,
)
from psa_explorer.solver.measures.joint import product
from psa_explorer.solver.measures.measurable import Flow
from psa_explorer.solver.measures.tallies import TOTAL, Tally, length
from psa_explorer.solver.measures.variables import HIGHEST_MOMENT
from psa_explorer.solver.theory.laws import Law, for_each_queue
from psa_explorer.solver.theory.steady_state import MeanLengths, Theory

WORDS = {"W": "waiting time", "S": "sojourn time", "H": "holding time"}
LOSS = "where customers are lost, the queue lengths give only the mean. Ask for the mean."


def whose(letter: str, queue: int | None) -> str:
    return WORDS[letter] + (" of an arbitrary customer" if queue is None else f" at queue {queue + 1}")


def lost_share(model: Model, rates: Floats, queue: int | None) -> Formula:
    """Poisson arrivals see time averages, so the share lost at a queue is the share of time that it is full."""

    def full(c: Context, j: int) -> Number:
        return c.mean(length(model.group_of(j)), lambda n: n == model.capacities[j])

    if queue is not None:
        return lambda c: full(c, queue)
    return lambda c: sum(rate * full(c, j) for j, rate in enumerate(rates)) / rates.sum()


def behind_the_servers(model: Model, queue: int | None, servers: Any = 1) -> Count:
    """The number waiting, if each queue has servers of its own. `servers` is one count, or an array of them."""
    if queue is None:
        tally = Tally("Q", lambda n: np.maximum(n - servers, 0).sum(axis=1).astype(int))
        return Count(tally, waiting_at(None), most=model.capacities.sum())
    tally, own = length(model.group_of(queue)), np.broadcast_to(servers, model.queues)[queue]
    return Count(tally, waiting_at(queue), of=lambda n: np.maximum(n - own, 0), most=model.capacities[queue])


def exponential_work(model: Model, means: Sequence[float]) -> Duration:
    """Blanc 1992, (21)."""
    queues = range(model.queues)

    def moment(c: Context, k: int) -> Number:
        own = sum(len(g) * means[g[0]] ** k * c.mean(length(g)) for g in model.groups)
        if k == 1:
            return own
        # Interchangeable queues give equal products E[Ni Nj], so one pair of each kind stands for them all.
        pairs: dict[tuple[int, int, bool], list[tuple[int, int]]] = {}
        for i, j in ((i, j) for i in queues for j in queues):
            pairs.setdefault((model.group_of(i)[0], model.group_of(j)[0], i == j), []).append((i, j))
        return own + sum(
            len(like) * means[i] * means[j] * product(model, c, *like[0]) for (i, j, _), like in pairs.items()
        )

    return Duration("amount of work in the system", moment, 2, "only its first two moments are computed.")


class Streams(Model):
    arrival_rates: Floats
    service: list[PhaseType]
    # Why only the mean of a time follows from the queue lengths; empty if every moment does.
    _only_means: str = ""

    def _read_exponential(self, arrival_rates: Any, service_rates: Any, service: Any) -> None:
        """Read the keys of a family whose service times are exponential."""
        lists = {"arrival_rates": arrival_rates, "service_rates": service_rates, "service": service}
        s = self.queues = fields.count_queues(**lists)
        self.arrival_rates = fields.rates("arrival_rates", arrival_rates, s, zero=True)
        self.service_rates = exponential_rates(service, service_rates, s)
        self.service = [distribution("service", {"rate": rate}) for rate in self.service_rates]
        self.load = float((self.arrival_rates / self.service_rates).sum())

    def _accepted(self, c: Context, j: int) -> Number:
        rate = c.load * (self.arrival_rates[j] / self.load)
        if not self.finite:
            return rate
        return rate * c.mean(length(self.group_of(j)), lambda n: n < self.capacities[j])

    def _flow(self, c: Context, letter: str, j: int, k: int) -> Number:
        """The rate of accepted customers at queue j, times moment k of their time.

        Blanc 1990, (3.7): a departing customer leaves behind those who came during its sojourn.
        """
        accepted = self._accepted(c, j)
        if k == 0 or letter == "H":
            return accepted * self.service[j].moment(k)
        flow = c.mean(length(self.group_of(j)), falling(k))
        if k > 1:
            flow = flow / accepted ** (k - 1)
        for i in range(k if letter == "W" else 0):
            flow = flow - math.comb(k, i) * self.service[j].moment(k - i) * self._flow(c, "W", j, i)
        return flow

    def _no_wait(self, c: Context, j: int) -> Number:
        """The rate of customers at queue j who are served at once."""
        return c.load * (self.arrival_rates[j] / self.load) * c.mean(TOTAL, lambda n: n == 0)

    def variable_named(self, letter: str, queue: int | None) -> Count | Duration:
        if letter == "Y" and queue is None:
            return self._work()
        if letter not in WORDS:
            return super().variable_named(letter, queue)
        queues = [j for j in range(self.queues) if self.arrival_rates[j] and queue in (None, j)]
        if not queues:
            raise ModelError("no customer arrives at this queue. Give it a positive arrival rate.")

        def per_customer(c: Context, flows: list[Number]) -> Number:
            return sum(flows) / sum(self._accepted(c, j) for j in queues)

        def no_wait(c: Context) -> Number:
            return per_customer(c, [self._no_wait(c, j) for j in queues])

        reason = "" if letter == "H" else LOSS if self.finite else self._only_means
        customers = self._customers(letter, queue, queues) if letter != "H" else None
        return Duration(
            whose(letter, queue),
            lambda c, k: per_customer(c, [self._flow(c, letter, j, k) for j in queues]),
            1 if reason else HIGHEST_MOMENT,
            reason,
            zero=no_wait if letter == "W" else None,
            grows=letter != "H",
            tagged=tagged_duration(whose(letter, queue), customers) if customers else None,
        )

    def _work(self) -> Duration:
        means = [time.mean for time in self.service]
        if all(len(time) == 1 for time in self.service):
            return exponential_work(self, means)

        def mean(c: Context, _: int) -> Number:
            """A waiting customer brings a whole service time, and a customer in service a residual one."""
            return sum(
                means[j] * self._flow(c, "W", j, 1) + self._accepted(c, j) * (time.moment(2) / 2)
                for j, time in enumerate(self.service)
            )

        reason = "with phase-type service the queue lengths give only the mean work. Ask for E[Y]."
        return Duration("amount of work in the system", mean, 1, reason)

    @property
    def arrivals_per_load(self) -> float:
        return float(self.arrival_rates.sum()) / self.load

    @property
    def _total_is_mm1(self) -> bool:
        """Whether L is that of M/M/1: the server never idles, and all queues have the same exponential service."""
        return not self.finite and all(
            len(time) == 1 and time.mean == self.service[0].mean for time in self.service
        )

    @property
    def has_exact(self) -> bool:
        return self._total_is_mm1

    def exact(self, load: float) -> Theory:
        return MeanLengths(load, None, as_mmc={TOTAL: load})

    def _service_moments(self, k: int) -> Floats:
        return np.array([time.moment(k) for time in self.service])

    def laws(self, load: float) -> Iterator[Law]:
        """The laws of one server that works whenever there is work."""
        rates = self.arrival_rates * (load / self.load)
        if self.finite:
            name = "The work admitted equals the time busy: Σ ρⱼ (1 − P[blockⱼ]) = P[L>0]"
            lost = for_each_queue("P[block#]", -rates * self._service_moments(1))
            yield Law(name, "flow balance", {"": load} | lost, {"P[L>0]": 1})
            return
        yield Law("The system is empty: P[L=0] = 1 − ρ", "Blanc 1990, (3.11)", {"P[L=0]": 1}, {"": 1 - load})
        work = rates @ self._service_moments(2) / (2 * (1 - load)) if load < 1 else np.inf
        name = "Conservation law: the mean work is that of M/G/1"
        yield Law(name, "Blanc 1990, (3.9) and (3.10)", {"E[Y]": 1}, {"": float(work)})

    def own_measure(self, name: str) -> Measure | None:
        if not (found := re.fullmatch(r"E\[Q(\d{0,3})\]", name)):
            return None
        # By Little's law for those in service, the mean needs no phases.
        queue = self.queue_numbered(found[1]) if found[1] else None
        queues = range(self.queues) if queue is None else [queue]
        part = Part(lambda c: sum(self._flow(c, "W", j, 1) for j in queues), 1)
        return Measure(name, f"mean {waiting_at(queue)}", (part,), is_mean=True)

    def flow(self, kind: Flow, queue: int | None) -> Formula:
        queues = range(self.queues) if queue is None else [queue]
        if kind == "throughput":
            return lambda c: sum(self._accepted(c, j) for j in queues)
        if kind == "busy":
            return lambda c: sum(self._accepted(c, j) * self.service[j].mean for j in queues)
        if kind == "block" and self.finite:
            return lost_share(self, self.arrival_rates, queue)
        return super().flow(kind, queue)

    def _all_but_one(self) -> Count:
        """The number waiting, where one server works whenever there is work."""
        return Count(TOTAL, waiting_at(None), of=lambda n: np.maximum(n - 1, 0), most=self.capacities.sum())

    def _customers(self, letter: str, queue: int | None, queues: list[int]) -> Customers | None:
        """The customers to tag, if this family can tell their time from its moves."""
        return None
