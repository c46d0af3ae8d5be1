"""Networks of stations joined by Markov routing: open or closed, with or without capacities.

The open networks of van den Hout & Blanc have their moves in `moves.py`. Networks with capacities, a fixed population
or delay stations have theirs in `blocking.py`. The constructor chooses one, and `Network` uses it as a `NetworkChain`.
"""

import math
import operator
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Annotated, Any, ClassVar, Unpack

import numpy as np

from psa_explorer.solver.base import fields
from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.base.limits import limits
from psa_explorer.solver.distributions.arrivals import NOBODY, Arrivals, marked_process, poisson_streams
from psa_explorer.solver.distributions.phase_type import SLACK, reachable, service_entries, stationary_phases
from psa_explorer.solver.distributions.stations import Servers, Station, as_process, station
from psa_explorer.solver.engine.moves import reader
from psa_explorer.solver.engine.rule import Rule
from psa_explorer.solver.engine.variable import GAMMA, LOAD
from psa_explorer.solver.family import keys
from psa_explorer.solver.family.keys import Key
from psa_explorer.solver.family.measuring import waiting_at
from psa_explorer.solver.family.model import Model
from psa_explorer.solver.family.streams import WORDS, behind_the_servers, whose
from psa_explorer.solver.measures.formula import (
    Context,
    Count,
    Duration,
    Formula,
    Measure,
    Number,
    Part,
    falling,
)
from psa_explorer.solver.measures.measurable import Flow
from psa_explorer.solver.measures.tallies import length
from psa_explorer.solver.measures.variables import HIGHEST_MOMENT
from psa_explorer.solver.models.network.blocking import KINDS, CountedNetwork
from psa_explorer.solver.models.network.flows import BlockedFlows, Flows
from psa_explorer.solver.models.network.moves import MarkovianNetwork, NetworkChain
from psa_explorer.solver.models.network.station_times import with_distribution
from psa_explorer.solver.stability.far_states import FarStates
from psa_explorer.solver.stability.survey import survey
from psa_explorer.solver.theory.laws import Law
from psa_explorer.solver.theory.steady_state import ClosedProductForm, ProductForm, Theory

_ONE_STATION = 'For one station, family = "queue" takes this key as it is.'
_ARRIVALS = (
    "Write arrivals = [{ rate = 0.5 }] for a stream to queue 1; batch = [0, 1] in it sends it to queue 2."
)


def _routing(value: Any, queues: int, closed: bool) -> Floats:
    if value is None and closed:
        raise fields.bad("routing", "a closed network needs this key. Add it, as in [[0, 1], [1, 0]].")
    if value is None:
        return np.zeros((queues, queues))
    rows = [fields.entries(*row, queues) for row in fields.entries("routing", value, queues)]
    routing = np.array([[fields.share(*entry) for entry in row] for row in rows])
    sums, reach = routing.sum(axis=1), reachable(routing)
    if sums.max() > 1 + SLACK:
        raise fields.bad(
            "routing", f"row {sums.argmax() + 1} sums to {sums.max():g}. Make it sum to at most 1."
        )
    if closed and sums.min() < 1 - SLACK:
        problem = f"row {sums.argmin() + 1} sums to {sums.min():.12g}, and nobody leaves a closed network"
        raise fields.bad("routing", f"{problem}. Make it sum to 1.")
    if closed and not reach.all():
        i, j = np.argwhere(~reach)[0] + 1
        raise fields.bad(
            "routing", f"customers at queue {i} never reach queue {j}. Join them, or remove one."
        )
    if not closed and not (leaves := reach @ (sums < 1 - SLACK)).all():
        cure = "Let a row that it leads to sum to less than 1, or give a population in place of the arrivals."
        raise fields.bad("routing", f"customers at queue {np.argmin(leaves) + 1} can never leave. {cure}")
    return np.asarray(routing / np.where(sums < 1 - SLACK, 1, sums)[:, None])


def _counted(place: str, entry: Station | Servers) -> Servers:
    if isinstance(entry, Station):
        problem = "a general service process does not go with capacities, a population or a delay station"
        raise fields.bad(place, f"{problem}. Give a distribution.")
    return entry


# How the app's form shows the keys.
_ARRIVALS_KEY = Key("Arrivals", "", kind="arrivals", covers=("arrival_process", "population"), place=2)
_ROUTING_KEY = Key(
    "Then to station",
    "The chance to go there after service. If a column adds up to less than 1, the rest leave.",
    per_queue=True,
    kind="routing",
    place=1,
)
_CAPACITIES_KEY = replace(
    keys.CAPACITIES,
    hint="Room at the station, those in service included. An arrival from outside that finds it full is lost.",
    blank=math.inf,
)
_BLOCKING_KEY = Key(
    "If blocked",
    "What becomes of a customer who is routed to a full station.",
    kind="blocking",
    options=(("after_service", "Holds its server"), ("repeat", "Is served again"), ("loss", "Is lost")),
)


class Network(Model):
    """Stations between which customers move at random: an open or closed network, with or without blocking.

    The distribution of a time is a dict:

    - ``{"rate": 2}`` or ``{"mean": 0.5}``: exponential.
    - ``{"mean": 1, "erlang": 3}``: Erlang with 3 phases.
    - ``{"mean": 1, "scv": 2}``: a phase type with this squared coefficient of variation.
    - ``{"alpha": [...], "generator": [[...]]}``: any phase type.

    Parameters
    ----------
    arrivals : list of dict
        Poisson streams, such as ``{"rate": 0.5, "batch": [1, 0]}``. The batch says how many customers go to each
        station: by default, one to station 1.
    arrival_process : dict, optional
        In place of `arrivals`: a marked Markovian arrival process, written as
        ``{"D0": ..., "marks": [{"batch": ..., "D": ...}]}``. Each matrix D has the rates of the phase changes
        that bring its batch, and D0 has the other rates.
    service : list of dict
        The distribution of the service time at each station. An entry may add ``"servers": 3``, or a distribution
        ``"first"`` for the first service of a busy period. It may also be a Markovian service process, with the
        keys "initial", "B0" and "B1".
    service_rates : list of float, optional
        In place of `service`: the rate of one exponential server at each station.
    routing : list of list of float, optional
        Row j has the probabilities of going from station j to each station. The other customers leave.
    capacities : list of int, optional
        The room at each station, including those in service. An entry may be math.inf.
    blocking : {"after_service", "repeat", "loss"}, default "after_service"
        A customer whose next station is full holds its server, is served again, or is lost.
    population : int, optional
        In place of `arrivals`: the number of customers in a closed network.
    name, description : str, optional
        A title and a note for the model.
    names : list of str, optional
        A name for each station, to label the results.
    solver : dict, optional
        Default settings for `solve`, such as ``{"digits": 8}``.

    Attributes
    ----------
    load : float
        The utilisation of the busiest station, as if nobody were lost or blocked. In a closed network, the load
        is a factor on the speed of station 1, and is 1 for the rates as given.

    Examples
    --------
    >>> import psa_explorer as psa
    >>> tandem = psa.Network(arrivals=[{"rate": 1}], service_rates=[2, 3], routing=[[0, 1], [0, 0]])
    >>> round(psa.solve(tandem).at()["E[L]"], 4)
    1.5
    """

    family = "network"
    queue_noun = "Stations"
    title = "Network"
    misplaced: ClassVar = {
        "arrival_rate": f"{_ARRIVALS} {_ONE_STATION}",
        "arrival_rates": _ARRIVALS,
        "servers": f"It goes in a station's entry: service = [{{ rate = 1, servers = 3 }}]. {_ONE_STATION}",
        "capacity": "Write capacities, with an entry for each station, as in [inf, 5].",
        "patience": _ONE_STATION,
    }

    def __init__(
        self,
        *,
        arrivals: Annotated[Sequence[Mapping[str, Any]] | None, _ARRIVALS_KEY] = None,
        arrival_process: Mapping[str, Any] | None = None,
        service: Annotated[Sequence[Mapping[str, Any]] | None, replace(keys.SERVICE, kind="stations")] = None,
        service_rates: Sequence[float] | None = None,
        routing: Annotated[Sequence[Sequence[float]] | None, _ROUTING_KEY] = None,
        capacities: Annotated[Sequence[float] | None, _CAPACITIES_KEY] = None,
        blocking: Annotated[str | None, _BLOCKING_KEY] = None,
        population: int | None = None,
        **common: Unpack[keys.Common],
    ) -> None:
        super().__init__(**common)
        fields.either(service=service, service_rates=service_rates)
        lists = {
            "service": service,
            "service_rates": service_rates,
            "routing": routing,
            "capacities": capacities,
        }
        listed = any(isinstance(self._keys.get(key), list) for key in lists)
        s = self.queues = fields.count_queues(**lists) if listed else 1
        entries = service_entries(service, service_rates, s)
        self.stations = [station(*entry) for entry in entries]
        self.closed = population is not None
        if self.closed:
            self.most_customers = fields.whole("population", population, 1, fields.LARGEST_CAPACITY)
        self.population = self.most_customers
        self._arrivals = self._read_arrivals(arrivals, arrival_process)
        self.routing = _routing(routing, s, self.closed)
        self.blocking = KINDS[0] if blocking is None else fields.choice("blocking", blocking, KINDS)
        if self.closed and self.blocking == "loss":
            raise fields.bad(
                "blocking", 'a closed network would lose its customers. Use "after_service" or "repeat".'
            )
        self._solve_traffic()
        room = fields.capacities(capacities, s, unbounded=True)
        self._capacities = np.minimum(room, self.population)
        self._room = np.where((room < self.population) & (self.throughputs > 0), room, math.inf)
        # Whether a population or a capacity changes the flows from those of the traffic equations.
        self._constrained = self.closed or self._room.min() < math.inf
        self._flows = Flows(self.stations, self.external_rates / self.load, self.throughputs / self.load)
        self._servers = np.array([each.count for each in self.stations], float)
        self._chain: NetworkChain
        places = [place for place, _ in entries]
        if self.closed or room.min() < math.inf or self._servers.max() > limits().phases:
            self._chain = self._with_counted_servers(list(map(_counted, places, self.stations)))
        else:
            self._chain = self._as_in_the_paper(list(map(as_process, places, self.stations)))

    def _read_arrivals(self, arrivals: Any, arrival_process: Any) -> Arrivals:
        if self.closed:
            if arrivals is not None or arrival_process is not None:
                raise fields.bad(
                    "population", "a closed network has no arrivals. Remove them, or the population."
                )
            if self.queues == 1:
                raise fields.bad("population", f"a closed network needs two stations or more. {_ONE_STATION}")
            self.load_key = "load"
            return NOBODY
        self.load_key = fields.either(arrivals=arrivals, arrival_process=arrival_process)
        if arrivals is None:
            return marked_process(arrival_process, self.queues)
        return poisson_streams(arrivals, self.queues)

    def _solve_traffic(self) -> None:
        """Solve the traffic equations at the model's own load, as if nobody were lost or blocked.

        In a closed network, the throughputs are the numbers of visits for each visit to station 1.
        """
        if self.closed:
            visits = stationary_phases(self.routing)
            self.external_rates, self.throughputs = np.zeros(self.queues), visits / visits[0]
        else:
            self.external_rates = self._arrivals.rates
            self.throughputs = np.linalg.solve(np.eye(self.queues) - self.routing.T, self.external_rates)
            self.throughputs[self.external_rates @ reachable(self.routing) == 0] = 0
        self.utilisations = self.throughputs / [each.speed for each in self.stations]
        # With nothing but delay stations, the load is the most customers that one of them holds on average.
        self.load = 1.0 if self.closed else float(self.utilisations.max() or self._offered().max())

    def _offered(self) -> Floats:
        """The work that comes to each station in a unit of time."""
        return np.asarray(self.throughputs * [each.mean_service for each in self.stations])

    def _as_in_the_paper(self, stations: list[Station]) -> MarkovianNetwork:
        reach = reachable(self.routing)
        if not self._arrivals.single_poisson or (reach & reach.T).sum() > self.queues:
            self.variable = GAMMA
        batch = int(self._arrivals.batches.sum(axis=1).max())
        levels = max(len(each.steps) for each in stations) - 2
        self.plateau = 2 * max(batch, levels - 1)
        # In γ a customer adds an order at each station that it passes.
        self.threshold = batch + levels * (self.queues if self.variable is GAMMA else 1)
        return MarkovianNetwork(stations, self._arrivals, self.routing)

    def _with_counted_servers(self, stations: list[Servers]) -> CountedNetwork:
        network = CountedNetwork(
            stations, self._arrivals, self.routing, self._room, self.blocking, self.population
        )
        network.refuse_deadlock()
        network.rule(1.0)  # refuses too many phases now, and not in a solve
        if self._constrained:
            self._flows = BlockedFlows(
                stations, self._flows.external, self._flows.visiting, network, self.load
            )
            # Where only some queues are finite, the blocking decides how much the others can take.
            self.typed_rates = not self.finite
        servers = int(
            np.minimum(self._servers, self.capacities).max(where=self._servers < math.inf, initial=1)
        )
        self.plateau = 2 * (servers - 1)
        self.threshold = servers + self._room.sum(where=self._room < math.inf)
        return network

    def expanded_in(self, variable: str | None) -> Model:
        """By default in γ, as in the paper, even where the load would do."""
        if variable == LOAD.key or not self._chain.has_gamma:
            return super().expanded_in(variable)
        twin = Network(**self._keys)
        twin.variable = GAMMA
        return twin

    def in_load(self) -> Model:
        """If the routing has loops, only a few terms in the load are affordable."""
        if not self._chain.has_gamma:
            return self
        if len(self._arrivals.quiet) > 1:
            problem = (
                "an arrival process with phases has no series in the load, as its phases slow down with it."
            )
            raise fields.bad("arrival_process", f"{problem} Solve at a small load instead.")
        twin = Network(**self._keys)
        twin.variable, twin.plateau, twin.threshold = LOAD, 0, 0
        return twin

    @property
    def stability_limit(self) -> float | None:
        return None if self.typed_rates else 1.0 if self.utilisations.any() and not self.finite else math.inf

    @property
    def stability_note(self) -> str:
        if self.closed:
            return "The load is a factor on the speed of queue 1. A closed network is stable at every load."
        if self.stability_limit != 1:
            delays = not (self.finite or self.typed_rates)
            return "Delay stations are stable at every load." if delays else super().stability_note
        busiest = int(np.argmax(self.utilisations >= self.load * (1 - 1e-12))) + 1
        return f"The load is the utilisation of queue {busiest}, the busiest. The network is stable below load 1."

    @cached_property
    def far_states(self) -> FarStates:
        if not self.typed_rates:
            return FarStates()
        rule = self.rule(1.0)
        return replace(survey(lru_cache(2**14)(reader(rule)), rule.start, self.queues), may_turn=False)

    def fewest_states(self) -> float:
        if not self.closed:
            return super().fewest_states()
        ways = np.ones(1)
        for room in self.capacities:
            ways = np.minimum(np.convolve(ways, np.ones(int(room) + 1))[: int(self.population) + 1], 1e30)
        return float(ways[-1])

    def rule(self, load: float) -> Rule:
        return self._chain.rule(load / self.load, self.variable is GAMMA)

    def series_rule(self, scale: float) -> Rule:
        return self._chain.series_rule(scale / self.load, self.variable is GAMMA)

    # The measures

    def flow(self, kind: Flow, queue: int | None) -> Formula:
        return super().flow(kind, queue) if kind == "abandon" else self._flows.flow(kind, queue)

    def _visited(self, letter: str, queue: int | None) -> list[int]:
        queues = [j for j in range(self.queues) if self.throughputs[j] and queue in (None, j)]
        if not queues:
            raise ModelError("no customer reaches this queue. Route some to it.")
        if letter != "S" and any(isinstance(self.stations[j], Station) for j in queues):
            raise ModelError(
                "a general service process does not say who is in service. Ask for the sojourn time."
            )
        return queues

    def _waiting(self, queue: int | None) -> Count:
        self._visited("W", queue)
        return behind_the_servers(self, queue, self._servers)

    def _held(self, c: Context, letter: str, j: int, k: int) -> Number:
        """Factorial moment k of the number at station j who are waiting (W), present (S) or in service (H)."""

        def weight(n: Floats) -> Any:
            serving = np.minimum(n, self._servers[j])
            return falling(k)({"W": n - serving, "S": n, "H": serving}[letter])

        return c.mean(length((j,)), weight)

    def _time_parts(self, letter: str, queue: int | None) -> tuple[str, Formula, Formula]:
        """Little's law. At one queue a time is per visit; for an arbitrary customer it is the sum over its visits."""
        queues, flows = self._visited(letter, queue), self._flows
        over = ", in one round from queue 1" if self.closed else ", over all its visits"
        return (
            whose(letter, queue) + (over if queue is None and self.routing.any() else ""),
            lambda c: sum(self._held(c, letter, j, 1) for j in queues),
            flows.admitted if queue is None else lambda c: flows.visits(c, queue),
        )

    def own_measure(self, name: str) -> Measure | None:
        if name == "E[Q]":  # by the stations' own lengths, which a product form gives
            return Measure(
                name, f"mean {waiting_at(None)}", (Part(self._time_parts("W", None)[1], 1),), is_mean=True
            )
        if not (self.closed and (found := re.fullmatch(r"E\[([WSH])(\d{0,3})\]", name))):
            return None
        # A time at station 1 is infinite at load 0, so that only its two factors have a series.
        meaning, held, rate = self._time_parts(found[1], self.queue_numbered(found[2]) if found[2] else None)
        parts, counted = (Part(held), Part(rate)), f"E[{'Q' if found[1] == 'W' else 'N'}{found[2]}]"
        return Measure(name, f"mean {meaning}", parts, operator.truediv, series_of=counted, is_mean=True)

    def _poisson(self, j: int) -> bool:
        """Whether station j sees nothing but a Poisson stream of single customers, and is never blocked."""
        if self.closed or self._chain.may_block(j):
            return False
        alone = len(self._arrivals.quiet) == 1 and self._arrivals.batches[:, j].max() == 1
        return bool(alone and not self.routing[:, j].any())

    def variable_named(self, letter: str, queue: int | None) -> Count | Duration:
        if letter not in WORDS:
            return super().variable_named(letter, queue)
        (meaning, held, rate), (j, *others) = self._time_parts(letter, queue), self._visited(letter, queue)
        station, poisson = self.stations[j], not others and self._poisson(j)
        in_order = letter == "W" or (letter == "S" and isinstance(station, Servers) and station.count == 1)
        reason = (
            "the queue lengths give only the mean, unless a station has nothing but single Poisson arrivals "
            "and nobody overtakes. Ask for the mean."
        )
        time = Duration(
            meaning,
            lambda c, k: (held(c) if k == 1 else self._held(c, letter, j, k)) / rate(c) ** k,
            HIGHEST_MOMENT if poisson and in_order and self._room[j] == math.inf else 1,
            reason,
            grows=letter != "H",
        )
        # In a product form too, a customer who comes to a station finds it in its steady state.
        like_poisson = poisson or (queue is not None and self.has_exact and not self.closed)
        if letter == "H" or not (like_poisson and isinstance(station, Servers)):
            return time
        return with_distribution(time, letter, j, station, self.throughputs[j] / self.load, self._room[j])

    def _usual(self) -> list[str]:
        waits = [f"E[W{j + 1}]" for j in np.flatnonzero(self._servers < self.capacities)]
        if self.closed:
            return ["E[Nj]", *waits, "P[busyj]", "throughputj", "E[S]"]
        lossy = ["P[blockj]", "throughput"] if self._constrained else []
        return ["E[Nj]", "sd[Nj]", *waits, *lossy, "E[L]", "P[L=0]", "E[S]"]

    def offered_measures(self) -> list[str]:
        each = self._listed(["P[busyj]", "throughputj", "E[Qj]"], range(self.queues))
        return list(dict.fromkeys(super().offered_measures() + each))

    # Theory

    @property
    def arrivals_per_load(self) -> float | None:
        return None if self.closed else float(self.external_rates.sum()) / self.load

    @property
    def has_exact(self) -> bool:
        """At a delay station the service time counts through its mean alone."""
        product = all(
            isinstance(each, Servers)
            and each.first is None
            and (each.exponential or each.count >= self.population)
            for each in self.stations
        )
        return product and self._room.min() == math.inf and (self.closed or self._arrivals.single_poisson)

    def exact(self, load: float) -> Theory | None:
        offered = self._offered()
        if self.closed:
            offered[0] /= load
            return ClosedProductForm(load, offered, self._servers, int(self.population))
        return ProductForm(load, offered * (load / self.load), self._servers)

    def laws(self, load: float) -> Iterator[Law]:
        if self.closed and self.blocking != "repeat":
            for j, visits in enumerate(self.throughputs[1:], 2):
                name = f"Queue {j} is visited as often as the routing says"
                yield Law(name, "the forced flow law", {f"throughput{j}": 1}, {"throughput1": visits})
        elif not self.closed and "P[block]" in self.offered_measures():
            offered = load * self.external_rates.sum() / self.load
            name = "Everyone is served or lost"
            yield Law(name, "flow balance", {"throughput": 1, "P[block]": offered}, {"": offered})
        for j, each in enumerate(() if self._constrained else self.stations, 1):
            # A first service or a general process makes the mean service time depend on the queue.
            if isinstance(each, Servers) and each.first is None and self.utilisations[j - 1]:
                name = f"Queue {j} is as busy as the traffic equations say"
                utilisation = self.utilisations[j - 1] * load / self.load
                source = "van den Hout & Blanc, section 3, and Little's law"
                yield Law(name, source, {f"P[busy{j}]": 1}, {"": utilisation})
