"""The general class of Blanc 1987: arrival and departure rates that are any expressions of the queue lengths."""

import itertools
import keyword
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Annotated, Any, Unpack

import numpy as np
from numba import njit

from psa_explorer.solver.balance.induced import Move, State
from psa_explorer.solver.base import fields
from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.base.request import checked_load
from psa_explorer.solver.engine.rule import Pointer, Rule, emit, ragged, table
from psa_explorer.solver.engine.search import Search
from psa_explorer.solver.measures.formula import (
    Context,
    Count,
    Duration,
    Measure,
    Number,
    probability,
)
from psa_explorer.solver.measures.tallies import TOTAL, Tally, length
from psa_explorer.solver.models import keys
from psa_explorer.solver.models.base import Model
from psa_explorer.solver.models.expressions import FUNCTIONS, evaluate, thresholds, translate
from psa_explorer.solver.models.far_states import FarStates
from psa_explorer.solver.models.keys import Key
from psa_explorer.solver.models.laws import Law
from psa_explorer.solver.models.one_queue import OneQueue
from psa_explorer.solver.models.streams import blocked_queue, whose
from psa_explorer.solver.models.survey import Unreadable, survey
from psa_explorer.solver.models.theory import OneLength, Theory

_SETTINGS, _CAPACITY, _FIRST, _CODE = range(4)
_LARGEST_RATE = 1e100
# How far a new model is searched for faults, and to see whether its own rates make it finite.
_TRIAL_STATES, _TRIAL_ORDER = 30_000, 3000
_MOST_LINES = 160
_CAPACITIES = Key(
    "Capacity",
    "Room in the queue, the customer in service included. An empty field makes this queue unlimited.",
    per_queue=True,
    placeholder="∞",
    blank=math.inf,
    folded=False,
)


def _moves(n: Pointer, p: Pointer, out: Pointer) -> None:
    s, load = int(table(p, _SETTINGS)[0]), table(p, _SETTINGS)[1]
    customers, leaving = 0, 0.0
    for j in range(s):
        if n[j] < table(p, _CAPACITY)[j]:
            rate = evaluate(table(p, _FIRST), table(p, _CODE), j, n)
            emit(out, n, load * rate if 0 <= rate <= _LARGEST_RATE else np.nan, 1)[j] += 1
        if n[j]:
            rate = evaluate(table(p, _FIRST), table(p, _CODE), s + j, n)
            emit(out, n, rate if 0 <= rate <= _LARGEST_RATE else np.nan, 0)[j] -= 1
            customers, leaving = customers + n[j], leaving + rate
    if customers and not leaving:  # assumption (A3)
        emit(out, n, np.nan, 0)


@njit(cache=True, nogil=True)
def _rates_at(first: Floats, code: Floats, index: int, counts: Ints) -> Floats:
    rates = np.empty(len(counts))
    for i in range(len(counts)):
        rates[i] = evaluate(first, code, index, counts[i])
    return rates


@njit(cache=True, nogil=True)
def _all_rates(first: Floats, code: Floats, state: Ints) -> Floats:
    rates = np.empty(2 * len(state))
    for index in range(len(rates)):
        rates[index] = evaluate(first, code, index, state)
    return rates


def _parameters(given: Any) -> dict[str, float]:
    if not isinstance(given, Mapping):
        raise fields.bad(
            "parameters", f"{fields.shown(given)} is not a table. Write lines such as mu = 2 under it."
        )
    found = {}
    for name, value in given.items():
        word, where = str(name).lower(), f"parameters, {str(name)[:40]}"
        taken = (
            word in FUNCTIONS or word in ("true", "false") or (keyword.iskeyword(word) and word != "lambda")
        )
        if not word.isidentifier() or taken or re.fullmatch(r"n\d+", word):
            raise fields.bad(
                where, "this cannot be a parameter's name. Use a plain word, such as mu or rate2."
            )
        if word in found:
            raise fields.bad(where, "it is given twice, as letter case is ignored. Rename one.")
        found[word] = fields.real(where, value)
    return found


class BirthDeath(Model):
    """Queue j gains a customer at `load` times `arrival[j]`, and loses one at `departure[j]`."""

    family = "birth_death"
    title = "Birth-death (your own rates)"
    load_key = "load"
    typed_rates = True

    def __init__(
        self,
        *,
        arrival: Sequence[str | float],
        departure: Sequence[str | float],
        load: float,
        parameters: Mapping[str, float] | None = None,
        capacities: Annotated[Sequence[float] | None, _CAPACITIES] = None,
        stability_limit: float | None = None,
        **common: Unpack[keys.Common],
    ) -> None:
        super().__init__(**common)
        s = self.queues = fields.count_queues("arrival", arrival)
        self.load = checked_load(load)
        self.parameters = _parameters({} if parameters is None else parameters)
        self._capacities = fields.capacities(capacities, s, unbounded=True)
        self._limit = None if stability_limit is None else checked_load(stability_limit, "stability_limit")
        code = [
            translate(
                place,
                entry if isinstance(entry, str) else repr(fields.real(place, entry)),
                s,
                self.parameters,
            )
            for place, entry in fields.entries("arrival", arrival, s)
            + fields.entries("departure", departure, s)
        ]
        self._code = [np.array(part, float).ravel() for part in ragged(code)]
        self._marks = {n for each in code for n in thresholds(each)}
        trial = Search(self.rule(1.0))
        trial.extend(_TRIAL_ORDER, lambda: None, _TRIAL_STATES)
        if trial.complete and trial.size == 1:
            raise fields.bad(
                "arrival", "every rate is 0 when the system is empty, so nobody ever comes. Raise one."
            )
        self._bounded = trial.complete
        last = 0 if trial.complete else self._last_change()
        self.onset = 2 * (trial.level if trial.complete else s * (last + 2))
        self.plateau = 2 * max(int(last) - 2, 0) if last < math.inf else 0

    def _rates(self, index: int, counts: Ints) -> Floats:
        return np.asarray(_rates_at(*self._code, index, np.ascontiguousarray(counts, np.int64)))

    def _last_change(self) -> float:
        """The length past which no rate does anything new along the diagonal, or along a line beside an axis.

        A series cannot know of a threshold that lies beyond its states, however well it seems to converge. New means
        that a rate bends more than it did just before, on logarithmic scales; 1/(1 + n) does not.
        """
        s = self.queues
        steps = np.unique(np.concatenate([np.arange(1, 400), np.geomspace(400, 1e9, 400).astype(int)]))
        axes, last = np.eye(s, dtype=int)[:8], 0
        rays = [(np.ones(s, int), shift) for shift in [0, *axes]]
        # Hold the other queues at the numbers that the expressions test for, and just past them.
        marks = sorted({0, 1} | {n + k for n in self._marks if n <= 3000 for k in (0, 1)})
        room = _MOST_LINES // len(axes)
        if len(marks) ** (s - 1) <= room:
            held = np.array(list(itertools.product(marks, repeat=s - 1)), int)
        else:
            drawn = np.random.default_rng(0).choice(marks, (room, s - 1))
            held = np.vstack([np.repeat(marks[: room // 2], s - 1).reshape(-1, s - 1), drawn])[:room]
        rays += [(way, np.insert(others, j, 0)) for j, way in enumerate(axes) for others in held]
        counts = np.minimum(
            np.concatenate([steps[:, None] * way + shift for way, shift in rays]), self.capacities
        )
        along = np.log(steps)
        for index in range(2 * s):
            rates = np.nan_to_num(self._rates(index, counts), nan=0.0).reshape(len(rays), -1)
            slopes = np.diff(np.log(np.clip(rates, 1e-30, 1e30))) / np.diff(along)
            bends = abs(np.diff(slopes)) / (along[2:] - along[:-2])
            new = np.flatnonzero((bends[:, 1:] > 1.02 * bends[:, :-1] + 1e-7).any(axis=0))
            last = max(last, steps[new[-1] + 3] if len(new) else 0)
        return math.inf if last > 3000 else int(last)

    @property
    def finite(self) -> bool:
        return self._bounded or super().finite

    @property
    def stability_limit(self) -> float | None:
        return math.inf if self.finite else self._limit

    @property
    def stability_note(self) -> str:
        if self.stability_limit is None or self.finite:
            return super().stability_note
        return f"The model gives its stability limit as load {self.stability_limit:g}."

    def _moves_from(self, state: State) -> list[Move]:
        """At any length. Far out, a rate that has fallen below 0 counts as 0."""
        s, moves = self.queues, []
        for index, rate in enumerate(_all_rates(*self._code, np.array(state)).tolist()):
            j, step = index % s, 1 if index < s else -1
            if 0 <= state[j] + step <= self._room[j]:
                if math.isnan(rate):
                    raise Unreadable
                if rate > 0:
                    target = (*state[:j], state[j] + step, *state[j + 1 :])
                    moves.append((target, min(rate, _LARGEST_RATE), max(step, 0)))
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
        return self._rule(
            _moves, [(self.queues, load), self.capacities, *self._code], max_moves=2 * self.queues + 1
        )

    def _fault(self, state: tuple[int, ...]) -> Exception:
        s, at = self.queues, ", ".join(f"n{j + 1} = {n}" for j, n in enumerate(state))
        for index in range(2 * s):
            j, rate = index % s, self._rates(index, np.array([state]))[0]
            if (state[j] < self.capacities[j] if index < s else state[j]) and not 0 <= rate <= _LARGEST_RATE:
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

    def orders_per_customer(self, letter: str) -> int:
        return 1 if letter == "L" else self.queues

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
        if (j := blocked_queue(self, name)) is None:
            return None
        lost, admitted = self._offered(j, True), self._offered(j, False)
        meaning = f"share of arrivals lost at queue {j + 1}"
        return probability(name, meaning, lambda c: c.mean(lost) / (c.mean(lost) + c.mean(admitted)))
