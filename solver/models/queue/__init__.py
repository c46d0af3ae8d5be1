"""One station, as a course writes it: servers, room, impatience, a finite source, and priority classes."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, ClassVar, Unpack

import numpy as np

from psa_explorer.solver.base import fields
from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.base.limits import limits
from psa_explorer.solver.distributions.phase_type import PhaseType, distribution, exponential
from psa_explorer.solver.engine.rule import Rule
from psa_explorer.solver.family import keys
from psa_explorer.solver.family.customers import Customers, by_number_found, symbol
from psa_explorer.solver.family.keys import Key
from psa_explorer.solver.family.measuring import waiting_at
from psa_explorer.solver.family.model import Model
from psa_explorer.solver.family.streams import WORDS, whose
from psa_explorer.solver.measures.formula import (
    Context,
    Count,
    Duration,
    Formula,
    Number,
    Weight,
    falling,
    tagged_duration,
)
from psa_explorer.solver.measures.measurable import Flow
from psa_explorer.solver.measures.tallies import TOTAL, Tally, length
from psa_explorer.solver.measures.variables import HIGHEST_MOMENT
from psa_explorer.solver.models.queue.moves import Class, PriorityStation
from psa_explorer.solver.stability.one_queue import OneQueue
from psa_explorer.solver.theory.erlang_times import ErlangTimes
from psa_explorer.solver.theory.laws import Law, for_each_queue
from psa_explorer.solver.theory.steady_state import (
    MeanLengths,
    OneLength,
    Theory,
    erlang_c,
    pooled_priority_lines,
    priority_waits,
)
from psa_explorer.solver.theory.time_transforms import Time, at_like_servers, at_one_server, one_of

Distribution = Mapping[str, Any]


def _services(classes: int, **given: Any) -> list[PhaseType]:
    present = [key for key, value in given.items() if value is not None]
    if not present:
        raise fields.bad("service_rate", "this key is missing. Add service_rate or service.")
    if len(present) > 1:
        raise fields.bad(present[1], "it is given twice. Keep one.")
    entries = fields.per_queue(present[0], given[present[0]], classes)
    if present == ["service"]:
        return [distribution(*entry) for entry in entries]
    return [distribution(place, {"rate": fields.positive(place, rate)}) for place, rate in entries]


def _leaving_rate(where: str, patience: Any) -> float:
    time = distribution(where, patience)
    if len(time) > 1:
        raise fields.bad(where, "a patience is exponential. Give only a mean or a rate.")
    return float(time.exits[0])


def _populations(population: Any, classes: int) -> list[float]:
    if population is None:
        return [math.inf] * classes
    if classes > 1 and not isinstance(fields.plain(population), list):
        raise fields.bad(
            "population", "each class has a source of its own. Give a list, with a number for each."
        )
    most = fields.LARGEST_CAPACITY // classes
    return [fields.whole(*entry, 1, most) for entry in fields.per_queue("population", population, classes)]


# How the app's form shows the keys.
_PER_CLASS: dict[str, Any] = {"per_queue": True, "singular": True, "placeholder": "∞"}
_ARRIVAL_KEY = replace(
    keys.ARRIVAL_RATES,
    hint="Customers per unit of time, as a Poisson stream. With a population, the rate of each customer outside.",
    singular=True,
)
_SERVERS_KEY = Key(
    "Servers", "They share one line. Type inf to give every customer a server.", placeholder="1", place=-1
)
_CAPACITY_KEY = Key(
    "Capacity",
    "Room for all, those in service included. An arrival that finds it full is lost.",
    placeholder="∞",
    place=-1,
)
_PREEMPTIVE_KEY = Key(
    "Pre-emptive",
    "Class 1 comes first. If ticked, it also interrupts a service, which resumes later.",
    kind="priority",
)
_PATIENCE_KEY = Key(
    "Patience, mean",
    "A waiting customer leaves after an exponential time with this mean.",
    kind="mean times",
    **_PER_CLASS,
)
_POPULATION_KEY = Key(
    "Population", "A finite source: the number of customers, inside and outside together.", **_PER_CLASS
)


class Queue(Model):
    """One station: M/M/c, M/G/1, Erlang's loss and abandonment models, a finite source, or priority classes.

    The distribution of a time is a dict:

    - ``{"rate": 2}`` or ``{"mean": 0.5}``: exponential.
    - ``{"mean": 1, "erlang": 3}``: Erlang with 3 phases.
    - ``{"mean": 1, "scv": 2}``: a phase type with this squared coefficient of variation.
    - ``{"alpha": [...], "generator": [[...]]}``: any phase type.

    Parameters
    ----------
    arrival_rate : float
        The Poisson arrival rate λ. With a `population`, the rate of each customer who is outside the station.
    arrival_rates : list of float, optional
        In place of `arrival_rate`: a rate for each priority class, the highest priority first.
    service_rate : float
        The rate μ of one server, for exponential service.
    service_rates : list of float, optional
        In place of `service_rate`: a rate for each class.
    service : dict or list of dict, optional
        In place of `service_rate`: the distribution of the service time B, for all classes or for each.
    servers : int or math.inf, default 1
        The number of servers.
    preemptive : bool, optional
        Whether a higher class interrupts a service, which later resumes. Required with several classes.
    capacity : int, optional
        The most customers in the station, including those in service. Further arrivals are lost.
    patience : dict or list of dict, optional
        The exponential time after which a waiting customer leaves, for all classes or for each.
    population : int or list of int, optional
        The number of customers in a finite source, for each class.
    name, description : str, optional
        A title and a note for the model.
    names : list of str, optional
        A name for each class, to label the results.
    solver : dict, optional
        Default settings for `solve`, such as ``{"digits": 8}``.

    Attributes
    ----------
    load : float
        Σ λ E[B] / servers, or Σ λ E[B] with infinitely many. A population counts as if all of it were outside.

    Examples
    --------
    >>> import psa_explorer as psa
    >>> mm2 = psa.Queue(arrival_rate=1, service_rate=1, servers=2)
    >>> mm2.load
    0.5
    >>> round(psa.solve(mm2).at()["E[W]"], 4)
    0.3333
    """

    family = "queue"
    title = "One station"
    queue_noun = "Classes"
    queues_are_classes = True
    one_for_all = ()
    misplaced: ClassVar = {"capacities": "One station has one room: write capacity = 10."}

    def __init__(
        self,
        *,
        arrival_rate: float | None = None,
        arrival_rates: Annotated[Sequence[float] | None, _ARRIVAL_KEY] = None,
        service_rate: float | None = None,
        service_rates: Sequence[float] | None = None,
        service: Annotated[
            Distribution | Sequence[Distribution] | None, replace(keys.SERVICE, singular=True)
        ] = None,
        servers: Annotated[float, _SERVERS_KEY] = 1,
        preemptive: Annotated[bool | None, _PREEMPTIVE_KEY] = None,
        capacity: Annotated[float | None, _CAPACITY_KEY] = None,
        patience: Annotated[Distribution | Sequence[Distribution] | None, _PATIENCE_KEY] = None,
        population: Annotated[int | Sequence[int] | None, _POPULATION_KEY] = None,
        **common: Unpack[keys.Common],
    ) -> None:
        super().__init__(**common)
        key = self.load_key = fields.either(arrival_rate=arrival_rate, arrival_rates=arrival_rates)
        given = self._keys[key]
        s = self.queues = fields.count_queues(**{key: given}) if isinstance(given, list) else 1
        rates = fields.rates(key, given, s, zero=s > 1)
        self.service = _services(s, service_rate=service_rate, service_rates=service_rates, service=service)
        self.servers = fields.count_or_inf("servers", servers)
        self.capacity = math.inf if capacity is None else fields.count_or_inf("capacity", capacity)
        if s > 1 and preemptive is None:
            cure = (
                "Add preemptive = true if a higher class interrupts a service, and preemptive = false if not."
            )
            raise fields.bad("preemptive", f"with several classes this key is needed. {cure}")
        self.preemptive = preemptive is not None and fields.flag("preemptive", preemptive) and s > 1
        patiences = [] if patience is None else fields.per_queue("patience", patience, s)
        self.leaving_rates = np.array([_leaving_rate(*entry) for entry in patiences] or [0.0] * s)
        self.populations = np.array(_populations(population, s))
        self._capacities, self.most_customers = np.minimum(self.populations, self.capacity), self.capacity
        self._means = np.array([time.mean for time in self.service])
        sources = np.where(self.populations < math.inf, self.populations, 1)
        offered = float(rates * sources @ self._means)
        self.load = offered / self.servers if self.servers < math.inf else offered
        self._rates = rates / self.load
        self._station = self._described()
        self.plateau = 0 if self._never_waits else 2 * int(self.servers - 1)
        self.threshold = 0 if self._never_waits else self.servers

    @property
    def _never_waits(self) -> bool:
        return bool(min(self.capacity, self.populations.sum()) <= self.servers)

    def _described(self) -> PriorityStation:
        # Where nobody waits, the queue lengths depend on the service times through their means alone.
        times = [exponential(mean) for mean in self._means] if self._never_waits else self.service
        phased = any(len(time) > 1 for time in times)
        if self.preemptive and phased and self.servers > limits().phases:
            cure = "Use fewer servers, or exponential service."
            raise fields.bad(
                "servers", f"each interrupted service keeps its phase, so these are too many. {cure}"
            )
        classes = [
            Class(self._rates[j], time.for_rule, self.leaving_rates[j], self.populations[j], source=j)
            for j, time in enumerate(times)
        ]
        interruptible = self.preemptive or self._never_waits or (self.queues == 1 and not phased)
        return PriorityStation(classes, self.servers, self.capacity, interruptible)

    def rule(self, load: float) -> Rule:
        return self._station.rule(load)

    @property
    def stability_limit(self) -> float:
        return math.inf if self.finite or self.servers == math.inf or self.leaving_rates.any() else 1.0

    @property
    def stability_note(self) -> str:
        if self.finite or self.stability_limit == 1:
            return super().stability_note
        why = "everyone has a server" if self._never_waits else "a longer line loses more customers"
        return f"Stable at every load, since {why}."

    def fewest_states(self) -> float:
        most = min(self.capacities.min(), self.capacity)
        return float(math.comb(int(most) + self.queues, self.queues))

    # The flows

    def _arriving(self, c: Context, j: int, label: str, where: Callable[[Ints], Any]) -> Number:
        """The rate at which class j arrives in the states marked by `where`."""
        tally = Tally(f"{label}{j + 1}", lambda n: self._station.outside(n, j) * where(n), mean_only=True)
        return c.load * self._rates[j] * c.mean(tally)

    def _admitted(self, c: Context, j: int) -> Number:
        if not self.finite:
            return c.load * self._rates[j]
        return self._arriving(c, j, "admitted", lambda n: n.sum(axis=1) < self.capacity)

    def _lost(self, c: Context, j: int) -> Number:
        return self._arriving(c, j, "lost", lambda n: n.sum(axis=1) >= self.capacity)

    def _offered(self, c: Context, j: int) -> Number:
        return self._admitted(c, j) + self._lost(c, j) if self.capacity < math.inf else self._admitted(c, j)

    def _abandoning(self, c: Context, j: int) -> Number:
        return self.leaving_rates[j] * self._waiting(j).mean(c)

    def _serving(self, c: Context, j: int) -> Number:
        """The mean number of servers that class j holds."""
        if not self.leaving_rates.any():
            return self._admitted(c, j) * self._means[j]
        whole_state = not self._station.preemptive
        return c.mean(
            Tally(f"serving{j + 1}", lambda n: n[:, j] - self._station.waiting(n, j), True, 1, whole_state)
        )

    def _served(self, c: Context, j: int) -> Number:
        if self.leaving_rates.any() and self.preemptive and len(self.service[j]) > 1:
            return self._admitted(c, j) - self._abandoning(c, j)  # some leave with their service half done
        return self._serving(c, j) / self._means[j]

    def _classes(self, queue: int | None) -> list[int]:
        found = [j for j in range(self.queues) if self._rates[j] and queue in (None, j)]
        if not found:
            raise ModelError("nobody of this class arrives. Give it a positive arrival rate.")
        return found

    def flow(self, kind: Flow, queue: int | None) -> Formula:
        def total(rate: Callable[[Context, int], Number], c: Context) -> Number:
            return sum(rate(c, j) for j in classes)

        classes = self._classes(queue)
        if kind == "throughput":
            return lambda c: total(self._served, c)
        if kind == "busy" and self.servers < math.inf:
            return lambda c: total(self._serving, c) / self.servers
        if kind == "block" and self.capacity < math.inf:
            return lambda c: total(self._lost, c) / total(self._offered, c)
        if kind == "abandon" and self.leaving_rates.any():
            return lambda c: total(self._abandoning, c) / total(self._offered, c)
        raise ModelError(
            {
                "busy": "servers without number have no utilisation. E[L] is the mean number of them that are busy.",
                "block": "there is no capacity, so nobody is lost. Add one, as in capacity = 10.",
                "abandon": "there is no patience, so nobody abandons. Add one, as in patience = { mean = 2 }.",
            }[kind]
        )

    # The counts and the times

    def _beyond_servers(self, total: Floats) -> Floats:
        return np.maximum(total - self.servers, 0)

    def _waiting(self, queue: int | None) -> Count:
        meaning, most = waiting_at(queue), max(self.capacities.sum() - min(self.servers, 1e9), 0)
        if queue is None or self.queues == 1:
            return Count(TOTAL, meaning, of=self._beyond_servers, most=most)
        whole_state = not self._station.preemptive
        tally = Tally(f"Q{queue + 1}", lambda n: self._station.waiting(n, queue), whole_state=whole_state)
        return Count(tally, meaning, most=most)

    def with_names(self, text: str) -> str:
        if self.queues == 1:
            return text.replace(" at queue 1", "").replace("queue 1", "the station")
        return super().with_names(text.replace(" at queue ", " of class ").replace("queue ", "class "))

    def count_names(self) -> dict[str, str]:
        classes = {
            f"N{j + 1}": self.with_names(f"queue {j + 1}") for j in range(self.queues) if self.queues > 1
        }
        return classes | {"L": "in the system"} | ({} if self._never_waits else {"Q": "waiting"})

    def variable_named(self, letter: str, queue: int | None) -> Count | Duration:
        if letter not in WORDS:
            return super().variable_named(letter, queue)
        classes, meaning = self._classes(queue), whose(letter, queue)
        if letter == "W" and self.preemptive and classes != [0]:
            meaning += ", interruptions included"
        elif letter != "H" and self.leaving_rates.any():
            meaning += ", until served or gone"
        if letter == "H" or self._never_waits:
            return self._service_time(meaning, classes, none=letter == "W")

        def kinds(load: float) -> Any:
            return [self._station.tagged(letter, j, load) for j in classes]

        tagged = tagged_duration(
            meaning, Customers(symbol(letter, queue), self.rule, kinds, self._transform(letter, classes))
        )
        found = self._by_littles_law(letter, classes, replace(tagged, tagged=tagged))
        return self._by_number_found(letter, found) if self._birth_death else found

    def _transform(self, letter: str, classes: list[int]) -> Callable[[float], Time] | None:
        """The Laplace transform of the time, at any load. It is known if nobody is lost, and there is one server, or
        all classes have the same exponential service and these customers are never pre-empted.
        """
        pooled = self._alike and (classes == [0] or not self.preemptive)
        if self.stability_limit != 1 or not (self.servers == 1 or pooled):
            return None

        def of_class(j: int, rates: Floats) -> Time:
            if self.servers == 1:
                return at_one_server(letter, j, rates, self.service, self.preemptive)
            servers = int(self.servers)
            offered = (rates[0] if self.preemptive else rates.sum()) * self._means[0]
            return at_like_servers(letter, j, rates, self.service[0], servers, erlang_c(offered, servers))

        return lambda load: one_of(self._rates[classes], [of_class(j, load * self._rates) for j in classes])

    @property
    def _alike(self) -> bool:
        """Whether all classes have the same exponential service."""
        return bool(max(map(len, self.service)) == 1 and np.ptp(self._means) == 0)

    @property
    def _birth_death(self) -> bool:
        return self.queues == 1 and self._station.preemptive

    def _per_customer(self, c: Context, classes: list[int], flow: Callable[[int], Number]) -> Number:
        return sum(map(flow, classes)) / sum(self._admitted(c, j) for j in classes)

    def _service_time(self, meaning: str, classes: list[int], none: bool) -> Duration:
        if self.leaving_rates.any() and not self._never_waits:
            raise ModelError(
                "some customers leave unserved. Ask for the wait, E[W], or the sojourn time, E[S]."
            )

        def mean(c: Context, of: Callable[[PhaseType], float]) -> Number:
            return self._per_customer(
                c, classes, lambda j: self._admitted(c, j) * (0 if none else of(self.service[j]))
            )

        return Duration(
            meaning,
            lambda c, k: mean(c, lambda time: time.moment(k)),
            zero=(lambda c: 1 - mean(c, len)) if none else None,
            tail=lambda c, t: mean(c, lambda time: time.tail(t)),
            grows=False,
        )

    def _by_littles_law(self, letter: str, classes: list[int], time: Duration) -> Duration:
        """Little's law gives the mean. Its distributional form gives every moment, if all customers are served and
        each class passes this stage in order of arrival.
        """
        interrupted = self.preemptive and classes != [0]
        in_order = not interrupted or (letter == "S" and self.servers == 1)
        every_moment = in_order and not (self.finite or self.leaving_rates.any())

        def flow(c: Context, letter: str, j: int, k: int) -> Number:
            if k == 0:
                return self._admitted(c, j)
            if letter == "S" and k > 1 and self.servers > 1:  # the wait, and then a service of its own
                service = self.service[j].moment
                return sum(math.comb(k, i) * service(k - i) * flow(c, "W", j, i) for i in range(k + 1))
            held = (self._waiting(j) if letter == "W" else self._length(j)).mean(c, falling(k))
            return held if k == 1 else held / self._admitted(c, j) ** (k - 1)

        def at_once(c: Context, j: int) -> Number:
            def free(n: Ints) -> Any:
                ahead = n[:, 0] if self.preemptive else n.sum(axis=1)
                return (ahead < self.servers) & (n.sum(axis=1) < self.capacity)

            if self.finite:
                return self._arriving(c, j, "at once", free)
            ahead = length((0,)) if self.preemptive else TOTAL
            return self._admitted(c, j) * c.mean(ahead, lambda n: n < self.servers)

        no_wait = letter == "W" and not interrupted
        return replace(
            time,
            moment=lambda c, k: self._per_customer(c, classes, lambda j: flow(c, letter, j, k)),
            highest=HIGHEST_MOMENT if every_moment else 1,
            zero=(lambda c: self._per_customer(c, classes, lambda j: at_once(c, j))) if no_wait else None,
            tail=None,
            within=None,
        )

    def _by_number_found(self, letter: str, time: Duration) -> Duration:
        """With one class and exponential service, a time depends only on how many customers an arrival finds."""
        times = ErlangTimes(int(self.servers), 1 / self._means[0], self.leaving_rates[0])

        def average(c: Context, given: Weight) -> Number:
            def admitted(n: Floats) -> Any:
                return np.maximum(self._station.outside(n[:, None], 0), 0) * (n < self.capacity)

            return c.mean(TOTAL, lambda n: admitted(n) * given(n)) / c.mean(TOTAL, admitted)

        return by_number_found(time, letter, times, average)

    def _usual(self) -> list[str]:
        waits = [] if self._never_waits else ["E[W]", "P[W>0]", "E[Q]"]
        each = ["E[Wj]"] * bool(waits) + ["E[Sj]", "E[Nj]"] if self.queues > 1 else []
        return [*each, *waits, "P[block]", "P[abandon]", "E[L]", "E[S]", "P[busy]", "throughput"]

    def offered_measures(self) -> list[str]:
        each = ["sd[Nj]", "E[Qj]", "sd[Wj]", "sd[Sj]", "P[Wj>0]"]
        each += ["P[blockj]", "P[abandonj]", "P[busyj]", "throughputj"]
        whole = ["sd[L]", "P[L=0]", "p95[L]", "E[Q]", "E[W]", "sd[W]", "p95[W]", "sd[S]", "p95[S]"]
        return self._listed(self._usual() + each * (self.queues > 1) + whole, range(self.queues))

    # Theory

    @property
    def baseline_servers(self) -> float:
        return self.servers

    @property
    def arrivals_per_load(self) -> float | None:
        return float(self._rates.sum()) if self.populations[0] == math.inf else None

    @property
    def has_exact(self) -> bool:
        return self._birth_death or (self.stability_limit == 1 and bool(self.servers == 1 or self._alike))

    @cached_property
    def _one_queue(self) -> OneQueue:
        def arrival(n: Ints) -> Floats:
            return self._rates[0] * np.maximum(self._station.outside(n[:, None], 0), 0) * (n < self.capacity)

        def departure(n: Ints) -> Floats:
            serving = np.minimum(n, self.servers)
            return np.asarray(serving / self._means[0] + (n - serving) * self.leaving_rates[0])

        return OneQueue(
            arrival, departure, {int(n) for n in (self.servers, self.capacities[0]) if n < math.inf}
        )

    def exact(self, load: float) -> Theory | None:
        if self._birth_death:
            found = self._one_queue.distribution(load)
            return found and OneLength(load, *found)
        rates, squares = load * self._rates, np.array([time.moment(2) for time in self.service])
        if self.servers == 1:
            waiting = rates * priority_waits(rates, self._means, squares, self.preemptive)
        else:
            waiting = pooled_priority_lines(rates * self._means, int(self.servers), self.preemptive)
        lines = [self._waiting(j) for j in (*range(self.queues), None)]
        in_line = {
            (line.tally, line.of): mean for line, mean in zip(lines, [*waiting, waiting.sum()], strict=True)
        }
        # With one exponential service for all, the total is that of M/M/c. So is a first class that pre-empts the rest.
        as_mmc = {TOTAL: rates @ self._means} if self._alike else {}
        if self.preemptive and len(self.service[0]) == 1 and rates[0]:
            as_mmc[length((0,))] = rates[0] * self._means[0]
        busy = {TOTAL: load, length((0,)): rates[0] * self._means[0]} if self.preemptive else {TOTAL: load}
        means = waiting + rates * self._means
        return MeanLengths(load, means, in_line, as_mmc, self.servers, busy if self.servers == 1 else {})

    def laws(self, load: float) -> Iterator[Law]:
        if self.servers < math.inf:
            name = "Those who do not wait are in service: E[L] − E[Q] = servers × utilisation"
            yield Law(name, "Little's law", {"E[L]": 1, "E[Q]": -1}, {"P[busy]": self.servers})
        if self.leaving_rates.any() and not self.finite:
            offered = load * self._rates.sum()
            name = "Everyone is served or abandons"
            yield Law(name, "flow balance", {"throughput": 1, "P[abandon]": offered}, {"": offered})
        if self.servers == math.inf and not self.finite:
            name = "The work in service is the work offered"
            yield Law(name, "Little's law", for_each_queue("E[N#]", np.ones(self.queues)), {"": load})
