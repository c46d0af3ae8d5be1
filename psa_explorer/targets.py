"""The reverse question: the highest load, or the least value of a parameter, at which a measure meets a target.

Both searches take it that the target is met on one side of a single threshold, near the model's own value or beyond.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from psa_explorer.solver.base import fields
from psa_explorer.solver.base.clock import Clock, Progress
from psa_explorer.solver.base.errors import ModelError, Unstable
from psa_explorer.solver.base.keywords import checks_keywords
from psa_explorer.solver.base.request import Request, checked_load
from psa_explorer.solver.family.keys import WHOLE_KEYS
from psa_explorer.solver.models import Model, model_from_dict
from psa_explorer.solver.results.estimate import Estimate
from psa_explorer.solver.solve import solve
from psa_explorer.sweeps import paths
from psa_explorer.threshold_search import Bracket, Outcome, Search

# No one solve takes more of the time left, nor less than so many seconds.
_SHARE, _SHORTEST = 0.2, 0.3
# An answer that is no whole number is decided if it is known to within this share of itself.
_DECIDED = 0.01
# The loads that a solve takes.
_LIGHTEST, _HEAVIEST = 1e-9, 1e9


@dataclass(frozen=True)
class Threshold:
    """The answer of `least` or `highest_load`: the value at which a measure just meets its target.

    Attributes
    ----------
    parameter : str
        What was searched for, such as "servers" or "load".
    value : float or None
        The answer, rounded to the side that meets the target. None if no value that was tried meets it. If every
        load meets it, the stability limit.
    low, high : float
        The exact threshold lies between these two, given the errors.
    decided : bool
        False if the errors leave a whole number open, or leave another value open by more than 1%.
    estimate : Estimate or None
        The measure at `value`.
    note : str
        Why there is no answer or it is not decided, and anything else to know about it.

    Examples
    --------
    >>> import psa_explorer as psa
    >>> found = psa.least(psa.Queue(arrival_rate=1, service_rate=1), "servers", "E[W]", at_most=0.5)
    >>> found.value, found.decided, round(found.estimate, 4)
    (2, True, 0.3333)
    """

    parameter: str
    value: float | None
    low: float
    high: float
    decided: bool
    estimate: Estimate | None
    note: str = ""

    def __str__(self) -> str:
        if self.value is None:
            return self.note
        return f"{self.parameter} = {self.value:.15g}. {self.note}".strip()


class _Question:
    """A measure and its target, and the solves that are made for them."""

    def __init__(
        self,
        model: Model,
        measure: str,
        at_most: float | None,
        at_least: float | None,
        digits: int | None,
        seconds: float | None,
        progress: Progress | None,
    ) -> None:
        if not isinstance(model, Model):
            raise ModelError("model: this is no model. Build one, or read one with load_model(path).")
        self.measure = model.measure(measure)
        key = fields.either(at_most=at_most, at_least=at_least)
        self.target = fields.real(key, at_most if at_least is None else at_least)
        self.at_least = at_least is not None
        self.request = Request.of(
            model.solver, digits=digits, max_seconds=seconds, measures=[self.measure.name]
        )
        self._clock = Clock(self.request.max_seconds, progress)

    def outcome(self, model: Model, load: float, where: str) -> Outcome:
        """Solve one case. It asks for one digit more than the user did, so that the answer has all of theirs."""
        clock = self._clock
        clock.text = f"Trying {where}"
        if load >= model.unstable_from:
            return "unstable"
        if not _LIGHTEST <= load <= _HEAVIEST:
            return Estimate(math.nan, None, "unreliable")
        seconds, digits = max(_SHARE * clock.left, _SHORTEST), min(self.request.digits + 1, 14)
        request = replace(self.request, loads=(load,), max_seconds=seconds, digits=digits)
        try:
            return solve(model, request, lambda *_: clock.tick()).estimate(self.measure.name, load)
        except Unstable:
            return "unstable"

    def with_hint(self, found: Threshold) -> Threshold:
        if self.measure.high != 1 or not 1 < self.target <= 100:
            return found
        hint = f"{self.measure.name} is at most 1: for {self.target:g}%, write {self.target / 100:g}."
        return replace(found, note=f"{found.note} {hint}".strip())


def _estimate(search: Search, x: float) -> Estimate | None:
    return found if isinstance(found := search.at(x), Estimate) else None


def _open_between(low: float, high: float) -> str:
    span = f"from {low:.6g} " + (f"to {high:.6g}" if high < math.inf else "up")
    return f"The errors leave it open: it may be anything {span}. Allow more seconds, or move the target a little."


def _none_meets(search: Search, what: str, cure: str) -> tuple[bool, str]:
    """For a search in which no value met the target: whether that is certain, and a note for the user."""
    if all(isinstance(each, str) for each in search.tried.values()):
        return True, f"The system is unstable at every {what} that was tried. {cure}"
    if doubtful := [abs(x) for x in search.tried if not search.surely_fails(x)]:
        near = f"near {doubtful[0]:.6g}"
        return (
            False,
            f"No {what} is known to meet the target, but the errors leave it open {near}. Allow more seconds.",
        )
    return True, f"No {what} that was tried meets the target. {cure}"


def _factors() -> Iterator[float]:
    """Factors that grow from step to step, so that a start far from the answer costs few solves."""
    return (2.0 ** (1 + step // 5) for step in range(20))


@checks_keywords
def highest_load(
    model: Model,
    measure: str,
    *,
    at_most: float | None = None,
    at_least: float | None = None,
    digits: int | None = None,
    max_seconds: float | None = None,
    progress: Progress | None = None,
) -> Threshold:
    """Find the highest load at which a measure meets a target.

    The search assumes that the target is met below a single threshold, and not above it.

    Parameters
    ----------
    model : Model
        The search starts near its load. It may be unstable there.
    measure : str
        Its name, such as "E[W]" or "P[W<=0.5]".
    at_most, at_least : float
        The target for the measure. Give exactly one of the two. Write a probability as 0.8, not as 80.
    digits : int, default 6
        The significant digits to aim for in the answer.
    max_seconds : float, default 30
        The time allowed for the whole search.
    progress : callable, optional
        Called as ``progress(fraction, text)`` while the work goes on. An exception from it stops the work.

    Returns
    -------
    Threshold
        The answer is its `value`. Check `decided` before you rely on it.

    Examples
    --------
    >>> import psa_explorer as psa
    >>> mm1 = psa.Queue(arrival_rate=1, service_rate=2)
    >>> round(psa.highest_load(mm1, "E[L]", at_most=4).value, 3)
    0.8
    """
    question = _Question(model, measure, at_most, at_least, digits, max_seconds, progress)
    return question.with_hint(_highest_load(model, question))


def _highest_load(model: Model, question: _Question) -> Threshold:
    """The search is for the least x, where x is minus the load."""
    if not (limit := model.unstable_from):
        return Threshold("load", None, 0, 0, True, None, "The system is unstable at every load.")

    def ladder(x: float, lighter: bool) -> Iterator[float]:
        gap = 1 / -x - 1 / limit  # from 0 at the stability limit to infinity at load 0
        for factor in _factors():
            gap = gap * factor if lighter else gap / (factor if limit == math.inf else 2)
            if _LIGHTEST <= (load := 1 / (gap + 1 / limit)) <= _HEAVIEST:
                yield -load

    search = Search(
        lambda x: question.outcome(model, -x, f"load {-x:.6g}"), question.target, question.at_least, False
    )
    found = search.threshold(-min(model.load, 0.8 * limit), ladder, question.request.digits)
    if found is None:
        decided, note = _none_meets(search, "load", "Try a looser target.")
        return Threshold("load", None, 0, -max(search.tried) if decided else limit, decided, None, note)
    low, load, high = max(-found.high, 0), -found.value, min(-found.low, limit)
    if found.low == -math.inf and -low == min(search.tried):
        end = f" Stability ends at {limit:.6g}." if limit < math.inf else ""
        return Threshold(
            "load", limit, low, limit, True, None, f"Every load tried meets the target, up to {low:.6g}.{end}"
        )
    decided = high - low <= _DECIDED * load
    note = "" if decided else _open_between(low, high)
    return Threshold("load", load, low, high, decided, _estimate(search, found.value), note)


class Parameter:
    """One of a model's numbers, named as in `sweep`, and the model at other values of it."""

    def __init__(self, model: Model, name: str) -> None:
        self._table = model.to_dict()
        self._places = paths.places(self._table, name, key="parameter")
        first = self._places[0]
        self.own: float = paths.value_at(self._table, first)
        self.is_users = first[0] == "parameters"
        self._key = next(step for step in reversed(first) if isinstance(step, str))
        if self._key != "stability_limit":  # it was stated for the model's own numbers
            self._table.pop("stability_limit", None)
        self._followers = [room for place in self._places if (room := self._room_of_a_loss_system(place))]

    def _room_of_a_loss_system(self, place: paths.Steps) -> paths.Steps | None:
        """The place of the capacity that must follow this parameter.

        Only the servers of a system without a waiting room, such as Erlang B, have one.
        """
        match place:
            case ("servers",) if "capacity" in self._table:
                room: paths.Steps = ("capacity",)
            case ("service", station, "servers") if "capacities" in self._table:
                room = ("capacities", station)
            case _:
                return None
        return room if paths.value_at(self._table, room) == paths.value_at(self._table, place) else None

    @property
    def note(self) -> str:
        return (
            "The capacity follows the servers, since the model has no waiting room."
            if self._followers
            else ""
        )

    def table_at(self, value: float) -> paths.Table:
        return paths.with_values(self._table, [(self._places + self._followers, float(value))])

    def model_at(self, value: float) -> Model | None:
        """None if the model does not take the value."""
        try:
            return model_from_dict(self.table_at(value))
        except ModelError:
            return None

    @property
    def only_whole(self) -> bool:
        if self.is_users:  # such as a batch size, which a move adds to a variable
            return self.own == int(self.own) and not any(
                self.model_at(self.own + half) for half in (0.5, -0.5)
            )
        return self._key in WHOLE_KEYS or self._places[0][0] == "state"


def _whole_ladder(x: float, upward: bool) -> Iterator[float]:
    """The steps begin small, since the start is often near the answer."""
    for power in range(40):
        if x == 0 and not upward:
            return
        x = x + 2**power if upward else max(x - 2**power, 0)
        yield x


def _real_ladder(x: float, upward: bool) -> Iterator[float]:
    for factor in _factors():
        x = x * factor if upward else x / factor
        yield x


@checks_keywords
def least(
    model: Model,
    parameter: str,
    measure: str,
    *,
    at_most: float | None = None,
    at_least: float | None = None,
    whole: bool | None = None,
    load: float | None = None,
    digits: int | None = None,
    max_seconds: float | None = None,
    progress: Progress | None = None,
) -> Threshold:
    """Find the least value of a parameter at which a measure meets a target.

    The search assumes that the target is met above a single threshold, and not below it. The model's other numbers
    stay as they are, with one exception: a capacity that equals the number of servers, as in Erlang B, follows it.

    Parameters
    ----------
    model : Model
        The search starts at its value of the parameter. It may be unstable there.
    parameter : str
        The path of the number to choose, as in `sweep`: "servers" or "service_rates[2]", say.
    measure : str
        Its name, such as "E[W]" or "P[W<=0.5]".
    at_most, at_least : float
        The target for the measure. Give exactly one of the two. Write a probability as 0.8, not as 80.
    whole : bool, optional
        Whether to try whole numbers only. By default that is so if the key takes no others, or if it is a
        parameter of your own that is written as a whole number.
    load : float, optional
        Hold the load at this value. By default it follows from the rates, so that more servers lower it.
    digits : int, default 6
        The significant digits to aim for in the answer.
    max_seconds : float, default 30
        The time allowed for the whole search.
    progress : callable, optional
        Called as ``progress(fraction, text)`` while the work goes on. An exception from it stops the work.

    Returns
    -------
    Threshold
        The answer is its `value`. Check `decided` before you rely on it.

    Examples
    --------
    >>> import psa_explorer as psa
    >>> centre = psa.Queue(arrival_rate=10, service_rate=4, servers=3)
    >>> psa.least(centre, "servers", "P[W>0]", at_most=0.2).value
    5
    """
    question = _Question(model, measure, at_most, at_least, digits, max_seconds, progress)
    load = None if load is None else checked_load(load)
    varied = (
        None if fields.text("parameter", parameter).strip().lower() == "load" else Parameter(model, parameter)
    )
    if varied and varied.only_whole:
        if whole is not None and not whole:
            raise fields.bad("whole", f"{parameter} takes only whole numbers. Search among those.")
        whole = True
    elif whole is None:
        whole = varied is not None and varied.is_users and isinstance(varied.own, int)

    @functools.cache
    def case(x: float) -> tuple[Model | None, float]:
        """The model at this value, if it takes the value, and the load."""
        if varied is None:
            return model if x > 0 else None, x
        other = varied.model_at(x) if x >= 0 else None
        return other, load or (other.load if other else 1)

    def outcome(x: float) -> Outcome:
        other, its_load = case(x)
        return question.outcome(other, its_load, f"{parameter} = {x:.6g}") if other else "refused"

    def solvable(x: float) -> bool:
        return _LIGHTEST <= case(x)[1] <= _HEAVIEST

    def ladder(x: float, upward: bool) -> Iterator[float]:
        values = _whole_ladder(x, upward) if whole else _real_ladder(x, upward)
        return itertools.takewhile(solvable, itertools.dropwhile(lambda each: not solvable(each), values))

    own = varied.own if varied else model.load
    start = own if 0 < own < math.inf else 1
    search = Search(outcome, question.target, question.at_least, whole)
    found = search.threshold(math.ceil(start) if whole else start, ladder, question.request.digits)
    if found is None:
        decided, note = _none_meets(
            search, f"value of {parameter}", "Try another parameter, or a looser target."
        )
        result = Threshold(
            parameter, None, max(search.tried) if decided else 0, math.inf, decided, None, note
        )
    elif whole:
        result = _least_whole(parameter, search, found)
    else:
        result = _least_real(parameter, search, found, may_be_a_count=varied is not None and varied.is_users)
    return question.with_hint(replace(result, note=f"{result.note} {varied.note if varied else ''}".strip()))


def _least_whole(parameter: str, search: Search, found: Bracket) -> Threshold:
    low = max(found.low + 1, 0)
    note = "" if low == found.high else _open_between(low, found.high)
    return Threshold(
        parameter, int(found.value), low, found.high, not note, _estimate(search, found.value), note
    )


def _least_real(parameter: str, search: Search, found: Bracket, may_be_a_count: bool) -> Threshold:
    low, value, high = max(found.low, 0), found.value, found.high
    if found.low == -math.inf and high == min(search.tried):
        if search.surely_meets(0):
            return Threshold(parameter, 0.0, 0, 0, True, _estimate(search, 0), "Even 0 meets the target.")
        note = "Every value tried meets the target, and this is the least of them."
        return Threshold(parameter, value, 0, high, True, _estimate(search, value), note)
    decided = high - low <= _DECIDED * value
    if decided and may_be_a_count and (count := _next_count(search, low, value)):
        note = f"The measure changes only at whole numbers: any value above {count - 1} gives the same."
        return Threshold(parameter, count, count, count, True, _estimate(search, count), note)
    note = "" if decided else _open_between(low, high)
    return Threshold(parameter, value, low, high, decided, _estimate(search, value), note)


def _next_count(search: Search, low: float, value: float) -> int | None:
    """In a rule such as n >= threshold, 3.0001 means 4. That shows as a measure that is flat from there up to 4."""
    count = math.ceil(value)
    if not low <= count - 1 or not search.surely_meets(count):
        return None
    (first, error), *others = (search.margin(x) for x in (value, count - 0.5, count))
    return count if all(abs(margin - first) <= error + doubt for margin, doubt in others) else None
