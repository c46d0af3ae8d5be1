"""What the recurrence computes with: floats or double-doubles, one at a time or `LANES` side by side.

An array holds a double-double as a complex number: its high part, then its low part. Lanes become the processor's
vector instructions, whatever their width.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from psa_explorer.solver.kernels.tracing import Traced, instruction

LANES = 16
_FLOATS, _INT = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(32)


class SplitFloat(NamedTuple):
    """A double-double as its two parts, or a plain float as one."""

    high: Traced
    # None in a plain float.
    low: Traced | None = None


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.parts = dtype, 2 if isinstance(dtype, types.Complex) else 1
        super().__init__(f"lanes({dtype})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, ir.LiteralStructType([_FLOATS] * kind.parts))


def _picked(builder: Any, one: Any, other: Any, places: Any) -> Any:
    places = list(places)
    return builder.shuffle_vector(one, other, ir.Constant(ir.VectorType(_INT, len(places)), places))


def _repeated(builder: Any, value: Any, count: int) -> Any:
    one = builder.insert_element(ir.Constant(ir.VectorType(value.type, count), None), value, _INT(0))
    return _picked(builder, one, one, [0] * count)


def _packed(builder: Any, parts: list[Any]) -> Any:
    return cgutils.make_anonymous_struct(builder, parts)


def arithmetic(formula: Callable[..., SplitFloat]) -> Any:
    """A formula on `SplitFloat`s as a function for kernels. Its result is of the same kind as its first argument."""

    def typing(*kinds: Any) -> Any:
        kinds = tuple(kind if isinstance(kind, _Lanes | types.Complex) else types.float64 for kind in kinds)
        return kinds[0](*kinds)

    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result, numbers = signature.return_type, []
        for kind, value in zip(signature.args, values, strict=True):
            parts = [value] if kind == types.float64 else cgutils.unpack_tuple(builder, value)
            if isinstance(result, _Lanes) and not isinstance(kind, _Lanes):
                parts = [_repeated(builder, part, LANES) for part in parts]
            numbers.append(SplitFloat(*(Traced(builder, part) for part in parts)))
        parts = [part.value for part in formula(*numbers) if part]
        return parts[0] if result == types.float64 else _packed(builder, parts)

    return instruction(formula, typing, write)


@intrinsic
def zero(context: Any, array: Any) -> Any:
    """0 in the precision of an array."""
    return array.dtype(array), lambda context, builder, signature, _: context.get_constant_null(array.dtype)


@intrinsic
def zeros(context: Any, array: Any) -> Any:
    """Likewise in every lane."""
    kind = _Lanes(array.dtype)
    return kind(array), lambda context, builder, signature, _: context.get_constant_null(kind)


def _place(context: Any, builder: Any, kind: Any, values: Any, parts: int) -> Any:
    array, index = values[:2]
    start = builder.gep(context.make_array(kind)(context, builder, array).data, [index])
    return builder.bitcast(start, ir.VectorType(ir.DoubleType(), parts * LANES).as_pointer())


@intrinsic
def load(context: Any, array: Any, index: Any) -> Any:
    """The `LANES` entries from this one on. The array must have them all."""
    kind = _Lanes(array.dtype)

    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        floats = builder.load(_place(context, builder, array, values, kind.parts), align=8)
        places = [range(part, kind.parts * LANES, kind.parts) for part in range(kind.parts)]
        return _packed(builder, [_picked(builder, floats, floats, each) for each in places])

    return kind(array, types.int64), write


@intrinsic
def store(context: Any, array: Any, index: Any, lanes: Any, count: Any) -> Any:
    """Write the first `count` lanes, and leave the entries after them alone."""
    size = lanes.parts * LANES

    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts, owners = cgutils.unpack_tuple(builder, values[2]), [i // lanes.parts for i in range(size)]
        floats = _picked(
            builder, parts[0], parts[-1], (i % lanes.parts * LANES + owners[i] for i in range(size))
        )
        counts = _repeated(builder, builder.trunc(values[3], _INT), size)
        wanted = builder.icmp_signed("<", ir.Constant(counts.type, owners), counts)
        arguments = [floats, _place(context, builder, array, values, lanes.parts), _INT(8), wanted]
        kind = ir.FunctionType(ir.VoidType(), [each.type for each in arguments])
        builder.call(
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.masked.store.v{size}f64.p0"),
            arguments,
        )

    return types.void(array, types.int64, lanes, types.int64), write


@intrinsic
def prefetch(context: Any, array: Any, index: Any) -> Any:
    """Start to fetch an entry into the cache. The index may lie outside the array."""

    def write(context: Any, builder: Any, signature: Any, values: Any) -> None:
        place = builder.bitcast(_place(context, builder, array, values, 1), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [place.type, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [place, _INT(0), _INT(3), _INT(1)])

    return types.void(array, types.int64), write
