"""Any chain, as named variables and guarded moves."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Annotated, Any, ClassVar, NamedTuple, Unpack

import numpy as np

from psa_explorer.solver.balance.classes import recurrent_state
from psa_explorer.solver.base import fields
from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.base.limits import limits
from psa_explorer.solver.base.request import checked_load
from psa_explorer.solver.engine.moves import reader
from psa_explorer.solver.engine.rule import Rule
from psa_explorer.solver.engine.search import Search
from psa_explorer.solver.expressions.machine import Code, Expressions, evaluate
from psa_explorer.solver.expressions.thresholds import last_change, marks_in
from psa_explorer.solver.expressions.translation import check_name, match_name, named_numbers, translate
from psa_explorer.solver.family import keys
from psa_explorer.solver.family.keys import Key
from psa_explorer.solver.family.typed_rates import LARGEST_RATE, TRIAL_STATES, TypedRates
from psa_explorer.solver.kernels.moves import Moves, State, emit
from psa_explorer.solver.measures.formula import Context, Count, Duration, Formula, Measure, Number, Part
from psa_explorer.solver.measures.measurable import Flow
from psa_explorer.solver.measures.tallies import Tally, length
from psa_explorer.solver.stability.far_states import FarStates
from psa_explorer.solver.stability.survey import looks_bounded, survey

_LARGEST_VALUE = 2.0**60
_MOST_MOVES, _MOST_MEASURES = 200, 50
# A new model whose variables look bounded is searched this far, to see whether it is finite.
_MOST_FINITE_STATES = 500_000
# A new value may miss a whole number by this, as 0.1 * 30 does.
_ROUNDING = 1e-9


class _Assignment(NamedTuple):
    variable: int
    value: Floats


class _CodedMove(NamedTuple):
    """A move whose expressions are code for `evaluate`."""

    when: Floats
    rate: Floats
    with_load: bool
    sets: Sequence[_Assignment]


class _Parameters(NamedTuple):
    load: float
    moves: Sequence[_CodedMove]


def _moves(state: State, p: _Parameters, out: Moves) -> None:
    """A state is faulty if an expression is undefined there or out of range, or if no move leaves it."""
    n, leaves = state.n, False
    for move in p.moves:
        allowed = evaluate(move.when, n)
        rate = evaluate(move.rate, n) if allowed else 0.0
        if rate == 0 and not math.isnan(allowed):
            continue
        to = emit(out, state, rate * p.load if move.with_load else rate, int(move.with_load))
        valid = not math.isnan(allowed) and 0 < rate <= LARGEST_RATE
        for assignment in move.sets:
            j, value = assignment.variable, evaluate(assignment.value, n)
            whole = -_ROUNDING <= value < _LARGEST_VALUE and abs(value - np.rint(value)) <= _ROUNDING
            valid = valid and whole
            to.n[j] = int(np.rint(value)) if valid else n[j]
            leaves = leaves or to.n[j] != n[j]
        if not valid:
            to.rate = np.nan
    if not leaves:
        emit(out, state, np.nan, 0)


@dataclass(frozen=True)
class Move:
    name: str
    # For messages: its number, and its name.
    place: str
    with_load: bool
    # The index of its `when` among the model's expressions. Its rate has the next index.
    guard: int
    # Each variable that it sets, with the expression for the new value.
    sets: list[tuple[int, int]]


# How the app's form shows the keys.
_STATE_KEY = Key(
    "Variables, and where they start",
    "A variable is a whole number that is never negative.",
    placeholder="a name, or name = start",
    kind="variables",
)
_MOVE_KEY = Key(
    "Moves",
    "In your variables and parameters, with + - * /, comparisons, and, or, min, max and 'a if test else b'.",
    kind="moves",
)
_MEASURES_KEY = Key(
    "Named measures",
    "Arithmetic on measures, such as E[n] / rate[done].",
    placeholder="name = E[n] / rate[done]",
    kind="measures",
)
_LOAD_KEY = Key("Load", "The factor on the rates marked × load.", placeholder="1")


class Rules(TypedRates):
    """Any Markov chain, written as named variables and the moves that change them.

    An expression is text such as ``"mu * min(n, 2)"``. It may hold arithmetic, comparisons (true counts as 1),
    ``and``, ``or``, ``not``, ``a if test else b``, ``min``, ``max``, ``abs``, ``exp``, ``log`` and ``sqrt``.

    Parameters
    ----------
    state : dict
        The name and the starting value of each variable. Variables are whole numbers, and never negative.
    move : list of dict
        Each move has a "rate" and a dict "set" of new values, all computed from the old state. It may have a
        condition "when", a "name", and ``"load": True``, which multiplies its rate by the load.
    parameters : dict, optional
        Named numbers that the expressions can use.
    measures : dict, optional
        Names for measures of your own, such as ``{"sojourn": "E[n] / rate[done]"}``.
    load : float, default 1
        The factor on the rates of the moves that have ``"load": True``.
    stability_limit : float, optional
        The load at which stability ends, if you know it. The solver also finds it, and warns if the two differ.
    name, description : str, optional
        A title and a note for the model.
    names : list of str, optional
        A name for each variable, to label the results.
    solver : dict, optional
        Default settings for `solve`, such as ``{"digits": 8}``.

    Attributes
    ----------
    load : float
        The load that was given.

    Examples
    --------
    >>> import psa_explorer as psa
    >>> arrive = {"rate": 1, "load": True, "set": {"n": "n + 1"}}
    >>> leave = {"when": "n > 0", "rate": 1, "set": {"n": "n - 1"}}
    >>> mm1 = psa.Rules(state={"n": 0}, move=[arrive, leave], load=0.75)
    >>> round(psa.solve(mm1).at()["E[n]"], 4)
    3.0
    """

    family = "rules"
    title = "Rules (your own chain)"
    misplaced: ClassVar = {"moves": "Begin each move with the line [[move]]."}

    def __init__(
        self,
        *,
        state: Annotated[Mapping[str, int], _STATE_KEY],
        move: Annotated[Sequence[Mapping[str, Any]], _MOVE_KEY],
        parameters: Annotated[Mapping[str, float] | None, replace(keys.PARAMETERS, place=-1)] = None,
        measures: Annotated[Mapping[str, str] | None, _MEASURES_KEY] = None,
        load: Annotated[float, _LOAD_KEY] = 1,
        stability_limit: Annotated[float | None, keys.STABILITY_LIMIT] = None,
        **common: Unpack[keys.Common],
    ) -> None:
        super().__init__(**common)
        self.variables = list(named_numbers("state", state))
        if not 1 <= len(self.variables) <= limits().queues:
            raise fields.bad(
                "state", f"it needs 1 to {limits().queues} variables. Write lines such as n = 0."
            )
        self.queues = len(self.variables)
        self._start = tuple(
            fields.whole(f"state, {k}", v, 0, fields.LARGEST_CAPACITY) for k, v in state.items()
        )
        self.parameters = named_numbers("parameters", {} if parameters is None else parameters)
        if both := [name for name in self.parameters if name in self.variables]:
            raise fields.bad(f"parameters, {both[0]}", "a variable has the same name. Rename one.")
        self.load = checked_load(load)
        self._read_limit(stability_limit)
        codes: list[Code] = []
        self.moves = [self._read_move(i, entry, codes) for i, entry in enumerate(_listed_moves(move), 1)]
        self._expressions, self._marks = Expressions(codes), marks_in(codes)
        self._try_out()
        self._named: dict[str, Measure] = {}
        for name, text in _formulas({} if measures is None else measures).items():
            self._named[name] = self._read_formula(name, text)

    def _read_formula(self, name: str, text: str) -> Measure:
        """A user's measure may use the measures that stand above it."""
        try:
            found = self.measure(text)
        except ModelError as error:
            raise fields.bad(f"measures, {name}", str(error).removeprefix("measure ")) from None
        if len(found.parts) > _MOST_MEASURES:
            raise fields.bad(f"measures, {name}", "it is made of too many measures. Simplify it.")
        return replace(found, name=name, meaning=text)

    def _read_move(self, number: int, entry: Any, codes: list[Code]) -> Move:
        place = f"move, number {number}"
        given = fields.keyed(place, entry, ("name", "when", "rate", "load", "set"), ["rate"])
        name = " ".join(fields.text(f"{place}, name", given.get("name", "")).split())
        if len(name) > 60 or re.search(r"[][]", name):
            raise fields.bad(f"{place}, name", "it is too long, or holds a bracket. Use a few plain words.")
        place += f" ({name})" if name else ""
        if not isinstance(given.get("load", False), bool):
            cure = "Write load = true. The model's own load goes at the top of the file, above every table."
            raise fields.bad(f"{place}, load", f"{fields.shown(given['load'])} is not true or false. {cure}")
        if not isinstance(new := given.get("set", {}), Mapping):
            raise fields.bad(f"{place}, set", 'it is not a table. Write it as { n = "n + 1" }.')

        def added(key: str, value: Any) -> int:
            codes.append(translate(f"{place}, {key}", value, self.variables, self.parameters))
            return len(codes) - 1

        guard, _ = added("when", given.get("when", 1)), added("rate", given["rate"])
        sets = {}
        for word, value in new.items():
            if (variable := match_name(str(word), self.variables)) is None:
                cure = (
                    f"{fields.suggestion(str(word), self.variables)} A variable needs a line under [state]."
                )
                raise fields.bad(f"{place}, set", f"there is no variable {str(word)[:40]}. {cure}")
            sets[self.variables.index(variable)] = added(f"set {variable}", value)
        return Move(name, place, given.get("load", False), guard, list(sets.items()))

    def _try_out(self) -> None:
        self._unbounded = self.queues
        trial = Search(self.rule(1.0))
        trial.extend(10**6, lambda: None, TRIAL_STATES)
        if not trial.complete and looks_bounded(reader(trial.rule), self._start, self.queues):
            trial.extend(10**6, lambda: None, _MOST_FINITE_STATES)
        self._start, self._finite = recurrent_state(trial), trial.complete
        seen = trial.states(0, trial.expanded)
        # A variable that took no new value in the later half of the search is taken for a phase.
        highest, highest_early = seen.max(axis=0), seen[: len(seen) // 2].max(axis=0)
        self._most = np.where(trial.complete | (highest_early == highest), highest, np.inf)
        self._unbounded = max(int(np.isinf(self._most).sum()), 1)
        no_limits = np.full(self.queues, np.inf)
        last = 0 if trial.complete else last_change(self._rates_and_jumps, no_limits, self._marks)
        self._set_threshold(last, self._unbounded)

    def _rates_and_jumps(self, states: Floats) -> Floats:
        values, rows = self._expressions.all_at(states), []
        for move in self.moves:
            allowed = values[move.guard] != 0
            rows.append(np.where(allowed, values[move.guard + 1], 0))
            rows += [np.where(allowed, 1 + abs(values[new] - states[:, j]), 0) for j, new in move.sets]
        return np.array(rows)

    def rule(self, load: float) -> Rule:
        codes, moves = self._expressions.flat, []
        for move in self.moves:
            sets = [_Assignment(j, codes[new]) for j, new in move.sets]
            moves.append(_CodedMove(codes[move.guard], codes[move.guard + 1], move.with_load, sets))
        parameters = _Parameters(load, moves)
        return self._rule(
            _moves, parameters, max_moves=len(moves) + 1, start=self._start, dimensions=self._unbounded
        )

    def _fault(self, state: tuple[int, ...]) -> Exception:
        values = self._expressions.all_at([state])[:, 0]
        at = "at " + ", ".join(f"{name} = {n}" for name, n in zip(self.variables, state, strict=True))
        guard = "Add a `when` that rules this state out."
        leaves = False
        for move in self.moves:
            allowed, rate = values[move.guard : move.guard + 2]
            if math.isnan(allowed):
                return fields.bad(move.place, f"its `when` is undefined {at}. Treat that state apart.")
            if allowed and not 0 <= rate <= LARGEST_RATE:
                problem = f"negative ({rate:g})" if rate < 0 else "too large" if rate > 0 else "undefined"
                return fields.bad(move.place, f"its rate is {problem} {at}. {guard}")
            for j, new in move.sets if allowed and rate else ():
                value = values[new]
                if not (-_ROUNDING <= value < _LARGEST_VALUE and abs(value - round(value)) <= _ROUNDING):
                    problem = f"it sets {self.variables[j]} to {value:g} {at}"
                    return fields.bad(
                        move.place, f"{problem}, and a variable is a whole number from 0 up. {guard}"
                    )
                leaves = leaves or round(value) != state[j]
        problem = f"no move leaves the state {at}"
        if leaves:
            problem = f"no move leads back from the states {at} and after it"
        return fields.bad("move", f"{problem}, so the chain gets stuck. Add a move, or widen a `when`.")

    @cached_property
    def far_states(self) -> FarStates:
        if self.finite:
            return FarStates()
        moves = lru_cache(2**14)(reader(self.rule(1.0)))
        return survey(moves, self._start, self.queues, self._marks, self.variables)

    # The measures

    def users_variable(self, word: str) -> Count | None:
        if (name := match_name(word, [*self.variables, *self.parameters])) not in self.variables:
            return None
        j = self.variables.index(str(name))
        return Count(length((j,)), f"value of {name}", most=self._most[j])

    def variable_named(self, letter: str, queue: int | None) -> Count | Duration:
        example = " + ".join(self.variables[:2])
        raise ModelError(
            f"rules do not say what counts as a customer. Name their variables, as in E[{example}]."
        )

    def flow(self, kind: Flow, queue: int | None) -> Formula:
        raise ModelError(
            "rules do not say what a move means. Give the move a name, and ask for rate[that name]."
        )

    def users_measure(self, name: str) -> Measure | None:
        if found := re.fullmatch(r"rate ?\[([^][]*)\]", name, re.IGNORECASE):
            return self._rate_of(found[1].strip())
        return self._named.get(match_name(name, self._named) or "")

    def _rate_of(self, word: str) -> Measure:
        names = list(dict.fromkeys(move.name for move in self.moves if move.name))
        if (name := match_name(word, names)) is None:
            cure = fields.suggestion(word, names) if names else "Give a move a name."
            raise ModelError(f"no move has this name. {cure}")

        def rate(c: Context, move: Move) -> Number:
            def rates(states: Ints) -> Floats:
                allowed, found = (self._expressions.at(move.guard + k, states) for k in (0, 1))
                return np.where(allowed != 0, found, 0.0)

            mean = c.mean(Tally(f"rate{move.guard}", rates, mean_only=True))
            return c.load * mean if move.with_load else mean

        part = Part(lambda c: sum(rate(c, move) for move in self.moves if move.name == name))
        return Measure(f"rate[{name}]", f"how often {name} happens, in a unit of time", (part,), is_mean=True)

    def count_names(self) -> dict[str, str]:
        return {name: name for name in self.variables}

    def default_measures(self) -> list[str]:
        rates = dict.fromkeys(f"rate[{move.name}]" for move in self.moves if move.name)
        return [*self._named, *(f"E[{name}]" for name in self.variables), *rates]

    def offered_measures(self) -> list[str]:
        forms = ("sd[{}]", "P[{} == 0]", "p95[{}]")
        return self.default_measures() + [form.format(name) for form in forms for name in self.variables]


def _listed_moves(given: Any) -> list[Any]:
    if not isinstance(fields.plain(given), list) or not 1 <= len(given) <= _MOST_MOVES:
        raise fields.bad("move", f"it needs 1 to {_MOST_MOVES} moves. Begin each with the line [[move]].")
    return list(given)


def _formulas(given: Any) -> dict[str, str]:
    if not isinstance(given, Mapping) or len(given) > _MOST_MEASURES:
        cure = f'Write up to {_MOST_MEASURES} lines such as busy_time = "P[n > 0]" under [measures].'
        raise fields.bad("measures", f"it is not a short table. {cure}")
    places = {name: f"measures, {str(name)[:40]}" for name in given}
    return {check_name(places[k], str(k)): fields.text(places[k], text).strip() for k, text in given.items()}
