"""Read a measure's name, and build its formula from what the model determines."""

import math
import operator
import re
from collections import Counter
from typing import Protocol

import numpy as np

from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.measures.formula import (
    Context,
    Count,
    Duration,
    Formula,
    Measure,
    Number,
    Part,
    identity,
    probability,
    root,
)
from psa_explorer.solver.measures.tallies import Groups, Tally, distance, group_total, length, pair

HIGHEST_MOMENT = 8
# One tally serves a whole square of two lengths. The app's plot needs a side of 22, and its bins are 16-bit.
_SIDE_STEP, _LARGEST_SIDE = 22, 176
_EXAMPLES = "Names look like E[N1], sd[L], E[N1^3], P[L=0], P[N1>3], P[N=(2,0)], corr[N1,N2] or E[W1]."
_RELATIONS = {
    "=": (operator.eq, "is"),
    ">": (operator.gt, "exceeds"),
    ">=": (operator.ge, "is at least"),
    "<": (operator.lt, "is below"),
    "<=": (operator.le, "is at most"),
}
_VARIABLE = r"([A-Z])(\d{0,3})"
_WHOLE = r"\d{1,4}"


class Measurable(Protocol):
    """What a model tells of its variables."""

    queues: int
    queues_drift: bool

    @property
    def groups(self) -> Groups: ...
    def group_of(self, queue: int) -> tuple[int, ...]: ...
    def queue_numbered(self, number: str) -> int: ...
    def variable_named(self, letter: str, queue: int | None) -> Count | Duration: ...
    def own_measure(self, name: str) -> Measure | None: ...
    def orders_per_customer(self, letter: str) -> int: ...


def refusal(name: str, reason: str) -> ModelError:
    return ModelError(f"measure {name}: {reason}", "measure")


def _canonical(name: str) -> str:
    text = re.sub(r"\s+", "", name).upper().replace("≥", ">=").replace("≤", "<=").replace("**", "^")
    return re.sub(r"^SD|^VAR|^CORR|BLOCK|BUSY|(?<=\d)E(?=[-+\d])", lambda word: word[0].lower(), text)


def find(model: Measurable, name: str) -> Measure:
    if not isinstance(name, str) or len(name) > 400:
        raise ModelError(f"measure: a measure is a short name. {_EXAMPLES}", "measure")
    name = _canonical(name)
    try:
        return model.own_measure(name) or _common(model, name)
    except ModelError as error:
        raise refusal(name, str(error)) from None


def _common(model: Measurable, name: str) -> Measure:
    if found := re.fullmatch(rf"(E|sd|var)\[{_VARIABLE}(?:\^({_WHOLE}))?\]", name):
        kind, letter, index, power = found.groups()
        if kind == "E" or power is None:
            return _moment(name, kind, int(power or 1), model.variable_named(letter, _queue(model, index)))
    if found := re.fullmatch(r"corr\[N(\d{1,3}),N(\d{1,3})\]", name):
        return _correlation(model, name, *(model.queue_numbered(i) for i in found.groups()))
    if found := re.fullmatch(rf"P\[N=\(({_WHOLE}(?:,{_WHOLE})*),?\)\]", name):
        return _state(model, name, [int(n) for n in found[1].split(",")])
    if found := re.fullmatch(rf"P\[N(\d{{1,3}})=({_WHOLE}),N(\d{{1,3}})=({_WHOLE})\]", name):
        return _two_lengths(
            model, name, model.queue_numbered(found[1]), model.queue_numbered(found[3]), found
        )
    if found := re.fullmatch(
        rf"P\[{_VARIABLE}(=|>=?|<=?)((?:\d{{1,9}}\.?\d*|\.\d+)(?:e[-+]?\d\d?)?)\]", name
    ):
        letter, index, relation, bound = found.groups()
        variable = model.variable_named(letter, _queue(model, index))
        if isinstance(variable, Duration):
            return _time_event(name, variable, relation, float(bound))
        tally, meaning, _ = variable
        test, words = _RELATIONS[relation]
        onset = (math.ceil(float(bound)) + 1) * model.orders_per_customer(letter)
        text = f"probability that the {meaning} {words} {bound}"
        if relation[0] != "<":
            return probability(name, text, lambda c: c.mean(tally, lambda n: test(n, float(bound))), onset)
        # As one minus the tail, whose leading zeros the epsilon algorithm can skip.
        tail = Part(lambda c: c.mean(tally, lambda n: ~test(n, float(bound))))
        return Measure(name, text, (tail,), lambda p: 1 - p, high=1.0, series_of=f"1 - {name}", onset=onset)
    raise ModelError(f"this model has no such measure. {_EXAMPLES}")


def _queue(model: Measurable, index: str) -> int | None:
    return model.queue_numbered(index) if index else None


def _moment(name: str, kind: str, power: int, variable: Duration | Count) -> Measure:
    if not isinstance(variable, Duration):
        tally, meaning, grows = variable
        variable = Duration(
            meaning, lambda c, k: c.mean(tally, identity if k == 1 else lambda n: n**k), grows=grows
        )
    moment, order = variable.moment, power if kind == "E" else 2
    if not 1 <= order <= HIGHEST_MOMENT:
        raise ModelError(f"moments run from 1 to {HIGHEST_MOMENT}. Ask for one of those.")
    if order > variable.highest:
        raise ModelError(variable.reason)
    pole = order if variable.grows else 0
    if kind == "E":
        meaning = f"mean {variable.meaning}" if power == 1 else f"moment {power} of the {variable.meaning}"
        return Measure(name, meaning, (Part(lambda c: moment(c, power), pole),))
    variance = (Part(lambda c: moment(c, 2) - moment(c, 1) ** 2, pole),)
    if kind == "var":
        return Measure(name, f"variance of the {variable.meaning}", variance)
    return Measure(
        name, f"standard deviation of the {variable.meaning}", variance, root, series_of="var" + name[2:]
    )


def _time_event(name: str, variable: Duration, relation: str, bound: float) -> Measure:
    zero, tail = variable.zero, variable.tail
    meaning = f"probability that the {variable.meaning} {_RELATIONS[relation][1]} {bound:g}"
    formula: Formula
    if bound == 0 and tail and relation == ">":
        formula = lambda c: tail(c, 0.0)  # noqa: E731
    elif bound == 0 and zero and relation in ("=", "<=", ">"):
        formula = (lambda c: 1 - zero(c)) if relation == ">" else zero
    elif bound > 0 and tail and relation != "=":
        formula = (lambda c: tail(c, bound)) if relation[0] == ">" else (lambda c: 1 - tail(c, bound))
    elif tail:
        raise ModelError("a time is continuous. Ask for a tail, such as P[W>1.5], or for P[W=0].")
    else:
        raise ModelError(
            f"in this model the queue lengths do not give the distribution of the {variable.meaning}. "
            "Ask for its mean."
        )
    return probability(name, meaning, formula)


def product(model: Measurable, c: Context, i: int, j: int) -> Number:
    """E[N_i N_j], from second moments alone, so that it holds on sorted states too."""
    one, other = model.group_of(i), model.group_of(j)

    def square(tally: Tally) -> Number:
        return c.mean(tally, np.square)

    if i == j:
        return square(length(one))
    totals = [square(group_total(group, model.groups)) for group in (one, other)]
    if one == other:
        return (totals[0] - len(one) * square(length(one))) / (len(one) * (len(one) - 1))
    return (totals[0] + totals[1] - square(distance(one, other))) / (2 * len(one) * len(other))


def _correlation(model: Measurable, name: str, i: int, j: int) -> Measure:
    if i == j:
        raise ModelError("a correlation needs two different queues, as in corr[N1,N2].")

    def covariance(c: Context, k: int, m: int) -> Number:
        return product(model, c, k, m) - c.mean(length(model.group_of(k))) * c.mean(length(model.group_of(m)))

    # Var(N_i − N_j) carries 1 − corr, which is all that is left in heavy traffic, without cancellation.
    parts = (
        Part(
            lambda c: covariance(c, i, i) + covariance(c, j, j) - 2 * covariance(c, i, j),
            2 if model.queues_drift else 0,
        ),
        Part(lambda c: covariance(c, i, i), 2),
        Part(lambda c: covariance(c, j, j), 2),
    )
    return Measure(
        name,
        f"correlation between the lengths of queues {i + 1} and {j + 1}",
        parts,
        lambda apart, one, other: (one + other - apart) / (2 * root(one * other)),
        low=-1.0,
        high=1.0,
        series_of=f"var[N{i + 1}-N{j + 1}]",
    )


def _state(model: Measurable, name: str, lengths: list[int]) -> Measure:
    if len(lengths) != model.queues:
        raise ModelError(
            f"it lists {len(lengths)} lengths for {model.queues} queues. Give one for each queue."
        )
    wanted, orderings = np.array(lengths), 1.0
    for group in model.groups:
        wanted[list(group)] = sorted(wanted[list(group)], reverse=True)
        repeats = Counter(wanted[list(group)].tolist()).values()
        orderings *= math.factorial(len(group)) / math.prod(map(math.factorial, repeats))
    tally = Tally(f"N={wanted.tolist()}", lambda n: (n == wanted).all(axis=1).astype(np.int16))
    onset = max(sum(lengths) * model.orders_per_customer("L"), max(lengths) * model.orders_per_customer("N"))
    return probability(name, "probability of these queue lengths", lambda c: c.mean(tally) / orderings, onset)


def _two_lengths(model: Measurable, name: str, i: int, j: int, found: re.Match[str]) -> Measure:
    (one, a), (other, b) = sorted([(model.group_of(i), int(found[2])), (model.group_of(j), int(found[4]))])
    if i == j or max(a, b) > _LARGEST_SIDE - 2:
        raise ModelError(f"name two different queues, with lengths up to {_LARGEST_SIDE - 2}.")
    side = min(_SIDE_STEP * (max(a, b) // (_SIDE_STEP - 1) + 1), _LARGEST_SIDE)
    tally = pair(one, other, side)
    meaning = f"probability of these lengths at queues {i + 1} and {j + 1}"
    onset = max((a + b) * model.orders_per_customer("L"), max(a, b) * model.orders_per_customer("N"))
    return probability(name, meaning, lambda c: c.mean(tally, lambda n: n == side * a + b), onset)
