"""Where a function of the queue lengths last does something new.

A series cannot know of a threshold that lies beyond its states, however well it seems to converge.
"""

import itertools
import math
from collections.abc import Callable, Collection, Iterable

import numpy as np

from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.expressions import machine as m
from psa_explorer.solver.expressions.machine import Code

_MOST_LINES, FURTHEST_THRESHOLD = 160, 3000
_STEPS = np.unique(np.concatenate([np.arange(1, 400), np.geomspace(400, 1e9, 400).astype(int)]))


def marks_in(codes: Iterable[Code]) -> set[int]:
    """The lengths at which a rate may jump: every number in an expression that holds a test, such as `n > 5`."""
    tests = (m.ABS, m.NOT, m.IF, m.AND, m.OR, m.FLOOR, m.MODULO)
    return {
        int(abs(number))
        for code in codes
        if any(op in tests or op >= m.MIN for op, _ in code)
        for op, number in code
        if op == m.NUMBER
    }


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
