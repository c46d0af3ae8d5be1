"""Short formulas that become machine instructions in the kernel that calls them.

A formula is run once, while that kernel is compiled, on `Traced` numbers that write down what is done to them. So it
costs Numba no compilation of its own, and the same text serves one number or a vector of them.
"""

import inspect
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic


def _operation(name: str, swapped: bool = False) -> Callable[["Traced", "Traced | float"], "Traced"]:
    def apply(self: "Traced", other: "Traced | float") -> "Traced":
        value = other.value if isinstance(other, Traced) else self.constant(other).value
        operands = (value, self.value) if swapped else (self.value, value)
        return Traced(self.builder, getattr(self.builder, name)(*operands))

    return apply


class Traced:
    """A float, or a vector of floats, in the code that is being written."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    __add__, __sub__, __mul__ = map(_operation, ("fadd", "fsub", "fmul"))
    __truediv__, __rtruediv__ = _operation("fdiv"), _operation("fdiv", swapped=True)

    def __neg__(self) -> "Traced":
        return Traced(self.builder, self.builder.fneg(self.value))

    def __abs__(self) -> "Traced":
        return self.call("fabs")

    def constant(self, number: float) -> "Traced":
        return Traced(self.builder, ir.Constant(self.value.type, float(number)))

    def call(self, name: str, *others: "Traced") -> "Traced":
        """One of LLVM's own functions."""
        kind, values = self.value.type, [each.value for each in (self, *others)]
        suffix = f"v{kind.count}f64" if isinstance(kind, ir.VectorType) else "f64"
        signature = ir.FunctionType(kind, [kind] * len(values))
        function = cgutils.get_or_insert_function(self.builder.module, signature, f"llvm.{name}.{suffix}")
        return Traced(self.builder, self.builder.call(function, values))


def multiply_add(x: Traced, y: Traced, z: Traced) -> Traced:
    """x·y + z: in one instruction if the processor has a fused multiply-add, and otherwise in two."""
    return x.call("fmuladd", y, z)


def _has_fused_multiply_add() -> bool:
    """Whether the processor that Numba compiles for has one. Only older x86 processors lack it."""
    machine, _, features = cpu_target.target_context.codegen().magic_tuple()
    return not machine.startswith("x86") or "+fma" in features.split(",")


def _halves(x: Traced) -> tuple[Traced, Traced]:
    """x as a sum of two floats of 26 bits each. It works on the bits, so that a huge x does not overflow."""
    builder, floats, whole = x.builder, x.value.type, ir.IntType(64)
    bits = ir.VectorType(whole, floats.count) if isinstance(floats, ir.VectorType) else whole
    rounded = builder.add(builder.bitcast(x.value, bits), ir.Constant(bits, 2**26))
    high = Traced(builder, builder.bitcast(builder.and_(rounded, ir.Constant(bits, -(2**27))), floats))
    return high, x - high


def two_product(x: Traced, y: Traced) -> tuple[Traced, Traced]:
    """The rounded product, and exactly what the rounding lost."""
    product = x * y
    if _has_fused_multiply_add():
        return product, x.call("fma", y, -product)
    # Dekker's way. LLVM would call a software fma for each lane, which is far slower.
    (xh, xl), (yh, yl) = _halves(x), _halves(y)
    return product, (xh * yh - product) + xh * yl + xl * yh + xl * yl


def instruction(formula: Callable[..., Any], typing: Callable[..., Any], write: Callable[..., Any]) -> Any:
    """A function for kernels, with the formula's name and arguments, and the formula itself as `formula`.

    `typing(*kinds)` gives its signature, and `write(context, builder, signature, values)` its code.
    """

    def definition(context: Any, *kinds: Any) -> Any:
        return typing(*kinds), write

    own = inspect.signature(formula).parameters.values()
    first = inspect.Parameter("context", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    definition.__signature__ = inspect.Signature([first, *own])  # type: ignore[attr-defined]
    definition.__name__, definition.__doc__ = formula.__name__, formula.__doc__
    made = intrinsic(definition)
    made.formula = formula
    return made


def to_pair(formula: Callable[..., tuple[Traced, Traced]]) -> Any:
    """For a formula that takes floats and gives two."""

    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pair = formula(*(Traced(builder, value) for value in values))
        return context.make_tuple(builder, signature.return_type, [each.value for each in pair])

    pair = types.UniTuple(types.float64, 2)
    return instruction(formula, lambda *kinds: pair(*[types.float64] * len(kinds)), write)
