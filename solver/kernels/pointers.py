"""The few operations on raw pointers that kernels need and Numba does not offer."""

from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

# Indexed like an array, with no check on the index.
Pointer: TypeAlias = Any
_INTS, _FLOATS = types.CPointer(types.int64), types.CPointer(types.float64)


@intrinsic
def advanced(context: Any, pointer: Any, count: Any) -> Any:
    """The pointer, `count` entries further on."""
    return pointer(pointer, types.int64), lambda context, builder, _, args: builder.gep(args[0], [args[1]])


@intrinsic
def as_floats(context: Any, pointer: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(_FLOATS))

    return _FLOATS(pointer), write


@intrinsic
def at_address(context: Any, address: Any) -> Any:
    """Points at the whole numbers that are stored at an address."""

    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(_INTS))

    return _INTS(types.int64), write


@intrinsic
def new_stack(context: Any) -> Any:
    """Room for 256 floats, which lasts until the caller returns."""
    return _FLOATS(), lambda context, builder, _, args: cgutils.alloca_once(
        builder, ir.DoubleType(), size=256
    )
