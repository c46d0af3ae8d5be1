"""Queues that share one unit of capacity: an empty queue gives its share to the others."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple, Unpack

from psa_explorer.solver.base import fields
from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.engine.rule import Rule
from psa_explorer.solver.family import keys
from psa_explorer.solver.family.keys import Key
from psa_explorer.solver.family.streams import Streams, behind_the_servers
from psa_explorer.solver.family.symmetry import Neighbours, neighbours, run_from
from psa_explorer.solver.kernels.moves import Moves, State, emit, wanted
from psa_explorer.solver.measures.formula import Context, Count, Duration, Number, falling
from psa_explorer.solver.measures.tallies import groups_of, length

_WEIGHTS = Key(
    "Weight w",
    "The queues that have customers share the capacity in proportion to their weights.",
    per_queue=True,
    placeholder="1",
    blank=1,
    folded=False,
)


class _Parameters(NamedTuple):
    arrival: Floats
    service: Floats
    weight: Floats
    capacity: Floats
    neighbours: Sequence[Neighbours]


def _moves(state: State, p: _Parameters, out: Moves) -> None:
    n, busy_weight = state.n, 0.0
    for j in range(len(n)):
        busy_weight += p.weight[j] * (n[j] > 0)
    for j in range(len(n)):
        like, last = run_from(n, p.neighbours, j)
        if like and n[j] < p.capacity[j] and wanted(out, like * p.arrival[j]):
            emit(out, state, like * p.arrival[j], 1).n[j] += 1
        if like and n[j]:
            rate = like * p.service[j] * p.weight[j] / busy_weight
            if wanted(out, rate):
                emit(out, state, rate, 0).n[last] -= 1


class CoupledProcessors(Streams):
    """Queues that share one processor. An empty queue gives its share to the others.

    A non-empty queue j is served at rate μ_j w_j / Σ w, where the sum is over the non-empty queues.

    Parameters
    ----------
    arrival_rates : list of float
        The Poisson arrival rate λ_j of each queue.
    service_rates : list of float
        The rate μ_j of each queue's exponential service.
    service : list of dict, optional
        Another way to give `service_rates`: ``{"rate": 2}`` or ``{"mean": 0.5}`` for each queue.
    weights : list of float, optional
        The weight w_j of each queue. By default they are equal.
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
    >>> model = psa.CoupledProcessors(arrival_rates=[0.2, 0.3], service_rates=[1, 1], weights=[2, 1])
    >>> round(psa.solve(model).at()["E[L]"], 4)
    1.0
    """

    family = "coupled_processors"
    title = "Coupled processors"
    threshold, plateau = 1, 0

    def __init__(
        self,
        *,
        arrival_rates: keys.ArrivalRates,
        service_rates: keys.ServiceRates = None,
        service: keys.ExponentialService = None,
        weights: Annotated[Sequence[float] | None, _WEIGHTS] = None,
        capacities: keys.Capacities = None,
        **common: Unpack[keys.Common],
    ) -> None:
        super().__init__(**common)
        self._read_exponential(arrival_rates, service_rates, service)
        self._weights = fields.weights(weights, self.queues)
        self._capacities = fields.capacities(capacities, self.queues)
        kinds = zip(self.arrival_rates, self.service_rates, self._weights, self._capacities, strict=True)
        self._groups = groups_of(list(kinds))

    def rule(self, load: float) -> Rule:
        s, arrivals = self.queues, self.arrival_rates * (load / self.load)
        parameters = _Parameters(
            arrivals, self.service_rates, self._weights, self.capacities, neighbours(self.groups)
        )
        lattice = len(self.groups) == s and not self.finite
        return self._rule(_moves, parameters, max_moves=2 * s, extra=1, lattice_phases=[(0,)] * lattice)

    def _flow(self, c: Context, letter: str, j: int, k: int) -> Number:
        """Service starts on reaching the head of the queue, and lasts longer when other queues are busy."""
        tally = length(self.group_of(j))
        if letter == "S" or k == 0:
            return super()._flow(c, "S", j, k)
        if letter == "H":
            return c.mean(tally, lambda n: n > 0)
        waiting = c.mean(tally, lambda n: (n > 0) * falling(k)(n - 1))
        return waiting if k == 1 else waiting / self._accepted(c, j) ** (k - 1)

    def _no_wait(self, c: Context, j: int) -> Number:
        return (
            c.load * (self.arrival_rates[j] / self.load) * c.mean(length(self.group_of(j)), lambda n: n == 0)
        )

    def variable_named(self, letter: str, queue: int | None) -> Count | Duration:
        found = super().variable_named(letter, queue)
        if letter == "H" and isinstance(found, Duration):
            reason = "the speed of service varies, so the queue lengths give only the mean. Ask for the mean."
            return Duration(found.meaning, found.moment, 1, reason, grows=False)
        return found

    def _waiting(self, queue: int | None) -> Count:
        return behind_the_servers(self, queue)

    def _usual(self) -> list[str]:
        return ["E[Nj]", "sd[Nj]", "E[Sj]", "P[blockj]", "E[L]", "P[L=0]", "corr[N1,N2]"]
