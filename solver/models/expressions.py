"""Rates typed as expressions of the state.

The text is parsed, checked against a short list of forms, and translated for a small stack machine. It is never run
as Python. An undefined result is NaN, and spreads to whatever depends on it.
"""

import ast
import re
import warnings
from collections.abc import Mapping

import numpy as np
from numba import njit

from psa_explorer.solver.base.fields import bad, shown, suggestion
from psa_explorer.solver.engine.rule import Pointer, scratch

LONGEST, DEEPEST, LARGEST = 2000, 40, 1e15

(_NUMBER, _LENGTH, _NEGATE, _ABS, _NOT, _IF, _AND, _OR, _ADD, _SUBTRACT, _MULTIPLY, _DIVIDE, _FLOOR, _MODULO,
 _POWER, _MIN, _MAX, _EQ, _NE, _LT, _LE, _GT, _GE) = range(23)  # fmt: skip
_OPERATORS: dict[type, int] = {
    ast.USub: _NEGATE, ast.Not: _NOT, ast.And: _AND, ast.Or: _OR, ast.Add: _ADD, ast.Sub: _SUBTRACT,
    ast.Mult: _MULTIPLY, ast.Div: _DIVIDE, ast.FloorDiv: _FLOOR, ast.Mod: _MODULO, ast.Pow: _POWER,
    ast.Eq: _EQ, ast.NotEq: _NE, ast.Lt: _LT, ast.LtE: _LE, ast.Gt: _GT, ast.GtE: _GE,
}  # fmt: skip
FUNCTIONS = {"min": _MIN, "max": _MAX, "abs": _ABS}
_ALLOWED = (
    "Use numbers, n1, n2, …, parameters, + - * / // % **, comparisons, and, or, not, `a if test else b`, "
    "min, max and abs."
)

Code = list[tuple[float, float]]


@njit(cache=True, error_model="numpy")
def _binary(op: int, x: float, y: float) -> float:
    if x != x:
        return x
    if op in (_AND, _OR):
        return y if (x != 0) == (op == _AND) else x
    if y != y or (y == 0 and op in (_DIVIDE, _FLOOR, _MODULO)) or (op == _POWER and x == 0 and y < 0):
        return np.nan
    if op <= _DIVIDE:
        return x + y if op == _ADD else x - y if op == _SUBTRACT else x * y if op == _MULTIPLY else x / y
    if op <= _POWER:
        return x // y if op == _FLOOR else x % y if op == _MODULO else x**y
    if op <= _MAX:
        return min(x, y) if op == _MIN else max(x, y)
    if op <= _NE:
        return 1.0 * ((x == y) == (op == _EQ))
    return 1.0 * (x < y if op == _LT else x <= y if op == _LE else x > y if op == _GT else x >= y)


@njit(cache=True, error_model="numpy")
def evaluate(first: Pointer, code: Pointer, index: int, n: Pointer) -> float:
    """Expression `index` of a `ragged` table of code, at the queue lengths n."""
    stack, top = scratch(), -1
    for step in range(int(first[index]), int(first[index + 1])):
        op, argument = int(code[2 * step]), code[2 * step + 1]
        if op <= _LENGTH:
            top += 1
            stack[top] = argument if op == _NUMBER else n[int(argument)]
        elif op <= _NOT:
            x = stack[top]
            stack[top] = -x if op == _NEGATE else abs(x) if op == _ABS or x != x else 1.0 * (x == 0)
        elif op == _IF:
            top -= 2
            if stack[top] == stack[top]:
                stack[top] = stack[top + 1] if stack[top] else stack[top + 2]
        else:
            top -= 1
            stack[top] = _binary(op, stack[top], stack[top + 1])
    return stack[0]


class _Translator:
    def __init__(self, where: str, queues: int, parameters: Mapping[str, float]) -> None:
        self.where = where
        self.names = {f"n{j + 1}": (_LENGTH, float(j)) for j in range(queues)}
        self.names |= {name: (_NUMBER, value) for name, value in parameters.items()}

    def code(self, node: ast.expr, depth: int) -> Code:
        if depth > DEEPEST:
            raise bad(self.where, f"it is nested more than {DEEPEST} deep. Simplify it.")
        code = self._form(node, depth + 1)
        if len(code) > 2 * LONGEST:  # a chain of comparisons repeats its middle terms
            raise bad(self.where, "it has too many steps. Simplify it.")
        return code

    def _fold(self, op: int, operands: list[Code]) -> Code:
        return operands[0] + [step for operand in operands[1:] for step in [*operand, (op, 0)]]

    def _form(self, node: ast.expr, depth: int) -> Code:
        match node:
            case ast.Constant(value=int() | float() as value):
                if not abs(value) <= LARGEST:
                    raise bad(self.where, f"it holds a number above {LARGEST:g}. Use smaller numbers.")
                return [(_NUMBER, float(value))]
            case ast.Name(id="true" | "false" as word):
                return [(_NUMBER, float(word == "true"))]
            case ast.Name(id=name):
                if name not in self.names:
                    cure = f"{suggestion(name, self.names)} A parameter needs a value under [parameters]."
                    raise bad(self.where, f"the name {name[:40]} is unknown. {cure}")
                return [self.names[name]]
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self.code(operand, depth)
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return [*self.code(operand, depth), (_OPERATORS[type(op)], 0)]
            case ast.BinOp(op=ast.BitXor()):
                raise bad(self.where, "^ is not a power here. Write ** instead.")
            case ast.BinOp(op=sign) if type(sign) in _OPERATORS:
                # A long sum leans left. Walk down it, so that its length does not count as depth.
                code: Code = []
                while isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
                    code, node = (
                        [*self.code(node.right, depth), (_OPERATORS[type(node.op)], 0), *code],
                        node.left,
                    )
                return self.code(node, depth) + code
            case ast.BoolOp(op=word_op, values=values):
                return self._fold(_OPERATORS[type(word_op)], [self.code(value, depth) for value in values])
            case ast.Compare(left=left, ops=ops, comparators=rest) if all(type(o) in _OPERATORS for o in ops):
                sides = [self.code(side, depth) for side in [left, *rest]]
                return self._fold(
                    _AND, [[*sides[i], *sides[i + 1], (_OPERATORS[type(o)], 0)] for i, o in enumerate(ops)]
                )
            case ast.IfExp(test=test, body=body, orelse=other):
                return [*self.code(test, depth), *self.code(body, depth), *self.code(other, depth), (_IF, 0)]
            case ast.Call(func=ast.Name(id="abs"), args=[operand], keywords=[]):
                return [*self.code(operand, depth), (_ABS, 0)]
            case ast.Call(func=ast.Name(id="min" | "max" as name), args=[_, _, *_] as args, keywords=[]):
                return self._fold(FUNCTIONS[name], [self.code(argument, depth) for argument in args])
            case ast.Tuple():
                raise bad(self.where, "a comma stands outside min or max. Write decimals with a point.")
        raise bad(self.where, f"it uses a form that is not allowed. {_ALLOWED}")


def thresholds(code: Code) -> set[int]:
    """The whole numbers that an expression might test a length against: all of its numbers, if it tests at all."""
    if not any(op in (_ABS, _NOT, _IF, _AND, _OR, _FLOOR, _MODULO) or op >= _MIN for op, _ in code):
        return set()
    return {int(abs(number)) for op, number in code if op == _NUMBER}


def translate(where: str, text: str, queues: int, parameters: Mapping[str, float]) -> Code:
    """Names are read without regard to case; `parameters` has them in lower case."""
    if len(text) > LONGEST:
        raise bad(where, f"it has {len(text):,} characters, over the limit of {LONGEST:,}. Shorten it.")
    source = " ".join(text.lower().translate({0x2212: "-", 0xD7: "*", 0x2264: "<=", 0x2265: ">="}).split())
    if "#" in source:
        raise bad(where, f"it holds a #. {_ALLOWED}")
    # The customary name of an arrival rate is a keyword in Python.
    names = {re.sub(r"^lambda$", "lambda·", name): value for name, value in parameters.items()}
    source = re.sub(r"\blambda\b", "lambda·", source) if "lambda" in parameters else source
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(source, mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise bad(where, f"{shown(text)} is not a complete expression. {_ALLOWED}") from None
    return _Translator(where, queues, names).code(tree.body, 0)
