"""A model's moves as a compiled function: the one thing that the engine knows of a family.

A rule is `moves(n, p, out)`. `n` points at a state, whose first entries are the queue lengths; `p` points at
the tables made by `pack`. For each move the rule calls `to = emit(out, n, rate, power)` and edits `to`, a copy
of the state. The move happens at `rate * x**power`. A rate of NaN marks the state as faulty.

A rule may put groups of moves under `if wanted(out, their_total_rate)`, all of its moves or none. A simulation then
writes out only the group that happens, which on many queues is several times faster.

Rules are called through their address, so the kernels that call them compile once and stay cached.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir
from numba import cfunc, types
from numba.extending import intrinsic
from numpy.typing import ArrayLike

from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.kernels.compiling import inner

# Inside a rule, states, tables and the buffer are raw pointers, which index like arrays.
Pointer = Any

# The buffer: the number of moves, the width of a state, the room for moves, and three entries for `wanted`; then
# rate, power and target for each move.
_CHOOSING, _PASSED, _POINT, HEADER = range(3, 7)


@dataclass(frozen=True)
class Rule:
    """A model's generator Q(x) = Σ x^k Q_k."""

    address: int
    tables: Floats
    start: tuple[int, ...]
    queues: int
    max_moves: int
    # Makes the error for a state with a faulty rate, or with no way back to the start.
    fault: Callable[[tuple[int, ...]], Exception]
    # How many entries of a state are unbounded; it predicts the growth of the chain.
    dimensions: int
    # All that can stand after the lengths in a state, if the chain is a lattice: each move changes one length by at
    # most one, only the arrivals have a power, of 1, and the moves into and out of a state depend on the lengths only
    # through min(n, 2).
    lattice_phases: Sequence[tuple[int, ...]] = ()
    # For a rule that reads its moves from a table, to which an unknown state looks faulty: add the first of these
    # states, and perhaps more. False if it was there already, and so is faulty indeed.
    learn: Callable[[Ints], bool] | None = None

    def buffer(self) -> Ints:
        out = np.zeros(HEADER + (self.max_moves + 1) * (len(self.start) + 2), np.int64)
        out[1:3] = len(self.start), self.max_moves
        return out


@functools.cache
def _compiled(moves: Callable[..., None]) -> Any:
    whole, real = types.CPointer(types.int64), types.CPointer(types.float64)
    return cfunc(types.void(whole, real, whole), cache=True, error_model="numpy", _nrt=False)(moves)


def address_of(moves: Callable[..., None]) -> int:
    """Compile a family's rule on first use."""
    return int(_compiled(moves).address)


def pack(*tables: ArrayLike) -> Floats:
    """Lay tables end to end, after their offsets, for `table` to find."""
    flat = [np.asarray(t, float).ravel() for t in tables]
    offsets = len(flat) + np.cumsum([0] + [len(t) for t in flat[:-1]])
    return np.concatenate([offsets, *flat])


def ragged(rows: Sequence[Sequence[Sequence[float]]]) -> tuple[ArrayLike, ArrayLike]:
    """Lists of records as two tables: where each list starts, counted in records, and all the records."""
    return np.cumsum([0] + [len(row) for row in rows]), [record for row in rows for record in row]


@intrinsic
def _advance(context: Any, pointer: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.gep(args[0], [args[1]])

    return pointer(pointer, types.int64), generate


@intrinsic
def as_floats(context: Any, pointer: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(signature.return_type))

    return types.CPointer(types.float64)(pointer), generate


@intrinsic
def at_address(context: Any, address: Any) -> Any:
    """The whole numbers that stand at an address."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(signature.return_type))

    return types.CPointer(types.int64)(types.int64), generate


@intrinsic
def call_rule(context: Any, address: Any, state: Any, tables: Any, out: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        arrays = zip(signature.args[1:], args[1:], strict=True)
        data = [
            context.make_array(kind)(context, builder, array).data if isinstance(kind, types.Array) else array
            for kind, array in arrays
        ]
        function = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in data])
        builder.call(builder.inttoptr(args[0], function.as_pointer()), data)
        return context.get_dummy_value()

    return types.void(types.int64, state, tables, out), generate


@inner
def call(address: int, state: Ints, tables: Floats, out: Ints) -> int:
    """Fill `out` with the moves from `state` and count them. Move i starts at `HEADER + i * (width + 2)`."""
    out[0] = 0
    call_rule(address, state, tables, out)
    return out[0]


@inner
def call_for_one(address: int, state: Ints, tables: Floats, out: Ints, rates: Floats, point: float) -> float:
    """As `call`, but of groups laid end to end by their rates, only the one at this point. Gives the total rate.

    That is 0 if the rule has no groups, and then all its moves are there. `rates` is `out`, viewed as floats.
    """
    out[0], out[_CHOOSING], rates[_PASSED], rates[_POINT] = 0, 1, 0.0, point
    call_rule(address, state, tables, out)
    out[_CHOOSING] = 0
    return rates[_PASSED]


@inner
def wanted(out: Pointer, rate: float) -> bool:
    """Whether to emit a group of moves whose rates sum to this."""
    rates = as_floats(out)
    before, point = rates[_PASSED], rates[_POINT]
    rates[_PASSED] = before + rate
    # No short circuits: each would be a branch that the processor guesses wrong.
    return (out[_CHOOSING] == 0) | ((before <= point) & (point < before + rate))


@inner
def any_wanted(out: Pointer, rate: float) -> bool:
    """Whether to go through several groups whose rates sum to this. Each must then ask `wanted` for itself."""
    before = as_floats(out)[_PASSED]
    found = wanted(out, rate)
    if found:
        as_floats(out)[_PASSED] = before
    return found


@inner
def table(p: Pointer, index: int) -> Pointer:
    return _advance(p, int(p[index]))


@inner
def target(out: Pointer, move: int) -> Pointer:
    """The target of a move already emitted. Its power is at index -1."""
    return _advance(out, HEADER + move * (out[1] + 2) + 2)


@inner
def rate_of(out: Pointer, move: int) -> Pointer:
    """Points at the rate of a move already emitted."""
    return as_floats(_advance(target(out, move), -2))


@inner
def emit(out: Pointer, state: Pointer, rate: float, power: int) -> Pointer:
    move = out[0]
    if move >= out[2]:  # more moves than the rule declared: spoil the spare row rather than overrun
        move, rate = out[2], np.nan
    out[0] = move + 1
    to = target(out, move)
    rate_of(out, move)[0] = rate
    to[-1] = power
    for i in range(out[1]):
        to[i] = state[i]
    return to


@inner
def branch(out: Pointer, move: int, column: int, first: Pointer, options: Pointer, index: int) -> None:
    """Split a move over list `index` of a `ragged` table of (value, probability), writing the value in `column`."""
    rate, to = rate_of(out, move)[0], target(out, move)
    for k in range(int(first[index]), int(first[index + 1])):
        if k == first[index]:
            rate_of(out, move)[0] = rate * options[2 * k + 1]
            to[column] = int(options[2 * k])
        else:
            emit(out, to, rate * options[2 * k + 1], to[-1])[column] = int(options[2 * k])


@inner
def branch_count(out: Pointer, move: int, column: int, first: Pointer, options: Pointer, index: int) -> None:
    """As `branch`, but each value is an entry after `column`, which gains one: how many servers are in that phase."""
    rate, to = rate_of(out, move)[0], target(out, move)
    for k in range(int(first[index]) + 1, int(first[index + 1])):
        emit(out, to, rate * options[2 * k + 1], to[-1])[column + int(options[2 * k])] += 1
    k = int(first[index])
    rate_of(out, move)[0] = rate * options[2 * k + 1]
    to[column + int(options[2 * k])] += 1
