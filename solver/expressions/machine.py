"""The stack machine. An undefined result is NaN, and spreads to whatever depends on it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.kernels.compiling import inner, kernel
from psa_explorer.solver.kernels.pointers import new_stack

(NUMBER, VARIABLE, NEGATE, ABS, NOT, EXP, LOG, SQRT, IF, AND, OR, ADD, SUBTRACT, MULTIPLY, DIVIDE, FLOOR, MODULO,
 POWER, MIN, MAX, EQ, NE, LT, LE, GT, GE) = range(26)  # fmt: skip

# Each step is an operation and its argument: a number, or the index of a variable.
Code = list[tuple[float, float]]


@inner
def _unary(op: int, x: float) -> float:
    if x != x or (op == LOG and x <= 0) or (op == SQRT and x < 0):
        return np.nan
    if op <= NOT:
        return -x if op == NEGATE else abs(x) if op == ABS else 1.0 * (x == 0)
    return float(np.exp(x) if op == EXP else np.log(x) if op == LOG else np.sqrt(x))


@inner
def _binary(op: int, x: float, y: float) -> float:
    if x != x:
        return x
    if op in (AND, OR):
        return y if (x != 0) == (op == AND) else x
    if y != y or (y == 0 and op in (DIVIDE, FLOOR, MODULO)) or (op == POWER and x == 0 and y < 0):
        return np.nan
    if op <= DIVIDE:
        return x + y if op == ADD else x - y if op == SUBTRACT else x * y if op == MULTIPLY else x / y
    if op <= POWER:
        return x // y if op == FLOOR else x % y if op == MODULO else x**y
    if op <= MAX:
        return min(x, y) if op == MIN else max(x, y)
    if op <= NE:
        return 1.0 * ((x == y) == (op == EQ))
    return 1.0 * (x < y if op == LT else x <= y if op == LE else x > y if op == GT else x >= y)


@inner
def evaluate(code: Floats, variables: Any) -> float:
    """The value of an expression. `code` is one of the `flat` codes of some `Expressions`."""
    stack, top = new_stack(), -1
    for step in range(0, len(code), 2):
        op, argument = int(code[step]), code[step + 1]
        if op <= VARIABLE:
            top += 1
            stack[top] = argument if op == NUMBER else variables[int(argument)]
        elif op <= SQRT:
            stack[top] = _unary(op, stack[top])
        elif op == IF:
            top -= 2
            if stack[top] == stack[top]:
                stack[top] = stack[top + 1] if stack[top] else stack[top + 2]
        else:
            top -= 1
            stack[top] = _binary(op, stack[top], stack[top + 1])
    return stack[0]


@kernel
def _evaluate_rows(code: Floats, rows: Floats, values: Floats) -> None:
    for i in range(len(rows)):
        values[i] = evaluate(code, rows[i])


class Expressions:
    """Several expressions in the same variables."""

    def __init__(self, codes: Sequence[Code]) -> None:
        self.codes = codes
        self.flat = [np.array(code, float).ravel() for code in codes]

    def at(self, index: int, rows: ArrayLike) -> Floats:
        """The values of one expression. Each row gives the values of the variables."""
        variables = np.ascontiguousarray(rows, float)
        values = np.empty(len(variables))
        _evaluate_rows(self.flat[index], variables, values)
        return values

    def all_at(self, rows: ArrayLike) -> Floats:
        """Likewise for every expression, as the rows of an array."""
        variables = np.ascontiguousarray(rows, float)
        values = np.empty((len(self.flat), len(variables)))
        for code, row in zip(self.flat, values, strict=True):
            _evaluate_rows(code, variables, row)
        return values
