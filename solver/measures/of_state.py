"""Measures of any expression of the state: E[max(N1,N2)], P[orbit > 5 and busy < 3]."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.expressions.machine import Expressions
from psa_explorer.solver.expressions.thresholds import (
    FURTHEST_THRESHOLD,
    along_lines,
    is_polynomial,
    marks_in,
)
from psa_explorer.solver.expressions.translation import translate
from psa_explorer.solver.measures import variables
from psa_explorer.solver.measures.formula import Context, Count, Measure, Number, Part, Weight, root
from psa_explorer.solver.measures.tallies import Tally
from psa_explorer.solver.measures.thresholds import last_threshold, probed_counts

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
        self.marks = tuple(sorted(marks_in([self._code])))
        self._arrangements = _arrangements(list(counts.values()))
        # Set if the expression is just one variable.
        self.variable = next(iter(counts.values())) if len(self._code) == 1 else None

    def _sizes(self, rows: Floats) -> Floats:
        return 1 + abs(self._expression.all_at(rows))

    def _values(self, states: Ints) -> Floats:
        """The expression's values, with a row for each arrangement of the interchangeable queues."""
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

    def _tally(self, label: str, values: Weight) -> Tally:
        whole_state = any(count.tally.whole_state for count in self._counts.values())
        return Tally(f"{label}[{self.text}]", values, whole_state=whole_state, thresholds=self._thresholds)

    def mean(self, c: Context, label: str, weight: Weight) -> Number:
        [first, *others] = self._counts.values()
        if not others:
            # The variable's own tally will do, unless a value that may never occur has no weight.
            lengths = np.arange(min(first.most, FURTHEST_THRESHOLD) + 1)
            if np.isfinite(self._expression.at(0, lengths[:, None])).all():
                return first.mean(
                    c, lambda n: weight(self._expression.at(0, np.minimum(n, first.most)[:, None]))
                )
        tally = self._tally(label, lambda states: weight(self._values(states)).sum(axis=0))
        size = float(abs(weight(np.array(self._examined[1])))) * len(self._arrangements)
        return c.mean(replace(tally, mean_only=True, size=size)) / len(self._arrangements)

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

        tally = replace(self._tally("count", whole_values), columns=len(self._arrangements))
        return Count(tally, f"value of {self.text}")

    @np.errstate(all="ignore")
    def degree(self) -> float:
        """The power of the queue lengths at which it grows."""
        states = along_lines(_FAR, self._most, self.marks)
        near, far = self._sizes(states.reshape(-1, len(self._most))).reshape(-1, 2).T
        powers = np.where(far == np.inf, np.inf, np.log(far / near) / np.log(_FAR[1] / _FAR[0]))
        return float(np.ceil(np.nanmax(powers, initial=0) - 0.01))

    @cached_property
    @np.errstate(all="ignore")
    def _examined(self) -> tuple[Floats, float]:
        """For each count, where the expression last changes its form along some line; and its size up to there."""
        steps = probed_counts(self.marks)
        lines = along_lines(steps, self._most, self.marks)
        values = self._expression.at(0, lines.reshape(-1, len(self._most))).reshape(len(lines), -1)
        if is_polynomial(self._code):
            return np.zeros(len(self._most)), float(abs(values[:, :2]).max())
        if np.nanmin(values) == np.nanmax(values):  # constant on every line, which proves nothing
            return self._most, max(abs(np.nanmax(values)), 1.0)
        last = np.array([last_threshold(steps, line) for line in values])
        moving = lines[:, -1] != lines[:, 0]
        size = np.nanmax(abs(values), where=steps <= last.max() + 1, initial=0)
        return np.minimum(np.where(moving, last[:, None], 0).max(axis=0), self._most), float(size)

    @cached_property
    def _thresholds(self) -> tuple[tuple[Tally, float], ...]:
        """The thresholds, as values of the tallies. For a number waiting, that adds the number of servers."""
        far = np.array([float(_FAR[-1])])
        return tuple(
            (count.tally, last + float((far - count.of(far))[0]) if last else 0.0)
            for count, last in zip(self._counts.values(), self._examined[0].tolist(), strict=True)
        )


def _arrangements(counts: list[Count]) -> list[list[int]]:
    """The places that the named queues can have in a state.

    Interchangeable queues are stored sorted, so there are several arrangements. Each gives a column for every name.
    """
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
    if kind == "P":
        part = Part(lambda c: function.mean(c, "P", lambda values: 1.0 * (values != 0)), marks=function.marks)
        return Measure(name, f"probability that {text}", (part,), high=1.0)
    power = 1 if kind == "E" else 2
    if power * (degree := function.degree()) > variables.HIGHEST_MOMENT:
        raise ModelError(
            f"it grows faster than power {variables.HIGHEST_MOMENT} of the queue lengths, so its mean may be "
            "infinite. Bound it with min(…)."
        )
    pole = power * int(degree)

    def mean(c: Context) -> Number:
        return function.mean(c, "E", lambda values: values)

    part = Part(mean, pole, function.marks, precision=1e-15)
    found = Measure(name, f"mean of {text}", (part,))
    if kind == "E":
        return replace(found, low=-math.inf, is_mean=degree == 1)
    variance = (replace(part, formula=lambda c: function.mean(c, "square", np.square) - mean(c) ** 2),)
    if kind == "var":
        return replace(found, meaning=f"variance of {text}", parts=variance)
    meaning = f"standard deviation of {text}"
    return replace(found, meaning=meaning, parts=variance, combine=root, series_of=f"var[{text}]")
