"""Where a function of the queue lengths last does something new.

A series cannot know of a threshold that lies beyond its states, however well it seems to converge.
"""

import bisect
import itertools
import math
from collections.abc import Callable, Collection, Iterable, Iterator

import numpy as np

from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.expressions import machine as m
from psa_explorer.solver.expressions.machine import Code

_MOST_LINES, FURTHEST_THRESHOLD = 160, 3000
_SPACED_STEPS = np.geomspace(400, 1e9, 400).astype(int)
_STEPS = np.union1d(np.arange(1, 400), _SPACED_STEPS)
# The most changes of sign that are located for one comparison. One such as n % 2 == 0 has no end of them.
_MOST_ROOTS = 4


def marks_in(codes: Iterable[Code]) -> set[int]:
    """The lengths at which a rate may jump.

    These are the numbers in any expression that holds a test, and the far lengths at which a comparison turns.

    >>> from psa_explorer.solver.expressions.translation import translate
    >>> sorted(marks_in([translate("", "n == 70 * 70", ["n"], {})]))
    [70, 4900]
    """
    tests = (m.ABS, m.NOT, m.IF, m.AND, m.OR, m.FLOOR, m.MODULO)
    testing = [code for code in codes if any(op in tests or op >= m.MIN for op, _ in code)]
    numbers = {int(abs(number)) for code in testing for op, number in code if op == m.NUMBER}
    return numbers | {n for code in testing for gap in _gaps(code) for n in _far_roots(gap)}


def _gaps(code: Code) -> Iterator[Code]:
    """For each comparison, difference, min and max: the code of its left side minus its right side."""
    starts: list[int] = []  # for each value on the machine's stack, the step at which its code starts
    for step, (op, _) in enumerate(code):
        if op <= m.VARIABLE:  # a number or a variable adds a value
            starts.append(step)
        elif op > m.SQRT:  # two values merge into one, or three for IF
            del starts[-2 if op == m.IF else -1 :]
        if op == m.SUBTRACT or op >= m.MIN:
            yield [*code[starts[-1] : step], (m.SUBTRACT, 0)]


def _far_roots(gap: Code) -> Iterator[int]:
    """The lengths beyond the closely spaced steps at which this changes its sign, as one variable grows."""
    expression, used = m.Expressions([gap]), {int(index) for op, index in gap if op == m.VARIABLE}

    def signs(variable: int, lengths: Ints | int) -> Floats:
        return np.sign(expression.at(0, np.outer(lengths, np.arange(max(used) + 1) == variable)))

    for variable in used:
        at_steps = signs(variable, _SPACED_STEPS)
        for i in np.flatnonzero((at_steps[:-1] != 0) & (abs(np.diff(at_steps)) > 0))[:_MOST_ROOTS]:
            between = range(_SPACED_STEPS[i], _SPACED_STEPS[i + 1] + 1)
            yield between[bisect.bisect(between, False, key=lambda n: signs(variable, n)[0] != at_steps[i])]


def is_polynomial(code: Code) -> bool:
    return all(op in (m.NUMBER, m.VARIABLE, m.NEGATE, m.ADD, m.SUBTRACT, m.MULTIPLY) for op, _ in code)


def along_lines(steps: Ints | Floats, capacities: Floats, marks: Collection[int]) -> Floats:
    """States at these distances along the diagonal and along lines beside the axes: by line, step and queue."""
    s = len(capacities)
    axes = np.eye(s, dtype=int)[np.argsort(-capacities, kind="stable")[:8]]
    lines = [(np.ones(s, int), shift) for shift in [0, *axes]]
    # Hold the other queues at the numbers that the expressions test for, and just past them.
    near = sorted({0, 1} | {n + k for n in marks if n <= FURTHEST_THRESHOLD for k in (0, 1)})
    room = _MOST_LINES // len(axes)
    if len(near) ** (s - 1) <= room:
        held = np.array(list(itertools.product(near, repeat=s - 1)), int)
    else:
        drawn = np.random.default_rng(0).choice(near, (room, s - 1))
        held = np.vstack([np.repeat(near[: room // 2], s - 1).reshape(-1, s - 1), drawn])[:room]
    lines += [(way, np.insert(others, way.argmax(), 0)) for way in axes for others in held]
    return np.minimum([steps[:, None] * way + shift for way, shift in lines], capacities)


def last_change(functions: Callable[[Floats], Floats], capacities: Floats, marks: Collection[int]) -> float:
    """The last length at which some function changes its form, along the lines of `along_lines`.

    `functions` takes states, and gives a row of positive values for each function. A change of form is a place where
    the function bends more than it did just before, on logarithmic scales. 1/(1 + n) has no such place.
    """
    steps = np.union1d(_STEPS, [n + k for n in marks for k in (-1, 0, 1) if 1 < n < _STEPS[-9]]).astype(int)
    states, along, last = along_lines(steps, capacities, marks), np.log(steps), 0
    for values in functions(states.reshape(-1, len(capacities))):
        values = np.nan_to_num(values, nan=0.0).reshape(len(states), -1)
        slopes = np.diff(np.log(np.clip(values, 1e-30, 1e30))) / np.diff(along)
        bends = abs(np.diff(slopes)) / (along[2:] - along[:-2])
        new = np.flatnonzero((bends[:, 1:] > 1.02 * bends[:, :-1] + 1e-7).any(axis=0))
        last = max(last, steps[new[-1] + 3] if len(new) else 0)
    return math.inf if last > FURTHEST_THRESHOLD else int(last)
