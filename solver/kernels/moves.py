"""What a rule calls to list its moves, and how a kernel calls a rule.

A rule is a function `moves(state, p, out)`. For each move it calls `to = emit(out, state, rate, power)`, and then
edits `to`, a copy of the state, into the move's target. The move happens at `rate * x**power`. A rate of NaN marks
the state as faulty.

A rule may put each group of moves under `if wanted(out, their_total_rate)`: for all of its moves, or for none. A
simulation then writes out only the group that happens, which on many queues is several times faster.

Kernels call a rule through its address, so they are compiled once and serve every family.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias, TypeVar, get_type_hints

import numpy as np
from llvmlite import ir
from numba import cfunc, types
from numba.core import cgutils
from numba.extending import intrinsic

from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.kernels.compiling import inner
from psa_explorer.solver.kernels.pointers import WORD, Pointer, advanced, as_floats
from psa_explorer.solver.kernels.records import VIEW, Entries, View, pack, view_of, word_at

# The buffer into which a rule writes its moves. After this header come the rate, power and target of each move.
Moves: TypeAlias = Pointer
COUNT, WIDTH, ROOM, _CHOOSING, _PASSED, _POINT, HEADER = range(7)


@dataclass
class State:
    """The queue lengths. A family whose states hold more derives its own class from this one.

    In Python, an instance is a layout: it gives the column of each part. Inside a rule, it gives the part itself.
    """

    n: Entries
    # Only the target of a move has these two.
    rate: float = field(default=-2, init=False)
    power: int = field(default=-1, init=False)


AnyState = TypeVar("AnyState", bound=State)


class Choice(NamedTuple):
    """One of the phases that a move may lead to at random."""

    phase: int
    chance: float
    last: bool


def choices(chances: Floats, first_phase: int = 0) -> list[Choice]:
    """The phases that have a chance, for `branch`. The lowest keeps the move's place, so it is listed last."""
    phases = np.flatnonzero(chances).tolist()
    return [Choice(first_phase + i, chances[i], last=i == phases[0]) for i in phases[1:] + phases[:1]]


@functools.cache
def _compiled(moves: Callable[..., None]) -> tuple[Any, list[Any]]:
    """The machine code, and the classes of the state and the parameters, which the rule's annotations name."""
    state, parameters, *_ = get_type_hints(moves).values()
    signature = types.void(view_of(state, in_layout=True), view_of(parameters), types.CPointer(types.int64))
    return cfunc(signature, cache=True, error_model="numpy", _nrt=False)(moves), [state, parameters]


def compile_rule(moves: Callable[..., None], layout: State, parameters: Any) -> tuple[int, Ints]:
    """The address of a rule's machine code, and the tables to call it with."""
    code, kinds = _compiled(moves)
    return int(code.address), pack(kinds, layout, parameters)


def _start_of(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Points at the first entry of an array, a state or a packed sequence."""
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value).data
    if isinstance(kind, View):
        words, state = cgutils.unpack_tuple(builder, value)
        return state if kind.in_layout else builder.gep(words, [word_at(builder, words)])
    return value


@intrinsic
def entries_of(context: Any, state: Any) -> Any:
    """Points at a state's entries, by column."""

    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _start_of(context, builder, state, args[0])

    return types.CPointer(types.int64)(state), write


@intrinsic
def _laid_out_as(context: Any, state: Any, entries: Any) -> Any:
    return state(state, entries), lambda context, builder, _, args: builder.insert_value(*args, 1)


@intrinsic
def call_rule(context: Any, address: Any, state: Any, tables: Any, out: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, args: Any) -> None:
        entries, words, buffer = (_start_of(context, builder, signature.args[i], args[i]) for i in (1, 2, 3))
        starts = WORD(1), builder.load(words)  # of the layout and of the parameters: see `pack`
        views = [cgutils.make_anonymous_struct(builder, [builder.gep(words, [i]), entries]) for i in starts]
        function = ir.FunctionType(ir.VoidType(), [VIEW, VIEW, buffer.type])
        builder.call(builder.inttoptr(args[0], function.as_pointer()), [*views, buffer])

    return types.void(types.int64, state, tables, out), write


@inner
def call(address: int, state: Ints, tables: Ints, out: Ints) -> int:
    """Fill `out` with the moves from `state`, and count them. Move i starts at `HEADER + i * (width + 2)`."""
    out[COUNT] = 0
    call_rule(address, state, tables, out)
    return out[COUNT]


@inner
def call_for_one(address: int, state: Ints, tables: Ints, out: Ints, rates: Floats, point: float) -> float:
    """As `call`, but for one group of moves: lay the groups' rates end to end, and take the group at `point`.

    Returns the total rate of all groups. A rule without groups gives 0, and writes all its moves. `rates` is `out`,
    viewed as floats.
    """
    out[COUNT], out[_CHOOSING], rates[_PASSED], rates[_POINT] = 0, 1, 0.0, point
    call_rule(address, state, tables, out)
    out[_CHOOSING] = 0
    return rates[_PASSED]


@inner
def wanted(out: Moves, rate: float) -> bool:
    """Whether to emit a group of moves that has this total rate."""
    rates = as_floats(out)
    before, point = rates[_PASSED], rates[_POINT]
    rates[_PASSED] = before + rate
    # No short circuits: each would be a branch that the processor guesses wrong.
    return (out[_CHOOSING] == 0) | ((before <= point) & (point < before + rate))


@inner
def any_wanted(out: Moves, rate: float) -> bool:
    """Whether to go through several groups that have this total rate. Each group must still ask `wanted`."""
    before = as_floats(out)[_PASSED]
    found = wanted(out, rate)
    if found:
        as_floats(out)[_PASSED] = before
    return found


@inner
def count(out: Moves) -> int:
    """The number of moves emitted so far."""
    return out[COUNT]


@inner
def emitted(out: Moves, state: AnyState, move: int) -> AnyState:
    """The target of the move with this number, out of `state`."""
    return _laid_out_as(state, advanced(out, HEADER + move * (out[WIDTH] + 2) + 2))


@inner
def emit(out: Moves, state: AnyState, rate: float, power: int) -> AnyState:
    """Add a move, and return its target: a copy of `state`, for the caller to edit."""
    move, width = out[COUNT], out[WIDTH]
    # A rule that emits more moves than it declared must stay inside the buffer: the spare row marks a fault.
    if move >= out[ROOM]:
        move, rate = out[ROOM], np.nan
    out[COUNT] = move + 1
    row, entries = advanced(out, HEADER + move * (width + 2)), entries_of(state)
    as_floats(row)[0], row[1] = rate, power
    for i in range(width):
        row[2 + i] = entries[i]
    return _laid_out_as(state, advanced(row, 2))


@inner
def branch(out: Moves, to: AnyState, choice: Choice) -> AnyState:
    """Split a move at random: call this for each of some `choices`, and edit the target that it returns.

    The last choice takes over the move itself, and the others get copies.
    """
    if choice.last:
        to.rate *= choice.chance
        return to
    return emit(out, to, to.rate * choice.chance, to.power)
