"""The general class of Blanc 1987: arrival and departure rates that are any expressions of the queue lengths."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Annotated, Any, NamedTuple, Unpack

import numpy as np

from psa_explorer.solver.base import fields
from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.base.request import checked_load
from psa_explorer.solver.engine.moves import Move, Unreadable
from psa_explorer.solver.engine.rule import Rule
from psa_explorer.solver.engine.search import Search
from psa_explorer.solver.expressions.machine import Expressions, evaluate
from psa_explorer.solver.expressions.thresholds import last_change, marks_in
from psa_explorer.solver.expressions.translation import named_numbers, translate
from psa_explorer.solver.family import keys
from psa_explorer.solver.family.keys import Key
from psa_explorer.solver.family.streams import whose
from psa_explorer.solver.family.typed_rates import LARGEST_RATE, TRIAL_STATES, TypedRates
from psa_explorer.solver.kernels.moves import Moves, State, emit
from psa_explorer.solver.measures.formula import (
    Context,
    Count,
    Duration,
    Formula,
    Measure,
    Number,
    probability,
)
from psa_explorer.solver.measures.measurable import Flow
from psa_explorer.solver.measures.tallies import TOTAL, Tally, length
from psa_explorer.solver.stability.far_states import FarStates
from psa_explorer.solver.stability.one_queue import OneQueue
from psa_explorer.solver.stability.survey import survey
from psa_explorer.solver.theory.laws import Law
from psa_explorer.solver.theory.steady_state import OneLength, Theory

_TRIAL_ORDER = 3000
_CAPACITIES = Key(
    "Capacity",
    "Room in the queue, the customer in service included. An empty field makes this queue unlimited.",
    per_queue=True,
    placeholder="∞",
    blank=math.inf,
    folded=False,
)


class _Parameters(NamedTuple):
    load: float
    # For each queue j, the code of the paper's a_j(n) and d_j(n).
    arrival: Sequence[Floats]
    departure: Sequence[Floats]
    capacity: Floats


def _moves(state: State, p: _Parameters, out: Moves) -> None:
    """The moves of the balance equations (2.2). A rate that is negative or undefined marks the state as faulty."""
    n = state.n
    customers, leaving = 0, 0.0
    for j in range(len(n)):
        if n[j] < p.capacity[j]:
            rate = evaluate(p.arrival[j], n)
            emit(out, state, p.load * rate if 0 <= rate <= LARGEST_RATE else np.nan, 1).n[j] += 1
        if n[j]:
            rate = evaluate(p.departure[j], n)
            emit(out, state, rate if 0 <= rate <= LARGEST_RATE else np.nan, 0).n[j] -= 1
            customers, leaving = customers + n[j], leaving + rate
    if customers and not leaving:  # against assumption (A3)
        emit(out, state, np.nan, 0)


def _parameters(given: Any) -> dict[str, float]:
    found = named_numbers("parameters", given)
    for name in found:
        if re.fullmatch(r"n\d+", name.lower()):
            raise fields.bad(f"parameters, {name}", "this is the name of a queue's length. Use another.")
    return found


# How the app's form shows the keys.
_GRAMMAR = (
    "In n1, n2, … and your parameters, with + - * /, comparisons, min, max, abs and 'a if test else b'."
)
_ARRIVAL_KEY = Key("Arrival", _GRAMMAR, per_queue=True, kind="rates")
_LOAD_KEY = Key("Load", "The factor on all the arrival rates.", place=1)


class BirthDeath(TypedRates):
    """Queues whose arrival and departure rates are your own expressions of the lengths n1, n2, … (Blanc 1987).

    An expression is text such as ``"mu * min(n1, 2)"``. It may hold arithmetic, comparisons (true counts as 1),
    ``and``, ``or``, ``not``, ``a if test else b``, ``min``, ``max``, ``abs``, ``exp``, ``log`` and ``sqrt``.

    Parameters
    ----------
    arrival : list of str or float
        The arrival rate of each queue at load 1.
    departure : list of str or float
        The departure rate of each queue. An empty queue has no departures.
    load : float, default 1
        The factor by which all arrival rates are multiplied.
    parameters : dict, optional
        Named numbers that the expressions can use.
    capacities : list of int, optional
        The room in each queue, including the customer in service. An arrival at a full queue is lost.
        An entry may be math.inf.
    stability_limit : float, optional
        The load at which stability ends, if you know it. The solver also finds it, and warns if the two differ.
    name, description : str, optional
        A title and a note for the model.
    names : list of str, optional
        A name for each queue, to label the results.
    solver : dict, optional
        Default settings for `solve`, such as ``{"digits": 8}``.

    Attributes
    ----------
    load : float
        The load that was given.

    Examples
    --------
    >>> import psa_explorer as psa
    >>> mm2 = psa.BirthDeath(arrival=[1], departure=["mu * min(n1, 2)"], parameters={"mu": 1})
    >>> round(psa.solve(mm2).at()["E[L]"], 4)
    1.3333
    """

    family = "birth_death"
    title = "Birth-death (your own rates)"
    one_for_all = ("arrival", "departure", "capacities")

    def __init__(
        self,
        *,
        arrival: Annotated[Sequence[str | float], _ARRIVAL_KEY],
        departure: Annotated[Sequence[str | float], replace(_ARRIVAL_KEY, label="Departure")],
        load: Annotated[float, _LOAD_KEY] = 1,
        parameters: Annotated[Mapping[str, float] | None, replace(keys.PARAMETERS, lower_case=True)] = None,
        capacities: Annotated[Sequence[float] | None, _CAPACITIES] = None,
        stability_limit: Annotated[float | None, keys.STABILITY_LIMIT] = None,
        **common: Unpack[keys.Common],
    ) -> None:
        super().__init__(**common)
        s = self.queues = fields.count_queues(arrival=arrival, departure=departure)
        self.load = checked_load(load)
        self.parameters = _parameters({} if parameters is None else parameters)
        self._capacities = fields.capacities(capacities, s, unbounded=True)
        self._read_limit(stability_limit)
        lengths = [f"n{j + 1}" for j in range(s)]
        typed = fields.per_queue("arrival", arrival, s) + fields.per_queue("departure", departure, s)
        self._expressions = Expressions([translate(*entry, lengths, self.parameters) for entry in typed])
        self._marks = marks_in(self._expressions.codes)
        trial = Search(self.rule(1.0))
        trial.extend(_TRIAL_ORDER, lambda: None, TRIAL_STATES)
        if trial.complete and trial.size == 1:
            raise fields.bad(
                "arrival", "every rate is 0 when the system is empty, so nobody ever comes. Raise one."
            )
        self._finite = trial.complete or bool(np.isfinite(self.capacities).all())
        last = 0 if trial.complete else last_change(self._expressions.all_at, self.capacities, self._marks)
        self._set_threshold(last, s)

    def _rates(self, index: int, counts: Ints) -> Floats:
        return self._expressions.at(index, counts)

    def _moves_from(self, state: tuple[int, ...]) -> list[Move]:
        """The moves out of any state, for the survey. Far out, a rate that has fallen below 0 counts as 0."""
        s, moves = self.queues, []
        for index, rate in enumerate(self._expressions.all_at([state])[:, 0].tolist()):
            j, step = index % s, 1 if index < s else -1
            if 0 <= state[j] + step <= self._room[j]:
                if math.isnan(rate):
                    raise Unreadable
                if rate > 0:
                    target = (*state[:j], state[j] + step, *state[j + 1 :])
                    moves.append((target, min(rate, LARGEST_RATE), max(step, 0)))
        return moves

    @cached_property
    def _room(self) -> list[float]:
        return list(self.capacities)

    @cached_property
    def _one_queue(self) -> OneQueue:
        return OneQueue(
            lambda n: np.where(n < self.capacities[0], self._rates(0, n[:, None]), 0),
            lambda n: self._rates(1, n[:, None]),
            self._marks | {int(room) for room in self.capacities if room < math.inf},
        )

    @cached_property
    def far_states(self) -> FarStates:
        if self.queues > 1:
            return survey(lru_cache(2**14)(self._moves_from), (0,) * self.queues, self.queues, self._marks)
        found = self._one_queue.far_states
        if self._one_queue.stuck and found.unstable_from:
            raise self._fault(tuple(self._one_queue.stuck))
        return found

    @property
    def has_exact(self) -> bool:
        return self.queues == 1

    def exact(self, load: float) -> Theory | None:
        found = self._one_queue.distribution(load)
        return found and OneLength(load, *found)

    def rule(self, load: float) -> Rule:
        s, codes = self.queues, self._expressions.flat
        parameters = _Parameters(load, codes[:s], codes[s:], self.capacities)
        return self._rule(_moves, parameters, max_moves=2 * s + 1)

    def _fault(self, state: tuple[int, ...]) -> Exception:
        s, at = self.queues, ", ".join(f"n{j + 1} = {n}" for j, n in enumerate(state))
        for index in range(2 * s):
            j, rate = index % s, self._rates(index, np.array([state]))[0]
            if (state[j] < self.capacities[j] if index < s else state[j]) and not 0 <= rate <= LARGEST_RATE:
                where = f"{'arrival' if index < s else 'departure'}, entry {j + 1}"
                if rate < 0:
                    return fields.bad(
                        where, f"the rate is negative ({rate:g}) at {at}. Wrap it in max(0, …)."
                    )
                problem = "too large" if rate > 0 else "undefined"
                return fields.bad(
                    where, f"the rate is {problem} at {at}. Treat that state apart, with if and else."
                )
        return fields.bad(
            "departure", f"nothing leaves the state {at}. Give some non-empty queue a positive rate there."
        )

    def _offered(self, j: int, lost: bool) -> Tally:
        """The arrival rate of queue j at load 1, counted only where it is full, or only where it is not."""

        def rates(n: Ints) -> Any:
            return np.where((n[:, j] == self.capacities[j]) == lost, self._rates(j, n), 0.0)

        return Tally(f"{'lost' if lost else 'admitted'}{j + 1}", rates, mean_only=True)

    def variable_named(self, letter: str, queue: int | None) -> Count | Duration:
        if letter == "W":
            raise ModelError(
                "the rates do not say when a service begins. Ask for the sojourn time, E[S] or E[S1]."
            )
        if letter != "S":
            return super().variable_named(letter, queue)
        queues = range(self.queues) if queue is None else [queue]
        if queue is not None and not self._rates(queue, np.zeros((1, self.queues)))[0] > 0:
            raise ModelError(
                f"nobody joins this queue in an empty system. Ask for E[S], or for E[N{queue + 1}]."
            )

        def mean(c: Context, _: int) -> Number:
            held = c.mean(TOTAL if queue is None else length((queue,)))
            return held / (c.load * sum(c.mean(self._offered(j, False)) for j in queues))

        return Duration(
            whose("S", queue), mean, 1, "the rates give only the mean, by Little's law. Ask for the mean."
        )

    def laws(self, load: float) -> Iterator[Law]:
        """Only states with one customer lead to the empty one."""
        s, ones = self.queues, np.eye(self.queues, dtype=int)
        down = {
            f"P[N=({','.join(map(str, one))})]": self._rates(s + j, ones)[j] for j, one in enumerate(ones)
        }
        up = load * sum(self._rates(j, 0 * ones)[0] for j in range(s))
        name = "The flows into and out of the empty state balance"
        yield Law(
            name, "Blanc 1987, (2.4)", {k: float(v) for k, v in down.items() if v > 0}, {"P[L=0]": float(up)}
        )

    def own_measure(self, name: str) -> Measure | None:
        if name == "P[busy]":
            return probability(
                name, "share of time with customers present", lambda c: c.mean(TOTAL, lambda n: n > 0)
            )
        return None

    def flow(self, kind: Flow, queue: int | None) -> Formula:
        queues = range(self.queues) if queue is None else [queue]

        def rate(c: Context, lost: bool) -> Number:
            return sum(c.mean(self._offered(j, lost)) for j in queues)

        if kind == "throughput":
            return lambda c: c.load * rate(c, False)
        if kind == "busy" and queue is not None:
            return lambda c: c.mean(length((queue,)), lambda n: n > 0)
        if kind == "block" and np.isfinite(self.capacities[queues]).any():
            return lambda c: rate(c, True) / (rate(c, True) + rate(c, False))
        return super().flow(kind, queue)
