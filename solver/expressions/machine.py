"""The stack machine. An undefined result is NaN, and spreads to whatever depends on it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import ArrayLike

from psa_explorer.solver.base.arrays import Floats
from psa_explorer.solver.kernels.compiling import inner, kernel

(NUMBER, VARIABLE, NEGATE, ABS, NOT, EXP, LOG, SQRT, IF, AND, OR, ADD, SUBTRACT, MULTIPLY, DIVIDE, FLOOR, MODULO,
 POWER, MIN, MAX, EQ, NE, LT, LE, GT, GE) = range(26)  # fmt: skip

# Each step is an operation and its argument: a number, or the index of a variable.
Code = list[tuple[float, float]]


@intrinsic
def _new_stack(context: Any) -> Any:
    """Room for 256 floats on the caller's stack."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return cgutils.alloca_once(builder, ir.DoubleType(), size=256)

    return types.CPointer(types.float64)(), generate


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
def evaluate(first: Any, code: Any, index: int, variables: Any) -> float:
    """Expression `index` of the `tables` of some `Expressions`. All three may be arrays or pointers."""
    stack, top = _new_stack(), -1
    for step in range(int(first[index]), int(first[index + 1])):
        op, argument = int(code[2 * step]), code[2 * step + 1]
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
def _evaluate_rows(first: Floats, code: Floats, low: int, rows: Floats, values: Floats) -> None:
    for index in range(len(values)):
        for i in range(len(rows)):
            values[index, i] = evaluate(first, code, low + index, rows[i])


class Expressions:
    """Several expressions in the same variables."""

    def __init__(self, codes: Sequence[Code]) -> None:
        self.codes = codes
        first = np.cumsum([0] + [len(code) for code in codes], dtype=float)
        self.tables = first, np.array([step for code in codes for step in code], float).ravel()

    def at(self, index: int, rows: ArrayLike) -> Floats:
        """One of them, for each row of values of the variables."""
        return np.asarray(self._values(index, 1, rows)[0])

    def all_at(self, rows: ArrayLike) -> Floats:
        return self._values(0, len(self.codes), rows)

    def _values(self, first: int, count: int, rows: ArrayLike) -> Floats:
        variables = np.ascontiguousarray(rows, float)
        values = np.empty((count, len(variables)))
        _evaluate_rows(*self.tables, first, variables, values)
        return values
