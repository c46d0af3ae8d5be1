"""Named records that compiled code reads from one flat array, so that it can say `p.arrival[j]` or `state.phase`.

A record is a NamedTuple or a dataclass. Its fields are annotated as int, float, bool, `Ints`, `Floats`, another
record, or a `Sequence` of any of these. `pack` writes records into an array of 64-bit words, and `view_of` gives
the Numba type that reads a record there. In compiled code, a sequence can be indexed, looped over and asked for its
`len`. Indices are not checked.

A *layout* is a record whose values are the columns of a state. Compiled code reads and writes the state through
it: with the layout `State(n=range(2), phase=2)`, `state.phase` is entry 2 of the state.
"""

import functools
import itertools
import operator
import struct
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias, get_args, get_origin, get_type_hints

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, imputils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    type_callable,
)

from psa_explorer.solver.base.arrays import Floats, Ints
from psa_explorer.solver.kernels.pointers import WORD

# Consecutive entries of a state. A layout gives their columns as a `range`.
Entries: TypeAlias = Any

# A view is two pointers: to the words of its record, and to the state if the record is a layout.
VIEW = ir.LiteralStructType([WORD.as_pointer()] * 2)
_NUMBERS = {int: types.int64, float: types.float64, bool: types.boolean}


def consecutive(sizes: Iterable[int]) -> list[range]:
    """The columns of `Entries` that have these sizes, and follow one another from column 0."""
    ends = itertools.accumulate(map(int, sizes), initial=0)
    return [range(start, stop) for start, stop in itertools.pairwise(ends)]


@functools.cache
def _item(kind: Any) -> Any:
    """The kind of a sequence's items. None for a number or a record."""
    if get_origin(kind) is Sequence:
        return get_args(kind)[0]
    return {Floats: float, Ints: int, Entries: int}.get(kind)


@functools.cache
def _fields(record: type) -> dict[str, tuple[Any, int]]:
    """The kind of each field, and the word of the record at which it starts."""
    found, start = {}, 0
    for name, kind in get_type_hints(record).items():
        found[name] = kind, start
        start += _size(kind)
    return found


@functools.cache
def _size(kind: Any) -> int:
    """In words. A sequence takes two: how far on its items start, and how many there are."""
    if kind in _NUMBERS:
        return 1
    return 2 if _item(kind) else sum(_size(field) for field, _ in _fields(kind).values())


def _write(words: list[Any], at: int, kind: Any, value: Any, in_layout: bool) -> None:
    if kind in _NUMBERS:
        words[at] = float(value) if kind is float and not in_layout else int(value)
    elif kind is Entries:
        words[at : at + 2] = value.start, len(value)
    elif item := _item(kind):
        start, size = len(words), _size(item)
        words[at : at + 2] = start - at, len(value)
        words += [0] * (size * len(value))
        for i, each in enumerate(value):
            _write(words, start + i * size, item, each, in_layout)
    else:
        for name, (field, start) in _fields(kind).items():
            _write(words, at + start, field, getattr(value, name), in_layout)


def pack(kinds: Sequence[Any], layout: Any, parameters: Any) -> Ints:
    """`kinds` are the classes of the two records. The layout starts at word 1; word 0 says where the parameters do."""
    start = 1 + _size(kinds[0])
    words: list[Any] = [start] * (start + _size(kinds[1]))
    _write(words, 1, kinds[0], layout, in_layout=True)
    _write(words, start, kinds[1], parameters, in_layout=False)
    formats = "".join(["d" if isinstance(word, float) else "q" for word in words])
    return np.frombuffer(struct.pack(formats, *words), np.int64).copy()


# What follows teaches Numba to read those words.


class View(types.Type):
    def __init__(self, kind: Any, in_layout: bool) -> None:
        self.kind, self.in_layout = kind, in_layout
        name = f"{kind.__module__}.{kind.__name__}" if isinstance(kind, type) else kind
        super().__init__(f"{'layout' if in_layout else 'view'}({name})")

    @property
    def key(self) -> Any:
        return self.kind, self.in_layout


class _SequenceView(View, types.IterableType):
    @property
    def item_type(self) -> Any:
        return view_of(_item(self.kind), self.in_layout)

    @property
    def iterator_type(self) -> Any:
        return _Iterator(self)


class _Iterator(types.SimpleIteratorType):
    def __init__(self, sequence: _SequenceView) -> None:
        self.sequence = sequence
        super().__init__(f"iter({sequence})", sequence.item_type)


def view_of(kind: Any, in_layout: bool = False) -> Any:
    if kind in _NUMBERS:
        return _NUMBERS[kind]
    return (_SequenceView if _item(kind) else View)(kind, in_layout)


@register_model(View)
@register_model(_SequenceView)
class _ViewModel(models.PrimitiveModel):
    def __init__(self, manager: Any, view: View) -> None:
        super().__init__(manager, view, VIEW)


@register_model(_Iterator)
class _IteratorModel(models.StructModel):
    def __init__(self, manager: Any, iterator: _Iterator) -> None:
        members = [("sequence", iterator.sequence), ("index", types.EphemeralPointer(types.int64))]
        super().__init__(manager, iterator, members)


def word_at(builder: Any, words: Any, index: int = 0) -> Any:
    """Packed words never change during a call. Saying so lets LLVM read each of them once."""
    word = builder.load(builder.gep(words, [WORD(index)]))
    word.set_metadata("invariant.load", builder.module.add_metadata([]))
    return word


def _read(builder: Any, view: View, kind: Any, words: Any, state: Any) -> Any:
    """The field or item of this kind that starts at `words`."""
    if kind not in _NUMBERS:
        return cgutils.make_anonymous_struct(builder, [words, state])
    word = word_at(builder, words)
    if view.in_layout:
        word = builder.load(builder.gep(state, [word]))
    if kind is float:
        return builder.bitcast(word, ir.DoubleType())
    return builder.icmp_signed("!=", word, WORD(0)) if kind is bool else word


def _entry(builder: Any, entries: Any, index: Any) -> Any:
    """Points at one of a state's `Entries`."""
    words, state = cgutils.unpack_tuple(builder, entries)
    return builder.gep(builder.gep(state, [word_at(builder, words)]), [index])


def _read_item(builder: Any, view: View, sequence: Any, index: Any) -> Any:
    if view.kind is Entries:
        return builder.load(_entry(builder, sequence, index))
    (words, state), item = cgutils.unpack_tuple(builder, sequence), _item(view.kind)
    first = builder.gep(words, [word_at(builder, words)])
    return _read(builder, view, item, builder.gep(first, [builder.mul(index, WORD(_size(item)))]), state)


def _length(builder: Any, sequence: Any) -> Any:
    return word_at(builder, builder.extract_value(sequence, 0), 1)


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = View

    def generic_resolve(self, view: View, name: str) -> Any:
        if not _item(view.kind) and name in _fields(view.kind):
            return view_of(_fields(view.kind)[name][0], view.in_layout)


@lower_getattr_generic(View)
def _get_field(context: Any, builder: Any, view: View, value: Any, name: str) -> Any:
    (words, state), (kind, start) = cgutils.unpack_tuple(builder, value), _fields(view.kind)[name]
    return _read(builder, view, kind, builder.gep(words, [WORD(start)]), state)


@lower_setattr_generic(View)
def _set_field(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    view, given = signature.args
    (words, state), (kind, start) = cgutils.unpack_tuple(builder, values[0]), _fields(view.kind)[name]
    if not view.in_layout or kind not in (int, float):
        raise TypeError(f"{name} cannot be set. A rule can change only the numbers of a state.")
    word = builder.bitcast(context.cast(builder, values[1], given, _NUMBERS[kind]), WORD)
    builder.store(word, builder.gep(state, [word_at(builder, words, start)]))


@type_callable(operator.getitem)
def _type_of_item(context: Any) -> Any:
    return lambda view, index: view.item_type if isinstance(view, _SequenceView) else None


@lower_builtin(operator.getitem, _SequenceView, types.Integer)
def _get_item(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    index = context.cast(builder, values[1], signature.args[1], types.int64)
    return _read_item(builder, signature.args[0], values[0], index)


@type_callable(operator.setitem)
def _type_of_setting(context: Any) -> Any:
    return lambda view, index, value: types.none if view == view_of(Entries, True) else None


@lower_builtin(operator.setitem, _SequenceView, types.Integer, types.Integer)
def _set_item(context: Any, builder: Any, signature: Any, values: Any) -> None:
    index, word = (context.cast(builder, values[i], signature.args[i], types.int64) for i in (1, 2))
    builder.store(word, _entry(builder, values[0], index))


@type_callable(len)
def _type_of_length(context: Any) -> Any:
    return lambda view: types.int64 if isinstance(view, _SequenceView) else None


@lower_builtin(len, _SequenceView)
def _get_length(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _length(builder, values[0])


@lower_builtin("getiter", _SequenceView)
def _start_loop(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return cgutils.make_anonymous_struct(builder, [values[0], cgutils.alloca_once_value(builder, WORD(0))])


@lower_builtin("iternext", _Iterator)
@imputils.iternext_impl(imputils.RefType.UNTRACKED)
def _next_item(context: Any, builder: Any, signature: Any, values: Any, result: Any) -> None:
    sequence, counter = cgutils.unpack_tuple(builder, values[0])
    index = builder.load(counter)
    more = builder.icmp_signed("<", index, _length(builder, sequence))
    result.set_valid(more)
    with builder.if_then(more):
        result.yield_(_read_item(builder, signature.args[0].sequence, sequence, index))
        builder.store(builder.add(index, WORD(1)), counter)
