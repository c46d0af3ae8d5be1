"""One server that serves a longest queue (Blanc 1987, example 2)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple, Unpack

import numpy as np

from psa_explorer.solver.base import fields
from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.engine.rule import Rule
from psa_explorer.solver.family import keys
from psa_explorer.solver.family.keys import Key
from psa_explorer.solver.family.measuring import waiting_at
from psa_explorer.solver.family.streams import Streams
from psa_explorer.solver.family.symmetry import Neighbours, neighbours, run_from
from psa_explorer.solver.kernels.compiling import inner
from psa_explorer.solver.kernels.moves import Moves, State, emit, wanted
from psa_explorer.solver.kernels.records import Entries
from psa_explorer.solver.measures.formula import Count, Duration
from psa_explorer.solver.measures.tallies import Tally, groups_of

_PREEMPTIVE = Key(
    "Pre-emptive", "Whether the server breaks off a service when another queue becomes the longest."
)


@dataclass
class _State(State):
    # The queue in service, or 0 in an empty system. A state has this entry only without pre-emption.
    server: int


class _Parameters(NamedTuple):
    arrival: Floats
    service: Floats
    capacity: Floats
    neighbours: Sequence[Neighbours]
    preemptive: bool


def _moves(state: _State, p: _Parameters, out: Moves) -> None:
    n = state.n
    longest, tied = _longest(n)
    for j in range(len(n)):
        like, last = run_from(n, p.neighbours, j)
        if like and n[j] < p.capacity[j] and wanted(out, like * p.arrival[j]):
            to = emit(out, state, like * p.arrival[j], 1)
            to.n[j] += 1
            if not p.preemptive and longest == 0:
                to.server = j
        if p.preemptive and like and n[j] == longest > 0:
            rate = like * p.service[j] / tied  # (4.2)
            if wanted(out, rate):
                emit(out, state, rate, 0).n[last] -= 1

    # Without pre-emption, the server chooses a longest queue only when a service ends.
    if not p.preemptive and longest > 0 and wanted(out, p.service[state.server]):
        rate = p.service[state.server]
        to = emit(out, state, rate, 0)
        to.n[state.server] -= 1
        to.server = 0
        longest, tied = _longest(to.n)
        if longest > 0:
            to.rate = 0  # in place of this move comes one for each longest queue
            for j in range(len(n)):
                if to.n[j] == longest:
                    emit(out, to, rate / tied, 0).server = j


@inner
def _longest(n: Entries) -> tuple[int, int]:
    """The greatest length, and how many queues have it."""
    longest = tied = 0
    for length in n:
        if length >= longest:
            longest, tied = length, 1 + tied * (length == longest)
    return longest, tied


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
        self._read_exponential(arrival_rates, service_rates, service)
        self.preemptive = fields.flag("preemptive", preemptive)
        self._capacities = fields.capacities(capacities, self.queues)
        if preemptive:
            kinds = zip(self.arrival_rates, self.service_rates, self._capacities, strict=True)
            self._groups = groups_of(list(kinds))

    def rule(self, load: float) -> Rule:
        s, arrival = self.queues, self.arrival_rates * (load / self.load)
        parameters = _Parameters(
            arrival, self.service_rates, self.capacities, neighbours(self.groups), self.preemptive
        )
        layout = _State(n=range(s), server=s)
        return Rule.of(_moves, layout, parameters, max_moves=2 * s + 1, extra=0 if self.preemptive else 1)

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
