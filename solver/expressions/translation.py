"""From an expression's text to code for the stack machine, through a short list of allowed forms."""

import ast
import re
import unicodedata
import warnings
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from psa_explorer.solver.base import fields
from psa_explorer.solver.base.fields import bad, shown, suggestion
from psa_explorer.solver.expressions import machine as m
from psa_explorer.solver.expressions.machine import Code

LONGEST, DEEPEST, LARGEST = 2000, 40, 1e15

_OPERATORS: dict[type, int] = {
    ast.USub: m.NEGATE, ast.Not: m.NOT, ast.And: m.AND, ast.Or: m.OR, ast.Add: m.ADD, ast.Sub: m.SUBTRACT,
    ast.Mult: m.MULTIPLY, ast.Div: m.DIVIDE, ast.FloorDiv: m.FLOOR, ast.Mod: m.MODULO, ast.Pow: m.POWER,
    ast.Eq: m.EQ, ast.NotEq: m.NE, ast.Lt: m.LT, ast.LtE: m.LE, ast.Gt: m.GT, ast.GtE: m.GE,
}  # fmt: skip
_OF_ONE = {"abs": m.ABS, "exp": m.EXP, "log": m.LOG, "sqrt": m.SQRT}
_OF_SEVERAL = {"min": m.MIN, "max": m.MAX}
_GRAMMAR = ("and", "or", "not", "if", "else", "true", "false")
_ALLOWED = (
    "Use numbers, names, + - * / // % **, comparisons, and, or, not, `a if test else b`, min, max, abs, exp, log "
    "and sqrt."
)
# A word that is no function's name, and no part of a number.
_WORD = re.compile(r"(?<![\w.])[^\W\d]\w*+(?!\s*\()")


def _folded(word: str) -> str:
    return unicodedata.normalize("NFKC", word).lower()


def match_name(word: str, names: Collection[str]) -> str | None:
    """The name that a word stands for. Letter case counts only between names that differ in nothing else."""
    alike = [name for name in names if _folded(name) == _folded(word)]
    return word if word in alike else alike[0] if len(alike) == 1 else None


def words_in(text: str) -> list[str]:
    """The words of an expression that must be names of variables or parameters, each once."""
    return [word for word in dict.fromkeys(_WORD.findall(text)) if word.lower() not in _GRAMMAR]


def check_name(where: str, name: str) -> str:
    # A function is recognised by its brackets, so exp, log and sqrt can also be names.
    if not name.isidentifier() or name.lower() in (*_GRAMMAR, "min", "max", "abs"):
        raise bad(where, "this cannot be a name. Use a plain word, such as mu or rate2.")
    return name


def named_numbers(key: str, given: Any) -> dict[str, float]:
    """A table such as [parameters]."""
    if not isinstance(given, Mapping):
        raise bad(key, f"{shown(given)} is not a table. Write lines such as mu = 2 under [{key}].")
    entries = [(f"{key}, {str(name)[:40]}", str(name), value) for name, value in given.items()]
    return {check_name(place, name): fields.real(place, value) for place, name, value in entries}


class _Translator:
    def __init__(self, where: str, steps: Mapping[str, tuple[float, float]], known: Collection[str]) -> None:
        self.where, self.names, self.known = where, steps, known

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
                return [(m.NUMBER, float(value))]
            case ast.Name(id="true" | "false" as word):
                return [(m.NUMBER, float(word == "true"))]
            case ast.Name(id=name):
                if name not in self.names:
                    cure = f"{suggestion(name, self.known)} A parameter needs a value under [parameters]."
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
                    code = [*self.code(node.right, depth), (_OPERATORS[type(node.op)], 0), *code]
                    node = node.left
                return self.code(node, depth) + code
            case ast.BoolOp(op=word_op, values=values):
                return self._fold(_OPERATORS[type(word_op)], [self.code(value, depth) for value in values])
            case ast.Compare(left=left, ops=ops, comparators=rest) if all(type(o) in _OPERATORS for o in ops):
                sides = [self.code(side, depth) for side in [left, *rest]]
                return self._fold(
                    m.AND, [[*sides[i], *sides[i + 1], (_OPERATORS[type(o)], 0)] for i, o in enumerate(ops)]
                )
            case ast.IfExp(test=test, body=body, orelse=other):
                return [*self.code(test, depth), *self.code(body, depth), *self.code(other, depth), (m.IF, 0)]
            case ast.Call(func=ast.Name(id=name), args=[operand], keywords=[]) if name in _OF_ONE:
                return [*self.code(operand, depth), (_OF_ONE[name], 0)]
            case ast.Call(func=ast.Name(id=name), args=[_, _, *_] as args, keywords=[]) if (
                name in _OF_SEVERAL
            ):
                return self._fold(_OF_SEVERAL[name], [self.code(argument, depth) for argument in args])
            case ast.Tuple():
                raise bad(self.where, "a comma stands outside min or max. Write decimals with a point.")
        raise bad(self.where, f"it uses a form that is not allowed. {_ALLOWED}")


def translate(where: str, value: Any, variables: Sequence[str], parameters: Mapping[str, float]) -> Code:
    """`value` is a text, or a plain number. The variables are numbered in the order given."""
    if not isinstance(value, str):
        return [(m.NUMBER, float(value) if isinstance(value, bool) else fields.real(where, value))]
    if len(value) > LONGEST:
        raise bad(where, f"it has {len(value):,} characters, over the limit of {LONGEST:,}. Shorten it.")
    source = " ".join(value.translate({0x2212: "-", 0xD7: "*", 0x2264: "<=", 0x2265: ">="}).split())
    if "#" in source:
        raise bad(where, f"it holds a #. {_ALLOWED}")
    known: dict[str, tuple[float, float]] = {name: (m.VARIABLE, i) for i, name in enumerate(variables)}
    known |= {name: (m.NUMBER, number) for name, number in parameters.items()}
    # Each name gets a stand-in for Python's parser, which would take lambda or class for its own words.
    stand_ins = {name: f"name·{i}" for i, name in enumerate(known)}
    source = _WORD.sub(lambda word: stand_ins.get(match_name(word[0], known) or "", word[0]), source)
    source = re.sub(r"(?<![<>=!])=(?!=)", "==", source.lower())
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(source, mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise bad(where, f"{shown(value)} is not a complete expression. {_ALLOWED}") from None
    steps = {stand_ins[name]: step for name, step in known.items()}
    # A name with an accent or a dot of its own is no plain word, and reaches the parser as it is.
    steps |= {_folded(name): step for name, step in known.items() if not _WORD.fullmatch(name)}
    return _Translator(where, steps, known).code(tree.body, 0)
