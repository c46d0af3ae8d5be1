"""One server that serves a longest queue (Blanc 1987, example 2).

Without pre-emption a state also names the queue in service; an empty system names queue 0.
"""

from typing import Annotated, Unpack

import numpy as np

from psa_explorer.solver.base import fields
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.distributions.phase_type import distribution, exponential_rates
from psa_explorer.solver.engine.rule import Pointer, Rule, emit, rate_of, table, wanted
from psa_explorer.solver.family import keys
from psa_explorer.solver.family.keys import Key
from psa_explorer.solver.family.model import waiting_at
from psa_explorer.solver.family.streams import Streams
from psa_explorer.solver.family.symmetry import neighbours, run_from
from psa_explorer.solver.kernels.compiling import inner
from psa_explorer.solver.measures.formula import Count, Duration
from psa_explorer.solver.measures.tallies import Tally, groups_of

_SETTINGS, _ARRIVAL, _SERVICE, _CAPACITY, _NEIGHBOURS = range(5)
_PREEMPTIVE = Key(
    "Pre-emptive", "Whether the server breaks off a service when another queue becomes the longest."
)


@inner
def _longest(n: Pointer, s: int) -> tuple[int, int]:
    longest = tied = 0
    for j in range(s):
        if n[j] >= longest:
            longest, tied = n[j], 1 + tied * (n[j] == longest)
    return longest, tied


def _moves(n: Pointer, p: Pointer, out: Pointer) -> None:
    s, preemptive, service = int(table(p, _SETTINGS)[0]), table(p, _SETTINGS)[1], table(p, _SERVICE)
    longest, tied = _longest(n, s)
    arrival, capacity, beside = table(p, _ARRIVAL), table(p, _CAPACITY), table(p, _NEIGHBOURS)
    for j in range(s):
        like, last = run_from(n, beside, j)
        if like and n[j] < capacity[j] and wanted(out, like * arrival[j]):
            to = emit(out, n, like * arrival[j], 1)
            to[j] += 1
            if not (preemptive or longest):
                to[s] = j
        if preemptive and like and n[j] == longest > 0 and wanted(out, like * service[j] / tied):
            emit(out, n, like * service[j] / tied, 0)[last] -= 1  # (4.2)
    if longest and not preemptive and wanted(out, service[n[s]]):
        move = out[0]
        after = emit(out, n, service[n[s]], 0)
        after[n[s]] -= 1
        after[s] = 0
        longest, tied = _longest(after, s)
        if longest:
            rate_of(out, move)[0] = 0
            for j in range(s):
                if after[j] == longest:
                    emit(out, after, service[n[s]] / tied, 0)[s] = j


class LongestQueue(Streams):
    """One server that works on a longest queue, and breaks ties at random (Blanc 1987).

    Parameters
    ----------
    arrival_rates : list of float
        The Poisson arrival rate λ_j of each queue.
    service_rates : list of float
        The rate μ_j of each queue's exponential service.
    service : list of dict, optional
        Another way to give `service_rates`: ``{"rate": 2}`` or ``{"mean": 0.5}`` for each queue.
    preemptive : bool, default True
        If true, the server chooses again at every arrival. If false, it chooses only after a service.
    capacities : list of int, optional
        The room in each queue, including the customer in service. An arrival at a full queue is lost.
    name, description : str, optional
        A title and a note for the model.
    names : list of str, optional
        A name for each queue, to label the results.
    solver : dict, optional
        Default settings for `solve`, such as ``{"digits": 8}``.

    Attributes
    ----------
    load : float
        Σ λ_j / μ_j.

    Examples
    --------
    >>> import psa_explorer as psa
    >>> model = psa.LongestQueue(arrival_rates=[0.25, 0.25], service_rates=[1, 1])
    >>> round(psa.solve(model).at()["E[N1]"], 4)
    0.5
    """

    family = "longest_queue"
    title = "Longest queue"
    threshold, plateau = 1, 0
    _only_means = (
        "later arrivals lengthen a customer's queue and so shorten the wait, and then the queue lengths give only "
        "the mean. Ask for the mean."
    )

    def __init__(
        self,
        *,
        arrival_rates: keys.ArrivalRates,
        service_rates: keys.ServiceRates = None,
        service: keys.ExponentialService = None,
        preemptive: Annotated[bool, _PREEMPTIVE] = True,
        capacities: keys.Capacities = None,
        **common: Unpack[keys.Common],
    ) -> None:
        super().__init__(**common)
        s = self.queues = fields.count_queues(
            arrival_rates=arrival_rates, service_rates=service_rates, service=service
        )
        self.arrival_rates = fields.rates("arrival_rates", arrival_rates, s, zero=True)
        self.service_rates = exponential_rates(service, service_rates, s)
        self.service = [distribution("service", {"rate": rate}) for rate in self.service_rates]
        self.preemptive = fields.flag("preemptive", preemptive)
        self._capacities = fields.capacities(capacities, s)
        if preemptive:
            self._groups = groups_of(
                list(zip(self.arrival_rates, self.service_rates, self._capacities, strict=True))
            )
        self.load = float((self.arrival_rates / self.service_rates).sum())

    def rule(self, load: float) -> Rule:
        arrivals = self.arrival_rates * (load / self.load)
        tables = [
            (self.queues, self.preemptive),
            arrivals,
            self.service_rates,
            self.capacities,
            neighbours(self.groups),
        ]
        return self._rule(_moves, tables, max_moves=2 * self.queues + 1, extra=0 if self.preemptive else 1)

    def variable_named(self, letter: str, queue: int | None) -> Count | Duration:
        if letter == "W" and self.preemptive:
            raise ModelError(
                "a pre-empted customer waits again after service has begun, so the queue lengths do not give the "
                "wait before service. Ask for the sojourn time, E[S] or E[S1]."
            )
        return super().variable_named(letter, queue)

    def _waiting(self, queue: int | None) -> Count:
        if queue is None:
            return self._all_but_one()
        if self.preemptive:
            raise ModelError(
                "the longest queues share the server, so only the mean is defined. Ask for E[Q1]."
            )
        tally = Tally(
            f"Q{queue + 1}", lambda n: np.maximum(n[:, queue] - (n[:, -1] == queue), 0), whole_state=True
        )
        return Count(tally, waiting_at(queue), most=self.capacities[queue])

    def _usual(self) -> list[str]:
        return ["E[Nj]", "sd[Nj]", "E[Wj]", "P[blockj]", "E[L]", "P[L=0]", "corr[N1,N2]", "E[D]"]
