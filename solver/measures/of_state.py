"""Measures of any expression of the state: E[max(N1,N2)], P[orbit > 5 and busy < 3]."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.expressions.machine import Expressions
from psa_explorer.solver.expressions.thresholds import (
    FURTHEST_THRESHOLD,
    along_lines,
    is_polynomial,
    last_change,
    marks_in,
)
from psa_explorer.solver.expressions.translation import translate
from psa_explorer.solver.measures import variables
from psa_explorer.solver.measures.formula import Context, Count, Measure, Number, Part, Weight, root
from psa_explorer.solver.measures.tallies import Tally

_MOST_ARRANGEMENTS = 5040
_LARGEST_COUNT = 32_000  # a tally's bins are numbered in 16 bits
# Two lengths between which the growth of an expression is measured.
_FAR = np.array([10**4, 10**6])


class StateFunction:
    def __init__(
        self, text: str, counts: Mapping[str, Count], parameters: Mapping[str, float], queues: int
    ) -> None:
        self.text, self._counts, self._queues = text, counts, queues
        self._code = translate("its expression", text.replace("^", "**"), list(counts), parameters)
        self._expression = Expressions([self._code])
        self._most = np.array([count.most for count in counts.values()], float)
        self._marks = marks_in([self._code])
        self._arrangements = _arrangements(list(counts.values()))
        # If it is nothing but one variable: that.
        self.variable = next(iter(counts.values())) if len(self._code) == 1 else None

    def _sizes(self, rows: Floats) -> Floats:
        return 1 + abs(self._expression.all_at(rows))

    def _values(self, states: Ints) -> Floats:
        """A row for each arrangement of like queues."""
        read = [count.of(count.tally.read(states, self._queues)) for count in self._counts.values()]
        found = np.empty((len(self._arrangements), len(states)))
        for row, columns in zip(found, self._arrangements, strict=True):
            rows = np.column_stack([each[:, column] for each, column in zip(read, columns, strict=True)])
            row[:] = self._expression.at(0, rows)
            if not np.isfinite(row).all():
                raise self._fault(rows[np.argmin(np.isfinite(row))], "is undefined", "Treat that state apart")
        return found

    def _fault(self, values: Floats, problem: str, cure: str) -> ModelError:
        where = ", ".join(f"{name} = {value:g}" for name, value in zip(self._counts, values, strict=True))
        return ModelError(f"measure: {self.text} {problem} at {where}. {cure}, with if and else.", "measure")

    def _tally(self, label: str, values: Weight, **kind: int) -> Tally:
        whole_state = any(count.tally.whole_state for count in self._counts.values())
        return Tally(f"{label}[{self.text}]", values, whole_state=whole_state, **kind)  # type: ignore[arg-type]

    def mean(self, c: Context, label: str, weight: Weight) -> Number:
        [first, *others] = self._counts.values()
        if not others:
            # The variable's own tally will do, unless a value that may never occur has no weight.
            lengths = np.arange(min(first.most, FURTHEST_THRESHOLD) + 1)
            if np.isfinite(self._expression.at(0, lengths[:, None])).all():
                return first.mean(c, lambda n: weight(self._expression.at(0, n[:, None])))
        tally = self._tally(label, lambda states: weight(self._values(states)).sum(axis=0), mean_only=True)
        return c.mean(tally) / len(self._arrangements)

    def as_count(self) -> Count:
        def whole_values(states: Ints) -> Ints:
            values = self._values(states).T
            if not ((values == values.round()) & (values >= 0) & (values <= _LARGEST_COUNT)).all():
                raise ModelError(
                    f"measure: a percentile needs whole numbers from 0 to {_LARGEST_COUNT:,}, and {self.text} takes "
                    f"others. Ask for a tail, such as P[{self.text} > 2].",
                    "measure",
                )
            return values.astype(np.int16)

        tally = self._tally("count", whole_values, columns=len(self._arrangements))
        return Count(tally, f"value of {self.text}", orders=2 * self._orders + self.horizon()[0])

    @property
    def _orders(self) -> int:
        return sum(count.orders for count in self._counts.values())

    @np.errstate(all="ignore")
    def degree(self) -> float:
        """The power of the queue lengths at which it grows."""
        states = along_lines(_FAR, self._most, self._marks)
        near, far = self._sizes(states.reshape(-1, len(self._most))).reshape(-1, 2).T
        powers = np.where(far == np.inf, np.inf, np.log(far / near) / np.log(_FAR[1] / _FAR[0]))
        return float(np.ceil(np.nanmax(powers, initial=0) - 0.01))

    @np.errstate(all="ignore")
    def horizon(self) -> tuple[int, float]:
        """The terms before which a series may have missed one of its thresholds, and its size up to those."""
        if is_polynomial(self._code):
            return 0, 0.0
        last = min(last_change(self._sizes, self._most, self._marks), FURTHEST_THRESHOLD)
        states = along_lines(np.arange(int(last) + 2), self._most, self._marks).reshape(-1, len(self._most))
        return int(2 * last * self._orders), float(np.nanmax(self._sizes(states), initial=1) - 1)


def _arrangements(counts: list[Count]) -> list[list[int]]:
    """Like queues are stored sorted, so the named ones can stand at any places: for each way, a column for each."""
    named: dict[str, list[int]] = {}
    for count in counts:
        if count.column not in (own := named.setdefault(count.tally.name, [])):
            own.append(count.column)
    widths = {count.tally.name: count.tally.columns for count in counts}
    if math.prod(math.perm(widths[name], len(own)) for name, own in named.items()) > _MOST_ARRANGEMENTS:
        raise ModelError("it names too many queues that are alike. Name fewer, or use L and D.")
    ways = itertools.product(
        *(itertools.permutations(range(widths[name]), len(own)) for name, own in named.items())
    )
    places = [(list(named).index(c.tally.name), named[c.tally.name].index(c.column)) for c in counts]
    return [[way[group][place] for group, place in places] for way in ways]


def state_measure(name: str, kind: str, function: StateFunction) -> Measure:
    """`kind` is E, sd, var, P, or a percentile such as p95."""
    text = function.text
    if kind[0] == "p":
        return variables.percentile(name, float(kind[1:]), function.variable or function.as_count(), text)
    if function.variable and kind != "P":
        return variables.moment(name, kind, 1, function.variable, text)
    onset, size = function.horizon()
    if kind == "P":
        part = Part(lambda c: function.mean(c, "P", lambda values: 1.0 * (values != 0)))
        return Measure(name, f"probability that {text}", (part,), high=1.0, onset=onset)
    power = 1 if kind == "E" else 2
    if power * (degree := function.degree()) > variables.HIGHEST_MOMENT:
        raise ModelError(
            f"it grows faster than power {variables.HIGHEST_MOMENT} of the queue lengths, so its mean may be "
            "infinite. Bound it with min(…)."
        )
    pole = power * int(degree)

    def mean(c: Context) -> Number:
        return function.mean(c, "E", lambda values: values)

    found = Measure(
        name, f"mean of {text}", (Part(mean, pole),), onset=onset, scale=size**power, precision=1e-15
    )
    if kind == "E":
        return replace(found, low=-math.inf, is_mean=degree == 1)
    variance = (Part(lambda c: function.mean(c, "square", np.square) - mean(c) ** 2, pole),)
    if kind == "var":
        return replace(found, meaning=f"variance of {text}", parts=variance)
    meaning = f"standard deviation of {text}"
    return replace(found, meaning=meaning, parts=variance, combine=root, series_of=f"var[{text}]")
