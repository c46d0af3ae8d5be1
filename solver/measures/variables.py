"""The moments, tails and percentiles of one variable: a count, or a time."""

import operator
from dataclasses import replace

from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.measures.formula import (
    Count,
    Duration,
    Formula,
    Measure,
    Part,
    identity,
    probability,
    root,
)
from psa_explorer.solver.measures.percentiles import Search

HIGHEST_MOMENT = 8
# Of the special functions in the tail of a time, at thousands of servers.
_TAIL_PRECISION = 2e-12
_RELATIONS = {
    "=": (operator.eq, "is"),
    ">": (operator.gt, "exceeds"),
    ">=": (operator.ge, "is at least"),
    "<": (operator.lt, "is below"),
    "<=": (operator.le, "is at most"),
}


def moment(name: str, kind: str, power: int, variable: Duration | Count, symbol: str) -> Measure:
    """`kind` is E, sd or var."""
    if isinstance(variable, Count):
        count = variable
        variable = Duration(
            count.meaning,
            lambda c, k: count.mean(c, identity if k == 1 else lambda n: n**k),
            grows=count.grows,
        )
    of_order, order = variable.moment, power if kind == "E" else 2
    if not 1 <= order <= HIGHEST_MOMENT:
        raise ModelError(f"moments run from 1 to {HIGHEST_MOMENT}. Ask for one of those.")
    if order > variable.highest:
        if not variable.tagged:
            raise ModelError(variable.reason)
        return replace(moment(name, kind, power, variable.tagged, symbol), shown_as=f"E[{symbol}]")
    pole = order if variable.grows else 0
    variance = (Part(lambda c: of_order(c, 2) - of_order(c, 1) ** 2, pole),)
    if kind == "E":
        meaning = f"mean {variable.meaning}" if power == 1 else f"moment {power} of the {variable.meaning}"
        found = Measure(name, meaning, (Part(lambda c: of_order(c, power), pole),), is_mean=power == 1)
    elif kind == "var":
        found = Measure(name, f"variance of the {variable.meaning}", variance)
    else:
        found = Measure(
            name, f"standard deviation of the {variable.meaning}", variance, root, series_of=f"var[{symbol}]"
        )
    if variable.tagged and order > 1:
        return replace(found, of_customer=moment(name, kind, power, variable.tagged, symbol))
    return found


def event(name: str, variable: Duration | Count, relation: str, bound: float, symbol: str) -> Measure:
    meaning = f"probability that the {variable.meaning} {_RELATIONS[relation][1]} {bound:g}"
    if isinstance(variable, Count):
        return _count_event(name, meaning, variable, relation, bound)
    zero, tail, within = variable.zero, variable.tail, variable.within
    formula: Formula
    if bound == 0 and tail and relation == ">":
        formula = lambda c: tail(c, 0.0)  # noqa: E731
    elif bound == 0 and zero and relation in ("=", "<=", ">"):
        formula = (lambda c: 1 - zero(c)) if relation == ">" else zero
    elif bound > 0 and tail and relation != "=":
        beyond = Part(lambda c: tail(c, bound), precision=_TAIL_PRECISION)
        if relation[0] == ">":
            return Measure(name, meaning, (beyond,), high=1.0)
        direct = Part(lambda c: within(c, bound), precision=_TAIL_PRECISION) if within else None
        return _complement(name, meaning, beyond, direct)
    elif tail:
        raise ModelError(f"a time is continuous. Ask for a tail, such as P[{symbol}>1.5].")
    elif variable.tagged:
        return replace(event(name, variable.tagged, relation, bound, symbol), shown_as=f"E[{symbol}]")
    else:
        raise ModelError(
            f"for this model only moments of the {variable.meaning} are worked out, and no tail. Ask for its mean."
        )
    return probability(name, meaning, formula)


def _complement(name: str, meaning: str, tail: Part, direct: Part | None) -> Measure:
    """One minus a tail, whose leading zeros the epsilon algorithm can skip. A tiny value needs the `direct` sum."""
    alternative = Measure(f"{name}, summed directly", meaning, (direct,), high=1.0) if direct else None
    return Measure(
        name, meaning, (tail,), lambda p: 1 - p, high=1.0, series_of=f"1 - {name}", alternative=alternative
    )


def _count_event(name: str, meaning: str, count: Count, relation: str, bound: float) -> Measure:
    test, marks = _RELATIONS[relation][0], (int(bound),) if relation == "=" else ()
    chance = Part(lambda c: count.mean(c, lambda n: test(n, bound)), marks=marks)
    if relation[0] != "<":
        return Measure(name, meaning, (chance,), high=1.0)
    return _complement(name, meaning, Part(lambda c: count.mean(c, lambda n: ~test(n, bound))), chance)


def percentile(name: str, percent: float, variable: Duration | Count, symbol: str) -> Measure:
    if not 0 < percent < 100:
        raise ModelError("a percentile lies between 0 and 100. Write one such as p95 or p99.9.")
    if isinstance(variable, Duration) and not variable.tail and variable.tagged:
        variable = variable.tagged

    def tail(bound: float) -> Measure:
        return event(f"P[{symbol}>{bound!r}]", variable, ">", bound, symbol)

    # Its name is not that of the mean, which may come from the queue lengths where this does not.
    mean = moment(f"the mean of {name}", "E", 1, variable, symbol)
    search = Search((100 - percent) / 100, mean, tail, isinstance(variable, Count))
    meaning = f"{variable.meaning} that is not exceeded with chance {percent:g}%"
    return Measure(name, meaning, (), percentile=search, shown_as=f"E[{symbol}]")
