"""Assembly: a service takes one part from every queue, and waits while any is empty (Evdokimova et al. 2017).

The series is in the service rate, from the full state.
"""

import operator
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Annotated, NamedTuple, Unpack

import numpy as np

from psa_explorer.solver.base import fields
from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.engine.rule import Rule
from psa_explorer.solver.engine.variable import SERVICE_RATE
from psa_explorer.solver.family import keys
from psa_explorer.solver.family.keys import Key
from psa_explorer.solver.family.measuring import waiting_at
from psa_explorer.solver.family.model import Model
from psa_explorer.solver.family.streams import lost_share, whose
from psa_explorer.solver.family.symmetry import Neighbours, neighbours, run_from
from psa_explorer.solver.kernels.moves import Moves, State, emit
from psa_explorer.solver.measures.formula import Count, Formula, Measure, Part
from psa_explorer.solver.measures.measurable import Flow
from psa_explorer.solver.measures.tallies import SHORTEST, TOTAL, Tally, groups_of, length
from psa_explorer.solver.theory.laws import Law

_SERVICE_RATE = Key(
    "Service rate μ", "One service takes an item from every queue, and runs only while none is empty."
)
_CAPACITIES = Key("Capacity", "Room in the queue; an arrival that finds it full is lost.", per_queue=True)


class _Parameters(NamedTuple):
    arrival: Floats
    service: float
    capacity: Floats
    neighbours: Sequence[Neighbours]


def _moves(state: State, p: _Parameters, out: Moves) -> None:
    """The moves of the balance equations (1). The series is in μ, so it is the service that has power 1."""
    n, stocked = state.n, True
    for j in range(len(n)):
        stocked = stocked and n[j] > 0
        like, _ = run_from(n, p.neighbours, j)
        if like and n[j] < p.capacity[j]:
            emit(out, state, like * p.arrival[j], 0).n[j] += 1
    if stocked:
        to = emit(out, state, p.service, 1)
        for j in range(len(n)):
            to.n[j] -= 1


class ServiceCoupled(Model):
    """Assembly: a service takes one part from every queue, and waits while any is empty (Evdokimova et al. 2017).

    Parameters
    ----------
    arrival_rates : list of float
        The Poisson arrival rate λ_j of each queue.
    service_rate : float
        The rate μ of the exponential service.
    capacities : list of int
        The room in each queue. A part that arrives at a full queue is lost.
    name, description : str, optional
        A title and a note for the model.
    names : list of str, optional
        A name for each queue, to label the results.
    solver : dict, optional
        Default settings for `solve`, such as ``{"digits": 8}``.

    Attributes
    ----------
    load : float
        min λ_j / μ. Asking for another load changes μ, and leaves the arrival rates alone.

    Examples
    --------
    >>> import psa_explorer as psa
    >>> model = psa.ServiceCoupled(arrival_rates=[1, 1], service_rate=1, capacities=[1, 1])
    >>> round(psa.solve(model).at()["throughput"], 4)
    0.4
    """

    family = "service_coupled"
    threshold, plateau = 0, 0  # the chain is finite, so its last order is known
    title = "Service-coupled (assembly)"
    load_key = "service_rate"
    variable = SERVICE_RATE

    def __init__(
        self,
        *,
        arrival_rates: Annotated[Sequence[float], replace(keys.ARRIVAL_RATES, split=False)],
        service_rate: Annotated[float, _SERVICE_RATE],
        capacities: Annotated[Sequence[int], _CAPACITIES],
        **common: Unpack[keys.Common],
    ) -> None:
        super().__init__(**common)
        s = self.queues = fields.count_queues(arrival_rates=arrival_rates, capacities=capacities)
        self.arrival_rates = fields.rates("arrival_rates", arrival_rates, s)
        fields.per_queue("capacities", capacities, s)
        self._capacities = fields.capacities(capacities, s)
        self._groups = groups_of(list(zip(self.arrival_rates, self._capacities, strict=True)))
        self.load = self.finite_scale / fields.positive("service_rate", service_rate)

    @property
    def finite_scale(self) -> float:
        """So that x is μ itself."""
        return float(self.arrival_rates.min())

    def rule(self, load: float) -> Rule:
        parameters = _Parameters(
            self.arrival_rates, self.finite_scale / load, self.capacities, neighbours(self.groups)
        )
        return self._rule(
            _moves, parameters, max_moves=self.queues + 1, start=tuple(map(int, self.capacities))
        )

    def own_measure(self, name: str) -> Measure | None:
        if found := re.fullmatch(r"E\[S(\d{0,3})\]", name):
            # Little's law. Every queue passes parts at the same rate, which vanishes with μ: hence two parts.
            j = self.queue_numbered(found[1]) if found[1] else None
            held, share = (TOTAL, 1 / self.queues) if j is None else (length(self.group_of(j)), 1)
            first, rate, full = length(self.groups[0]), self.arrival_rates[0], self.capacities[0]
            parts = (
                Part(lambda c: share * c.mean(held)),
                Part(lambda c: rate * c.mean(first, lambda n: n < full)),
            )
            return Measure(
                name,
                f"mean {whose('S', j)}",
                parts,
                operator.truediv,
                series_of="the mean stock",
                is_mean=True,
            )
        return None

    def flow(self, kind: Flow, queue: int | None) -> Formula:
        """The throughput counts assemblies, each of which takes one part from every queue."""
        if kind == "busy":  # (16)
            return lambda c: c.mean(SHORTEST, lambda n: n > 0)
        if kind == "throughput":
            return lambda c: (
                self.arrival_rates[0] * c.mean(length(self.groups[0]), lambda n: n < self.capacities[0])
            )
        return lost_share(self, self.arrival_rates, queue) if kind == "block" else super().flow(kind, queue)

    def _waiting(self, queue: int | None) -> Count:
        """The parts that are not being assembled."""

        def values(n: Ints) -> Ints:
            spare = n - (n.min(axis=1, keepdims=True) > 0)
            return np.asarray(spare.sum(axis=1) if queue is None else spare[:, self.group_of(queue)])

        group = () if queue is None else self.group_of(queue)
        tally = Tally(f"Q{group[0] + 1}" if group else "Q", values, columns=max(len(group), 1))
        return Count(tally, waiting_at(queue), most=self.capacities.sum())

    def laws(self, load: float) -> Iterator[Law]:
        for j in (group[0] + 1 for group in self.groups):
            rate = self.arrival_rates[j - 1]
            name = f"Queue {j} admits what is served: λ (1 − P[block{j}]) = μ P[busy]"
            served = {"P[busy]": self.finite_scale / load}
            yield Law(name, "Evdokimova et al. 2017", {"": rate, f"P[block{j}]": -rate}, served)

    def _usual(self) -> list[str]:
        return ["E[Nj]", "sd[Nj]", "P[blockj]", "E[L]", "sd[L]", "P[busy]"]
