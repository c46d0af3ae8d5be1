"""The few operations on raw pointers that kernels need and Numba does not offer."""

from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

# Indexed like an array, with no check on the index.
Pointer: TypeAlias = Any
WORD, _FLOAT = ir.IntType(64), ir.DoubleType()
_INTS, _FLOATS = types.CPointer(types.int64), types.CPointer(types.float64)


@intrinsic
def advanced(context: Any, pointer: Any, count: Any) -> Any:
    """The pointer, `count` entries further on."""
    return pointer(pointer, types.int64), lambda context, builder, _, args: builder.gep(args[0], [args[1]])


@intrinsic
def as_floats(context: Any, pointer: Any) -> Any:
    """The same memory, read as floats."""
    return _FLOATS(pointer), lambda context, builder, _, args: builder.bitcast(args[0], _FLOAT.as_pointer())


@intrinsic
def at_address(context: Any, address: Any) -> Any:
    """Points at the whole numbers that are stored at an address."""
    return _INTS(types.int64), lambda context, builder, _, args: builder.inttoptr(args[0], WORD.as_pointer())


@intrinsic
def new_stack(context: Any) -> Any:
    """Room for 256 floats, which lasts until the caller returns."""
    return _FLOATS(), lambda context, builder, _, args: cgutils.alloca_once(builder, _FLOAT, size=256)
